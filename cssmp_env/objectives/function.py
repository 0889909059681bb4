"""Any Python function of the realization as an objective."""

import math
from collections.abc import Callable

import numpy as np

from ..errors import InputError
from ..utils.arrays import Array
from ..utils.text import shown
from .base import Immutable, Objective


class FunctionObjective(Immutable, Objective):
    """Wraps `function(realization) -> float`. `Instance` does this for you when it is given a function."""

    def __init__(self, function: Callable[[Array], float]) -> None:
        if not callable(function):
            raise InputError(
                f"objective: expected an Objective or a function, found {shown(function)}"
            )
        self.function = function
        self._seal()

    def value(self, realization: Array) -> float:
        result = self.function(
            np.array(realization, dtype=np.int64)
        )  # a copy, which the function may overwrite
        try:
            number = float(result)
        except (TypeError, ValueError):
            number = math.nan
        if not math.isfinite(number):
            raise InputError(
                f"objective: it returned {shown(result)} for {shown(np.asarray(realization).tolist())}"
            )
        return number

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FunctionObjective) and self.function == other.function

    def __hash__(self) -> int:
        return hash(self.function)
