"""The family of greedy rules, and how a rule picks an item.

In the paper's model an item's expected cost never changes. If f is also submodular, an item's last
score is an upper bound on its present one, and `best_item` can be *lazy* (Minoux, 1978): it scores
only the items whose bound could win. It tries them by falling first score, and ends at the first
that cannot win. Outside that model every legal item is scored at every step, by the belief.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import entr

from cssmp_env import Instance
from cssmp_env.core.belief import posterior_mean
from cssmp_env.core.history import rebuild_from_states
from cssmp_env.core.rules import (
    budget_share,
    expected_outcome,
    is_legal,
    outcome,
    significant_reward,
)
from cssmp_env.core.state import Episode, Problem, new_episode, with_states
from cssmp_env.instance import problem_of
from cssmp_env.jit import ZERO, compiled, inlined, run, simd
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.ties import TIE, rounded

from .chains import NO_START, Chains, chains_of, follow_chain

FREE_LOSS = -1e200  # the ratio of a loss at no cost; finite, so that it can be averaged
LEAST_INFORMATION = 1e-9  # in nats; anything less is rounding


class GreedyRule(NamedTuple):
    """Scores an item by (E[gain] + bonus) / E[cost]^exponent, and never picks one with E[gain] < 0.

    Attributes:
        exponent: 0 ranks by gain, and 1 by gain per cost.
        mean_ratio: Whether to score by E[gain / cost^exponent] instead.
        caution: The score is multiplied by the item's worst-case cost to this power.
        leeway: Among the items that reach this share of the best score, the one with the highest
            worst-case cost is picked, as it would be the first to stop fitting.
        curiosity: The bonus for each nat of information about the scenario, in typical gains.
        horizon: The bonus fades to 0 as this share of the budget is spent.
    """

    exponent: float
    mean_ratio: bool = False
    caution: float = 0.0
    leeway: float = 1.0
    curiosity: float = 0.0
    horizon: float = 1.0


class BeliefTerms(NamedTuple):
    """What scores by the belief need to know of an instance."""

    entropies: Array  # (n, S) of each item's state within each scenario
    typical_gain: float  # the mean upside of the items that have one


class Scorer(NamedTuple):
    """A greedy rule, worked out for one instance."""

    rule: GreedyRule
    belief_terms: BeliefTerms | None  # if None, costs are fixed, and scores go by `divisors`
    divisors: Array  # (n, B) of each state's gain, or (n, 1) of the expected gain
    chains: Chains | None  # if given, an item scores at least as the best chain that it starts
    worst_costs: Array  # (n,)
    by_falling_risk: Array  # (n,) the items by falling worst-case cost, then by number
    first_bounds: Array  # (n,) on each item's score, now and after any picks
    by_falling_first_bound: Array  # (n,) the items
    expected_gains: Array  # (n + 1,) output, for the items that were scored by the belief
    n_scored: Array  # (1,) output: counts every score that is computed
    n_visited: Array  # (1,) output: counts every item that is considered
    is_lazy: bool = False
    trusts_mask: bool = False  # whether an item that the action mask allows counts as legal
    ignores_picks: bool = False  # whether no pick changes a score, so that none need be replayed


def new_scorer(
    instance: Instance, rule: GreedyRule, has_fixed_costs: bool, follows_chains: bool = True
) -> Scorer:
    """Return a scorer that is not lazy. Chains matter only if the instance has prerequisites."""
    n_items = instance.n_items
    return Scorer(
        rule=rule,
        belief_terms=None if has_fixed_costs else _belief_terms(instance),
        divisors=cost_divisors(instance, rule),
        chains=chains_of(instance) if follows_chains else None,
        worst_costs=instance.worst_costs,
        by_falling_risk=np.argsort(-instance.worst_costs, kind="stable"),
        first_bounds=np.full(n_items, np.inf),
        by_falling_first_bound=np.arange(n_items),
        expected_gains=np.zeros(n_items + 1),
        n_scored=np.zeros(1, np.int64),
        n_visited=np.zeros(1, np.int64),
    )


def _belief_terms(instance: Instance) -> BeliefTerms:
    if instance.scenario_probabilities is None:
        return BeliefTerms(entropies=np.zeros((0, 0)), typical_gain=0.0)
    first_gains = instance.gains(np.zeros(instance.n_items, int))
    upsides = (np.maximum(first_gains, 0) * instance.probabilities).sum(axis=1)
    return BeliefTerms(
        entropies=np.ascontiguousarray(entr(instance.scenario_probabilities).sum(axis=2).T),
        typical_gain=float(upsides.sum() / max(np.count_nonzero(upsides), 1)),
    )


def cost_divisors(instance: Instance, rule: GreedyRule) -> Array:
    """Return the rule's `Scorer.divisors`, with its caution taken in."""
    costs = instance.costs if rule.mean_ratio else instance.expected_costs[:, None]
    divisors = costs ** float(rule.exponent)
    if rule.caution > 0:
        factors = (instance.worst_costs[:, None] / (instance.budget + 1)) ** rule.caution
        divisors /= np.where(factors > 0, factors, 1)  # A free item's divisor stays 0.
    return divisors


