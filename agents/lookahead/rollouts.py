"""Simulates base policies from a given point of an episode."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cssmp_env import Instance
from cssmp_env.engine import (
    Episode,
    Problem,
    apply,
    blank_episode,
    branch,
    compiled,
    episode_after,
    helper,
    is_legal,
    problem_of,
    rounded,
    run,
    with_states,
)
from cssmp_env.utils.arrays import Array

from ..exact.dynamic_program import work_per_item
from ..greedy import cost_divisors, score
from ..scoring import Rule

NO_ORDER = np.zeros(0, np.int64)
LONG_QUEUE, MANY_RESCORED = 1024, 32  # past both, merging beats inserting one by one


class Policy(NamedTuple):
    """Goes down `order`, picking each item that is legal; then greedy by `rule`."""

    order: Array
    rule: Rule

    def after(self, item: int) -> "Policy":
        return Policy(np.append(item, self.order), self.rule)


class _Ranking(NamedTuple):
    """The legal items at the point that simulations start from, best greedy score first."""

    items: Array
    scores: Array
    divisors: Array


class _Queue(NamedTuple):
    """Items, sorted by their last known score, which their present score cannot exceed. Twice as long, for merging."""

    items: Array
    ceilings: Array


class _Trial(NamedTuple):
    order: Array
    ranking: _Ranking
    queue: _Queue
    picks: Array


class Simulator:
    """Plays policies on from `states`, in the paper's model. Of a rule it reads only the exponent.

    Attributes:
        work: the arithmetic steps spent so far. Effort is measured in these, not in seconds, so that it repeats.
        picks: after `run`, the items picked in its last sample.
    """

    def __init__(self, instance: Instance, states: Array) -> None:
        self.instance, self.work, self._problem = instance, 0.0, problem_of(instance)
        self._origin = episode_after(self._problem, states)
        self._episode = with_states(blank_episode(self._problem), self._origin.states)
        self.states, self.left = self._origin.states, int(self._origin.left[0])
        self.legal = np.flatnonzero(is_legal(self._problem, self._origin, slice(None)))
        self._work_per_item = work_per_item(instance)
        self._rankings: dict[float, _Ranking] = {}
        self._queue = _Queue(np.tile(self.legal, 2), np.zeros(2 * len(self.legal)))
        self._picks = np.zeros(instance.n_items + 1, np.int64)

    def ranking(self, rule: Rule) -> Array:
        """The legal items, best greedy score first."""
        return self._ranked(rule.exponent).items

    def first_pick(self, policy: Policy, allowed: Array) -> int:
        """n if the policy would stop."""
        queue = np.append(policy.order, self.ranking(policy.rule))
        return int(queue[allowed[queue].argmax()]) if allowed[queue].any() else len(allowed)

    def run(self, policy: Policy, samples: Array) -> Array:
        """The further gain in each of the (m, n) samples."""
        values, trial = (
            np.empty(len(samples)),
            _Trial(policy.order, self._ranked(policy.rule.exponent), self._queue, self._picks),
        )
        evaluations, scans, count = run(
            _roll_out, self._problem, self._origin, self._episode, trial, samples, values
        )
        self.picks = self._picks[:count].copy()
        self.work += evaluations * self._work_per_item + 2 * scans
        return values

    @cached_property
    def _expected_gains(self) -> Array:
        return (
            self.instance.objective.gains(self._origin.summary) * self.instance.probabilities
        ).sum(axis=1)

    def _ranked(self, exponent: float) -> _Ranking:
        if exponent not in self._rankings:
            divisors = cost_divisors(self.instance, exponent)
            gains, costs = self._expected_gains[self.legal], divisors[self.legal, 0]
            free = np.where(gains > 0, np.inf, 0.0)
            scores = np.where(costs > 0, rounded(gains / np.where(costs > 0, costs, 1)), free)
            order = np.argsort(-scores, kind="stable")
            self._rankings[exponent] = _Ranking(self.legal[order], scores[order], divisors)
        return self._rankings[exponent]


@compiled
def _roll_out(
    problem: Problem,
    origin: Episode,
    episode: Episode,
    trial: _Trial,
    samples: Array,
    values: Array,
) -> tuple[int, int, int]:
    """Down the order, then lazy greedy. Returns the gains worked out, the entries scanned, and the last row's picks."""
    order, ranking, (queue, ceilings), picks = trial
    zero: Any = np.int64(
        0
    )  # to numba a plain 0 is a type of its own, for which callees would be compiled again
    evaluations = scans = count = size = zero
    for row in range(len(samples)):
        branch(episode, origin)
        value, count, next_in_order, head = 0.0, zero, 0, zero - 1
        while True:
            pick = zero - 1
            while pick < 0 and next_in_order < len(order):
                pick = (
                    order[next_in_order] if is_legal(problem, episode, order[next_in_order]) else -1
                )
                next_in_order += 1
            if pick < 0 and head < 0:
                head = size = zero
                for rank in range(len(ranking.items)):
                    queue[size], ceilings[size] = ranking.items[rank], ranking.scores[rank]
                    size += is_legal(problem, episode, ranking.items[rank])
                scans += len(ranking.items)
            if pick < 0:
                # Rescore the front of the queue until the best so far beats every ceiling behind it.
                best, end = -1.0, head
                while end < size and ceilings[end] > best:
                    ceilings[end] = -np.inf
                    if is_legal(problem, episode, queue[end]):
                        ceilings[end] = max(
                            score(problem, episode, queue[end], ranking.divisors), 0.0
                        )
                        best = max(best, ceilings[end])
                        evaluations += 1
                    end += 1
                if size > LONG_QUEUE and end - head > MANY_RESCORED:
                    size, moves = _merge_sort(queue, ceilings, head, size)
                else:
                    head, moves = _reinsert(queue, ceilings, head, end, size)
                scans += moves
                if head == size:
                    break
                pick, head = queue[head], head + 1
            value += apply(problem, episode, pick, np.int64(samples[row, pick]))
            picks[count] = pick
            count, evaluations = count + 1, evaluations + 1
        values[row] = value
        for index in range(count):
            episode.states[picks[index]] = 0
    return evaluations, scans, count


