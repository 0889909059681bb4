"""The rules of the game, stated once. The env and every planner call these, compiled or as plain Python."""

from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from ..utils.arrays import Array, frozen
from .belief import chance_of, copy_weights, forget, learn, learn_all
from .compiling import compiled, inlined, run, shared
from .kernels import add, item_gains
from .records import (
    FORFEITED,
    NO_KERNEL,
    NO_NUMBERS,
    Episode,
    Outcome,
    Problem,
    Scenarios,
    blank_episode,
    with_states,
)

if TYPE_CHECKING:
    from ..instance import Instance


def problem_of(instance: "Instance", with_objective: bool = True) -> Problem:
    """Under "forbid", the paper's Assumption 2, an item needs its worst-case cost, so that no pick overflows."""
    objective, kernel, start = instance.objective, NO_KERNEL, NO_NUMBERS
    if with_objective:
        kernel, start = objective.kernel(), frozen(np.array(objective.start(), np.float64))  # type: ignore[assignment]
    needs, prior = (
        instance.worst_costs if instance.overflow == "forbid" else instance.least_costs,
        instance.scenario_weights,
    )
    scenarios = None if prior is None else Scenarios(prior, instance._likelihoods)  # noqa: SLF001
    return Problem(
        kernel, start, instance.probabilities, instance.costs, needs, instance.budget, scenarios
    )


def worst_costs(probabilities: Array, costs: Array) -> Array:
    return reduce(
        np.maximum, (costs * (probabilities > 0)).T
    ).T  # faster than max over a short last axis


def least_costs(probabilities: Array, costs: Array) -> Array:
    return reduce(np.minimum, np.where(probabilities > 0, costs, 2**63 - 1).T).T


@inlined
def fits(cost: Any, left: Any) -> Any:
    return cost <= left


@inlined
def is_legal(problem: Problem, episode: Episode, item: Any) -> Any:
    """An item may be picked once, and only while what it needs is left. From Python, `item` may index many."""
    return (episode.states[item] == 0) & fits(problem.needs[item], episode.left[0])


@inlined
def outcome(problem: Problem, episode: Episode, item: int, state: int) -> Outcome:
    chance = chance_of(problem.scenarios, episode.weights, problem.probabilities, item, state)
    cost, left = problem.costs[item, state - 1], episode.left[0]
    return Outcome(chance, cost if fits(cost, left) else left, not fits(cost, left))


@inlined
def weigh(problem: Problem, episode: Episode, item: int) -> None:
    """Write what the item would add to f in each state into `episode.gains`."""
    item_gains(problem.kernel, episode.summary, item, episode.gains)


@inlined
def payoff(way: Outcome, gain: float) -> float:
    return 0.0 if way.overflows else gain


@inlined
def expected(problem: Problem, episode: Episode, item: int) -> tuple[float, float]:
    """The mean gain and the mean cost of picking the item now."""
    weigh(problem, episode, item)
    gain = cost = 0.0
    for index in range(problem.kernel.n_states):
        way = outcome(problem, episode, item, index + 1)
        gain, cost = (
            gain + way.chance * payoff(way, episode.gains[index]),
            cost + way.chance * way.cost,
        )
    return gain, cost


@shared
def draw_state(chances: Array, uniform: float) -> int:
    """The state in 1..B that a uniform number in [0, 1) stands for. Never a state of probability 0."""
    state = 0
    for index in range(len(chances)):
        if chances[index] > 0:
            state = index + 1
            uniform -= chances[index]
            if uniform < 0:
                break
    return state


@inlined
def draw_scenario(scenarios: Scenarios | None, uniform: float) -> int:
    """From 0. It stays hidden for the whole episode."""
    if scenarios is None:
        return 0
    return draw_state(scenarios.prior, uniform) - 1


@inlined
def hidden_state(
    scenarios: Scenarios | None, probabilities: Array, scenario: int, item: int, uniform: float
) -> int:
    if scenarios is None:
        return draw_state(probabilities[item], uniform)
    return draw_state(scenarios.likelihoods[item, :, scenario], uniform)


@inlined
def apply(problem: Problem, episode: Episode, item: int, state: Any) -> float:
    """Pick an item that turns out in this state, and return the reward."""
    if not fits(problem.costs[item, state - 1], episode.left[0]):
        episode.left[0] = FORFEITED
        return 0.0
    episode.states[item] = state
    learn(problem.scenarios, episode.weights, episode.states, item)
    return _pay(problem, episode, item, state)


@inlined
def _pay(problem: Problem, episode: Episode, item: int, state: Any) -> float:
    episode.left[0] -= problem.costs[item, state - 1]
    return add(problem.kernel, episode.summary, item, state)


@inlined
def begin(problem: Problem, episode: Episode) -> None:
    """Put all of an episode but its `states` back to the start."""
    _copy(episode.summary, problem.start)
    episode.left[0] = problem.budget
    forget(problem.scenarios, episode.weights)


@inlined
def catch_up(problem: Problem, episode: Episode) -> float:
    """Make the rest of an episode agree with its `states`, and return f − f(0)."""
    begin(problem, episode)
    learn_all(problem.scenarios, episode.weights, episode.states)
    value = 0.0
    for item in range(len(episode.states)):
        if episode.states[item] > 0:
            value += _pay(problem, episode, item, np.int64(episode.states[item]))
    return value


@inlined
def cost_of(problem: Problem, states: Array) -> int:
    """What a realization has spent, for a caller that needs no gains."""
    spent = 0
    for item in range(len(states)):
        if states[item] > 0:
            spent += problem.costs[item, states[item] - 1]
    return spent


@inlined
def branch(episode: Episode, origin: Episode) -> None:
    """Make `episode` go on from `origin`. They share `states`, where a planner sets its picks back to 0 afterwards."""
    _copy(episode.summary, origin.summary)
    episode.left[0] = origin.left[0]
    copy_weights(episode.weights, origin.weights)


@inlined
def _copy(target: Array, source: Array) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@inlined
def budget_share(left: Any, budget: int) -> Any:
    return left / max(budget, 1)


def episode_after(problem: Problem, states: Array) -> Episode:
    """A new episode with these picks made."""
    episode = with_states(blank_episode(problem), np.array(states, np.int16))
    run(compiled(catch_up), problem, episode)
    return episode


def legal_items(instance: "Instance", states: Array | None = None) -> Array:
    """(n,) Which items may be picked after the picks in `states`, or at the start."""
    problem = problem_of(instance, with_objective=False)
    episode = blank_episode(problem)
    if states is not None:
        episode.left[0] -= instance.spent(states)
        episode.states[:] = states
    return is_legal(problem, episode, slice(None))


def latest_starts(instance: "Instance") -> Array:
    """(n,) The most that may have been spent when an item is picked; negative if it is never legal."""
    return instance.budget - problem_of(instance, with_objective=False).needs
