"""Dynamic programming outwards from the greedy packing: the expanding core of Pisinger (1997).

Items are sorted by value per weight. The *break packing* takes them until one, the break item,
does not fit. A *move* adds a later item to that packing, or removes an earlier one. Moves near the
break item are tried first, and bounds usually rule out the rest. `CoreSearch` makes the moves,
a `Frontier` holds the packings that they lead to, and `count_bound` helps to end the search early.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cssmp_env.utils.arrays import Array

# Work is counted in partial packings. These say what other costs count as.
WORK_PER_BRANCHING = 2_000
COUNT_BOUND_WORK_PER_ITEM = 8
# The search first meets in the middle after this much work, and again whenever the work doubles.
FIRST_MEETING_WORK = 100_000

# A relative margin that is above the rounding error of the float bounds.
MARGIN = 1e-14
# Multiples of this number scatter evenly over the unit interval.
INVERSE_GOLDEN_RATIO = 0.6180339887
# All values together stay within about this many bits, so no sum overflows an int64.
VALUE_BITS = 61

# Given the weights and values of some packings, it returns a mask of those worth keeping.
PackingFilter = Callable[[Array, Array], Array]


class _Branching(NamedTuple):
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
    """The Pareto frontier of partial packings: those that no other beats in both weight and value.

    It starts with one packing, of the given weight and value.

    Attributes:
        weights: The packings' weights, which rise strictly.
        values: Their values, which rise strictly too.
    """

    def __init__(self, weight: int, value: int) -> None:
        self.weights = np.array([weight], np.int64)
        self.values = np.array([value], np.int64)
        self._branchings: list[_Branching] = []

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def depth(self) -> int:
        """The number of branchings so far."""
        return len(self._branchings)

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
        self._branchings.append(
            _Branching(item, n_before, np.packbits(survived), np.packbits(moved))
        )
        self.weights = weights[kept]
        self.values = values[kept]

    def moved_items(self, depth: int, position: int) -> list[int]:
        """Return the items moved in the packing at `position` after `depth` branchings."""
        items = []
        for branching in reversed(self._branchings[:depth]):
            moved = np.unpackbits(branching.moved, count=position + 1)
            was_moved = moved[position]
            if was_moved:
                items.append(branching.item)
            # Among the survivors that moved the item, or those that did not, the order is kept.
            rank = np.count_nonzero(moved == was_moved) - 1
            survived = np.unpackbits(branching.survived, count=2 * branching.n_before).reshape(
                2, -1
            )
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


class CoreSearch:
    """Searches for the best packing, and for a proof that it is the best.

    A packing's weight is stored less the capacity, so it fits if that is at most 0. Weights and
    values are exact. Floats serve only to rule packings out, and then with a margin.

    Args:
        weights: (n,) int64 weights from 1 to the capacity, which do not all fit together.
        values: (n,) Positive int64 values.
        capacity: The most that a packing may weigh.
    """

    def __init__(self, weights: Array, values: Array, capacity: int) -> None:
        # From here on, an item is a position in this order.
        self._order = np.argsort(-values / weights, kind="stable")
        self._weights = weights[self._order]
        self._values = values[self._order]
        self._capacity = capacity
        self._work = 0

        items = np.arange(len(weights))
        self._break_item = int(np.argmax(self._weights.cumsum() > capacity))
        self._break_room = capacity - int(self._weights[: self._break_item].sum())
        self._break_value = int(self._values[: self._break_item].sum())
        self._move_signs = np.where(items < self._break_item, -1, 1)

        # If items could be split, the break item would fill the room, at this value per weight.
        self._price = self._values[self._break_item] / self._weights[self._break_item]
        self._fractional_bound = (self._break_value + self._break_room * self._price) * (1 + MARGIN)
        self._upper_bound = int(self._fractional_bound)

        # The core has the packings that the moves so far lead to. The waiting moves come next,
        # alternately after and before the break item.
        self._core = Frontier(-self._break_room, self._break_value)
        self._waiting = np.argsort(np.abs(items - self._break_item + 0.25), kind="stable")
        self._start_from_greedy_packing()

    def run(self, max_work: int) -> bool:
        """Search, and return whether the best packing was proven optimal within this much work."""
        nearest_first = self._waiting
        # Light items are hard to rule out. So where weights span many magnitudes, it is better to
        # move the heavy ones first. The two orders take turns, each until a share of the work.
        heaviest_first = nearest_first[np.argsort(-self._weights[nearest_first], kind="stable")]
        attempts = (
            (nearest_first, 0.03),
            (heaviest_first, 0.08),
            (nearest_first, 0.8),
            (heaviest_first, 1),
        )
        for moves, share_of_work in attempts:
            self._core = Frontier(-self._break_room, self._break_value)
            self._waiting = self._promising(moves)
            if self._expand_core(int(share_of_work * max_work)):
                return True
        return False

    def best_items(self) -> Array:
        """Return the indices of the items in the best packing so far."""
        is_packed = self._move_signs < 0
        is_packed[self._trace_best_moves()] ^= True
        return self._order[is_packed]

    def _start_from_greedy_packing(self) -> None:
        """Add to the break packing each later item that still fits."""
        room = self._break_room
        added = []
        later_weights = self._weights[self._break_item :].tolist()
        for item, weight in enumerate(later_weights, start=self._break_item):
            if weight <= room:
                room -= weight
                added.append(item)
        self._record_best(self._break_value + int(self._values[added].sum()), lambda: added)

    def _record_best(self, value: int, trace_moves: Callable[[], list[int]]) -> None:
        """Note a new best packing. Tracing its moves is slow, so that waits until it is needed."""
        self._best_value = value
        self._trace_best_moves = trace_moves
        self._waiting = self._promising(self._waiting)

    def _may_improve(self) -> bool:
        return len(self._core) > 0 and self._best_value < self._upper_bound

    def _expand_core(self, max_work: int) -> bool:
        """Branch on each waiting move, and return whether that ended within the work limit."""
        next_meeting = self._work + FIRST_MEETING_WORK
        no_change = np.zeros(1, np.int64)
        while len(self._waiting) > 0 and self._may_improve():
            if self._work + len(self._core) > max_work:
                return False
            item = self._waiting[0]
            self._waiting = self._waiting[1:]
            self._branch(self._core, item, self._may_beat_best)
            self._combine_with_core(no_change, no_change, lambda position: [])

            if self._work > next_meeting and self._may_improve():
                self._meet_in_the_middle(min(2 * self._work, max_work))
                next_meeting = 2 * self._work
        return True

    def _branch(self, frontier: Frontier, item: int, worth_keeping: PackingFilter) -> None:
        self._work += WORK_PER_BRANCHING + len(frontier)
        sign = self._move_signs[item]
        weight_change = sign * self._weights[item]
        value_change = sign * self._values[item]
        frontier.branch(int(item), weight_change, value_change, worth_keeping)

    def _meet_in_the_middle(self, max_work: int) -> None:
        """Build a second frontier from the waiting moves, and combine it with the core.

        This finds exact fills early. If it gets through all waiting moves, the search is over.
        """
        single_moves = self._waiting
        weight_changes, value_changes = self._changes_of(single_moves)
        self._combine_with_core(
            weight_changes, value_changes, lambda position: [int(single_moves[position])]
        )

        self._work += COUNT_BOUND_WORK_PER_ITEM * len(self._weights)
        by_count = count_bound(self._weights, self._values, self._capacity, self._best_value)
        self._upper_bound = min(self._upper_bound, by_count)

        # The order is scattered, since moves that lie close together reach few different weights.
        scattered = np.argsort(np.arange(len(self._waiting)) * INVERSE_GOLDEN_RATIO % 1)
        moves = self._waiting[scattered]
        rest = Frontier(0, 0)
        for item in moves:
            is_out_of_work = self._work + len(rest) > max_work
            if self._best_value >= self._upper_bound or is_out_of_work or len(rest) == 0:
                break
            self._branch(rest, item, self._loses_little)
        self._combine_with_core(
            rest.weights, rest.values, lambda position: rest.moved_items(rest.depth, position)
        )
        if rest.depth == len(moves):
            self._upper_bound = self._best_value

    def _combine_with_core(
        self, weight_changes: Array, value_changes: Array, trace_moves: Callable[[int], list[int]]
    ) -> None:
        """Pair each change with the best packing of the core that then fits, and note a new best.

        Args:
            weight_changes: (k,) What each change does to a packing's weight.
            value_changes: (k,) What it does to the value.
            trace_moves: Returns the moves that make up the change at a given position.
        """
        core = self._core
        if len(core) == 0 or len(weight_changes) == 0:
            return
        partners = np.searchsorted(core.weights, -weight_changes, side="right") - 1
        totals = np.where(partners >= 0, core.values[partners] + value_changes, 0)
        change = int(totals.argmax())
        if totals[change] > self._best_value:
            depth = core.depth
            partner = int(partners[change])
            self._record_best(
                int(totals[change]), lambda: core.moved_items(depth, partner) + trace_moves(change)
            )

    def _changes_of(self, moves: Array) -> tuple[Array, Array]:
        """Return what each move does to a packing's weight, and to its value."""
        self._work += len(moves) // 2
        signs = self._move_signs[moves]
        return signs * self._weights[moves], signs * self._values[moves]

    def _promising(self, moves: Array) -> Array:
        """Return those of the moves that could be part of a better packing than the best."""
        weight_changes, value_changes = self._changes_of(moves)
        return moves[self._loses_little(weight_changes, value_changes)]

    def _loses_little(self, weight_changes: Array, value_changes: Array) -> Array:
        """Return a mask of the changes after which the fractional bound still beats the best.

        A change lowers that bound by as much as its value falls short of its weight's price.
        """
        losses = weight_changes * self._price - value_changes
        gap = self._fractional_bound - self._best_value - 1
        can_still_fit = weight_changes <= 2 * self._capacity
        return (losses <= gap + MARGIN * np.abs(value_changes)) & can_still_fit

    def _may_beat_best(self, weights: Array, values: Array) -> Array:
        """Return a mask of the packings that could beat the best, if items could be split."""
        self._work += len(self._waiting)
        waiting = np.sort(self._waiting)
        n_removals = np.searchsorted(waiting, self._break_item)
        removals = waiting[:n_removals][::-1]  # The lowest value per weight goes first.
        additions = waiting[n_removals:]

        # The best change in value is piecewise linear in the change in weight, with these corners.
        removed_weights = self._weights[removals].cumsum(dtype=np.float64)
        added_weights = self._weights[additions].cumsum(dtype=np.float64)
        corner_weights = np.r_[-removed_weights[::-1], 0, added_weights]
        removed_values = self._values[removals].cumsum()
        added_values = self._values[additions].cumsum()
        corner_values = np.r_[-removed_values[::-1], 0, added_values]

        best_changes = np.interp(-weights, corner_weights, corner_values, left=-np.inf)
        surplus = (values - self._best_value - 1) + best_changes
        return surplus >= -MARGIN * self._fractional_bound


