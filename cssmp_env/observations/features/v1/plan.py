"""The *plan*: the fractional knapsack of the legal items, by expected gain per expected cost.

A histogram of those rates stands in for sorting. So the work is linear in the number of items, and
the result does not depend on their order.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ....core.rules import expected_outcome, is_legal, outcome
from ....core.state import Episode, Problem
from ....jit import compiled, inlined
from ....objectives.kernels.dispatch import add_to_summary
from ....utils.arrays import Array
from ..common import clipped_ratio, larger

BINS = 128
BINS_PER_E_FOLD = 24.0  # so each bin's rate is about 4% below the last one's
LOWEST_BINNED_RATE = 0.005  # as a share of the best; anything lower is past the last bin
SIMD_WIDTH = 8


class Rows(NamedTuple):
    """The numbers of the rows of `ItemTable.rows`."""

    gain: int  # expected, and at least 0
    cost: int  # expected
    slack: int  # the remaining budget less the required budget
    likely_state: int
    likely_gain: int  # in that state
    rate: int  # gain per cost
    bin: int  # by rate, with a fraction; 0 is the best
    planned: int  # how much of the item is in the plan


ROW = Rows._make(range(len(Rows._fields)))


class ItemTable(NamedTuple):
    """A column for each legal item. Only the first `count` columns are current."""

    items: Array
    rows: Array  # (len(ROW), columns); one array, since each array that is passed costs time
    probabilities: Array  # (B, columns)
    costs: Array  # (B, columns) at most the remaining budget; 0 for a state that cannot happen
    cost_before_bin: Array  # (BINS + 2,) the total cost of the items with a better rate


class Plan(NamedTuple):
    """The plan as a whole."""

    gain: float
    price: float  # the rate of its last item
    best_rate: float


def new_item_table(n_items: int, n_states: int) -> ItemTable:
    """Return a table with room for so many items and states."""
    n_columns = simd_length(n_items)
    return ItemTable(
        items=np.zeros(
            n_columns, np.uint64
        ),  # unsigned, so numba does not test for negative indices
        rows=np.zeros((len(ROW), n_columns)),
        probabilities=np.zeros((n_states, n_columns)),
        costs=np.zeros((n_states, n_columns)),
        cost_before_bin=np.zeros(BINS + 2),
    )


@inlined
def simd_length(count: int) -> int:
    """Round up to whole SIMD vectors. Running on into stale columns is quicker than a remainder."""
    return (count + SIMD_WIDTH - 1) // SIMD_WIDTH * SIMD_WIDTH


@inlined
def _has_several_scenarios(scenarios: Any) -> bool:
    """In a mixed batch, a problem without scenarios is given a single one."""
    if scenarios is None:
        return False
    count = 0
    for weight in scenarios.prior:
        if weight > 0:
            count += 1
    return count > 1


@inlined
def tabulate_items(problem: Problem, episode: Episode, table: ItemTable) -> int:
    """Give each legal item a column, and return how many there are."""
    count = 0
    for item in range(len(episode.states)):
        table.items[count] = item
        count += int(is_legal(problem, episode, item))  # a branch would often be mispredicted

    rows = table.rows
    items_are_dependent = _has_several_scenarios(problem.scenarios)
    for column in range(count):
        item = table.items[column]
        expected = expected_outcome(problem, episode, item)
        likeliest = 0
        highest = 0.0
        for index in range(problem.objective.n_states):
            probability = episode.probabilities[index]
            cost = outcome(problem, episode, item, index + 1).cost
            is_possible = problem.probabilities[item, index] > 0
            table.probabilities[index, column] = probability
            table.costs[index, column] = cost if is_possible else 0
            likeliest = index if probability > highest else likeliest
            highest = larger(probability, highest)
        expected_cost = expected.cost
        if (
            items_are_dependent
        ):  # or the belief's last bits decide whether sure costs fill the budget
            expected_cost = np.rint(expected_cost * 2.0**30) / 2.0**30
        rows[ROW.gain, column] = larger(expected.reward, 0.0)
        rows[ROW.cost, column] = expected_cost
        rows[ROW.slack, column] = episode.remaining_budget[0] - problem.required_budget[item]
        rows[ROW.likely_state, column] = likeliest + 1
        rows[ROW.likely_gain, column] = episode.gains[likeliest]
    return count


@compiled
def make_plan(table: ItemTable, count: int, remaining_budget: int) -> Plan:
    """Fill in the rows `rate`, `bin` and `planned`."""
    gains = table.rows[ROW.gain]
    costs = table.rows[ROW.cost]
    rates = table.rows[ROW.rate]
    bins = table.rows[ROW.bin]
    planned = table.rows[ROW.planned]
    cost_before_bin = table.cost_before_bin

    for column in range(simd_length(count)):
        rates[column] = gains[column] / costs[column] if costs[column] > 0 else 0.0
    best_rate = 0.0
    for column in range(count):
        best_rate = larger(rates[column], best_rate)

    for column in range(count):
        if costs[column] == 0 and gains[column] > 0:
            rates[column] = best_rate
        bins[column] = BINS - 1.0
        if rates[column] > LOWEST_BINNED_RATE * best_rate:
            bins[column] = min(BINS - 1.0, BINS_PER_E_FOLD * math.log(best_rate / rates[column]))

    # Add up the costs bin by bin, and find the point at which they use up the budget.
    for index in range(BINS + 2):
        cost_before_bin[index] = 0.0
    for column in range(count):
        cost_before_bin[int(bins[column]) + 1] += costs[column]
    last_bin = float(BINS)
    total = 0.0
    for index in range(BINS + 1):
        before = total
        total += cost_before_bin[index + 1]
        cost_before_bin[index + 1] = total
        if before <= remaining_budget < total:
            last_bin = index + (remaining_budget - before) / (total - before)

    for column in range(simd_length(count)):
        share = clipped_ratio(last_bin - np.floor(bins[column]), 1.0)
        planned[column] = 1.0 if costs[column] == 0 else share
    gain = 0.0
    for column in range(count):
        gain += planned[column] * gains[column]
    price = best_rate * math.exp(-last_bin / BINS_PER_E_FOLD)
    return Plan(gain, price, best_rate)


@inlined
def overlap(problem: Problem, episode: Episode, table: ItemTable, count: int) -> float:
    """Return the share of their separate gains that the planned items lose when picked together.

    Each counts in its likeliest state. This spoils the episode's summary.
    """
    apart = 0.0
    together = 0.0
    for column in range(count):
        if table.rows[ROW.planned, column] > 0:
            item = table.items[column]
            state = int(table.rows[ROW.likely_state, column])
            apart += table.rows[ROW.likely_gain, column]
            together += add_to_summary(problem.objective, episode.summary, item, state)
    return clipped_ratio(apart - together, apart)
