"""The plain 0/1 knapsack that RL libraries use as a test bed."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ..engine.stack import InstanceStack
from ..errors import InputError
from ..instance import Instance
from ..objectives.linear import Linear
from ..utils.arrays import Array
from ..utils.limits import MAX_COST, check_size
from ..utils.options import positive_number, whole_number

DECIMALS = 6
UNIT = 10**DECIMALS


@dataclass(frozen=True)
class UniformKnapsack:
    """One state per item, with a value and a weight that are independent and uniform in (0, 1), as in Jumanji.

    Costs are whole numbers, so weights and `capacity` are counted in millionths.
    """

    n_items: int = 100
    capacity: float = 8.0

    def __post_init__(self) -> None:
        check_size(whole_number("n_items", self.n_items))
        if positive_number("capacity", self.capacity, MAX_COST / UNIT) * UNIT < 1:
            raise InputError(f"capacity must be at least {1 / UNIT:g}, not {self.capacity:g}")

    def __call__(self, rng: np.random.Generator) -> Instance:
        return self._instance(int(rng.integers(2**63)))

    def _instance(self, key: int) -> Instance:
        stack = InstanceStack(1, self.n_items, 1)
        self._fill(stack, np.zeros(1, np.int64), np.array([key]))
        objective = Linear(stack.tables[0, :, None])
        return Instance(
            stack.probabilities[0], stack.costs[0], self._budget, objective, cost_decimals=DECIMALS
        )

    @property
    def _budget(self) -> int:
        return round(self.capacity * UNIT)

    def _fill(self, stack: InstanceStack, slots: Array, keys: Array) -> None:
        if not stack.slots["n_states"][0]:  # what all instances share is written once
            zeros = np.zeros((self.n_items, 1))
            stack.load(slice(None), Instance(zeros + 1, zeros, self._budget, Linear(zeros)))
        _draw_knapsacks()(
            stack.tables, stack.costs.reshape(stack.needs.shape), stack.needs, UNIT, slots, keys
        )


@cache
def _draw_knapsacks() -> Any:
    from ..engine.randomness import draw_knapsacks  # loads numba

    return draw_knapsacks
