"""Families of awkward knapsacks, and their optima by meeting in the middle.

A benchmark uses them too.
"""

from typing import NamedTuple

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


class Knapsack(NamedTuple):
    weights: np.ndarray
    values: np.ndarray
    capacity: int


def knapsack(family, seed, n):
    """Return a knapsack of n items from one of the `FAMILIES`, in whole numbers."""
    rng = np.random.default_rng([seed, FAMILIES.index(family)])
    scale = 10 ** int(rng.integers(2, 13))
    weights = rng.integers(1, scale, n)
    capacity = max(int(weights.sum() * rng.uniform(0.2, 0.8)), 1)
    if family in ("wide range", "tight"):
        return _with_weights_of_all_magnitudes(family, rng, scale, n)
    if family == "halving":
        weights = (scale >> rng.integers(1, 7, n)) + scale // 10**4 + rng.integers(1, 100, n)
        values = weights + rng.integers(100, size=n)
        return Knapsack(weights, values, capacity=scale)
    if family == "inverse":
        return Knapsack(weights=weights + scale // 10, values=weights, capacity=capacity)
    if family == "subset sum":
        return Knapsack(weights, values=weights.copy(), capacity=capacity)
    values = weights + scale // 10
    if family == "almost correlated":
        values += rng.integers(scale // 500 + 1, size=n)
    return Knapsack(weights, values, capacity)


def _with_weights_of_all_magnitudes(family, rng, scale, n):
    weights = np.ceil(scale ** rng.random(n)).astype(np.int64)
    noise = rng.lognormal(0, rng.choice([0.001, 0.1, 1]), n)
    values = np.ceil(weights * noise).astype(np.int64)
    # Some set of items fits exactly, or misses by 1.
    capacity = int(weights[rng.random(n) < 0.4].sum()) - int(rng.integers(2))
    if family == "wide range":
        capacity = int(weights.sum() * rng.random())
    return Knapsack(weights, values, max(capacity, 1))


def as_instance(weights, values, capacity):
    return Instance(np.ones((len(weights), 1)), weights[:, None], capacity, Linear(values[:, None]))


def subset_sums(numbers):
    totals = np.zeros(1, np.int64)
    for number in numbers:
        totals = np.append(totals, totals + number)
    return totals


def meet_in_the_middle(weights, values, capacity):
    """Pair each subset of half the items with the best subset of the other half that fits."""
    first_weights = subset_sums(weights[0::2])
    first_values = subset_sums(values[0::2])
    second_weights = subset_sums(weights[1::2])
    second_values = subset_sums(values[1::2])

    order = np.argsort(second_weights)
    best_second_values = np.maximum.accumulate(second_values[order])
    fits = first_weights <= capacity
    rooms = capacity - first_weights[fits]
    partners = np.searchsorted(second_weights[order], rooms, side="right") - 1
    return int((first_values[fits] + best_second_values[partners]).max())
