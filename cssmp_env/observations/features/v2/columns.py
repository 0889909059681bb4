"""Computes the 16 features that version 2 adds: losses, overflow, information and what follows."""

import math
from typing import Any, NamedTuple

import numpy as np

from ....core.rules import outcome_of
from ....core.state import Scenarios
from ....jit import inlined, simd
from ....utils.arrays import Array
from ..common import clipped_ratio, larger, share_of_sum
from ..items import ItemTable, Situation
from .outlook import OutlookTable, choose_shortlist, look_ahead, new_outlook_table
from .shortlist import NO_COLUMN, ROW, fractional_fill

NOISE = 1e-9  # relative to the stake; what a pick shows below this is rounding


class Columns(NamedTuple):
    """The position of each feature, after those of version 1."""

    upside: int
    loss: int
    overflow: int
    futility: int
    gain_spread: int
    tells: int
    stirs: int
    reveals: int
    worth: int
    worth_per_cost: int
    outlook: int
    beats_stopping: int
    # The rest are the same for all legal items.
    certainty: int
    hope_left: int
    picks_left: int
    crowd: int


COLUMN = Columns._make(range(len(Columns._fields)))


class Sums(NamedTuple):
    """The numbers of the rows of `Workspace.sums`. The first five sum over an item's states."""

    upside: int
    loss: int
    variance: int
    overflow_probability: int
    futile_probability: int
    worth: int
    worth_per_cost: int


SUM = Sums._make(range(len(Sums._fields)))


class Workspace(NamedTuple):
    """The scratch space of one thread. Its columns are those of the item table."""

    outlook: OutlookTable
    sums: Array  # (len(SUM), columns)
    features: Array  # (16, columns) float32; the result


class _Highest(NamedTuple):
    """The highest values among the legal items."""

    upside: float
    worth: float
    worth_per_cost: float
    outlook: float


def new_workspace(n_columns: int, n_states: int, n_weights: int) -> Workspace:
    """Return a workspace with room for so many columns, states and scenario weights."""
    return Workspace(
        outlook=new_outlook_table(n_columns, n_states, n_weights),
        sums=np.zeros((len(SUM), n_columns)),
        features=np.zeros((len(COLUMN), n_columns), np.float32),
    )


@inlined
def describe(
    scenarios: Scenarios | None,
    weights: Any,
    items: ItemTable,
    situation: Situation,
    initial_hope: float,
    work: Workspace,
) -> float:
    """Write `work.features`, and return the optimistic fill of the remaining budget.

    `initial_hope` is that fill before any pick, or NaN if nothing has been picked.
    """
    table = work.outlook
    rows = table.rows
    shortlist = choose_shortlist(scenarios, weights, items, situation, table)
    look_ahead(scenarios, weights, items, situation, shortlist, table)
    stake = 0.0
    shortlist_cost = 0.0
    for place in range(shortlist.size):
        column = table.by_promise.columns[place]
        stake = larger(rows[ROW.promise, column], stake)
        shortlist_cost += rows[ROW.cost, column]

    _sum_outcomes(items, situation, rows[ROW.gain], work.sums)
    _describe_information(situation, stake, rows, work.sums, work.features)
    highest = _highest_values(situation.n_legal, rows[ROW.outlook], work.sums)
    _describe_outcomes(situation, highest, work.sums, work.features)
    _describe_future(situation, stake, highest, rows, work.sums, work.features)

    budget = situation.remaining_budget
    hope = fractional_fill(table.by_promise, shortlist, rows, ROW.promise, budget, NO_COLUMN)
    fill = fractional_fill(table.by_gain, shortlist, rows, ROW.gain, budget, NO_COLUMN)
    certainty = clipped_ratio(fill, hope)
    hope_left = share_of_sum(hope, hope if math.isnan(initial_hope) else initial_hope)
    picks_left = share_of_sum(budget * shortlist.size, 8 * shortlist_cost)
    _describe_episode(situation, certainty, hope_left, picks_left, work.features)
    return hope


