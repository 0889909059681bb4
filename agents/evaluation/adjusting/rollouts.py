"""The compiled loops that guess a pick's value in each of its states, by greedy rollouts.

All of a pick's states share the same random numbers, so most of the rollouts' own noise cancels
between them. There are two kinds of rollout. `adaptive` ones decide afresh at every step, and suit
any instance. `ordered` ones follow one order of the items, and are many times cheaper.
"""

from typing import NamedTuple

import numpy as np

from cssmp_env.core.hidden import draw_categorical
from cssmp_env.core.history import continue_from, reset, undo_picks
from cssmp_env.core.rules import expected_outcome, is_legal
from cssmp_env.core.state import Episode, Problem
from cssmp_env.core.step import pick
from cssmp_env.jit import ZERO, compiled, inlined
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.ties import rounded

from ...greedy.rules import GreedyRule
from ...greedy.scoring import ScoreTable, best_item, ratio

NO_NODE = 0  # the root is nobody's child
NO_ORDER = ZERO - 1


class Episodes(NamedTuple):
    """Working space. The three share one `states`."""

    played: Episode  # follows the agent's picks
    branch: Episode  # one pick further, in one of that pick's states
    rollout: Episode


class PickValues(NamedTuple):
    """The T picks of an episode, and what is worked out for each."""

    items: Array  # (T,)
    states: Array  # (T,)
    probabilities: Array  # (T, B) output: of each state, by the belief before the pick
    rewards: Array  # (T, B) output: the pick's own reward in each state
    future_values: Array  # (T, B) output: the guessed return after the pick, in each state


class AdaptiveRollouts(NamedTuple):
    """The numbers and working space of M rollouts that play a greedy rule.

    Rollouts that have seen the same states make the same decision, so decisions are kept in a tree.
    """

    rule: GreedyRule
    table: ScoreTable
    all_items: Array  # (n,) ones
    uniforms: Array  # (M, n) the number that draws each item's state in each rollout
    picked: Array  # (n,) the items of the present rollout
    node_items: Array  # (nodes,) the rule's decision
    node_rewards: Array  # (nodes,) its expected reward
    node_probabilities: Array  # (nodes, B) of its states
    node_children: Array  # (nodes, B)


class OrderedRollouts(NamedTuple):
    """The numbers and working space of M rollouts that pick each legal item of one order."""

    plans_each_state: bool  # if not, the order after a pick's first state serves all its states
    divisors: Array  # (n,) an item's score is its expected gain over this
    samples: Array  # (M, n) each item's state in each rollout
    picked: Array  # (n,) the items of the present rollout
    ranking: Array  # (n,) the items by falling score, at the agent's last decision
    order: Array  # (n,) the order that the rollouts follow
    scores: Array  # (n,)


@compiled
def guess_adaptively(
    problem: Problem, episodes: Episodes, rollouts: AdaptiveRollouts, picks: PickValues, first: int
) -> None:
    """Fill in the outputs of `picks`, from pick number `first` on."""
    played = episodes.played
    reset(problem, played)
    for step in range(len(picks.items)):
        item = picks.items[step]
        if step >= first:
            _begin_pick(problem, played, picks, step)
            for index in range(problem.objective.n_states):
                if picks.probabilities[step, index] > 0:
                    picks.rewards[step, index] = _branch(problem, episodes, item, index + 1)
                    picks.future_values[step, index] = _adaptive_value(problem, episodes, rollouts)
                    played.states[item] = 0
        pick(problem, played, item, picks.states[step])


@compiled
def guess_in_order(
    problem: Problem, episodes: Episodes, rollouts: OrderedRollouts, picks: PickValues, first: int
) -> None:
    """Fill in the outputs of `picks`, from pick number `first` on."""
    played = episodes.played
    reset(problem, played)
    for step in range(len(picks.items)):
        item = picks.items[step]
        if step >= first:
            _begin_pick(problem, played, picks, step)
            length = NO_ORDER
            for index in range(problem.objective.n_states):
                if picks.probabilities[step, index] > 0:
                    picks.rewards[step, index] = _branch(problem, episodes, item, index + 1)
                    if length == NO_ORDER or rollouts.plans_each_state:
                        length = _plan_order(problem, episodes, rollouts)
                    value = _ordered_value(problem, episodes, rollouts, length)
                    picks.future_values[step, index] = value
                    played.states[item] = 0
        pick(problem, played, item, picks.states[step])


@compiled
def start_value_in_order(problem: Problem, episodes: Episodes, rollouts: OrderedRollouts) -> float:
    """Return the guessed return of a whole episode."""
    reset(problem, episodes.branch)
    length = _plan_order(problem, episodes, rollouts)
    return _ordered_value(problem, episodes, rollouts, length)


@inlined
def _begin_pick(problem: Problem, played: Episode, picks: PickValues, step: int) -> None:
    expected_outcome(problem, played, picks.items[step])
    for index in range(problem.objective.n_states):
        picks.probabilities[step, index] = played.probabilities[index]
        picks.rewards[step, index] = 0.0
        picks.future_values[step, index] = 0.0


