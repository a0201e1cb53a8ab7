"""Make each compiled kernel call its own copies of the functions that it uses.

Numba links those copies as weak symbols, for which the first definition in a process wins. Copies
may round differently, as each is optimised again. So a process that compiled a kernel and one that
loaded it from the cache would differ in the last digit, and could not share a resumed write.
"""

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, PassManager


class _Library(JITCodeLibrary):
    def _finalize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
        super()._finalize_final_module()


class SelfContained(Compiler):
    """Numba's compiler, with a library that binds its functions inside itself."""

    def define_pipelines(self) -> list[PassManager]:
        name = self.state.func_id.func_qualname
        self.state.library = _Library(self.state.targetctx.codegen(), name)
        self.state.library.enable_object_caching()
        return super().define_pipelines()
