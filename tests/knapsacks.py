"""Families of awkward knapsacks, and their optima by meeting in the middle.

A benchmark uses them too.
"""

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
        noise = rng.lognormal(0, rng.choice([0.001, 0.1, 1]), n)
        values = np.ceil(weights * noise).astype(np.int64)
        # Some set of items fits exactly, or misses by 1.
        capacity = int(weights[rng.random(n) < 0.4].sum()) - int(rng.integers(2))
        if family == "wide range":
            capacity = int(weights.sum() * rng.random())
        return weights, values, max(capacity, 1)
    if family == "halving":
        weights = (top >> rng.integers(1, 7, n)) + top // 10**4 + rng.integers(1, 100, n)
        return weights, weights + rng.integers(100, size=n), top
    if family == "inverse":
        return weights + top // 10, weights, capacity
    if family == "subset sum":
        return weights, weights.copy(), capacity
    values = weights + top // 10
    if family == "almost correlated":
        values += rng.integers(top // 500 + 1, size=n)
    return weights, values, capacity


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