@inlined
def _branch(problem: Problem, episodes: Episodes, item: int, state: int) -> float:
    """Put `episodes.branch` one pick past `episodes.played`, and return that pick's reward."""
    continue_from(episodes.played, episodes.branch)
    return pick(problem, episodes.branch, item, state)


@inlined
def _adaptive_value(problem: Problem, episodes: Episodes, rollouts: AdaptiveRollouts) -> float:
    """Return the rule's mean return from `episodes.branch`.

    A rollout adds up expected rewards, which have the same mean as drawn ones and less variance.
    """
    episode = episodes.rollout
    n_items = len(episode.states)
    n_nodes = ZERO
    total = 0.0
    for sample in range(len(rollouts.uniforms)):
        continue_from(episodes.branch, episode)
        node = ZERO
        n_picks = ZERO
        while True:
            if node == n_nodes:
                _decide(problem, episode, rollouts, node)
                n_nodes += 1
            item = rollouts.node_items[node]
            if item == n_items:
                break
            total += rollouts.node_rewards[node]
            number = rollouts.uniforms[sample, item]
            state = draw_categorical(rollouts.node_probabilities[node], number)
            pick(problem, episode, item, state)
            rollouts.picked[n_picks] = item
            n_picks += 1
            if rollouts.node_children[node, state - 1] == NO_NODE:
                rollouts.node_children[node, state - 1] = n_nodes
            node = rollouts.node_children[node, state - 1]
        undo_picks(episode, rollouts.picked, n_picks)
    return total / len(rollouts.uniforms)


@inlined
def _decide(problem: Problem, episode: Episode, rollouts: AdaptiveRollouts, node: int) -> None:
    """Write the rule's decision into a new node of the tree."""
    item = best_item(problem, episode, rollouts.rule, rollouts.table, rollouts.all_items)
    rollouts.node_items[node] = item
    if item < len(episode.states):
        rollouts.node_rewards[node] = expected_outcome(problem, episode, item).reward
        for index in range(problem.objective.n_states):
            rollouts.node_probabilities[node, index] = episode.probabilities[index]
            rollouts.node_children[node, index] = NO_NODE


@inlined
def _plan_order(problem: Problem, episodes: Episodes, rollouts: OrderedRollouts) -> int:
    """Order the legal items of `episodes.branch`, and return how many there are.

    The order begins with the picks of lazy greedy on the first sample, and the other items follow
    by their last scores.
    """
    ranking = rollouts.ranking
    order = rollouts.order
    scores = rollouts.scores
    episode = episodes.rollout
    continue_from(episodes.branch, episode)

    # The last ranking is nearly right, which makes an insertion sort quick.
    for position in range(len(ranking) - 1, -1, -1):
        item = ranking[position]
        scores[item] = -np.inf
        if is_legal(problem, episode, item):
            scores[item] = _score(problem, episode, rollouts, item)
        _sink(ranking, scores, position, len(ranking))
    length = ZERO
    while length < len(ranking) and scores[ranking[length]] > -np.inf:
        order[length] = ranking[length]
        length += 1

    position = ZERO
    while position < length:
        item = order[position]
        if is_legal(problem, episode, item):
            scores[item] = _score(problem, episode, rollouts, item)
            _sink(order, scores, position, length)
            if order[position] != item:
                continue
            pick(problem, episode, item, ZERO + rollouts.samples[0, item])
        position += 1
    undo_picks(episode, order, length)
    return length


@inlined
def _score(problem: Problem, episode: Episode, rollouts: OrderedRollouts, item: int) -> float:
    score = ratio(expected_outcome(problem, episode, item).reward, rollouts.divisors[item])
    return rounded(score) if score < np.inf else score


@inlined
def _sink(items: Array, scores: Array, position: int, length: int) -> None:
    """Move an item back past those with higher scores. Among equals the lowest item is first."""
    item = items[position]
    score = scores[item]
    while position + 1 < length:
        other = items[position + 1]
        is_ahead = score > scores[other] or (score == scores[other] and item < other)
        if is_ahead:
            break
        items[position] = other
        position += 1
    items[position] = item


@inlined
def _ordered_value(
    problem: Problem, episodes: Episodes, rollouts: OrderedRollouts, length: int
) -> float:
    """Return the mean return from `episodes.branch` of following the order's first items."""
    episode = episodes.rollout
    total = 0.0
    for sample in range(len(rollouts.samples)):
        continue_from(episodes.branch, episode)
        n_picks = ZERO
        for position in range(length):
            item = rollouts.order[position]
            if is_legal(problem, episode, item):
                total += pick(problem, episode, item, ZERO + rollouts.samples[sample, item])
                rollouts.picked[n_picks] = item
                n_picks += 1
        undo_picks(episode, rollouts.picked, n_picks)
    return total / len(rollouts.samples)
