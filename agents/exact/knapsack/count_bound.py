"""An upper bound from the number of items in a packing (Martello and Toth, 1997).

It closes the gap that the fractional bound leaves where values follow weights.
"""

from typing import NamedTuple

import numpy as np

from cssmp_env.utils.arrays import Array

# All values together stay within about this many bits, so no sum overflows an int64.
VALUE_BITS = 61


class _FractionalPacking(NamedTuple):
    """The best packing if items could be split."""

    split_item: int | None  # None if all items of positive value fit.
    n_packed: float


def count_bound(weights: Array, values: Array, capacity: int, to_beat: int) -> int:
    """Return an upper bound on the value of the packings that are worth more than `to_beat`.

    Such a packing has at most as many items as the lightest that fit, and at least as many as the
    most valuable need to beat `to_beat`. So the fractional bound stays valid if each item pays a
    fee, and the fees of that many items are refunded. The fee is a Lagrange multiplier.
    """
    max_count = int(np.argmax(np.sort(weights).cumsum() > capacity))
    min_count = int(np.count_nonzero(np.sort(values)[::-1].cumsum() <= to_beat)) + 1
    if min_count > max_count:
        return to_beat

    n_packed = _pack_fractionally(weights, values, capacity).n_packed
    if min_count <= n_packed <= max_count:
        return _fractional_bound(weights, values, capacity)
    if n_packed > max_count:
        count = max_count
        low_fee = 0
        high_fee = int(values.max())
    else:
        count = min_count
        low_fee = -(2**VALUE_BITS)
        high_fee = 0

    # The best fee is the one at which the fractional packing has just that many items.
    while high_fee - low_fee > 1:
        fee = (low_fee + high_fee) // 2
        if _pack_fractionally(weights, values - fee, capacity).n_packed > count:
            low_fee = fee
        else:
            high_fee = fee
    return min(
        fee * count + _fractional_bound(weights, values - fee, capacity)
        for fee in (low_fee, high_fee)
    )


def _pack_fractionally(weights: Array, values: Array, capacity: int) -> _FractionalPacking:
    n_positive = np.count_nonzero(values > 0)
    order = np.argsort(-values / weights, kind="stable")[:n_positive]
    total_weights = weights[order].cumsum()
    overflows = total_weights > capacity
    if not overflows.any():
        return _FractionalPacking(split_item=None, n_packed=len(order))
    position = int(np.argmax(overflows))
    split_item = int(order[position])
    share_left_out = (total_weights[position] - capacity) / weights[split_item]
    return _FractionalPacking(split_item, n_packed=position + 1 - share_left_out)


def _fractional_bound(weights: Array, values: Array, capacity: int) -> int:
    """Price the capacity at the split item's value per weight, and add each item's profit.

    Any price gives a valid bound, so floats may choose the split item. The bound itself is
    computed in Python's integers, with the price as a fraction.
    """
    split_item = _pack_fractionally(weights, values, capacity).split_item
    if split_item is None:
        numerator = 0
        denominator = 1
    else:
        numerator = int(values[split_item])
        denominator = int(weights[split_item])
    profits = sum(
        max(value * denominator - numerator * weight, 0)
        for weight, value in zip(weights.tolist(), values.tolist(), strict=True)
    )
    return (numerator * capacity + profits) // denominator
