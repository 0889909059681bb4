"""Probabilities from counts of past outcomes."""

import numbers

import numpy as np

from cssmp_env.errors import InputError
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.limits import MAX_VALUE
from cssmp_env.utils.text import short_repr

DEFAULT_SMOOTHING = 1.0


def checked_smoothing(smoothing: float | None) -> float:
    """Return the `smoothing` argument as a float, or its default."""
    if smoothing is None:
        return DEFAULT_SMOOTHING
    if not isinstance(smoothing, numbers.Real) or not 0 <= smoothing <= MAX_VALUE:
        raise InputError(f"smoothing must be a number of at least 0, not {short_repr(smoothing)}")
    return float(smoothing)


def smoothed(counts: Array, pseudocounts: Array) -> Array:
    """Return (n, B) frequencies after adding the pseudocounts. A row with neither stays 0."""
    counts = counts + pseudocounts
    totals = counts.sum(axis=1, keepdims=True)
    return counts / np.where(totals > 0, totals, 1)


def are_whole(weights: Array) -> bool:
    """Return whether these are counts, and not merely relative weights."""
    return bool((weights == np.round(weights)).all())


def as_counts(weights: Array) -> Array:
    """Return counts as they are, and scale relative weights so that the mean row counts once."""
    return weights if are_whole(weights) else weights / weights.mean()
