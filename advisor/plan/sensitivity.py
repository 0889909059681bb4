"""One-way sensitivity analysis: how far an estimate may move before the first pick changes.

One estimate moves at a time. It moves in strides until another first pick is better, and that point
is then narrowed down. A change that comes and goes within one stride is missed.

- A probability moves from 0.1% to 99.9%. The item's other states keep their proportions.
- A cost or a payoff moves from nothing to double. States of one item that have the same figure move
  together.
- A state's coverage of topics or clients is scaled by one factor, from 0 to 2.
- An item with more than 8 states, or one from a run log, has its costs scaled by one factor and its
  payoffs by another. Its probabilities stay.
- Where costs are subtracted, a payoff is the value that the user gave, and a cost that moves also
  moves the profit.

The payoffs of a user's own objective are not moved.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from cssmp_env import FacilityLocation, Instance, Linear, TopicCoverage
from cssmp_env.objectives.built_in import is_built_in_objective
from cssmp_env.objectives.facility import LARGEST_FACTOR
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.limits import MAX_COST

from ..advice.seen import instance_with
from ..notation import in_users_units, without_noise
from .evaluators import Evaluator
from .figures import Limit, Sensitivity
from .tree import action_name

# The shares of the way to an estimate's bound at which to look for a change first. As a cost moves,
# sets of items come to fit one after another, so the first action may change and change back.
STRIDES = (0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0)
COST_STRIDES = tuple(twentieths / 20 for twentieths in range(1, 21))
SAMPLED_STRIDES = (0.25, 1.0)
SAMPLED_PRECISION = 0.05  # the share of that way to which a sampled change is narrowed down

PROBABILITY_STEP = 0.001
FACTOR_STEP = 0.01
MAX_SINGLE_STATES = 8  # nobody estimates more one by one, so they are scaled together


class Parameter(NamedTuple):
    """One number of an instance, which a user has estimated.

    Attributes:
        item: The item that it is about.
        columns: The item's states that share it, counted from 0.
        kind: As in `Sensitivity`.
        value: What it is now. A cost is in whole units.
        lowest: The least that it is moved to.
        highest: The most that it is moved to.
        step: It is moved only to multiples of this.
        instance_at: Gives the instance in which it has another value.
        is_factor: Whether it scales several numbers.
    """

    item: int
    columns: Array
    kind: str
    value: float
    lowest: float
    highest: float
    step: float
    instance_at: Callable[[float], Instance]
    is_factor: bool = False


def sensitivity_of(
    parameter: Parameter, contenders: list[int], evaluator: Evaluator, episodes: int
) -> Sensitivity:
    """Move a parameter both ways.

    Args:
        parameter: What to move.
        contenders: The plan's first action, and then its closest rivals.
        evaluator: Says which action is best.
        episodes: How many it plays for each action, if it samples.
    """
    instance = evaluator.instance
    item = parameter.item
    candidates = list(dict.fromkeys([*contenders, item, evaluator.stop]))

    def first_action(value: float) -> int:
        return evaluator.first_action(parameter.instance_at(value), candidates, episodes)

    def as_shown(value: float) -> float:
        is_cost = parameter.kind == "cost" and not parameter.is_factor
        return in_users_units(instance, value) if is_cost else float(value)

    def limit(direction: int) -> Limit:
        first = contenders[0]
        value, action = _first_change(
            parameter, direction, first, first_action, evaluator.is_optimal
        )
        found = Limit(as_shown(value), action != first, action_name(instance, action))
        return evaluator.explained(found, parameter.instance_at(value)) if found.changes else found

    n_possible = np.count_nonzero(instance.belief(evaluator.states)[item])
    columns = [] if len(parameter.columns) == n_possible else parameter.columns.tolist()
    return Sensitivity(
        item=instance.item_name(item),
        states=tuple(instance.state_name(item, column + 1) for column in columns),
        kind=parameter.kind,
        is_factor=parameter.is_factor,
        estimate=as_shown(parameter.value),
        lower=limit(direction=-1),
        upper=limit(direction=1),
    )


def _first_change(
    parameter: Parameter,
    direction: int,
    first: int,
    first_action: Callable[[float], int],
    is_optimal: bool,
) -> tuple[float, int]:
    """Return the nearest value at which `first` is beaten, or else the farthest, and its action."""

    # Values are counted in steps, with their sign turned so that farther is always higher.
    def value_at(steps: int) -> float:
        return without_noise(direction * steps * parameter.step)

    def whole_steps(value: float) -> int:
        return math.floor(round(direction * value / parameter.step, 6))

    start = whole_steps(parameter.value)
    end = whole_steps(parameter.highest if direction > 0 else parameter.lowest)
    if end <= start:
        return parameter.value, first

    strides: tuple[float, ...] = SAMPLED_STRIDES
    precision = max(SAMPLED_PRECISION * (end - start), 1)
    if is_optimal:
        strides = COST_STRIDES if parameter.kind == "cost" else STRIDES
        precision = 1
    holds = start
    for tried in sorted({start + math.ceil(share * (end - start)) for share in strides}):
        action = first_action(value_at(tried))
        if action != first:
            break
        holds = tried

    while tried - holds > precision:
        middle = (holds + tried) // 2
        middle_action = first_action(value_at(middle))
        if middle_action == first:
            holds = middle
        else:
            tried = middle
            action = middle_action
    return value_at(tried), action


def parameters_of(instance: Instance, item: int, belief: Array) -> Iterator[Parameter]:
    """Yield an unpicked item's probabilities, payoffs and costs, given its (B,) belief."""
    columns = np.flatnonzero(belief)
    if len(columns) > MAX_SINGLE_STATES or instance.run_log is not None:
        yield from _payoff_factor(instance, item, columns)
        yield from _cost_factor(instance, item, columns)
        return

    yield from _probabilities(instance, item, columns, belief)
    yield from _payoffs(instance, item, columns)
    for cost, alike in _nonzero_values(instance.costs[item], columns):
        highest = min(2 * cost, MAX_COST)
        step = max(_step_for(cost), 1)
        move = partial(_with_costs, instance, item, alike)
        yield Parameter(item, alike, "cost", cost, 0, highest, step, move)


