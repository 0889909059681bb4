"""The measurements of a run log, as an instance carries them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError
from .utils.arrays import Array, read_only
from .utils.limits import MAX_COST, MAX_VALUE
from .utils.pickling import Immutable

FIXED_ORDER = "fixed-order"
# A value is wild if it lies this many times the range of the middle 90% beyond that range.
WILD_DISTANCE = 100


class Runs(NamedTuple):
    """Measured runs: two arrays of one shape, whose last axis is the items.

    Attributes:
        values: NaN where a run failed, or where there is none.
        costs: NaN where there is no run.
    """

    values: Array
    costs: Array

    @property
    def exist(self) -> Array:
        """Where there is a run, even a failed one."""
        return ~np.isnan(self.costs)

    def of_cases(self, cases: Any) -> "Runs":
        """Return the runs of the cases at an index, a slice or a mask."""
        return Runs(self.values[cases], self.costs[cases])


class Scoring(NamedTuple):
    """How measured values become payoffs, of which more is better, and payoffs a return.

    Attributes:
        adds_up: Whether the return is the sum of the payoffs. If not, it is the best, or 0.
        sign: 1, or −1 if lower values are better.
        baseline: The value whose payoff is 0.
    """

    adds_up: bool
    sign: int
    baseline: float

    @property
    def pays_values(self) -> bool:
        """Whether a run's payoff is simply its value."""
        return self.sign > 0 and self.baseline == 0

    def best_of(self, values: Array) -> float:
        """Return the best of some measured values, or NaN if all are NaN."""
        return float(self.sign * np.fmax.reduce(self.sign * values))

    def payoffs(self, values: Array) -> Array:
        """Return the payoff of each value. A NaN, which is a failed run or none, pays 0."""
        payoffs = self.sign * (values - self.baseline)
        if self.adds_up:
            return np.where(np.isnan(payoffs), 0.0, payoffs)
        return np.fmax(payoffs, 0.0)

    def value_of(self, payoff: Any) -> Any:
        """Return the measured value that has this payoff."""
        return self.baseline + self.sign * payoff

    def return_of(self, values: Array) -> float:
        """Return what a case earns from runs with these values."""
        payoffs = self.payoffs(values)
        return float(payoffs.sum() if self.adds_up else payoffs.max(initial=0))

    def widened(self, values: Array) -> "Scoring":
        """Return the scoring whose baseline is no better than any of these values.

        Wild values, such as the error of a fit that diverged, are passed over, and so pay 0. From
        such a baseline, all other payoffs would look the same.
        """
        merits = self.sign * values[~np.isnan(values)]
        if self.adds_up or merits.size == 0:
            return self
        low, high = np.quantile(merits, [0.05, 0.95], method="nearest")
        if high > low:
            merits = merits[merits >= low - WILD_DISTANCE * (high - low)]
        if merits.min() >= self.sign * self.baseline:
            return self
        return self._replace(baseline=self.sign * float(merits.min()))


class Validation(NamedTuple):
    """What cross-validation on the past cases found.

    Attributes:
        method: The name of the method that it chose.
        challenger: The name of the best method other than the fixed order, or None if the cases
            were too few to try any.
        gain: The challenger's mean return on held-out cases, less that of the fixed order.
        margin: The half-width of the 95% confidence interval of that gain.
        n_cases: The number of held-out cases.
        budget: The budget for which all this holds, in the user's units.
    """

    method: str
    challenger: str | None
    gain: float
    margin: float
    n_cases: int
    budget: float


class RunLog(Immutable):
    """The past runs that an instance was made from. `import_runs` builds it.

    Args:
        values: (cases, n) measured values, with None or NaN for a run that failed or is missing.
        costs: (cases, n) measured costs in the user's units, with None or NaN for a missing run.
        payoff: "best" or "sum", as in `import_runs`.
        lower_is_better: Whether the lowest value is the best.
        columns: By role, the titles of the log's columns. A replayed log is read likewise.
        marks: What other texts in the log stood for.
        validation: Which method did best on these cases, if that has been worked out.

    Attributes:
        runs: The values and the costs.
        scoring: How values become payoffs.
    """

    def __init__(
        self,
        values: ArrayLike,
        costs: ArrayLike,
        payoff: str = "best",
        lower_is_better: bool = False,
        columns: Mapping[str, Sequence[str]] | None = None,
        marks: Mapping[str, str | None] | None = None,
        validation: Validation | None = None,
    ) -> None:
        self.values = _checked_table("values", values, low=-MAX_VALUE, high=MAX_VALUE)
        self.costs = _checked_table("costs", costs, low=0, high=MAX_COST)
        if self.values.shape != self.costs.shape:
            raise InputError(f"values has shape {self.values.shape}, but costs {self.costs.shape}")
        if (np.isnan(self.costs) & ~np.isnan(self.values)).any():
            raise InputError("a run has a value but no cost")
        if np.isnan(self.values).all():
            raise InputError("no run has a value")
        if payoff not in ("best", "sum"):
            raise InputError(f"payoff must be 'best' or 'sum', not {payoff!r}")
        self.payoff = payoff
        self.lower_is_better = bool(lower_is_better)
        self.columns = {role: list(titles) for role, titles in (columns or {}).items()}
        self.marks = dict(marks or {})
        self.validation = validation
        self._seal()

    @property
    def runs(self) -> Runs:
        """The (cases, n) values and costs."""
        return Runs(self.values, self.costs)

    @property
    def scoring(self) -> Scoring:
        """The baseline is 0, unless only the best value counts and some are worse than 0."""
        sign = -1 if self.lower_is_better else 1
        return Scoring(self.payoff == "sum", sign, baseline=0.0).widened(self.values)

    def arguments(self) -> dict[str, Any]:
        """Return the keyword arguments that rebuild it, with the short ones first."""
        names = ("payoff", "lower_is_better", "columns", "marks", "validation", "values", "costs")
        return {name: getattr(self, name) for name in names}

    def replaced(self, **changes: Any) -> "RunLog":
        """Return a copy with other values of some of the constructor's arguments."""
        return RunLog(**(self.arguments() | changes))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, RunLog):
            return NotImplemented
        return (
            np.array_equal(self.values, other.values, equal_nan=True)
            and np.array_equal(self.costs, other.costs, equal_nan=True)
            and self.scoring == other.scoring
        )

    def __hash__(self) -> int:
        return hash((self.values.shape, self.scoring))


def _checked_table(name: str, data: ArrayLike, low: float, high: float) -> Array:
    try:
        table = np.array(data, dtype=np.float64)
    except (TypeError, ValueError):
        table = np.zeros(0)
    if table.ndim != 2 or table.size == 0:
        raise InputError(f"{name}: expected a row per case, with a number or null per item")
    is_faulty = (table < low) | (table > high)
    if is_faulty.any():
        case, item = np.argwhere(is_faulty)[0]
        raise InputError(
            f"{name}, case {case}, item {item}: {table[case, item]:g} is outside {low:g}..{high:g}"
        )
    return read_only(table)
