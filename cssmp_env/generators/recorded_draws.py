"""The random numbers behind the released instances, as data. NumPy is free to change what a seed draws."""

import json
import lzma
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..utils.arrays import Array

FOLDER = Path(__file__).with_name("draws")


class Recorder:
    """Stands in for `rng`, and notes what it draws."""

    def __init__(self, rng: np.random.Generator, draws: list[tuple[str, Array]]) -> None:
        self._rng, self._draws = rng, draws

    def __getattr__(self, method: str) -> Callable[..., Array]:
        def draw(*arguments: Any, **options: Any) -> Array:
            self._draws.append((method, getattr(self._rng, method)(*arguments, **options)))
            return self._draws[-1][1].copy()

        return draw


class _Replayer:
    def __init__(self, draws: Iterator[tuple[str, Array]]) -> None:
        self._draws = draws

    def __getattr__(self, method: str) -> Callable[..., Array]:
        recorded, numbers = next(self._draws)
        if recorded != method:
            raise RuntimeError(
                f"a released generator has changed: it calls {method} where it called {recorded}"
            )
        return lambda *arguments, **options: numbers


def save_draws(name: str, draws: list[tuple[str, Array]]) -> None:
    """A line of JSON with each call's method, type and shape; then all first bytes, all second bytes, and so on."""
    calls = [(method, f"<{numbers.dtype.kind}8", numbers.shape) for method, numbers in draws]
    data = b"".join(
        numbers.astype(kind).tobytes()
        for (_, numbers), (_, kind, _) in zip(draws, calls, strict=True)
    )
    planes = (
        np.frombuffer(data, np.uint8).reshape(-1, 8).T.tobytes()
    )  # exponents then lie together, and pack well
    (FOLDER / f"{name}.xz").write_bytes(lzma.compress(json.dumps(calls).encode() + b"\n" + planes))


def replayed(name: str) -> Any:
    """A stand-in for a `Generator` that gives the draws saved under this name, or None if there are none."""
    if not (path := FOLDER / f"{name}.xz").is_file():
        return None
    header, _, planes = lzma.decompress(path.read_bytes()).partition(b"\n")
    words = np.frombuffer(planes, np.uint8).reshape(8, -1).T.copy()

    def draws() -> Iterator[tuple[str, Array]]:
        end = 0
        for method, kind, shape in json.loads(header):
            start, end = end, end + int(np.prod(shape))
            yield method, words[start:end].view(kind).reshape(shape)

    return _Replayer(draws())