def made_lazy(scorer: Scorer, scores: Array) -> Scorer:
    """Return a lazy scorer for what can follow a realization that has these (n,) scores."""
    order = np.argsort(-scores, kind="stable")
    return scorer._replace(is_lazy=True, first_bounds=scores, by_falling_first_bound=order)


def score_items(problem: Problem, scorer: Scorer, states: Array) -> tuple[int, Array]:
    """Return the pick of a scorer that is not lazy at an (n,) realization, and the (n,) scores.

    The score is −∞ for an item that is illegal, or that loses by the belief.
    """
    n_items = len(states)
    memory = new_score_memory(1, n_items)
    realizations = np.array([states], np.int16)
    masks = np.ones((1, n_items + 1), np.int8)
    actions = np.empty(1, np.int64)
    run(write_actions, problem, new_episode(problem), scorer, memory, realizations, masks, actions)
    return int(actions[0]), memory.scores[0]


def chain_gains(instance: Instance, states: Array) -> Array:
    """Return (n,) the most that each legal item, or a chain that it starts, is expected to gain.

    The result is −∞ for an item that is illegal, or only loses.
    """
    scorer = new_scorer(instance, GreedyRule(0.0), has_fixed_costs=False)
    _, scores = score_items(problem_of(instance), scorer, states)
    return scores


class ScoreMemory(NamedTuple):
    """What lazy greedy remembers of each of m episodes."""

    states: Array  # (m, n) at its last decision
    scores: Array  # (m, n) each item's last score, or ∞


def new_score_memory(count: int, n_items: int) -> ScoreMemory:
    """Return the memory of `count` episodes that have yet to begin."""
    return ScoreMemory(np.zeros((count, n_items), np.int16), np.full((count, n_items), np.inf))


@compiled
def write_actions(
    problem: Problem,
    scratch: Episode,
    scorer: Scorer,
    memory: ScoreMemory,
    states: Array,
    masks: Array,
    actions: Array,
) -> None:
    """Write the rule's (m,) actions for (m, n) realizations and their (m, n + 1) masks."""
    n_items = states.shape[1]
    for row in range(len(actions)):
        actions[row] = n_items
        if not _allows_an_item(masks[row]):
            continue
        episode = with_states(scratch, memory.states[row])
        scores = memory.scores[row]
        if not scorer.ignores_picks:
            undoes_a_pick = _move_to(episode.states, states[row])
            if undoes_a_pick:
                forget_scores(scorer, scores)
            rebuild_from_states(problem, episode)
        actions[row] = best_item(problem, episode, scorer, scores, masks[row], ZERO)


@simd
def _allows_an_item(mask: Array) -> bool:
    allows = False
    for item in range(len(mask) - 1):
        allows |= mask[item] != 0  # without a branch, so that the loop vectorizes
    return allows


@simd
def _move_to(remembered: Array, states: Array) -> bool:
    """Copy `states` into `remembered`, and return whether that undoes a pick."""
    undoes_a_pick = False
    for item in range(len(states)):
        undoes_a_pick |= (remembered[item] != 0) & (remembered[item] != states[item])
        remembered[item] = states[item]
    return undoes_a_pick


