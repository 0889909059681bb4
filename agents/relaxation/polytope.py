"""The paper's polytope P, and the linear program over it.

x̄_i ≤ 1                                            for each item i
Σ_i E[min(c_i, t)] · Σ_{t' ≤ t} x(i, t') ≤ 2t      for each t in 1..C
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from cssmp_env import InputError, Instance
from cssmp_env.instance import affordable_items
from cssmp_env.jit import compiled
from cssmp_env.utils.arrays import Array, number_table
from cssmp_env.utils.options import unknown

from ..linear_program import LinearProgram
from .schedule import Schedule

FORMS = ("collapsed", "time-indexed")
MAX_TIME_INDEXED_ENTRIES = 20_000_000
TOLERANCE = 1e-9


class Polytope:
    """P for one instance. Each `maximize` starts from the last one's basis.

    Args:
        form: "time-indexed" is the paper's LP, with a variable per item and start time. "collapsed" keeps only each
            item's last start time, C − c_i(B). It has the same optimum, and its size does not depend on C.
    """

    def __init__(self, instance: Instance, form: str = "collapsed") -> None:
        self.instance, self.form, self._program = instance, form, VertexFinder(instance, form)

    def maximize(self, weights: ArrayLike) -> Schedule:
        """A vertex d of P that maximizes Σ weights[i] · d̄_i."""
        weights = number_table("weights", weights, ("item",), low=-1e100)
        if len(weights) != self.instance.n_items:
            raise InputError(
                f"weights has {len(weights)} entries for {self.instance.n_items} items"
            )
        return self._program.as_schedule(self._program.best_vertex(weights))

    def contains(self, schedule: Schedule, tolerance: float = 1e-7) -> bool:
        deadlines = _deadlines(self.instance)[schedule.items]
        if (
            (schedule.times < 0).any()
            or (schedule.times > deadlines).any()
            or (schedule.chances < -tolerance).any()
        ):
            return False
        _, load = _Loads(self.instance, schedule.items, schedule.times).tightest(schedule.chances)
        return bool(max(schedule.marginals.max(), load) <= 1 + tolerance)


class VertexFinder:
    """The linear program behind `Polytope`. `items` has the item of each variable."""

    def __init__(self, instance: Instance, form: str) -> None:
        check_form(instance, form)
        self.instance, self.form = instance, form
        deadlines = _deadlines(instance)
        self.items = np.flatnonzero(deadlines >= 0)
        self._times = deadlines[self.items]
        if form == "time-indexed":
            slots = self._times + 1
            self.items = np.repeat(self.items, slots)
            self._times = np.arange(slots.sum()) - np.repeat(slots.cumsum() - slots, slots)
        self._program = LinearProgram(np.ones(len(self.items)))
        self._rows_added: set[int] = set()
        self._loads = _Loads(instance, self.items, self._times)
        if form == "time-indexed" and len(self.items):
            columns = np.arange(len(self.items))
            once_each = sparse.coo_array((np.ones(len(columns)), (self.items, columns)))
            self._program.add_rows(once_each, np.ones(once_each.shape[0]))
            for time in range(1, instance.budget + 1):
                self._add_row(time)

    def as_schedule(self, variables: Array) -> Schedule:
        used = variables > 0
        return Schedule(self.instance.n_items, self.items[used], self._times[used], variables[used])

    def best_vertex(self, weights: Array) -> Array:
        gains = weights[self.items]
        if (largest := gains.max(initial=0)) <= 0:
            return np.zeros(len(gains))
        self._program.set_objective(np.maximum(gains, -largest) / largest)
        while True:
            vertex = np.minimum(np.maximum(self._program.solve(), 0), 1)
            if self.form == "time-indexed":
                return vertex
            # Few rows ever bind, so each is added only once a solution breaks it.
            time, load = self._loads.tightest(vertex)
            if load <= 1 + TOLERANCE or time in self._rows_added:
                return vertex / max(load, 1)
            self._add_row(time)

    def _add_row(self, time: int) -> None:
        truncated = (self.instance.probabilities * np.minimum(self.instance.costs, time)).sum(
            axis=1
        )
        row = truncated[self.items] * (self._times <= time) / (2 * time)
        self._program.add_rows(row[None], np.ones(1))
        self._rows_added.add(time)


def _deadlines(instance: Instance) -> Array:
    """C − c_i(B), or −1 for an item that is never legal. Under forfeit, one whose worst case exceeds C may go first."""
    return np.where(
        affordable_items(instance), np.maximum(instance.budget - instance.worst_costs, 0), -1
    )


class _Loads:
    """Left side over right side of the rows of P that can bind, in time linear in the number of variables.

    E[min(c, t)] / t never rises with t, so a row can be the tightest only at a t where some variable starts.
    """

    def __init__(self, instance: Instance, items: Array, times: Array) -> None:
        self.times = np.unique(np.maximum(times, 1))
        self._probabilities, self._costs = instance.probabilities[items], instance.costs[items]
        # A variable adds t to row t from its start time until t reaches its cost, and its cost from then on.
        self._begins = np.searchsorted(self.times, times)
        self._levels_off = np.searchsorted(self.times, np.maximum(times[:, None], self._costs))

    def tightest(self, variables: Array) -> tuple[int, float]:
        """That row's t, and its load."""
        changes = np.zeros((len(self.times) + 1, 2))
        return _tightest_row(
            variables,
            self._probabilities,
            self._costs,
            self._begins,
            self._levels_off,
            self.times,
            changes,
        )


@compiled
def _tightest_row(
    variables: Array,
    probabilities: Array,
    costs: Array,
    begins: Array,
    levels_off: Array,
    times: Array,
    changes: Array,
) -> tuple[int, float]:
    for variable in range(len(variables)):
        for state in range(costs.shape[1] if variables[variable] else 0):
            mass = variables[variable] * probabilities[variable, state]
            changes[begins[variable], 0] += mass
            changes[levels_off[variable, state], 0] -= mass
            changes[levels_off[variable, state], 1] += mass * costs[variable, state]
    running, done, tightest, highest = 0.0, 0.0, 0, 0.0
    for row in range(len(times)):
        running, done = running + changes[row, 0], done + changes[row, 1]
        load = (running + done / times[row]) / 2
        if load > highest:
            tightest, highest = times[row], load
    return tightest, highest


def check_form(instance: Instance, form: str) -> None:
    if form not in FORMS:
        raise unknown("LP form", form, FORMS)
    entries = instance.n_items * instance.budget**2 // 2
    if form == "time-indexed" and entries > MAX_TIME_INDEXED_ENTRIES:
        raise InputError(
            f"the time-indexed LP would have about {entries:,} entries, above the limit of "
            f"{MAX_TIME_INDEXED_ENTRIES:,}; the collapsed form has the same optimum"
        )
