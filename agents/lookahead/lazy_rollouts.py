"""Rollouts by lazy greedy, for instances that `assumptions.suits_lazy_rollouts` accepts."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from cssmp_env import Instance
from cssmp_env.core.history import continue_from, undo_picks
from cssmp_env.core.rules import is_legal
from cssmp_env.core.state import Episode, Problem
from cssmp_env.core.step import pick
from cssmp_env.jit import ZERO, compiled, run
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.ties import rounded

from ..greedy.lazy import cost_divisors, score
from ..greedy.rules import GreedyRule
from ..work import work_per_item
from .deadline import NO_DEADLINE, Deadline
from .rollouts import Policy, Rollouts
from .sorted_queue import Queue, merge_sort, reinsert

# Past both of these, merging beats inserting one by one.
LONG_QUEUE = 1024
MANY_RESCORED = 32


class _Ranking(NamedTuple):
    """The legal items at the point that rollouts start from, best greedy score first."""

    items: Array
    scores: Array
    divisors: Array  # (n, 1); see `cost_divisors`


class _Counts(NamedTuple):
    """What a batch of rollouts took."""

    evaluations: int  # of an item's gain
    moves: int  # of an entry of the queue
    last_picks: int  # in its last rollout


class LazyRollouts(Rollouts):
    """Keeps the items in a queue by their last scores. Of a rule it reads only the exponent."""

    def __init__(self, instance: Instance, states: Array, deadline: Deadline = NO_DEADLINE) -> None:
        super().__init__(instance, states, deadline)
        self._work_per_item = work_per_item(instance)
        self._rankings: dict[float, _Ranking] = {}
        room = 2 * len(self.legal_items)
        self._queue = Queue(items=np.zeros(room, np.int64), bounds=np.zeros(room))

    def ranking(self, rule: GreedyRule) -> Array:
        """Return the legal items, best score first."""
        return self._ranking(rule.exponent).items

    def _run(self, policy: Policy, samples: Array) -> Array:
        returns = np.empty(len(samples))
        counts = run(
            _roll_out,
            self._problem,
            self._origin,
            self._episode,
            policy.order,
            self._ranking(policy.rule.exponent),
            self._queue,
            samples,
            self._picks,
            returns,
        )
        self.last_picks = self._picks[: counts.last_picks].copy()
        self.work += counts.evaluations * self._work_per_item + 2 * counts.moves
        return returns

    @cached_property
    def _expected_gains(self) -> Array:
        gains = self.instance.objective.gains(self._origin.summary)
        return (gains * self.instance.probabilities).sum(axis=1)

    def _ranking(self, exponent: float) -> _Ranking:
        if exponent not in self._rankings:
            divisors = cost_divisors(self.instance, exponent)
            gains = self._expected_gains[self.legal_items]
            costs = divisors[self.legal_items, 0]
            ratios = rounded(gains / np.where(costs > 0, costs, 1))
            scores_if_free = np.where(gains > 0, np.inf, 0.0)
            scores = np.where(costs > 0, ratios, scores_if_free)
            order = np.argsort(-scores, kind="stable")
            self._rankings[exponent] = _Ranking(self.legal_items[order], scores[order], divisors)
        return self._rankings[exponent]


@compiled
def _roll_out(
    problem: Problem,
    origin: Episode,
    episode: Episode,
    order: Array,
    ranking: _Ranking,
    queue: Queue,
    samples: Array,
    picks: Array,
    returns: Array,
) -> _Counts:
    evaluations = ZERO
    moves = ZERO
    n_picks = ZERO
    for row in range(len(samples)):
        continue_from(origin, episode)
        total = 0.0
        n_picks = ZERO

        for item in order:
            if is_legal(problem, episode, item):
                total += pick(problem, episode, item, ZERO + samples[row, item])
                picks[n_picks] = item
                n_picks += 1

        # The queue's entries from `head` to `size` are the items that may still be legal.
        head = ZERO
        size = ZERO
        for rank in range(len(ranking.items)):
            item = ranking.items[rank]
            is_kept = is_legal(problem, episode, item)
            queue.items[size] = item
            queue.bounds[size] = ranking.scores[rank]
            size += int(is_kept)  # without a branch
        moves += len(ranking.items)

        while True:
            # Score the front of the queue again, until the best beats every bound behind it.
            best = -1.0
            end = head
            while end < size and queue.bounds[end] > best:
                item = queue.items[end]
                bound = -np.inf
                if is_legal(problem, episode, item):
                    bound = max(score(problem, episode, item, ranking.divisors), 0.0)
                    best = max(best, bound)
                    evaluations += 1
                queue.bounds[end] = bound
                end += 1
            if size > LONG_QUEUE and end - head > MANY_RESCORED:
                size, new_moves = merge_sort(queue, head, size)
            else:
                head, new_moves = reinsert(queue, head, end, size)
            moves += new_moves
            if head == size:
                break
            item = queue.items[head]
            head += 1
            total += pick(problem, episode, item, ZERO + samples[row, item])
            picks[n_picks] = item
            n_picks += 1

        returns[row] = total
        evaluations += n_picks
        undo_picks(episode, picks, n_picks)
    return _Counts(evaluations, moves, n_picks)
