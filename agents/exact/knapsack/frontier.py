"""The Pareto frontier of partial packings: those that no other beats in both weight and value."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cssmp_env.utils.arrays import Array

# Given the weights and values of some packings, it returns a mask of those worth keeping.
PackingFilter = Callable[[Array, Array], Array]


class _Step(NamedTuple):
    """How one branching turned the old packings into the new ones, in three bits per packing.

    Attributes:
        item: The item that was moved.
        n_before: The number of old packings.
        survived: Packed bits for the 2 · n_before candidates: first each old packing as it was,
            then each with the item moved.
        moved: Packed bits that say which of the new packings moved the item.
    """

    item: int
    n_before: int
    survived: Array
    moved: Array


class Frontier:
    """A frontier that starts with one packing, of this weight and value.

    Attributes:
        weights: The packings' weights, which rise strictly.
        values: Their values, which rise strictly too.
    """

    def __init__(self, weight: int, value: int) -> None:
        self.weights = np.array([weight], np.int64)
        self.values = np.array([value], np.int64)
        self._steps: list[_Step] = []

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def depth(self) -> int:
        """The number of branchings so far."""
        return len(self._steps)

    def branch(
        self, item: int, weight_change: int, value_change: int, worth_keeping: PackingFilter
    ) -> None:
        """Take every packing with and without moving this item, and keep the frontier of those."""
        n_before = len(self)
        weights = np.append(self.weights, self.weights + weight_change)
        values = np.append(self.values, self.values + value_change)
        kept = _undominated(np.flatnonzero(worth_keeping(weights, values)), weights, values)

        survived = np.zeros(2 * n_before, bool)
        survived[kept] = True
        moved = kept >= n_before
        self._steps.append(_Step(item, n_before, np.packbits(survived), np.packbits(moved)))
        self.weights = weights[kept]
        self.values = values[kept]

    def moved_items(self, depth: int, position: int) -> list[int]:
        """Return the items moved in the packing that stood at `position` after `depth` steps."""
        items = []
        for step in reversed(self._steps[:depth]):
            moved = np.unpackbits(step.moved, count=position + 1)
            was_moved = moved[position]
            if was_moved:
                items.append(step.item)
            # Among the survivors that moved the item, or those that did not, the order is kept.
            rank = np.count_nonzero(moved == was_moved) - 1
            survived = np.unpackbits(step.survived, count=2 * step.n_before).reshape(2, -1)
            position = int(np.flatnonzero(survived[was_moved])[rank])
        return items


def _undominated(candidates: Array, weights: Array, values: Array) -> Array:
    """Return the candidates that are on the frontier, by rising weight."""
    order = candidates[np.argsort(weights[candidates], kind="stable")]

    sorted_values = values[order]
    beats_all_before = sorted_values[1:] > np.maximum.accumulate(sorted_values)[:-1]
    order = np.append(order[:1], order[1:][beats_all_before])

    # Of those that weigh the same, the last is now the most valuable.
    sorted_weights = weights[order]
    is_lighter_than_next = sorted_weights[:-1] < sorted_weights[1:]
    return np.append(order[:-1][is_lighter_than_next], order[-1:])
