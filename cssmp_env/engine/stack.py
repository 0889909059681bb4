"""Problems laid out side by side, a slot each, so that one compiled loop can serve many."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..arrays import Array, frozen
from .compiling import in_compiled_code, inlined, unless_none
from .kernels import Kernel
from .records import Episode, Problem, Scenarios, part_of
from .rules import problem_of

if TYPE_CHECKING:
    from ..instance import Instance

SIZES = ("kind", "n_states", "width", "summary_size", "budget", "n_scenarios")
SLOT = np.dtype([*((name, np.int64) for name in SIZES), ("empty_value", np.float64)])
NEVER_FITS = np.iinfo(np.int64).max


class Problems(NamedTuple):
    """The fields of `Problem`, with one more axis in front. `slots` holds the single numbers."""

    kernel: Any  # a tuple of the kernels' tables, or a list of objectives if any is plain Python
    start: Array
    probabilities: Array
    costs: Array
    needs: Array
    slots: Array
    scenarios: Scenarios | None  # once any instance has some, an instance without gets a single one


class InstanceStack:
    """Room for `count` instances of up to `n_items` items and `n_states` states. Missing items are never legal."""

    def __init__(self, count: int, n_items: int, n_states: int) -> None:
        self.instances: list[Any] = [None] * count
        self.n_items, self.n_states, self.slots = n_items, n_states, np.zeros(count, SLOT)
        self._tables, self._starts, self._all_compiled = np.zeros((count, 1)), np.zeros((count, 1)), True
        self._probabilities, self._costs = (np.zeros((count, n_items, n_states), kind) for kind in (float, np.int64))
        self._needs = np.zeros((count, n_items), np.int64)
        self._scenarios: Scenarios | None = None
        self.forfeits, self.can_overflow = np.zeros(count, bool), False  # by slot; and whether any ever did

    @classmethod
    def of(cls, instance: "Instance", n_items: int = 0, n_states: int = 0) -> "InstanceStack":
        """One instance, padded if larger sizes are given."""
        stack = cls(1, n_items or instance.n_items, n_states or instance.n_states)
        stack.load(0, instance)
        return stack

    def problems(self) -> Problems:
        """Views of the arrays, which hold until the next `load`."""
        arrays = self._tables, self._starts, self._probabilities, self._costs, self._needs, self.slots
        tables, *rest = (frozen(array.view()) for array in arrays)
        kernel = (tables,) if self._all_compiled else [one and one.objective for one in self.instances]
        scenarios = self._scenarios and Scenarios(*(frozen(array.view()) for array in self._scenarios))
        return Problems(kernel, *rest, scenarios)  # type: ignore[call-arg, arg-type]

    def load(self, slot: int, instance: "Instance") -> None:
        problem, (n_items, n_states), kind, width = problem_of(instance), instance.costs.shape, -1, 0
        if isinstance(problem.kernel, Kernel):
            kind, _, width, table = problem.kernel
            self._tables = widened(self._tables, len(table))
            self._tables[slot, : len(table)] = table
        else:
            self._all_compiled = False
        self.instances[slot] = instance
        self.slots[slot] = (
            kind,
            n_states,
            width,
            len(problem.start),
            problem.budget,
            1,
            instance.objective.empty_value(),
        )
        self._starts = widened(self._starts, len(problem.start))
        self._starts[slot, : len(problem.start)] = problem.start
        self._probabilities[slot] = 0
        self._probabilities[slot, :n_items, :n_states] = problem.probabilities
        self._costs[slot, :n_items, :n_states] = problem.costs
        self._needs[slot, :n_items], self._needs[slot, n_items:] = problem.needs, NEVER_FITS
        self.forfeits[slot] = forfeits = instance.overflow == "forfeit"
        self.can_overflow |= forfeits
        if problem.scenarios or self._scenarios:
            self._load_scenarios(slot, problem.scenarios or Scenarios(np.ones(1), problem.probabilities[:, :, None]))

    def _load_scenarios(self, slot: int, own: Scenarios) -> None:
        held = self._scenarios or Scenarios(np.ones((len(self.slots), 1)), self._probabilities[..., None].copy())
        n_items, n_states, count = own.likelihoods.shape
        self._scenarios = prior, likelihoods = Scenarios(*(widened(array, count) for array in held))
        likelihoods[slot], self.slots[slot]["n_scenarios"] = 0, count
        prior[slot, :count], likelihoods[slot, :n_items, :n_states, :count] = own


def widened(rows: Array, width: int) -> Array:
    missing = width - rows.shape[-1]
    return np.pad(rows, [(0, 0)] * (rows.ndim - 1) + [(0, missing)]) if missing > 0 else rows


def _kernel_in(problems: Problems, slot: int) -> Any:
    return problems.kernel[slot]


def _compiled_kernel_in(problems: Problems, slot: int) -> Kernel:
    sizes = problems.slots[slot]
    return Kernel(sizes["kind"], sizes["n_states"], sizes["width"], problems.kernel[0][slot])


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
    return (Scenarios(scenarios.prior[slot, :count], scenarios.likelihoods[slot]),)  # only `count` of a row are read


@inlined
def episode_in(problems: Problems, slot: int, room: Episode) -> Episode:
    """An episode of this slot's problem, over arrays that have room for the stack's largest."""
    sizes = problems.slots[slot]
    weights = part_of(room.weights, slice(0, sizes["n_scenarios"] + 1))[0]
    return Episode(room.states, room.summary[: sizes["summary_size"]], room.left, room.gains, weights)
