"""A numba pipeline for functions that only ever run inside others.

numba would optimise such a part and make machine code of it, and then do both again in every
caller. That takes time, and fixes how a loop is unrolled before its constants are known.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Unfinished(JITCodeLibrary):
    """Callers get the code as it was written, and none is kept to run by itself."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage.name == "external":
                function.linkage = "linkonce_odr"
        self._shared_module = self._final_module.clone()
        super()._optimize_final_module()  # Which begins by dropping what nothing calls.


class PartCompiler(Compiler):
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _Unfinished(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)
