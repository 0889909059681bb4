"""The numbers that a user has estimated, and the instance with one of them moved."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cssmp_env import FacilityLocation, Instance, Linear, TopicCoverage
from cssmp_env.objectives.base import Objective
from cssmp_env.objectives.built_in import is_built_in_objective
from cssmp_env.objectives.facility import LARGEST_FACTOR
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.limits import MAX_COST

from .outset import Outset

DIGITS = 3  # of a moved estimate
PROBABILITY_STEP = 0.001
FACTOR_STEP = 0.01
MOST_SINGLE_STATES = 8  # nobody estimates more one by one, so they are scaled together


class Estimate(NamedTuple):
    """One number of an instance.

    Attributes:
        item: The item that it is about.
        columns: The item's states that share it, counted from 0.
        kind: As in `Sensitivity`.
        value: What it is now. A cost is in whole units.
        lowest: The least that it is moved to.
        highest: The most that it is moved to.
        step: It is moved only to multiples of this.
        arguments_at: Gives the arguments of `Instance` that differ when it has another value.
        is_factor: Whether it scales several numbers.
    """

    item: int
    columns: Array
    kind: str
    value: float
    lowest: float
    highest: float
    step: float
    arguments_at: Callable[[float], dict[str, Any]]
    is_factor: bool = False


def estimates_of(outset: Outset, item: int, belief: Array) -> Iterator[Estimate]:
    """Yield an unpicked item's probabilities, payoffs and costs, given its (B,) belief."""
    instance = outset.given
    columns = np.flatnonzero(belief)
    if len(columns) > MOST_SINGLE_STATES or instance.run_log is not None:
        yield from _payoff_factor(instance, item, columns)
        yield from _cost_factor(instance, item, columns)
        return

    yield from _probabilities(instance, item, columns, belief)
    yield from _payoffs(instance, item, columns)
    for cost, alike in _nonzero_values(instance.costs[item], columns):
        highest = min(2 * cost, MAX_COST)
        step = max(_step_for(cost), 1)
        move = partial(_with_costs, instance, item, alike)
        yield Estimate(item, alike, "cost", cost, 0, highest, step, move)


def payoff_table(instance: Instance) -> Array | None:
    """Return the (n, B) payoffs if each is one number, as when they add up or the best counts."""
    objective = instance.objective
    if not is_built_in_objective(objective):
        return None
    if isinstance(objective, Linear):
        return objective.values
    if isinstance(objective, FacilityLocation) and objective.weights.tolist() == [1.0]:
        return objective.quality[:, :, 0]
    return None


def _probabilities(
    instance: Instance, item: int, columns: Array, belief: Array
) -> Iterator[Estimate]:
    if len(columns) == 1:
        return
    if len(columns) == 2:  # one says it all
        columns = np.array([_better_state(instance, item, columns)])
    for column in columns:
        # A state stays possible, since making it impossible could change which items are legal.
        yield Estimate(
            item=item,
            columns=np.array([column]),
            kind="probability",
            value=float(belief[column]),
            lowest=PROBABILITY_STEP,
            highest=1 - PROBABILITY_STEP,
            step=PROBABILITY_STEP,
            arguments_at=partial(_with_probability, instance, item, column, belief),
        )


def _better_state(instance: Instance, item: int, columns: Array) -> int:
    """Return the column of the state that people would call a success."""
    gains = instance.gains(np.zeros(instance.n_items, np.int16))[item]
    needs = [need for need in instance.prerequisites if need.after == item]
    required = {state - 1 for need in needs for state in need.states or ()}
    return max(columns.tolist(), key=lambda column: (column in required, gains[column], column))


def _payoffs(instance: Instance, item: int, columns: Array) -> Iterator[Estimate]:
    payoffs = payoff_table(instance)
    if payoffs is None:
        for column in columns:
            yield from _payoff_factor(instance, item, np.array([column]))
        return
    for payoff, alike in _nonzero_values(payoffs[item], columns):
        if abs(2 * payoff) < LARGEST_FACTOR:
            lowest, highest = sorted([0, 2 * payoff])
            move = partial(_with_payoffs, instance.objective, item, alike)
            yield Estimate(item, alike, "payoff", payoff, lowest, highest, _step_for(payoff), move)


