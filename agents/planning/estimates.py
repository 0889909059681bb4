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
COVERAGE_STEP = 0.01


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
    """

    item: int
    columns: Array
    kind: str
    value: float
    lowest: float
    highest: float
    step: float
    arguments_at: Callable[[float], dict[str, Any]]


def estimates_of(outset: Outset, item: int, belief: Array) -> Iterator[Estimate]:
    """Yield an unpicked item's probabilities, payoffs and costs, given its (B,) belief."""
    instance = outset.given
    columns = np.flatnonzero(belief)
    yield from _probabilities(instance, item, columns, belief)
    yield from _payoffs(instance, item, columns)
    for cost, alike in _nonzero_values(instance.costs[item], columns):
        highest = min(2 * cost, MAX_COST)
        step = max(_step_for(cost), 1)
        move = partial(_with_cost, instance, item, alike)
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
    objective = instance.objective
    payoffs = payoff_table(instance)
    if payoffs is not None:
        for payoff, alike in _nonzero_values(payoffs[item], columns):
            if abs(2 * payoff) < LARGEST_FACTOR:
                lowest, highest = sorted([0, 2 * payoff])
                move = partial(_with_payoff, objective, payoffs, item, alike)
                yield Estimate(
                    item, alike, "payoff", payoff, lowest, highest, _step_for(payoff), move
                )
    elif type(objective) is TopicCoverage or type(objective) is FacilityLocation:
        table, _ = objective.table()
        ceiling = 1.0 if isinstance(objective, TopicCoverage) else LARGEST_FACTOR
        for column in columns[table[item, columns].any(axis=1)]:
            highest = min(2.0, ceiling / table[item, column].max())
            move = partial(_with_coverage, objective, item, column, ceiling)
            yield Estimate(item, np.array([column]), "coverage", 1, 0, highest, COVERAGE_STEP, move)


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


def _with_cost(instance: Instance, item: int, columns: Array, cost: float) -> dict[str, Any]:
    costs = instance.costs.copy()
    costs[item, columns] = round(cost)
    return {"costs": costs}


def _with_payoff(
    objective: Objective, payoffs: Array, item: int, columns: Array, payoff: float
) -> dict[str, Any]:
    moved = payoffs.copy()
    moved[item, columns] = payoff
    if isinstance(objective, Linear):
        return {"objective": Linear(moved)}
    return {"objective": FacilityLocation([1.0], moved[:, :, None])}


def _with_coverage(
    objective: TopicCoverage | FacilityLocation,
    item: int,
    column: int,
    ceiling: float,
    factor: float,
) -> dict[str, Any]:
    table, weights = objective.table()
    moved = table.copy()
    moved[item, column] = np.minimum(factor * table[item, column], ceiling)
    return {"objective": type(objective)(weights, moved)}
