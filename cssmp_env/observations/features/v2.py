"""The 16 item features that version 2 adds to those of version 1.

### Terms

They look one pick ahead. They use these further terms, in which a gain can be negative.

- An item's **upside** is what it is expected to add, counting only the outcomes that add something.
  Its **loss** is the same for those that take something away, so its gain is the first less the
  second.
- Its **promise** is its gain, or 0 if that is negative. With scenarios, that is worked out for each
  scenario, and the promise is the root of the mean square. So an item has promise if it pays in
  some scenario.
- The **shortlist** has the 24 items with the best positive promise per cost, and the **stake** is
  their highest promise. If the remaining budget pays for them all, the next item's promise per cost
  is the **floor**. Otherwise the floor is 0.
- To **fill** a budget is to take the shortlisted items that are legal under it by falling rate,
  while that is above the floor. The last may be taken in part, and what is left over earns the
  floor. The **optimistic fill** is the fill of the remaining budget, with promises in place of
  gains.
- An item's outcome changes the belief, and so the other shortlisted items' gains. It **stirs** them
  by the largest such change, and it **reveals** the amount by which the changes raise their fill of
  the budget that then remains. Both are means over its outcomes.
- Its **worth** is its gain plus what it reveals, or 0 if that is negative, plus a twentieth of what
  it stirs. The last term is for a survey that changes no decision alone, but would together with
  another.
- Its **outlook** is its gain, plus the mean fill that follows it, of whole items only. Nothing
  follows an overflow.

### Features, with their positions

- `upside` (18): its upside, divided by the highest one. It is high when it can add much.
- `loss` (19): its loss, against its upside. It is high when it can lose; above 1/2, it is expected
  to.
- `overflow` (20): the probability that it overflows. It is high when it may end the episode.
- `futility` (21): the probability that it gains nothing, or loses. It is high when it often fails.
- `gain_spread` (22): the standard deviation of its gain, against its upside plus its loss. It is
  high when its gain is uncertain.
- `tells` (23): how much likelier its outcome would be once it is seen, if the item were drawn
  again; the sum over outcomes, against 1/4. It is high when it tells of the scenario.
- `stirs` (24): what it stirs, against a quarter of the stake. It is high when it tells of a
  shortlisted item.
- `reveals` (25): what it reveals, against a quarter of the stake. It is high when it would change
  what is picked next.
- `worth` (26): its worth, divided by the highest one. It is high when it gains or reveals much.
- `worth_per_cost` (27): its worth per cost, divided by the highest such number. It is high when it
  does so cheaply.
- `outlook` (28): 1 − g, where g is its outlook's gap to the best one, against a quarter of the
  stake. It is high when it leaves a budget that can be used well.
- `beats_stopping` (29): (1 ± s) / 2, with its outlook's sign, where s is its outlook's size against
  the stake. It is high when going on with it pays; above 1/2, it does.
- `certainty` (30): the fill of the remaining budget, divided by the optimistic fill. It is high
  when little is left to find out.
- `hope_left` (31): the optimistic fill, against that at the start. It is high when much is still to
  be had.
- `picks_left` (32): the remaining budget, against 8 times the shortlist's mean cost. It is high
  when many picks are to come.
- `crowd` (33): the number of legal items, against 100. It is high when there is much to choose
  from.

Features 30 to 33 describe the episode. Without scenarios, features 23 to 25 are 0. A fill ignores
that items overlap.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...core.rules import outcome_of
from ...core.state import Scenarios
from ...jit import inlined, simd
from ...utils.arrays import Array
from .items import ItemHeader, LegalItems, clipped_ratio, larger, share_of_sum
from .shortlist import (
    NO_COLUMN,
    ROW,
    ShortlistTable,
    choose_shortlist,
    fractional_fill,
    look_ahead,
    new_shortlist_table,
)

NOISE = 1e-9  # relative to the stake; what a pick shows below this is rounding


class FeaturesV2(NamedTuple):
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


COLUMN = FeaturesV2._make(range(len(FeaturesV2._fields)))


class SumRows(NamedTuple):
    """The numbers of the rows of `TablesV2.sums`. The first five sum over an item's states."""

    upside: int
    loss: int
    variance: int
    overflow_probability: int
    futile_probability: int
    worth: int
    worth_per_cost: int


SUM = SumRows._make(range(len(SumRows._fields)))


