"""Random generators side by side."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..utils.arrays import Array


class Draws:
    """Has the methods of a NumPy `Generator`. Each draws from every generator, and stacks that on a new first axis."""

    def __init__(self, each: Array) -> None:
        self.each = each

    @staticmethod
    def of(rngs: Sequence[Any]) -> "Draws":
        return Draws(np.fromiter(rngs, object, len(rngs)))

    def part(self, places: Any) -> "Draws":
        return Draws(self.each[places])

    def __getattr__(self, method: str) -> Callable[..., Array]:
        return lambda *arguments: np.array([getattr(rng, method)(*arguments) for rng in self.each])
