"""Looks one pick ahead: how the rest of an episode would look after each outcome of each item.

That rest is judged by a shortlist of the most promising items, so the work stays linear in n.
`v2.py` defines the terms.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...core.belief import posterior_mean
from ...core.rules import Expectation, outcome_of, significant_reward
from ...core.state import Scenarios
from ...jit import ZERO, inlined, simd, simd_sum
from ...utils.arrays import Array
from ...utils.ties import rounded
from .items import ITEM, ItemHeader, LegalItems, larger

SHORTLIST_SIZE = 24
NO_COLUMN = ZERO - 1
NEGLIGIBLE_PROBABILITY = 1e-12


class ShortlistRows(NamedTuple):
    """The numbers of the rows of `ShortlistTable.rows`, whose columns are the item table's."""

    gain: int  # expected; it can be negative
    later_gain: int  # of a shortlisted item, after one outcome of another
    promise: int
    promise_rate: int
    cost: int  # expected
    required_budget: int
    tells: int
    stirs: int
    reveals: int
    outlook: int


# Of NumPy's type, so that numba compiles a function that takes a row's number only once.
ROW = ShortlistRows._make(np.arange(len(ShortlistRows._fields)))


class RateRanking(NamedTuple):
    """Items by falling rate. Each array has SHORTLIST_SIZE + 1 places; the last sets the floor."""

    rates: Array
    columns: Array


class Shortlist(NamedTuple):
    """How much of a ranking counts."""

    size: int
    floor: float  # the rate that budget earns where the list has nothing better


class ShortlistTable(NamedTuple):
    """The items' numbers, and the shortlist in three orders."""

    rows: Array  # (len(ROW), columns)
    by_promise: RateRanking
    by_gain: RateRanking
    by_later_gain: RateRanking  # after one outcome of one item
    # Expected gains in each scenario: a row for each place of `by_promise`, and one of scratch.
    by_scenario: Array  # (SHORTLIST_SIZE + 1, S + 1)
    fills: Array  # (3, B × columns) scratch space for the arguments of `_whole_fills`


def new_shortlist_table(n_columns: int, n_states: int, n_weights: int) -> ShortlistTable:
    """Return a table with room for so many columns, states and scenario weights."""
    return ShortlistTable(
        rows=np.zeros((len(ROW), n_columns)),
        by_promise=_new_ranking(),
        by_gain=_new_ranking(),
        by_later_gain=_new_ranking(),
        by_scenario=np.zeros((SHORTLIST_SIZE + 1, n_weights)),
        fills=np.zeros((3, n_states * n_columns)),
    )


@inlined
def choose_shortlist(
    scenarios: Scenarios | None,
    weights: Any,
    items: LegalItems,
    header: ItemHeader,
    table: ShortlistTable,
) -> Shortlist:
    """List the items with the best promise per cost, by that and by their gain per cost."""
    rows = table.rows
    _start_rows(items.rows, header, rows)
    if scenarios is not None:  # noqa: SIM102  (numba drops the branch only if it stands alone)
        if _has_several_scenarios(weights):
            gains = table.by_scenario[SHORTLIST_SIZE, : len(weights) - 1]
            for column in range(header.n_legal):
                _write_gains_by_scenario(scenarios, items, header, column, gains)
                rows[ROW.promise, column] = math.sqrt(_mean_square_upside(gains, weights))
    _write_promise_rates(header, rows)

    by_promise = table.by_promise
    size = ZERO
    for column in range(header.n_legal):
        rate = rows[ROW.promise_rate, column]
        has_room = size <= SHORTLIST_SIZE
        if rows[ROW.promise, column] > 0 and (has_room or rate > by_promise.rates[SHORTLIST_SIZE]):
            _insert(by_promise, min(size, SHORTLIST_SIZE), column, rate)
            size += int(has_room)
    floor = by_promise.rates[SHORTLIST_SIZE] if size > SHORTLIST_SIZE else 0.0
    size = min(size, SHORTLIST_SIZE)

    total_cost = 0.0
    for place in range(size):
        column = by_promise.columns[place]
        cost = rows[ROW.cost, column]
        _insert(table.by_gain, place, column, _rate_of(rows[ROW.gain, column], cost))
        total_cost += cost
    if total_cost >= header.remaining_budget:
        floor = 0.0
    return Shortlist(size, floor)


