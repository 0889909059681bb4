"""Raw observations: an instance's own numbers, as they stand after some picks.

One compiled loop writes the entries of `raw=True`, and another those that `raw="all"` adds. The
sets of a set coverage have a third, in `sets.py`.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..core.belief import state_probability
from ..core.history import has_picks
from ..core.rules import budget_share
from ..core.state import NO_ENTRY, Episode, Problem, Restrictions, Scenarios
from ..jit import compiled, inlined, simd
from ..objectives.built_in import Kernel, row_slice
from ..objectives.coverage import GRADED_COVERAGE
from ..objectives.dispatch import write_marginal_gains
from ..objectives.facility import FACILITY_LOCATION
from ..objectives.fisher import FISHER_INFORMATION
from ..objectives.linear import LINEAR
from ..objectives.set_coverage import SET_COVERAGE, count_members
from ..runtime.batch_arrays import (
    NEW,
    UNCHANGED,
    EpisodeArrays,
    ProblemArrays,
    episode_in_row,
    problem_in,
)
from ..runtime.problem_batch import ProblemBatch
from ..runtime.threads import share_rows
from ..utils.arrays import Array
from .layout import (
    COVERAGE,
    FACILITY,
    FISHER,
    LARGEST_FLOAT32,
    OBJECTIVE,
    OBJECTIVE_WEIGHTS,
    RAW_NAMES,
    Layout,
    MarkovSizes,
    Observation,
    objective_table,
    within_float32,
)
from .sets import SetOutputs, write_sets

SMALLEST_FLOAT32 = float(np.finfo(np.float32).tiny)

_raw_spaces = lru_cache(Layout.raw_spaces)  # making a space takes longer than writing its entry
_EVERY_MARKOV_SPACE = MarkovSizes(1, 1, 1, 1).spaces(n_items=1, n_states=1)


class _RawOutputs(NamedTuple):
    """Each entry has a flat (nB,) row for each episode, or no rows if it is not wanted."""

    costs: Array
    gains: Array
    probabilities: Array
    keeps_gains: Array  # (m,) see `SetOutputs`


class _MarkovOutputs(NamedTuple):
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


class RawEntries:
    """The raw entries of m episodes. An update writes only what has changed in them.

    Args:
        problems: The episodes' problems.
        layout: Which entries to keep.
        count: The number of episodes, m.

    Attributes:
        entries: As of the last `update`. The next one builds on them, so hand out only copies.
    """

    def __init__(self, problems: ProblemBatch, layout: Layout, count: int) -> None:
        self._problems = problems
        self._layout = layout
        self.entries: Observation = {
            name: np.zeros((count, *box.shape), box.dtype)
            for name, box in _raw_spaces(layout).items()
        }
        self._n_bytes = sum(entry.nbytes for entry in self.entries.values())
        self._table_load_ids = np.zeros(count, np.int64)  # of the problem that "objective" shows
        self._keeps_gains = np.zeros(count, bool)

        self._outputs: dict[Any, Any] = {}  # of each compiled loop that is needed
        if "members" in self.entries:
            self._outputs[write_sets] = SetOutputs.of(self.entries, self._keeps_gains)
        if layout.raw:
            not_wanted = np.zeros((0, 0), np.float32)
            flat_entries = {
                name: self.entries[name].reshape(count, -1) if name in self.entries else not_wanted
                for name in RAW_NAMES
            }
            self._outputs[_write_raw] = _RawOutputs(**flat_entries, keeps_gains=self._keeps_gains)
        if self.entries.keys() & _MarkovOutputs._fields:
            self._outputs[_write_markov] = _MarkovOutputs._make(
                self.entries[name] if name in self.entries else _without_columns(name, count)
                for name in _MarkovOutputs._fields
            )

    def update(
        self, episodes: EpisodeArrays, threads: int | None = 1, copy_to: Observation | None = None
    ) -> None:
        """Bring the entries up to date, and copy them into the arrays of the same names, if any."""
        problems = self._problems
        if OBJECTIVE in self.entries:
            self._write_objective_tables(episodes.slots)
        if self._layout.markov is not None:
            self._blank_new_rows(episodes, self._layout.markov)
        loops = [
            (problems.bound(loop, episodes, out, 0, 0), out) for loop, out in self._outputs.items()
        ]

        def write_rows(rows: slice) -> None:
            for loop, out in loops:
                loop(episodes, out, rows.start, rows.stop)
            if copy_to is not None:
                for name, entry in self.entries.items():
                    copy_to[name][rows] = entry[rows]

        count = len(episodes.slots)
        n_slow_rows = count
        if write_sets in self._outputs:
            n_slow_rows -= int(np.count_nonzero(self._keeps_gains & (episodes.changes != NEW)))
        seconds = n_slow_rows * problems.seconds_per_update()
        if copy_to is not None:
            seconds += 5e-11 * self._n_bytes
        share_rows(count, write_rows, threads if problems.is_compilable else 1, seconds)
        episodes.changes.fill(UNCHANGED)

    def _write_objective_tables(self, slots: Array) -> None:
        """No pick alters them, so they are written only where a row has another problem."""
        load_ids = self._problems.slots["load_id"][slots]
        is_stale = self._table_load_ids != load_ids
        tables = self.entries[OBJECTIVE]
        all_weights = self.entries[OBJECTIVE_WEIGHTS]
        for slot in set(slots[is_stale].tolist()):
            # A slot has the row of its own number, or else all rows.
            rows = slot if len(self._problems.slots) > 1 else slice(None)
            table, weights = objective_table(self._problems.instance(slot), self._layout.width)
            n_items, n_states, width = table.shape
            tables[rows] = 0
            tables[rows, :n_items, :n_states, :width] = table.clip(
                -LARGEST_FLOAT32, LARGEST_FLOAT32
            )
            all_weights[rows] = 0
            all_weights[rows, :width] = weights.clip(0, LARGEST_FLOAT32)
        self._table_load_ids = load_ids

    def _blank_new_rows(self, episodes: EpisodeArrays, room: MarkovSizes) -> None:
        (new_rows,) = (episodes.changes == NEW).nonzero()
        if len(new_rows) == 0:
            return
        new_slots = episodes.slots[new_rows]
        # Compiled code checks no index, and a generator may make a larger instance at any time.
        room.require_room_for(_sizes_needed(self._problems, new_slots))
        for name in self.entries.keys() & _MarkovOutputs._fields:
            self.entries[name][new_rows] = NO_ENTRY if name == "prerequisites" else 0
        self.entries["forfeit"][new_rows, 0] = self._problems.forfeits[new_slots]


def _without_columns(name: str, count: int) -> Array:
    """Return what stands for an entry that is left out. Compiled code needs its type."""
    box = _EVERY_MARKOV_SPACE[name]
    return np.zeros((count,) + (0,) * len(box.shape), box.dtype)


def _sizes_needed(problems: ProblemBatch, slots: Array) -> MarkovSizes:
    numbers = problems.slots[slots]
    widths = np.where(numbers["kind"] == LINEAR, 0, numbers["width"])
    most_scenarios = int(numbers["n_scenarios"].max())
    restrictions = problems.restrictions
    sizes = MarkovSizes(
        scenarios=most_scenarios if most_scenarios > 1 else 0,  # One is as good as none.
        columns=int(widths.max()),
        prerequisites=0 if restrictions is None else restrictions.earlier_items.shape[2],
        groups=0 if restrictions is None else restrictions.limits.shape[1],
    )
    has_sets = numbers["kind"] == SET_COVERAGE
    if not has_sets.any():
        return sizes
    of_sets = numbers[has_sets]
    n_rows = of_sets["n_items"] * of_sets["n_states"]
    members = count_members(problems.kernel_tables, slots[has_sets], n_rows)
    return sizes._replace(elements=int(of_sets["summary_size"].max()), members=int(members.max()))


@compiled
def _write_raw(
    problems: ProblemArrays, episodes: EpisodeArrays, out: _RawOutputs, start: int, stop: int
) -> None:
    n_items, n_states = problems.costs.shape[1:]
    for row in range(start, stop):
        change = episodes.changes[row]
        if change == UNCHANGED:
            continue
        slot = episodes.slots[row]
        numbers = problems.slots[slot]
        problem = problem_in(problems, slot)
        episode = episode_in_row(problems, episodes, row)

        if len(out.costs) > 0 and change == NEW:
            _write_costs(problems.flat_costs[slot], problem.budget, out.costs[row])

        if len(out.gains) > 0:
            gains = out.gains[row]
            is_linear = numbers["kind"] == LINEAR
            # A pick leaves the other items' gains as they are, or they are up to date already.
            if (is_linear or out.keeps_gains[row]) and change != NEW:
                for index in range(n_states):
                    gains[change * n_states + index] = 0.0
            elif is_linear and numbers["n_states"] == n_states and not has_picks(episode):
                _write_values(problems.kernel_tables[slot], numbers["n_items"] * n_states, gains)
            elif not out.keeps_gains[row]:
                _write_gains(problem, episode, numbers["n_items"], gains)

        if len(out.probabilities) > 0:
            # A pick says nothing of the other items unless there are scenarios.
            changes_all = change == NEW or numbers["n_scenarios"] > 1
            first_item = 0 if changes_all else change
            end = n_items if changes_all else change + 1
            _write_belief(problem, episode, first_item, end, out.probabilities[row])


@simd
def _write_costs(costs: Array, budget: int, out: Array) -> None:
    for cell in range(len(out)):
        out[cell] = budget_share(costs[cell], budget)


@simd
def _write_values(values: Array, n_cells: int, out: Array) -> None:
    """Write the first gains of a linear objective whose table is laid out as `out` is."""
    for cell in range(n_cells):
        out[cell] = within_float32(values[cell])
    for cell in range(n_cells, len(out)):
        out[cell] = 0.0


@simd
def _clear(out: Array) -> None:
    for cell in range(len(out)):
        out[cell] = 0.0


@inlined
def _write_gains(problem: Problem, episode: Episode, n_items: int, out: Array) -> None:
    n_states = problem.costs.shape[1]
    _clear(out)
    for item in range(n_items):
        if episode.states[item] == 0:
            write_marginal_gains(problem.objective, episode.summary, item, episode.gains)
            for index in range(problem.objective.n_states):
                out[item * n_states + index] = within_float32(episode.gains[index])


@inlined
def _write_belief(problem: Problem, episode: Episode, first: int, end: int, out: Array) -> None:
    n_states = problem.costs.shape[1]
    for item in range(first, end):
        for state in range(1, n_states + 1):
            probability = 0.0
            if episode.states[item] == state:
                probability = 1.0
            elif episode.states[item] == 0 and problem.probabilities[item, state - 1] > 0:
                probability = state_probability(
                    problem.scenarios, episode.scenario_weights, problem.probabilities, item, state
                )
            out[item * n_states + state - 1] = min(probability, 1.0)


@compiled
def _write_markov(
    problems: ProblemArrays, episodes: EpisodeArrays, out: _MarkovOutputs, start: int, stop: int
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
        if kind != LINEAR and numbers["width"] > 0:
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
