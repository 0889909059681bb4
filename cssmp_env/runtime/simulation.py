"""The compiled loops of the `Simulator`. They play by the rules in `core/` alone."""

from typing import Any, NamedTuple

import numpy as np

from ..core.hidden import SCENARIO_INDEX, draw_categorical, draw_state
from ..core.history import continue_from, rebuild_from_states, total_cost
from ..core.rules import (
    any_item_is_legal,
    expected_outcome,
    is_legal,
    significant_reward,
    write_legal_items,
)
from ..core.state import FORFEITED, Episode, Problem, without_objective
from ..core.step import pick
from ..jit import ZERO, compiled, inlined
from ..utils.arrays import Array
from ..utils.randomness import child_key, uniform
from ..utils.ties import rounded

# What a pick brings in one of the item's states.
OUTCOME = np.dtype(
    [
        ("probability", np.float64),
        ("reward", np.float64),
        ("terminated", np.bool_),
        ("overflowed", np.bool_),
    ],
    align=True,
)


class RolloutPolicy(NamedTuple):
    """Uniformly random, or else greedy by E[reward] / E[cost]^exponent."""

    is_random: bool
    exponent: float


@compiled
def write_legal(problem: Problem, episode: Episode, out: Array) -> bool:
    """Write which items are legal after `episode.states`, and return whether those are in range."""
    if not _are_in_range(problem, episode.states):
        return False
    episode.remaining_budget[0] = problem.budget - total_cost(problem, episode.states)
    write_legal_items(without_objective(problem), episode, out)
    return True


@compiled
def write_outcomes(
    problem: Problem, origin: Episode, child: Episode, out: Array, item: int
) -> bool:
    """Write the (B,) outcomes of a pick after `origin.states`, and return whether it is legal.

    `child` is scratch space, and shares its `states` with `origin`.
    """
    if not _are_in_range(problem, origin.states):
        return False
    rebuild_from_states(problem, origin)
    if not is_legal(problem, origin, item):
        return False
    expected_outcome(problem, origin, item)  # for each state's probability
    for index in range(len(out)):
        record = out[index]
        record["probability"] = origin.probabilities[index]
        if record["probability"] > 0:
            continue_from(origin, child)
            record["reward"] = pick(problem, child, item, index + 1)
            record["overflowed"] = child.remaining_budget[0] == FORFEITED
            record["terminated"] = not any_item_is_legal(problem, child)
            child.states[item] = 0
    return True


@compiled
def roll_out(
    problem: Problem,
    origin: Episode,
    episode: Episode,
    policy: RolloutPolicy,
    key: int,
    returns: Array,
) -> None:
    """Write the (m,) returns of rollouts from `origin`. `episode` is scratch space."""
    n_items = len(origin.states)
    for row in range(len(returns)):
        for item in range(n_items):
            episode.states[item] = origin.states[item]
        continue_from(origin, episode)
        # As in an env, an item's hidden state depends on the rollout's key and the item alone.
        rollout_key = child_key(key, row)
        scenario = _draw_from_posterior(
            origin.scenario_weights, uniform(rollout_key, SCENARIO_INDEX)
        )
        for n_picks in range(n_items):
            if policy.is_random:
                item = _random_item(problem, episode, uniform(rollout_key, n_items + n_picks))
            else:
                item = _greedy_item(problem, episode, policy.exponent)
            if item == n_items:
                break
            number = uniform(rollout_key, item)
            state = draw_state(problem.scenarios, problem.probabilities, scenario, item, number)
            returns[row] += pick(problem, episode, item, state)


@inlined
def _are_in_range(problem: Problem, states: Array) -> bool:
    """Compiled code checks no index, and a user may pass the state of another instance."""
    n_states = problem.costs.shape[1]
    are_in_range = True
    for item in range(len(states)):
        are_in_range &= 0 <= states[item] <= n_states
    return are_in_range


@inlined
def _draw_from_posterior(weights: Any, number: float) -> int:
    if weights is None:
        return 0
    n_scenarios = len(weights) - 1
    return draw_categorical(weights[:n_scenarios], number * weights[n_scenarios]) - 1


@inlined
def _random_item(problem: Problem, episode: Episode, number: float) -> int:
    """Return the legal item that a uniform number stands for, or n if there is none."""
    n_items = len(episode.states)
    n_legal = 0
    for item in range(n_items):
        if is_legal(problem, episode, item):
            n_legal += 1
    to_skip = int(number * n_legal)
    for item in range(n_items):
        if is_legal(problem, episode, item):
            if to_skip == 0:
                return item
            to_skip -= 1
    return n_items


@inlined
def _greedy_item(problem: Problem, episode: Episode, exponent: float) -> int:
    """Return the best legal item, the lowest among equals, or n if each is expected to lose."""
    best = ZERO + len(episode.states)
    highest = -1.0
    for item in range(len(episode.states)):
        if not is_legal(problem, episode, item):
            continue
        expected = expected_outcome(problem, episode, item)
        divisor = expected.cost**exponent
        reward = significant_reward(expected)
        if reward == 0:
            score = 0.0
        elif reward < 0:
            continue
        elif divisor > 0:
            score = rounded(reward / divisor)
        else:
            score = np.inf
        if score > highest:
            best = item
            highest = score
    return best
