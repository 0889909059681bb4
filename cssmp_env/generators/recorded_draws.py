"""The random numbers behind the released instances, stored as data.

NumPy is free to change what a seed draws, and a released instance must never change.

A file of draws is xz-compressed. Its first line is JSON, with the method, dtype and shape of each
call. The numbers follow as 8-byte words: all first bytes, then all second bytes, and so on. The
floats' exponents then lie together, and compress well.
"""

import json
import lzma
import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from ..utils.arrays import Array

FOLDER = Path(__file__).with_name("draws")
WORD_BYTES = 8


class Draw(NamedTuple):
    """One call of a random generator's method, and the numbers that it returned."""

    method: str
    numbers: Array


class Recorder:
    """Stands in for the random generator `rng`, and appends what it draws to `draws`."""

    def __init__(self, rng: np.random.Generator, draws: list[Draw]) -> None:
        self._rng = rng
        self._draws = draws

    def __getattr__(self, method: str) -> Callable[..., Array]:
        def draw(*arguments: object, **options: object) -> Array:
            numbers = getattr(self._rng, method)(*arguments, **options)
            self._draws.append(Draw(method, numbers))
            return numbers.copy()

        return draw


class _Replayer:
    """Stands in for a random generator, and answers each call with the next recorded draw."""

    def __init__(self, draws: Iterable[Draw]) -> None:
        self._draws = iter(draws)

    def __getattr__(self, method: str) -> Callable[..., Array]:
        draw = next(self._draws)
        if draw.method != method:
            raise RuntimeError(
                f"a released generator has changed: it calls {method} where it called {draw.method}"
            )
        return lambda *arguments, **options: draw.numbers


def has_recorded_draws(name: str) -> bool:
    """Return whether draws are saved under this name."""
    return _path_of(name).is_file()


def save_draws(name: str, draws: list[Draw]) -> None:
    """Save the draws in the package, under this name."""
    calls = []
    chunks = []
    for draw in draws:
        dtype = f"<{draw.numbers.dtype.kind}{WORD_BYTES}"
        calls.append([draw.method, dtype, draw.numbers.shape])
        chunks.append(draw.numbers.astype(dtype).tobytes())
    words = np.frombuffer(b"".join(chunks), np.uint8).reshape(-1, WORD_BYTES)
    content = json.dumps(calls).encode() + b"\n" + words.T.tobytes()
    _path_of(name).write_bytes(lzma.compress(content))


def replaying_rng(name: str) -> np.random.Generator:
    """Return a stand-in for a random generator, which repeats the draws saved under this name."""
    header, _, body = lzma.decompress(_path_of(name).read_bytes()).partition(b"\n")
    words = np.frombuffer(body, np.uint8).reshape(WORD_BYTES, -1).T.copy()
    draws = []
    start = 0
    for method, dtype, shape in json.loads(header):
        end = start + math.prod(shape)
        draws.append(Draw(method, words[start:end].view(dtype).reshape(shape)))
        start = end
    return cast(np.random.Generator, _Replayer(draws))


def _path_of(name: str) -> Path:
    return FOLDER / f"{name}.xz"
