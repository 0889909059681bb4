"""Which items may be picked, and what a pick would bring. Nothing here makes a pick."""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ..jit import compiled, inlined, simd
from ..objectives.dispatch import write_marginal_gains
from ..utils.arrays import Array
from ..utils.ties import TIE
from .belief import state_probability
from .state import NO_ENTRY, Episode, Problem, Restrictions


@inlined
def is_legal(problem: Problem, episode: Episode, item: int) -> bool:
    """Return whether the item may be picked now.

    If you add a condition here, say so in `only_budget_restricts` in assumptions.py.
    """
    is_unpicked = episode.states[item] == 0
    is_affordable = fits(problem.required_budget[item], episode.remaining_budget[0])
    return (
        is_unpicked
        and is_affordable
        and meets_prerequisites(problem.restrictions, episode.states, item)
        and has_room_in_groups(problem.restrictions, episode.states, item)
    )


# These two take `restrictions` as an argument of its own. If it is None, numba drops their loops.
@inlined
def meets_prerequisites(restrictions: Restrictions | None, states: Array, item: int) -> bool:
    """Return whether all that the item requires has been picked, and turned out as it must."""
    if restrictions is not None:
        for position in range(restrictions.earlier_items.shape[1]):
            earlier = restrictions.earlier_items[item, position]
            if earlier == NO_ENTRY:
                break
            state = states[earlier]
            if state == 0 or not restrictions.accepted_states[item, position, state - 1]:
                return False
    return True


@inlined
def has_room_in_groups(restrictions: Restrictions | None, states: Array, item: int) -> bool:
    """Return whether each group that the item is in allows one more pick."""
    if restrictions is not None:
        for position in range(restrictions.groups.shape[1]):
            group = restrictions.groups[item, position]
            if group == NO_ENTRY:
                break
            if room_in_group(restrictions, states, group) <= 0:
                return False
    return True


@inlined
def room_in_group(restrictions: Restrictions, states: Array, group: int) -> int:
    """Return how many more of a group's items may be picked."""
    room = restrictions.limits[group]
    for position in range(restrictions.members.shape[1]):
        member = restrictions.members[group, position]
        if member == NO_ENTRY:
            break
        if states[member] > 0:
            room -= 1
    return room


@inlined
def fits(cost: Any, remaining_budget: Any) -> Any:
    """Return whether a cost can be paid. An exact fit is no overflow."""
    return cost <= remaining_budget


def required_budget(probabilities: Array, costs: Array, overflow: str) -> Array:
    """Return how much budget must remain for each item to be legal.

    Args:
        probabilities: (..., n, B).
        costs: (..., n, B).
        overflow: Under "forbid", Assumption 2 of Fukunaga et al., an item's worst-case cost must
            fit, so no pick overflows. Under "forfeit" it is enough that its cheapest cost fits.

    Returns:
        An array of shape (..., n).
    """
    if overflow == "forbid":
        return worst_costs(probabilities, costs)
    return least_costs(probabilities, costs)


def worst_costs(probabilities: Array, costs: Array) -> Array:
    """Return the (..., n) highest cost among each item's possible states."""
    possible_costs = costs * (probabilities > 0)
    return reduce(np.maximum, possible_costs.T).T  # faster than `max` over a short last axis


def least_costs(probabilities: Array, costs: Array) -> Array:
    """Return the (..., n) lowest cost among each item's possible states."""
    possible_costs = np.where(probabilities > 0, costs, np.iinfo(np.int64).max)
    return reduce(np.minimum, possible_costs.T).T


@inlined
def any_item_is_legal(problem: Problem, episode: Episode) -> bool:
    """Return whether some item may be picked. If none may, the episode is over."""
    # Agents tend to pick low-numbered items first, so a legal one is found soonest from the top.
    for item in range(len(episode.states) - 1, -1, -1):  # noqa: SIM110  (numba has no `any`)
        if is_legal(problem, episode, item):
            return True
    return False


@compiled
@simd
def write_legal_items(problem: Problem, episode: Episode, out: Array) -> None:
    """Write into the (n,) `out` whether each item may be picked now."""
    for item in range(len(episode.states)):
        out[item] = is_legal(problem, episode, item)


@compiled
def rule_out_full_groups(restrictions: Restrictions, states: Array, legal: Array) -> None:
    """Do what `has_room_in_groups` does for all of the (n,) `legal`, counting each group once."""
    for group in range(len(restrictions.limits)):
        if room_in_group(restrictions, states, group) <= 0:
            for member in restrictions.members[group]:
                if member != NO_ENTRY:
                    legal[member] = False


class Outcome(NamedTuple):
    """What a pick would bring in one of the item's states."""

    reward: float
    cost: int
    overflows: bool


@inlined
def outcome(problem: Problem, episode: Episode, item: int, state: int) -> Outcome:
    """Return what `pick` would bring. `episode.gains` must hold this item's marginal gains."""
    gain = episode.gains[state - 1]
    return outcome_of(gain, problem.costs[item, state - 1], episode.remaining_budget[0])


@inlined
def outcome_of(marginal_gain: float, cost: Any, remaining_budget: Any) -> Outcome:
    """Return what a pick brings if its state has this marginal gain and this cost."""
    if fits(cost, remaining_budget):
        return Outcome(marginal_gain, cost, False)
    return Outcome(0.0, remaining_budget, True)


class Expectation(NamedTuple):
    """What a pick would bring on average, by the belief."""

    reward: float
    cost: float
    absolute_reward: float  # tells a small expected reward from a rounding error


@inlined
def expected_outcome(problem: Problem, episode: Episode, item: int) -> Expectation:
    """Return the expected reward and cost of picking the item now.

    It leaves each state's marginal gain and probability in `episode.gains` and
    `episode.probabilities`, for a caller that goes on to look at single outcomes.
    """
    write_marginal_gains(problem.objective, episode.summary, item, episode.gains)
    reward = 0.0
    cost = 0.0
    absolute_reward = 0.0
    for index in range(problem.objective.n_states):  # a batch may pad the tables with more states
        state = index + 1
        probability = state_probability(
            problem.scenarios, episode.scenario_weights, problem.probabilities, item, state
        )
        result = outcome(problem, episode, item, state)
        reward += probability * result.reward
        cost += probability * result.cost
        absolute_reward += probability * abs(result.reward)
        episode.probabilities[index] = probability
    return Expectation(reward, cost, absolute_reward)


@inlined
def significant_reward(expected: Expectation) -> float:
    """Return the expected reward, or 0 if gains and losses cancel but for a rounding error."""
    return expected.reward if abs(expected.reward) > TIE * expected.absolute_reward else 0.0


@inlined
def budget_share(amount: Any, budget: int) -> Any:
    """Return an amount as a share of the whole budget, which may be 0."""
    return amount / max(budget, 1)
