"""The distribution of a plan's result: exact if its tree is small enough, and else sampled."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from cssmp_env import Instance, Linear
from cssmp_env.core.hidden import draw_categorical
from cssmp_env.objectives.built_in import is_built_in_objective
from cssmp_env.simulator import State
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.randomness import generator_for, named_key

from ..notation import in_users_units, without_noise
from ..progress import Begin, Report
from .figures import Figure, mean_of
from .tree import Branch, PlanTree

ENUMERATION_SHARE = 0.6  # of the decisions; the rest is for sampling, if that does not suffice
MAX_BRANCHES = 2_000_000  # that an enumeration may hold in memory
PILOT_EPISODES = 5
MIN_EPISODES = 30
MAX_EPISODES = 10_000
MAX_SAMPLED_PICKS = 200_000


class Distribution(NamedTuple):
    """How the plan can end. The first six fields are as in a `Plan`.

    Attributes:
        pick_chances: By the items' indices, the likeliest first.
        expected_gains: If all is exact, the expected further return at each pick of the plan.
    """

    results: tuple[tuple[float, float], ...]
    expected: Figure
    loss_chance: Figure
    overflow_chance: Figure
    expected_cost: Figure
    episodes: int | None
    pick_chances: dict[int, float]
    expected_gains: dict[State, float] | None


def find_distribution(tree: PlanTree, most_decisions: int, seed: int, begin: Begin) -> Distribution:
    """Return the distribution, after about so many decisions at most."""
    rng = generator_for(named_key("plan episodes", seed))
    most_enumerated = math.ceil(ENUMERATION_SHARE * most_decisions)
    report = begin("Following every branch")
    if any(_seems_small(tree, most_enumerated, rng) for _ in range(PILOT_EPISODES)):
        branches = _all_branches(tree, most_enumerated, report)
        if branches is not None:
            return _exact_distribution(tree, branches)
    return _sampled_distribution(tree, most_decisions, rng, begin("Sampling the plan"))


def exact_pick_chances(tree: PlanTree, most_decisions: int) -> dict[int, float] | None:
    """Return how likely the plan is to pick each item, or None if it has too many decisions."""
    branches = _all_branches(tree, most_decisions, report=lambda share: None)
    return None if branches is None else _exact_distribution(tree, branches).pick_chances


def can_be_sampled(tree: PlanTree, most_decisions: float, seed: int) -> bool:
    """Return whether the fewest episodes take at most so many decisions, to judge by one."""
    for branch in _episode(tree, generator_for(named_key("plan pilot", seed))):
        goes_on = tree.action(branch) != tree.stop
        n_distinct_episodes = min(1 / branch.chance, MIN_EPISODES)
        if goes_on and tree.n_decisions * n_distinct_episodes > most_decisions:
            return False
    return True


def _episode(tree: PlanTree, rng: np.random.Generator) -> Iterator[Branch]:
    """Draw an episode, and yield its branches from the root to the end."""
    branch = tree.root
    yield branch
    while children := tree.children(branch):
        probabilities = np.array([child.probability for child in children])
        branch = children[draw_categorical(probabilities, rng.random()) - 1]
        yield branch


def _seems_small(tree: PlanTree, most_decisions: int, rng: np.random.Generator) -> bool:
    """Return whether the tree has at most so many decisions, to judge by one episode.

    The sum of 1 / chance over an episode's decisions is an unbiased estimate of their number in
    the tree (Knuth, "Estimating the efficiency of backtrack programs", 1975).
    """
    size = 0.0
    for branch in _episode(tree, rng):
        if size > most_decisions:
            return False
        size += 1 / branch.chance
    return True


def _all_branches(tree: PlanTree, most_decisions: int, report: Report) -> list[Branch] | None:
    """Return the whole tree, with parents before their children, or None if it is too large."""
    branches = [tree.root]
    n_decisions = 1
    for branch in branches:  # the list grows
        children = tree.children(branch)
        if not children:
            continue
        branches += children
        n_decisions += sum(not child.state.terminated for child in children)
        if max(n_decisions, tree.n_decisions) > most_decisions or len(branches) > MAX_BRANCHES:
            return None
        report(tree.n_decisions / most_decisions)
    return branches


def _exact_distribution(tree: PlanTree, branches: list[Branch]) -> Distribution:
    endings = []
    pick_chances: defaultdict[int, float] = defaultdict(float)
    expected_gains: defaultdict[State, float] = defaultdict(float)
    for branch in reversed(branches):
        item = tree.action(branch)
        if item == tree.stop:
            endings.append(branch)
        else:
            pick_chances[item] += branch.chance
        if branch.parent is not None:
            gain = branch.reward + expected_gains.get(branch.state, 0.0)
            expected_gains[branch.parent.state] += branch.probability * gain

    results, costs, overflows = _figures_of(tree, endings)
    chances = np.array([ending.chance for ending in endings])
    return Distribution(
        results=_merged(results, chances),
        expected=Figure(float(chances @ results)),
        loss_chance=Figure(min(float(chances[results < 0].sum()), 1.0)),
        overflow_chance=Figure(min(float(chances[overflows].sum()), 1.0)),
        expected_cost=Figure(float(chances @ costs)),
        episodes=None,
        pick_chances=_likeliest_first(pick_chances, total=1),
        expected_gains=dict(expected_gains),
    )


def _sampled_distribution(
    tree: PlanTree, most_decisions: int, rng: np.random.Generator, report: Report
) -> Distribution:
    """Play whole episodes, until the tree has about `most_decisions` in all."""
    endings = []
    picks: Counter[int] = Counter()
    share_done = 0.0
    while share_done < 1:
        *decisions, ending = _episode(tree, rng)
        endings.append(ending)
        picks.update(map(tree.action, decisions))
        share_of_limits = max(
            tree.n_decisions / most_decisions,
            len(endings) / MAX_EPISODES,
            picks.total() / MAX_SAMPLED_PICKS,
        )
        share_done = min(share_of_limits, len(endings) / MIN_EPISODES)
        report(share_done)

    results, costs, overflows = _figures_of(tree, endings)
    can_overflow = tree.instance.overflow == "forfeit"
    return Distribution(
        results=_merged(results, np.full(len(endings), 1 / len(endings))),
        expected=mean_of(results, is_exact=False),
        loss_chance=_share(results < 0) if _can_lose(tree.instance) else Figure(0.0),
        overflow_chance=_share(overflows) if can_overflow else Figure(0.0),
        expected_cost=mean_of(costs, is_exact=False),
        episodes=len(endings),
        pick_chances=_likeliest_first(picks, total=len(endings)),
        expected_gains=None,
    )


def _figures_of(tree: PlanTree, endings: list[Branch]) -> tuple[Array, Array, Array]:
    """Return each ending's result, its cost from now on, and whether it overflowed."""
    results = [without_noise(ending.result, digits=13) for ending in endings]
    costs = [in_users_units(tree.instance, ending.spent - tree.root.spent) for ending in endings]
    overflows = [ending.overflowed for ending in endings]
    return np.array(results), np.array(costs), np.array(overflows)


def _merged(results: Array, chances: Array) -> tuple[tuple[float, float], ...]:
    distinct, places = np.unique(results, return_inverse=True)
    return tuple(zip(distinct.tolist(), np.bincount(places, chances).tolist(), strict=True))


def _likeliest_first(weights: Mapping[int, float], total: float) -> dict[int, float]:
    chances = {item: min(weight / total, 1.0) for item, weight in weights.items() if weight > 0}
    return dict(sorted(chances.items(), key=lambda pair: (-pair[1], pair[0])))


def _share(is_hit: Array) -> Figure:
    """Return a sampled probability, with Clopper and Pearson's interval."""
    hits = int(is_hit.sum())
    count = len(is_hit)
    low = betaincinv(hits, count - hits + 1, 0.025) if hits > 0 else 0.0
    high = betaincinv(hits + 1, count - hits, 0.975) if hits < count else 1.0
    return Figure(hits / count, is_exact=False, interval=(float(low), float(high)))


def _can_lose(instance: Instance) -> bool:
    """Return False if the objective rules out a negative result, whatever is picked."""
    if isinstance(instance.objective, Linear):
        return bool(instance.objective.values.min() < 0)
    return not is_built_in_objective(instance.objective)
