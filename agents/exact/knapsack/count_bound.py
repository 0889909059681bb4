"""A bound from the number of items, which closes the gap where value follows weight (Martello and Toth, 1997)."""

import numpy as np

from cssmp_env.utils.arrays import Array


def count_bound(weights: Array, values: Array, capacity: int, to_beat: int) -> int:
    """No packing that is worth more than `to_beat` is worth more than this.

    A better packing has at most as many items as the lightest that fit, and at least as many as the most valuable
    need to beat it. Charging a toll per item, and paying it back for that many, therefore keeps the bound valid.
    """
    most = int(np.argmax(np.sort(weights).cumsum() > capacity))
    least = int(np.count_nonzero(np.sort(values)[::-1].cumsum() <= to_beat)) + 1
    if least > most:
        return to_beat
    packed = _relax(weights, values, capacity)[1]
    if least <= packed <= most:
        return _priced(weights, values, capacity)
    count, low, high = (most, 0, int(values.max())) if packed > most else (least, -(2**61), 0)
    while high - low > 1:
        toll = (low + high) // 2
        low, high = (
            (toll, high) if _relax(weights, values - toll, capacity)[1] > count else (low, toll)
        )
    return min(toll * count + _priced(weights, values - toll, capacity) for toll in (low, high))


def _relax(weights: Array, values: Array, capacity: int) -> tuple[int | None, float]:
    """If items could be split: the one that is, if any, and how many are packed."""
    order = np.argsort(-values / weights, kind="stable")[: np.count_nonzero(values > 0)]
    totals = weights[order].cumsum()
    if not (totals > capacity).any():
        return None, len(order)
    split = int(np.argmax(totals > capacity))
    return int(order[split]), split + 1 - (totals[split] - capacity) / weights[order[split]]


def _priced(weights: Array, values: Array, capacity: int) -> int:
    """Any price per weight gives a bound, so floats may choose the price. The bound is worked out in whole numbers."""
    split = _relax(weights, values, capacity)[0]
    price, per = (0, 1) if split is None else (int(values[split]), int(weights[split]))
    pairs = zip(weights.tolist(), values.tolist(), strict=True)
    return (
        price * capacity + sum(max(value * per - price * weight, 0) for weight, value in pairs)
    ) // per
