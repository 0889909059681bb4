"""NumPy's own random numbers for many seeds at once, without a call from Python per seed.

The draws are made by the C functions that NumPy exports for extensions. `RandomPool` first checks that they give what
its Python methods give, and falls back on those if not.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic

from ..utils.arrays import Array
from .compiling import compiled
from .draws import Draws
from .randomness import generator_for

PCG_MULTIPLIER, PCG_MASK = 0x2360ED051FC65DA44385DF649FCCF645, 2**128 - 1
WORD = 0xFFFFFFFF


class RandomPool:
    """Generators that are seeded again and again, which is several times as fast as making new ones."""

    def __init__(self) -> None:
        self._rngs, self._addresses = np.empty(0, object), np.empty(0, np.int64)

    def draws(self, keys: Array) -> Draws:
        """As from `generator_for(key)` for each key. They hold until the next call."""
        return self._seeded(keys) if _is_exact() else Draws.of([*map(generator_for, keys.tolist())])

    def __reduce__(self) -> tuple[Any, ...]:
        return RandomPool, ()  # addresses mean nothing in a copy

    def _seeded(self, keys: Array) -> Draws:
        if new := [generator_for(0) for _ in range(len(keys) - len(self._rngs))]:
            self._rngs = np.append(self._rngs, np.array(new))
            self._addresses = np.append(
                self._addresses, [_address(rng.bit_generator) for rng in new]
            )
        words = np.empty((len(keys), 8), np.uint32)
        _expand_seeds(keys, words, np.empty(4, np.int64))
        for rng, (high, low, stream_high, stream_low) in zip(
            self._rngs, words.view("<u8").tolist(), strict=False
        ):
            step = (stream_high << 65 | stream_low << 1 | 1) & PCG_MASK
            state = {
                "state": (((high << 64 | low) + step) * PCG_MULTIPLIER + step) & PCG_MASK,
                "inc": step,
            }
            rng.bit_generator.state = {
                "bit_generator": "PCG64",
                "state": state,
                "has_uint32": 0,
                "uinteger": 0,
            }
        return _CompiledDraws(self._rngs[: len(keys)], self._addresses[: len(keys)])


class _CompiledDraws(Draws):
    """Methods other than these go through Python, on the same generators."""

    def __init__(self, each: Array, addresses: Array) -> None:
        self.each, self._addresses = each, addresses

    def part(self, places: Any) -> Draws:
        return _CompiledDraws(self.each[places], self._addresses[places])

    def random(self, size: Any) -> Array:
        return self._reals("uniform", 0, 1, size)

    def uniform(self, low: float, high: float, size: Any) -> Array:
        return self._reals("uniform", low, high - low, size)

    def normal(self, mean: float, deviation: float, size: Any) -> Array:
        return self._reals("normal", mean, deviation, size)

    def lognormal(self, mean: float, deviation: float, size: Any) -> Array:
        return self._reals("lognormal", mean, deviation, size)

    def standard_gamma(self, shape: float, size: Any) -> Array:
        return self._reals("gamma", shape, 1, size)

    def integers(self, low: Any, high: Any, size: Any) -> Array:
        """The limits are numbers, or a pair of arrays along the last axis."""
        out, lows, highs = (
            self._empty(size, np.int64),
            np.array(low, ndmin=1),
            np.array(high, ndmin=1),
        )
        _draw_integers(
            _function("bounded_uint64"), self._addresses, lows, highs, out.reshape(len(out), -1)
        )
        return out

    def _reals(self, name: str, first: float, second: float, size: Any) -> Array:
        out = self._empty(size, np.float64)
        _draw_reals(
            _function(name), float(first), float(second), self._addresses, out.reshape(len(out), -1)
        )
        return out

    def _empty(self, size: Any, dtype: type) -> Array:
        return np.empty((len(self.each), *(size if isinstance(size, tuple) else (size,))), dtype)


def _address(bit_generator: Any) -> int:
    return _capsule_pointer(bit_generator.capsule, b"BitGenerator")


_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


@cache
def _function(name: str) -> int:
    library = ctypes.CDLL(np.random._generator.__file__)  # noqa: SLF001  (as in NumPy's example for CFFI)
    return ctypes.cast(getattr(library, f"random_{name}"), ctypes.c_void_p).value or 0


@cache
def _is_exact() -> bool:
    if config.DISABLE_JIT:
        return False
    keys = np.array([7, -(2**62) - 12345])
    ours, theirs = RandomPool()._seeded(keys), Draws.of([*map(generator_for, keys.tolist())])  # noqa: SLF001
    calls: list[tuple[Any, ...]] = [
        *(("integers", *limits, (3, 2)) for limits in ((1, 18), (4, 5), ([2, 5], [5, 2**40]))),
        *(("standard_gamma", shape, 9) for shape in (0.05, 1.0, 2.0)),
        *((method, 0.3, 0.7, 9) for method in ("uniform", "normal", "lognormal")),
        ("random", 9),
    ]
    try:
        return all(
            np.array_equal(getattr(ours, name)(*rest), getattr(theirs, name)(*rest))
            for name, *rest in calls
        )
    except (OSError, AttributeError):  # this build of NumPy does not export them
        return False


def _caller(result: Any, *extra: Any) -> Any:
    """Calls the C function at an address, on a generator, two numbers of the result's type, and `extra`."""

    @intrinsic
    def call(context: Any, function: Any, generator: Any, first: Any, second: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = [
                builder.inttoptr(arguments[1], ir.IntType(8).as_pointer()),
                *arguments[2:],
                *extra,
            ]
            kind = ir.FunctionType(arguments[2].type, [value.type for value in values])
            return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), values)

        return result(types.int64, types.int64, result, result), emit

    return call


_real, _integer = (
    _caller(types.float64),
    _caller(types.int64, ir.IntType(64)(0), ir.IntType(32)(0)),
)  # no mask


@compiled
def _draw_reals(function: int, first: float, second: float, generators: Array, out: Array) -> None:
    for row in range(len(out)):
        for index in range(out.shape[1]):
            out[row, index] = _real(function, generators[row], first, second)


@compiled
def _draw_integers(function: int, generators: Array, lows: Array, highs: Array, out: Array) -> None:
    for row in range(len(out)):
        for index in range(out.shape[1]):
            at = index % len(lows)
            out[row, index] = _integer(
                function, generators[row], lows[at], highs[at] - lows[at] - 1
            )


@compiled
def _expand_seeds(keys: Array, words: Array, pool: Array) -> None:
    """`SeedSequence(key).generate_state(8)`, which is O'Neill's seed_seq_fe with a pool of four words."""
    for row in range(len(keys)):
        factor = 0x43B0D7E5
        for turn in range(
            20
        ):  # four turns fill the pool, and then each word is mixed into each other
            source, target = turn // 4 - 1, turn % 4
            if source == target:
                continue
            word = pool[source] if turn >= 4 else (keys[row] >> 32 * turn & WORD if turn < 2 else 0)
            word, factor = word ^ factor, factor * 0x931E8875 & WORD
            word = word * factor & WORD
            word ^= word >> 16
            if turn >= 4:
                word = 0xCA01F9DD * pool[target] - 0x4973F715 * word & WORD
                word ^= word >> 16
            pool[target] = word
        factor = 0x8B51F9DD
        for index in range(8):
            word, factor = pool[index % 4] ^ factor, factor * 0x58F38DED & WORD
            word = word * factor & WORD
            words[row, index] = word ^ word >> 16
