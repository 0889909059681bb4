"""The partial packings that no other beats in both weight and value."""

from collections.abc import Callable

import numpy as np

from cssmp_env.utils.arrays import Array


class Frontier:
    """`weights` and `values` both rise strictly. Three bits per packing and step tell how each came about."""

    def __init__(self, weight: int, value: int) -> None:
        self.weights, self.values = np.array([weight], np.int64), np.array([value], np.int64)
        self._steps: list[tuple[int, int, Array, Array]] = []

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def depth(self) -> int:
        return len(self._steps)

    def branch(
        self, item: int, weight: int, value: int, worth_keeping: Callable[[Array, Array], Array]
    ) -> None:
        """Take every packing with and without a move that changes its weight and value by these amounts."""
        count = len(self)
        weights, values = (
            np.append(self.weights, self.weights + weight),
            np.append(self.values, self.values + value),
        )
        order = np.flatnonzero(worth_keeping(weights, values))
        order = order[np.argsort(weights[order], kind="stable")]
        sorted_values = values[order]
        order = np.append(
            order[:1], order[1:][sorted_values[1:] > np.maximum.accumulate(sorted_values)[:-1]]
        )
        sorted_weights = weights[order]
        order = np.append(order[:-1][sorted_weights[:-1] < sorted_weights[1:]], order[-1:])
        survived = np.zeros(2 * count, bool)
        survived[order] = True
        self._steps.append((item, count, np.packbits(survived), np.packbits(order >= count)))
        self.weights, self.values = weights[order], values[order]

    def moves(self, depth: int, position: int) -> list[int]:
        """The items moved to reach the packing that stood at `position` after `depth` steps."""
        items = []
        for item, count, survived, moved in reversed(self._steps[:depth]):
            flags = np.unpackbits(moved, count=position + 1)
            half = np.unpackbits(survived, count=2 * count).reshape(2, count)[flags[-1]]
            position = int(np.flatnonzero(half)[np.count_nonzero(flags == flags[-1]) - 1])
            items += [item] if flags[-1] else []
        return items
