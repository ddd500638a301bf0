"""numba's compiler, less the work that no kernel needs, which is much of its time.

All use of numba's private names and options is here. ``jit`` says on which versions it serves.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

from numba.core import codegen, compiler, types

# Kernels have no closures, context managers, array expressions or unrolled tuples.
_NEEDLESS = {
    "WithLifting",
    "InlineClosureLikes",
    "RewriteSemanticConstants",
    "DeadBranchPrune",
    "RewriteDynamicRaises",
    "MakeFunctionToJitFunction",
    "FindLiterallyCalls",
    "LiteralUnroll",
    "LiteralPropagationSubPipelinePass",
    "InlineOverloads",
    "NopythonRewrites",
}


class _Library(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Leave each function as it is, since the passes over the whole module optimise it too."""
        module.data_layout = str(self.codegen.target_data)

    def _optimize_final_module(self) -> None:
        """Skip the first of two rounds, which serves to prune reference counts. There are none."""
        try:
            passes, builder = self._codegen._module_pass_manager()
        except (AttributeError, TypeError, ValueError):  # a numba that builds its passes otherwise
            super()._optimize_final_module()
        else:
            passes.run(self._final_module, builder)


class _HelperLibrary(_Library):
    """A helper is only ever linked into kernels, which optimise it and make its machine code."""

    def _optimize_final_module(self) -> None:
        """Leave that to the kernels."""

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # a copy, which keeps the functions
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        super()._finalize_final_module()


@contextlib.contextmanager
def _remembered_signatures() -> Iterator[None]:
    """Resolve each operator once for its operands' types, and not at every use.

    numba holds a global lock while it compiles, so no other code meets the changed method.
    """
    kind: Any = types.Function
    if "get_call_type" in vars(kind):  # a caller of this function is being compiled
        yield
        return
    resolve, known = kind.get_call_type, {}

    def remembered(function: Any, context: Any, args: Any, kws: Any) -> Any:
        if kws:
            return resolve(function, context, args, kws)
        if (key := (function, *args)) not in known:
            known[key] = resolve(function, context, args, kws)
        return known[key]

    kind.get_call_type = remembered
    try:
        yield
    finally:
        del kind.get_call_type


class LeanCompiler(compiler.Compiler):
    def compile_extra(self, func: Any) -> Any:
        with _remembered_signatures():
            return super().compile_extra(func)

    def define_pipelines(self) -> list[Any]:
        if self.state.library is None:
            name = self.state.func_id.func_qualname
            kind = _HelperLibrary if self.state.flags.no_cpython_wrapper else _Library
            self.state.library = kind(self.state.targetctx.codegen(), name)
            self.state.library.enable_object_caching()
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes[:] = [
                each for each in pipeline.passes if each[0].__name__ not in _NEEDLESS
            ]
        return pipelines


# Nothing is allocated in a kernel. Without reference counts, array views cost nothing.
OPTIONS = {"pipeline_class": LeanCompiler, "_nrt": False, "no_cfunc_wrapper": True}
HELPER_OPTIONS = {"no_cpython_wrapper": True}