@simd
def _start_rows(item_rows: Array, header: ItemHeader, rows: Array) -> None:
    """Write the rows as they are for independent items, before looking ahead."""
    for column in range(header.n_padded):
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
def _write_promise_rates(header: ItemHeader, rows: Array) -> None:
    for column in range(header.n_padded):
        rows[ROW.promise_rate, column] = _rate_of(rows[ROW.promise, column], rows[ROW.cost, column])


@inlined
def look_ahead(
    scenarios: Scenarios | None,
    weights: Any,
    items: LegalItems,
    header: ItemHeader,
    shortlist: Shortlist,
    table: ShortlistTable,
) -> None:
    """Add what follows a pick to each item's outlook, and write what it would show of others."""
    if scenarios is not None:  # noqa: SIM102
        if _has_several_scenarios(weights):
            _look_ahead_with_scenarios(scenarios, weights, items, header, shortlist, table)
            return
    _look_ahead_without_learning(items, header, shortlist, table)


@inlined
def _episode_goes_on(probability: float, cost: float, header: ItemHeader) -> bool:
    """Return whether an outcome can happen, and is no overflow."""
    overflows = outcome_of(0.0, cost, header.remaining_budget).overflows
    return (probability > NEGLIGIBLE_PROBABILITY) & (not overflows)


@simd
def _look_ahead_without_learning(
    items: LegalItems, header: ItemHeader, shortlist: Shortlist, table: ShortlistTable
) -> None:
    width = header.n_padded
    n_outcomes = header.n_states * width
    budgets = table.fills[0, :n_outcomes]
    own_columns = table.fills[1, :n_outcomes]
    futures = table.fills[2, :n_outcomes]
    for index in range(header.n_states):
        for column in range(width):
            place = np.uint64(index * width + column)
            budgets[place] = header.remaining_budget - items.costs[index, column]
            own_columns[place] = column
    _whole_fills(table.by_gain, shortlist, table.rows, budgets, own_columns, futures)

    for index in range(header.n_states):
        for column in range(width):
            probability = items.probabilities[index, column]
            future = probability * futures[np.uint64(index * width + column)]
            goes_on = _episode_goes_on(probability, items.costs[index, column], header)
            table.rows[ROW.outlook, column] += future if goes_on else 0.0


@inlined
def _look_ahead_with_scenarios(
    scenarios: Scenarios,
    weights: Array,
    items: LegalItems,
    header: ItemHeader,
    shortlist: Shortlist,
    table: ShortlistTable,
) -> None:
    rows = table.rows
    for place in range(shortlist.size):
        gains = table.by_scenario[place, : len(weights) - 1]
        column = table.by_promise.columns[place]
        _write_gains_by_scenario(scenarios, items, header, column, gains)

    posterior = table.by_scenario[SHORTLIST_SIZE, : len(weights)]
    for column in range(header.n_legal):
        for index in range(header.n_states):
            probability = items.probabilities[index, column]
            cost = items.costs[index, column]
            if not _episode_goes_on(probability, cost, header):
                continue
            likelihoods = scenarios.likelihoods[items.items[column], index]
            _write_posterior(weights, likelihoods, posterior)
            repeat_probability = posterior_mean(likelihoods, posterior)
            later, largest_change = _rank_by_later_gain(posterior, shortlist, column, table)

            budget = header.remaining_budget - cost
            ranking = table.by_later_gain
            informed = fractional_fill(ranking, later, rows, ROW.later_gain, budget, column)
            uninformed = fractional_fill(table.by_gain, shortlist, rows, ROW.gain, budget, column)
            future = _whole_fill(ranking, later, rows, ROW.later_gain, budget, column)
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
    posterior: Array, shortlist: Shortlist, picked: int, table: ShortlistTable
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
        rate = _rate_of(rows[ROW.later_gain, column], rows[ROW.cost, column])
        if rate > shortlist.floor:  # no fill takes any other
            _insert(table.by_later_gain, size, column, rate)
            size += 1
    return Shortlist(size, shortlist.floor), largest_change


