"""Writes the entries that `raw="all"` adds. markov_layout.py has their names and shapes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..core.state import NO_ENTRY, Problem, Restrictions, Scenarios
from ..jit import bind, compiled, inlined, simd
from ..objectives.built_in import NO_KIND, Kernel, row_slice
from ..objectives.coverage import GRADED_COVERAGE
from ..objectives.facility import FACILITY_LOCATION
from ..objectives.fisher import FISHER_INFORMATION
from ..objectives.linear import LINEAR
from ..runtime.problem_batch import ProblemArrays, ProblemBatch, problem_in
from ..runtime.stacked_episodes import NEW, UNCHANGED, StackedEpisodes, episode_in_row
from ..runtime.threads import Worker
from ..utils.arrays import Array
from .layout import Observation
from .markov_layout import (
    COVERAGE,
    FACILITY,
    FISHER,
    FORFEIT,
    LARGEST_FLOAT32,
    PREREQUISITES,
    MarkovSizes,
)

SMALLEST_FLOAT32 = float(np.finfo(np.float32).tiny)


class _Entries(NamedTuple):
    """The entries of m observations, under their names. One that is left out has no columns."""

    likelihoods: Array
    scenario_weights: Array
    objective_kind: Array
    objective_table: Array
    objective_state: Array
    prerequisites: Array
    prerequisite_states: Array
    groups: Array
    group_limits: Array


# The shape and the type of one row of an entry that is left out.
_LEFT_OUT: dict[str, tuple[tuple[int, ...], type]] = {
    "likelihoods": ((0, 0, 0), np.float32),
    "scenario_weights": ((0,), np.float32),
    "objective_kind": ((0,), np.float32),
    "objective_table": ((0, 0, 0), np.float32),
    "objective_state": ((0, 0), np.float32),
    "prerequisites": ((0, 0), np.int32),
    "prerequisite_states": ((0, 0, 0), np.int8),
    "groups": ((0, 0), np.int8),
    "group_limits": ((0,), np.float32),
}


class MarkovBuilder:
    """Writes the entries for episodes of the problems in a batch.

    Args:
        problems: The batch.
        sizes: The room that the entries have.
    """

    def __init__(self, problems: ProblemBatch, sizes: MarkovSizes) -> None:
        self._problems = problems
        self._sizes = sizes
        self._spaces = sizes.spaces(problems.n_items, problems.n_states)
        self._loop: Callable[..., None]
        self._bound_at = -1

    def new_entries(self, count: int) -> Observation:
        """Return room for the entries of so many episodes."""
        return {
            name: np.zeros((count, *box.shape), box.dtype) for name, box in self._spaces.items()
        }

    def prepare(self, episodes: StackedEpisodes, entries: Observation) -> None:
        """Write what needs Python. Call it before each use of a `writer`."""
        (new_rows,) = (episodes.changes == NEW).nonzero()
        if len(new_rows) == 0:
            return
        new_slots = episodes.slots[new_rows]
        self._require_room(new_slots)
        entries[FORFEIT][new_rows, 0] = self._problems.forfeits[new_slots]
        for name in self._spaces.keys() - {FORFEIT}:
            entries[name][new_rows] = NO_ENTRY if name == PREREQUISITES else 0

    def writer(self, episodes: StackedEpisodes, entries: Observation) -> Worker:
        """Return a function that writes what has changed in some rows. Threads may share it."""
        if not any(self._sizes):
            return lambda rows: None
        out = _Entries._make(
            entries[name] if name in entries else np.zeros((len(episodes.slots), *shape), dtype)
            for name, (shape, dtype) in _LEFT_OUT.items()
        )
        problems = self._problems
        if self._bound_at != problems.reallocations:
            self._loop = bind(_write_entries, problems.arrays(), example=(episodes, out, 0, 0))
            self._bound_at = problems.reallocations
        loop = self._loop
        return lambda rows: loop(episodes, out, rows.start, rows.stop)

    def _require_room(self, new_slots: Array) -> None:
        """Compiled code checks no index, and a generator may make a larger instance at any time."""
        slots = self._problems.slots[new_slots]
        widths = np.where(slots["kind"] == LINEAR, 0, slots["width"])
        most_scenarios = int(slots["n_scenarios"].max())
        needed = MarkovSizes(
            scenarios=most_scenarios if most_scenarios > 1 else 0,  # One is as good as none.
            columns=int(widths.max()),
        )
        restrictions = self._problems.restrictions
        if restrictions is not None:
            needed = needed._replace(
                prerequisites=restrictions.earlier_items.shape[2],
                groups=restrictions.limits.shape[1],
            )
        self._sizes.require_room_for(needed)


@compiled
def _write_entries(
    problems: ProblemArrays, episodes: StackedEpisodes, out: _Entries, start: int, stop: int
) -> None:
    """A new episode's row must be blank. Its tables are written once, since no pick alters them."""
    for row in range(start, stop):
        if episodes.changes[row] == UNCHANGED:
            continue
        is_new = episodes.changes[row] == NEW
        slot = episodes.slots[row]
        numbers = problems.slots[slot]
        n_items = numbers["n_items"]
        problem = problem_in(problems, slot)
        episode = episode_in_row(problems, episodes, row)

        if out.scenario_weights.shape[1] > 0:
            _write_posterior(problem.scenarios, episode.scenario_weights, out.scenario_weights[row])
            if is_new:
                _write_likelihoods(problem.scenarios, problem, n_items, out.likelihoods[row])

        kind = numbers["kind"]
        if kind != LINEAR and kind != NO_KIND:
            table = problems.kernel_tables[slot]
            kernel = Kernel(kind, numbers["n_states"], numbers["width"], table)
            _write_state(kernel, episode.summary, out.objective_state[row])
            if is_new:
                out.objective_kind[row, _position_of(kind)] = 1.0
                _write_table(kernel, n_items, out.objective_table[row])

        _write_groups(problem.restrictions, episode.states, out.groups[row], out.group_limits[row])
        if is_new:
            _write_prerequisites(
                problem.restrictions, out.prerequisites[row], out.prerequisite_states[row]
            )


