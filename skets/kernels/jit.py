"""How kernels are compiled and cached."""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Callable
from importlib import resources
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.extending import lower_builtin, type_callable

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    # No fast-math. It would round differently in the process that compiles a kernel and in those
    # that load it from the cache, and it would void NaN and inf as markers.
    "fastmath": False,
}
_HELPER_OPTIONS: dict[str, Any] = {}

# The lean compiler uses numba's private names, so any version that it was not tested on goes
# without it. So does a patched build that lacks one of them.
if (0, 61) <= numba.version_info.short <= (0, 68):
    with contextlib.suppress(ImportError, AttributeError):
        from skets.kernels import compiler

        _OPTIONS |= compiler.OPTIONS
        _HELPER_OPTIONS |= compiler.HELPER_OPTIONS


def _source_digest() -> str | None:
    """Return a digest of the kernels' sources, or None in a bundle that has only bytecode."""
    try:
        files = [file for file in resources.files(__package__).iterdir() if file.name[-3:] == ".py"]
        sources = [file.read_bytes() for file in sorted(files, key=lambda file: file.name)]
    except OSError:
        return None
    return hashlib.sha256(b"".join(sources)).hexdigest()[:12] if sources else None


_DIGEST = _source_digest()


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
    return cast(F, numba.njit(**_OPTIONS | _HELPER_OPTIONS | options)(function))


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
