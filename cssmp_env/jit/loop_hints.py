"""Tells LLVM which loops to vectorize, by the loop metadata that C's `#pragma omp simd` gives.

Our loops are short: over a few states, or some dozen items or topics. Left to itself, LLVM unrolls
each for thousands of rounds, and first tests at run time whether its arrays overlap. That costs
more than such a loop, and much of the time to compile. Only tested releases of numba get the hints.
"""

from functools import cache, cached_property
from typing import Any

from llvmlite import ir
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering

MEMORY_ACCESSES = (ir.LoadInstr, ir.StoreInstr, ir.CallInstr)


@cache
def with_loop_hints(pipeline: type, is_simd: bool) -> type:
    """Return a numba pipeline that vectorizes the innermost loops if `is_simd`, or else none."""

    class HintedLower(_HintedLower):
        vectorizes = is_simd

    @register_pass(mutates_CFG=True, analysis_only=False)
    class HintedLowering(NativeLowering):
        _name = f"hinted_lowering_{pipeline.__name__}_{is_simd}"
        lowering_class = HintedLower

    class Hinted(pipeline):
        def define_pipelines(self) -> Any:
            (manager,) = super().define_pipelines()
            manager.passes = [
                (HintedLowering if step is NativeLowering else step, description)
                for step, description in manager.passes
            ]
            manager.finalize()
            return [manager]

    return Hinted


class _Distinct(ir.MDValue):
    """A metadata node that LLVM does not merge with equal ones. llvmlite has no such class."""

    __hash__ = object.__hash__

    def __init__(self, module: ir.Module) -> None:
        super().__init__(module, [], name=str(len(module.metadata)))

    def __eq__(self, other: object) -> bool:
        return self is other

    def descr(self, buffer: list[str]) -> None:
        buffer.append("distinct ")
        super().descr(buffer)


class _HintedLower(Lower):
    """numba's translation into LLVM's code, with metadata on the jumps back to each loop's top."""

    vectorizes: bool

    def lower_function_body(self) -> Any:
        entry_block = super().lower_function_body()
        loops = compute_cfg_from_blocks(self.blocks).loops()
        for header, loop in loops.items():
            is_innermost = not any(other in loop.body for other in loops if other != header)
            metadata = self._loop_metadata(self.vectorizes and is_innermost)
            for label in loop.body:
                block = self.blocks[label]
                if header in block.terminator.get_targets():
                    self._last_jumps[block].set_metadata("llvm.loop", metadata)
        if self.vectorizes:
            for block in self.function.blocks:
                for instruction in block.instructions:
                    if isinstance(instruction, MEMORY_ACCESSES):
                        instruction.set_metadata("llvm.access.group", self._all_accesses)
        return entry_block

    def lower_block(self, block: Any) -> None:
        super().lower_block(block)
        self._last_jumps[block] = self.builder.block.terminator

    @cached_property
    def _last_jumps(self) -> dict[Any, Any]:
        """LLVM's instruction that ends each of numba's blocks."""
        return {}

    @cached_property
    def _all_accesses(self) -> _Distinct:
        return _Distinct(self.module)

    def _loop_metadata(self, is_vectorized: bool) -> _Distinct:
        one = ir.IntType(32)(1)
        hints = [["llvm.loop.unroll.runtime.disable"], ["llvm.loop.interleave.count", one]]
        if is_vectorized:
            hints.append(["llvm.loop.parallel_accesses", self._all_accesses])
        else:
            hints.append(["llvm.loop.vectorize.width", one])
        nodes = [self.module.add_metadata(hint) for hint in hints]
        metadata = _Distinct(self.module)
        metadata.operands = (metadata, *nodes)  # LLVM knows a loop's node by this reference
        return metadata
