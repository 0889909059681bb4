"""Raw observations: an instance's own numbers, as they stand after some picks."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from ..errors import InputError
from ..utils.arrays import Array
from ..utils.options import unknown
from ..utils.text import shown
from .belief import chance_of
from .compiling import bound, compiled, inlined
from .records import Episode, Problem, with_states
from .rules import budget_share, catch_up, weigh
from .stack import InstanceStack, Problems, episode_in, problem_in

RAW_NAMES = ("costs", "gains", "probabilities")
OBJECTIVE, OBJECTIVE_WEIGHTS = "objective", "objective_weights"
LARGEST = float(np.finfo(np.float32).max)
NOT_WANTED = np.zeros((0, 0), np.float32)


def raw_names(raw: bool | str | Iterable[str] | None) -> tuple[str, ...]:
    """The env's argument `raw`, checked and in a fixed order."""
    if raw is None or isinstance(raw, (bool, np.bool_)):
        return RAW_NAMES if raw else ()
    if not isinstance(raw, Iterable):
        raise InputError(f"raw must be True, False or some names, not {shown(raw)}")
    names, known = [raw] if isinstance(raw, str) else list(raw), (*RAW_NAMES, OBJECTIVE)
    for name in (name for name in names if name not in known):
        raise unknown("raw observation", name, known)
    return tuple(name for name in known if name in names)


def raw_spaces(
    names: tuple[str, ...], n_items: int, n_states: int, width: int
) -> dict[str, spaces.Space[Any]]:
    limits = {"costs": (0.0, LARGEST), "gains": (-LARGEST, LARGEST), "probabilities": (0.0, 1.0)}
    parts: dict[str, spaces.Space[Any]] = {
        name: spaces.Box(*limits[name], (n_items, n_states), np.float32)
        for name in names
        if name in limits
    }
    if OBJECTIVE in names:
        parts[OBJECTIVE] = spaces.Box(-LARGEST, LARGEST, (n_items, n_states, width), np.float32)
        parts[OBJECTIVE_WEIGHTS] = spaces.Box(0.0, LARGEST, (width,), np.float32)
    return parts


class _Kept(NamedTuple):
    """A flat row per slot, of what stays the same through an episode."""

    costs: Array
    first_gains: Array
    loads: Array  # the slot's, when they were written


class RawMaker:
    """Computes the named entries for realizations of a stack's instances. `width` is that of the objective's table."""

    def __init__(self, stack: InstanceStack, names: tuple[str, ...], width: int = 0) -> None:
        self._stack, self.names, self.width = stack, names, width
        self._bound: Any = None
        self._bound_at, count = -1, len(stack.slots)
        costs, first_gains = np.zeros((2, count, stack.n_items * stack.n_states), np.float32)
        self._kept = _Kept(costs, first_gains, np.zeros(count, np.int64))
        if OBJECTIVE in names:
            self._tables = np.zeros((count, stack.n_items, stack.n_states, width), np.float32)
            self._weights, self._loads = (
                np.zeros((count, width), np.float32),
                np.zeros(count, np.int64),
            )

    def __call__(self, states: Array, slots: Array | None = None) -> dict[str, Array]:
        """(m, n) int16 realizations of the instances in `slots` (by default a slot each, or the only one)."""
        stack, slots = self._stack, self._stack.slots_of(len(states), slots)
        parts = {
            name: np.empty((*states.shape, stack.n_states), np.float32)
            for name in self.names
            if name != OBJECTIVE
        }
        outs = (
            parts[name].reshape(len(states), -1) if name in parts else NOT_WANTED
            for name in RAW_NAMES
        )
        arguments = states, slots, *outs
        if self._bound_at != stack.layout:
            problems = stack.problems()
            self._bound = bound(
                _write_raw, problems, stack.spare_episode(), self._kept, rest=arguments
            )
            self._bound_at = stack.layout
        self._bound(*arguments)
        return parts | self._objectives(slots) if OBJECTIVE in self.names else parts

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_bound": None, "_bound_at": -1}

    def _objectives(self, slots: Array) -> dict[str, Array]:
        for slot in np.flatnonzero(self._loads != self._stack.slots["loads"]).tolist():
            table, weights = objective_table(self._stack.instance(slot), self.width)
            self._tables[slot] = self._weights[slot] = 0
            self._tables[slot, : len(table), : table.shape[1], : len(weights)] = table.clip(
                -LARGEST, LARGEST
            )
            self._weights[slot, : len(weights)] = weights.clip(0, LARGEST)
        self._loads[:] = self._stack.slots["loads"]
        return {OBJECTIVE: self._tables[slots], OBJECTIVE_WEIGHTS: self._weights[slots]}