@simd
def forget_scores(scorer: Scorer, scores: Array) -> None:
    """Put the (n,) last scores back to the first bounds."""
    for item in range(len(scores)):
        scores[item] = scorer.first_bounds[item]


@inlined
def best_item(
    problem: Problem, episode: Episode, scorer: Scorer, scores: Array, mask: Array, first: int
) -> int:
    """Return the rule's pick, the lowest item among equals, or n to stop.

    Args:
        problem: The problem.
        episode: Where to pick.
        scorer: The rule.
        scores: (n,) each item's last score in this episode. Those that matter are updated.
        mask: (n,) the items that may be picked, if they are legal.
        first: So many items at the front of `by_falling_first_bound` are known to be illegal.
    """
    best = _highest_scoring(problem, episode, scorer, scorer.belief_terms, scores, mask, first)
    if scorer.rule.leeway < 1 and best < len(scores) and 0 < scores[best] < np.inf:
        return _riskiest_within_leeway(problem, episode, scorer, scores, mask, best)
    return best


# `terms` is an argument of its own. If it is None, numba drops the scoring by the belief.
@inlined
def _highest_scoring(
    problem: Problem,
    episode: Episode,
    scorer: Scorer,
    terms: BeliefTerms | None,
    scores: Array,
    mask: Array,
    first: int,
) -> int:
    if terms is not None:
        return _best_by_belief(problem, episode, scorer, terms, scores, mask)
    return _best_lazily(problem, episode, scorer, scores, mask, first)


@inlined
def _best_lazily(
    problem: Problem, episode: Episode, scorer: Scorer, scores: Array, mask: Array, first: int
) -> int:
    """Score each item whose bound could win, and return the best, or n."""
    if not scorer.is_lazy:
        forget_scores(scorer, scores)
    best = ZERO + len(scores)
    highest = -1e-12  # a user's objective may not be monotone after all
    n_visited = ZERO
    n_scored = ZERO
    for item in scorer.by_falling_first_bound[first:]:
        index = np.uint64(item)  # unsigned, so that numba does not test for a negative one
        if scorer.first_bounds[index] < highest:
            break
        n_visited += 1
        could_win = (mask[index] != 0) & (scores[index] >= highest)  # one branch is faster than two
        if could_win:
            score = _score_if_legal(problem, episode, scorer, item)
            scores[item] = score
            n_scored += int(score > -np.inf)
            if score > highest or (score == highest and item < best):
                best = item
                highest = score
    scorer.n_visited[0] += n_visited
    scorer.n_scored[0] += n_scored
    return best


@inlined
def _best_by_belief(
    problem: Problem,
    episode: Episode,
    scorer: Scorer,
    terms: BeliefTerms,
    scores: Array,
    mask: Array,
) -> int:
    """Score every legal item, and return the best, or n."""
    rule = scorer.rule
    spent_share = 1 - budget_share(episode.remaining_budget[0], problem.budget)
    bonus = rule.curiosity * terms.typical_gain * (1 - spent_share / rule.horizon)
    _score_chains(scorer.chains, problem, episode, rule.exponent)
    best = ZERO + len(scores)
    highest = -np.inf
    n_scored = ZERO
    for item in range(len(scores)):
        scores[item] = -np.inf
        if mask[item] and is_legal(problem, episode, item):
            scores[item] = _score_by_belief(problem, episode, scorer, terms, bonus, item)
            n_scored += 1
            if scores[item] > highest:
                best = item
                highest = scores[item]
    scorer.n_scored[0] += n_scored
    return best


@inlined
def _riskiest_within_leeway(
    problem: Problem, episode: Episode, scorer: Scorer, scores: Array, mask: Array, best: int
) -> int:
    """Return the good enough item with the highest worst-case cost, and of those the best."""
    good_enough = scorer.rule.leeway * scores[best] * (1 - 4 * TIE)  # allows for rounding
    for item in scorer.by_falling_risk:
        extra_risk = scorer.worst_costs[item] - scorer.worst_costs[best]
        if extra_risk < 0:
            break
        if not mask[item] or scorer.first_bounds[item] < good_enough:
            continue
        if scores[item] >= good_enough and item != best:
            if scorer.is_lazy:
                scores[item] = _score_if_legal(problem, episode, scorer, item)
            is_good_enough = scores[item] > 0 and scores[item] >= good_enough
            if is_good_enough and (extra_risk > 0 or scores[item] > scores[best]):
                best = item
    return best


