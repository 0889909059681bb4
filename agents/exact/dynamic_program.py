"""The optimal adaptive policy, by dynamic programming over realizations."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cssmp_env import InputError, Instance
from cssmp_env.engine import (
    Episode,
    Kernel,
    Problem,
    apply,
    branch,
    child_key,
    child_keys,
    compiled,
    episode_after,
    fits,
    helper,
    inlined,
    is_legal,
    legal_items,
    outcome,
    part_of,
    problem_of,
    run,
    weigh,
)
from cssmp_env.utils.arrays import Array

from ..assumptions import scenario_count

MAX_REALIZATIONS = 2**25
MAX_WORK = 2e10  # in arithmetic steps; under a minute
PLAIN_CALL_WORK = 2000  # what one call of a plain Python objective counts as
BUDGET_BINS = 512
# A frame is trying `items[position]` in `state`, has summed its outcomes so far to `total`, and has found `best`.
FRAME = np.dtype(
    [
        *((name, np.int64) for name in ("position", "state", "key", "slot")),
        ("total", float),
        ("best", float),
    ]
)


class _Memo(NamedTuple):
    """The values of the realizations solved so far. A realization's key is Σ codes · states, over `items`."""

    items: Array  # those that are legal at the root
    least_needed: int  # with less budget left, none of them is
    codes: Array
    keys: Array  # empty if a key is itself the place of its value
    values: Array


