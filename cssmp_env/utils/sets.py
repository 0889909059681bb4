"""Turns users' sets, as nested lists or as SciPy's sparse matrices, into checked arrays.

SciPy is imported on use, since `import cssmp_env` does without it.
"""

import numbers
from collections.abc import Collection, Mapping
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from .arrays import Array, CellError, is_list, read_only
from .limits import check_sets, check_size
from .probabilities import AXES
from .text import short_repr

HINT = (
    "an item with one state is written [[3, 5, 8]], "
    "and a table of 0s and 1s is passed as `scipy.sparse.csr_array(table)`"
)
FLAGS_TRIED = 10_000  # so many entries tell a dense table from lists of elements


class Sets(NamedTuple):
    """A set of elements for each of n items and B states, as compressed sparse rows.

    Row i · B + j is item i in state j + 1.
    """

    n_states: int
    starts: Array  # (nB + 1,) int64: where each row begins in `members`, and the last one ends
    members: Array  # int64: each row's elements, rising and without repeats


def checked_sets(data: Any, n_elements: int) -> Sets:
    """Check the argument `sets` of `SetCoverage`, whose elements are 0 to `n_elements` − 1."""
    from scipy import sparse

    if sparse.issparse(data):
        data = [data]
    if not is_list(data) or len(data) == 0:
        raise InputError(
            "sets: expected a list with an entry per item, or a sparse matrix per state; "
            f"found {short_repr(data)}"
        )
    read = _read_matrices if sparse.issparse(data[0]) else _read_lists
    n_states, matrix = read(data, n_elements)
    matrix.sum_duplicates()  # This also sorts each row.
    starts = read_only(matrix.indptr.astype(np.int64))
    return Sets(n_states, starts, read_only(matrix.indices.astype(np.int64)))


def _read_matrices(matrices: Any, n_elements: int) -> tuple[int, Any]:
    """Return B, and the (nB, K) matrix of B matrices of shape (n, K)."""
    from scipy import sparse

    n_items = matrices[0].shape[0]
    n_states = len(matrices)
    for state, matrix in enumerate(matrices, start=1):
        if not sparse.issparse(matrix):
            raise InputError(
                f"sets, state {state}: expected a sparse matrix, found {short_repr(matrix)}"
            )
        if matrix.shape != (n_items, n_elements) or n_items == 0:
            raise InputError(
                f"sets, state {state}: the matrix has shape {matrix.shape}, but needs a row per "
                f"item and a column for each of the {n_elements:,} weights, in every state"
            )
    check_size(n_items, n_states)
    check_sets(n_elements, sum(matrix.nnz for matrix in matrices))

    by_state = sparse.csr_array(sparse.vstack(matrices))
    by_item = by_state[np.arange(n_states * n_items).reshape(n_states, n_items).T.ravel()]
    by_item.eliminate_zeros()
    # A count, such as that of a word in a document, makes a member. A fraction may mean a share.
    is_count = _is_whole(by_item.data) & (by_item.data > 0)
    if not is_count.all():
        place = int(np.argmin(is_count))
        problem = (
            f"element {by_item.indices[place]} has the entry {by_item.data[place]:g}, but a set "
            "has an element or not. Pass `matrix > 0`, or use TopicCoverage for shares"
        )
        raise _error_at(place, by_item.indptr, n_states, problem)
    return n_states, by_item


def _read_lists(items: Any, n_elements: int) -> tuple[int, Any]:
    """Return B, and the (nB, K) matrix of the lists `items[i][j]`."""
    from scipy import sparse

    check_size(len(items))
    n_states = _check_nesting(items)
    rows = list(chain.from_iterable(items))
    sizes = np.fromiter(map(len, rows), np.int64, len(rows))
    starts = np.append(0, sizes.cumsum())
    check_sets(n_elements, int(starts[-1]))

    entries = list(chain.from_iterable(rows))
    if n_elements > 2 and (sizes == n_elements).all() and all(map(_is_flag, entries[:FLAGS_TRIED])):
        raise InputError(
            "sets: this looks like a table of 0s and 1s, with a column per element. List each "
            "set's elements, or pass `scipy.sparse.csr_array(table)` for each state"
        )
    members = _as_members(entries)
    is_known = _is_whole(members) & (members >= 0) & (members < n_elements)
    if not is_known.all():
        place = int(np.argmin(is_known))
        entry = entries[place]
        shown = short_repr(entry.item() if isinstance(entry, np.generic) else entry)
        problem = (
            f"there is no element {shown}; the elements are the whole numbers from 0 to "
            f"{n_elements - 1}, one for each weight"
        )
        raise _error_at(place, starts, n_states, problem)
    arrays = (np.ones(len(members), bool), members.astype(np.int64), starts)
    return n_states, sparse.csr_array(arrays, shape=(len(rows), n_elements))


def _check_nesting(items: Any) -> int:
    """Check that every item has a collection for each state, and return the number of states."""
    n_states = 0
    for item, rows in enumerate(items):
        if not is_list(rows) or len(rows) == 0:
            problem = f"expected a list with a set per state, found {short_repr(rows)}; {HINT}"
            raise CellError("sets", AXES, (item,), problem)
        for index, row in enumerate(rows):
            if not _is_collection(row):
                problem = f"expected a list of elements, found {short_repr(row)}; {HINT}"
                raise CellError("sets", AXES, (item, index), problem)
        if item == 0:
            n_states = len(rows)
            check_size(len(items), n_states)
        elif len(rows) != n_states:
            problem = f"has {len(rows)} sets, but the first item has {n_states}; give one per state"
            raise CellError("sets", AXES, (item,), problem)
    return n_states


def _as_members(entries: list[Any]) -> Array:
    """Return the entries as floats, with −1 for any that cannot be an element."""
    if all(_is_number_type(kind) for kind in set(map(type, entries))):
        try:
            return np.array(entries, np.float64)
        except OverflowError:
            pass
    return np.array(
        [one if _is_number_type(type(one)) and abs(one) < 2**53 else -1 for one in entries], float
    )


def _error_at(place: int, starts: Array, n_states: int, problem: str) -> CellError:
    """Return the error about the row that has the member at this place."""
    row = int(np.searchsorted(starts, place, side="right")) - 1
    return CellError("sets", AXES, divmod(row, n_states), problem)


def _is_whole(values: Array) -> Array:
    return np.isfinite(values) & (np.floor(values) == values)


def _is_flag(entry: object) -> bool:
    return isinstance(entry, (numbers.Real, np.bool_)) and entry in (0, 1)


def _is_number_type(kind: type) -> bool:
    return issubclass(kind, numbers.Real) and kind is not bool


def _is_collection(data: object) -> bool:
    if isinstance(data, (list, tuple, np.ndarray)):
        return is_list(data)
    return isinstance(data, Collection) and not isinstance(data, (str, bytes, Mapping))
