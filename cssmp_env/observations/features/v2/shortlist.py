"""A short list of items, sorted by gain per cost, and what a budget would earn from it."""

from typing import NamedTuple

from ....jit import ZERO, inlined
from ....utils.arrays import Array
from ....utils.ties import rounded
from ..common import larger

SHORTLIST_SIZE = 24
NO_ROW = ZERO - 1


class Entry(NamedTuple):
    """The numbers of the columns of a list."""

    rate: int
    gain: int
    cost: int
    required_budget: int
    row: int  # the item's, in the outlook table


ENTRY = Entry._make(range(len(Entry._fields)))


class Shortlist(NamedTuple):
    """How much of a list counts."""

    size: int
    floor: float  # the rate that budget earns where the list has nothing better


@inlined
def rate_of(gain: float, cost: float) -> float:
    """Return the gain per cost, rounded so that equal rates stay in the order of their items."""
    return rounded(gain / larger(cost, 1e-6))


@inlined
def insert(
    entries: Array, end: int, row: int, gain: float, cost: float, required_budget: float
) -> None:
    """Sort an item into the first `end` entries, behind its equals. Entry `end` is overwritten."""
    rate = rate_of(gain, cost)
    place = end
    while place > 0 and entries[place - 1, ENTRY.rate] < rate:
        for field in range(len(ENTRY)):
            entries[place, field] = entries[place - 1, field]
        place -= 1
    entry = entries[place]
    entry[ENTRY.rate] = rate
    entry[ENTRY.gain] = gain
    entry[ENTRY.cost] = cost
    entry[ENTRY.required_budget] = required_budget
    entry[ENTRY.row] = row


@inlined
def whole_fill(entries: Array, shortlist: Shortlist, budget: float, without_row: int) -> float:
    """Return what a budget earns from whole items by falling rate, and the rest at the floor."""
    value = 0.0
    for place in range(shortlist.size):
        entry = entries[place]
        if entry[ENTRY.rate] <= shortlist.floor:
            break
        needed = larger(entry[ENTRY.required_budget], entry[ENTRY.cost])
        if needed <= budget and entry[ENTRY.row] != without_row:
            value += entry[ENTRY.gain]
            budget -= entry[ENTRY.cost]
    return value + shortlist.floor * budget


@inlined
def whole_fills(
    entries: Array, shortlist: Shortlist, budgets: Array, without_rows: Array, out: Array
) -> None:
    """Write `whole_fill` for many budgets, which are used up. The inner loop vectorizes."""
    for index in range(len(out)):
        out[index] = 0.0
    for place in range(shortlist.size):
        entry = entries[place]
        if entry[ENTRY.rate] <= shortlist.floor:
            break
        gain = entry[ENTRY.gain]
        cost = entry[ENTRY.cost]
        row = entry[ENTRY.row]
        needed = larger(entry[ENTRY.required_budget], cost)
        for index in range(len(out)):
            is_taken = (needed <= budgets[index]) & (row != without_rows[index])
            out[index] += gain if is_taken else 0.0
            budgets[index] -= cost if is_taken else 0.0
    for index in range(len(out)):
        out[index] += shortlist.floor * budgets[index]


@inlined
def fractional_fill(entries: Array, shortlist: Shortlist, budget: float, without_row: int) -> float:
    """Do as `whole_fill`, but take the last item in part. Knowing more then never seems to hurt."""
    value = 0.0
    room = budget
    for place in range(shortlist.size):
        entry = entries[place]
        if entry[ENTRY.rate] <= shortlist.floor:
            break
        if entry[ENTRY.required_budget] <= budget and entry[ENTRY.row] != without_row:
            if entry[ENTRY.cost] > room:
                return value + entry[ENTRY.gain] * room / entry[ENTRY.cost]
            value += entry[ENTRY.gain]
            room -= entry[ENTRY.cost]
    return value + shortlist.floor * room
