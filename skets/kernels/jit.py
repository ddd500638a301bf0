"""How kernels are compiled and cached."""

import contextlib
import gc
import hashlib
import os
import tempfile
from collections.abc import Callable
from importlib import resources
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.core import event
from numba.extending import lower_builtin, type_callable

from skets.kernels.compiler import LeanCompiler

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    # No fast-math. It would round differently in the process that compiles a kernel and in those
    # that load it from the cache, and it would void NaN and inf as markers.
    "fastmath": False,
    # Nothing is allocated in a kernel. Without reference counts, array views cost nothing.
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "pipeline_class": LeanCompiler,
}


def _source_digest() -> str | None:
    """Return a digest of the kernels' sources, or None in a bundle that has only bytecode."""
    try:
        files = [file for file in resources.files(__package__).iterdir() if file.name[-3:] == ".py"]
        sources = [file.read_bytes() for file in sorted(files, key=lambda file: file.name)]
    except OSError:
        return None
    return hashlib.sha256(b"".join(sources)).hexdigest()[:12] if sources else None


_DIGEST = _source_digest()


class _PauseCollection(event.Listener):
    """Hold the garbage collector while a kernel compiles, of which it would take a tenth."""

    # A kernel compiles its callees on the way. numba compiles in one thread at a time.
    depth = 0
    resume = False

    def on_start(self, compiling: Any) -> None:
        if self._is_ours(compiling):
            if self.depth == 0:
                self.resume = gc.isenabled()
                gc.disable()
            self.depth += 1

    def on_end(self, compiling: Any) -> None:
        if self._is_ours(compiling):
            self.depth -= 1
            if self.depth == 0 and self.resume:
                gc.enable()

    @staticmethod
    def _is_ours(compiling: Any) -> bool:
        module = getattr(compiling.data["dispatcher"], "__module__", None)
        return str(module).startswith(f"{__package__}.")


event.register("numba:compile", _PauseCollection())


def kernel(function: F) -> F:
    """Compile an entry point on its first call, and cache it on disk where possible."""
    # Without the sources, nothing would tell a stale cache from a good one.
    if _DIGEST is not None and not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        with contextlib.suppress(RuntimeError, OSError, ValueError):  # no folder will take it
            return _cached(function)
    return cast(F, numba.njit(**_OPTIONS)(function))


def _cached(function: F) -> F:
    # numba names the cache file after the function and watches only that function's own file.
    # With the digest in the name, a change to any callee leads to another cache file.
    function.__qualname__ += f"_{_DIGEST}"
    compiled = numba.njit(**_OPTIONS, cache=True)(function)
    # For a zipped package, numba picks a folder without trying it, and fails in the first call.
    os.makedirs(compiled.stats.cache_path, exist_ok=True)
    tempfile.TemporaryFile(dir=compiled.stats.cache_path).close()
    return cast(F, compiled)


def _inner(function: F, **options: Any) -> F:
    return cast(F, numba.njit(**_OPTIONS | options | {"no_cpython_wrapper": True})(function))


def helper(function: F) -> F:
    """Compile a function that only other kernels call."""
    return _inner(function)


def inline(function: F) -> F:
    """Compile a helper that must dissolve into its caller's loop."""
    return _inner(function, forceinline=True)


def paste(function: F) -> F:
    """Paste a helper into its one caller. LLVM then optimises its callees one time fewer."""
    return _inner(function, inline="always")


def keep_small() -> None:
    """Compile the calling function for size, and never inline it.

    LLVM would unroll and vectorise loops that run a handful of times, and then do so again in
    every caller. That doubles the compile time and slows the short loops down.
    """


def keep_rolled() -> None:
    """Keep an ``inline`` function's loops as they are written.

    It is optimised alone before it is inlined, where ``keep_small`` in its caller cannot help.
    """


def _define_marker(marker: Callable[[], None], *attributes: str) -> None:
    type_callable(marker)(lambda context: lambda: types.none)

    @lower_builtin(marker)
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        for attribute in attributes:
            builder.function.attributes.add(attribute)
        return context.get_dummy_value()


_define_marker(keep_small, "optsize", "noinline")
_define_marker(keep_rolled, "optsize")
