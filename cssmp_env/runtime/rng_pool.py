"""NumPy generators that are seeded again and again, and drawn from by compiled code."""

from functools import cache
from typing import Any

import numpy as np

from ..generators.family import RngBatch
from ..jit import numpy_rngs
from ..utils.arrays import Array
from ..utils.randomness import generator_for
from .threads import share_rows

SECONDS_PER_DRAW = {"uniform": 3e-9, "normal": 6e-9, "lognormal": 1e-8, "gamma": 2e-8}  # roughly


class RngPool:
    """Keeps its generators, since seeding one is several times as fast as making one."""

    def __init__(self) -> None:
        self._rngs = np.empty(0, object)
        self._addresses = np.empty(0, np.int64)
        self._state_addresses = np.empty((0, 2), np.int64)

    def seeded(self, keys: Array, threads: int | None = 1) -> RngBatch:
        """Return a generator like `generator_for(key)` for each key, good until the next call."""
        if compiled_draws_are_exact():
            return self._reseeded(keys, threads)
        return _new_rngs(keys)

    def __reduce__(self) -> tuple[Any, ...]:
        return RngPool, ()  # addresses mean nothing in a copy

    def _reseeded(self, keys: Array, threads: int | None = 1) -> RngBatch:
        count = len(keys)
        added = [generator_for(0) for _ in range(count - len(self._rngs))]
        if added:
            addresses = [numpy_rngs.address_of(rng) for rng in added]
            state_addresses = [numpy_rngs.state_addresses(rng) for rng in added]
            self._rngs = np.append(self._rngs, np.array(added))
            self._addresses = np.append(self._addresses, addresses)
            self._state_addresses = np.append(self._state_addresses, state_addresses, axis=0)
        numpy_rngs.reseed(self._addresses[:count], self._state_addresses[:count], keys)
        return _CompiledRngBatch(self._rngs[:count], self._addresses[:count], threads)


def _new_rngs(keys: Array) -> RngBatch:
    return RngBatch.of([generator_for(key) for key in keys.tolist()])


class _CompiledRngBatch(RngBatch):
    """Methods other than these go through Python, on the same generators."""

    def __init__(self, each: Array, addresses: Array, threads: int | None) -> None:
        super().__init__(each)
        self._addresses = addresses
        self._threads = threads

    def part(self, positions: Any) -> RngBatch:
        return _CompiledRngBatch(self.each[positions], self._addresses[positions], self._threads)

    def random(self, size: Any) -> Array:
        return self._reals("uniform", 0, 1, size)

    def uniform(self, low: float, high: float, size: Any) -> Array:
        return self._reals("uniform", low, high - low, size)

    def normal(self, mean: float, deviation: float, size: Any) -> Array:
        return self._reals("normal", mean, deviation, size)

    def standard_normal(self, size: Any) -> Array:
        return self._reals("normal", 0, 1, size)

    def lognormal(self, mean: float, deviation: float, size: Any) -> Array:
        return self._reals("lognormal", mean, deviation, size)

    def standard_gamma(self, shape: float, size: Any) -> Array:
        return self._reals("gamma", shape, 1, size)

    def integers(self, low: Any, high: Any, size: Any) -> Array:
        """The limits are numbers, or a pair of arrays along the last axis."""
        out = self._empty(size, np.int64)
        lows = np.array(low, ndmin=1)
        highs = np.array(high, ndmin=1)
        numpy_rngs.draw_integers(lows, highs, self._addresses, out.reshape(len(out), -1))
        return out

    def permutation(self, count: int) -> Array:
        out = self._empty(count, np.int64)
        numpy_rngs.draw_permutations(self._addresses, out)
        return out

    def _reals(self, distribution: str, first: float, second: float, size: Any) -> Array:
        out = self._empty(size, np.float64)
        rows = out.reshape(len(out), -1)

        def draw(part: slice) -> None:
            numpy_rngs.draw_reals(distribution, first, second, self._addresses[part], rows[part])

        share_rows(len(rows), draw, self._threads, rows.size * SECONDS_PER_DRAW[distribution])
        return out

    def _empty(self, size: Any, dtype: type) -> Array:
        shape = size if isinstance(size, tuple) else (size,)
        return np.empty((len(self.each), *shape), dtype)


_TRIAL_DRAWS: list[tuple[str, tuple[Any, ...]]] = [
    ("integers", (1, 18, (3, 2))),
    ("integers", (4, 5, (3, 2))),
    ("integers", ([2, 5], [5, 2**40], (3, 2))),
    ("standard_gamma", (0.05, 9)),
    ("standard_gamma", (1.0, 9)),
    ("standard_gamma", (2.0, 9)),
    ("uniform", (0.3, 0.7, 9)),
    ("normal", (0.3, 0.7, 9)),
    ("lognormal", (0.3, 0.7, 9)),
    ("standard_normal", (9,)),
    ("random", (9,)),
    ("permutation", (9,)),
]


@cache
def compiled_draws_are_exact() -> bool:
    """Return whether compiled draws work here, and equal those of NumPy's own methods."""
    if not numpy_rngs.can_call_c():
        return False
    keys = np.array([7, -(2**62) - 12345])
    reference = _new_rngs(keys)
    try:
        compiled = RngPool()._reseeded(keys)  # noqa: SLF001
        for method, arguments in _TRIAL_DRAWS:
            drawn = getattr(compiled, method)(*arguments)
            if not np.array_equal(drawn, getattr(reference, method)(*arguments)):
                return False
    except Exception:  # this release of NumPy or numba does not offer what is needed
        return False
    return True
