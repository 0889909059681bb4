"""Chains, by which a greedy rule sees the reward that an item only leads to.

An item's *chain* is all that it requires, directly or not, and last the item itself. The first
unpicked item of a chain *starts* it. A chain is followed until a pick turns out in a state that a
later one does not accept. Where the order is free, the lowest cost per probability of failure comes
first.
"""

import graphlib
import heapq
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cssmp_env import Instance
from cssmp_env.core.history import continue_from, undo_picks
from cssmp_env.core.rules import Expectation, expected_outcome, fits, is_legal
from cssmp_env.core.state import Episode, Problem, new_episode, with_states
from cssmp_env.core.step import pick
from cssmp_env.instance import problem_of
from cssmp_env.jit import ZERO, inlined
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.ties import TIE

from ..assumptions import has_kernel

LONGEST_CHAIN = 128  # a longer one is left out, so that the table stays linear in the items
NO_START = ZERO - 1

# By item, its (B,) states with which the chain goes on.
Chain = dict[int, Array]


class Chains(NamedTuple):
    """An instance's C chains, with T items in all, and working space."""

    bounds: Array  # (C + 1,) chain c is items[bounds[c] : bounds[c + 1]]
    items: Array  # (T,) in the order in which they are to be picked
    accepted_states: Array  # (T, B) bool
    scratch: Episode
    picked: Array  # (n,) the items that have been picked in `scratch`
    scores: Array  # (n,) output: the score of the best chain that each item starts, or −∞


def chains_of(instance: Instance) -> Chains | None:
    """Return the chains whose last item can gain, or None if there are no prerequisites."""
    if not instance.prerequisites:
        return None
    return Chains(
        *_chain_tables(instance),
        scratch=new_episode(problem_of(instance)),
        picked=np.zeros(instance.n_items, np.int64),
        scores=np.zeros(instance.n_items),
    )


def count_chain_items(instance: Instance) -> int:
    """Return the most items that a decision looks at in following the instance's chains."""
    if not instance.prerequisites:
        return 0
    _, items, _ = _chain_tables(instance)
    return len(items)


@lru_cache(maxsize=1)
def _chain_tables(instance: Instance) -> tuple[Array, Array, Array]:
    """Return the `bounds`, `items` and `accepted_states` of `Chains`."""
    can_gain = np.ones(instance.n_items, bool)
    if has_kernel(instance):  # whose gains never rise
        first_gains = instance.gains(np.zeros(instance.n_items, int))
        can_gain = (first_gains * instance.probabilities).max(axis=1) > 0

    accepted = _accepted_states(instance)
    order = _order_of_picks(instance, accepted)
    ranks = {item: rank for rank, item in enumerate(order)}
    bounds = [0]
    items: list[int] = []
    accepted_states = []
    for last, chain in _all_chains(order, accepted, instance.n_states).items():
        if can_gain[last] and len(chain) > 1:
            in_order = sorted(chain, key=ranks.__getitem__)
            items += in_order
            accepted_states += [chain[item] for item in in_order]
            bounds.append(len(items))
    accepted_table = np.array(accepted_states, bool).reshape(-1, instance.n_states)
    return np.array(bounds, np.int64), np.array(items, np.int64), accepted_table


def _accepted_states(instance: Instance) -> dict[int, Chain]:
    """Return, for each item with prerequisites, the (B,) accepted states of each of them."""
    states = np.arange(1, instance.n_states + 1)
    accepted: dict[int, Chain] = {}
    for item, after, listed in instance.prerequisites:
        accepted.setdefault(item, {})[after] = np.isin(states, listed or states)
    return accepted


def _order_of_picks(instance: Instance, accepted: dict[int, Chain]) -> list[int]:
    """Order the items so that each follows what it requires, and cheap risks come first.

    Independent tests that must all be passed cost least in the order of cost / P(failure).
    """
    p_failure = np.full(instance.n_items, np.finfo(float).eps)
    for needs in accepted.values():
        for after, states in needs.items():
            p_failure[after] = max(p_failure[after], instance.probabilities[after, ~states].sum())
    priorities = (instance.expected_costs / p_failure).astype(np.float32)  # so that ties are exact

    sorter = graphlib.TopologicalSorter(accepted)
    sorter.prepare()
    ready: list[tuple[float, int]] = []
    order = []
    while sorter.is_active():
        for item in sorter.get_ready():
            heapq.heappush(ready, (priorities[item], item))
        _, item = heapq.heappop(ready)
        order.append(item)
        sorter.done(item)
    return order


def _all_chains(order: list[int], accepted: dict[int, Chain], n_states: int) -> dict[int, Chain]:
    """Return the chain of each of these items, unless it is too long."""
    any_state = np.ones(n_states, bool)
    chains: dict[int, Chain] = {}
    for item in order:
        needs = accepted.get(item, {})
        if any(after not in chains for after in needs):
            continue
        chain = {item: any_state, **needs}
        for after in needs:
            for earlier, states in chains[after].items():
                chain[earlier] = chain[earlier] & states if earlier in chain else states
        if len(chain) <= LONGEST_CHAIN:
            chains[item] = chain
    return chains


@inlined
def follow_chain(
    problem: Problem, episode: Episode, chains: Chains, chain: int
) -> tuple[int, Expectation]:
    """Return the item that starts a chain now, and the chain's expected reward and cost.

    Each item is judged as if the ones before it had turned out in their likeliest accepted states.
    That is exact if each accepts one state. If the chain then breaks a rule or does not fit the
    budget, or if its last item is all that is left of it, no item starts it.
    """
    ahead = with_states(chains.scratch, episode.states)
    continue_from(episode, ahead)
    last = chains.bounds[chain + 1] - 1
    start = NO_START
    n_picked = ZERO
    p_reached = 1.0
    reward = 0.0
    cost = 0.0
    absolute_reward = 0.0
    for position in range(chains.bounds[chain], last + 1):
        item = chains.items[position]
        if position < last and ahead.states[item] > 0:
            continue
        if (position == last and n_picked == 0) or not is_legal(problem, ahead, item):
            break
        expected = expected_outcome(problem, ahead, item)
        reward += p_reached * expected.reward
        cost += p_reached * expected.cost
        absolute_reward += p_reached * expected.absolute_reward
        if position == last:
            start = chains.picked[0]
            break

        state, p_accepted = _likeliest_state(problem, ahead, item, chains.accepted_states[position])
        if p_accepted == 0:
            break
        p_reached *= p_accepted
        pick(problem, ahead, item, state)
        chains.picked[n_picked] = item
        n_picked += 1
    undo_picks(ahead, chains.picked, n_picked)
    return start, Expectation(reward, cost, absolute_reward)


@inlined
def _likeliest_state(
    problem: Problem, episode: Episode, item: int, is_accepted: Array
) -> tuple[int, float]:
    """Return the likeliest of the accepted states that fit, and the probability of them all."""
    state = ZERO
    highest = 0.0
    total = 0.0
    for index in range(len(is_accepted)):
        if is_accepted[index] and fits(problem.costs[item, index], episode.remaining_budget[0]):
            probability = episode.probabilities[index]
            total += probability
            if probability > highest * (1 + TIE):
                state = index + 1
                highest = probability
    return state, total
