"""numba's compiler, less the passes that no kernel needs. They would take a quarter of the time."""

from typing import Any

from numba.core import codegen, compiler

# Kernels have no closures, context managers, array expressions or unrolled tuples. A pass that a
# later numba adds or renames is simply kept.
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


class LeanCompiler(compiler.Compiler):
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
