"""Counts the realizations that a dynamic program can meet, to size its table or to refuse it."""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cssmp_env import Instance
from cssmp_env.core.rules import has_room_in_groups, meets_prerequisites
from cssmp_env.core.state import Restrictions
from cssmp_env.instance import problem_of
from cssmp_env.jit import ZERO, compiled
from cssmp_env.restrictions import GroupLimit, Prerequisite, earliest_first
from cssmp_env.utils.arrays import Array

BUDGET_BINS = 512


def count_realizations(
    instance: Instance, root: Array, items: Array, spendable: int, enough: float
) -> float:
    """Return at least the number of realizations that can follow the root.

    Items that a rule links are enumerated together. Sets of items that no rule links multiply.

    Args:
        instance: The problem.
        root: The (n,) realization to start from.
        items: Those that may be added to it.
        spendable: The most that those may cost in all.
        enough: The counting stops once there are more than this.
    """
    unit = spendable // BUDGET_BINS + 1  # rounding costs down only overcounts
    by_cost = np.zeros(spendable // unit + 1)
    by_cost[0] = 1.0
    restrictions = problem_of(instance, with_objective=False).restrictions
    if restrictions is not None:
        costs = instance.costs // unit
        states = root.astype(np.int16)
        is_left = np.zeros(instance.n_items, bool)
        is_left[items] = True
        for linked in _linked_sets(instance.n_items, instance.prerequisites, instance.group_limits):
            counts = np.zeros_like(by_cost)
            unpicked = linked[is_left[linked]]
            _enumerate(
                restrictions, instance.probabilities, costs, unpicked, states, counts, enough
            )
            by_cost = np.convolve(by_cost, counts)[: len(by_cost)]
            if by_cost.sum() > enough:
                return float(by_cost.sum())
            is_left[linked] = False
        items = np.flatnonzero(is_left)
    return _multiply(instance.probabilities[items], instance.costs[items] // unit, by_cost, enough)


@lru_cache(maxsize=4)
def _linked_sets(
    n_items: int, prerequisites: tuple[Prerequisite, ...], group_limits: tuple[GroupLimit, ...]
) -> list[Array]:
    """Return the sets of items that rules link, in which each item follows what it requires."""
    links = [(item, after) for item, after, _ in prerequisites]
    links += [(group.items[0], item) for group in group_limits for item in group.items]
    graph = sparse.coo_array((np.ones(len(links)), np.array(links, np.int32).T), (n_items, n_items))
    _, labels = connected_components(graph.tocsr(), directed=False)
    sets: dict[int, list[int]] = {}
    for item in dict.fromkeys([*earliest_first(prerequisites), *np.unique(links).tolist()]):
        sets.setdefault(labels[item], []).append(item)
    return [np.array(items, np.int64) for items in sets.values()]


@compiled
def _enumerate(
    restrictions: Restrictions,
    probabilities: Array,
    costs: Array,
    items: Array,
    states: Array,
    by_cost: Array,
    enough: float,
) -> None:
    """Count by their cost the ways to add some of these items, in their order, to `states`.

    It counts like an odometer: the last item that can take a higher state does, and those after it
    go back to being unpicked.
    """
    by_cost[0] = 1.0
    total = 1.0
    spent = ZERO
    position = len(items) - 1
    while position >= 0 and total <= enough:
        item = items[position]
        state = ZERO + states[item]
        if state > 0:
            spent -= costs[item, state - 1]
            states[item] = 0
        is_allowed = meets_prerequisites(restrictions, states, item)
        is_allowed = is_allowed and has_room_in_groups(restrictions, states, item)
        position -= 1
        for index in range(state, costs.shape[1] if is_allowed else 0):
            if probabilities[item, index] > 0 and spent + costs[item, index] < len(by_cost):
                states[item] = index + 1
                spent += costs[item, index]
                by_cost[spent] += 1
                total += 1
                position = len(items) - 1
                break


@compiled
def _multiply(probabilities: Array, costs: Array, by_cost: Array, enough: float) -> float:
    """Extend the realizations that `by_cost` counts by free items, and return their number."""
    total = 0.0
    for spent in range(len(by_cost)):
        total += by_cost[spent]
    for item in range(len(costs)):
        for spent in range(len(by_cost) - 1, -1, -1):
            count = by_cost[spent]
            if count == 0:
                continue
            for index in range(costs.shape[1]):
                spent_after = spent + costs[item, index]
                if probabilities[item, index] > 0 and spent_after < len(by_cost):
                    by_cost[spent_after] += count
                    total += count
        if total > enough:
            break
    return total
