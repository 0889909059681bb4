"""Intervals for a method that was trained several times, which cover the variation of training."""

import math
from collections.abc import Iterable

import numpy as np

from cssmp_env.utils.arrays import Array

from .intervals import Estimate, student


def across_seeds(of_means: Estimate, methods: Iterable[Array]) -> Estimate:
    """Widen an interval by the variation between training seeds.

    Every source of error gets a margin for its own number of samples, and the margins add in
    squares. That is Banerjee's rule, which holds even for two seeds.

    Args:
        of_means: The estimate from a table of means over seeds, or from the difference of two.
        methods: A (seeds, instances, episodes) array for each method that went into it.

    Returns:
        The same mean, with an interval that is at least as wide on each side.
    """
    seed_margins = [_seed_margin(tables) for tables in methods]
    if not seed_margins:
        return of_means
    mean = of_means.mean
    below = math.hypot(mean - of_means.low, *seed_margins)
    above = math.hypot(of_means.high - mean, *seed_margins)
    return Estimate(mean, mean - below, mean + above)


def _seed_margin(tables: Array) -> float:
    """Return Student's margin over the seeds of a (seeds, instances, episodes) array."""
    n_seeds, n_instances, _ = tables.shape
    if n_seeds < 2:
        return 0.0

    if n_instances > 1:
        samples = np.ma.masked_invalid(tables).mean(axis=2).filled(np.nan)
    else:
        samples = tables[:, 0]
    samples = samples[:, np.isfinite(samples).all(axis=0)]  # (seeds, samples)
    n_samples = samples.shape[1]
    if n_samples < 2:
        return math.nan

    # How seeds differ from sample to sample is in the other margin already, so it is taken out.
    seed_means = samples.mean(axis=1, keepdims=True)
    residuals = samples - samples.mean(axis=0) - seed_means + samples.mean()
    residual_variance = (residuals**2).sum() / (n_seeds - 1) / (n_samples - 1)
    seed_variance = seed_means.var(ddof=1) - residual_variance / n_samples
    return student(n_seeds) * math.sqrt(max(seed_variance, 0) / n_seeds)
