"""Random generators side by side, so that a family can state many instances at once."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..utils.arrays import Array


class RngBatch:
    """Has the methods of a NumPy `Generator`. Each draws from every generator in turn.

    The draws are stacked on a new first axis.

    Attributes:
        each: (m,) the generators.
    """

    def __init__(self, each: Array) -> None:
        self.each = each

    @staticmethod
    def of(rngs: Sequence[Any]) -> "RngBatch":
        """Return the batch of these generators."""
        return RngBatch(np.fromiter(rngs, object, len(rngs)))

    def part(self, positions: Any) -> "RngBatch":
        """Return the batch of some of the generators, chosen by a slice or an array."""
        return RngBatch(self.each[positions])

    def __getattr__(self, method: str) -> Callable[..., Array]:
        def draw(*arguments: Any) -> Array:
            return np.array([getattr(rng, method)(*arguments) for rng in self.each])

        return draw
