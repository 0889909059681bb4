"""Raw observations: an instance's own numbers, as they stand after some picks."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.belief import state_probability
from ..core.history import has_picks
from ..core.rules import budget_share
from ..core.state import Episode, Problem
from ..jit import bind, compiled, inlined, simd
from ..objectives.dispatch import write_marginal_gains
from ..objectives.linear import LINEAR
from ..runtime.problem_batch import ProblemArrays, ProblemBatch, problem_in
from ..runtime.stacked_episodes import NEW, UNCHANGED, StackedEpisodes, episode_in_row
from ..runtime.threads import Worker
from ..utils.arrays import Array
from .layout import OBJECTIVE, OBJECTIVE_WEIGHTS, RAW_NAMES, Observation, objective_table
from .markov_layout import LARGEST_FLOAT32

NOT_WANTED = np.zeros((0, 0), np.float32)  # in place of an output


class _Outputs(NamedTuple):
    """Each has a flat (nB,) row for each episode, or no rows if it is not wanted."""

    costs: Array
    gains: Array
    probabilities: Array


class RawBuilder:
    """Writes raw entries for episodes of the problems in a batch.

    Args:
        problems: The batch.
        names: The entries to write.
        width: The number of columns of the entry "objective".
    """

    def __init__(self, problems: ProblemBatch, names: tuple[str, ...], width: int = 0) -> None:
        self._problems = problems
        self._names = names
        self._width = width
        self._loop: Callable[..., None]
        self._bound_at = -1
        if OBJECTIVE in names:
            count = len(problems.slots)
            self._tables = np.zeros((count, problems.n_items, problems.n_states, width), np.float32)
            self._weights = np.zeros((count, width), np.float32)
            self._table_load_ids = np.zeros(count, np.int64)

    def new_entries(self, count: int) -> Observation:
        """Return room for the entries of so many episodes."""
        by_state = (count, self._problems.n_items, self._problems.n_states)
        names = [name for name in RAW_NAMES if name in self._names]
        entries: Observation = {name: np.empty(by_state, np.float32) for name in names}
        if OBJECTIVE in self._names:
            entries[OBJECTIVE] = np.empty((*by_state, self._width), np.float32)
            entries[OBJECTIVE_WEIGHTS] = np.empty((count, self._width), np.float32)
        return entries

    def prepare(self, episodes: StackedEpisodes, entries: Observation) -> None:
        """Write what needs Python. Call it before each use of a `writer`."""
        if OBJECTIVE in self._names:
            self._update_tables()
            is_new = episodes.changes == NEW
            entries[OBJECTIVE][is_new] = self._tables[episodes.slots[is_new]]
            entries[OBJECTIVE_WEIGHTS][is_new] = self._weights[episodes.slots[is_new]]

    def writer(self, episodes: StackedEpisodes, entries: Observation) -> Worker:
        """Return a function that writes what has changed in some rows. Threads may share it."""
        problems = self._problems
        count = len(episodes.slots)
        outputs = _Outputs._make(
            entries[name].reshape(count, -1) if name in entries else NOT_WANTED
            for name in RAW_NAMES
        )
        if self._bound_at != problems.reallocations:
            self._loop = bind(_write_raw, problems.arrays(), example=(episodes, outputs, 0, 0))
            self._bound_at = problems.reallocations
        loop = self._loop
        return lambda rows: loop(episodes, outputs, rows.start, rows.stop)

    def _update_tables(self) -> None:
        load_ids = self._problems.slots["load_id"]
        for slot in np.flatnonzero(self._table_load_ids != load_ids).tolist():
            table, weights = objective_table(self._problems.instance(slot), self._width)
            n_items, n_states, width = table.shape
            self._tables[slot] = 0
            self._tables[slot, :n_items, :n_states, :width] = table.clip(
                -LARGEST_FLOAT32, LARGEST_FLOAT32
            )
            self._weights[slot] = 0
            self._weights[slot, :width] = weights.clip(0, LARGEST_FLOAT32)
        self._table_load_ids[:] = load_ids


@compiled
def _write_raw(
    problems: ProblemArrays, episodes: StackedEpisodes, out: _Outputs, start: int, stop: int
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
            if is_linear and change != NEW:  # a pick leaves the other items' gains as they are
                for index in range(n_states):
                    gains[change * n_states + index] = 0.0
            elif is_linear and numbers["n_states"] == n_states and not has_picks(episode):
                _write_values(problems.kernel_tables[slot], numbers["n_items"] * n_states, gains)
            else:
                _write_gains(problem, episode, numbers["n_items"], gains)

        if len(out.probabilities) > 0:
            # A pick says nothing of the other items unless there are scenarios.
            changes_all = change == NEW or numbers["n_scenarios"] > 1
            first_item = 0 if changes_all else change
            end = n_items if changes_all else change + 1
            _write_belief(problem, episode, first_item, end, out.probabilities[row])


@inlined
def _within_float32(number: float) -> float:
    """Neither `min` nor `max` would vectorize, since they also look for NaN."""
    number = number if number < LARGEST_FLOAT32 else LARGEST_FLOAT32
    return number if number > -LARGEST_FLOAT32 else -LARGEST_FLOAT32


@simd
def _write_costs(costs: Array, budget: int, out: Array) -> None:
    for cell in range(len(out)):
        out[cell] = budget_share(costs[cell], budget)


@simd
def _write_values(values: Array, n_cells: int, out: Array) -> None:
    """Write the first gains of a linear objective whose table is laid out as `out` is."""
    for cell in range(n_cells):
        out[cell] = _within_float32(values[cell])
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
                out[item * n_states + index] = _within_float32(episode.gains[index])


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
