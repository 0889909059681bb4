"""Keeps lazy greedy's queue sorted. Compiled code cannot allocate, so it cannot call a sort."""

from typing import NamedTuple

from cssmp_env.jit import compiled
from cssmp_env.utils.arrays import Array


class Queue(NamedTuple):
    """Items by falling bounds on their scores. The arrays' second halves are scratch space."""

    items: Array
    bounds: Array  # negative for an item that is to be dropped


@compiled
def reinsert(queue: Queue, head: int, end: int, size: int) -> tuple[int, int]:
    """Sort the entries from `head` to `end` into the sorted ones behind them, up to `size`.

    Returns:
        The new head, which has moved past the dropped entries, and the number of moves.
    """
    items, bounds = queue
    front = end
    moves = end - head
    for index in range(end - 1, head - 1, -1):
        item = items[index]
        bound = bounds[index]
        if bound >= 0:
            front -= 1
            place = front
            while place + 1 < size and bounds[place + 1] > bound:
                items[place] = items[place + 1]
                bounds[place] = bounds[place + 1]
                place += 1
            items[place] = item
            bounds[place] = bound
            moves += place - front
    return front, moves


@compiled
def merge_sort(queue: Queue, head: int, size: int) -> tuple[int, int]:
    """Sort the entries from `head` to `size`, keeping the order of equals.

    Returns:
        The new size, without the dropped entries, and the number of moves.
    """
    items, bounds = queue
    scratch = len(items) // 2
    run_length = 1
    moves = 0
    while run_length < size - head:
        for low in range(head, size - run_length, 2 * run_length):
            middle = low + run_length
            high = min(middle + run_length, size)
            if bounds[middle - 1] >= bounds[middle]:
                continue
            for index in range(low, middle):
                items[scratch + index] = items[index]
                bounds[scratch + index] = bounds[index]
            left = scratch + low
            right = middle
            place = low
            while left < scratch + middle:
                if right < high and bounds[right] > bounds[left]:
                    source = right
                    right += 1
                else:
                    source = left
                    left += 1
                items[place] = items[source]
                bounds[place] = bounds[source]
                place += 1
            moves += high - low
        run_length *= 2
    while size > head and bounds[size - 1] < 0:
        size -= 1
    return size, moves
