"""A thin layer over HiGHS, for linear programs that change a little between solves.

SciPy's `linprog` also uses HiGHS, but it cannot start from the last solve's basis.
"""

import highspy
import numpy as np
from scipy import sparse

from cssmp_env.utils.arrays import Array


class SolverError(RuntimeError):
    """HiGHS refused a part of the program, or did not find its optimum."""


class LinearProgram:
    """Maximizes objective · x, subject to 0 ≤ x ≤ upper_bounds and to rows a · x ≤ limit.

    Args:
        upper_bounds: (k,) One for each of the first variables. `add_columns` adds more variables.
    """

    def __init__(self, upper_bounds: Array) -> None:
        count = len(upper_bounds)
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        self._highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        self._highs.addVars(count, np.zeros(count), upper_bounds.astype(np.float64))
        self._first_columns = np.arange(count, dtype=np.int32)

    @property
    def n_rows(self) -> int:
        """The number of constraints."""
        return self._highs.getNumRow()

    @property
    def n_columns(self) -> int:
        """The number of variables."""
        return self._highs.getNumCol()

    def add_rows(self, rows: Array | sparse.sparray, limits: Array) -> None:
        """Add the constraints rows @ x ≤ limits.

        Args:
            rows: (m, n_columns) A dense or sparse matrix.
            limits: (m,) The right-hand sides.
        """
        if isinstance(rows, np.ndarray):
            # For a few dense rows, this is quicker than building a sparse matrix.
            row_numbers, columns = np.nonzero(rows)
            starts = np.searchsorted(row_numbers, np.arange(len(rows)))
            entries = rows[row_numbers, columns]
        else:
            compressed = rows.tocsr()
            starts = compressed.indptr[:-1]
            columns = compressed.indices
            entries = compressed.data
        no_lower_limits = np.full(len(limits), -np.inf)
        status = self._highs.addRows(
            len(limits), no_lower_limits, limits, len(entries), starts, columns, entries
        )
        _require_accepted(status, "rows")

    def add_columns(
        self, columns: sparse.sparray, upper_bound: float, objective: float | Array
    ) -> None:
        """Add variables.

        Args:
            columns: (n_rows, k) Their coefficients in the rows.
            upper_bound: The upper bound that they share.
            objective: Their coefficient in the objective, shared or of shape (k,).
        """
        compressed = columns.tocsc()
        count = compressed.shape[1]
        status = self._highs.addCols(
            count,
            np.full(count, objective, np.float64),
            np.zeros(count),
            np.full(count, upper_bound, np.float64),
            compressed.nnz,
            compressed.indptr[:-1],
            compressed.indices,
            compressed.data,
        )
        _require_accepted(status, "columns")

    def set_objective(self, objective: Array) -> None:
        """Set the (k,) objective coefficients of the variables that the constructor made."""
        self._highs.changeColsCost(len(objective), self._first_columns, objective)

    def solve(self) -> Array:
        """Return an optimal x, of shape (n_columns,).

        Raises:
            SolverError: If HiGHS finds none.
        """
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            # A warm start can stall on a degenerate basis, so try once more from nothing.
            self._highs.clearSolver()
            self._highs.run()
        status = self._highs.getModelStatus()
        if status != highspy.HighsModelStatus.kOptimal:
            reason = self._highs.modelStatusToString(status)
            raise SolverError(f"HiGHS did not solve the linear program: {reason}")
        return np.array(self._highs.getSolution().col_value)

    def dual_prices(self) -> Array:
        """Return each row's dual price at the last solution. Rounding never makes one negative."""
        return np.maximum(self._highs.getSolution().row_dual, 0)


def _require_accepted(status: highspy.HighsStatus, part: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS refused new {part} of the linear program")
