"""Problems laid out side by side, one in each slot, so that one compiled loop can serve many."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..core.history import rebuild_from_states
from ..core.state import NO_ENTRY, Episode, Problem, Restrictions, Scenarios
from ..generators.keyed import Tables
from ..instance import Instance, problem_of
from ..jit import bind, compiled
from ..objectives.built_in import NO_KIND
from ..utils.arrays import Array, read_only
from ..utils.pickling import OwnsItsArrays
from .batch_arrays import (
    NEVER_FITS,
    NEW,
    SLOT,
    EpisodeArrays,
    ProblemArrays,
    episode_in_row,
    problem_in,
)

# What the tables of restrictions hold where a problem has none.
BLANK_RESTRICTIONS: Any = Restrictions._make([NO_ENTRY, False, NO_ENTRY, NO_ENTRY, 0])


class ProblemBatch(OwnsItsArrays):
    """Room for problems of up to a given size. Smaller ones are padded with illegal items.

    Args:
        count: The number of slots.
        n_items: The most items that a problem may have.
        n_states: The most states.
        instance_for: Builds the instance that a key stands for; see `note_keys`.

    Attributes:
        reallocations: Rises whenever the result of `arrays()` goes stale.
        forfeits: (count,) whether each slot's overflow rule is "forfeit".
        can_overflow: Whether that has been so in any slot.
    """

    def __init__(
        self,
        count: int,
        n_items: int,
        n_states: int,
        instance_for: Callable[[int], Instance] | None = None,
    ) -> None:
        self.n_items = n_items
        self.n_states = n_states
        self.slots = np.zeros(count, SLOT)
        self.kernel_tables = np.zeros((count, 1))
        self.probabilities = np.zeros((count, n_items, n_states))
        self.costs = np.zeros((count, n_items, n_states), np.int64)
        self.required_budget = np.zeros((count, n_items), np.int64)
        self.forfeits = np.zeros(count, bool)
        self.can_overflow = False
        self.is_compilable = True
        self.reallocations = 0
        self._initial_summaries = np.zeros((count, 1))
        self._scenarios: Scenarios | None = None
        self._restrictions: Restrictions | None = None
        self._instances = np.full(count, None)
        self._instance_for = instance_for
        self._keys = np.zeros(count, np.int64)
        self._every_slot = np.arange(count)
        self._last_load_id = 0

    @classmethod
    def of(cls, instance: Instance, n_items: int = 0, n_states: int = 0) -> "ProblemBatch":
        """Return a batch of one instance, which is padded if larger sizes are given."""
        batch = cls(1, n_items or instance.n_items, n_states or instance.n_states)
        batch.load(0, instance)
        return batch

    @property
    def restrictions(self) -> Restrictions | None:
        """The slots' tables, or None if no slot has had prerequisites or group limits."""
        return self._restrictions

    def instance(self, slot: int) -> Any:
        """Return the `Instance` in a slot, or None while the slot is empty."""
        if self._instances[slot] is None and self._instance_for and self.slots[slot]["load_id"]:
            self._instances[slot] = self._instance_for(int(self._keys[slot]))
        return self._instances[slot]

    def slots_of(self, count: int, rows: Array | None) -> Array:
        """Return the (count,) int64 slots of these rows, or of all rows."""
        if len(self.slots) == 1:
            return np.zeros(count, np.int64)
        slots = self._every_slot if rows is None else self._every_slot[rows]
        if len(slots) != count:
            raise ValueError(f"expected {len(slots)} realizations, got {count}")
        return slots

    def arrays(self) -> ProblemArrays:
        """Return views that follow later loads, until `reallocations` changes."""
        python_objectives: Any = ()
        if not self.is_compilable:
            instances = map(self.instance, range(len(self.slots)))
            python_objectives = [getattr(instance, "objective", None) for instance in instances]
        scenarios = None
        if self._scenarios is not None:
            scenarios = Scenarios._make(map(_read_only_view, self._scenarios))
        restrictions = None
        if self._restrictions is not None:
            restrictions = Restrictions._make(map(_read_only_view, self._restrictions))
        return ProblemArrays(
            python_objectives=python_objectives,
            kernel_tables=_read_only_view(self.kernel_tables),
            initial_summaries=_read_only_view(self._initial_summaries),
            probabilities=_read_only_view(self.probabilities),
            costs=_read_only_view(self.costs),
            flat_costs=_read_only_view(self.costs.reshape(len(self.slots), -1)),
            required_budget=_read_only_view(self.required_budget),
            slots=_read_only_view(self.slots),
            scenarios=scenarios,
            restrictions=restrictions,
        )

    def bound(self, loop: Any, *example: Any) -> Callable[..., Any]:
        """Return a compiled loop with `arrays()` as its first argument; see `jit.bind`."""
        if loop not in self._bound_loops:
            self._bound_loops[loop] = bind(loop, self.arrays(), example=example)
        return self._bound_loops[loop]

    def episodes_after(
        self, states: Array, rows: Array | None = None
    ) -> tuple[EpisodeArrays, Array]:
        """Make the picks in the (m, n) `states`, in these rows' problems or in all.

        Returns:
            The new episodes, and (m,) what each has earned.
        """
        if states.shape[1:] != (self.n_items,):  # compiled code checks no index
            raise ValueError(f"expected states of shape (m, {self.n_items}), got {states.shape}")
        count = len(states)
        scenario_weights = None
        if self._scenarios is not None:
            scenario_weights = np.empty((count, self._scenarios.prior.shape[1] + 1))
        episodes = EpisodeArrays(
            states=np.array(states, np.int16, order="C"),
            remaining_budgets=np.empty((count, 1), np.int64),
            summaries=np.empty((count, self._initial_summaries.shape[1])),
            scenario_weights=scenario_weights,
            gains=np.empty((count, self.n_states)),
            slots=self.slots_of(count, rows),
            changes=np.full(count, NEW),
        )
        returns = np.empty(count)
        self.bound(_rebuild_each, episodes, returns)(episodes, returns)
        return episodes, returns

    def scratch_episode(self) -> Episode:
        """Return an episode without picks whose arrays have room for any slot's problem."""
        scenario_weights = None
        if self._scenarios is not None:
            scenario_weights = np.ones(self._scenarios.prior.shape[1] + 1)
        return Episode(
            states=np.zeros(self.n_items, np.int16),
            remaining_budget=np.zeros(1, np.int64),
            summary=np.zeros(self._initial_summaries.shape[1]),
            scenario_weights=scenario_weights,
            gains=np.zeros(self.n_states),
            probabilities=np.zeros(self.n_states),
        )

    def seconds_per_pass(self) -> float:
        """Return roughly the time that the expected gains of all of one slot's items take."""
        cells = self.kernel_tables.shape[1]
        if self._scenarios is not None:
            cells += self._scenarios.likelihoods[0].size
        return 3e-8 * self.n_items + 3e-10 * cells

    def seconds_per_update(self) -> float:
        """Return roughly the time that one episode's raw entries take after a pick."""
        if self._initial_summaries.shape[1] == 1 and self._scenarios is None:
            return 2e-8  # a linear objective's, of which only the picked item's change
        return self.seconds_per_pass() / 2

    def load(self, slots: Any, instance: Instance) -> None:
        """Put an instance into a slot, or into a slice of slots."""
        self.store(slots, problem_of(instance), instance.overflow, instance.objective.empty_value())
        self._instances[slots] = instance

    def writable_tables(self, table_size: int) -> Tables:
        """Return the arrays that a keyed generator writes to, with room for kernels of a size."""
        self.kernel_tables = self._with_room(self.kernel_tables, table_size)
        flat_costs = self.costs.reshape(len(self.slots), -1)
        return Tables(self.kernel_tables, self._initial_summaries, flat_costs, self.required_budget)

    def note_keys(self, slots: Array, keys: Array) -> None:
        """Note that these slots were filled without an `Instance`, which is built on demand."""
        self._instances[slots] = None
        self._keys[slots] = keys
        self._last_load_id += 1
        self.slots["load_id"][slots] = self._last_load_id

    def store(self, slots: Any, problem: Problem, overflow: str, empty_value: float = 0.0) -> None:
        """Put a problem into a slot. For an array of slots, its arrays have a first axis too.

        Its restrictions never have one: the problems that are stored together share them.
        """
        n_items, n_states = problem.costs.shape[-2:]
        summary_size = problem.initial_summary.shape[-1]
        kind, width = self._store_objective(slots, problem)
        self._last_load_id += 1
        n_scenarios = 1  # until `_store_scenarios` says otherwise
        self.slots[slots] = (  # in the order of `SLOT`; field by field would take far longer
            kind,
            n_items,
            n_states,
            width,
            summary_size,
            problem.budget,
            n_scenarios,
            empty_value,
            self._last_load_id,
        )
        self._initial_summaries = self._with_room(self._initial_summaries, summary_size)
        self._initial_summaries[slots, :summary_size] = problem.initial_summary

        if n_items < self.n_items or n_states < self.n_states:
            self.probabilities[slots] = 0
            self.costs[slots] = 0
            self.required_budget[slots] = NEVER_FITS
        self.probabilities[slots, :n_items, :n_states] = problem.probabilities
        self.costs[slots, :n_items, :n_states] = problem.costs
        self.required_budget[slots, :n_items] = problem.required_budget

        self.forfeits[slots] = overflow == "forfeit"
        if overflow == "forfeit":
            self.can_overflow = True
        if problem.scenarios is not None:
            self._store_scenarios(slots, problem.scenarios)
        elif self._scenarios is not None:
            self._store_scenarios(slots, Scenarios(np.ones(1), problem.probabilities[..., None]))
        if self._restrictions is not None:
            for table, blank in zip(self._restrictions, BLANK_RESTRICTIONS, strict=True):
                table[slots] = blank
        if problem.restrictions is not None:
            self._store_restrictions(slots, problem.restrictions)

    def _store_objective(self, slots: Any, problem: Problem) -> tuple[int, int]:
        """Return the kind and the width of its kernel."""
        if not problem.is_compilable:
            self.is_compilable = False
        if not self.is_compilable:
            self._note_reallocation()  # the list of objectives is no view
        if not problem.is_compilable:
            return NO_KIND, 0
        kernel = problem.objective
        size = kernel.table.shape[-1]
        self.kernel_tables = self._with_room(self.kernel_tables, size)
        self.kernel_tables[slots, :size] = kernel.table
        return kernel.kind, kernel.width

    def _store_scenarios(self, slots: Any, scenarios: Scenarios) -> None:
        if self._scenarios is None:
            self._note_reallocation()
            self._scenarios = Scenarios(
                prior=np.ones((len(self.slots), 1)),
                likelihoods=self.probabilities[..., None].copy(),
            )
        n_items, n_states, n_scenarios = scenarios.likelihoods.shape[-3:]
        prior = self._with_room(self._scenarios.prior, n_scenarios)
        likelihoods = self._with_room(self._scenarios.likelihoods, n_scenarios)
        self._scenarios = Scenarios(prior, likelihoods)
        self.slots["n_scenarios"][slots] = n_scenarios
        prior[slots, :n_scenarios] = scenarios.prior
        likelihoods[slots, :n_items, :n_states, :n_scenarios] = scenarios.likelihoods
        likelihoods[slots, :n_items, n_states:, :n_scenarios] = 0

    def _store_restrictions(self, slots: Any, restrictions: Restrictions) -> None:
        """Write one problem's tables into these blank slots."""
        if self._restrictions is None:
            self._note_reallocation()
            count = len(self.slots)
            self._restrictions = Restrictions(
                earlier_items=np.zeros((count, self.n_items, 0), np.int64),
                accepted_states=np.zeros((count, self.n_items, 0, self.n_states), bool),
                groups=np.zeros((count, self.n_items, 0), np.int64),
                members=np.zeros((count, 0, 0), np.int64),
                limits=np.zeros((count, 0), np.int64),
            )
        tables = list(self._restrictions)
        for index, new in enumerate(restrictions):
            room = tables[index].shape[1:]
            missing = [max(size - length, 0) for size, length in zip(new.shape, room, strict=True)]
            if any(missing):
                self._note_reallocation()
                padding = [(0, length) for length in (0, *missing)]
                blank = BLANK_RESTRICTIONS[index]
                tables[index] = np.pad(tables[index], padding, constant_values=blank)
            tables[index][slots, *map(slice, new.shape)] = new
        self._restrictions = Restrictions._make(tables)

    def _with_room(self, array: Array, width: int) -> Array:
        if width > array.shape[-1]:
            self._note_reallocation()
        return widened(array, width)

    def _note_reallocation(self) -> None:
        self.reallocations += 1
        self._bound_loops.clear()

    @cached_property
    def _bound_loops(self) -> dict[Any, Callable[..., Any]]:
        return {}


def widened(array: Array, width: int) -> Array:
    """Return the array if its last axis is at least this long, or else a zero-padded copy."""
    missing = width - array.shape[-1]
    if missing <= 0:
        return array
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, missing)])


def _read_only_view(array: Array) -> Array:
    return read_only(array.view())


@compiled
def _rebuild_each(problems: ProblemArrays, episodes: EpisodeArrays, returns: Array) -> None:
    for row in range(len(episodes.slots)):
        problem = problem_in(problems, episodes.slots[row])
        returns[row] = rebuild_from_states(problem, episode_in_row(problems, episodes, row))
