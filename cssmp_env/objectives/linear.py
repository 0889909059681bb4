"""A value for each item and state, added up: the correlated stochastic knapsack.

The kernel's table holds those values. The summary holds nothing, since no gain depends on a pick.
"""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..jit import compiled, inlined
from ..utils.arrays import Array, is_non_decreasing, number_table
from ..utils.limits import MAX_VALUE
from .built_in import BuiltInObjective, Kernel, make_kernel

LINEAR = 4  # its kind of kernel


@inlined
def write_gains(kernel: Kernel, summary: Array, item: int, out: Array) -> None:
    """Write the item's value in each state."""
    for index in range(kernel.n_states):
        out[index] = kernel.table[item * kernel.n_states + index]


@compiled
def write_all_gains(kernel: Kernel, summary: Array, out: Array) -> None:
    """Write every item's marginal gains into the (n, B) `out`."""
    for item in range(len(out)):
        write_gains(kernel, summary, item, out[item])


@compiled
def add(kernel: Kernel, summary: Array, item: int, state: int) -> float:
    """Return the item's value in one state."""
    return kernel.table[item * kernel.n_states + state - 1]


class Linear(BuiltInObjective):
    """f(r) = Σ values[i, r_i − 1] over the picked items.

    Args:
        values: (n, B) each item's value in each state. A negative one is a loss.
    """

    type_name = "linear"
    file_fields = {"values": 2}
    _add = staticmethod(add)
    _write_all_gains = staticmethod(write_all_gains)

    def __init__(self, values: ArrayLike) -> None:
        self.values = number_table("values", values, ("item", "state"), -MAX_VALUE)
        self.n_items, self.n_states = self.values.shape
        self._seal()

    def value(self, realization: Array) -> float:
        """Return f of an (n,) realization."""
        picked = np.flatnonzero(realization)
        states = np.asarray(realization)[picked]
        return float(self.values[picked, states - 1].sum())

    def start(self) -> Array:
        """Return the summary of no picks."""
        return np.zeros(1)

    def expectations(self, chances: Array) -> tuple[float, Array]:
        """Return E[f] and the (n, B) expected marginal gains; see `Objective.expectations`."""
        return float((chances * self.values).sum()), self.values

    def cuts(self, chances: Array) -> tuple[Array, Array]:
        """Return f itself, as its own linear overestimate; see `Objective.cuts`."""
        return np.zeros(1), self.values[None]

    @cached_property
    def is_monotone(self) -> bool:
        """Whether no value is negative, and none falls as the state rises."""
        return is_non_decreasing(self.values) and bool(self.values.min() >= 0)

    def table(self) -> tuple[Array, Array]:
        """Return the values as (n, B, 1), with a weight of 1."""
        return self.values[:, :, None], np.ones(1)

    def _compile(self) -> Kernel:
        return make_kernel(LINEAR, self.values[..., None], self.n_states)

    @staticmethod
    def _kernels(n_states: int, values: Array) -> tuple[Kernel, Array]:
        """Return the kernels and the first summaries for a batch of arguments."""
        count = len(values)
        return make_kernel(LINEAR, values[..., None], n_states, count), np.zeros((count, 1))
