"""Lazy greedy (Minoux, 1978), for the paper's model, where an item's expected cost never changes.

If f is submodular, an item's last score is an upper bound on its present one. So only the items
whose bound could win are scored again. The scores before any pick are bounds for all episodes, so
the items are tried in that order, and the search ends at the first that cannot win.
"""

from typing import NamedTuple

import numpy as np

from cssmp_env import Instance, Linear
from cssmp_env.core.history import rebuild_from_states
from cssmp_env.core.rules import expected_outcome
from cssmp_env.core.state import Episode, Problem, with_states
from cssmp_env.jit import compiled, inlined, run, simd
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.ties import rounded

from ..assumptions import has_kernel
from .rules import GreedyRule
from .scoring import allows_an_item, least_score_within, ratio

LOWEST_PICKED_SCORE = -1e-12  # a user's objective may not be monotone after all


class ScoreBounds(NamedTuple):
    """What lazy greedy remembers of each of m episodes."""

    states: Array  # (m, n) at its last decision
    bounds: Array  # (m, n) each item's last score, or ∞
    are_trusted: bool  # if not, every item is scored at every step


def new_score_bounds(count: int, n_items: int, are_trusted: bool) -> ScoreBounds:
    """Return the bounds for `count` episodes that have yet to begin."""
    shape = (count, n_items)
    return ScoreBounds(np.zeros(shape, np.int16), np.full(shape, np.inf), are_trusted)


def cost_divisors(instance: Instance, exponent: float, mean_ratio: bool = False) -> Array:
    """Return what `score` divides by: (n, B) for each state's gain, or (n, 1) for the mean gain."""
    costs = instance.costs if mean_ratio else instance.expected_costs[:, None]
    return costs ** float(exponent)


class LazyRule(NamedTuple):
    """A `GreedyRule` without curiosity, worked out for one instance."""

    divisors: Array  # as `cost_divisors` gives them, with the caution taken in
    leeway: float
    worst_costs: Array  # (n,)
    by_falling_risk: Array  # (n,) the items by falling worst-case cost, then by number
    # These have defaults so that older pickles load. Their agents then plan again.
    is_linear: bool = False  # if so, the picks so far change no score
    first_bounds: Array = np.zeros(0)  # (n,) on each item's score in any episode
    by_falling_first_bound: Array = np.zeros(0)  # (n,) the items


def lazy_rule(instance: Instance, rule: GreedyRule) -> LazyRule:
    """Return the rule's tables for an instance."""
    divisors = cost_divisors(instance, rule.exponent, rule.mean_ratio)
    if rule.caution > 0:
        factors = (instance.worst_costs[:, None] / (instance.budget + 1)) ** rule.caution
        divisors = divisors / np.where(factors > 0, factors, 1)  # A free item's divisor stays 0.
    return LazyRule(
        divisors=divisors,
        leeway=float(rule.leeway),
        is_linear=isinstance(instance.objective, Linear) and has_kernel(instance),
        worst_costs=instance.worst_costs,
        by_falling_risk=np.argsort(-instance.worst_costs, kind="stable"),
        first_bounds=np.full(instance.n_items, np.inf),
        by_falling_first_bound=np.arange(instance.n_items),
    )


def with_first_scores(problem: Problem, scratch: Episode, rule: LazyRule) -> LazyRule:
    """Return the rule with the scores before any pick as its first bounds. f must be submodular."""
    n_items = len(rule.worst_costs)
    memory = new_score_bounds(1, n_items, are_trusted=True)
    no_picks = np.zeros((1, n_items), np.int16)
    masks = np.ones((1, n_items + 1), np.int8)
    run(choose_lazily, problem, scratch, rule, memory, no_picks, masks, np.empty(1, np.int64))
    (scores,) = memory.bounds
    order = np.argsort(-scores, kind="stable")
    return rule._replace(first_bounds=scores, by_falling_first_bound=order)


@inlined
def score(problem: Problem, episode: Episode, item: int, divisors: Array) -> float:
    """Return the item's greedy score."""
    expected = expected_outcome(problem, episode, item)
    if divisors.shape[1] == 1:  # the paper's (7)
        total = ratio(expected.reward, divisors[item, 0])
    else:  # the paper's (6)
        total = 0.0
        for index in range(len(episode.gains)):
            probability = episode.probabilities[index]
            if probability > 0:
                total += probability * ratio(episode.gains[index], divisors[item, index])
    return rounded(total) if total < np.inf else total


@compiled
def choose_lazily(
    problem: Problem,
    scratch: Episode,
    rule: LazyRule,
    memory: ScoreBounds,
    states: Array,
    masks: Array,
    actions: Array,
) -> None:
    """Write the (m,) greedy actions for (m, n) realizations and their (m, n + 1) masks."""
    n_items = states.shape[1]
    for row in range(len(actions)):
        mask = masks[row]
        bounds = memory.bounds[row]
        actions[row] = n_items
        if not allows_an_item(mask):
            continue
        episode = with_states(scratch, memory.states[row])
        if not rule.is_linear:
            _remember(memory, row, states[row])
            rebuild_from_states(problem, episode)
        best = _best_item(problem, episode, rule, bounds, mask)
        if best == n_items:
            continue
        highest = bounds[best]
        if rule.leeway < 1 and 0 < highest < np.inf:
            best = _riskiest_within_leeway(problem, episode, rule, bounds, mask, best)
        if highest > LOWEST_PICKED_SCORE:
            actions[row] = best


@inlined
def _best_item(
    problem: Problem, episode: Episode, rule: LazyRule, bounds: Array, mask: Array
) -> int:
    """Score each allowed item whose bound could win, and return the best, or n."""
    best = len(bounds)
    highest = -np.inf
    for item in rule.by_falling_first_bound:
        if rule.first_bounds[item] < highest:
            break
        if mask[item] and bounds[item] >= highest:
            bounds[item] = score(problem, episode, item, rule.divisors)
            if bounds[item] > highest or (bounds[item] == highest and item < best):
                best = item
                highest = bounds[item]
    return best


@inlined
def _riskiest_within_leeway(
    problem: Problem, episode: Episode, rule: LazyRule, bounds: Array, mask: Array, best: int
) -> int:
    """Return the good enough item with the highest worst-case cost, and of those the best."""
    good_enough = least_score_within(rule.leeway, bounds[best])
    for item in rule.by_falling_risk:
        extra_risk = rule.worst_costs[item] - rule.worst_costs[best]
        if extra_risk < 0:
            break
        if not mask[item] or rule.first_bounds[item] < good_enough:
            continue
        if bounds[item] >= good_enough and item != best:
            bounds[item] = score(problem, episode, item, rule.divisors)
            is_good_enough = bounds[item] > 0 and bounds[item] >= good_enough
            if is_good_enough and (extra_risk > 0 or bounds[item] > bounds[best]):
                best = item
    return best


@simd
def _remember(memory: ScoreBounds, row: int, states: Array) -> None:
    """Store a row's states, and drop its bounds if they may no longer hold."""
    remembered = memory.states[row]
    pick_was_undone = False
    for item in range(len(states)):
        pick_was_undone |= (remembered[item] != 0) & (remembered[item] != states[item])
        remembered[item] = states[item]
    if pick_was_undone or not memory.are_trusted:
        bounds = memory.bounds[row]
        for item in range(len(states)):
            bounds[item] = np.inf
