"""The plain 0/1 knapsack that RL libraries use as a test bed."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..instance import Instance
from ..jit import compiled, simd
from ..objectives.linear import Linear
from ..utils.arrays import Array
from ..utils.limits import MAX_COST, check_size
from ..utils.options import positive_number, whole_number
from ..utils.randomness import child_key
from .keyed import KeyedGenerator, Tables

# Costs are counted in millionths.
KNAPSACK_DECIMALS = 6
KNAPSACK_UNIT = 10**KNAPSACK_DECIMALS


@dataclass(frozen=True)
class UniformKnapsack(KeyedGenerator):
    """Generates deterministic knapsacks with uniform values and weights, as Jumanji does.

    Each item has one state. Its value and its weight are independent and uniform in (0, 1). Costs
    are whole numbers, so an instance counts the weights and the capacity in millionths.

    Args:
        n_items: The number of items.
        capacity: The most that the picked items may weigh together.
    """

    n_items: int = 100
    capacity: float = 8.0

    def __post_init__(self) -> None:
        check_size(whole_number("n_items", self.n_items))
        capacity = positive_number("capacity", self.capacity, MAX_COST / KNAPSACK_UNIT)
        if capacity * KNAPSACK_UNIT < 1:
            raise InputError(f"capacity must be at least {1 / KNAPSACK_UNIT:g}, not {capacity:g}")

    @property
    def _table_size(self) -> int:
        return self.n_items

    def _instance(self, key: int) -> Instance:
        values = np.empty((1, self.n_items))
        costs = np.empty((1, self.n_items), np.int64)
        _write_uniform_knapsacks(np.array([key]), np.zeros(1, np.int64), values, costs, costs)
        return Instance(
            probabilities=np.ones((self.n_items, 1)),
            costs=costs.T,
            budget=round(self.capacity * KNAPSACK_UNIT),
            objective=Linear(values.T),
            cost_decimals=KNAPSACK_DECIMALS,
        )

    def _write(self, keys: Array, rows: Array, tables: Tables) -> None:
        values, _, costs, required_budget = tables
        # Compiled code checks no index.
        if not values.shape[1] == costs.shape[1] == required_budget.shape[1] == self.n_items:
            raise ValueError(f"the arrays need a column for each of {self.n_items} items")
        _write_uniform_knapsacks(keys, rows, values, costs, required_budget)


@compiled
@simd
def _write_uniform_knapsacks(
    keys: Array, rows: Array, values: Array, costs: Array, required_budget: Array
) -> None:
    """Write the knapsack of each key into its row of three (m, n) arrays.

    An item's value in (0, 1) and its cost from 1 to `KNAPSACK_UNIT` − 1 take 32 random bits each.
    """
    for index in range(len(rows)):
        key = keys[index]
        own_values = values[rows[index]]
        own_costs = costs[rows[index]]
        own_required_budget = required_budget[rows[index]]
        for item in range(len(own_costs)):
            bits = child_key(key, item)
            low_half = bits & 0xFFFFFFFF
            high_half = (bits >> 32) & 0xFFFFFFFF
            cost = 1 + ((high_half * (KNAPSACK_UNIT - 1)) >> 32)
            own_values[item] = (low_half + 0.5) * 2.0**-32
            own_costs[item] = cost
            own_required_budget[item] = cost
