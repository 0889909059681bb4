"""Linear instances without chance: the 0/1 knapsack problem, in exact integer arithmetic.

The solver is ours because MILP solvers work within tolerances, and OR-Tools' knapsack solvers limit seconds, not work.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cssmp_env import Instance, Linear
from cssmp_env.engine import fits
from cssmp_env.utils.arrays import Array

from .bellman import fill_table
from .search import Search

MAX_WORK = 50_000_000  # partial packings looked at; a few seconds
MAX_TABLE_CELLS, MAX_TABLE_CAPACITY = (
    4_000_000_000,
    20_000_000,
)  # a cell is an item and a unit of capacity
CELLS_PER_PACKING = (
    100  # the search may take about a third of the table's time before the table takes over
)
MAX_TOTAL = 2**61


class Packing(NamedTuple):
    items: Array
    is_proven: bool  # False if the work ran out first; the items are then the best set found


@lru_cache(maxsize=16)
def first_packing(instance: Instance) -> Packing:
    """Kept, because the ceiling, `optimal` and `lookahead` all ask for it."""
    return best_packing(instance, np.ones(instance.n_items, bool), instance.budget)


def best_packing(instance: Instance, allowed: Array, capacity: int) -> Packing:
    """The best set of the items that `allowed` marks, within `capacity`."""
    assert isinstance(instance.objective, Linear)
    weights, values = (
        instance.worst_costs,
        (instance.objective.values * (instance.probabilities > 0)).sum(axis=1),
    )
    useful = allowed & fits(weights, capacity) & (values > 0)
    items, free = np.flatnonzero(useful & (weights > 0)), np.flatnonzero(useful & (weights == 0))
    if sum(weights[items].tolist()) <= capacity:
        return Packing(np.flatnonzero(useful), True)
    unit = int(np.gcd.reduce(weights[items]))
    weights, values, capacity = (
        weights[items] // unit,
        whole_values(values[items]),
        capacity // unit,
    )
    cells = len(items) * capacity
    fits_table = cells <= MAX_TABLE_CELLS and capacity <= MAX_TABLE_CAPACITY
    search = Search(weights, values, capacity)
    is_proven = search.run(cells // CELLS_PER_PACKING if fits_table else MAX_WORK)
    chosen = (
        fill_table(weights, values, capacity)
        if fits_table and not is_proven
        else search.best_items()
    )
    return Packing(np.union1d(items[chosen], free), is_proven or fits_table)


def whole_values(values: Array) -> Array:
    """int64 in the same proportions: exactly for decimals, and else to 61 bits of their sum, finer than a float."""
    for decimals in range(16):
        scaled = np.rint(values * 10.0**decimals)
        if scaled.sum() >= MAX_TOTAL:
            break
        if (scaled / 10.0**decimals == values).all():
            return scaled.astype(np.int64) // np.gcd.reduce(scaled.astype(np.int64))
    whole = np.ceil(np.ldexp(values, 61 - np.frexp(values.sum())[1])).astype(np.int64)
    return whole // np.gcd.reduce(whole)
