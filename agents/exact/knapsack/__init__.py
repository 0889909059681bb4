"""Deterministic linear instances: the 0/1 knapsack problem, in exact integer arithmetic.

The solver is our own because MILP solvers work within tolerances, and OR-Tools' knapsack solvers
limit seconds, not work. `search` is the main method, and `bellman` takes over where the search is
slow and the capacity is small.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cssmp_env import Instance, Linear
from cssmp_env.core.rules import fits
from cssmp_env.utils.arrays import Array

from .bellman import fill_table
from .count_bound import VALUE_BITS
from .search import Search

# The most partial packings that the search looks at. They take a few seconds.
MAX_WORK = 50_000_000

# Limits on Bellman's table, which has a cell for each item and each unit of capacity.
MAX_TABLE_CELLS = 4_000_000_000
MAX_TABLE_CAPACITY = 20_000_000
# With this, the search gets about a third of the table's time before the table takes over.
CELLS_PER_PACKING = 100

MAX_DECIMALS = 15


class Packing(NamedTuple):
    """A set of items that fits.

    Attributes:
        items: The items' indices, in rising order.
        is_proven: Whether the set is proven optimal. If the work ran out first, it is only the
            best set found.
    """

    items: Array
    is_proven: bool


@lru_cache(maxsize=16)
def first_packing(instance: Instance) -> Packing:
    """Return the best packing at the start of an episode.

    It is cached, because the ceiling, `optimal` and `lookahead` all ask for it.
    """
    return best_packing(instance, np.ones(instance.n_items, bool), instance.budget)


def best_packing(instance: Instance, allowed: Array, capacity: int) -> Packing:
    """Find the most valuable set of items that fits.

    Args:
        instance: A deterministic instance with a `Linear` objective.
        allowed: (n,) A mask of the items to choose from.
        capacity: The budget for them.
    """
    assert isinstance(instance.objective, Linear)
    weights = instance.worst_costs
    is_possible_state = instance.probabilities > 0
    values = (instance.objective.values * is_possible_state).sum(axis=1)

    is_useful = allowed & fits(weights, capacity) & (values > 0)
    free_items = np.flatnonzero(is_useful & (weights == 0))
    items = np.flatnonzero(is_useful & (weights > 0))
    total_weight = sum(weights[items].tolist())  # Python's integers cannot overflow.
    if total_weight <= capacity:
        return Packing(np.flatnonzero(is_useful), is_proven=True)

    unit = int(np.gcd.reduce(weights[items]))
    packing = _solve(weights[items] // unit, whole_values(values[items]), capacity // unit)
    return Packing(np.union1d(items[packing.items], free_items), packing.is_proven)


def whole_values(values: Array) -> Array:
    """Return int64 values in the same proportions as these positive floats.

    The proportions are exact for decimals. Other values are rounded up to 61 bits of their sum,
    which is finer than a float.
    """
    for decimals in range(MAX_DECIMALS + 1):
        scaled = np.rint(values * 10.0**decimals)
        if scaled.sum() >= 2**VALUE_BITS:
            break
        if (scaled / 10.0**decimals == values).all():
            return _in_lowest_terms(scaled)
    _, sum_exponent = np.frexp(values.sum())
    return _in_lowest_terms(np.ceil(np.ldexp(values, VALUE_BITS - sum_exponent)))


def _in_lowest_terms(whole_floats: Array) -> Array:
    integers = whole_floats.astype(np.int64)
    return integers // np.gcd.reduce(integers)


def _solve(weights: Array, values: Array, capacity: int) -> Packing:
    """Solve a knapsack of positive integers, in which each item fits but not all of them."""
    search = Search(weights, values, capacity)
    cells = len(weights) * capacity
    if cells > MAX_TABLE_CELLS or capacity > MAX_TABLE_CAPACITY:
        is_proven = search.run(MAX_WORK)
        return Packing(search.best_items(), is_proven)
    if search.run(cells // CELLS_PER_PACKING):
        return Packing(search.best_items(), is_proven=True)
    return Packing(fill_table(weights, values, capacity), is_proven=True)
