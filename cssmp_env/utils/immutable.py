"""A base class for objects that never change once they are built."""

from typing import Any

import numpy as np

from .arrays import read_only
from .pickling import without_cached_properties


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
