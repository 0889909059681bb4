"""Two base classes that look after their arrays when they are copied or pickled."""

from functools import cached_property
from typing import Any

import numpy as np

from .arrays import read_only


class Immutable:
    """Refuses assignment once `_seal` has run, and keeps its arrays read-only through pickling."""

    def _seal(self) -> None:
        self.__dict__["_sealed"] = True

    def __setattr__(self, name: str, value: object) -> None:
        if "_sealed" in self.__dict__:
            raise AttributeError(
                f"{type(self).__name__} is immutable; build a new one to change {name!r}"
            )
        self.__dict__[name] = value

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; {name!r} cannot be deleted")

    def __getstate__(self) -> dict[str, Any]:
        return without_cached_properties(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            self.__dict__[name] = read_only(value) if isinstance(value, np.ndarray) else value


class OwnsItsArrays:
    """A base class whose copies, however they are made, get writable arrays of their own.

    Unpickling may hand over arrays that are read-only or shared with another copy: joblib maps
    large ones from a file, and pickle's protocol 5 lends its buffers.

    Cached properties are left out of the copy. So they are the place for anything that points into
    the arrays, such as a view of one row, which the copy must make again from its own.
    """

    def __getstate__(self) -> dict[str, Any]:
        return without_cached_properties(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: _with_own_arrays(value) for name, value in state.items()})


def without_cached_properties(owner: object) -> dict[str, Any]:
    """Return an object's attributes, but for those that it can compute again."""
    kind = type(owner)
    return {
        name: value
        for name, value in vars(owner).items()
        if not isinstance(getattr(kind, name, None), cached_property)
    }


def _with_own_arrays(value: Any) -> Any:
    """Copy an array, or the arrays in a named tuple. Any other object looks after its own."""
    if type(value) in (np.ndarray, np.memmap):
        return np.array(value, order="C")
    if isinstance(value, tuple) and hasattr(value, "_make"):
        return value._make(_with_own_arrays(field) for field in value)
    return value
