"""Instances laid out in flat arrays, a slot each, so that one compiled loop can serve many."""

from typing import Any

import numpy as np
from numba.extending import overload

from .arrays import Array, frozen
from .compiled import OPTIONS
from .instance import Instance
from .objectives.base import Kernel

SLOT = np.dtype(
    [(name, np.int64) for name in ("kind", "n_states", "width", "summary_size", "budget")]
    + [("empty_value", np.float64)]
)
NEVER_FITS = np.iinfo(np.int64).max


class InstanceStack:
    """Room for `slots` instances of up to `n_items` items and `n_states` states. Missing items are never legal."""

    def __init__(self, slots: int, n_items: int, n_states: int) -> None:
        self.instances: list[Any] = [None] * slots
        self.slots = np.zeros(slots, SLOT)
        self.probabilities = np.zeros((slots, n_items, n_states))
        self.costs = np.zeros((slots, n_items, n_states), np.int64)
        self.worst_costs = np.zeros((slots, n_items), np.int64)
        self.starts = np.zeros((slots, 1))
        self._tables = np.zeros((slots, 1))
        self._objectives: list[Any] = [None] * slots
        self._all_compiled = True

    @classmethod
    def of(cls, instance: Instance) -> "InstanceStack":
        stack = cls(1, instance.n_items, instance.n_states)
        stack.load(0, instance)
        return stack

    @property
    def kernels(self) -> Any:
        """What `kernel_in` reads: a tuple for the compiled path, a list of objectives for the plain one."""
        # Read-only like an objective's own kernel, so that numba sees one type and compiles shared code once.
        return (frozen(self._tables.view()),) if self._all_compiled else self._objectives

    def load(self, slot: int, instance: Instance) -> None:
        n_items, n_states = instance.costs.shape
        objective = instance.objective
        kernel, start = objective.kernel(), objective.start()
        kind = width = 0
        if isinstance(kernel, Kernel):
            kind, width = kernel.kind, kernel.width
            self._tables = widened(self._tables, len(kernel.table))
            self._tables[slot, : len(kernel.table)] = kernel.table
        else:
            self._all_compiled = False
        self.instances[slot], self._objectives[slot] = instance, objective
        self.slots[slot] = (kind, n_states, width, len(start), instance.budget, objective.empty_value())
        self.starts = widened(self.starts, len(start))
        self.starts[slot, : len(start)] = start
        self.probabilities[slot] = 0
        self.probabilities[slot, :n_items, :n_states] = instance.probabilities
        self.costs[slot, :n_items, :n_states] = instance.costs
        self.worst_costs[slot, :n_items] = instance.worst_costs
        self.worst_costs[slot, n_items:] = NEVER_FITS


def widened(rows: Array, width: int) -> Array:
    return rows if rows.shape[1] >= width else np.pad(rows, ((0, 0), (0, width - rows.shape[1])))


def kernel_in(kernels: Any, slots: Array, slot: int) -> Any:
    return kernels[slot]


@overload(kernel_in, jit_options=OPTIONS, strict=False, inline="always")
def _kernel_in(kernels: Any, slots: Any, slot: Any) -> Any:
    def implementation(kernels: Any, slots: Any, slot: Any) -> Kernel:
        return Kernel(slots[slot]["kind"], slots[slot]["n_states"], slots[slot]["width"], kernels[0][slot])

    return implementation