@inlined
def _has_several_scenarios(weights: Array) -> bool:
    """In a mixed batch, a problem without scenarios is given a single one."""
    return len(weights) > 2


@simd
def _write_gains_by_scenario(
    scenarios: Scenarios, items: LegalItems, header: ItemHeader, column: int, out: Array
) -> None:
    for scenario in range(len(out)):
        out[scenario] = 0.0
    for index in range(header.n_states):
        likelihoods = scenarios.likelihoods[items.items[column], index]
        gain = items.gains[index, column]
        reward = outcome_of(gain, items.costs[index, column], header.remaining_budget).reward
        for scenario in range(len(out)):
            out[scenario] += reward * likelihoods[scenario]


@simd_sum
def _mean_square_upside(gains: Array, weights: Array) -> float:
    total = 0.0
    for scenario in range(len(gains)):
        upside = larger(gains[scenario], 0.0)
        total += weights[scenario] * (upside * upside)
    return total / weights[len(gains)]


def _new_ranking() -> RateRanking:
    """Return an empty ranking."""
    return RateRanking(np.zeros(SHORTLIST_SIZE + 1), np.zeros(SHORTLIST_SIZE + 1, np.int64))


@inlined
def _rate_of(gain: float, cost: float) -> float:
    """Return the gain per cost, rounded so that equal rates stay in the order of their items."""
    return rounded(gain / larger(cost, 1e-6))


@inlined
def _insert(ranking: RateRanking, end: int, column: int, rate: float) -> None:
    """Sort an item into the first `end` places, behind its equals. Place `end` is overwritten."""
    place = end
    while place > 0 and ranking.rates[place - 1] < rate:
        ranking.rates[place] = ranking.rates[place - 1]
        ranking.columns[place] = ranking.columns[place - 1]
        place -= 1
    ranking.rates[place] = rate
    ranking.columns[place] = column


@inlined
def _whole_fill(
    ranking: RateRanking,
    shortlist: Shortlist,
    rows: Array,
    gain_row: int,
    budget: float,
    without: int,
) -> float:
    """Return what a budget earns from whole items by falling rate, and the rest at the floor.

    The items' gains are in `rows[gain_row]`, and the item in the column `without` is left out.
    """
    value = 0.0
    for place in range(shortlist.size):
        if ranking.rates[place] <= shortlist.floor:
            break
        column = ranking.columns[place]
        cost = rows[ROW.cost, column]
        is_taken = (larger(rows[ROW.required_budget, column], cost) <= budget) & (column != without)
        value += rows[gain_row, column] if is_taken else 0.0
        budget -= cost if is_taken else 0.0
    return value + shortlist.floor * budget


@simd
def _whole_fills(
    ranking: RateRanking,
    shortlist: Shortlist,
    rows: Array,
    budgets: Array,
    without: Array,
    out: Array,
) -> None:
    """Write `_whole_fill` by the present gains for many budgets, which are used up."""
    for index in range(len(out)):
        out[index] = 0.0
    for place in range(shortlist.size):
        if ranking.rates[place] <= shortlist.floor:
            break
        column = ranking.columns[place]
        gain = rows[ROW.gain, column]
        cost = rows[ROW.cost, column]
        needed = larger(rows[ROW.required_budget, column], cost)
        for index in range(len(out)):
            is_taken = (needed <= budgets[index]) & (column != without[index])
            out[index] += gain if is_taken else 0.0
            budgets[index] -= cost if is_taken else 0.0
    for index in range(len(out)):
        out[index] += shortlist.floor * budgets[index]


@inlined
def fractional_fill(
    ranking: RateRanking,
    shortlist: Shortlist,
    rows: Array,
    gain_row: int,
    budget: float,
    without: int,
) -> float:
    """Do as `_whole_fill`, but take the last item in part, so that knowing more never hurts."""
    value = 0.0
    room = budget
    for place in range(shortlist.size):
        if ranking.rates[place] <= shortlist.floor:
            break
        column = ranking.columns[place]
        if rows[ROW.required_budget, column] <= budget and column != without:
            gain = rows[gain_row, column]
            cost = rows[ROW.cost, column]
            if cost > room:
                return value + gain * room / cost
            value += gain
            room -= cost
    return value + shortlist.floor * room
