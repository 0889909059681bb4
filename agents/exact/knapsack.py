"""Deterministic linear instances: the 0/1 knapsack problem, in exact integer arithmetic.

The solver is our own because MILP solvers work within tolerances, and OR-Tools' knapsack solvers
limit seconds, not work. It adds and compares whole numbers only: decimal values are scaled exactly,
and other floats are rounded to 61 bits of their sum.

`knapsack_search` is the main method. It gives up after 50 million partial packings, and then has
only the best packing found. If items × capacity is at most 4·10⁹ and the capacity at most 2·10⁷,
Bellman's table takes over from it, and always finishes.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from cssmp_env import Instance, Linear
from cssmp_env.core.rules import fits
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.ties import ranked

from ..assumptions import picks_never_hurt
from .knapsack_search import VALUE_BITS, CoreSearch
from .solver import Solver, TooHardError

# The most partial packings that the search looks at. They take a few seconds.
MAX_WORK = 50_000_000
# In arithmetic steps: about what the solver takes, unless the instance is hard.
USUAL_WORK_PER_ITEM = 1e5
# Limits on Bellman's table, which has a cell for each item and each unit of capacity.
MAX_TABLE_CELLS = 4_000_000_000
MAX_TABLE_CAPACITY = 20_000_000
# With this, the search gets about a third of the table's time before the table takes over.
CELLS_PER_PACKING = 100


class Packing(NamedTuple):
    """A set of items that fits.

    Attributes:
        items: The items' indices, in rising order.
        is_proven: Whether the set is proven optimal. If the work ran out first, it is only the
            best set found.
    """

    items: Array
    is_proven: bool


class KnapsackSolver(Solver):
    """Solves a knapsack, by packing the remaining budget anew at each realization.

    Args:
        instance: A deterministic instance with a `Linear` objective.
        states: The (n,) realization to start from; by default that of no picks.
        needs_proof: Whether to refuse a packing that is only the best one found.
    """

    is_feasible = True
    solves_all_at_once = False

    def __init__(
        self, instance: Instance, states: Array | None = None, needs_proof: bool = True
    ) -> None:
        super().__init__(instance, states)
        self.work = USUAL_WORK_PER_ITEM * instance.n_items
        self._needs_proof = needs_proof

    def check(self) -> None:
        """Raise `TooHardError` if the best packing has no proof. That shows only by solving."""
        self._solution(self._root)

    def value(self, states: Array) -> float:
        """Return V*; see `Solver.value`."""
        return float(self._values[self._solution(states)].sum())

    def action_value(self, states: Array, item: int) -> float:
        """Return Q*; see `Solver.action_value`."""
        if item in self._solution(states):
            return self.value(states)
        after = states.copy()
        after[item] = self.instance.probabilities[item].argmax() + 1
        return float(self._values[item]) + self.value(after)

    def best_items(self, states: Array) -> Array:
        """Return the best packing, by falling value; see `Solver.best_items`."""
        items = self._solution(states)
        return items[ranked(self._values[items])]

    def best_action(self, states: Array, allowed: Array) -> int:
        """Return the next item of the root's packing, or of a new one if play has left that."""
        instance = self.instance
        packed = self._solution(self._root)
        is_picked = states != self._root
        has_other_picks = is_picked.sum() > is_picked[packed].sum()
        is_ruled_out = not (is_picked | allowed)[packed].all()
        if has_other_picks or is_ruled_out:
            packing = best_packing(instance, allowed, instance.budget - instance.spent(states))
            packed = self._items_of(packing)
        left = packed[allowed[packed]]
        if len(left) > 0:
            return int(left[0])
        return int(allowed.argmax()) if picks_never_hurt(instance) else instance.n_items

    def _solve(self, states: Array) -> Array:
        instance = self.instance
        if not states.any():
            return self._items_of(first_packing(instance))
        remaining_budget = instance.budget - instance.spent(states)
        return self._items_of(best_packing(instance, states == 0, remaining_budget))

    def _items_of(self, packing: Packing) -> Array:
        if self._needs_proof and not packing.is_proven:
            raise TooHardError(
                "too hard to solve exactly: this knapsack has no proof of optimality within the "
                f"limit of {MAX_WORK:,} partial packings. Use the agent lookahead, which "
                "plays the best packing found, with upper_bound to judge it"
            )
        return packing.items

    @cached_property
    def _values(self) -> Array:
        return _sure_values(self.instance)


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
    weights = instance.worst_costs
    values = _sure_values(instance)
    is_useful = allowed & fits(weights, capacity) & (values > 0)
    free_items = np.flatnonzero(is_useful & (weights == 0))
    items = np.flatnonzero(is_useful & (weights > 0))
    total_weight = sum(weights[items].tolist())  # Python's integers cannot overflow.
    if total_weight <= capacity:
        return Packing(np.flatnonzero(is_useful), is_proven=True)

    unit = int(np.gcd.reduce(weights[items]))
    packing = _pack(weights[items] // unit, _whole_values(values[items]), capacity // unit)
    return Packing(np.union1d(items[packing.items], free_items), packing.is_proven)


def _sure_values(instance: Instance) -> Array:
    """Return the (n,) value of each item in its one possible state."""
    assert isinstance(instance.objective, Linear)
    return (instance.objective.values * (instance.probabilities > 0)).sum(axis=1)


def _whole_values(values: Array) -> Array:
    """Return int64 values in the same proportions as these positive floats.

    The proportions are exact for decimals. Other values are rounded up to 61 bits of their sum,
    which is finer than a float.
    """
    for decimals in range(16):  # a float has 15 decimal digits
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


def _pack(weights: Array, values: Array, capacity: int) -> Packing:
    """Solve a knapsack of positive integers, in which each item fits but not all of them."""
    search = CoreSearch(weights, values, capacity)
    cells = len(weights) * capacity
    if cells > MAX_TABLE_CELLS or capacity > MAX_TABLE_CAPACITY:
        is_proven = search.run(MAX_WORK)
        return Packing(search.best_items(), is_proven)
    if search.run(cells // CELLS_PER_PACKING):
        return Packing(search.best_items(), is_proven=True)
    return Packing(fill_table(weights, values, capacity), is_proven=True)


def fill_table(weights: Array, values: Array, capacity: int) -> Array:
    """Return the indices of the best set of items, by Bellman's table.

    Its work is items × capacity, whatever the values are. No weight may exceed the capacity.
    """
    # Entry c is the highest value that fits in capacity c, with the items so far.
    best = np.zeros(capacity + 1, np.int64)
    # For each item, bit r says whether the best set for capacity r + weight takes it.
    is_taken = []
    for weight, value in zip(weights, values, strict=True):
        with_item = best[: len(best) - weight] + value
        without_item = best[weight:]
        is_taken.append(np.packbits(with_item > without_item, bitorder="little"))
        np.maximum(without_item, with_item, out=without_item)

    chosen = []
    room = capacity
    for item in reversed(range(len(weights))):
        room_after = room - int(weights[item])
        byte, bit = divmod(room_after, 8)
        if room_after >= 0 and (is_taken[item][byte] >> bit) & 1:
            chosen.append(item)
            room = room_after
    return np.array(chosen, np.int64)
