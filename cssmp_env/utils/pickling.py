"""Makes objects whose arrays change in place safe to send to another process."""

from functools import cached_property
from typing import Any

import numpy as np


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
