"""The hidden states of an episode. Only the environment sees these; a planner makes up its own."""

from typing import Any, NamedTuple

import numpy as np

from ..jit import inlined
from ..utils.arrays import Array
from ..utils.randomness import uniform
from .state import Problem, Scenarios

# An episode has a key, which is its seed. `uniform(key, i)` is the random number that decides item
# i's state, and the one with this index decides the scenario.
SCENARIO_INDEX: Any = np.int64(-1)


class HiddenStates(NamedTuple):
    """Decides the state of every item. A state is worked out only when its item is picked."""

    key: int
    scenario: int  # see `scenario_of_episode`; 0 if the items are independent
    are_given: bool  # whether the user has fixed the states
    given_states: Array  # (n,) those states


@inlined
def scenario_of_episode(problem: Problem, key: int) -> int:
    """Return the hidden scenario. It is drawn once, when the episode begins."""
    return draw_scenario(problem.scenarios, uniform(key, SCENARIO_INDEX))


@inlined
def reveal(problem: Problem, hidden: HiddenStates, item: int) -> int:
    """Return the item's state. It does not depend on the picks before it."""
    if hidden.are_given:
        return int(hidden.given_states[item])
    number = uniform(hidden.key, item)
    return draw_state(problem.scenarios, problem.probabilities, hidden.scenario, item, number)


@inlined
def draw_scenario(scenarios: Scenarios | None, number: float) -> int:
    """Return the scenario, counted from 0, that a uniform number in [0, 1) stands for."""
    if scenarios is None:
        return 0
    return draw_categorical(scenarios.prior, number) - 1


@inlined
def draw_state(
    scenarios: Scenarios | None, probabilities: Array, scenario: int, item: int, number: float
) -> int:
    """Return the item's state in a scenario that a uniform number in [0, 1) stands for."""
    if scenarios is None:
        return draw_categorical(probabilities[item], number)
    return draw_categorical(scenarios.likelihoods[item, :, scenario], number)


@inlined
def draw_categorical(probabilities: Array, number: float) -> int:
    """Return the category, counted from 1, that a uniform number in [0, 1) stands for.

    It is never one of probability 0, even if rounding leaves the sum short of 1.
    """
    category = 0
    for index in range(len(probabilities)):
        if probabilities[index] > 0:
            category = index + 1
            number -= probabilities[index]
            if number < 0:
                break
    return category
