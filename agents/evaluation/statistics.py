"""Means with confidence intervals."""

import math
from typing import NamedTuple

from scipy.special import stdtrit

from cssmp_env.arrays import Array


class Estimate(NamedTuple):
    """A mean and its 95% interval. The ends are NaN when there is only one observation."""

    mean: float
    low: float
    high: float

    @property
    def excludes_zero(self) -> bool:
        return self.low > 0 or self.high < 0


def estimate(table: Array) -> Estimate:
    """Student's interval for the mean of an (instances, episodes) table.

    Episodes of one instance share that instance's luck, so with several instances the independent unit is the
    instance's mean. With one, it is the episode.
    """
    units = table.mean(axis=1) if len(table) > 1 else table[0]
    count = len(units)
    if count < 2:
        return Estimate(float(units[0]), math.nan, math.nan)
    if units.min() == units.max():
        return Estimate(*[float(units[0])] * 3)
    mean, margin = float(units.mean()), float(stdtrit(count - 1, 0.975) * units.std(ddof=1) / math.sqrt(count))
    return Estimate(mean, mean - margin, mean + margin)
