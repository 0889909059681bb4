"""Weighted coverage by sparse sets: topic coverage whose shares are 0 or 1.

The kernel's table has a row per item and state, with the elements that it covers. Rows differ in
length, so the table opens with the place where each row starts, and where the last one ends. It has
no columns, and its width is 0. The summary is the weight of each element that is still uncovered.
"""

import hashlib
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..jit import compiled, inlined, simd
from ..utils.arrays import Array, apparent_shape, number_table
from ..utils.limits import check_sets
from ..utils.sets import checked_sets
from .built_in import BuiltInObjective, Kernel, make_kernel

SET_COVERAGE = 5  # its kind of kernel
SMALLEST_MISS = 1e-30  # stands for a probability of 0, so that it has a logarithm


@inlined
def row_places(kernel: Kernel, row: int) -> tuple[int, int]:
    """Return where a row starts and ends in `kernel.table`."""
    return int(kernel.table[row]), int(kernel.table[row + 1])


@inlined
def element_at(kernel: Kernel, place: int) -> Any:
    """Return a member as an index. It is unsigned, so numba does not test for a negative one."""
    return np.uint64(np.int64(kernel.table[np.uint64(place)]))


@inlined
def write_gains(kernel: Kernel, uncovered: Array, item: int, out: Array) -> None:
    """Write the item's marginal gain in each state."""
    for index in range(kernel.n_states):
        start, end = row_places(kernel, item * kernel.n_states + index)
        gain = 0.0
        for place in range(start, end):
            gain += uncovered[element_at(kernel, place)]
        out[index] = gain


@compiled
def write_all_gains(kernel: Kernel, uncovered: Array, out: Array) -> None:
    """Write every item's marginal gains into the (n, B) `out`."""
    for item in range(len(out)):
        write_gains(kernel, uncovered, item, out[item])


@compiled
def add(kernel: Kernel, uncovered: Array, item: int, state: int) -> float:
    """Cover the item's elements, and return the gain."""
    start, end = row_places(kernel, item * kernel.n_states + state - 1)
    gain = 0.0
    for place in range(start, end):
        element = element_at(kernel, place)
        gain += uncovered[element]
        uncovered[element] = 0.0
    return gain


def count_members(tables: Array, chosen: Array, n_rows: Array) -> Array:
    """Return the number of members in some of a batch's tables, which have so many rows each."""
    return (tables[chosen, n_rows] - tables[chosen, 0]).astype(np.int64)