def _payoff_factor(instance: Instance, item: int, columns: Array) -> Iterator[Estimate]:
    """Yield the factor on all that these states pay, if the objective has a table of that."""
    objective = instance.objective
    if type(objective) not in (Linear, TopicCoverage, FacilityLocation):
        return
    present = _table_of(objective)[0][item, columns]
    if not present.any():
        return
    ceiling = 1.0 if isinstance(objective, TopicCoverage) else LARGEST_FACTOR
    highest = min(2.0, ceiling / np.abs(present).max())

    def move(factor: float) -> dict[str, Any]:
        return _with_payoffs(objective, item, columns, np.minimum(factor * present, ceiling))

    kind = "coverage" if payoff_table(instance) is None else "payoff"
    yield Estimate(item, columns, kind, 1, 0, highest, FACTOR_STEP, move, is_factor=True)


def _cost_factor(instance: Instance, item: int, columns: Array) -> Iterator[Estimate]:
    present = instance.costs[item, columns]
    if not present.any():
        return
    # A log's state for runs over the budget has no payoff on record, so it must not come to fit.
    is_fixed = (present > instance.budget) & (instance.run_log is not None)

    def move(factor: float) -> dict[str, Any]:
        scaled = np.minimum(factor * present, MAX_COST)
        return _with_costs(instance, item, columns, np.where(is_fixed, present, scaled))

    yield Estimate(item, columns, "cost", 1, 0, 2, FACTOR_STEP, move, is_factor=True)


def _nonzero_values(row: Array, columns: Array) -> Iterator[tuple[float, Array]]:
    """Yield each value among these columns, and the columns that have it. A 0 is no estimate."""
    for value in dict.fromkeys(row[columns].tolist()):
        if value != 0:
            yield value, columns[row[columns] == value]


def _step_for(value: float) -> float:
    return 10.0 ** (math.floor(math.log10(abs(value))) - DIGITS + 1)


def _with_probability(
    instance: Instance, item: int, column: int, belief: Array, probability: float
) -> dict[str, Any]:
    """Move a state's probability under the belief. The item's other states keep their proportions.

    Every scenario gives up the same share: of the other states to raise it, or of it to lower it.
    """
    by_scenario = instance.scenario_probabilities
    table = np.array(instance.probabilities if by_scenario is None else by_scenario)
    rows = table[..., item, :]
    is_moved = np.arange(instance.n_states) == column
    others = np.where(is_moved, 0.0, belief)
    if probability > belief[column]:
        share_kept = (1 - probability) / others.sum()
        rows[...] = share_kept * rows + (1 - share_kept) * is_moved
    else:
        given_up = (1 - probability / belief[column]) * rows[..., [column]]
        rows += given_up * (others / others.sum() - is_moved)
    return {"probabilities": table}


def _with_costs(
    instance: Instance, item: int, columns: Array, costs: float | Array
) -> dict[str, Any]:
    moved = instance.costs.copy()
    moved[item, columns] = np.round(costs)
    return {"costs": moved}


def _with_payoffs(
    objective: Objective, item: int, columns: Array, payoffs: float | Array
) -> dict[str, Any]:
    table, weights = _table_of(objective)
    moved = table.copy()
    moved[item, columns] = payoffs
    if isinstance(objective, Linear):
        return {"objective": Linear(moved[:, :, 0])}
    assert isinstance(objective, (TopicCoverage, FacilityLocation))
    return {"objective": type(objective)(weights, moved)}


def _table_of(objective: Objective) -> tuple[Array, Array]:
    """Return the (n, B, K) table of payoffs and its (K,) weights."""
    assert isinstance(objective, (Linear, TopicCoverage, FacilityLocation))
    return objective.table()
