"""Dynamic programming outwards from the greedy packing: the expanding core of Pisinger (1997).

Items are sorted by value per weight, and the first packing takes them until one does not fit. A *move* adds a later
item or removes an earlier one. Moves near that break come first, and bounds usually rule out the rest.
"""

from collections.abc import Callable

import numpy as np

from cssmp_env.utils.arrays import Array

from .count_bound import count_bound
from .frontier import Frontier

STEP_WORK = 2_000  # what Python's overhead for one step counts as
FIRST_PAUSE = 100_000


class Search:
    """For int64 weights in 1..capacity that do not all fit, and positive int64 values.

    A packing's weight is kept less the capacity, so it fits if that is at most 0. Weights and values are exact. Floats
    serve only to rule packings out, and then with a margin above their rounding error.
    """

    def __init__(self, weights: Array, values: Array, capacity: int) -> None:
        self._order = np.argsort(-values / weights, kind="stable")
        self._weights, self._values, self._capacity = (
            weights[self._order],
            values[self._order],
            capacity,
        )
        self._rates = self._values / self._weights
        self._break = split = int(np.argmax(self._weights.cumsum() > capacity))
        self._signs = np.where(np.arange(len(weights)) < split, -1, 1)
        room, value = capacity - int(self._weights[:split].sum()), int(self._values[:split].sum())
        self._core, self._price, self._work = Frontier(-room, value), self._rates[split], 0
        self._relaxed = (value + room * self._price) * (
            1 + 1e-14
        )  # the bound if items could be split
        self._ceiling = int(self._relaxed)
        self._waiting = np.argsort(np.abs(np.arange(len(weights)) - split + 0.25), kind="stable")
        added = []
        for item, weight in enumerate(self._weights[split:].tolist(), split):
            if weight <= room:
                room -= weight
                added.append(item)
        self._improve(value + int(self._values[added].sum()), lambda: added)

    def run(self, most_work: int) -> bool:
        """Whether the best packing was proven optimal within this much work."""
        first, nearest_first = (
            (int(self._core.weights[0]), int(self._core.values[0])),
            self._waiting,
        )
        # Light items are hard to rule out, so where weights span many magnitudes the heavy ones had better go first.
        heaviest_first = nearest_first[np.argsort(-self._weights[nearest_first], kind="stable")]
        for moves, share in (
            (nearest_first, 0.03),
            (heaviest_first, 0.08),
            (nearest_first, 0.8),
            (heaviest_first, 1),
        ):
            self._core, self._waiting = (
                Frontier(*first),
                moves[self._loses_little(*self._changes(moves))],
            )
            if self._expand(int(share * most_work)):
                return True
        return False

    def _expand(self, most_work: int) -> bool:
        pause = self._work + FIRST_PAUSE
        while len(self._core) and len(self._waiting) and self._best < self._ceiling:
            if self._work + len(self._core) > most_work:
                return False
            item, self._waiting = self._waiting[0], self._waiting[1:]
            self._branch(self._core, item, self._may_win)
            self._pair(np.zeros(1, np.int64), np.zeros(1, np.int64), lambda _: [])
            if self._work > pause and len(self._core) and self._best < self._ceiling:
                self._look_ahead(min(2 * self._work, most_work))
                pause = 2 * self._work
        return True

    def best_items(self) -> Array:
        packed = self._signs < 0
        packed[self._best_moves()] ^= True
        return self._order[packed]

    def _branch(
        self, frontier: Frontier, item: int, worth_keeping: Callable[[Array, Array], Array]
    ) -> None:
        self._work += STEP_WORK + len(frontier)
        sign = self._signs[item]
        frontier.branch(
            int(item), sign * self._weights[item], sign * self._values[item], worth_keeping
        )

    def _may_win(self, weights: Array, values: Array) -> Array:
        """Whether a packing could beat the best one, if the waiting moves could be made in part."""
        waiting = np.sort(self._waiting)
        removes, adds = np.split(waiting, [np.searchsorted(waiting, self._break)])
        shed, filled = (
            self._weights[items].cumsum(dtype=np.float64) for items in (removes[::-1], adds)
        )
        lost, won = (self._values[items].cumsum() for items in (removes[::-1], adds))
        self._work += len(waiting)
        change = np.interp(
            -weights, np.r_[-shed[::-1], 0, filled], np.r_[-lost[::-1], 0, won], left=-np.inf
        )
        return (values - self._best - 1) + change >= -1e-14 * self._relaxed

    def _loses_little(self, weights: Array, values: Array) -> Array:
        """Each move lowers the relaxed bound by what it falls short of the price, which must leave room to win."""
        loss = weights * self._price - values
        return (loss <= self._relaxed - self._best - 1 + 1e-14 * np.abs(values)) & (
            weights <= 2 * self._capacity
        )

    def _improve(self, value: int, moves: Callable[[], list[int]]) -> None:
        self._best, self._best_moves = value, moves
        self._waiting = self._waiting[self._loses_little(*self._changes(self._waiting))]

    def _changes(self, items: Array) -> tuple[Array, Array]:
        self._work += len(items) // 2
        return self._signs[items] * self._weights[items], self._signs[items] * self._values[items]

    def _pair(self, weights: Array, values: Array, moves: Callable[[int], list[int]]) -> None:
        """Give each of these changes the best packing of the core that fits with it."""
        core, depth = self._core, self._core.depth
        if len(core) and len(weights):
            partners = np.searchsorted(core.weights, -weights, side="right") - 1
            totals = np.where(partners >= 0, core.values[partners] + values, 0)
            best = int(totals.argmax())
            if totals[best] > self._best:
                partner = int(partners[best])
                self._improve(int(totals[best]), lambda: core.moves(depth, partner) + moves(best))

    def _look_ahead(self, until: int) -> None:
        """Meet in the middle. It finds exact fills early, and ends the search if it gets through all waiting moves."""
        singles = self._waiting
        self._pair(*self._changes(singles), lambda position: [int(singles[position])])
        self._work += 8 * len(self._weights)
        self._ceiling = min(
            self._ceiling, count_bound(self._weights, self._values, self._capacity, self._best)
        )
        # In a scattered order, since moves that lie close together reach few different weights.
        waiting, rest = self._waiting, Frontier(0, 0)
        for item in waiting[np.argsort(np.arange(len(waiting)) * 0.6180339887 % 1)]:
            if self._best >= self._ceiling or self._work + len(rest) > until or not len(rest):
                break
            self._branch(rest, item, self._loses_little)
        self._pair(rest.weights, rest.values, lambda position: rest.moves(rest.depth, position))
        if rest.depth == len(waiting):
            self._ceiling = self._best
