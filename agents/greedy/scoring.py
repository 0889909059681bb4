"""Greedy for any instance and any rule: every legal item is scored afresh at every step."""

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
from cssmp_env.jit import compiled, inlined, run, simd
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.ties import TIE, rounded

from .chains import NO_START, Chains, chains_of, follow_chain
from .rules import GreedyRule

FREE_LOSS = -1e200  # the ratio of a loss at no cost; finite, so that it can be averaged
LEAST_INFORMATION = 1e-9  # in nats; anything less is rounding


class ScoreTable(NamedTuple):
    """What `best_item` reads besides the problem, and what it writes."""

    worst_costs: Array  # (n,)
    entropies: Array  # (n, S) of each item's state within each scenario
    typical_gain: float  # the mean upside of the items that have one
    scores: Array  # (n,) output; −∞ for an item that is not to be picked
    expected_gains: Array  # (n,) output, for the items that were scored
    chains: Chains | None  # if given, an item scores at least as the best chain that it starts


def new_score_table(instance: Instance, follows_chains: bool = True) -> ScoreTable:
    """Return the table for an instance. Chains matter only if it has prerequisites."""
    entropies = np.zeros((0, 0))
    typical_gain = 0.0
    if instance.scenario_probabilities is not None:
        entropies = np.ascontiguousarray(entr(instance.scenario_probabilities).sum(axis=2).T)
        first_gains = instance.gains(np.zeros(instance.n_items, int))
        upsides = (np.maximum(first_gains, 0) * instance.probabilities).sum(axis=1)
        typical_gain = float(upsides.sum() / max(np.count_nonzero(upsides), 1))
    return ScoreTable(
        worst_costs=instance.worst_costs,
        entropies=entropies,
        typical_gain=typical_gain,
        scores=np.zeros(instance.n_items),
        expected_gains=np.zeros(instance.n_items),
        chains=chains_of(instance) if follows_chains else None,
    )


def chain_gains(instance: Instance, states: Array) -> Array:
    """Return (n,) the most that each legal item, or a chain that it starts, is expected to gain.

    The result is −∞ for an item that is illegal, or only loses.
    """
    problem = problem_of(instance)
    table = new_score_table(instance)
    realizations = np.array([states], np.int16)
    masks = np.ones((1, instance.n_items + 1), np.int8)
    actions = np.zeros(1, np.int64)
    rule = GreedyRule(0.0)
    run(choose_by_rule, problem, new_episode(problem), rule, table, realizations, masks, actions)
    return table.scores


@compiled
def choose_by_rule(
    problem: Problem,
    scratch: Episode,
    rule: GreedyRule,
    table: ScoreTable,
    states: Array,
    masks: Array,
    actions: Array,
) -> None:
    """Write the rule's (m,) actions for (m, n) realizations and their (m, n + 1) masks."""
    n_items = states.shape[1]
    for row in range(len(actions)):
        actions[row] = n_items
        if allows_an_item(masks[row]):
            episode = with_states(scratch, states[row])
            rebuild_from_states(problem, episode)
            actions[row] = best_item(problem, episode, rule, table, masks[row])


@simd
def allows_an_item(mask: Array) -> bool:
    """Return whether an (n + 1,) action mask allows anything but stopping."""
    allows = False
    for item in range(len(mask) - 1):
        allows |= mask[item] != 0  # without a branch, so that the loop vectorizes
    return allows


@inlined
def best_item(
    problem: Problem, episode: Episode, rule: GreedyRule, table: ScoreTable, allowed: Array
) -> int:
    """Return the rule's pick among the legal items that `allowed` marks, or n to stop."""
    scores = table.scores
    n_items = len(scores)
    spent_share = 1 - budget_share(episode.remaining_budget[0], problem.budget)
    bonus = rule.curiosity * table.typical_gain * (1 - spent_share / rule.horizon)
    _score_chains(table.chains, problem, episode, rule.exponent)
    best = n_items
    highest = -np.inf
    for item in range(n_items):
        scores[item] = -np.inf
        if allowed[item] and is_legal(problem, episode, item):
            scores[item] = _score(problem, episode, item, rule, bonus, table)
            if scores[item] > highest:
                best = item
                highest = scores[item]

    if rule.leeway < 1 and 0 < highest < np.inf:
        good_enough = least_score_within(rule.leeway, highest)
        for item in range(n_items):
            if scores[item] > 0 and scores[item] >= good_enough:
                extra_risk = table.worst_costs[item] - table.worst_costs[best]
                if extra_risk > 0 or (extra_risk == 0 and scores[item] > scores[best]):
                    best = item
    return best


@inlined
def least_score_within(leeway: float, highest: float) -> float:
    """Return the share `leeway` of the highest score, less what rounding may have taken."""
    return leeway * highest * (1 - 4 * TIE)


@inlined
def _score(
    problem: Problem, episode: Episode, item: int, rule: GreedyRule, bonus: float, table: ScoreTable
) -> float:
    expected = expected_outcome(problem, episode, item)
    gain = significant_reward(expected)
    table.expected_gains[item] = gain
    chain_score = _chain_score(table.chains, item)
    if gain < 0 and chain_score == -np.inf:
        return -np.inf

    if rule.mean_ratio:
        score = 0.0
        for index in range(len(episode.gains)):
            probability = episode.probabilities[index]
            if probability > 0:
                result = outcome(problem, episode, item, index + 1)
                divisor = _power(float(result.cost), rule.exponent)
                score += probability * ratio(result.reward, divisor)
    else:
        if bonus > 0:
            weights = episode.scenario_weights
            gain += bonus * _information(weights, episode.probabilities, table.entropies, item)
        score = ratio(gain, _power(expected.cost, rule.exponent))
    if chain_score > score:
        score = chain_score

    if rule.caution > 0 and score < np.inf:
        score *= _power(table.worst_costs[item] / (problem.budget + 1), rule.caution)
    return rounded(score) if score < np.inf else score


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
                score = ratio(gain, _power(expected.cost, exponent))
                chains.scores[start] = max(chains.scores[start], score)


@inlined
def _chain_score(chains: Chains | None, item: int) -> float:
    if chains is None:
        return -np.inf
    return chains.scores[item]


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
def ratio(gain: float, cost: float) -> float:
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
