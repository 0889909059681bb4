"""Raw observations: an instance's own numbers, as they stand after some picks."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.belief import state_probability
from ..core.history import rebuild_from_states
from ..core.rules import budget_share
from ..core.state import Episode, Problem
from ..jit import bind, compiled, inlined
from ..objectives.kernels.dispatch import write_marginal_gains
from ..objectives.kernels.kernel import LINEAR
from ..runtime.problem_batch import ProblemArrays, ProblemBatch, episode_in, problem_in
from ..utils.arrays import Array
from .layout import OBJECTIVE, OBJECTIVE_WEIGHTS, RAW_NAMES, objective_table
from .markov_layout import LARGEST_FLOAT32

NOT_WANTED = np.zeros((0, 0), np.float32)  # in place of an output


class _Constants(NamedTuple):
    """What stays the same through an episode, as a flat float32 row for each slot."""

    costs: Array
    knapsack_values: Array  # only for a linear objective with one state
    load_ids: Array  # the slot's, when these were written


class RawBuilder:
    """Computes raw entries for realizations of the problems in a batch.

    Args:
        problems: The batch.
        names: The entries to compute.
        width: The number of columns of the entry "objective".
    """

    def __init__(self, problems: ProblemBatch, names: tuple[str, ...], width: int = 0) -> None:
        self._problems = problems
        self._names = names
        self._width = width
        count = len(problems.slots)
        cells = problems.n_items * problems.n_states
        self._constants = _Constants(
            costs=np.zeros((count, cells), np.float32),
            knapsack_values=np.zeros((count, cells), np.float32),
            load_ids=np.zeros(count, np.int64),
        )
        self._loop: Callable[..., None]
        self._bound_at = -1
        if OBJECTIVE in names:
            self._tables = np.zeros((count, problems.n_items, problems.n_states, width), np.float32)
            self._weights = np.zeros((count, width), np.float32)
            self._table_load_ids = np.zeros(count, np.int64)

    def __call__(self, states: Array, rows: Array | None = None) -> dict[str, Array]:
        """Return the entries for (m, n) realizations of these rows' problems, or of all rows'."""
        problems = self._problems
        states = problems.checked_states(states)
        slots = problems.slots_of(len(states), rows)
        entries = {}
        outputs = []
        for name in RAW_NAMES:
            if name in self._names:
                entries[name] = np.empty((*states.shape, problems.n_states), np.float32)
                outputs.append(entries[name].reshape(len(states), -1))
            else:
                outputs.append(NOT_WANTED)
        if self._bound_at != problems.reallocations:
            fixed = (problems.arrays(), problems.scratch_episode(), self._constants)
            self._loop = bind(_write_raw, *fixed, example=(states, slots, *outputs))
            self._bound_at = problems.reallocations
        self._loop(states, slots, *outputs)
        if OBJECTIVE in self._names:
            self._update_tables()
            entries[OBJECTIVE] = self._tables[slots]
            entries[OBJECTIVE_WEIGHTS] = self._weights[slots]
        return entries

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return RawBuilder, (self._problems, self._names, self._width)  # all else is computed again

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
    problems: ProblemArrays,
    scratch: Episode,
    constants: _Constants,
    states: Array,
    slots: Array,
    costs: Array,
    gains: Array,
    probabilities: Array,
) -> None:
    """The last three have a flat row for each realization, or no rows if they are not wanted."""
    n_states = problems.costs.shape[2]
    for row in range(len(states)):
        slot = slots[row]
        numbers = problems.slots[slot]
        # A plain knapsack's gains are its values, so no episode has to be rebuilt for them.
        is_knapsack = n_states == 1 and numbers["kind"] == LINEAR
        if constants.load_ids[slot] != numbers["load_id"]:
            _write_constants(problems, slot, is_knapsack, constants)

        if len(costs) > 0:
            known_costs = constants.costs[slot]
            out = costs[row]
            for cell in range(len(out)):
                out[cell] = known_costs[cell]
        if len(gains) > 0 and is_knapsack:
            values = constants.knapsack_values[slot]
            realization = states[row]
            out = gains[row]
            for item in range(len(out)):
                value = values[item]
                out[item] = value if realization[item] == 0 else np.float32(0)

        wants_gains = len(gains) > 0 and not is_knapsack
        if wants_gains or len(probabilities) > 0:
            problem = problem_in(problems, slot)
            episode = episode_in(problems, slot, scratch, states[row])
            rebuild_from_states(problem, episode)
            if wants_gains:
                _write_gains(problem, episode, numbers["n_items"], gains[row])
            if len(probabilities) > 0:
                _write_belief(problem, episode, probabilities[row])


@inlined
def _write_constants(
    problems: ProblemArrays, slot: int, is_knapsack: bool, constants: _Constants
) -> None:
    numbers = problems.slots[slot]
    constants.load_ids[slot] = numbers["load_id"]
    budget = numbers["budget"]
    costs = problems.flat_costs[slot]
    shares = constants.costs[slot]
    for cell in range(len(costs)):
        shares[cell] = budget_share(costs[cell], budget)
    if is_knapsack:
        n_items = numbers["n_items"]
        table = problems.kernel_tables[slot]
        values = constants.knapsack_values[slot]
        for item in range(n_items):
            values[item] = _within_float32(table[item])
        for item in range(n_items, len(values)):
            values[item] = 0.0


@inlined
def _within_float32(number: float) -> float:
    return min(max(number, -LARGEST_FLOAT32), LARGEST_FLOAT32)


@inlined
def _write_gains(problem: Problem, episode: Episode, n_items: int, out: Array) -> None:
    n_states = problem.costs.shape[1]
    for cell in range(len(out)):
        out[cell] = 0.0
    for item in range(n_items):
        if episode.states[item] == 0:
            write_marginal_gains(problem.objective, episode.summary, item, episode.gains)
            for index in range(problem.objective.n_states):
                out[item * n_states + index] = _within_float32(episode.gains[index])


@inlined
def _write_belief(problem: Problem, episode: Episode, out: Array) -> None:
    n_items, n_states = problem.costs.shape
    for item in range(n_items):
        for state in range(1, n_states + 1):
            probability = 0.0
            if episode.states[item] == state:
                probability = 1.0
            elif episode.states[item] == 0 and problem.probabilities[item, state - 1] > 0:
                probability = state_probability(
                    problem.scenarios, episode.scenario_weights, problem.probabilities, item, state
                )
            out[item * n_states + state - 1] = min(probability, 1.0)
