"""Looks one pick ahead: how the rest of an episode would look after each outcome of each item.

That rest is judged by a shortlist of the most promising items, so the work stays linear in n.
docs/features.md defines the terms.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ....core.belief import posterior_mean
from ....core.rules import Expectation, outcome_of, significant_reward
from ....core.state import Scenarios
from ....jit import ZERO, inlined, simd, simd_sum
from ....utils.arrays import Array
from ..common import larger
from ..items import ITEM, ItemTable, Situation
from .shortlist import (
    ROW,
    SHORTLIST_SIZE,
    Ranking,
    Shortlist,
    fractional_fill,
    insert,
    new_ranking,
    rate_of,
    whole_fill,
    whole_fills,
)

NEGLIGIBLE_PROBABILITY = 1e-12


class OutlookTable(NamedTuple):
    """The items' numbers, and the shortlist in three orders."""

    rows: Array  # (len(ROW), columns)
    by_promise: Ranking
    by_gain: Ranking
    by_later_gain: Ranking  # after one outcome of one item
    # Expected gains in each scenario: a row for each place of `by_promise`, and one of scratch.
    by_scenario: Array  # (SHORTLIST_SIZE + 1, S + 1)
    fills: Array  # (3, B × columns) scratch space for the arguments of `whole_fills`


def new_outlook_table(n_columns: int, n_states: int, n_weights: int) -> OutlookTable:
    """Return a table with room for so many columns, states and scenario weights."""
    return OutlookTable(
        rows=np.zeros((len(ROW), n_columns)),
        by_promise=new_ranking(),
        by_gain=new_ranking(),
        by_later_gain=new_ranking(),
        by_scenario=np.zeros((SHORTLIST_SIZE + 1, n_weights)),
        fills=np.zeros((3, n_states * n_columns)),
    )


@inlined
def choose_shortlist(
    scenarios: Scenarios | None,
    weights: Any,
    items: ItemTable,
    situation: Situation,
    table: OutlookTable,
) -> Shortlist:
    """List the items with the best promise per cost, by that and by their gain per cost."""
    rows = table.rows
    _start_rows(items.rows, situation, rows)
    if scenarios is not None:  # noqa: SIM102  (numba drops the branch only if it stands alone)
        if _has_several_scenarios(weights):
            gains = table.by_scenario[SHORTLIST_SIZE, : len(weights) - 1]
            for column in range(situation.n_legal):
                _write_gains_by_scenario(scenarios, items, situation, column, gains)
                rows[ROW.promise, column] = math.sqrt(_mean_square_upside(gains, weights))
    _write_promise_rates(situation, rows)

    by_promise = table.by_promise
    size = ZERO
    for column in range(situation.n_legal):
        rate = rows[ROW.promise_rate, column]
        has_room = size <= SHORTLIST_SIZE
        if rows[ROW.promise, column] > 0 and (has_room or rate > by_promise.rates[SHORTLIST_SIZE]):
            insert(by_promise, min(size, SHORTLIST_SIZE), column, rate)
            size += int(has_room)
    floor = by_promise.rates[SHORTLIST_SIZE] if size > SHORTLIST_SIZE else 0.0
    size = min(size, SHORTLIST_SIZE)

    total_cost = 0.0
    for place in range(size):
        column = by_promise.columns[place]
        cost = rows[ROW.cost, column]
        insert(table.by_gain, place, column, rate_of(rows[ROW.gain, column], cost))
        total_cost += cost
    if total_cost >= situation.remaining_budget:
        floor = 0.0
    return Shortlist(size, floor)


@simd
def _start_rows(item_rows: Array, situation: Situation, rows: Array) -> None:
    """Write the rows as they are for independent items, before looking ahead."""
    for column in range(situation.n_padded):
        expected = Expectation(
            reward=item_rows[ITEM.reward, column],
            cost=item_rows[ITEM.cost, column],
            absolute_reward=item_rows[ITEM.absolute_reward, column],
        )
        gain = significant_reward(expected)
        rows[ROW.gain, column] = gain
        rows[ROW.promise, column] = larger(gain, 0.0)
        # Rounded, or its last bits would decide whether it fits.
        rows[ROW.cost, column] = np.rint(expected.cost * 2.0**20) / 2.0**20
        rows[ROW.required_budget, column] = item_rows[ITEM.required_budget, column]
        rows[ROW.tells, column] = 0.0
        rows[ROW.stirs, column] = 0.0
        rows[ROW.reveals, column] = 0.0
        rows[ROW.outlook, column] = gain


@simd
def _write_promise_rates(situation: Situation, rows: Array) -> None:
    for column in range(situation.n_padded):
        rows[ROW.promise_rate, column] = rate_of(rows[ROW.promise, column], rows[ROW.cost, column])


@inlined
def look_ahead(
    scenarios: Scenarios | None,
    weights: Any,
    items: ItemTable,
    situation: Situation,
    shortlist: Shortlist,
    table: OutlookTable,
) -> None:
    """Add what follows a pick to each item's outlook, and write what it would show of others."""
    if scenarios is not None:  # noqa: SIM102
        if _has_several_scenarios(weights):
            _look_ahead_with_scenarios(scenarios, weights, items, situation, shortlist, table)
            return
    _look_ahead_without_learning(items, situation, shortlist, table)


