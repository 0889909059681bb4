"""Problems laid out side by side, a slot each, so that one compiled loop can serve many."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..utils.arrays import Array, frozen
from .compiling import in_compiled_code, inlined, unless_none
from .kernels import Kernel, KernelCode
from .records import Episode, Problem, Scenarios, part_of
from .rules import problem_of

if TYPE_CHECKING:
    from ..instance import Instance

SIZES = (
    "kind",
    "is_additive",
    "n_items",
    "n_states",
    "width",
    "summary_size",
    "budget",
    "n_scenarios",
)
# `loads` is new whenever a slot gets an instance, so that what is kept about one can be seen to be stale.
SLOT = np.dtype(
    [*((name, np.int64) for name in SIZES), ("empty_value", np.float64), ("loads", np.int64)]
)
NEVER_FITS = np.iinfo(np.int64).max


class Problems(NamedTuple):
    """The fields of `Problem`, with one more axis in front. `slots` holds the single numbers."""

    kernel: Any  # an empty tuple if all are compiled, and else a list of the objectives
    start: Array
    probabilities: Array
    costs: Array
    needs: Array
    slots: Array
    tables: Array  # the kernels'
    flat_costs: Array
    scenarios: Scenarios | None  # once any instance has some, an instance without gets a single one


class InstanceStack:
    """Room for `count` instances of up to `n_items` items and `n_states` states. Missing items are never legal.

    Attributes:
        layout: changes whenever `problems()` must be called again.
    """

    def __init__(
        self,
        count: int,
        n_items: int,
        n_states: int,
        build: Callable[[int], "Instance"] | None = None,
    ) -> None:
        self.n_items, self.n_states, self.slots, self.layout = (
            n_items,
            n_states,
            np.zeros(count, SLOT),
            0,
        )
        self.tables, self._starts, self.is_compiled = (
            np.zeros((count, 1)),
            np.zeros((count, 1)),
            True,
        )
        self.probabilities, self.costs = (
            np.zeros((count, n_items, n_states), kind) for kind in (float, np.int64)
        )
        self.needs = np.zeros((count, n_items), np.int64)
        self._scenarios: Scenarios | None = None
        self.forfeits, self.can_overflow = (
            np.zeros(count, bool),
            False,
        )  # by slot; and whether any ever did
        self._instances, self._keys, self._build = (
            np.full(count, None),
            np.zeros(count, np.int64),
            build,
        )
        self._every_slot, self._stored = np.arange(count), 0

    @classmethod
    def of(cls, instance: "Instance", n_items: int = 0, n_states: int = 0) -> "InstanceStack":
        """One instance, padded if larger sizes are given."""
        stack = cls(1, n_items or instance.n_items, n_states or instance.n_states)
        stack.load(0, instance)
        return stack

    def instance(self, slot: int) -> Any:
        """None while the slot is empty."""
        if self._instances[slot] is None and self._build and self.slots[slot]["loads"]:
            self._instances[slot] = self._build(int(self._keys[slot]))
        return self._instances[slot]

    def slots_of(self, count: int, rows: Array | None) -> Array:
        """(count,) The slots of these episodes, or of all."""
        if len(self.slots) == 1:
            return np.zeros(count, np.int64)
        return self._every_slot if rows is None else rows.astype(np.int64)

    def problems(self) -> Problems:
        flat_costs = self.costs.reshape(len(self.slots), -1)
        arrays = (
            self._starts,
            self.probabilities,
            self.costs,
            self.needs,
            self.slots,
            self.tables,
            flat_costs,
        )
        views = [frozen(array.view()) for array in arrays]
        kernel: Any = ()
        if not self.is_compiled:
            kernel = [one and one.objective for one in map(self.instance, range(len(self.slots)))]
        scenarios = self._scenarios and Scenarios(
            *(frozen(array.view()) for array in self._scenarios)
        )
        return Problems(kernel, *views, scenarios)  # type: ignore[call-arg, arg-type]

    def spare_episode(self) -> Episode:
        """With room for any slot's problem."""
        weights = self._scenarios and np.ones(self._scenarios.prior.shape[1] + 1)
        states, summary = np.zeros(self.n_items, np.int16), np.zeros(self._starts.shape[1])
        return Episode(states, summary, np.zeros(1, np.int64), np.zeros(self.n_states), weights)

    def seconds_per_pass(self) -> float:
        """Roughly what it takes to weigh every item of one slot."""
        cells = self.tables.shape[1] + (
            self._scenarios.likelihoods[0].size if self._scenarios else 0
        )
        return 3e-8 * self.n_items + 3e-10 * cells

    def load(self, slot: Any, instance: "Instance") -> None:
        self.store(slot, problem_of(instance), instance.overflow, instance.objective.empty_value())
        self._instances[slot] = instance

    def defer(self, slots: Array, keys: Array) -> None:
        """Note that these slots were filled without an `Instance`. `build` makes it from the key, if one is wanted."""
        self._instances[slots], self._keys[slots] = None, keys
        self.slots["loads"][slots] = self._stored = self._stored + 1

    def store(self, slot: Any, problem: Problem, overflow: str, empty_value: float = 0.0) -> None:
        """Into one slot; or into an array of slots, for which the problem's arrays have a first axis."""
        (n_items, n_states), kind, width = problem.costs.shape[-2:], -1, 0
        if isinstance(problem.kernel, Kernel):
            kind, _, width, table = problem.kernel
            self.tables = self._with_room(self.tables, table.shape[-1])
            self.tables[slot, : table.shape[-1]] = table
        self.is_compiled &= kind >= 0
        self._stored += 1
        self.layout += not self.is_compiled  # its list of objectives is no view
        summary_size, is_additive = (
            problem.start.shape[-1],
            kind >= 0 and KernelCode.known[kind].is_additive,
        )
        sizes = (
            kind,
            is_additive,
            n_items,
            n_states,
            width,
            summary_size,
            problem.budget,
            1,
            empty_value,
        )
        self.slots[slot] = *sizes, self._stored
        self._starts = self._with_room(self._starts, summary_size)
        self._starts[slot, :summary_size] = problem.start
        if (n_items, n_states) != (self.n_items, self.n_states):
            self.probabilities[slot], self.costs[slot], self.needs[slot] = 0, 0, NEVER_FITS
        self.probabilities[slot, :n_items, :n_states] = problem.probabilities
        self.costs[slot, :n_items, :n_states], self.needs[slot, :n_items] = (
            problem.costs,
            problem.needs,
        )
        self.forfeits[slot] = forfeits = overflow == "forfeit"
        self.can_overflow |= forfeits
        if problem.scenarios or self._scenarios:
            self._store_scenarios(
                slot, problem.scenarios or Scenarios(np.ones(1), problem.probabilities[..., None])
            )

    def _store_scenarios(self, slot: Any, own: Scenarios) -> None:
        self.layout += self._scenarios is None
        held = self._scenarios or Scenarios(
            np.ones((len(self.slots), 1)), self.probabilities[..., None].copy()
        )
        n_items, n_states, count = own.likelihoods.shape[-3:]
        self._scenarios = prior, likelihoods = Scenarios(
            *(self._with_room(array, count) for array in held)
        )
        self.slots["n_scenarios"][slot], likelihoods[slot, :n_items, n_states:, :count] = count, 0
        prior[slot, :count], likelihoods[slot, :n_items, :n_states, :count] = own

    def _with_room(self, rows: Array, width: int) -> Array:
        self.layout += width > rows.shape[-1]
        return widened(rows, width)


