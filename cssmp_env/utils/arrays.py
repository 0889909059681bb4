"""Turns users' nested lists into checked, read-only arrays."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .limits import MAX_VALUE, check_size
from .text import shown

Array = NDArray[Any]


def frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array


class CellError(InputError):
    """A fault at one index of a table, kept in parts so that a file reader can name its own row instead."""

    def __init__(self, table: str, axes: Sequence[str], index: Sequence[int], problem: str) -> None:
        self.table, self.axes, self.index, self.problem = (
            table,
            tuple(axes),
            tuple(map(int, index)),
            problem,
        )
        super().__init__(self.describe())

    def describe(self, names: Sequence[str] | None = None) -> str:
        places = []
        for axis, position in zip(self.axes, self.index, strict=False):
            name = (
                f" ({shown(names[position])})"
                if axis == "item" and names and position < len(names)
                else ""
            )
            places.append(
                f"{axis} {position + (axis == 'state')}{name}"
            )  # states count from 1, the rest from 0
        return f"{', '.join([self.table, *places])}: {self.problem}"

    def __reduce__(self) -> tuple[Any, ...]:
        return InputError, (str(self),)


def number_table(
    name: str, data: object, axes: Sequence[str], low: float = 0.0, high: float = MAX_VALUE
) -> Array:
    """A read-only float64 copy of `data`, with one dimension per axis and every entry in [low, high]."""
    _check_extent(data, axes)
    try:
        array = np.asarray(data)
    except (ValueError, OverflowError):
        array = None
    if (
        array is None
        or array.ndim != len(axes)
        or array.dtype.kind not in "iufb"
        or array.size == 0
    ):
        _find_bad_entry(name, data, axes, (), {})
        array = np.asarray(data, dtype=object)
    array = np.array(array, dtype=np.float64, order="C")
    if not (array.min() >= low and array.max() <= high):
        index = tuple(np.argwhere(~((array >= low) & (array <= high)))[0])
        raise CellError(name, axes, index, _out_of_range(array[index], low, high))
    return frozen(array)


def never_falls(table: Array) -> bool:
    """Whether the entries rise or stay along axis 1, the states."""
    return bool((table[:, 1:] >= table[:, :-1]).all())


def extent(data: Any) -> tuple[int, ...]:
    """The shape that `data` has if it is regular, read off its first entries without copying it."""
    shape: list[int] = []
    while isinstance(data, (list, tuple)) and data and len(shape) < 8:
        shape.append(len(data))
        data = data[0]
    return (*shape, *getattr(data, "shape", ()))


def _check_extent(data: object, axes: Sequence[str]) -> None:
    sizes = dict(zip(axes, extent(data), strict=False))
    items, states = sizes.pop("item", 1), sizes.pop("state", 1)
    if set(axes) & {"item", "topic", "client"}:
        check_size(items, states, max(sizes.values(), default=1))


def _out_of_range(value: float, low: float, high: float) -> str:
    if not np.isfinite(value):
        return f"{'NaN' if np.isnan(value) else value} is not a finite number"
    if value < low:
        return f"{value:.15g} is negative" if low == 0 else f"{value:.15g} is below {low:g}"
    return f"{value:.15g} is above {high:g}"


def _is_number(entry: object) -> bool:
    return isinstance(entry, numbers.Real)


def _find_bad_entry(
    name: str, data: Any, axes: Sequence[str], index: tuple[int, ...], lengths: dict[int, int]
) -> None:
    depth = len(index)
    if depth == len(axes):
        if not _is_number(data):
            raise CellError(name, axes, index, f"expected a number, found {shown(data)}")
        if abs(data) > MAX_VALUE:
            raise CellError(name, axes, index, f"the number is above {MAX_VALUE:g}")
        return
    is_list = isinstance(data, (list, tuple, range)) or (
        isinstance(data, np.ndarray) and data.ndim > 0
    )
    if not is_list or len(data) == 0:
        raise CellError(
            name,
            axes,
            index,
            f"expected a list with an entry per {axes[depth]}, found {shown(data)}",
        )
    if lengths.setdefault(depth, len(data)) != len(data):
        problem = f"has {len(data)} entries, but the first row has {lengths[depth]}; give one per {axes[depth]}"
        raise CellError(name, axes, index, problem)
    for position, entry in enumerate(data):
        _find_bad_entry(name, entry, axes, (*index, position), lengths)
