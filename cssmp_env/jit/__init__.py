"""How the hot loops are compiled with numba. No other folder uses numba's or NumPy's internals.

To read the rest of the code, it is enough to know that these decorators do not change what a
function computes. With `NUMBA_DISABLE_JIT=1` they all leave it as plain Python.

- `decorators.py` and `instructions.py` are all that other code needs. They do not load numba.
- `call_graph.py` finds what a compiled function calls, and `compiler.py` hands that to numba.
- `compile_cache.py`, `link_only.py`, `loop_hints.py` and `numpy_rngs.py` each hold one use of
  internals, with its reason and its fallback. `benchmarks/jit_gains.py` measures their worth.
"""

from .decorators import (
    ZERO,
    bind,
    compiled,
    compiled_as,
    inlined,
    needs_compiling,
    none_for_none,
    part_of,
    run,
    simd,
    simd_sum,
)
from .instructions import fetch_and_add, prefetch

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
    "run",
    "simd",
    "simd_sum",
]
