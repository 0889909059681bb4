"""The paper's polytope P, and the linear program over it.

The variable x(i, t) ≥ 0 is the probability of starting item i once t is spent, and x̄_i is its sum
over t. P has these rows:

    x̄_i ≤ 1                                            for each item i
    Σ_i E[min(c_i, t)] · Σ_{t' ≤ t} x(i, t') ≤ 2t      for each t in 1..C
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from cssmp_env import InputError, Instance
from cssmp_env.instance import affordable_items
from cssmp_env.jit import compiled
from cssmp_env.utils.arrays import Array, number_table
from cssmp_env.utils.limits import MAX_VALUE
from cssmp_env.utils.options import unknown_name_error

from ..linear_program import LinearProgram
from .schedule import Schedule

FORMS = ("collapsed", "time-indexed")
MAX_TIME_INDEXED_ENTRIES = 20_000_000
# A row counts as violated if its left side exceeds its right side by more than this share.
TOLERANCE = 1e-9
NEVER = -1


class Polytope:
    """The paper's polytope P, for one instance.

    Args:
        instance: The instance.
        form: "time-indexed" is the paper's linear program, with a variable for each item and start
            time. "collapsed" keeps only each item's last start time, C − c_i(B). It has the same
            optimum, and its size does not depend on the budget C.

    Raises:
        InputError: If the form is unknown, or the time-indexed program would be too large.
    """

    def __init__(self, instance: Instance, form: str = "collapsed") -> None:
        self.instance = instance
        self.form = form
        self._program = PolytopeProgram(instance, form)

    def maximize(self, weights: ArrayLike) -> Schedule:
        """Solve the linear program, starting from the basis of the last call.

        Args:
            weights: (n,) A weight for each item.

        Returns:
            A vertex d of P that maximizes Σ weights[i] · d̄_i.
        """
        weights = number_table("weights", weights, ("item",), low=-MAX_VALUE)
        if len(weights) != self.instance.n_items:
            raise InputError(
                f"weights has {len(weights)} entries for {self.instance.n_items} items"
            )
        return self._program.as_schedule(self._program.best_vertex(weights))

    def contains(self, schedule: Schedule, tolerance: float = 1e-7) -> bool:
        """Check a fractional solution against every row.

        Args:
            schedule: The solution x.
            tolerance: The share by which a row's left side may exceed its right side.

        Returns:
            Whether x lies in P.
        """
        latest_starts = _latest_starts(self.instance)[schedule.items]
        is_out_of_range = (schedule.times < 0) | (schedule.times > latest_starts)
        if is_out_of_range.any() or (schedule.chances < -tolerance).any():
            return False
        rows = _time_rows(self.instance, schedule.items, schedule.times)
        _, load = _tightest_row(rows, schedule.chances)
        return bool(max(schedule.marginals.max(), load) <= 1 + tolerance)


class PolytopeProgram:
    """The linear program behind `Polytope`, which takes the same arguments.

    Attributes:
        items: (k,) The item of each variable.
    """

    def __init__(self, instance: Instance, form: str) -> None:
        check_form(instance, form)
        self._instance = instance
        self._is_collapsed = form == "collapsed"
        self.items, self._times = _variables(instance, form)
        self._rows = _time_rows(instance, self.items, self._times)
        self._program = LinearProgram(upper_bounds=np.ones(len(self.items)))
        self._times_added: set[int] = set()
        if not self._is_collapsed and len(self.items) > 0:
            self._add_all_rows()

    def best_vertex(self, weights: Array) -> Array:
        """Return the (k,) variables of a vertex that is best for these (n,) weights."""
        objective = weights[self.items]
        largest = objective.max(initial=0)
        if largest <= 0:
            return np.zeros(len(objective))
        # The solver wants numbers near 1, and a variable of negative weight is 0 in any case.
        self._program.set_objective(np.maximum(objective, -largest) / largest)
        if not self._is_collapsed:
            return self._solve()

        # Few rows ever bind, so each is added only once a solution violates it.
        while True:
            vertex = self._solve()
            time, load = _tightest_row(self._rows, vertex)
            if load <= 1 + TOLERANCE or time in self._times_added:
                return vertex / max(load, 1)  # This undoes what the solver's tolerance allowed.
            self._add_time_row(time)

    def as_schedule(self, x: Array) -> Schedule:
        """Return the schedule that has these (k,) variables."""
        is_used = x > 0
        return Schedule(
            n_items=self._instance.n_items,
            items=self.items[is_used],
            times=self._times[is_used],
            chances=x[is_used],
        )

    def _solve(self) -> Array:
        return np.minimum(np.maximum(self._program.solve(), 0), 1)  # This is quicker than `clip`.

    def _add_all_rows(self) -> None:
        columns = np.arange(len(self.items))
        item_rows = sparse.coo_array((np.ones(len(columns)), (self.items, columns)))
        self._program.add_rows(item_rows, np.ones(item_rows.shape[0]))
        for time in range(1, self._instance.budget + 1):
            self._add_time_row(time)

    def _add_time_row(self, time: int) -> None:
        """Add row t, divided by its right side."""
        instance = self._instance
        truncated_costs = (instance.probabilities * np.minimum(instance.costs, time)).sum(axis=1)
        row = truncated_costs[self.items] * (self._times <= time) / (2 * time)
        self._program.add_rows(row[None], np.ones(1))
        self._times_added.add(time)


def check_form(instance: Instance, form: str) -> None:
    """Raise InputError if the form is unknown, or too large for this instance."""
    if form not in FORMS:
        raise unknown_name_error("LP form", form, FORMS)
    entries = instance.n_items * instance.budget**2 // 2
    if form == "time-indexed" and entries > MAX_TIME_INDEXED_ENTRIES:
        raise InputError(
            f"the time-indexed LP would have about {entries:,} entries, above the limit of "
            f"{MAX_TIME_INDEXED_ENTRIES:,}; the collapsed form has the same optimum"
        )


def _latest_starts(instance: Instance) -> Array:
    """Return each item's C − c_i(B), or `NEVER` for an item that is never legal.

    Under "forfeit", an item whose worst-case cost exceeds C may still go first.
    """
    latest = np.maximum(instance.budget - instance.worst_costs, 0)
    return np.where(affordable_items(instance), latest, NEVER)


def _variables(instance: Instance, form: str) -> tuple[Array, Array]:
    """Return the item and the start time of each variable, sorted by item."""
    latest_starts = _latest_starts(instance)
    items = np.flatnonzero(latest_starts != NEVER)
    if form == "collapsed":
        return items, latest_starts[items]
    n_times = latest_starts[items] + 1
    first_variables = n_times.cumsum() - n_times
    times = np.arange(n_times.sum()) - np.repeat(first_variables, n_times)
    return np.repeat(items, n_times), times


class TimeRows(NamedTuple):
    """The R rows of P that can bind, for k variables x(i, t).

    In a state of cost c, a variable adds min(c, t) to row t from its start time on. So it adds t
    until t reaches c, and c from then on.
    """

    times: Array  # (R,) Each row's t, in rising order.
    probabilities: Array  # (k, B) Those of each variable's item.
    costs: Array  # (k, B) Those of each variable's item.
    first_rows: Array  # (k,) The first row that a variable adds to.
    full_cost_rows: Array  # (k, B) The first row to which it adds a state's whole cost.


def _time_rows(instance: Instance, items: Array, start_times: Array) -> TimeRows:
    """Return the rows of P that can bind, for variables with these items and start times.

    E[min(c, t)] / t never rises with t, so the tightest row is at a t where some variable starts.
    """
    times = np.unique(np.maximum(start_times, 1))
    costs = instance.costs[items]
    return TimeRows(
        times=times,
        probabilities=instance.probabilities[items],
        costs=costs,
        first_rows=np.searchsorted(times, start_times),
        full_cost_rows=np.searchsorted(times, np.maximum(start_times[:, None], costs)),
    )


def _tightest_row(rows: TimeRows, x: Array) -> tuple[int, float]:
    """Return the tightest row's t, and its left side over its right side."""
    size = len(rows.times) + 1
    return _find_tightest_row(rows, x, np.zeros(size), np.zeros(size))


