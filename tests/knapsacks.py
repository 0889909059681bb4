"""Families of awkward knapsacks, and their optima by meeting in the middle. A benchmark uses them too."""

import numpy as np

from cssmp_env import Instance, Linear

FAMILIES = (
    "wide range",
    "tight",
    "strongly correlated",
    "inverse",
    "almost correlated",
    "subset sum",
    "halving",
)


def knapsack(family, seed, n):
    """(weights, values, capacity) in whole numbers."""
    rng = np.random.default_rng([seed, FAMILIES.index(family)])
    top = 10 ** int(rng.integers(2, 13))
    weights = rng.integers(1, top, n)
    capacity = max(int(weights.sum() * rng.uniform(0.2, 0.8)), 1)
    if family in ("wide range", "tight"):
        weights = np.ceil(top ** rng.random(n)).astype(np.int64)
        values = np.ceil(weights * rng.lognormal(0, rng.choice([0.001, 0.1, 1]), n)).astype(
            np.int64
        )
        exact_fit = int(weights[rng.random(n) < 0.4].sum()) - int(rng.integers(2))
        return (
            weights,
            values,
            max(exact_fit if family == "tight" else int(weights.sum() * rng.random()), 1),
        )
    if family == "halving":
        weights = (top >> rng.integers(1, 7, n)) + top // 10**4 + rng.integers(1, 100, n)
        return weights, weights + rng.integers(100, size=n), top
    if family == "inverse":
        return weights + top // 10, weights, capacity
    noise = rng.integers(top // 500 + 1, size=n) * (family == "almost correlated")
    return weights, weights + noise + top // 10 * (family != "subset sum"), capacity


def as_instance(weights, values, capacity):
    return Instance(np.ones((len(weights), 1)), weights[:, None], capacity, Linear(values[:, None]))


def meet_in_the_middle(weights, values, capacity):
    def sums(numbers):
        totals = np.zeros(1, np.int64)
        for number in numbers:
            totals = np.append(totals, totals + number)
        return totals

    left_weights, left_values, right_weights, right_values = (
        sums(numbers[half::2]) for half in (0, 1) for numbers in (weights, values)
    )
    order, fits = np.argsort(right_weights), left_weights <= capacity
    partners = (
        np.searchsorted(right_weights[order], capacity - left_weights[fits], side="right") - 1
    )
    return int((left_values[fits] + np.maximum.accumulate(right_values[order])[partners]).max())