class SetCoverage(BuiltInObjective):
    """f(r) is the total weight of the elements that the picked items' sets cover.

    Time and memory go with the number of members and of elements, and not with their product.

    Args:
        weights: (K,) non-negative weights of the elements, which are numbered from 0.
        sets: `sets[i][j]` has the elements that item i covers in state j + 1, in any order. Or
            else B SciPy sparse matrices of shape (n, K), one for each state, whose entries are 1
            where an item covers an element. A repeated element, or a higher count, counts once.

    Raises:
        InputError: A set has an unknown element, or the sets are past the limits.
    """

    type_name = "set_coverage"
    file_version = 5
    file_fields = {"weights": 1, "sets": 3}
    _add = staticmethod(add)
    _write_all_gains = staticmethod(write_all_gains)

    def __init__(self, weights: ArrayLike, sets: Any) -> None:
        check_sets(elements=max(apparent_shape(weights), default=0))
        self.weights = number_table("weights", weights, ("element",))
        self.n_states, self._starts, self._members = checked_sets(sets, len(self.weights))
        self.n_items = (len(self._starts) - 1) // self.n_states
        self._seal()

    @property
    def sets(self) -> list[list[list[int]]]:
        """New lists of the elements that each item covers in each state, in rising order."""
        members = self._members.tolist()
        rows = [members[start:end] for start, end in pairwise(self._starts.tolist())]
        return [rows[first : first + self.n_states] for first in range(0, len(rows), self.n_states)]

    def value(self, realization: Array) -> float:
        """Return f of an (n,) realization."""
        picked = np.flatnonzero(realization)
        rows = picked * self.n_states + np.asarray(realization)[picked] - 1
        covered = np.unique(self.matrix[rows].indices)
        return float(self.weights[covered].sum())

    def start(self) -> Array:
        """Return the summary of no picks."""
        return self.weights.copy()

    def expectations(self, chances: Array) -> tuple[float, Array]:
        """Return E[f] and the (n, B) expected marginal gains; see `Objective.expectations`."""
        self._check_chances(chances)
        elements, rows_of_pairs = self._pairs
        # An element stays uncovered if every item misses it. In logarithms that is a sum, from
        # which one item is easily left out.
        log_misses = np.log(np.maximum(1 - rows_of_pairs @ chances.ravel(), SMALLEST_MISS))
        log_uncovered = np.bincount(elements, log_misses, minlength=len(self.weights))
        left_by_others = self.weights[elements] * np.exp(log_uncovered[elements] - log_misses)
        gains = left_by_others @ rows_of_pairs
        return float(self.weights @ -np.expm1(log_uncovered)), gains.reshape(chances.shape)

    def cuts(self, chances: Array) -> tuple[Array, Any]:
        """Return a linear overestimate of each element's term; see `Objective.cuts`."""
        from scipy import sparse

        # An element earns at most its weight, and at most its weight for each set that covers it.
        # The first is the lower where at least one set is expected to.
        is_saturated = chances.ravel() @ self.matrix >= 1
        slopes = sparse.diags_array(self.weights * ~is_saturated) @ self.matrix.T
        return self.weights * is_saturated, slopes

    @cached_property
    def is_monotone(self) -> bool:
        """Whether each item's set in a state holds its sets in the lower states."""
        rows = np.arange(self.n_items * self.n_states).reshape(self.n_items, self.n_states)
        lower = self.matrix[rows[:, :-1].ravel()]
        higher = self.matrix[rows[:, 1:].ravel()]
        return bool((lower > higher).nnz == 0)

    def fingerprint(self) -> list[str | Array]:
        """Return its type, its weights and a digest of its sets, which no rounding may blur."""
        numbers = np.concatenate([self._starts, self._members]).astype("<i8")
        return [self.type_name, self.weights, hashlib.sha256(numbers.tobytes()).hexdigest()]

    @cached_property
    def matrix(self) -> Any:
        """The sets as a sparse (nB, K) matrix of 1s. Row i · B + j is item i in state j + 1."""
        from scipy import sparse

        arrays = (np.ones(len(self._members)), self._members, self._starts)
        return sparse.csr_array(arrays, shape=(len(self._starts) - 1, len(self.weights)))

    @cached_property
    def _pairs(self) -> tuple[Array, Any]:
        """The P pairs of an item and an element that it may cover.

        These are their (P,) elements, and a sparse (P, nB) matrix of the rows that have each.
        """
        from scipy import sparse

        rows = self.matrix.tocoo().row.astype(np.int64)
        keys = rows // self.n_states * len(self.weights) + self._members
        pair_keys, pairs = np.unique(keys, return_inverse=True)
        shape = (len(pair_keys), self.matrix.shape[0])
        rows_of_pairs = sparse.csr_array((self.matrix.data, (pairs, rows)), shape=shape)
        return pair_keys % len(self.weights), rows_of_pairs

    def _numbers(self) -> list[Any]:
        return [self.weights, self.n_states, self._starts, self._members]

    def _compile(self) -> Kernel:
        table = np.concatenate([len(self._starts) + self._starts, self._members], dtype=np.float64)
        return make_kernel(SET_COVERAGE, table, self.n_states)._replace(width=0)

    @staticmethod
    def _kernels(n_states: int, weights: Array, sets: Array) -> tuple[Kernel, Array]:
        """Return the kernels and the first summaries for a batch of (n, B, L) `sets`."""
        count, n_items, _, length = sets.shape
        n_rows = n_items * n_states
        columns = np.array(sets.reshape(count, n_rows, length).mT, np.int32, order="C")
        tables = np.zeros((count, n_rows + 1 + n_rows * length))
        _write_tables(columns, tables)
        return make_kernel(SET_COVERAGE, tables, n_states, count)._replace(width=0), weights


@compiled
def _write_tables(columns: Array, tables: Array) -> None:
    for index in range(len(tables)):
        write_table(columns[index], tables[index])


@inlined
def write_table(columns: Array, table: Array) -> None:
    """Write the kernel's table for (L, nB) `columns` of elements, one for each item and state.

    The columns are sorted in place, and their repeats are left out.
    """
    _sort_columns(columns)
    length, n_rows = columns.shape
    end = np.uint64(n_rows + 1)
    for row in range(n_rows):
        table[row] = np.int64(end)
        previous = -1
        for place in range(length):
            element = columns[place, row]
            table[end] = element
            end += np.uint64(element != previous)  # a branch would be hard to predict
            previous = element
    table[n_rows] = np.int64(end)


@simd
def _sort_columns(columns: Array) -> None:
    """A bubble sort takes the same steps in every column, so it can sort many at a time."""
    for n_unsorted in range(len(columns), 1, -1):
        for place in range(n_unsorted - 1):
            upper = columns[place]
            lower = columns[place + 1]
            for column in range(len(upper)):
                first = upper[column]
                second = lower[column]
                upper[column] = min(first, second)
                lower[column] = max(first, second)