@simd
def _sum_outcomes(items: ItemTable, situation: Situation, gains: Array, sums: Array) -> None:
    for row in range(SUM.worth):
        for column in range(situation.n_padded):
            sums[row, column] = 0.0
    for index in range(situation.n_states):
        for column in range(situation.n_padded):
            probability = items.probabilities[index, column]
            gain = items.gains[index, column]
            result = outcome_of(gain, items.costs[index, column], situation.remaining_budget)
            deviation = result.reward - gains[column]
            sums[SUM.upside, column] += probability * larger(result.reward, 0.0)
            sums[SUM.loss, column] += probability * larger(-result.reward, 0.0)
            sums[SUM.variance, column] += probability * (deviation * deviation)
            sums[SUM.overflow_probability, column] += probability if result.overflows else 0.0
            sums[SUM.futile_probability, column] += probability if result.reward <= 0 else 0.0


@simd
def _describe_information(
    situation: Situation, stake: float, rows: Array, sums: Array, features: Array
) -> None:
    """Write what each pick would show of the others, and what it is worth with that."""
    for column in range(situation.n_padded):
        tells = _above(rows[ROW.tells, column], NOISE)
        stirs = _above(rows[ROW.stirs, column], NOISE * stake)
        reveals = _above(rows[ROW.reveals, column], NOISE * stake)
        features[COLUMN.tells, column] = share_of_sum(tells, 0.25)
        features[COLUMN.stirs, column] = share_of_sum(stirs, stake / 4)
        features[COLUMN.reveals, column] = share_of_sum(reveals, stake / 4)

        worth = larger(rows[ROW.gain, column] + reveals, 0.0) + stirs / 20
        cost = rows[ROW.cost, column]
        sums[SUM.worth, column] = worth
        sums[SUM.worth_per_cost, column] = worth / cost if cost > 0 else 0.0


@inlined
def _above(value: float, threshold: float) -> float:
    return value if value > threshold else 0.0


@inlined
def _highest_values(count: int, outlooks: Array, sums: Array) -> _Highest:
    upside = 0.0
    worth = 0.0
    worth_per_cost = 0.0
    outlook = -np.inf
    for column in range(count):
        upside = larger(sums[SUM.upside, column], upside)
        worth = larger(sums[SUM.worth, column], worth)
        worth_per_cost = larger(sums[SUM.worth_per_cost, column], worth_per_cost)
        outlook = larger(outlooks[column], outlook)
    return _Highest(upside, worth, worth_per_cost, outlook)


@simd
def _describe_outcomes(
    situation: Situation, highest: _Highest, sums: Array, features: Array
) -> None:
    for column in range(situation.n_padded):
        upside = sums[SUM.upside, column]
        loss = sums[SUM.loss, column]
        deviation = math.sqrt(sums[SUM.variance, column])
        features[COLUMN.upside, column] = clipped_ratio(upside, highest.upside)
        features[COLUMN.loss, column] = share_of_sum(loss, upside)
        features[COLUMN.overflow, column] = clipped_ratio(
            sums[SUM.overflow_probability, column], 1.0
        )
        features[COLUMN.futility, column] = clipped_ratio(sums[SUM.futile_probability, column], 1.0)
        features[COLUMN.gain_spread, column] = share_of_sum(deviation, upside + loss)


@simd
def _describe_future(
    situation: Situation, stake: float, highest: _Highest, rows: Array, sums: Array, features: Array
) -> None:
    for column in range(situation.n_padded):
        worth = sums[SUM.worth, column]
        relative_rate = clipped_ratio(sums[SUM.worth_per_cost, column], highest.worth_per_cost)
        is_free_worth = (rows[ROW.cost, column] <= 0) & (worth > 0)
        features[COLUMN.worth, column] = clipped_ratio(worth, highest.worth)
        features[COLUMN.worth_per_cost, column] = 1.0 if is_free_worth else relative_rate

        outlook = rows[ROW.outlook, column]
        margin = share_of_sum(abs(outlook), stake)
        features[COLUMN.outlook, column] = 1 - share_of_sum(highest.outlook - outlook, stake / 4)
        features[COLUMN.beats_stopping, column] = 0.5 + math.copysign(0.5, outlook) * margin


@simd
def _describe_episode(
    situation: Situation, certainty: float, hope_left: float, picks_left: float, features: Array
) -> None:
    crowd = share_of_sum(float(situation.n_legal), 100.0)
    for column in range(situation.n_padded):
        features[COLUMN.certainty, column] = certainty
        features[COLUMN.hope_left, column] = hope_left
        features[COLUMN.picks_left, column] = picks_left
        features[COLUMN.crowd, column] = crowd
