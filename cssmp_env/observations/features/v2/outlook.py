"""Looks one pick ahead: how the rest of an episode would look after each outcome of each item.

That rest is judged by a shortlist of the most promising items, so the work stays linear in n.
docs/features.md defines the terms.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ....core.belief import posterior_mean
from ....core.rules import expected_outcome, is_legal, outcome, significant_reward
from ....core.state import Episode, Problem, Scenarios
from ....jit import ZERO, compiled, inlined, simd_sum
from ....utils.arrays import Array
from ..common import larger
from .shortlist import (
    ENTRY,
    SHORTLIST_SIZE,
    Shortlist,
    fractional_fill,
    insert,
    rate_of,
    whole_fill,
    whole_fills,
)

NEGLIGIBLE_PROBABILITY = 1e-12


class ItemFields(NamedTuple):
    """The numbers of the columns of `OutlookTable.by_item`."""

    gain: int  # expected; it can be negative
    cost: int  # expected
    required_budget: int
    promise: int
    tells: int
    stirs: int
    reveals: int
    outlook: int


class OutcomeFields(NamedTuple):
    """The numbers along the last axis of `OutlookTable.by_outcome`."""

    probability: int
    reward: int
    remaining_budget: int  # after it; negative after an overflow


ITEM = ItemFields._make(range(len(ItemFields._fields)))
OUTCOME = OutcomeFields._make(range(len(OutcomeFields._fields)))


class OutlookTable(NamedTuple):
    """A row for each legal item, and the shortlist in three orders."""

    items: Array  # (n,)
    by_item: Array  # (n, len(ITEM))
    by_outcome: Array  # (n, B, len(OUTCOME))
    # Each of these is (SHORTLIST_SIZE + 1, len(ENTRY)). The one more entry sets the floor.
    by_promise: Array
    by_gain: Array
    by_later_gain: Array  # after one outcome of one item
    # Expected gains in each scenario: a row for each entry of `by_promise`, and one of scratch.
    by_scenario: Array  # (SHORTLIST_SIZE + 1, S + 1)
    fills: Array  # (3, nB) scratch space for the arguments of `whole_fills`


def new_outlook_table(n_items: int, n_states: int, n_weights: int) -> OutlookTable:
    """Return a table with room for so many items, states and scenario weights."""
    list_shape = (SHORTLIST_SIZE + 1, len(ENTRY))
    return OutlookTable(
        items=np.zeros(n_items, np.int64),
        by_item=np.zeros((n_items, len(ITEM))),
        by_outcome=np.zeros((n_items, n_states, len(OUTCOME))),
        by_promise=np.zeros(list_shape),
        by_gain=np.zeros(list_shape),
        by_later_gain=np.zeros(list_shape),
        by_scenario=np.zeros((SHORTLIST_SIZE + 1, n_weights)),
        fills=np.zeros((3, n_items * n_states)),
    )


@inlined
def tabulate_items(problem: Problem, episode: Episode, table: OutlookTable) -> int:
    """Give each legal item a row, and return how many there are."""
    count = 0
    for item in range(len(episode.states)):
        if not is_legal(problem, episode, item):
            continue
        expected = expected_outcome(problem, episode, item)
        for index in range(problem.objective.n_states):
            result = outcome(problem, episode, item, index + 1)
            budget_after = episode.remaining_budget[0] - result.cost
            cells = table.by_outcome[count, index]
            cells[OUTCOME.probability] = episode.probabilities[index]
            cells[OUTCOME.reward] = result.reward
            cells[OUTCOME.remaining_budget] = -1 if result.overflows else budget_after
        gain = significant_reward(expected)
        numbers = table.by_item[count]
        numbers[ITEM.gain] = gain
        # Rounded, or its last bits would decide whether it fits.
        numbers[ITEM.cost] = np.rint(expected.cost * 2.0**20) / 2.0**20
        numbers[ITEM.required_budget] = problem.required_budget[item]
        numbers[ITEM.promise] = larger(gain, 0.0)
        numbers[ITEM.tells] = 0.0
        numbers[ITEM.stirs] = 0.0
        numbers[ITEM.reveals] = 0.0
        table.items[count] = item
        count += 1
    return count


@compiled
def choose_shortlist(
    scenarios: Scenarios | None,
    weights: Any,
    table: OutlookTable,
    count: int,
    n_states: int,
    remaining_budget: float,
) -> Shortlist:
    """List the items with the best promise per cost, by that and by their gain per cost."""
    if scenarios is not None:  # noqa: SIM102  (numba drops the branch only if it stands alone)
        if _has_several_scenarios(weights):
            gains = table.by_scenario[SHORTLIST_SIZE]
            for row in range(count):
                _write_gains_by_scenario(scenarios, weights, table, row, n_states, gains)
                table.by_item[row, ITEM.promise] = math.sqrt(_mean_square_upside(gains, weights))

    size = ZERO
    for row in range(count):
        promise = table.by_item[row, ITEM.promise]
        if not promise > 0:
            continue
        has_room = size <= SHORTLIST_SIZE
        last_rate = table.by_promise[SHORTLIST_SIZE, ENTRY.rate]
        if has_room or rate_of(promise, table.by_item[row, ITEM.cost]) > last_rate:
            _insert_item(table.by_promise, min(size, SHORTLIST_SIZE), table, row, promise)
        if has_room:
            size += 1
    floor = table.by_promise[SHORTLIST_SIZE, ENTRY.rate] if size > SHORTLIST_SIZE else 0.0
    size = min(size, SHORTLIST_SIZE)

    total_cost = 0.0
    for place in range(size):
        row = int(table.by_promise[place, ENTRY.row])
        _insert_item(table.by_gain, place, table, row, table.by_item[row, ITEM.gain])
        total_cost += table.by_item[row, ITEM.cost]
    if total_cost >= remaining_budget:
        floor = 0.0
    return Shortlist(size, floor)


@compiled
def look_ahead(
    scenarios: Scenarios | None,
    weights: Any,
    table: OutlookTable,
    count: int,
    n_states: int,
    shortlist: Shortlist,
) -> None:
    """Fill in each item's outlook, and what it would show of the others."""
    if scenarios is not None:  # noqa: SIM102
        if _has_several_scenarios(weights):
            _look_ahead_with_scenarios(scenarios, weights, table, count, n_states, shortlist)
            return
    budgets = table.fills[0, : count * n_states]
    own_rows = table.fills[1, : count * n_states]
    futures = table.fills[2, : count * n_states]
    for row in range(count):
        for index in range(n_states):
            budgets[row * n_states + index] = table.by_outcome[row, index, OUTCOME.remaining_budget]
            own_rows[row * n_states + index] = row
    whole_fills(table.by_gain, shortlist, budgets, own_rows, futures)

    for row in range(count):
        outlook = table.by_item[row, ITEM.gain]
        for index in range(n_states):
            probability = table.by_outcome[row, index, OUTCOME.probability]
            budget = table.by_outcome[row, index, OUTCOME.remaining_budget]
            if probability > NEGLIGIBLE_PROBABILITY and budget >= 0:
                outlook += probability * futures[row * n_states + index]
        table.by_item[row, ITEM.outlook] = outlook


