"""Greedy agents: the paper's Algorithm 2, and the simple rules that it does not try."""

import numbers
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cssmp_env import InputError, Instance
from cssmp_env.engine import (
    Episode,
    Episodes,
    InstanceStack,
    Problem,
    blank_episode,
    catch_up,
    child_keys,
    compiled,
    expected,
    helper,
    inlined,
    named_key,
    outcome,
    problem_of,
    ranked,
    rounded,
    run,
    weigh,
    with_states,
)
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.options import whole_number
from cssmp_env.utils.text import shown

from .assumptions import has_kernel, scenario_count, scores_only_fall, suits_quick_greedy
from .base import BatchAgent
from .scoring import (
    EXPONENTS,
    PROBE_RULES,
    SLACK_RULES,
    Rule,
    Scoreboard,
    best_item,
    ratio,
    scoreboard_for,
)


class _Memory(NamedTuple):
    """A row per episode."""

    states: Array  # at the last decision
    ceilings: Array  # each item's last score, which holds as a ceiling while picks are only added
    is_lazy: bool


class GreedyAgent(BatchAgent):
    """Picks the legal item with the best score, the lowest index among equals, until none is legal.

    Δ is an item's gain and c its cost. Means are by the belief, and a state that would overflow gains 0 and costs what
    is left. An item with E[Δ] < 0 is never picked, and if only such items are legal the agent stops.

    Args:
        exponent: the score is E[Δ] / E[c]^exponent; 1 is the paper's (7).
        mean_ratio: the score is E[Δ / c^exponent] instead; with exponent 1, the paper's (6).
        lazy: skip items whose earlier score cannot win. This is exact for a submodular f, so it is on by default for
            the built-in objectives and off for others. It does not apply outside the paper's model.
    """

    deterministic = True
    exponent: float
    mean_ratio: bool
    lazy: bool | None

    def __init__(
        self, exponent: float = 1.0, mean_ratio: bool = False, lazy: bool | None = None
    ) -> None:
        if not isinstance(exponent, numbers.Real) or not 0 <= exponent <= 10:
            raise InputError(f"exponent must be a number from 0 to 10, not {shown(exponent)}")
        for name, flag in (("mean_ratio", mean_ratio), ("lazy", lazy)):
            if flag not in (None, True, False):
                raise InputError(f"{name} must be true or false, not {shown(flag)}")
        self.exponent, self.mean_ratio, self.lazy = exponent, mean_ratio, lazy

    def _plan(self, instance: Instance) -> None:
        self._problem, self.rule = problem_of(instance), self._rule_for(instance)
        self._episode, self._board = blank_episode(self._problem), None
        if suits_quick_greedy(instance) and self.rule == Rule(*self.rule[:2]):
            self._divisors = cost_divisors(instance, self.rule.exponent, self.rule.mean_ratio)
        else:
            self._board = scoreboard_for(instance)
        self._lazy = scores_only_fall(instance) if self.lazy is None else bool(self.lazy)

    def _rule_for(self, instance: Instance) -> Rule:
        return Rule(float(self.exponent), bool(self.mean_ratio))

    def _begin(self, rngs: Sequence[np.random.Generator]) -> None:
        shape = len(rngs), self.instance.n_items
        self._memory = _Memory(np.zeros(shape, np.int16), np.full(shape, np.inf), self._lazy)

    def choose(self, states: Array, masks: Array) -> Array:
        actions = np.empty(len(states), np.int64)
        if self._board is None:
            run(
                _choose_greedily,
                self._problem,
                self._episode,
                self._divisors,
                self._memory,
                states,
                masks,
                actions,
            )
        else:
            run(
                _follow_rule,
                self._problem,
                self._episode,
                self.rule,
                self._board,
                states.copy(),
                masks,
                actions,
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

    def _rule_for(self, instance: Instance) -> Rule:
        size = instance.n_items * (1 + scenario_count(instance) // 64)
        affordable = 2**19 // size if has_kernel(instance) else 0
        count = (
            1 if instance.is_deterministic else self.simulations or min(max(affordable, 32), 512)
        )
        rule = self._tune(instance, count)
        self.exponent = rule.exponent
        return rule

    def _tune(self, instance: Instance, count: int) -> Rule:
        return self._best_of([*map(Rule, EXPONENTS)], instance, count)[0]

    def _best_of(
        self, rules: Sequence[Rule], instance: Instance, count: int, first: int = 0
    ) -> list[Rule]:
        """Best first, by `count` simulated episodes each."""
        streams = child_keys(named_key("tuning", self.seed), first, count)
        return [
            rules[at]
            for at in ranked(np.array([_mean_value(rule, instance, streams) for rule in rules]))
        ]

    def _race(self, rules: Sequence[Rule], instance: Instance, count: int) -> Rule:
        """Among many rules the best of one round is mostly the luckiest, so the finalists play more episodes."""
        finalists = self._best_of(rules, instance, count)[:8]
        return self._best_of(
            finalists, instance, 1 if instance.is_deterministic else 4 * count, count
        )[0]


class SlackGreedyAgent(TunedGreedyAgent):
    """Greedy that takes risky items first: those with a high worst-case cost, which would soon stop fitting.

    It tunes, per instance, how far that outweighs the usual score: from not at all, to least slack first whatever
    the score. The arguments are those of `TunedGreedyAgent`; the best eight rules then play four times as many.
    """

    def _tune(self, instance: Instance, count: int) -> Rule:
        return self._race(SLACK_RULES, instance, count)


class ProbeGreedyAgent(TunedGreedyAgent):
    """Greedy with a bonus for what an item would tell of the scenario, which fades as the budget is spent.

    It tunes the bonus, its fading and the exponent per instance, as `SlackGreedyAgent` does. Where the items are
    independent there is nothing to tell, and it plays like `TunedGreedyAgent`.
    """

    def _tune(self, instance: Instance, count: int) -> Rule:
        return (
            self._race(PROBE_RULES, instance, count)
            if scenario_count(instance)
            else super()._tune(instance, count)
        )


class _RuleAgent(GreedyAgent):
    def __init__(self, rule: Rule) -> None:
        super().__init__()
        self.rule = rule

    def _rule_for(self, instance: Instance) -> Rule:
        return self.rule


def _mean_value(rule: Rule, instance: Instance, streams: Array) -> float:
    agent, episodes = _RuleAgent(rule), Episodes(len(streams), InstanceStack.of(instance))
    episodes.seed(slice(None), streams)
    episodes.restart()
    agent.reset_batch(instance, [np.random.default_rng(0)] * len(streams))
    while not (finished := episodes.finished()).all():
        episodes.masks[finished] = 0
        episodes.step(agent.choose(episodes.states, episodes.masks))
    return float(episodes.progress["value"].mean())


@compiled
def _follow_rule(
    problem: Problem,
    spare: Episode,
    rule: Rule,
    board: Scoreboard,
    states: Array,
    masks: Array,
    actions: Array,
) -> None:
    for row in range(len(actions)):
        episode, is_open = with_states(spare, states[row]), False
        for item in range(len(episode.states)):
            is_open |= masks[row, item] != 0
        actions[row] = len(episode.states)
        if is_open:
            catch_up(problem, episode)
            actions[row] = best_item(problem, episode, rule, board, masks[row])


def cost_divisors(instance: Instance, exponent: float, mean_ratio: bool = False) -> Array:
    """What `score` divides by: (n, B) to divide each state's gain, or (n, 1) to divide the expected gain."""
    return (instance.costs if mean_ratio else instance.expected_costs[:, None]) ** float(exponent)


@inlined
def score(problem: Problem, episode: Episode, item: int, divisors: Array) -> float:
    if divisors.shape[1] == 1:  # the paper's (7)
        total = ratio(expected(problem, episode, item)[0], divisors[item, 0])
    else:  # the paper's (6)
        weigh(problem, episode, item)
        gains, total = episode.gains, 0.0
        for index in range(len(gains)):
            chance = outcome(problem, episode, item, index + 1).chance
            if chance > 0:
                total += chance * ratio(gains[index], divisors[item, index])
    return rounded(total) if total < np.inf else total


@helper
def _most_promising(memory: _Memory, row: int, states: Array, mask: Array) -> int:
    """The legal item with the highest ceiling, or n if none is legal."""
    seen, ceilings, undone, is_open = (
        memory.states[row],
        memory.ceilings[row],
        not memory.is_lazy,
        False,
    )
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
    problem: Problem,
    spare: Episode,
    divisors: Array,
    memory: _Memory,
    states: Array,
    masks: Array,
    actions: Array,
) -> None:
    for row in range(len(actions)):
        mask, ceiling, episode = (
            masks[row],
            memory.ceilings[row],
            with_states(spare, memory.states[row]),
        )
        best = first = _most_promising(memory, row, states[row], mask)
        if first < len(ceiling):
            catch_up(problem, episode)
            highest = ceiling[first] = score(problem, episode, first, divisors)
            for item in range(len(ceiling)):
                if ceiling[item] >= highest and mask[item] and item != first:
                    ceiling[item] = score(problem, episode, item, divisors)
                    if ceiling[item] > highest or (ceiling[item] == highest and item < best):
                        best, highest = item, ceiling[item]
            best = (
                best if highest > -1e-12 else len(ceiling)
            )  # a user's objective may not be monotone after all
        actions[row] = best
