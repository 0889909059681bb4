"""Bellman's table, whose work is items × capacity however the numbers fall."""

import numpy as np

from cssmp_env.utils.arrays import Array


def fill_table(weights: Array, values: Array, capacity: int) -> Array:
    """The positions of the best set. No weight may exceed the capacity."""
    best, taken = np.zeros(capacity + 1, np.int64), []
    for weight, value in zip(weights, values, strict=True):
        with_item = best[: len(best) - weight] + value
        taken.append(np.packbits(with_item > best[weight:], bitorder="little"))
        np.maximum(best[weight:], with_item, out=best[weight:])
    chosen, room = [], capacity
    for item in reversed(range(len(taken))):
        before = room - int(weights[item])
        if before >= 0 and taken[item][before >> 3] >> (before & 7) & 1:
            chosen.append(item)
            room = before
    return np.array(chosen, np.int64)