def widened(rows: Array, width: int) -> Array:
    missing = width - rows.shape[-1]
    return np.pad(rows, [(0, 0)] * (rows.ndim - 1) + [(0, missing)]) if missing > 0 else rows


def _kernel_in(problems: Problems, slot: int) -> Any:
    return problems.kernel[slot]


def _compiled_kernel_in(problems: Problems, slot: int) -> Kernel:
    sizes = problems.slots[slot]
    return Kernel(sizes["kind"], sizes["n_states"], sizes["width"], problems.tables[slot])


in_compiled_code(_kernel_in, lambda: _compiled_kernel_in, forceinline=True)


@inlined
def problem_in(problems: Problems, slot: int) -> Problem:
    return Problem(
        _kernel_in(problems, slot),
        problems.start[slot, : problems.slots[slot]["summary_size"]],
        problems.probabilities[slot],
        problems.costs[slot],
        problems.needs[slot],
        problems.slots[slot]["budget"],
        _scenarios_in(problems.scenarios, slot, problems.slots[slot]["n_scenarios"])[0],
    )


@unless_none
def _scenarios_in(scenarios: Any, slot: int, count: int) -> tuple[Scenarios | None]:
    return (
        Scenarios(scenarios.prior[slot, :count], scenarios.likelihoods[slot]),
    )  # only `count` of a row are read


@inlined
def episode_in(problems: Problems, slot: int, room: Episode) -> Episode:
    """An episode of this slot's problem, over arrays that have room for the stack's largest."""
    sizes = problems.slots[slot]
    weights = part_of(room.weights, slice(0, sizes["n_scenarios"] + 1))[0]
    return Episode(
        room.states, room.summary[: sizes["summary_size"]], room.left, room.gains, weights
    )
