"""How the hot loops are compiled with numba. No other folder uses numba's or NumPy's internals.

To read the rest of the code, it is enough to know that these decorators do not change what a
function computes. With `NUMBA_DISABLE_JIT=1` they all leave it as plain Python.

- `decorators.py`, `hardware.py` and `rows.py` are all that other code needs. They do not import
  numba.
- `call_graph.py` finds what a compiled function calls, and `compiler.py` hands that to numba.
  `instructions.py` gives numba the instructions that `hardware.py` stands for.
- `compile_cache.py`, `link_only.py`, `loop_hints.py`, `numpy_draws.py` and `numpy_seeds.py` each
  hold one use of internals, with its reason and its fallback. `benchmarks/jit_gains.py` measures
  their worth.
"""

from .decorators import (
    ZERO,
    bind,
    compiled,
    compiled_as,
    inlined,
    needs_compiling,
    none_for_none,
    run,
    simd,
    simd_sum,
)
from .hardware import fetch_and_add, prefetch
from .rows import part_of, prefetch_row

__all__ = [
    "ZERO",
    "bind",
    "compiled",
    "compiled_as",
    "fetch_and_add",
    "inlined",
    "needs_compiling",
    "none_for_none",
    "part_of",
    "prefetch",
    "prefetch_row",
    "run",
    "simd",
    "simd_sum",
]
