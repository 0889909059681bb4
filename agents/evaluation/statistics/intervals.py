"""Means with confidence intervals."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from cssmp_env.utils.arrays import Array

ROUNDING = (
    1e-13  # samples this near each other, relative to their size, differ only in the order of a sum
)


class Estimate(NamedTuple):
    """A mean and its 95% interval. The ends are NaN when the samples cannot support an interval."""

    mean: float
    low: float
    high: float

    @property
    def excludes_zero(self) -> bool:
        return self.low > 0 or self.high < 0


def student(count: int) -> float:
    """What a standard error from this many samples is multiplied by, for a 95% margin."""
    return float(stdtrit(count - 1, 0.975))


def estimate(
    table: Array, is_certain: bool | np.bool_ = False, unseen_error: float = 0.0, size: float = 0.0
) -> Estimate:
    """Student's interval for the mean of an (instances, episodes) table, in which NaN stands for a missing entry.

    Episodes of one instance share that instance's luck, so with several instances the independent unit is the
    instance's mean. With one, it is the episode.

    Args:
        is_certain: the episodes had no chance in them. Only then do identical samples prove anything.
        unseen_error: the standard error that states which never came up would add. If their margin is more than twice
            the samples' own, the samples say too little for an interval.
        size: for a table of differences, the size of the numbers that were subtracted.
    """
    if (missing := np.isnan(table)).any():
        if missing.all():
            return Estimate(math.nan, math.nan, math.nan)
        rows = table[~missing.all(axis=1)]
        units = np.nanmean(rows, axis=1) if len(rows) > 1 else rows[~np.isnan(rows)]
    else:
        units = table.mean(axis=1) if len(table) > 1 else table[0]
    count, spread = len(units), np.ptp(units)
    mean = float(units.mean() if spread else units[0])
    if count < 2 or spread <= ROUNDING * max(size, abs(mean)):
        margin = 0.0 if is_certain and count > 1 else math.nan
    else:
        margin = float(student(count) * units.std(ddof=1) / math.sqrt(count))
    if 1.96 * unseen_error > 2 * margin:
        margin = math.nan
    return Estimate(mean, mean - margin, mean + margin)
