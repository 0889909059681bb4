"""A thin layer over HiGHS, for linear programs that are solved again and again from the last basis."""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from cssmp_env.utils.arrays import Array


class LinearProgram:
    """Maximizes gains · x over 0 ≤ x ≤ `upper` and rows a · x ≤ limit."""

    def __init__(self, upper: Array) -> None:
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        self._highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        self._highs.addVars(len(upper), np.zeros(len(upper)), upper.astype(np.float64))
        self._columns = np.arange(len(upper), dtype=np.int32)

    def add_rows(self, rows: Any, limits: Array) -> None:
        """`rows` is a dense or sparse matrix with a column per variable."""
        if sparse.issparse(rows):
            rows = rows.tocsr()
            starts, columns, entries = rows.indptr[:-1], rows.indices, rows.data
        else:
            lines, columns = np.nonzero(rows)
            starts, entries = np.searchsorted(lines, np.arange(len(rows))), rows[lines, columns]
        lower = np.full(len(limits), -np.inf)
        self._highs.addRows(len(limits), lower, limits, len(entries), starts, columns, entries)

    def add_columns(self, columns: Any, upper: float, gain: float | Array) -> None:
        """`columns` is a sparse matrix with a row per constraint; the new variables share one upper bound."""
        columns, ones = columns.tocsc(), np.ones(columns.shape[1])
        starts = columns.indptr[:-1]
        self._highs.addCols(
            len(ones),
            gain * ones,
            0 * ones,
            upper * ones,
            columns.nnz,
            starts,
            columns.indices,
            columns.data,
        )

    @property
    def n_rows(self) -> int:
        return self._highs.getNumRow()

    @property
    def n_columns(self) -> int:
        return self._highs.getNumCol()

    def set_gains(self, gains: Array) -> None:
        self._highs.changeColsCost(len(gains), self._columns, gains)

    def solve(self) -> Array:
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            self._highs.clearSolver()  # a warm start can stall on a degenerate basis
            self._highs.run()
        if (status := self._highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(
                f"HiGHS did not solve the linear program: {self._highs.modelStatusToString(status)}"
            )
        return np.array(self._highs.getSolution().col_value)

    def row_prices(self) -> Array:
        """The last solution's dual values."""
        return np.array(self._highs.getSolution().row_dual)
