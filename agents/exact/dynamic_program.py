"""The optimal adaptive policy, by dynamic programming over realizations."""

from typing import Any

import numpy as np

from cssmp_env import InputError, Instance
from cssmp_env.arrays import Array
from cssmp_env.compiled import compiled, is_legal, runner
from cssmp_env.objectives.base import GRADED_COVERAGE, Kernel
from cssmp_env.objectives.kernels import add, copy_into, item_gains
from cssmp_env.randomness import child_key, child_keys

MAX_REALIZATIONS = 2**25
MAX_WORK = 2e10  # in arithmetic steps; under a minute
PLAIN_CALL_WORK = 2000  # what one call of a plain Python objective counts as
BUDGET_BINS = 512
# Columns of a stack frame.
POSITION, STATE, KEY, LEFT, SLOT = range(5)
TOTAL, BEST = range(2)


class DynamicProgram:
    """Solves everything that can follow `states`. Building one only measures the job; `action_values` does it.

    Attributes:
        realizations: at least the number of realizations at which a choice is left.
        work: an estimate of the arithmetic steps needed.
    """

    def __init__(self, instance: Instance, states: Array | None = None, most_work: float = MAX_WORK) -> None:
        self.instance, self._kernel = instance, instance.objective.kernel()
        self._root = np.zeros(instance.n_items, np.int16) if states is None else states.copy()
        left = instance.budget - instance.spent(self._root)
        self._items = np.flatnonzero(is_legal(self._root, instance.worst_costs, left))
        self._cheapest = int(instance.worst_costs[self._items].min(initial=max(left, 0)))
        each = max(len(self._items), 1) * work_per_item(instance)
        room = max(left - self._cheapest, 0)
        unit = room // BUDGET_BINS + 1  # rounding costs down only overcounts
        self.realizations = _count_realizations(
            instance.probabilities[self._items],
            instance.costs[self._items] // unit,
            np.zeros(room // unit + 1),
            min(MAX_REALIZATIONS, most_work / each),
        )
        self.work = self.realizations * each
        self.is_feasible = self.realizations <= MAX_REALIZATIONS and self.work <= most_work
        self._values = np.zeros(0)

    def require_feasible(self) -> None:
        if not self.is_feasible:
            most = int(min(MAX_REALIZATIONS, MAX_WORK / max(len(self._items), 1) / work_per_item(self.instance)))
            raise InputError(
                f"too large to solve exactly: its {len(self._items):,} items can make more realizations than the limit "
                f"of {most:,} for this size and objective (12 items with 3 states fit a built-in objective); "
                "use upper_bound and the lookahead agent"
            )

    def covers(self, states: Array) -> bool:
        """Whether `states` is the root plus possible picks."""
        added = np.flatnonzero(states != self._root)
        possible = (states[added] > 0) & (self.instance.probabilities[added, states[added] - 1] > 0)
        return bool(possible.all() and np.isin(added, self._items).all())

    def action_values(self, states: Array) -> Array:
        """(n,) The expected further gain from picking each item and then playing optimally; −∞ if it is not legal."""
        instance, items = self.instance, self._items
        if not len(self._values):
            self._allocate()
        summary, left = instance.objective.summarize(states), instance.budget - instance.spent(states)
        depth = int(np.searchsorted(np.sort(instance.costs[items, 0]).cumsum(), left, side="right")) + 2
        summaries, frames = np.tile(summary, (depth, 1)), np.zeros((depth, 5), np.int64)
        frames[0, KEY], frames[0, LEFT] = (self._codes * states[items]).sum(), left
        found = np.full(len(items), -np.inf)
        runner(_search, self._kernel)(
            found,
            self._kernel,
            items,
            self._codes,
            np.array(states, np.int16),
            instance.probabilities,
            instance.costs,
            instance.worst_costs,
            self._cheapest,
            self._keys,
            self._values,
            summaries,
            frames,
            np.zeros((depth, 2)),
            np.zeros((depth, instance.n_states)),
        )
        values = np.full(instance.n_items, -np.inf)
        values[items] = found
        return values

    def _allocate(self) -> None:
        """A realization's key is its number in base B + 1. If those do not fit 63 bits, keys are hashes instead."""
        self.require_feasible()
        base, count = self.instance.n_states + 1, len(self._items)
        hashed_size = 2 ** int(1.5 * self.realizations + 2).bit_length()
        fits = count < 63 and base**count < 2**63
        self._codes = base ** np.arange(count) if fits else child_keys(0, 0, count)
        is_dense = fits and base**count <= 2 * hashed_size
        self._values = np.full(base**count if is_dense else hashed_size, np.nan)
        self._keys = np.zeros(0 if is_dense else hashed_size, np.int64)


def work_per_item(instance: Instance) -> float:
    """Roughly the arithmetic steps that one item's gains take."""
    kernel = instance.objective.kernel()
    if not isinstance(kernel, Kernel):
        return PLAIN_CALL_WORK * instance.n_states
    return 8 + instance.n_states + kernel.width * (1 if kernel.kind == GRADED_COVERAGE else instance.n_states) / 4


@compiled
def _count_realizations(probabilities: Array, costs: Array, by_cost: Array, enough: float) -> float:
    by_cost[0] = total = 1.0
    for item in range(len(costs)):
        for spent in range(len(by_cost) - 1, -1, -1):
            ways = by_cost[spent]
            for state in range(costs.shape[1]):
                if ways > 0 and probabilities[item, state] > 0 and spent + costs[item, state] < len(by_cost):
                    by_cost[spent + costs[item, state]] += ways
                    total += ways
        if total > enough:
            break
    return total


@compiled
def _slot(keys: Array, values: Array, key: int) -> int:
    """Where a realization's value is, or will be, kept."""
    if len(keys) == 0:
        return key
    slot = child_key(key, 0) & (len(keys) - 1)
    while not np.isnan(values[slot]) and keys[slot] != key:
        slot = (slot + 1) & (len(keys) - 1)
    keys[slot] = key
    return slot


@compiled
def _extend(key: int, code: int, state: int) -> int:
    return key + code * state  # compiled even on the plain path, since hashed keys wrap around


@compiled
def _search(
    found: Array,
    kernel: Any,
    items: Array,
    codes: Array,
    states: Array,
    probabilities: Array,
    costs: Array,
    worst_costs: Array,
    cheapest: int,
    keys: Array,
    values: Array,
    summaries: Array,
    frames: Array,
    sums: Array,
    gains: Array,
) -> None:
    """Depth first, on an explicit stack. A frame that meets an unsolved child descends, then retries that child."""
    depth = 0
    while True:
        frame = frames[depth]
        position, state, left = frame[POSITION], frame[STATE], frame[LEFT]
        if position == len(items):
            if depth == 0:
                return
            values[frame[SLOT]] = sums[depth, BEST]
            depth -= 1
            states[items[frames[depth, POSITION]]] = 0
            frames[depth, STATE] = -frames[depth, STATE]  # negative: resume at this state, with the gains in place
            continue
        item = items[position]
        if state == 0:
            if not is_legal(states[item], worst_costs[item], left):
                frame[POSITION] += 1
                continue
            item_gains(kernel, summaries[depth], item, gains[depth])
            sums[depth, TOTAL] = 0.0
        state = max(-state, 1)
        while state <= costs.shape[1]:
            chance, child_left, future = probabilities[item, state - 1], left - costs[item, state - 1], 0.0
            if chance > 0 and child_left >= cheapest:
                key = _extend(frame[KEY], codes[position], state)
                slot = _slot(keys, values, key)
                future = values[slot]
                if np.isnan(future):
                    frame[STATE] = states[item] = state
                    depth += 1
                    child = frames[depth]
                    child[POSITION], child[STATE], child[KEY], child[LEFT], child[SLOT] = 0, 0, key, child_left, slot
                    values[slot] = sums[depth, BEST] = 0.0  # holds the slot while the child is being solved
                    copy_into(summaries[depth], summaries[depth - 1])
                    add(kernel, summaries[depth], item, state)
                    break
            sums[depth, TOTAL] += chance * (gains[depth, state - 1] + future)
            state += 1
        else:
            sums[depth, BEST] = max(sums[depth, BEST], sums[depth, TOTAL])
            if depth == 0:
                found[position] = sums[depth, TOTAL]
            frame[POSITION], frame[STATE] = position + 1, 0