def payoff_table(instance: Instance) -> Array | None:
    """Return the (n, B) payoffs if each is one number, as when they add up or the best counts.

    They are the user's own, before any costs are subtracted.
    """
    objective = instance.objective
    if not is_built_in_objective(objective):
        return None
    if isinstance(objective, Linear):
        return objective.values + _subtracted(instance, instance.costs)
    if isinstance(objective, FacilityLocation) and objective.weights.tolist() == [1.0]:
        return objective.quality[:, :, 0]
    return None


def _subtracted(instance: Instance, costs: Array) -> Array:
    """Return what the objective has taken off the payoffs for these costs."""
    return in_users_units(instance, costs) * instance.money.costs_subtracted


def _probabilities(
    instance: Instance, item: int, columns: Array, belief: Array
) -> Iterator[Parameter]:
    if len(columns) == 1:
        return
    if len(columns) == 2:  # one says it all
        columns = np.array([_better_state(instance, item, columns)])
    for column in columns:
        # A state stays possible, since making it impossible could change which items are legal.
        yield Parameter(
            item=item,
            columns=np.array([column]),
            kind="probability",
            value=float(belief[column]),
            lowest=PROBABILITY_STEP,
            highest=1 - PROBABILITY_STEP,
            step=PROBABILITY_STEP,
            instance_at=partial(_with_probability, instance, item, column, belief),
        )


def _better_state(instance: Instance, item: int, columns: Array) -> int:
    """Return the column of the state that people would call a success."""
    gains = instance.gains(np.zeros(instance.n_items, np.int16))[item]
    needs = [need for need in instance.prerequisites if need.after == item]
    required = {state - 1 for need in needs for state in need.states or ()}
    return max(columns.tolist(), key=lambda column: (column in required, gains[column], column))


