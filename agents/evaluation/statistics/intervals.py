"""Means with 95% confidence intervals that allow for skew."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from cssmp_env.utils.arrays import Array

# Samples this near each other, relative to their size, differ only in the order of a sum.
ROUNDING = 1e-13
NORMAL_QUANTILE = 1.96
# The skewness of fewer samples is mostly noise: it would widen even normal samples' intervals by
# a quarter or more.
FEWEST_SAMPLES_FOR_SKEW = 8
# No interval is given if unseen states alone would make one this many times as wide.
MOST_UNSEEN_WIDENING = 2


class Estimate(NamedTuple):
    """A mean and its 95% confidence interval.

    Attributes:
        mean: The mean of the samples.
        low: The interval's lower end, or NaN if the samples cannot support an interval.
        high: Its upper end, or NaN. With skewed samples, one end is farther from the mean.
    """

    mean: float
    low: float
    high: float

    @property
    def margin(self) -> float:
        """The distance from the mean to the farther end, so that mean ± margin holds both."""
        return max(self.mean - self.low, self.high - self.mean)

    @property
    def excludes_zero(self) -> bool:
        """Whether there is an interval, and it lies wholly above or wholly below 0."""
        return self.low > 0 or self.high < 0


def student(count: int) -> float:
    """Return what a standard error from this many samples is multiplied by, for a 95% margin."""
    return float(stdtrit(count - 1, 0.975))


def estimate(
    table: Array,
    is_certain: bool = False,
    unseen_error: float = 0.0,
    size: float = 0.0,
    is_adjusted: bool = False,
) -> Estimate:
    """Estimate the mean of a table of episodes.

    The interval is Student's, extended on the side of the longer tail by Hall's transformation.

    Args:
        table: (instances, episodes) numbers, in which NaN stands for a missing entry.
        is_certain: Nothing in the episodes was random. Only then do identical samples prove
            anything.
        unseen_error: The standard error that states which never came up would add.
        size: For a table of differences, the size of the numbers that were subtracted.
        is_adjusted: The numbers are adjusted returns. On one instance those are mostly close
            together, with a few far out, so the interval allows for their kurtosis too.

    Returns:
        The mean and its interval, whose ends are NaN if the samples say too little.
    """
    samples = independent_samples(table)
    count = len(samples)
    if count == 0:
        return without_interval(math.nan)

    spread = np.ptp(samples)
    mean = float(samples.mean() if spread else samples[0])
    if count == 1:
        return without_interval(mean)

    if spread <= ROUNDING * max(size, abs(mean)):
        if is_certain and unseen_error == 0:
            return Estimate(mean, mean, mean)
        return without_interval(mean)

    error = standard_error(samples)
    if NORMAL_QUANTILE * unseen_error > MOST_UNSEEN_WIDENING * student(count) * error:
        return without_interval(mean)
    errors_below, errors_above = _margins_in_standard_errors(samples)
    if is_adjusted and len(table) == 1:
        error *= _widening_for_kurtosis(samples)
    return Estimate(mean, mean - errors_below * error, mean + errors_above * error)


def without_interval(mean: float) -> Estimate:
    """Return the estimate of a mean that has no confidence interval."""
    return Estimate(mean, math.nan, math.nan)


def independent_samples(table: Array) -> Array:
    """Return the independent samples in an (instances, episodes) table, leaving out any NaN.

    Episodes of one instance are alike. So with several instances a sample is an instance's mean,
    and with one instance it is an episode.
    """
    is_missing = np.isnan(table)
    if not is_missing.any():
        return table.mean(axis=1) if len(table) > 1 else table[0]
    rows = table[~is_missing.all(axis=1)]
    if len(rows) > 1:
        return np.nanmean(rows, axis=1)
    return rows[~np.isnan(rows)]


def standard_error(samples: Array) -> float:
    """Return the standard error of the mean of two or more samples."""
    return float(samples.std(ddof=1) / math.sqrt(len(samples)))


def _margins_in_standard_errors(samples: Array) -> tuple[float, float]:
    """Return how far the interval reaches below the mean, and how far above.

    Hall's interval also pulls in the end at the shorter tail. That loses coverage where both tails
    are long and the samples show only one, so neither end is ever nearer than Student's.

    SciPy has neither this interval nor the bootstrap-t. This one also needs no random numbers.
    """
    count = len(samples)
    quantile = student(count)
    if count < FEWEST_SAMPLES_FOR_SKEW:
        return quantile, quantile
    skewness = _skewness(samples)
    below = _inverse_hall_transformation(quantile, skewness, count)
    above = -_inverse_hall_transformation(-quantile, skewness, count)
    return max(below, quantile), max(above, quantile)


def _widening_for_kurtosis(samples: Array) -> float:
    """Return how much wider an interval must be if its variance rests on a few far samples.

    The degrees of freedom are Satterthwaite's, 2σ⁴ / Var(s²). Normal samples have count − 1.
    """
    count = len(samples)
    if count < FEWEST_SAMPLES_FOR_SKEW:
        return 1.0
    kurtosis = np.mean(((samples - samples.mean()) / samples.std()) ** 4)
    relative_variance = (kurtosis - (count - 3) / (count - 1)) / count
    degrees_of_freedom = min(2 / relative_variance, count - 1)
    return float(stdtrit(degrees_of_freedom, 0.975)) / student(count)


def _skewness(samples: Array) -> float:
    """Return `scipy.stats.skew(samples, bias=False)`, without that module's slow import."""
    count = len(samples)
    standardized = (samples - samples.mean()) / samples.std(ddof=1)
    return float((standardized**3).sum() * count / ((count - 1) * (count - 2)))


def _inverse_hall_transformation(quantile: float, skewness: float, count: int) -> float:
    """Return the t statistic that Hall's transformation maps to this quantile.

    With a = skewness / (3 √count), the transformation is t + a t² + a² t³ / 3 + a / 2. It rises
    with t, and removes the first-order effect of skew from the distribution of t (Hall, "On the
    removal of skewness by transformation", 1992).
    """
    a = skewness / (3 * math.sqrt(count))
    shifted = quantile - a / 2
    root = math.cbrt(1 + 3 * a * shifted)
    # This equals (root − 1) / a, but is accurate for a near 0 too.
    return 3 * shifted / (root**2 + root + 1)
