"""Simulates base policies from a given point of an episode."""

from typing import Any, NamedTuple

import numpy as np

from cssmp_env import Instance
from cssmp_env.arrays import Array
from cssmp_env.compiled import compiled, is_legal, runner
from cssmp_env.objectives.kernels import add, copy_into
from cssmp_env.ties import rounded

from ..exact.dynamic_program import work_per_item
from ..greedy import cost_divisors, score

NO_ORDER = np.zeros(0, np.int64)
LONG_QUEUE, MANY_RESCORED = 1024, 32  # past both, merging beats inserting one by one


class Policy(NamedTuple):
    """Goes down `order`, picking each item that is legal; then greedy by E[Δ] / E[c]^exponent."""

    order: Array
    exponent: float

    def after(self, item: int) -> "Policy":
        return Policy(np.append(item, self.order), self.exponent)


class Simulator:
    """Plays policies on from `states`.

    Attributes:
        work: the arithmetic steps spent so far. Effort is measured in these, not in seconds, so that it repeats.
        picks: after `run`, the items picked in its last scenario.
    """

    def __init__(self, instance: Instance, states: Array) -> None:
        objective = instance.objective
        self.instance, self.states, self.work = instance, np.array(states, np.int16), 0.0
        self.left = instance.budget - instance.spent(states)
        self.legal = np.flatnonzero(is_legal(states, instance.worst_costs, self.left))
        self._kernel, self._summary = objective.kernel(), objective.summarize(states)
        self.expected_gains = (objective.gains(self._summary) * instance.probabilities).sum(axis=1)
        self._work_per_item = work_per_item(instance)
        self._rankings: dict[float, tuple[Array, Array, Array]] = {}
        self._picks = np.zeros(instance.n_items + 1, np.int64)
        self._workspace = (
            self._summary.copy(),
            np.zeros(instance.n_states),
            np.zeros(2 * len(self.legal)),
            np.tile(self.legal, 2),
        )

    def ranking(self, exponent: float) -> Array:
        """The legal items, best greedy score first."""
        return self._ranked(exponent)[0]

    def first_pick(self, policy: Policy, allowed: Array) -> int:
        queue = np.append(policy.order, self.ranking(policy.exponent))
        return int(queue[allowed[queue].argmax()])

    def run(self, policy: Policy, scenarios: Array) -> Array:
        """The further gain in each of the (m, n) scenarios."""
        instance, values = self.instance, np.empty(len(scenarios))
        evaluations, scans, count = runner(_roll_out, self._kernel)(
            values,
            scenarios,
            policy.order,
            *self._ranked(policy.exponent),
            self._kernel,
            self._summary,
            self.states,
            self.left,
            instance.probabilities,
            instance.costs,
            instance.worst_costs,
            self._picks,
            *self._workspace,
        )
        self.picks = self._picks[:count].copy()
        self.work += evaluations * self._work_per_item + 2 * scans
        return values

    def _ranked(self, exponent: float) -> tuple[Array, Array, Array]:
        if exponent not in self._rankings:
            divisors = cost_divisors(self.instance, exponent)
            gains, costs = self.expected_gains[self.legal], divisors[self.legal, 0]
            free = np.where(gains > 0, np.inf, 0.0)
            scores = np.where(costs > 0, rounded(gains / np.where(costs > 0, costs, 1)), free)
            order = np.argsort(-scores, kind="stable")
            self._rankings[exponent] = self.legal[order], scores[order], divisors
        return self._rankings[exponent]


@compiled
def _roll_out(
    values: Array,
    scenarios: Array,
    order: Array,
    ranking: Array,
    first_scores: Array,
    divisors: Array,
    kernel: Any,
    first_summary: Array,
    states: Array,
    first_left: int,
    probabilities: Array,
    costs: Array,
    worst_costs: Array,
    picks: Array,
    summary: Array,
    gains: Array,
    ceilings: Array,
    queue: Array,
) -> tuple[int, int, int]:
    """Lazy greedy on a queue sorted by each item's last known score, which its present score cannot exceed."""
    evaluations = scans = count = 0
    size = len(ranking)
    for row in range(len(scenarios)):
        copy_into(summary, first_summary)
        left, value, count, next_in_order, head = first_left, 0.0, 0, 0, -1
        while True:
            pick = -1
            while pick < 0 and next_in_order < len(order):
                item = order[next_in_order]
                next_in_order += 1
                if is_legal(states[item], worst_costs[item], left):
                    pick = item
            if pick < 0 and head < 0:
                head = size = 0
                for rank in range(len(ranking)):
                    queue[size], ceilings[size] = ranking[rank], first_scores[rank]
                    size += is_legal(states[ranking[rank]], worst_costs[ranking[rank]], left)
                scans += len(ranking)
            if pick < 0:
                # Rescore the front of the queue until the best so far beats every ceiling behind it.
                best, end = -1.0, head
                while end < size and ceilings[end] > best:
                    item = queue[end]
                    ceilings[end] = -np.inf
                    if is_legal(states[item], worst_costs[item], left):
                        ceilings[end] = max(score(kernel, summary, item, probabilities, divisors, gains), 0.0)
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
                pick = queue[head]
                head += 1
            state = scenarios[row, pick]
            value += add(kernel, summary, pick, state)
            left -= costs[pick, state - 1]
            states[pick], picks[count] = state, pick
            count += 1
            evaluations += 1
        values[row] = value
        for index in range(count):
            states[picks[index]] = 0
    return evaluations, scans, count


@compiled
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


@compiled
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
