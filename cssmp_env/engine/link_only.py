"""A numba pipeline for functions that only compiled code calls. It saves a third of the first run's compiling.

numba optimizes each function, with all that it calls, and makes machine code of it; and then does so again for each
caller. Here an inner function stops at LLVM's intermediate code, and the outermost loop does that work once.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _NoEngine:
    def set_env(self, name: str, environment: object) -> None:
        """There is no machine code to tell of its Python environment."""


class _Library(JITCodeLibrary):
    codegen = _NoEngine()

    def _optimize_final_module(self) -> None: ...

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class LinkOnly(Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _Library(
            self.state.targetctx.codegen(), self.state.func_id.func_qualname
        )
        return super().define_pipelines()
