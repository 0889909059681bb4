"""Two things that a processor can do, and for which Python has no word.

Here is what they mean in plain Python. `instructions.py` has what compiled code does instead.
"""

import threading
from typing import Any

from .decorators import inlined

CACHE_LINE_BYTES = 64
MOST_PREFETCHED_BYTES = 2**15  # of one row; many more would push others out of the cache

_counter_lock = threading.Lock()


def prefetch(array: Any, row: int, position: int) -> None:
    """Have the processor fetch an element into its cache, without waiting for it.

    It changes no result, and any index is harmless. `position` counts through the flattened row.
    """


@inlined
def prefetch_row(array: Any, row: int) -> None:
    """Prefetch a row of a contiguous array, or the start of a very long one."""
    length = min(array.strides[0], MOST_PREFETCHED_BYTES) // array.itemsize
    for position in range(0, length, CACHE_LINE_BYTES // array.itemsize):
        prefetch(array, row, position)


def fetch_and_add(counter: Any, amount: int) -> int:
    """Add to a (1,) int64 counter that threads share, and return what it was before."""
    with _counter_lock:
        before = int(counter[0])
        counter[0] = before + amount
    return before
