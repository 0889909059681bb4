"""Greedy agents: the paper's Algorithm 2, and two that it does not try."""

import numbers
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cssmp_env import InputError, Instance
from cssmp_env.engine import (
    Array,
    Episode,
    Episodes,
    InstanceStack,
    Problem,
    blank_episode,
    catch_up,
    child_keys,
    compiled,
    expected,
    first_best,
    inlined,
    named_key,
    outcome,
    problem_of,
    rounded,
    run,
    shared,
    shown,
    weigh,
    whole_number,
    with_states,
)

from .assumptions import has_kernel, scores_only_fall
from .base import BatchAgent

EXPONENTS = (0.5, 0.375, 0.625, 0.25, 0.75, 0.125, 0.875, 0.0, 1.0, 1.25)  # a tie goes to the earlier


class _Memory(NamedTuple):
    """A row per episode."""

    states: Array  # at the last decision
    ceilings: Array  # each item's last score, which holds as a ceiling while picks are only added
    is_lazy: bool


class GreedyAgent(BatchAgent):
    """Picks the legal item with the best score, the lowest index among equals, until none is legal.

    Args:
        exponent: the score is E[Δ] / E[c]^exponent; 1 is the paper's (7).
        mean_ratio: the score is E[Δ / c^exponent] instead; with exponent 1, the paper's (6).
        lazy: skip items whose earlier score cannot win. This is exact for a submodular f, so it is on by default for
            the built-in objectives and off for others.
    """

    deterministic = True
    exponent: float
    mean_ratio: bool
    lazy: bool | None

    def __init__(self, exponent: float = 1.0, mean_ratio: bool = False, lazy: bool | None = None) -> None:
        if not isinstance(exponent, numbers.Real) or not 0 <= exponent <= 10:
            raise InputError(f"exponent must be a number from 0 to 10, not {shown(exponent)}")
        for name, flag in (("mean_ratio", mean_ratio), ("lazy", lazy)):
            if flag not in (None, True, False):
                raise InputError(f"{name} must be true or false, not {shown(flag)}")
        self.exponent, self.mean_ratio, self.lazy = exponent, mean_ratio, lazy

    def _plan(self, instance: Instance) -> None:
        self._problem, self._divisors = problem_of(instance), cost_divisors(instance, self.exponent, self.mean_ratio)
        self._episode = blank_episode(self._problem)
        self._lazy = scores_only_fall(instance) if self.lazy is None else bool(self.lazy)

    def _begin(self, rngs: Sequence[np.random.Generator]) -> None:
        shape = len(rngs), self.instance.n_items
        self._memory = _Memory(np.zeros(shape, np.int16), np.full(shape, np.inf), self._lazy)

    def choose(self, states: Array, masks: Array) -> Array:
        actions = np.empty(len(states), np.int64)
        run(_choose_greedily, self._problem, self._episode, self._divisors, self._memory, states, masks, actions)
        return actions


class TunedGreedyAgent(GreedyAgent):
    """Greedy by E[Δ] / E[c]^a, with a chosen per instance from the agent's own simulated episodes.

    Args:
        simulations: episodes per exponent; by default 512, and fewer for large or plain-Python instances.
        seed: of those simulations. They share nothing with the episodes that the agent is scored on.
    """

    def __init__(self, simulations: int | None = None, seed: int = 0) -> None:
        super().__init__()
        self.simulations = None if simulations is None else whole_number("simulations", simulations)
        self.seed = whole_number("seed", seed, 0)

    def _plan(self, instance: Instance) -> None:
        affordable = 2**19 // instance.n_items if has_kernel(instance) else 0
        count = 1 if instance.is_deterministic else self.simulations or min(max(affordable, 32), 512)
        streams = child_keys(named_key("tuning", self.seed), 0, count)
        self.exponent = EXPONENTS[first_best([_mean_value(GreedyAgent(one), instance, streams) for one in EXPONENTS])]
        super()._plan(instance)


def _mean_value(agent: GreedyAgent, instance: Instance, streams: Array) -> float:
    episodes = Episodes(len(streams), InstanceStack.of(instance))
    episodes.seed(slice(None), streams)
    episodes.restart()
    agent.reset_batch(instance, [np.random.default_rng(0)] * len(streams))
    while not episodes.finished().all():
        episodes.step(agent.act_batch({"states": episodes.states, "action_mask": episodes.masks}))
    return float(episodes.progress["value"].mean())


def cost_divisors(instance: Instance, exponent: float, mean_ratio: bool = False) -> Array:
    """What `score` divides by: (n, B) to divide each state's gain, or (n, 1) to divide the expected gain."""
    return (instance.costs if mean_ratio else instance.expected_costs[:, None]) ** float(exponent)


@shared
def _ratio(gain: float, cost: float) -> float:
    if cost > 0:
        return gain / cost
    return np.inf if gain > 0 else 0.0


@inlined
def score(problem: Problem, episode: Episode, item: int, divisors: Array) -> float:
    if divisors.shape[1] == 1:  # the paper's (7)
        total = _ratio(expected(problem, episode, item)[0], divisors[item, 0])
    else:  # the paper's (6)
        weigh(problem, episode, item)
        gains, total = episode.gains, 0.0
        for index in range(len(gains)):
            chance = outcome(problem, episode, item, index + 1).chance
            if chance > 0:
                total += chance * _ratio(gains[index], divisors[item, index])
    return rounded(total) if total < np.inf else total


@compiled
def _most_promising(memory: _Memory, row: int, states: Array, mask: Array) -> int:
    """The legal item with the highest ceiling, or n if none is legal."""
    seen, ceilings, undone, is_open = memory.states[row], memory.ceilings[row], not memory.is_lazy, False
    for item in range(len(states)):
        is_open |= mask[item] != 0
        undone |= (seen[item] != 0) & (seen[item] != states[item])
        seen[item] = states[item]
    if undone:
        for item in range(len(states)):
            ceilings[item] = np.inf
    best, highest = len(states), -np.inf
    for item in range(len(states) if is_open else 0):
        if ceilings[item] > highest and mask[item]:
            best, highest = item, ceilings[item]
    return best


@compiled
def _choose_greedily(
    problem: Problem, spare: Episode, divisors: Array, memory: _Memory, states: Array, masks: Array, actions: Array
) -> None:
    for row in range(len(actions)):
        mask, ceiling, episode = masks[row], memory.ceilings[row], with_states(spare, memory.states[row])
        best = first = _most_promising(memory, row, states[row], mask)
        if first < len(ceiling):
            catch_up(problem, episode)
            highest = ceiling[first] = score(problem, episode, first, divisors)
            for item in range(len(ceiling)):
                if ceiling[item] >= highest and mask[item] and item != first:
                    ceiling[item] = score(problem, episode, item, divisors)
                    if ceiling[item] > highest or (ceiling[item] == highest and item < best):
                        best, highest = item, ceiling[item]
        actions[row] = best
