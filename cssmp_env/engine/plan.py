"""What the item features are worked out from: a *sheet* with a column per legal item, and *the plan*.

The plan is the legal items with the best gain per cost whose expected costs fill the budget left. Histograms stand in
for sorting, so the work is linear in n and does not depend on the order of the items.
"""

import math
from collections import namedtuple
from typing import Any, NamedTuple

import numpy as np

from ..utils.arrays import Array
from .compiling import helper, inlined, shared
from .kernels import add
from .records import Episode, Problem
from .rules import is_legal, outcome, payoff, weigh

BINS, BINS_PER_E_FOLD = 128, 24.0
# `place` is an item's bin by gain per cost, and `planned` how much of it is in the plan.
Rows = namedtuple("Rows", "gain cost slack likely_state likely_gain ratio place planned")
ROW = Rows(*range(len(Rows._fields)))


class Sheet(NamedTuple):
    items: Array  # the legal ones
    rows: Array  # see `ROW`
    chances: Array  # (B, columns)
    costs: Array  # (B, columns) at most the budget left; 0 for a state that cannot happen
    better_cost: Array  # by place: the cost of the items with a better gain per cost


def blank_sheet(n_items: int, n_states: int) -> Sheet:
    width = padded(n_items)
    rows, (chances, costs) = np.zeros((len(ROW), width)), np.zeros((2, n_states, width))
    return Sheet(np.zeros(width, np.uint64), rows, chances, costs, np.zeros(BINS + 2))


@inlined
def padded(count: int) -> int:
    """Loops that may run on into stale columns do so, since whole SIMD vectors are quicker than a remainder."""
    return (count + 7) // 8 * 8


@inlined
def share(part: Any, whole: Any) -> float:
    quotient = part / (whole if whole > 0 else 1.0)
    quotient = quotient if quotient < 1 else 1.0
    return quotient if (quotient > 0) & (whole > 0) else 0.0


@inlined
def against(mine: float, other: float) -> float:
    return share(mine, mine + other)


@inlined
def larger(first: float, second: float) -> float:
    """One instruction, where `max` also looks for NaN."""
    return first if first > second else second


@shared
def _has_several(scenarios: Any) -> bool:
    """In a mixed batch, an instance without scenarios is given a single one."""
    if scenarios is None:
        return False
    count = 0
    for weight in scenarios.prior:
        count += weight > 0
    return count > 1


@inlined
def enter_items(problem: Problem, episode: Episode, sheet: Sheet) -> int:
    """Give each legal item a column, and return how many there are."""
    count, rows, is_dependent = 0, sheet.rows, _has_several(problem.scenarios)
    for item in range(len(episode.states)):
        sheet.items[count] = item
        count += is_legal(problem, episode, item)
    for column in range(count):
        item = sheet.items[column]
        weigh(problem, episode, item)
        gain = cost = highest = 0.0
        likeliest = 0
        for index in range(problem.kernel.n_states):
            way = outcome(problem, episode, item, index + 1)
            gain, cost = (
                gain + way.chance * payoff(way, episode.gains[index]),
                cost + way.chance * way.cost,
            )
            likeliest, highest = (
                index if way.chance > highest else likeliest,
                larger(way.chance, highest),
            )
            sheet.chances[index, column] = way.chance
            sheet.costs[index, column] = way.cost if problem.probabilities[item, index] > 0 else 0
        if is_dependent:  # else the belief's last bits decide whether sure costs fill the budget
            cost = np.rint(cost * 2.0**30) / 2.0**30
        rows[ROW.gain, column], rows[ROW.cost, column] = larger(gain, 0.0), cost
        rows[ROW.slack, column] = episode.left[0] - problem.needs[item]
        rows[ROW.likely_state, column], rows[ROW.likely_gain, column] = (
            likeliest + 1,
            episode.gains[likeliest],
        )
    return count


@helper
def make_plan(sheet: Sheet, count: int, left: int) -> tuple[float, float, float]:
    """Fill in ratio, place and planned. Returns the plan's gain, its last item's gain per cost, and the best one."""
    gains, costs, ratios = sheet.rows[ROW.gain], sheet.rows[ROW.cost], sheet.rows[ROW.ratio]
    places, planned, better, best = (
        sheet.rows[ROW.place],
        sheet.rows[ROW.planned],
        sheet.better_cost,
        0.0,
    )
    for column in range(padded(count)):
        ratios[column] = gains[column] / costs[column] if costs[column] > 0 else 0.0
    for column in range(count):
        best = larger(ratios[column], best)
    for index in range(BINS + 2):
        better[index] = 0.0
    for column in range(count):
        if costs[column] == 0 and gains[column] > 0:
            ratios[column] = best
        places[column] = BINS - 1.0
        if ratios[column] > 0.005 * best:  # anything lower is past the last bin
            places[column] = min(BINS - 1.0, BINS_PER_E_FOLD * math.log(best / ratios[column]))
    for column in range(count):
        better[int(places[column]) + 1] += costs[column]
    edge, total, value = float(BINS), 0.0, 0.0
    for index in range(BINS + 1):
        before, total = total, total + better[index + 1]
        better[index + 1] = total
        if before <= left < total:
            edge = index + (left - before) / (total - before)
    for column in range(padded(count)):
        planned[column] = 1.0 if costs[column] == 0 else share(edge - np.floor(places[column]), 1.0)
    for column in range(count):
        value += planned[column] * gains[column]
    return value, best * math.exp(-edge / BINS_PER_E_FOLD), best


@inlined
def overlap(problem: Problem, episode: Episode, sheet: Sheet, count: int) -> float:
    """The share of their separate gains that the planned items, in likely states, lose together. Spoils the summary."""
    apart = together = 0.0
    for column in range(count):
        if sheet.rows[ROW.planned, column] > 0:
            apart += sheet.rows[ROW.likely_gain, column]
            state = int(sheet.rows[ROW.likely_state, column])
            together += add(problem.kernel, episode.summary, sheet.items[column], state)
    return share(apart - together, apart)