@inlined
def _score_if_legal(problem: Problem, episode: Episode, scorer: Scorer, item: int) -> float:
    if scorer.trusts_mask or is_legal(problem, episode, item):
        return score_at_fixed_costs(problem, episode, item, scorer.divisors)
    return -np.inf


@inlined
def score_at_fixed_costs(problem: Problem, episode: Episode, item: int, divisors: Array) -> float:
    """Return an item's score in the paper's model, for `divisors` from `cost_divisors`."""
    expected = expected_outcome(problem, episode, item)
    if divisors.shape[1] == 1:  # the paper's (7)
        score = _ratio(expected.reward, divisors[item, 0])
    else:  # the paper's (6)
        score = 0.0
        for index in range(len(episode.gains)):
            probability = episode.probabilities[index]
            if probability > 0:
                score += probability * _ratio(episode.gains[index], divisors[item, index])
    return rounded(score) if score < np.inf else score


@inlined
def _score_by_belief(
    problem: Problem, episode: Episode, scorer: Scorer, terms: BeliefTerms, bonus: float, item: int
) -> float:
    """Return the score, or −∞ for an item that only loses. `bonus` is for each nat."""
    rule = scorer.rule
    expected = expected_outcome(problem, episode, item)
    gain = significant_reward(expected)
    scorer.expected_gains[item] = gain
    chain_score = _chain_score(scorer.chains, item)
    if gain < 0 and chain_score == -np.inf:
        return -np.inf

    if rule.mean_ratio:
        score = 0.0
        for index in range(len(episode.gains)):
            probability = episode.probabilities[index]
            if probability > 0:
                result = outcome(problem, episode, item, index + 1)
                divisor = _power(float(result.cost), rule.exponent)
                score += probability * _ratio(result.reward, divisor)
    else:
        if bonus > 0:
            weights = episode.scenario_weights
            gain += bonus * _information(weights, episode.probabilities, terms.entropies, item)
        score = _ratio(gain, _power(expected.cost, rule.exponent))
    if chain_score > score:
        score = chain_score

    if rule.caution > 0 and score < np.inf:
        score *= _power(scorer.worst_costs[item] / (problem.budget + 1), rule.caution)
    return rounded(score) if score < np.inf else score


@inlined
def _information(weights: Any, probabilities: Array, entropies: Array, item: int) -> float:
    """Return the mutual information between the item's state and the scenario."""
    if weights is None:
        return 0.0
    entropy = 0.0
    for index in range(len(probabilities)):
        if probabilities[index] > 0:
            entropy -= probabilities[index] * math.log(probabilities[index])
    information = entropy - posterior_mean(entropies[item], weights)
    return information if information > LEAST_INFORMATION else 0.0


@inlined
def _score_chains(
    chains: Chains | None, problem: Problem, episode: Episode, exponent: float
) -> None:
    """Write `chains.scores`. Only a chain that is expected to gain counts."""
    if chains is not None:
        for item in range(len(chains.scores)):
            chains.scores[item] = -np.inf
        for chain in range(len(chains.bounds) - 1):
            start, expected = follow_chain(problem, episode, chains, chain)
            gain = significant_reward(expected)
            if start != NO_START and gain > 0:
                score = _ratio(gain, _power(expected.cost, exponent))
                chains.scores[start] = max(chains.scores[start], score)


@inlined
def _chain_score(chains: Chains | None, item: int) -> float:
    if chains is None:
        return -np.inf
    return chains.scores[item]


@inlined
def _ratio(gain: float, cost: float) -> float:
    """Return gain / cost. At no cost a gain ranks first, a loss ranks last, and 0/0 is 0."""
    if cost > 0:
        return gain / cost
    if gain > 0:
        return np.inf
    if gain < 0:
        return FREE_LOSS
    return 0.0


@inlined
def _power(base: float, exponent: float) -> float:
    """The two usual exponents are many times faster than `**`."""
    if exponent == 1:
        return base
    if exponent == 0.5:
        return math.sqrt(base)
    return base**exponent
