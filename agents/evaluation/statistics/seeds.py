"""Intervals for a method that was trained several times. They cover the luck of training as well as that of play."""

import math
from collections.abc import Iterable

import numpy as np

from cssmp_env.utils.arrays import Array

from .intervals import Estimate, student


def across_seeds(of_means: Estimate, sides: Iterable[Array]) -> Estimate:
    """Widen the interval of a table of means over seeds, or of the difference of two.

    Each side is (seeds, instances, episodes). Every source of error gets Student's margin for its own number of
    samples, and the margins add in squares. That is Banerjee's rule, which holds even for two seeds.
    """
    margin = math.hypot(of_means.high - of_means.mean, *map(_margin, sides))
    return Estimate(of_means.mean, of_means.mean - margin, of_means.mean + margin)


def _margin(tables: Array) -> float:
    if (seeds := len(tables)) < 2:
        return 0.0
    units = (
        np.ma.masked_invalid(tables).mean(axis=2).filled(np.nan)
        if tables.shape[1] > 1
        else tables[:, 0]
    )
    units = units[:, np.isfinite(units).all(axis=0)]
    if (count := units.shape[1]) < 2:
        return math.nan
    # How seeds differ from unit to unit is in the other margin already, so it is taken out of this one.
    residuals = units - units.mean(axis=0) - units.mean(axis=1, keepdims=True) + units.mean()
    variance = (
        units.mean(axis=1).var(ddof=1) - (residuals**2).sum() / (seeds - 1) / (count - 1) / count
    )
    return student(seeds) * math.sqrt(max(variance, 0) / seeds)
