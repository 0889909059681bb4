"""Ties an env's episodes to the state of its `np_random`, so that restoring that state replays them.

A seed starts a *stream* of episodes, and the k-th episode depends on the stream and on k alone, whatever else draws
from `np_random` meanwhile. So the env keeps a *bookmark*, the stream and k, in the generator's state: in PCG64's
increment, which may be any odd number and which drawing never changes.
"""

from typing import Any, NamedTuple

import numpy as np

from .utils.arrays import Array

MARK = 0xC55A9D1  # 28 bits that tell a bookmark from the increment of a newly seeded generator
MOST_REMEMBERED = 2**21  # sub-envs × resets


class Bookmark(NamedTuple):
    stream: int  # 63 bits
    resets: int  # 36 bits


def stream_from(rng: np.random.Generator, count: int | None = None) -> Any:
    """Keys for `Episodes.seed`."""
    return rng.integers(2**63, size=count)


def read_bookmark(rng: np.random.Generator) -> Bookmark | None:
    increment = (
        rng.bit_generator.state["state"]["inc"] if type(rng.bit_generator) is np.random.PCG64 else 0
    )
    return (
        Bookmark(increment >> 37 & 2**63 - 1, increment >> 1 & 2**36 - 1)
        if increment >> 100 == MARK
        else None
    )


def write_bookmark(rng: np.random.Generator, stream: int, resets: int) -> None:
    """Any other kind of generator holds no bookmark, and so starts a new stream at each reset."""
    if type(rng.bit_generator) is np.random.PCG64:
        state: Any = rng.bit_generator.state
        state["state"]["inc"] = MARK << 100 | stream << 37 | resets << 1 | 1
        rng.bit_generator.state = state


def next_bookmark(rng: np.random.Generator) -> tuple[int, int]:
    """The bookmark, or a new one, which is then moved on by one reset."""
    stream, resets = read_bookmark(rng) or (int(stream_from(rng)), 0)
    write_bookmark(rng, stream, resets + 1)
    return stream, resets


class ResetLog:
    """A vector env's sub-envs have a stream and a count each, too many for a bookmark. So it remembers where they
    stood at its recent resets, by the bookmark that `np_random` had then."""

    def __init__(self) -> None:
        self._positions: dict[Bookmark, Array] = {}
        self._latest: Bookmark | None = None

    def position(self, rng: np.random.Generator, present: Array) -> Array:
        """(2, num_envs) The streams and counts from which a reset goes on, given the `present` ones."""
        bookmark = read_bookmark(rng)
        if bookmark is not None and (bookmark == self._latest or bookmark in self._positions):
            position = present if bookmark == self._latest else self._positions[bookmark]
            self._positions[bookmark] = position
            if len(self._positions) > max(min(MOST_REMEMBERED // present.shape[1], 4096), 16):
                del self._positions[next(iter(self._positions))]
        else:
            position = np.array([stream_from(rng, present.shape[1]), np.zeros_like(present[1])])
            bookmark = Bookmark(int(position[0, 0]), 0)
        self._latest = Bookmark(bookmark.stream, bookmark.resets + 1)
        write_bookmark(rng, *self._latest)
        return position
