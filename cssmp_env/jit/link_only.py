"""A numba pipeline for functions that only compiled code calls. It shortens the first run.

numba optimizes each function together with all that it calls, makes machine code of it, and then
does both again for each caller. Here an inner function stops at LLVM's intermediate code, and the
outermost loop does that work once. Only tested releases of numba get this pipeline.
"""

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _NoEngine:
    def set_env(self, name: str, environment: object) -> None:
        """Do nothing: there is no machine code to tell of its Python environment."""


class _IntermediateLibrary(JITCodeLibrary):
    codegen = _NoEngine()

    def _optimize_functions(self, module: Any) -> None:
        # numba would set up its passes afresh for each mere declaration too.
        module.data_layout = self._codegen._data_layout  # noqa: SLF001
        definitions = [function for function in module.functions if not function.is_declaration]
        super()._optimize_functions(SimpleNamespace(functions=definitions))

    def _optimize_final_module(self) -> None:
        """Leave the optimizing to the outermost caller."""

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class LinkOnly(Compiler):
    """numba's usual passes, writing to a library that is linked but never run."""

    def define_pipelines(self) -> Any:
        """Swap the library, and return the usual pipelines."""
        codegen = self.state.targetctx.codegen()
        self.state.library = _IntermediateLibrary(codegen, self.state.func_id.func_qualname)
        return super().define_pipelines()