class DynamicProgram:
    """Solves everything that can follow `states`. Building one only measures the job; `action_values` does it.

    Attributes:
        realizations: at least the number of realizations at which a choice is left.
        work: an estimate of the arithmetic steps needed.
    """

    def __init__(
        self, instance: Instance, states: Array | None = None, most_work: float = MAX_WORK
    ) -> None:
        self.instance, self._problem = instance, problem_of(instance)
        self._root = np.zeros(instance.n_items, np.int16) if states is None else states.copy()
        left = instance.budget - instance.spent(self._root)
        self._items = np.flatnonzero(legal_items(instance, self._root))
        self._least_needed = int(self._problem.needs[self._items].min(initial=max(left, 0)))
        each = max(len(self._items), 1) * work_per_item(instance)
        room = max(left - self._least_needed, 0)
        unit = room // BUDGET_BINS + 1  # rounding costs down only overcounts
        self.realizations = _count_realizations(
            instance.probabilities[self._items],
            instance.costs[self._items] // unit,
            np.zeros(room // unit + 1),
            min(float(MAX_REALIZATIONS), most_work / each),
        )
        self.work = self.realizations * each
        self.is_feasible = self.realizations <= MAX_REALIZATIONS and self.work <= most_work

    def require_feasible(self) -> None:
        if not self.is_feasible:
            most = int(
                min(
                    MAX_REALIZATIONS,
                    MAX_WORK / max(len(self._items), 1) / work_per_item(self.instance),
                )
            )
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
        memo, items, root = self._memo, self._items, episode_after(self._problem, states)
        depth = (
            int(
                np.searchsorted(
                    np.sort(self.instance.least_costs[items]).cumsum(), root.left[0], side="right"
                )
            )
            + 2
        )
        rows: Any = (None if part is None else np.tile(part, (depth, 1)) for part in root[1:])
        path = Episode(root.states, *rows)
        frames, values = np.zeros(depth, FRAME), np.full(len(states), -np.inf)
        frames[0]["key"] = (memo.codes * states[items]).sum()
        run(_search, self._problem, path, frames, memo, values)
        return values

    @cached_property
    def _memo(self) -> _Memo:
        """A realization's key is its number in base B + 1. If those do not fit 63 bits, keys are hashes instead."""
        self.require_feasible()
        base, count = self.instance.n_states + 1, len(self._items)
        hashed_size = 2 ** int(1.5 * self.realizations + 2).bit_length()
        is_exact = count < 63 and base**count < 2**63
        codes = base ** np.arange(count) if is_exact else child_keys(0, 0, count)
        is_dense = is_exact and base**count <= 2 * hashed_size
        keys, values = (
            np.zeros(0 if is_dense else hashed_size, np.int64),
            np.full(base**count if is_dense else hashed_size, np.nan),
        )
        return _Memo(self._items, self._least_needed, codes, keys, values)


def work_per_item(instance: Instance) -> float:
    """Roughly the arithmetic steps that one item's gains take."""
    kernel, belief = instance.objective.kernel(), instance.n_states * scenario_count(instance) / 3
    if not isinstance(kernel, Kernel):
        return PLAIN_CALL_WORK * instance.n_states + 500 * belief
    return (
        8
        + instance.n_states
        + len(kernel.table) / instance.n_items / 4
        + belief
        + 12 * instance.n_states * (belief > 0)
    )


@compiled
def _count_realizations(probabilities: Array, costs: Array, by_cost: Array, enough: float) -> float:
    by_cost[0] = total = 1.0
    for item in range(len(costs)):
        for spent in range(len(by_cost) - 1, -1, -1):
            ways = by_cost[spent]
            for state in range(costs.shape[1]):
                if (
                    ways > 0
                    and probabilities[item, state] > 0
                    and spent + costs[item, state] < len(by_cost)
                ):
                    by_cost[spent + costs[item, state]] += ways
                    total += ways
        if total > enough:
            break
    return total


@helper
def _extend(key: int, code: int, state: int) -> int:
    return key + code * state  # compiled even on the plain path, since hashed keys wrap around


@helper
def _hashed_slot(keys: Array, values: Array, key: int) -> int:
    """Where a realization's value is, or will be, kept."""
    slot = child_key(key, np.int64(0)) & (len(keys) - 1)
    while not np.isnan(values[slot]) and keys[slot] != key:
        slot = (slot + 1) & (len(keys) - 1)
    keys[slot] = key
    return slot


@inlined
def _at(path: Episode, depth: int | np.int64) -> Episode:
    return Episode(
        path.states,
        path.summary[depth],
        path.left[depth],
        path.gains[depth],
        part_of(path.weights, depth)[0],
    )


@compiled
def _search(problem: Problem, path: Episode, frames: Array, memo: _Memo, found: Array) -> None:
    """Depth first, with an episode in `path` and a frame per depth. One that meets an unsolved child descends."""
    depth, items = np.int64(0), memo.items
    while True:
        frame, episode = frames[depth], _at(path, depth)
        position, left = frame["position"], episode.left[0]
        while position < len(items) and not is_legal(problem, episode, items[position]):
            position += 1
        if position == len(items):
            if depth == 0:
                return
            memo.values[frame["slot"]] = frame["best"]
            depth -= 1
            episode.states[items[frames[depth]["position"]]] = 0
            continue
        item, first, total = items[position], frame["state"], frame["total"]
        if first == 0:
            weigh(problem, episode, item)
            first, total = 1, 0.0
        for state in range(first, len(episode.gains) + 1):
            way, future = outcome(problem, episode, item, state), 0.0
            if way.overflows:
                continue
            if way.chance > 0 and fits(memo.least_needed, left - way.cost):
                key = _extend(frame["key"], memo.codes[position], state)
                slot = _hashed_slot(memo.keys, memo.values, key) if len(memo.keys) else key
                future = memo.values[slot]
                if np.isnan(future):
                    frame["position"], frame["state"], frame["total"], depth = (
                        position,
                        state,
                        total,
                        depth + 1,
                    )
                    child = frames[depth]
                    child["position"], child["state"], child["key"], child["slot"] = 0, 0, key, slot
                    memo.values[slot] = child["best"] = (
                        0.0  # holds the slot while the child is being solved
                    )
                    branch(_at(path, depth), episode)
                    apply(problem, _at(path, depth), item, state)
                    break
            total += way.chance * (episode.gains[state - 1] + future)
        else:
            frame["position"], frame["state"], frame["best"] = (
                position + 1,
                0,
                max(frame["best"], total),
            )
            if depth == 0:
                found[item] = total
