"""Greedy rules for any instance: every legal item is scored afresh, by the belief and the budget left."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import entr

from cssmp_env import Instance
from cssmp_env.engine import (
    TIE,
    Episode,
    Problem,
    budget_share,
    inlined,
    is_legal,
    outcome,
    payoff,
    rounded,
    shared,
    weigh,
    weighted,
)
from cssmp_env.utils.arrays import Array

EXPONENTS = (
    0.5,
    0.375,
    0.625,
    0.25,
    0.75,
    0.125,
    0.875,
    0.0,
    1.0,
    1.25,
)  # a tie goes to the earlier


class Rule(NamedTuple):
    """The score is (E[gain] + bonus) / E[cost]^exponent. An item whose E[gain] is negative is never picked.

    Attributes:
        mean_ratio: score by E[gain / cost^exponent] instead.
        caution: multiply the score by the item's worst-case cost to this power.
        leeway: take the item with the least slack among those that reach this share of the best score.
        curiosity: the bonus per nat that the item tells of the scenario, in units of a usual item's gain.
        horizon: the bonus fades to 0 as this share of the budget is spent.
    """

    exponent: float
    mean_ratio: bool = False
    caution: float = 0.0
    leeway: float = 1.0
    curiosity: float = 0.0
    horizon: float = 1.0


SLACK_RULES = (
    *(Rule(exponent) for exponent in (0.5, 0.0, 0.25, 0.75, 1.0)),
    *(
        Rule(exponent, caution=caution)
        for exponent in (0.5, 1.0, 1.5)
        for caution in (0.1, 0.25, 0.5, 1.0, 2.0, 4.0)
    ),
    *(
        Rule(exponent, leeway=leeway)
        for exponent in (0.0, 0.5, 1.0)
        for leeway in (0.9, 0.8, 0.7, 0.6, 0.5, 0.3)
    ),
    Rule(1.0, leeway=0.0),
)
PROBE_RULES = (
    *map(Rule, EXPONENTS),
    *(
        Rule(exponent, curiosity=curiosity, horizon=horizon)
        for exponent in (1.0, 0.5, 0.0)
        for curiosity in (0.25, 0.5, 1.0, 2.0, 4.0, 16.0)
        for horizon in (1.0, 0.5, 0.25, 0.1)
    ),
)


class Scoreboard(NamedTuple):
    """What `best_item` reads besides the problem, and what it writes."""

    worst_costs: Array
    entropies: Array  # (n, S) of each item's state within each scenario
    usual_gain: float
    scores: Array  # (n,) −∞ for an item that is not to be picked
    gains: Array  # (n,) expected


def scoreboard_for(instance: Instance) -> Scoreboard:
    n_items, entropies, usual_gain = instance.n_items, np.zeros((0, 0)), 0.0
    if instance.scenario_probabilities is not None:
        entropies = np.ascontiguousarray(entr(instance.scenario_probabilities).sum(axis=2).T)
        upsides = (
            np.maximum(instance.gains(np.zeros(n_items, int)), 0) * instance.probabilities
        ).sum(axis=1)
        usual_gain = float(upsides.sum() / max(np.count_nonzero(upsides), 1))
    return Scoreboard(
        instance.worst_costs, entropies, usual_gain, np.zeros(n_items), np.zeros(n_items)
    )


@shared
def ratio(gain: float, cost: float) -> float:
    """At cost 0 a gain ranks above every finite ratio, a loss below every other, and 0/0 is 0."""
    if cost > 0:
        return gain / cost
    return np.inf if gain > 0 else -1e200 if gain < 0 else 0.0


@inlined
def _power(base: float, exponent: float) -> float:
    return base if exponent == 1 else math.sqrt(base) if exponent == 0.5 else base**exponent


@inlined
def _information(weights: Any, entropies: Array, item: int, entropy: float) -> float:
    """What the item's state tells of the scenario: its entropy, less what would remain if the scenario were known."""
    if weights is None:
        return 0.0
    information = entropy - weighted(entropies[item], weights)
    return information if information > 1e-9 else 0.0


@inlined
def _score(
    problem: Problem, episode: Episode, item: int, rule: Rule, bonus: float, board: Scoreboard
) -> float:
    weigh(problem, episode, item)
    gain = size = cost = mean_ratio = entropy = 0.0
    for index in range(len(episode.gains)):
        way = outcome(problem, episode, item, index + 1)
        if way.chance > 0:
            paid = payoff(way, episode.gains[index])
            gain, size, cost = (
                gain + way.chance * paid,
                size + way.chance * abs(paid),
                cost + way.chance * way.cost,
            )
            if rule.mean_ratio:
                mean_ratio += way.chance * ratio(paid, _power(float(way.cost), rule.exponent))
            if bonus > 0:
                entropy -= way.chance * math.log(way.chance)
    board.gains[item] = gain = gain if abs(gain) > TIE * size else 0.0
    if gain < 0:
        return -np.inf
    if bonus > 0:
        gain += bonus * _information(episode.weights, board.entropies, item, entropy)
    score = mean_ratio if rule.mean_ratio else ratio(gain, _power(cost, rule.exponent))
    if rule.caution > 0 and score < np.inf:
        score *= _power(board.worst_costs[item] / (problem.budget + 1), rule.caution)
    return rounded(score) if score < np.inf else score


@shared
def best_item(
    problem: Problem, episode: Episode, rule: Rule, board: Scoreboard, allowed: Array
) -> int:
    """The rule's pick among the legal items that `allowed` marks, or n to stop."""
    scores, spent = board.scores, 1 - budget_share(episode.left[0], problem.budget)
    bonus = rule.curiosity * board.usual_gain * (1 - spent / rule.horizon)
    best, highest = len(scores), -np.inf
    for item in range(len(scores)):
        scores[item] = -np.inf
        if allowed[item] and is_legal(problem, episode, item):
            scores[item] = _score(problem, episode, item, rule, bonus, board)
            if scores[item] > highest:
                best, highest = item, scores[item]
    if rule.leeway < 1 and 0 < highest < np.inf:
        for item in range(len(scores)):
            if scores[item] > 0 and scores[item] >= rule.leeway * highest * (1 - 4 * TIE):
                lead = board.worst_costs[item] - board.worst_costs[best]
                if lead > 0 or (lead == 0 and scores[item] > scores[best]):
                    best = item
    return best
