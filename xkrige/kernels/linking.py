"""How Numba builds the kernels: each as one module, which holds its own copies of its steps.

Numba would optimise every step and make machine code of it, and then do both again inside each of
its callers. Here a step stays as LLVM's intermediate code until a kernel takes it in.

Numba also links the copies as weak symbols, for which the first definition in a process wins.
Copies may round differently. So a process that compiled a kernel and one that loaded it from the
cache would differ in the last digit, and could not share a resumed write.
"""

from llvmlite import ir
from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, PassManager


def _keep_loops_rolled(module: ir.Module) -> None:
    """Ask LLVM not to unroll the loops whose length it does not know.

    They are short, and a turn of most does sixteen lanes. Choosing among unrolled versions costs
    more than they save.
    """
    hints = [
        module.add_metadata(["llvm.loop.unroll.runtime.disable"]),
        module.add_metadata(["llvm.loop.interleave.count", ir.IntType(32)(1)]),
    ]
    loop = module.add_metadata(hints)
    loop.operands = (loop, *hints)  # LLVM knows a loop's hints by this reference to themselves
    for function in module.functions:
        for block in function.blocks:
            if block.terminator.opname == "br":
                block.terminator.set_metadata("llvm.loop", loop)


class _Library(JITCodeLibrary):
    def add_ir_module(self, ir_module: ir.Module) -> None:
        _keep_loops_rolled(ir_module)
        super().add_ir_module(ir_module)


class _StepLibrary(_Library):
    def _optimize_final_module(self) -> None:
        """Leave that to the kernel."""

    def _finalize_final_module(self) -> None:
        """Hand the engine a copy whose functions it takes to be compiled elsewhere."""
        whole = self._final_module
        self._final_module = self._hollow = whole.clone()
        for function in self._hollow.functions:
            if not function.is_declaration:
                function.linkage = Linkage.available_externally
        super()._finalize_final_module()
        self._final_module = whole


class _KernelLibrary(_Library):
    def _finalize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
        super()._finalize_final_module()


class _LibraryCompiler(Compiler):
    """Numba's compiler, with a library of another class."""

    library_class: type[JITCodeLibrary]

    def define_pipelines(self) -> list[PassManager]:
        name = self.state.func_id.func_qualname
        self.state.library = self.library_class(self.state.targetctx.codegen(), name)
        self.state.library.enable_object_caching()
        return super().define_pipelines()


class SelfContained(_LibraryCompiler):
    """The compiler of a kernel, which binds its steps inside itself."""

    library_class = _KernelLibrary


class Deferred(_LibraryCompiler):
    """The compiler of a step, which only a kernel can run."""

    library_class = _StepLibrary
