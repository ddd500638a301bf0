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


class LeanCompiler(compiler.Compiler):
    def define_pipelines(self) -> list[Any]:
        if self.state.library is None:
            name = self.state.func_id.func_qualname
            self.state.library = _Library(self.state.targetctx.codegen(), name)
            self.state.library.enable_object_caching()
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes[:] = [
                each for each in pipeline.passes if each[0].__name__ not in _NEEDLESS
            ]
        return pipelines
