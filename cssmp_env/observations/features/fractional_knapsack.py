"""The *plan* of version 1: the fractional knapsack of the legal items, by gain per cost.

A histogram of those rates stands in for sorting. So the work is linear in the number of items, and
the result does not depend on their order.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...jit import inlined, simd
from ...objectives.dispatch import add_to_summary
from ...utils.arrays import Array
from .items import ITEM, ItemHeader, LegalItems, clipped_ratio, larger

BINS = 128
BINS_PER_E_FOLD = 24.0  # so each bin's rate is about 4% below the last one's
LOWEST_BINNED_RATE = 0.005  # as a share of the best; anything lower is past the last bin
SERIES_TERMS = 11  # of the logarithm; the next is below 1e-18


class PlanRows(NamedTuple):
    """The numbers of the rows of `PlanTable.rows`."""

    gain: int  # expected, and at least 0
    cost: int  # expected
    rate: int  # gain per cost
    bin: int  # by rate, with a fraction; 0 is the best
    planned: int  # how much of the item is in the plan


PLAN = PlanRows._make(range(len(PlanRows._fields)))


class PlanTable(NamedTuple):
    """Each legal item's place in the plan. The columns are those of the item table."""

    rows: Array  # (len(PLAN), columns)
    cost_before_bin: Array  # (BINS + 1,) the total cost of the items with a better rate


class PlanTotals(NamedTuple):
    """The plan as a whole."""

    gain: float
    price: float  # the rate of its last item
    best_rate: float


def new_plan_table(n_columns: int) -> PlanTable:
    """Return a table with room for so many columns."""
    return PlanTable(rows=np.zeros((len(PLAN), n_columns)), cost_before_bin=np.zeros(BINS + 1))


@inlined
def make_plan(scenarios: Any, item_rows: Array, header: ItemHeader, table: PlanTable) -> PlanTotals:
    """Fill in the table, from the rows of the item table."""
    rows = table.rows
    _write_rates(item_rows, header, _has_several_scenarios(scenarios), rows)
    best_rate = 0.0
    for column in range(header.n_legal):
        best_rate = larger(rows[PLAN.rate, column], best_rate)
    _write_bins(header, best_rate, rows)
    last_bin = _fill_budget(header, table)
    _write_planned_shares(header, last_bin, rows)

    gain = 0.0
    for column in range(header.n_legal):
        gain += rows[PLAN.planned, column] * rows[PLAN.gain, column]
    price = best_rate * math.exp(-last_bin / BINS_PER_E_FOLD)
    return PlanTotals(gain, price, best_rate)


@inlined
def _has_several_scenarios(scenarios: Any) -> bool:
    """In a mixed batch, a problem without scenarios is given a single one."""
    if scenarios is None:
        return False
    count = 0
    for weight in scenarios.prior:
        count += int(weight > 0)
        if count > 1:
            return True
    return False


@simd
def _write_rates(item_rows: Array, header: ItemHeader, are_dependent: bool, rows: Array) -> None:
    for column in range(header.n_padded):
        gain = larger(item_rows[ITEM.reward, column], 0.0)
        cost = item_rows[ITEM.cost, column]
        # Or the belief's last bits would decide whether sure costs fill the budget.
        if are_dependent:
            cost = np.rint(cost * 2.0**30) / 2.0**30
        rows[PLAN.gain, column] = gain
        rows[PLAN.cost, column] = cost
        rows[PLAN.rate, column] = gain / cost if cost > 0 else 0.0


@simd
def _write_bins(header: ItemHeader, best_rate: float, rows: Array) -> None:
    """An item that gains and costs nothing is given the best rate."""
    for column in range(header.n_padded):
        is_free_gain = (rows[PLAN.cost, column] == 0) & (rows[PLAN.gain, column] > 0)
        rate = best_rate if is_free_gain else rows[PLAN.rate, column]
        is_current = column < header.n_legal  # a stale column's bin must be a valid index too
        is_binned = is_current & (rate > LOWEST_BINNED_RATE * best_rate)
        place = BINS_PER_E_FOLD * _logarithm(best_rate / rate if is_binned else 1.0)
        rows[PLAN.rate, column] = rate
        rows[PLAN.bin, column] = place if is_binned & (place < BINS - 1) else BINS - 1.0


@inlined
def _logarithm(number: float) -> float:
    """Return ln of a number from 1 to 256, as `math.log` would if it could be vectorized."""
    doublings = 0.0
    for exponent in (4, 2, 1, 1):
        is_large = number > 2.0**exponent * math.sqrt(0.5)
        number *= 2.0**-exponent if is_large else 1.0
        doublings += exponent if is_large else 0.0
    # The number is now near 1, where ln = 2 artanh(z) = 2 (z + z³/3 + …) converges quickly.
    z = (number - 1) / (number + 1)
    series = 0.0
    for term in range(SERIES_TERMS - 1, -1, -1):
        series = series * (z * z) + 1 / (2 * term + 1)
    return doublings * math.log(2.0) + 2 * z * series


@inlined
def _fill_budget(header: ItemHeader, table: PlanTable) -> float:
    """Add up the costs bin by bin, and return the bin, with a fraction, that ends the budget."""
    rows = table.rows
    cost_before_bin = table.cost_before_bin
    for index in range(BINS + 1):
        cost_before_bin[index] = 0.0
    n_bins = 0  # the later ones are empty
    for column in range(header.n_legal):
        whole_bin = int(rows[PLAN.bin, column])
        cost_before_bin[whole_bin + 1] += rows[PLAN.cost, column]
        n_bins = max(n_bins, whole_bin + 1)

    budget = header.remaining_budget
    last_bin = float(BINS)
    total = 0.0
    for index in range(n_bins):
        before = total
        total += cost_before_bin[index + 1]
        cost_before_bin[index + 1] = total
        if before <= budget < total:
            last_bin = index + (budget - before) / (total - before)
    return last_bin


@simd
def _write_planned_shares(header: ItemHeader, last_bin: float, rows: Array) -> None:
    for column in range(header.n_padded):
        share = clipped_ratio(last_bin - np.floor(rows[PLAN.bin, column]), 1.0)
        rows[PLAN.planned, column] = 1.0 if rows[PLAN.cost, column] == 0 else share


@inlined
def overlap(
    objective: Any, summary: Array, items: LegalItems, header: ItemHeader, planned: Array
) -> float:
    """Return the share of their separate gains that the planned items lose when picked together.

    Each counts in its likeliest state. This spoils the summary.
    """
    apart = 0.0
    together = 0.0
    for column in range(header.n_legal):
        if planned[column] > 0:
            likeliest = 0
            highest = 0.0
            for index in range(header.n_states):
                probability = items.probabilities[index, column]
                likeliest = index if probability > highest else likeliest
                highest = larger(probability, highest)
            apart += items.gains[likeliest, column]
            together += add_to_summary(objective, summary, items.items[column], likeliest + 1)
    return clipped_ratio(apart - together, apart)
