"""A short list of items, sorted by gain per cost, and what a budget would earn from it."""

from typing import NamedTuple

import numpy as np

from ....jit import ZERO, inlined, simd
from ....utils.arrays import Array
from ....utils.ties import rounded
from ..common import larger

SHORTLIST_SIZE = 24
NO_COLUMN = ZERO - 1


class Rows(NamedTuple):
    """The numbers of the rows of version 2's table, whose columns are those of the item table."""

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
ROW = Rows._make(np.arange(len(Rows._fields)))


class Ranking(NamedTuple):
    """Items by falling rate. Each array has SHORTLIST_SIZE + 1 places; the last sets the floor."""

    rates: Array
    columns: Array


class Shortlist(NamedTuple):
    """How much of a ranking counts."""

    size: int
    floor: float  # the rate that budget earns where the list has nothing better


def new_ranking() -> Ranking:
    """Return an empty ranking."""
    return Ranking(np.zeros(SHORTLIST_SIZE + 1), np.zeros(SHORTLIST_SIZE + 1, np.int64))


@inlined
def rate_of(gain: float, cost: float) -> float:
    """Return the gain per cost, rounded so that equal rates stay in the order of their items."""
    return rounded(gain / larger(cost, 1e-6))


@inlined
def insert(ranking: Ranking, end: int, column: int, rate: float) -> None:
    """Sort an item into the first `end` places, behind its equals. Place `end` is overwritten."""
    place = end
    while place > 0 and ranking.rates[place - 1] < rate:
        ranking.rates[place] = ranking.rates[place - 1]
        ranking.columns[place] = ranking.columns[place - 1]
        place -= 1
    ranking.rates[place] = rate
    ranking.columns[place] = column


@inlined
def whole_fill(
    ranking: Ranking, shortlist: Shortlist, rows: Array, gain_row: int, budget: float, without: int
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
def whole_fills(
    ranking: Ranking, shortlist: Shortlist, rows: Array, budgets: Array, without: Array, out: Array
) -> None:
    """Write `whole_fill` by the present gains for many budgets, which are used up."""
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
    ranking: Ranking, shortlist: Shortlist, rows: Array, gain_row: int, budget: float, without: int
) -> float:
    """Do as `whole_fill`, but take the last item in part. Knowing more then never seems to hurt."""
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