@compiled
def _find_tightest_row(
    rows: TimeRows, x: Array, slope_changes: Array, constant_changes: Array
) -> tuple[int, float]:
    """Return the t and the load of the row whose load, left side over right side, is highest.

    Row t's left side is slope · t + constant. Both change only at a few rows for each variable,
    so the time is linear in the number of variables.

    Args:
        rows: The rows.
        x: (k,) The variables.
        slope_changes: (R + 1,) Zeros, to work in.
        constant_changes: (R + 1,) Zeros, to work in.
    """
    for variable in range(len(x)):
        if x[variable] == 0:
            continue
        for state in range(rows.costs.shape[1]):
            mass = x[variable] * rows.probabilities[variable, state]
            full_cost_row = rows.full_cost_rows[variable, state]
            slope_changes[rows.first_rows[variable]] += mass
            slope_changes[full_cost_row] -= mass
            constant_changes[full_cost_row] += mass * rows.costs[variable, state]

    slope = 0.0
    constant = 0.0
    tightest_time = 0
    highest_load = 0.0
    for row in range(len(rows.times)):
        slope += slope_changes[row]
        constant += constant_changes[row]
        load = (slope + constant / rows.times[row]) / 2  # The right side is 2t.
        if load > highest_load:
            tightest_time = rows.times[row]
            highest_load = load
    return tightest_time, highest_load
