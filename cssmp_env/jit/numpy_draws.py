"""Draws from many NumPy generators, without a call from Python for each draw.

The draws are made by the C functions that NumPy exports for extensions. Nothing here is trusted:
runtime/rng_pool.py first compares it with NumPy's own methods, and uses those if anything differs.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from .decorators import compiled

Array = NDArray[Any]


def can_call_c() -> bool:
    """Return whether the functions here can run. Plain Python cannot call a bare address."""
    return not config.DISABLE_JIT


def address_of(rng: np.random.Generator) -> int:
    """Return the address by which NumPy's C functions know a generator."""
    prototype = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    get_pointer = prototype(("PyCapsule_GetPointer", ctypes.pythonapi))
    return get_pointer(rng.bit_generator.capsule, b"BitGenerator")


def draw_reals(
    distribution: str, first: float, second: float, addresses: Array, out: Array
) -> None:
    """Fill each row of the (m, k) `out` from its generator, by a distribution of two parameters."""
    _write_reals(_c_function(distribution), float(first), float(second), addresses, out)


def draw_integers(lows: Array, highs: Array, addresses: Array, out: Array) -> None:
    """Fill each row of the (m, k) `out` from its generator. The limits repeat along a row."""
    _write_integers(_c_function("bounded_uint64"), lows, highs, addresses, out)


def draw_permutations(addresses: Array, out: Array) -> None:
    """Fill each row of the (m, k) `out` as its generator's `permutation(k)` would."""
    _write_permutations(_c_function("interval"), addresses, out)


@cache
def _c_function(distribution: str) -> int:
    # NumPy's own example for CFFI finds the library in this way.
    library = ctypes.CDLL(np.random._generator.__file__)  # noqa: SLF001
    function = getattr(library, f"random_{distribution}")
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def _caller(number_type: Any, *fixed_arguments: Any) -> Any:
    """Return an intrinsic that calls a C function, by address, on a generator and some numbers."""

    @intrinsic
    def call(context: Any, function: Any, generator: Any, numbers: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            function, generator, packed = arguments
            pointer = builder.inttoptr(generator, ir.IntType(8).as_pointer())
            given = [builder.extract_value(packed, index) for index in range(len(numbers))]
            values = [pointer, *given, *fixed_arguments]
            prototype = ir.FunctionType(given[0].type, [value.type for value in values])
            return builder.call(builder.inttoptr(function, prototype.as_pointer()), values)

        numbers_type = types.UniTuple(number_type, len(numbers))
        return number_type(types.int64, types.int64, numbers_type), emit

    return call


_draw_real = _caller(types.float64)
_draw_integer = _caller(types.int64, ir.IntType(64)(0), ir.IntType(32)(0))  # without a mask
_draw_up_to = _caller(types.int64)


@compiled
def _write_reals(function: int, first: float, second: float, addresses: Array, out: Array) -> None:
    for row in range(len(out)):
        for column in range(out.shape[1]):
            out[row, column] = _draw_real(function, addresses[row], (first, second))


@compiled
def _write_integers(function: int, lows: Array, highs: Array, addresses: Array, out: Array) -> None:
    for row in range(len(out)):
        for column in range(out.shape[1]):
            low = lows[column % len(lows)]
            high = highs[column % len(lows)]
            out[row, column] = _draw_integer(function, addresses[row], (low, high - low - 1))


@compiled
def _write_permutations(function: int, addresses: Array, out: Array) -> None:
    """This is the Fisher–Yates shuffle, from the last place down."""
    for row in range(len(out)):
        order = out[row]
        for place in range(len(order)):
            order[place] = place
        for place in range(len(order) - 1, 0, -1):
            other = _draw_up_to(function, addresses[row], (place,))
            order[place], order[other] = order[other], order[place]
