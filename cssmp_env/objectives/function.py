"""Any Python function of the realization as an objective."""

import math
from collections.abc import Callable

import numpy as np

from ..errors import InputError
from ..utils.arrays import Array
from ..utils.immutable import Immutable
from ..utils.text import short_repr
from .base import Objective


class FunctionObjective(Immutable, Objective):
    """Makes an objective of a plain function. `Instance` does this when it is given a function.

    Args:
        function: Takes a realization, which is (n,) int64 states with 0 for an unpicked item, and
            returns a finite number.
    """

    def __init__(self, function: Callable[[Array], float]) -> None:
        if not callable(function):
            raise InputError(
                f"objective: expected an Objective or a function, found {short_repr(function)}"
            )
        self.function = function
        self._seal()

    def value(self, realization: Array) -> float:
        """Call the function.

        Args:
            realization: (n,) The states, with 0 for an unpicked item.

        Returns:
            The function's result.

        Raises:
            InputError: The result is not a finite number.
        """
        own_copy = np.array(realization, dtype=np.int64)  # the function may overwrite it
        result = self.function(own_copy)
        try:
            number = float(result)
        except (TypeError, ValueError):
            number = math.nan
        if not math.isfinite(number):
            states = np.asarray(realization).tolist()
            raise InputError(
                f"objective: it returned {short_repr(result)} for {short_repr(states)}"
            )
        return number

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FunctionObjective) and self.function == other.function

    def __hash__(self) -> int:
        return hash(self.function)
