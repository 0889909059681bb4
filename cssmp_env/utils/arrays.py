"""Turns users' nested lists into checked, read-only arrays."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .limits import MAX_VALUE, check_size
from .text import short_repr

Array = NDArray[Any]

NUMERIC_KINDS = "iufb"  # NumPy's codes for signed and unsigned integers, floats and booleans
MAX_AXES = 8  # more than any table has; it also ends the walk into a list that contains itself


class CellError(InputError):
    """One entry or row of a table is unusable.

    The parts of the message are kept, so that a caller who knows the items' names can add them.

    Args:
        table: The table's name, such as "costs".
        axes: The name of each axis, such as ("item", "state").
        index: The position along the first axes. A row has fewer positions than there are axes.
        problem: What is wrong there.
    """

    def __init__(self, table: str, axes: Sequence[str], index: Sequence[int], problem: str) -> None:
        self.table = table
        self.axes = tuple(axes)
        self.index = tuple(int(position) for position in index)
        self.problem = problem
        super().__init__(self.describe())

    def describe(self, names: Sequence[str] | None = None) -> str:
        """Return the message, with the item's name if the items' `names` are given."""
        parts = [self.table]
        for axis, position in zip(self.axes, self.index, strict=False):
            if axis == "state":
                parts.append(f"state {position + 1}")  # only states count from 1
            elif axis == "item" and names and position < len(names):
                parts.append(f"item {position} ({short_repr(names[position])})")
            else:
                parts.append(f"{axis} {position}")
        return f"{', '.join(parts)}: {self.problem}"

    def __reduce__(self) -> tuple[Any, ...]:
        return InputError, (str(self),)


def read_only(array: Array) -> Array:
    """Make the array read-only, in place, and return it."""
    array.flags.writeable = False
    return array


def number_table(
    name: str, data: object, axes: Sequence[str], low: float = 0.0, high: float = MAX_VALUE
) -> Array:
    """Check a user's table of numbers, and return a read-only float64 copy of it.

    Args:
        name: The table's name in error messages.
        data: An array, or nested lists.
        axes: The name of each axis that the table must have, such as ("item", "state").
        low: The lowest entry allowed.
        high: The highest entry allowed.

    Returns:
        A C-ordered array with one dimension per axis.

    Raises:
        InputError: The table is too large, empty or ragged, or an entry is no number in range.
    """
    _check_size_limits(data, axes)
    array = _as_numeric_array(data, len(axes))
    if array is None:
        _check_entries(name, data, axes, index=(), first_lengths={})
        # All entries are numbers, but of a type that NumPy keeps as objects, such as Fraction.
        array = np.asarray(data, dtype=object)
    table = np.array(array, dtype=np.float64, order="C")

    if not (table.min() >= low and table.max() <= high):  # in this form, NaN fails too
        is_in_range = (table >= low) & (table <= high)
        index = tuple(np.argwhere(~is_in_range)[0])
        raise CellError(name, axes, index, _why_out_of_range(table[index], low, high))
    return read_only(table)


def is_non_decreasing(table: Array) -> bool:
    """Return whether the entries are non-decreasing along axis 1, the states."""
    return bool((table[:, 1:] >= table[:, :-1]).all())


def apparent_shape(data: object) -> tuple[int, ...]:
    """Return the shape that `data` has if it is not ragged, from its first entries alone."""
    lengths: list[int] = []
    while isinstance(data, (list, tuple)) and data and len(lengths) < MAX_AXES:
        lengths.append(len(data))
        data = data[0]
    return (*lengths, *getattr(data, "shape", ()))


def _check_size_limits(data: object, axes: Sequence[str]) -> None:
    if set(axes).isdisjoint({"item", "topic", "client"}):
        return
    sizes = dict(zip(axes, apparent_shape(data), strict=False))
    n_items = sizes.pop("item", 1)
    n_states = sizes.pop("state", 1)
    longest_other_axis = max(sizes.values(), default=1)
    check_size(n_items, n_states, longest_other_axis)


def _as_numeric_array(data: object, n_axes: int) -> Array | None:
    """Return `data` as a non-empty numeric array with `n_axes` axes, or None if it is not one."""
    try:
        array = np.asarray(data)
    except (ValueError, OverflowError):
        return None
    if array.ndim != n_axes or array.dtype.kind not in NUMERIC_KINDS or array.size == 0:
        return None
    return array


def _why_out_of_range(value: float, low: float, high: float) -> str:
    if np.isnan(value):
        return "NaN is not a finite number"
    if np.isinf(value):
        return f"{value} is not a finite number"
    if value >= low:
        return f"{value:.15g} is above {high:g}"
    if low == 0:
        return f"{value:.15g} is negative"
    return f"{value:.15g} is below {low:g}"


def _check_entries(
    name: str, data: Any, axes: Sequence[str], index: tuple[int, ...], first_lengths: dict[int, int]
) -> None:
    """Walk nested lists, and raise a `CellError` at the first entry that does not fit a table.

    `data` is the part of the table at `index`. `first_lengths` records, for each depth, the length
    of the first list met there.
    """
    depth = len(index)
    if depth == len(axes):
        if not _is_number(data):
            raise CellError(name, axes, index, f"expected a number, found {short_repr(data)}")
        if abs(data) > MAX_VALUE:
            raise CellError(name, axes, index, f"the number is above {MAX_VALUE:g}")
        return

    axis = axes[depth]
    if not is_list(data) or len(data) == 0:
        problem = f"expected a list with an entry per {axis}, found {short_repr(data)}"
        raise CellError(name, axes, index, problem)
    expected = first_lengths.setdefault(depth, len(data))
    if len(data) != expected:
        problem = f"has {len(data)} entries, but the first row has {expected}; give one per {axis}"
        raise CellError(name, axes, index, problem)
    for position, entry in enumerate(data):
        _check_entries(name, entry, axes, (*index, position), first_lengths)


def _is_number(data: object) -> bool:
    return isinstance(data, numbers.Real)


def is_list(data: object) -> bool:
    """Return whether `data` can stand for an axis of a table."""
    if isinstance(data, np.ndarray):
        return data.ndim > 0
    return isinstance(data, (list, tuple, range))


def avoid_page_faults() -> None:
    """Make the allocator keep freed arrays of up to 32 MiB for reuse.

    glibc hands large freed arrays back to the system, and fetching them again can take most of the
    time of an env's or a network's step. It stops doing so below the size of the largest block that
    it has seen freed, if that is under 32 MiB.
    """
    np.empty(2**25 - 2**16, np.uint8)