@helper
def _reinsert(queue: Array, ceilings: Array, head: int, end: int, size: int) -> tuple[int, int]:
    """Sort the rescored entries head..end−1 back in, dropping illegal ones. Returns the new head and the moves made."""
    front, moves = end, end - head
    for index in range(end - 1, head - 1, -1):
        item, ceiling = queue[index], ceilings[index]
        if ceiling >= 0:
            front -= 1
            place = front
            while place + 1 < size and ceilings[place + 1] > ceiling:
                queue[place], ceilings[place] = queue[place + 1], ceilings[place + 1]
                place += 1
            queue[place], ceilings[place] = item, ceiling
            moves += place - front
    return front, moves


@helper
def _merge_sort(queue: Array, ceilings: Array, head: int, size: int) -> tuple[int, int]:
    """Like `_reinsert`, but returns the new size. The arrays' second halves are its scratch space."""
    spare, width, moves = len(queue) // 2, 1, 0
    while width < size - head:
        for low in range(head, size - width, 2 * width):
            middle, high = low + width, min(low + 2 * width, size)
            if ceilings[middle - 1] >= ceilings[middle]:
                continue
            for index in range(low, middle):
                queue[spare + index], ceilings[spare + index] = queue[index], ceilings[index]
            left, right, place = spare + low, middle, low
            while left < spare + middle:
                if right < high and ceilings[right] > ceilings[left]:
                    source, right = right, right + 1
                else:
                    source, left = left, left + 1
                queue[place], ceilings[place] = queue[source], ceilings[source]
                place += 1
            moves += high - low
        width *= 2
    while size > head and ceilings[size - 1] < 0:
        size -= 1
    return size, moves