class TablesV2(NamedTuple):
    """The scratch space of one thread. Its columns are those of the item table."""

    shortlist: ShortlistTable
    sums: Array  # (len(SUM), columns)
    features: Array  # (16, columns) float32; the result


class _Highest(NamedTuple):
    """The highest values among the legal items."""

    upside: float
    worth: float
    worth_per_cost: float
    outlook: float


def new_tables(n_columns: int, n_states: int, n_weights: int) -> TablesV2:
    """Return tables with room for so many columns, states and scenario weights."""
    return TablesV2(
        shortlist=new_shortlist_table(n_columns, n_states, n_weights),
        sums=np.zeros((len(SUM), n_columns)),
        features=np.zeros((len(COLUMN), n_columns), np.float32),
    )


@inlined
def describe(
    scenarios: Scenarios | None,
    weights: Any,
    items: LegalItems,
    header: ItemHeader,
    initial_fill: float,
    tables: TablesV2,
) -> float:
    """Write `tables.features`, and return the optimistic fill of the remaining budget.

    `initial_fill` is that fill before any pick, or NaN if nothing has been picked.
    """
    table = tables.shortlist
    rows = table.rows
    shortlist = choose_shortlist(scenarios, weights, items, header, table)
    look_ahead(scenarios, weights, items, header, shortlist, table)
    stake = 0.0
    shortlist_cost = 0.0
    for place in range(shortlist.size):
        column = table.by_promise.columns[place]
        stake = larger(rows[ROW.promise, column], stake)
        shortlist_cost += rows[ROW.cost, column]

    _sum_outcomes(items, header, rows[ROW.gain], tables.sums)
    _describe_information(header, stake, rows, tables.sums, tables.features)
    highest = _highest_values(header.n_legal, rows[ROW.outlook], tables.sums)
    _describe_outcomes(header, highest, tables.sums, tables.features)
    _describe_future(header, stake, highest, rows, tables.sums, tables.features)

    budget = header.remaining_budget
    optimistic_fill = fractional_fill(
        table.by_promise, shortlist, rows, ROW.promise, budget, NO_COLUMN
    )
    fill = fractional_fill(table.by_gain, shortlist, rows, ROW.gain, budget, NO_COLUMN)
    certainty = clipped_ratio(fill, optimistic_fill)
    if math.isnan(initial_fill):
        initial_fill = optimistic_fill
    hope_left = share_of_sum(optimistic_fill, initial_fill)
    picks_left = share_of_sum(budget * shortlist.size, 8 * shortlist_cost)
    _describe_episode(header, certainty, hope_left, picks_left, tables.features)
    return optimistic_fill


@simd
def _sum_outcomes(items: LegalItems, header: ItemHeader, gains: Array, sums: Array) -> None:
    for row in range(SUM.worth):
        for column in range(header.n_padded):
            sums[row, column] = 0.0
    for index in range(header.n_states):
        for column in range(header.n_padded):
            probability = items.probabilities[index, column]
            gain = items.gains[index, column]
            result = outcome_of(gain, items.costs[index, column], header.remaining_budget)
            deviation = result.reward - gains[column]
            sums[SUM.upside, column] += probability * larger(result.reward, 0.0)
            sums[SUM.loss, column] += probability * larger(-result.reward, 0.0)
            sums[SUM.variance, column] += probability * (deviation * deviation)
            sums[SUM.overflow_probability, column] += probability if result.overflows else 0.0
            sums[SUM.futile_probability, column] += probability if result.reward <= 0 else 0.0


@simd
def _describe_information(
    header: ItemHeader, stake: float, rows: Array, sums: Array, features: Array
) -> None:
    """Write what each pick would show of the others, and what it is worth with that."""
    for column in range(header.n_padded):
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
def _describe_outcomes(header: ItemHeader, highest: _Highest, sums: Array, features: Array) -> None:
    for column in range(header.n_padded):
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
    header: ItemHeader, stake: float, highest: _Highest, rows: Array, sums: Array, features: Array
) -> None:
    for column in range(header.n_padded):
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
    header: ItemHeader, certainty: float, hope_left: float, picks_left: float, features: Array
) -> None:
    crowd = share_of_sum(float(header.n_legal), 100.0)
    for column in range(header.n_padded):
        features[COLUMN.certainty, column] = certainty
        features[COLUMN.hope_left, column] = hope_left
        features[COLUMN.picks_left, column] = picks_left
        features[COLUMN.crowd, column] = crowd
