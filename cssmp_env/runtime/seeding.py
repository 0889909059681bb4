"""Ties an env's episodes to the state of its `np_random`, so that restoring the state replays them.

A seed starts a *stream* of episodes. The k-th episode depends on the stream and on k alone,
whatever else draws from `np_random` meanwhile. So the env keeps its position, the stream and k, in
the generator's state: in PCG64's increment, which may be any odd number and which drawing never
changes. From the top, the increment's bits are a mark (28), the stream (63), k (36) and a 1.
"""

from typing import Any, NamedTuple

import numpy as np

MARK = 0xC55A9D1  # tells a position from the increment of a newly seeded generator
MARK_SHIFT = 100
STREAM_SHIFT = 37
STREAM_MASK = 2**63 - 1
RESETS_MASK = 2**36 - 1

UNKNOWN_SEED = -1  # Gymnasium's word for it


class StreamPosition(NamedTuple):
    """A place in a stream of episodes, or (m,) places for the sub-envs of a vector env."""

    stream: Any
    resets: Any  # how many episodes of it have begun


def draw_streams(rng: np.random.Generator, count: int | None = None) -> Any:
    """Return the key of a new stream, or (count,) keys, for `EpisodeBatch.seed`."""
    return rng.integers(2**63, size=count)


def write_position(rng: np.random.Generator, stream: int, resets: int) -> None:
    """Keep a position in a generator. Any kind but PCG64 starts a new stream at each reset."""
    _write_position(rng, rng.bit_generator.state, stream, resets)


def next_position(rng: np.random.Generator) -> StreamPosition:
    """Return the generator's position, or the start of a new stream, and move it on by a reset."""
    state = rng.bit_generator.state  # read only once, since that is an eighth of a reset's time
    position = _position_in(state)
    if position is None:
        position = StreamPosition(stream=int(draw_streams(rng)), resets=0)
        state = rng.bit_generator.state
    _write_position(rng, state, position.stream, position.resets + 1)
    return position


def _position_in(state: Any) -> StreamPosition | None:
    if state["bit_generator"] != "PCG64":
        return None
    increment = state["state"]["inc"]
    if increment >> MARK_SHIFT != MARK:
        return None
    stream = (increment >> STREAM_SHIFT) & STREAM_MASK
    resets = (increment >> 1) & RESETS_MASK
    return StreamPosition(stream, resets)


def _write_position(rng: np.random.Generator, state: Any, stream: int, resets: int) -> None:
    if state["bit_generator"] == "PCG64":
        state["state"]["inc"] = (MARK << MARK_SHIFT) | (stream << STREAM_SHIFT) | (resets << 1) | 1
        rng.bit_generator.state = state


class ResetLog:
    """Remembers where a vector env's sub-envs stood at its recent resets.

    Their positions are too many for `np_random` to hold, so its own position serves as a key.
    """

    def __init__(self) -> None:
        self._remembered: dict[StreamPosition, StreamPosition] = {}
        self._latest: StreamPosition | None = None

    def positions(self, rng: np.random.Generator, present: StreamPosition) -> StreamPosition:
        """Return the positions from which a reset goes on, and move `rng` on by a reset."""
        count = len(present.stream)
        key = _position_in(rng.bit_generator.state)
        if key is not None and key == self._latest:
            positions = present
            self._remember(key, positions)
        elif key is not None and key in self._remembered:  # the user has restored an earlier state
            positions = self._remembered[key]
        else:
            positions = StreamPosition(draw_streams(rng, count), np.zeros(count, np.int64))
            key = StreamPosition(stream=int(positions.stream[0]), resets=0)
        self._latest = StreamPosition(key.stream, key.resets + 1)
        write_position(rng, self._latest.stream, self._latest.resets)
        return positions

    def _remember(self, key: StreamPosition, positions: StreamPosition) -> None:
        self._remembered[key] = positions
        affordable = 2**21 // len(positions.stream)  # the more sub-envs, the fewer resets
        if len(self._remembered) > np.clip(affordable, 16, 4096):
            oldest = next(iter(self._remembered))
            del self._remembered[oldest]
