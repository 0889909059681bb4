"""The compiled loop of all rollouts: follow an order of items, and then follow a greedy rule."""

from typing import Any, NamedTuple

import numpy as np

from cssmp_env import Instance
from cssmp_env.core.hidden import draw_categorical
from cssmp_env.core.history import continue_from, undo_picks
from cssmp_env.core.rules import expected_outcome, is_legal
from cssmp_env.core.state import Episode, Problem, new_episode, with_states
from cssmp_env.core.step import pick
from cssmp_env.instance import most_picks
from cssmp_env.jit import ZERO, compiled, inlined
from cssmp_env.utils.arrays import Array

from ..greedy.scoring import Scorer, best_item, forget_scores

NO_CHILD = 0  # the root is nobody's child


class Rollout(NamedTuple):
    """The working space of one rollout after another."""

    episode: Episode  # it shares its `states` with the origin
    picks: Array  # (n + 1,) the items that were picked, in their order
    scores: Array  # (n,) each item's last greedy score
    mask: Array  # (n,) ones


def new_rollout(problem: Problem, origin: Episode) -> Rollout:
    """Return the working space for rollouts from an origin."""
    n_items = len(origin.states)
    return Rollout(
        episode=with_states(new_episode(problem), origin.states),
        picks=np.zeros(n_items + 1, np.int64),
        scores=np.zeros(n_items),
        mask=np.ones(n_items, np.int8),
    )


class DecisionTree(NamedTuple):
    """The rule's decisions so far. Rollouts that have seen the same states decide alike."""

    size: Array  # (1,) the nodes in use
    items: Array  # (nodes,) the rule's pick, or n
    rewards: Array  # (nodes,) its expected reward
    probabilities: Array  # (nodes, B) of its states
    children: Array  # (nodes, B)


def new_decision_tree(instance: Instance, n_rollouts: int) -> DecisionTree:
    """Return a tree with room for the decisions of so many rollouts."""
    n_nodes = n_rollouts * (most_picks(instance) + 2) + 1
    return DecisionTree(
        size=np.zeros(1, np.int64),
        items=np.zeros(n_nodes, np.int64),
        rewards=np.zeros(n_nodes),
        probabilities=np.zeros((n_nodes, instance.n_states)),
        children=np.zeros((n_nodes, instance.n_states), np.int64),
    )


class PickCounts(NamedTuple):
    """How many items a batch of rollouts picked."""

    by_order: int
    by_rule: int
    in_last_rollout: int


@compiled
def roll_out(
    problem: Problem,
    origin: Episode,
    rollout: Rollout,
    order: Array,
    scorer: Scorer | None,
    tree: DecisionTree | None,
    samples: Array,
    returns: Array,
) -> PickCounts:
    """Play m rollouts from an origin.

    If the rule scores by the belief, a rollout adds up each pick's *expected* reward. That has the
    same mean as the reward itself, and outside the paper's model far less variance.

    Args:
        problem: The problem.
        origin: Where each rollout starts.
        rollout: Working space. Its `picks` are those of the last rollout afterwards.
        order: The items to try first. Each is picked if it is legal.
        scorer: The rule that picks after that, or None to end there.
        tree: If given, the rollouts share their decisions in it. The order must then be empty.
        samples: (m, n) each item's hidden state in each rollout. With a tree they are uniform
            numbers, and each draws its item's state by the belief at the pick.
        returns: (m,) output: what each rollout earns after the origin.
    """
    if tree is not None:
        tree.size[0] = 0
    n_by_order = ZERO
    n_by_rule = ZERO
    n_picks = ZERO
    for row in range(len(samples)):
        continue_from(origin, rollout.episode)
        total, n_picks = _follow_order(problem, rollout, order, scorer, samples[row])
        n_by_order += n_picks
        if scorer is not None:
            picks = rollout.picks[n_picks:]
            earned, n_more = _follow_rule(problem, rollout, scorer, tree, samples[row], picks)
            total += earned
            n_by_rule += n_more
            n_picks += n_more
        returns[row] = total
        undo_picks(rollout.episode, rollout.picks, n_picks)
    return PickCounts(n_by_order, n_by_rule, n_picks)


@inlined
def _follow_order(
    problem: Problem, rollout: Rollout, order: Array, scorer: Scorer | None, sample: Array
) -> tuple[float, int]:
    """Return what the order's picks earn, and how many they are."""
    episode = rollout.episode
    total = 0.0
    n_picks = ZERO
    for item in order:
        if not is_legal(problem, episode, item):
            continue
        state: Any = np.int64(sample[item])
        if scorer is not None and scorer.belief_terms is not None:
            total += expected_outcome(problem, episode, item).reward
            pick(problem, episode, item, state)
        else:
            total += pick(problem, episode, item, state)
        rollout.picks[n_picks] = item
        n_picks += 1
    return total, n_picks


@inlined
def _follow_rule(
    problem: Problem,
    rollout: Rollout,
    scorer: Scorer,
    tree: DecisionTree | None,
    sample: Array,
    picks: Array,
) -> tuple[float, int]:
    """Write the rule's picks, and return what they earn and how many they are."""
    if scorer.is_lazy:
        forget_scores(scorer, rollout.scores)
    total = 0.0
    n_picks = ZERO
    node = ZERO
    first = ZERO
    while True:
        if scorer.is_lazy:  # an illegal item then stays so, and need not be visited again
            first = _first_legal(problem, rollout.episode, scorer.by_falling_first_bound, first)
        item, expected_reward = _decide(problem, rollout, scorer, first, tree, node)
        if item == len(rollout.scores):
            return total, n_picks
        state, node = _reveal(tree, node, sample[item])
        reward = pick(problem, rollout.episode, item, state)
        total += reward if scorer.belief_terms is None else expected_reward
        picks[n_picks] = item
        n_picks += 1


@inlined
def _first_legal(problem: Problem, episode: Episode, items: Array, position: int) -> int:
    """Return the first position from this one on that has a legal item, or the length."""
    while position < len(items) and not is_legal(problem, episode, items[position]):
        position += 1
    return position


@inlined
def _decide(
    problem: Problem,
    rollout: Rollout,
    scorer: Scorer,
    first: int,
    tree: DecisionTree | None,
    node: int,
) -> tuple[int, float]:
    """Return the rule's pick or n, and its expected reward."""
    if tree is not None and node < tree.size[0]:
        return tree.items[node], tree.rewards[node]
    episode = rollout.episode
    item = best_item(problem, episode, scorer, rollout.scores, rollout.mask, first)
    if tree is None:
        return item, scorer.expected_gains[item]
    tree.size[0] += 1
    tree.items[node] = item
    if item < len(episode.states):
        tree.rewards[node] = expected_outcome(problem, episode, item).reward
        for index in range(problem.objective.n_states):
            tree.probabilities[node, index] = episode.probabilities[index]
            tree.children[node, index] = NO_CHILD
    return item, tree.rewards[node]


@inlined
def _reveal(tree: DecisionTree | None, node: int, sample: Any) -> tuple[Any, int]:
    """Return the state of the node's pick, and the node that follows."""
    if tree is None:
        return np.int64(sample), node
    state = draw_categorical(tree.probabilities[node], sample)
    if tree.children[node, state - 1] == NO_CHILD:
        tree.children[node, state - 1] = tree.size[0]
    return state, tree.children[node, state - 1]