class _FractionalPacking(NamedTuple):
    """The best packing if items could be split."""

    split_item: int | None  # None if all items of positive value fit.
    n_packed: float


def count_bound(weights: Array, values: Array, capacity: int, to_beat: int) -> int:
    """Return an upper bound on the value of the packings that are worth more than `to_beat`.

    Such a packing has at most as many items as the lightest that fit, and at least as many as the
    most valuable need to beat `to_beat`. So the fractional bound stays valid if each item pays a
    fee, and the fees of that many items are refunded. The fee is a Lagrange multiplier.

    This closes the gap that the fractional bound leaves where values follow weights (Martello and
    Toth, 1997).
    """
    max_count = int(np.argmax(np.sort(weights).cumsum() > capacity))
    min_count = int(np.count_nonzero(np.sort(values)[::-1].cumsum() <= to_beat)) + 1
    if min_count > max_count:
        return to_beat

    n_packed = _pack_fractionally(weights, values, capacity).n_packed
    if min_count <= n_packed <= max_count:
        return _fractional_bound(weights, values, capacity)
    if n_packed > max_count:
        count = max_count
        low_fee = 0
        high_fee = int(values.max())
    else:
        count = min_count
        low_fee = -(2**VALUE_BITS)
        high_fee = 0

    # The best fee is the one at which the fractional packing has just that many items.
    while high_fee - low_fee > 1:
        fee = (low_fee + high_fee) // 2
        if _pack_fractionally(weights, values - fee, capacity).n_packed > count:
            low_fee = fee
        else:
            high_fee = fee
    return min(
        fee * count + _fractional_bound(weights, values - fee, capacity)
        for fee in (low_fee, high_fee)
    )


