"""Bellman's table, whose work is items × capacity whatever the weights and values are."""

import numpy as np

from cssmp_env.utils.arrays import Array


def fill_table(weights: Array, values: Array, capacity: int) -> Array:
    """Return the indices of the best set of items. No weight may exceed the capacity."""
    # Entry c is the highest value that fits in capacity c, with the items so far.
    best = np.zeros(capacity + 1, np.int64)
    # For each item, bit r says whether the best set for capacity r + weight takes it.
    is_taken = []
    for weight, value in zip(weights, values, strict=True):
        with_item = best[: len(best) - weight] + value
        without_item = best[weight:]
        is_taken.append(np.packbits(with_item > without_item, bitorder="little"))
        np.maximum(without_item, with_item, out=without_item)

    chosen = []
    room = capacity
    for item in reversed(range(len(weights))):
        room_after = room - int(weights[item])
        if room_after >= 0 and _bit(is_taken[item], room_after):
            chosen.append(item)
            room = room_after
    return np.array(chosen, np.int64)


def _bit(packed: Array, position: int) -> bool:
    byte, offset = divmod(position, 8)
    return bool((packed[byte] >> offset) & 1)
