"""The table of the legal items from which both versions start, and the arithmetic that they share.

Each item has a column, here and in the versions' own tables. So a loop over the items runs along
memory, and handles several with one instruction. For that, the arithmetic has no branches.
"""

from typing import Any, NamedTuple

import numpy as np

from ...core.belief import state_probability
from ...core.rules import is_legal, outcome_of
from ...core.state import Episode, Problem
from ...jit import inlined, simd
from ...objectives.dispatch import write_marginal_gains
from ...utils.arrays import Array

SIMD_WIDTH = 8


class ItemRows(NamedTuple):
    """The numbers of the rows of `LegalItems.rows`."""

    required_budget: int
    # These are the fields of `Expectation` in core/rules.py.
    reward: int
    cost: int
    absolute_reward: int


ITEM = ItemRows._make(range(len(ItemRows._fields)))


class LegalItems(NamedTuple):
    """The item table. Of its columns, only the first `ItemHeader.n_legal` are current."""

    items: Array  # (columns,) unsigned, so that numba does not test for negative indices
    rows: Array  # (len(ITEM), columns); one array, since each array that is passed costs time
    probabilities: Array  # (B, columns) by the belief
    gains: Array  # (B, columns) marginal
    costs: Array  # (B, columns) 0 for a state that cannot happen


class ItemHeader(NamedTuple):
    """The single numbers that go with a table of `LegalItems`."""

    n_legal: int  # items
    n_padded: int  # to whole vectors: running on into stale columns is quicker than stopping
    n_states: int
    remaining_budget: float


def new_item_table(n_items: int, n_states: int) -> LegalItems:
    """Return a table with room for so many items and states."""
    n_columns = _whole_vectors(n_items)
    return LegalItems(
        items=np.zeros(n_columns, np.uint64),
        rows=np.zeros((len(ITEM), n_columns)),
        probabilities=np.zeros((n_states, n_columns)),
        gains=np.zeros((n_states, n_columns)),
        costs=np.zeros((n_states, n_columns)),
    )


@inlined
def tabulate_items(problem: Problem, episode: Episode, table: LegalItems) -> ItemHeader:
    """Give each legal item a column."""
    count = 0
    for item in range(len(episode.states)):
        table.items[count] = item
        count += int(is_legal(problem, episode, item))  # a branch would often be mispredicted

    n_states = problem.objective.n_states
    for column in range(count):
        item = table.items[column]
        table.rows[ITEM.required_budget, column] = problem.required_budget[item]
        write_marginal_gains(problem.objective, episode.summary, item, episode.gains)
        for index in range(n_states):
            table.probabilities[index, column] = state_probability(
                problem.scenarios, episode.scenario_weights, problem.probabilities, item, index + 1
            )
            table.gains[index, column] = episode.gains[index]
            cost = problem.costs[item, index]
            table.costs[index, column] = cost if problem.probabilities[item, index] > 0 else 0

    header = ItemHeader(count, _whole_vectors(count), n_states, float(episode.remaining_budget[0]))
    _write_expectations(table, header)
    return header


@simd
def _write_expectations(table: LegalItems, header: ItemHeader) -> None:
    """Do as `expected_outcome` in core/rules.py, for all items at once."""
    rows = table.rows
    for column in range(header.n_padded):
        rows[ITEM.reward, column] = 0.0
        rows[ITEM.cost, column] = 0.0
        rows[ITEM.absolute_reward, column] = 0.0
    for index in range(header.n_states):
        for column in range(header.n_padded):
            probability = table.probabilities[index, column]
            gain = table.gains[index, column]
            result = outcome_of(gain, table.costs[index, column], header.remaining_budget)
            rows[ITEM.reward, column] += probability * result.reward
            rows[ITEM.cost, column] += probability * result.cost
            rows[ITEM.absolute_reward, column] += probability * abs(result.reward)


@inlined
def _whole_vectors(count: int) -> int:
    return (count + SIMD_WIDTH - 1) // SIMD_WIDTH * SIMD_WIDTH


@inlined
def clipped_ratio(part: Any, whole: Any) -> float:
    """Return part / whole, clipped to [0, 1]. It is 0 unless the whole is positive."""
    quotient = part / (whole if whole > 0 else 1.0)
    quotient = quotient if quotient < 1 else 1.0
    return quotient if (quotient > 0) & (whole > 0) else 0.0


@inlined
def share_of_sum(amount: float, other: float) -> float:
    """Return amount / (amount + other), which is 1/2 when they are equal."""
    return clipped_ratio(amount, amount + other)


@inlined
def larger(first: float, second: float) -> float:
    """Return the larger number, in one instruction where `max` also looks for NaN."""
    return first if first > second else second
