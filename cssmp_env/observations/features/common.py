"""What both versions of the features use. The arithmetic is branch-free, so loops vectorize."""

from typing import Any, NamedTuple

from ...jit import inlined
from ...utils.arrays import Array

SKIP = -1  # in place of a slot, for a row that is left as it is


class InitialValues(NamedTuple):
    """What a version keeps of each slot's problem before any pick. All threads share it."""

    return_scales: Array  # (slots,) a rough estimate of the return
    gains: Array  # (slots, n) each item's expected gain; version 1 only
    load_ids: Array  # (slots,) the slot's, when these were computed


@inlined
def has_picks(states: Array) -> bool:
    """Return whether any item of an (n,) realization is picked."""
    highest = 0
    for item in range(len(states)):
        highest = max(highest, states[item])
    return highest > 0


@inlined
def clipped_ratio(part: Any, whole: Any) -> float:
    """Return part / whole, clipped to [0, 1]. It is 0 unless the whole is positive."""
    quotient = part / (whole if whole > 0 else 1.0)
    quotient = quotient if quotient < 1 else 1.0
    return quotient if (quotient > 0) & (whole > 0) else 0.0


@inlined
def share_of_sum(amount: float, other: float) -> float:
    """Return amount / (amount + other), which is 1/2 when they are equal."""
    return clipped_ratio(amount, amount + other)


@inlined
def larger(first: float, second: float) -> float:
    """Return the larger number, in one instruction where `max` also looks for NaN."""
    return first if first > second else second