def _pack_fractionally(weights: Array, values: Array, capacity: int) -> _FractionalPacking:
    n_positive = np.count_nonzero(values > 0)
    order = np.argsort(-values / weights, kind="stable")[:n_positive]
    total_weights = weights[order].cumsum()
    overflows = total_weights > capacity
    if not overflows.any():
        return _FractionalPacking(split_item=None, n_packed=len(order))
    position = int(np.argmax(overflows))
    split_item = int(order[position])
    share_left_out = (total_weights[position] - capacity) / weights[split_item]
    return _FractionalPacking(split_item, n_packed=position + 1 - share_left_out)


def _fractional_bound(weights: Array, values: Array, capacity: int) -> int:
    """Price the capacity at the split item's value per weight, and add each item's profit.

    Any price gives a valid bound, so floats may choose the split item. The bound itself is
    computed in Python's integers, with the price as a fraction.
    """
    split_item = _pack_fractionally(weights, values, capacity).split_item
    if split_item is None:
        numerator = 0
        denominator = 1
    else:
        numerator = int(values[split_item])
        denominator = int(weights[split_item])
    profits = sum(
        max(value * denominator - numerator * weight, 0)
        for weight, value in zip(weights.tolist(), values.tolist(), strict=True)
    )
    return (numerator * capacity + profits) // denominator
