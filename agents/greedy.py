"""Greedy agents: the paper's Algorithm 2, and two that it does not try."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from cssmp_env import InputError, Instance
from cssmp_env.arrays import Array
from cssmp_env.compiled import compiled, rounded, runner, shared
from cssmp_env.episodes import Episodes
from cssmp_env.errors import shown, whole_number
from cssmp_env.objectives.base import Kernel
from cssmp_env.objectives.kernels import item_gains, summarize
from cssmp_env.randomness import child_keys, named_key
from cssmp_env.ties import first_best

from .base import BatchAgent

EXPONENTS = (0.5, 0.375, 0.625, 0.25, 0.75, 0.125, 0.875, 0.0, 1.0, 1.25)  # a tie goes to the earlier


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
        self._kernel, self._start = instance.objective.kernel(), instance.objective.start()
        self._divisors = cost_divisors(instance, self.exponent, self.mean_ratio)
        self._lazy = isinstance(self._kernel, Kernel) if self.lazy is None else bool(self.lazy)

    def _begin(self, rngs: Sequence[np.random.Generator]) -> None:
        self._ceilings = np.full((len(rngs), self.instance.n_items), np.inf)
        self._seen = np.zeros(self._ceilings.shape, np.int16)

    def _choose(self, states: Array, masks: Array) -> Array:
        actions = np.empty(len(states), np.int64)
        runner(_choose_greedily, self._kernel)(
            actions,
            states,
            masks,
            self._seen,
            self._ceilings,
            self._lazy,
            self._kernel,
            self._start,
            self.instance.probabilities,
            self._divisors,
            np.empty_like(self._start),
            np.empty(self.instance.n_states),
        )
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
        affordable = 2**19 // instance.n_items if isinstance(instance.objective.kernel(), Kernel) else 0
        count = 1 if instance.is_deterministic else self.simulations or min(max(affordable, 32), 512)
        streams = child_keys(named_key("tuning", self.seed), 0, count)
        self.exponent = EXPONENTS[first_best([_mean_value(GreedyAgent(one), instance, streams) for one in EXPONENTS])]
        super()._plan(instance)


def _mean_value(agent: GreedyAgent, instance: Instance, streams: Array) -> float:
    episodes = Episodes(len(streams), instance)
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


@shared
def score(kernel: Any, summary: Array, item: int, probabilities: Array, divisors: Array, gains: Array) -> float:
    item_gains(kernel, summary, item, gains)
    total = 0.0
    if divisors.shape[1] == 1:  # the paper's (7)
        for state in range(len(gains)):
            total += probabilities[item, state] * gains[state]
        total = _ratio(total, divisors[item, 0])
    else:
        for state in range(len(gains)):  # the paper's (6)
            if probabilities[item, state] > 0:
                total += probabilities[item, state] * _ratio(gains[state], divisors[item, state])
    return rounded(total) if total < np.inf else total


@compiled
def _most_promising(states: Array, mask: Array, seen: Array, ceilings: Array, lazy: bool) -> int:
    """The legal item with the highest ceiling, or n if none is legal. Ceilings hold only while picks are added."""
    undone = not lazy
    for item in range(len(states)):
        undone |= (seen[item] != 0) & (seen[item] != states[item])
        seen[item] = states[item]
    if undone:
        for item in range(len(states)):
            ceilings[item] = np.inf
    best, highest = len(states), -np.inf
    for item in range(len(states)):
        if mask[item] and ceilings[item] > highest:
            best, highest = item, ceilings[item]
    return best


@compiled
def _choose_greedily(
    actions: Array,
    states: Array,
    masks: Array,
    seen: Array,
    ceilings: Array,
    lazy: bool,
    kernel: Any,
    start: Array,
    probabilities: Array,
    divisors: Array,
    summary: Array,
    gains: Array,
) -> None:
    for row in range(len(actions)):
        mask, ceiling = masks[row], ceilings[row]
        best = first = _most_promising(states[row], mask, seen[row], ceiling, lazy)
        if first < len(ceiling):
            summarize(kernel, start, states[row], summary)
            highest = ceiling[first] = score(kernel, summary, first, probabilities, divisors, gains)
            for item in range(len(ceiling)):
                if ceiling[item] >= highest and mask[item] and item != first:
                    ceiling[item] = score(kernel, summary, item, probabilities, divisors, gains)
                    if ceiling[item] > highest or (ceiling[item] == highest and item < best):
                        best, highest = item, ceiling[item]
        actions[row] = best