@inlined
def _look_ahead_with_scenarios(
    scenarios: Scenarios,
    weights: Array,
    table: OutlookTable,
    count: int,
    n_states: int,
    shortlist: Shortlist,
) -> None:
    for place in range(shortlist.size):
        row = int(table.by_promise[place, ENTRY.row])
        _write_gains_by_scenario(scenarios, weights, table, row, n_states, table.by_scenario[place])
    for row in range(count):
        numbers = table.by_item[row]
        numbers[ITEM.outlook] = numbers[ITEM.gain]
        for index in range(n_states):
            probability = table.by_outcome[row, index, OUTCOME.probability]
            budget = table.by_outcome[row, index, OUTCOME.remaining_budget]
            if probability > NEGLIGIBLE_PROBABILITY and budget >= 0:
                likelihoods = scenarios.likelihoods[table.items[row], index]
                repeat_probability, largest_change = _list_by_later_gain(
                    likelihoods, weights, table, shortlist.size, row
                )
                informed = fractional_fill(table.by_later_gain, shortlist, budget, row)
                uninformed = fractional_fill(table.by_gain, shortlist, budget, row)
                future = whole_fill(table.by_later_gain, shortlist, budget, row)
                numbers[ITEM.tells] += repeat_probability - probability
                numbers[ITEM.stirs] += probability * largest_change
                numbers[ITEM.reveals] += probability * (informed - uninformed)
                numbers[ITEM.outlook] += probability * future


@inlined
def _list_by_later_gain(
    likelihoods: Array, weights: Array, table: OutlookTable, size: int, row: int
) -> tuple[float, float]:
    """Sort the shortlist by its gains after one outcome of the item in `row`.

    Returns:
        The outcome's probability if the item were drawn again, and the most that a gain changed.
    """
    n_scenarios = len(weights) - 1
    posterior = table.by_scenario[SHORTLIST_SIZE, : len(weights)]
    for scenario in range(n_scenarios):
        posterior[scenario] = weights[scenario] * likelihoods[scenario]
    posterior[n_scenarios] = posterior_mean(likelihoods, weights) * weights[n_scenarios]
    if not posterior[n_scenarios] > 0:
        return 0.0, 0.0
    largest_change = 0.0
    for place in range(size):
        other = int(table.by_promise[place, ENTRY.row])
        gain = posterior_mean(table.by_scenario[place], posterior)
        _insert_item(table.by_later_gain, place, table, other, gain)
        if other != row:
            largest_change = larger(largest_change, abs(gain - table.by_item[other, ITEM.gain]))
    return posterior_mean(likelihoods, posterior), largest_change


@inlined
def _has_several_scenarios(weights: Array) -> bool:
    """In a mixed batch, a problem without scenarios is given a single one."""
    return len(weights) > 2


@inlined
def _insert_item(entries: Array, end: int, table: OutlookTable, row: int, gain: float) -> None:
    numbers = table.by_item[row]
    insert(entries, end, row, gain, numbers[ITEM.cost], numbers[ITEM.required_budget])


@inlined
def _write_gains_by_scenario(
    scenarios: Scenarios, weights: Array, table: OutlookTable, row: int, n_states: int, out: Array
) -> None:
    n_scenarios = len(weights) - 1
    for scenario in range(n_scenarios):
        out[scenario] = 0.0
    for index in range(n_states):
        likelihoods = scenarios.likelihoods[table.items[row], index]
        reward = table.by_outcome[row, index, OUTCOME.reward]
        for scenario in range(n_scenarios):
            out[scenario] += reward * likelihoods[scenario]


@simd_sum
def _mean_square_upside(gains: Array, weights: Array) -> float:
    n_scenarios = len(weights) - 1
    total = 0.0
    for scenario in range(n_scenarios):
        total += weights[scenario] * larger(gains[scenario], 0.0) ** 2
    return total / weights[n_scenarios]
