"""A value per item and state, added up: the correlated stochastic knapsack."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..engine.compiling import inlined
from ..engine.kernels import Kernel, KernelCode
from ..utils.arrays import Array, never_falls, number_table
from ..utils.limits import MAX_VALUE
from .base import BuiltInObjective


class Linear(BuiltInObjective):
    """f(r) = Σ values[i, r_i − 1] over the picked items. `values` is (n, B) and a negative one is a loss."""

    type_name = "linear"
    file_fields = {"values": 2}

    def __init__(self, values: ArrayLike) -> None:
        self.values = number_table("values", values, ("item", "state"), -MAX_VALUE)
        self.n_items, self.n_states = self.values.shape
        self._seal()

    def value(self, realization: Array) -> float:
        picked = np.flatnonzero(realization)
        return float(self.values[picked, np.asarray(realization)[picked] - 1].sum())

    def start(self) -> Array:
        return np.zeros(1)

    def expectations(self, chances: Array) -> tuple[float, Array]:
        return float((chances * self.values).sum()), self.values

    def cuts(self, chances: Array) -> tuple[Array, Array]:
        return np.zeros(1), self.values[None]

    @cached_property
    def is_monotone(self) -> bool:
        return never_falls(self.values) and bool(self.values.min() >= 0)

    def table(self) -> tuple[Array, Array]:
        return self.values[:, :, None], np.ones(1)

    @staticmethod
    def _kernels(n_states: int, values: Array) -> tuple[Kernel, Array]:
        return CODE.over(values[..., None], n_states, len(values)), np.zeros((len(values), 1))

    def _compile(self) -> Kernel:
        return CODE.over(self.values[:, :, None], self.n_states)


@inlined
def _item_gains(kernel: Kernel, summary: Array, item: int, out: Array) -> None:
    for index in range(kernel.n_states):
        out[index] = kernel.table[item * kernel.n_states + index]


@inlined
def _add(kernel: Kernel, summary: Array, item: int, state: int) -> float:
    return kernel.table[item * kernel.n_states + state - 1]


CODE = KernelCode(_item_gains, _add, is_additive=True)