def objective_table(instance: Any, most_columns: float = np.inf) -> tuple[Array, Array]:
    if (found := instance.objective.table()) is None:
        raise InputError(
            f'raw="objective" needs an objective with a table(); {type(instance.objective).__name__} has none'
        )
    if found[0].shape[2] > most_columns:
        raise InputError(
            f'raw="objective" has room for {most_columns} columns, but this instance\'s table has {found[0].shape[2]}'
        )
    return found


@inlined
def _clipped(number: float) -> float:
    return min(max(number, -LARGEST), LARGEST)


@inlined
def _write_gains(problem: Problem, episode: Episode, n_items: int, out: Array) -> None:
    n_states = problem.costs.shape[1]
    for cell in range(len(out)):
        out[cell] = 0.0
    for item in range(n_items):
        if episode.states[item] == 0:
            weigh(problem, episode, item)
            for index in range(problem.kernel.n_states):
                out[item * n_states + index] = _clipped(episode.gains[index])


@inlined
def _write_belief(problem: Problem, episode: Episode, out: Array) -> None:
    n_items, n_states = problem.costs.shape
    for item in range(n_items):
        for state in range(1, n_states + 1):
            chance = 1.0 * (episode.states[item] == state)
            if episode.states[item] == 0 and problem.probabilities[item, state - 1] > 0:
                chance = min(
                    chance_of(
                        problem.scenarios, episode.weights, problem.probabilities, item, state
                    ),
                    1.0,
                )
            out[item * n_states + state - 1] = chance


@compiled
def _write_raw(
    problems: Problems,
    spare: Episode,
    kept: _Kept,
    states: Array,
    slots: Array,
    costs: Array,
    gains: Array,
    belief: Array,
) -> None:
    """The outputs have a flat row per realization, or no rows if they are not wanted."""
    n_items, n_states = problems.costs.shape[1:]
    for row in range(len(states)):
        slot, picks = slots[row], states[row]
        sizes, own_costs, first_gains = (
            problems.slots[slot],
            kept.costs[slot],
            kept.first_gains[slot],
        )
        is_plain = (
            n_states == 1 and sizes["is_additive"]
        )  # a plain knapsack, whose gains are its table
        if kept.loads[slot] != sizes["loads"]:
            kept.loads[slot], budget, table = (
                sizes["loads"],
                sizes["budget"],
                problems.flat_costs[slot],
            )
            for cell in range(len(table)):
                own_costs[cell] = budget_share(table[cell], budget)
            values = problems.tables[slot]
            for item in range(sizes["n_items"] if is_plain else 0):
                first_gains[item] = _clipped(values[item])
            for item in range(sizes["n_items"], n_items):
                first_gains[item] = 0.0
        if len(costs):
            out = costs[row]
            for cell in range(len(out)):
                out[cell] = own_costs[cell]
        if len(gains) and is_plain:
            out = gains[row]
            for item in range(n_items):
                gain = first_gains[item]
                out[item] = gain if picks[item] == 0 else np.float32(0)
        if len(belief) or (len(gains) and not is_plain):
            problem, episode = (
                problem_in(problems, slot),
                with_states(episode_in(problems, slot, spare), picks),
            )
            catch_up(problem, episode)
            if len(gains) and not is_plain:
                _write_gains(problem, episode, sizes["n_items"], gains[row])
            if len(belief):
                _write_belief(problem, episode, belief[row])
