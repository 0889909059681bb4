"""What compiled code does with one row of a batch's array."""

from typing import Any

from .decorators import inlined, none_for_none
from .hardware import prefetch

CACHE_LINE_BYTES = 64
MOST_PREFETCHED_BYTES = 2**15  # of one row; many more would push others out of the cache


@none_for_none
def part_of(array: Any, index: Any) -> Any:
    """Return `(array[index],)`, or `(None,)` if the array is None."""
    return (array[index],)


@inlined
def prefetch_row(array: Any, row: int) -> None:
    """Prefetch a row of a contiguous array, or the start of a very long one."""
    length = min(array.strides[0], MOST_PREFETCHED_BYTES) // array.itemsize
    for position in range(0, length, CACHE_LINE_BYTES // array.itemsize):
        prefetch(array, row, position)