@simd
def _write_posterior(scenarios: Scenarios | None, weights: Any, out: Array) -> None:
    if scenarios is None:
        out[0] = 1.0
    else:
        n_scenarios = len(scenarios.prior)
        for scenario in range(n_scenarios):
            out[scenario] = min(weights[scenario] / weights[n_scenarios], 1.0)


@simd
def _write_likelihoods(
    scenarios: Scenarios | None, problem: Problem, n_items: int, out: Array
) -> None:
    """Independent items are shown as one scenario. A scenario that never occurs stays 0."""
    for item in range(n_items):
        for index in range(out.shape[1]):
            if scenarios is None:
                out[item, index, 0] = _kept_possible(problem.probabilities[item, index])
            else:
                likelihoods = scenarios.likelihoods[item, index]
                for scenario in range(len(scenarios.prior)):
                    if scenarios.prior[scenario] > 0:
                        out[item, index, scenario] = _kept_possible(likelihoods[scenario])


@inlined
def _kept_possible(probability: float) -> float:
    """Legality depends on which states are possible, so float32 must not round one away."""
    return min(max(probability, SMALLEST_FLOAT32), 1.0) if probability > 0 else 0.0


@inlined
def _position_of(kind: int) -> int:
    if kind == FACILITY_LOCATION:
        return FACILITY
    if kind == FISHER_INFORMATION:
        return FISHER
    return COVERAGE


@simd
def _write_table(kernel: Kernel, n_items: int, out: Array) -> None:
    for item in range(n_items):
        for index in range(kernel.n_states):
            row = item * kernel.n_states + index
            level = 1.0
            if kernel.kind == GRADED_COVERAGE:
                row = item
                level = (index + 1) / kernel.n_states
            numbers = kernel.table[row_slice(kernel, row)]
            cells = out[item, index]
            for column in range(len(numbers)):
                number = level * numbers[column]
                cells[column] = number if number < LARGEST_FLOAT32 else LARGEST_FLOAT32


@simd
def _write_state(kernel: Kernel, summary: Array, out: Array) -> None:
    for row in range(len(summary) // kernel.width):
        for column in range(kernel.width):
            out[row, column] = min(summary[row * kernel.width + column], LARGEST_FLOAT32)


@inlined
def _write_prerequisites(restrictions: Restrictions | None, earlier: Array, states: Array) -> None:
    if restrictions is not None:
        n_items, n_prerequisites, n_states = restrictions.accepted_states.shape
        for item in range(n_items):
            for place in range(n_prerequisites):
                earlier[item, place] = restrictions.earlier_items[item, place]
                for index in range(n_states):
                    states[item, index, place] = restrictions.accepted_states[item, place, index]


@inlined
def _write_groups(
    restrictions: Restrictions | None, states: Array, groups: Array, limits: Array
) -> None:
    """A limit is shown as the number of the group's unpicked items that may still be picked."""
    if restrictions is not None:
        for group in range(len(restrictions.limits)):
            n_picked = 0
            n_unpicked = 0
            for item in restrictions.members[group]:
                if item != NO_ENTRY:
                    groups[item, group] = 1
                    n_picked += states[item] > 0
                    n_unpicked += states[item] == 0
            limits[group] = min(max(restrictions.limits[group] - n_picked, 0), n_unpicked)
