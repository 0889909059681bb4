"""The distribution of a policy's result: exact if its tree is small enough, and else sampled."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from cssmp_env import Instance, Linear
from cssmp_env.core.hidden import draw_categorical
from cssmp_env.objectives.built_in import is_built_in_objective
from cssmp_env.simulator import State
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.randomness import generator_for, named_key

from .figures import Figure, mean_of
from .policy import Policy, Position, path_to
from .progress import Report, Stages

ENUMERATION_SHARE = 0.6  # of the decisions; the rest is for sampling, if that does not suffice
MOST_POSITIONS = 2_000_000  # that an enumeration may hold in memory
PILOT_EPISODES = 5
FEWEST_EPISODES = 30
MOST_EPISODES = 10_000
MOST_SAMPLED_PICKS = 200_000
RESULT_DIGITS = 13  # results that agree so far differ only in the order of a sum


class Distribution(NamedTuple):
    """How the plan can end.

    Attributes:
        results: Pairs of a result and its probability, from the lowest result up.
        expected: Their mean.
        loss_chance: The probability of a result below 0.
        overflow_chance: The probability that a pick from now on overflows.
        expected_cost: The expected cost from now on, in the user's units.
        pick_chances: (n,) The probability that each item is picked from now on.
        episodes: The number of sampled episodes, or None if all is exact.
        expected_gains: If all is exact, the expected further return at each pick of the plan.
    """

    results: tuple[tuple[float, float], ...]
    expected: Figure
    loss_chance: Figure
    overflow_chance: Figure
    expected_cost: Figure
    pick_chances: Array
    episodes: int | None
    expected_gains: dict[State, float] | None


def find_distribution(
    policy: Policy, most_decisions: int, seed: int, stages: Stages
) -> Distribution:
    """Return the distribution, after about so many decisions of the policy at most."""
    rng = generator_for(named_key("plan episodes", seed))
    most_enumerated = math.ceil(ENUMERATION_SHARE * most_decisions)
    report = stages.begin("Following every branch")
    if _may_be_small(policy, most_enumerated, rng):
        positions = _all_positions(policy, most_enumerated, report)
        if positions is not None:
            return _exact_distribution(policy, positions)
    endings = _sampled_endings(policy, most_decisions, rng, stages.begin("Sampling the plan"))
    return _sampled_distribution(policy, endings)


def can_be_sampled(policy: Policy, most_decisions: float, seed: int) -> bool:
    """Return whether the fewest episodes take at most so many decisions, to judge by one."""
    rng = generator_for(named_key("plan pilot", seed))
    position = policy.start
    while (item := policy.action(position)) != policy.outset.stop:
        n_distinct_episodes = min(1 / position.chance, FEWEST_EPISODES)
        if policy.n_decisions * n_distinct_episodes > most_decisions:
            return False
        position = _draw(policy.children(position, item), rng)
    return True


def _may_be_small(policy: Policy, most_decisions: int, rng: np.random.Generator) -> bool:
    """Return False if a few episodes all say that the tree has more decisions than this.

    The sum of 1 / chance over an episode's decisions is an unbiased estimate of their number in
    the tree (Knuth, "Estimating the efficiency of backtrack programs", 1975).
    """
    for _ in range(PILOT_EPISODES):
        position = policy.start
        size = 0.0
        while size <= most_decisions:
            item = policy.action(position)
            if item == policy.outset.stop:
                return True
            size += 1 / position.chance
            position = _draw(policy.children(position, item), rng)
    return False


def _all_positions(policy: Policy, most_decisions: int, report: Report) -> list[Position] | None:
    """Return the whole tree, with parents before their children, or None if it is too large."""
    positions = [policy.start]
    n_decisions = 1
    for position in positions:  # the list grows
        item = policy.action(position)
        if item == policy.outset.stop:
            continue
        children = policy.children(position, item)
        positions += children
        n_decisions += sum(not child.state.terminated for child in children)
        if max(n_decisions, policy.n_decisions) > most_decisions or len(positions) > MOST_POSITIONS:
            return None
        report(policy.n_decisions / most_decisions)
    return positions


def _exact_distribution(policy: Policy, positions: list[Position]) -> Distribution:
    outset = policy.outset
    endings = []
    pick_chances = np.zeros(outset.given.n_items)
    expected_gains: defaultdict[State, float] = defaultdict(float)
    for position in reversed(positions):
        item = policy.action(position)
        if item == outset.stop:
            endings.append(position)
        else:
            pick_chances[item] += position.chance
        if position.parent is not None:
            gain = position.reward + expected_gains.get(position.state, 0.0)
            expected_gains[position.parent.state] += position.probability * gain

    results = _results(endings)
    chances = np.array([ending.chance for ending in endings])
    overflows = np.array([ending.overflowed for ending in endings])
    return Distribution(
        results=_merged(results, chances),
        expected=Figure(float(chances @ results)),
        loss_chance=Figure(min(float(chances[results < 0].sum()), 1.0)),
        overflow_chance=Figure(min(float(chances[overflows].sum()), 1.0)),
        expected_cost=Figure(float(chances @ _costs(policy, endings))),
        pick_chances=np.minimum(pick_chances, 1.0),
        episodes=None,
        expected_gains=dict(expected_gains),
    )


def _sampled_endings(
    policy: Policy, most_decisions: int, rng: np.random.Generator, report: Report
) -> list[Position]:
    """Play whole episodes, until the policy has made about `most_decisions` in all."""
    endings = []
    n_picks = 0
    share_done = 0.0
    while share_done < 1:
        position = policy.start
        while (item := policy.action(position)) != policy.outset.stop:
            position = _draw(policy.children(position, item), rng)
            n_picks += 1
        endings.append(position)
        share_of_limits = max(
            policy.n_decisions / most_decisions,
            len(endings) / MOST_EPISODES,
            n_picks / MOST_SAMPLED_PICKS,
        )
        share_done = min(share_of_limits, len(endings) / FEWEST_EPISODES)
        report(share_done)
    return endings


def _sampled_distribution(policy: Policy, endings: list[Position]) -> Distribution:
    instance = policy.outset.given
    count = len(endings)
    actions = [policy.action(position) for ending in endings for position in path_to(ending)]
    results = _results(endings)
    n_losses = int((results < 0).sum())
    n_overflows = sum(ending.overflowed for ending in endings)
    can_overflow = instance.overflow == "forfeit"
    return Distribution(
        results=_merged(results, np.full(count, 1 / count)),
        expected=mean_of(results, is_exact=False),
        loss_chance=_share(n_losses, count) if _can_lose(instance) else Figure(0.0),
        overflow_chance=_share(n_overflows, count) if can_overflow else Figure(0.0),
        expected_cost=mean_of(_costs(policy, endings), is_exact=False),
        pick_chances=np.bincount(actions)[: instance.n_items] / count,  # the last count is of stops
        episodes=count,
        expected_gains=None,
    )


def _draw(children: list[Position], rng: np.random.Generator) -> Position:
    probabilities = np.array([child.probability for child in children])
    return children[draw_categorical(probabilities, rng.random()) - 1]


def _results(endings: list[Position]) -> Array:
    return np.array([float(f"{ending.result:.{RESULT_DIGITS}g}") for ending in endings])


def _costs(policy: Policy, endings: list[Position]) -> Array:
    outset = policy.outset
    return np.array([outset.in_users_units(ending.spent - outset.spent) for ending in endings])


def _merged(results: Array, chances: Array) -> tuple[tuple[float, float], ...]:
    distinct, places = np.unique(results, return_inverse=True)
    return tuple(zip(distinct.tolist(), np.bincount(places, chances).tolist(), strict=True))


def _share(hits: int, count: int) -> Figure:
    """Return a sampled probability, with Clopper and Pearson's interval."""
    low = betaincinv(hits, count - hits + 1, 0.025) if hits > 0 else 0.0
    high = betaincinv(hits + 1, count - hits, 0.975) if hits < count else 1.0
    return Figure(hits / count, is_exact=False, interval=(float(low), float(high)))


def _can_lose(instance: Instance) -> bool:
    """Return False if the objective rules out a negative result, whatever is picked."""
    if isinstance(instance.objective, Linear):
        return bool(instance.objective.values.min() < 0)
    return not is_built_in_objective(instance.objective)