def _payoffs(instance: Instance, item: int, columns: Array) -> Iterator[Parameter]:
    payoffs = payoff_table(instance)
    if payoffs is None:
        for column in columns:
            yield from _payoff_factor(instance, item, np.array([column]))
        return
    row = payoffs[item]
    if instance.money.costs_subtracted:  # adding the costs back leaves noise
        row = np.array([without_noise(payoff, digits=10) for payoff in row])
    for payoff, alike in _nonzero_values(row, columns):
        if abs(2 * payoff) < LARGEST_FACTOR:
            lowest, highest = sorted([0, 2 * payoff])
            move = partial(_with_payoffs, instance, item, alike)
            yield Parameter(item, alike, "payoff", payoff, lowest, highest, _step_for(payoff), move)


def _payoff_factor(instance: Instance, item: int, columns: Array) -> Iterator[Parameter]:
    """Yield the factor on all that these states pay, if the objective has a table of that."""
    objective = instance.objective
    if type(objective) not in (Linear, TopicCoverage, FacilityLocation):
        return
    table, _ = _given_table(instance)
    present = table[item, columns]
    if not present.any():
        return
    ceiling = 1.0 if isinstance(objective, TopicCoverage) else LARGEST_FACTOR
    highest = min(2.0, ceiling / np.abs(present).max())

    def move(factor: float) -> Instance:
        return _with_payoffs(instance, item, columns, np.minimum(factor * present, ceiling))

    kind = "coverage" if payoff_table(instance) is None else "payoff"
    yield Parameter(item, columns, kind, 1, 0, highest, FACTOR_STEP, move, is_factor=True)


def _cost_factor(instance: Instance, item: int, columns: Array) -> Iterator[Parameter]:
    present = instance.costs[item, columns]
    if not present.any():
        return
    # A log's state for runs over the budget has no payoff on record, so it must not come to fit.
    is_fixed = (present > instance.budget) & (instance.run_log is not None)

    def move(factor: float) -> Instance:
        scaled = np.minimum(factor * present, MAX_COST)
        return _with_costs(instance, item, columns, np.where(is_fixed, present, scaled))

    yield Parameter(item, columns, "cost", 1, 0, 2, FACTOR_STEP, move, is_factor=True)


def _nonzero_values(row: Array, columns: Array) -> Iterator[tuple[float, Array]]:
    """Yield each value among these columns, and the columns that have it. A 0 is no estimate."""
    for value in dict.fromkeys(row[columns].tolist()):
        if value != 0:
            yield value, columns[row[columns] == value]


def _step_for(value: float) -> float:
    """Return the step that gives a moved estimate three digits."""
    return 10.0 ** (math.floor(math.log10(abs(value))) - 2)


def _with_probability(
    instance: Instance, item: int, column: int, belief: Array, probability: float
) -> Instance:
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
    return instance_with(instance, probabilities=table)


def _with_costs(instance: Instance, item: int, columns: Array, costs: float | Array) -> Instance:
    moved = instance.costs.copy()
    moved[item, columns] = np.round(costs)
    if not instance.money.costs_subtracted:
        return instance_with(instance, costs=moved)
    profits = payoff_table(instance) - _subtracted(instance, moved)
    return instance_with(instance, costs=moved, objective=Linear(profits))


def _given_table(instance: Instance) -> tuple[Array, Array]:
    """Return the objective's (n, B, K) table before any costs are subtracted, and its weights."""
    objective = instance.objective
    assert isinstance(objective, (Linear, TopicCoverage, FacilityLocation))
    table, weights = objective.table()
    return table + _subtracted(instance, instance.costs)[:, :, None], weights


def _with_payoffs(
    instance: Instance, item: int, columns: Array, payoffs: float | Array
) -> Instance:
    objective = instance.objective
    moved, weights = _given_table(instance)
    moved[item, columns] = payoffs
    if isinstance(objective, (TopicCoverage, FacilityLocation)):
        return instance_with(instance, objective=type(objective)(weights, moved))
    profits = moved[:, :, 0] - _subtracted(instance, instance.costs)
    return instance_with(instance, objective=Linear(profits))
