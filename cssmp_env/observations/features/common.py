"""The arithmetic of both versions of the features. It is branch-free, so loops vectorize."""

from typing import Any

from ...jit import inlined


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