@inlined
def _episode_goes_on(probability: float, cost: float, situation: Situation) -> bool:
    """Return whether an outcome can happen, and is no overflow."""
    overflows = outcome_of(0.0, cost, situation.remaining_budget).overflows
    return (probability > NEGLIGIBLE_PROBABILITY) & (not overflows)


@simd
def _look_ahead_without_learning(
    items: ItemTable, situation: Situation, shortlist: Shortlist, table: OutlookTable
) -> None:
    width = situation.n_padded
    n_outcomes = situation.n_states * width
    budgets = table.fills[0, :n_outcomes]
    own_columns = table.fills[1, :n_outcomes]
    futures = table.fills[2, :n_outcomes]
    for index in range(situation.n_states):
        for column in range(width):
            place = np.uint64(index * width + column)
            budgets[place] = situation.remaining_budget - items.costs[index, column]
            own_columns[place] = column
    whole_fills(table.by_gain, shortlist, table.rows, budgets, own_columns, futures)

    for index in range(situation.n_states):
        for column in range(width):
            probability = items.probabilities[index, column]
            future = probability * futures[np.uint64(index * width + column)]
            goes_on = _episode_goes_on(probability, items.costs[index, column], situation)
            table.rows[ROW.outlook, column] += future if goes_on else 0.0


@inlined
def _look_ahead_with_scenarios(
    scenarios: Scenarios,
    weights: Array,
    items: ItemTable,
    situation: Situation,
    shortlist: Shortlist,
    table: OutlookTable,
) -> None:
    rows = table.rows
    for place in range(shortlist.size):
        gains = table.by_scenario[place, : len(weights) - 1]
        column = table.by_promise.columns[place]
        _write_gains_by_scenario(scenarios, items, situation, column, gains)

    posterior = table.by_scenario[SHORTLIST_SIZE, : len(weights)]
    for column in range(situation.n_legal):
        for index in range(situation.n_states):
            probability = items.probabilities[index, column]
            cost = items.costs[index, column]
            if not _episode_goes_on(probability, cost, situation):
                continue
            likelihoods = scenarios.likelihoods[items.items[column], index]
            _write_posterior(weights, likelihoods, posterior)
            repeat_probability = posterior_mean(likelihoods, posterior)
            later, largest_change = _rank_by_later_gain(posterior, shortlist, column, table)

            budget = situation.remaining_budget - cost
            ranking = table.by_later_gain
            informed = fractional_fill(ranking, later, rows, ROW.later_gain, budget, column)
            uninformed = fractional_fill(table.by_gain, shortlist, rows, ROW.gain, budget, column)
            future = whole_fill(ranking, later, rows, ROW.later_gain, budget, column)
            rows[ROW.tells, column] += repeat_probability - probability
            rows[ROW.stirs, column] += probability * largest_change
            rows[ROW.reveals, column] += probability * (informed - uninformed)
            rows[ROW.outlook, column] += probability * future


@simd_sum
def _write_posterior(weights: Array, likelihoods: Array, posterior: Array) -> None:
    """Write the weights after one outcome, and last their sum."""
    n_scenarios = len(weights) - 1
    total = 0.0
    for scenario in range(n_scenarios):
        posterior[scenario] = weights[scenario] * likelihoods[scenario]
        total += posterior[scenario]
    posterior[n_scenarios] = total


@inlined
def _rank_by_later_gain(
    posterior: Array, shortlist: Shortlist, picked: int, table: OutlookTable
) -> tuple[Shortlist, float]:
    """Sort the shortlist by its gains under the posterior after a pick of the column `picked`.

    Returns:
        How much of that ranking counts, and the most that another item's gain changed.
    """
    rows = table.rows
    largest_change = 0.0
    for place in range(shortlist.size):
        column = table.by_promise.columns[place]
        gain = posterior_mean(table.by_scenario[place], posterior)
        rows[ROW.later_gain, column] = gain
        change = abs(gain - rows[ROW.gain, column])
        largest_change = larger(largest_change, change if column != picked else 0.0)

    size = ZERO
    for place in range(shortlist.size):
        column = table.by_promise.columns[place]
        rate = rate_of(rows[ROW.later_gain, column], rows[ROW.cost, column])
        if rate > shortlist.floor:  # no fill takes any other
            insert(table.by_later_gain, size, column, rate)
            size += 1
    return Shortlist(size, shortlist.floor), largest_change


@inlined
def _has_several_scenarios(weights: Array) -> bool:
    """In a mixed batch, a problem without scenarios is given a single one."""
    return len(weights) > 2


@simd
def _write_gains_by_scenario(
    scenarios: Scenarios, items: ItemTable, situation: Situation, column: int, out: Array
) -> None:
    for scenario in range(len(out)):
        out[scenario] = 0.0
    for index in range(situation.n_states):
        likelihoods = scenarios.likelihoods[items.items[column], index]
        gain = items.gains[index, column]
        reward = outcome_of(gain, items.costs[index, column], situation.remaining_budget).reward
        for scenario in range(len(out)):
            out[scenario] += reward * likelihoods[scenario]


@simd_sum
def _mean_square_upside(gains: Array, weights: Array) -> float:
    total = 0.0
    for scenario in range(len(gains)):
        upside = larger(gains[scenario], 0.0)
        total += weights[scenario] * (upside * upside)
    return total / weights[len(gains)]
