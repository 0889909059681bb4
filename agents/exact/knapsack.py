"""Exact solutions of linear instances without chance: the 0/1 knapsack problem."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from cssmp_env import InputError, Instance, Linear
from cssmp_env.arrays import Array

MAX_TABLE_CELLS = 4_000_000_000  # items × capacity, a bit each
MAX_CAPACITY = 20_000_000
MAX_MILP_ITEMS, MILP_SECONDS = 2_000, 20


def is_knapsack(instance: Instance) -> bool:
    return instance.is_deterministic and isinstance(instance.objective, Linear)


class KnapsackSolver:
    """The best set of the items that `allowed` marks, within `capacity`. Building one only measures the job."""

    def __init__(self, instance: Instance, allowed: Array, capacity: int) -> None:
        assert isinstance(instance.objective, Linear)
        self._items = np.flatnonzero(allowed)
        self._values = (instance.objective.values * (instance.probabilities > 0)).sum(axis=1)[self._items]
        weights = instance.worst_costs[self._items]
        unit = max(int(np.gcd.reduce(weights)), 1)
        self._weights, self._capacity = weights // unit, min(max(capacity, 0), sum(weights.tolist())) // unit
        self.cells = len(weights) * self._capacity
        self.fits_table = self.cells <= MAX_TABLE_CELLS and self._capacity <= MAX_CAPACITY

    def require_feasible(self) -> None:
        if not self.fits_table and len(self._items) > MAX_MILP_ITEMS:
            raise InputError(
                f"too large to solve exactly: a knapsack of more than {MAX_MILP_ITEMS:,} items is limited to "
                f"items × budget ≤ {MAX_TABLE_CELLS:,} and a budget of {MAX_CAPACITY:,}"
            )

    def solve(self) -> Array:
        """The chosen items."""
        self.require_feasible()
        return self._items[self._by_table() if self.fits_table else self._by_milp()]

    def _by_table(self) -> list[int]:
        best, taken = np.zeros(self._capacity + 1), []
        for weight, value in zip(self._weights, self._values, strict=True):
            with_item = best[: len(best) - weight] + value
            taken.append(np.packbits(with_item > best[weight:], bitorder="little"))
            np.maximum(best[weight:], with_item, out=best[weight:])
        chosen, room = [], self._capacity
        for item in reversed(range(len(taken))):
            before = room - int(self._weights[item])
            if before >= 0 and taken[item][before >> 3] >> (before & 7) & 1:
                chosen.append(item)
                room = before
        return chosen[::-1]

    def _by_milp(self) -> list[int]:
        rows = [LinearConstraint(self._weights / self._capacity, ub=1)]
        gains = 1e6 * self._values / max(self._values.max(), 1e-300)  # keeps the solver's absolute gap negligible
        for _ in range(20):
            options = {"mip_rel_gap": 0, "time_limit": MILP_SECONDS}
            result = milp(-gains, constraints=rows, integrality=1, bounds=Bounds(0, 1), options=options)
            if result.status != 0:
                break
            chosen = result.x > 0.5
            if sum(self._weights[chosen].tolist()) <= self._capacity:
                return np.flatnonzero(chosen).tolist()
            rows.append(LinearConstraint(chosen * 1.0, ub=chosen.sum() - 1))  # it fitted only within float tolerance
        raise InputError(f"too hard to solve exactly: no proof of optimality within the limit of {MILP_SECONDS} s")
