"""Seeds many NumPy generators and draws from them, without a call from Python for each.

Seeding restates what `SeedSequence` and `PCG64` do, and writes the states in place. No address is
written to before it is seen to hold the state. The draws are made by the C functions that NumPy
exports for extensions. Nothing here is trusted: runtime/rng_pool.py first compares it with NumPy's
own methods, and uses those if anything differs.
"""

import ctypes
import sys
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from .decorators import ZERO, compiled, inlined

Array = NDArray[Any]

# The constants of `SeedSequence`, which is O'Neill's seed_seq_fe.
WORD_MASK = 0xFFFFFFFF
POOL_WORDS = 4
STATE_WORDS = 8
INIT_A = 0x43B0D7E5
MULT_A = 0x931E8875
INIT_B = 0x8B51F9DD
MULT_B = 0x58F38DED
MIX_MULT_L = 0xCA01F9DD
MIX_MULT_R = 0x4973F715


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


class _PCG64State(ctypes.Structure):
    """NumPy's `pcg64_state`. It points to the state and the increment, of 128 bits each."""

    _fields_ = (("numbers", ctypes.c_uint64), ("spare_half", ctypes.c_uint64))


def state_addresses(rng: np.random.Generator) -> tuple[int, int]:
    """Return where a PCG64 keeps its numbers, and the half of a draw that it has left over.

    Raises:
        RuntimeError: If this build of NumPy lays them out in another way.
    """
    bit_generator = rng.bit_generator
    wrapper_address = ctypes.c_void_p.from_address(address_of(rng)).value or 0
    _require_within(bit_generator, wrapper_address, ctypes.sizeof(_PCG64State))
    numbers_address = _PCG64State.from_address(wrapper_address).numbers

    state = bit_generator.state["state"]
    expected = state["state"].to_bytes(16, "little") + state["inc"].to_bytes(16, "little")
    _require_within(bit_generator, numbers_address, len(expected))
    if ctypes.string_at(numbers_address, len(expected)) != expected:
        raise RuntimeError("PCG64 keeps its state in an unknown form")
    return numbers_address, wrapper_address + _PCG64State.spare_half.offset


def _require_within(owner: object, address: int, n_bytes: int) -> None:
    if not id(owner) < address <= id(owner) + sys.getsizeof(owner) - n_bytes:
        raise RuntimeError("PCG64 keeps its state in an unknown place")


def reseed(addresses: Array, state_addresses: Array, keys: Array) -> None:
    """Put m generators into the states of `PCG64(key)`.

    Args:
        addresses: (m,) by `address_of`.
        state_addresses: (m, 2) by the function of that name.
        keys: (m,) int64.
    """
    words = np.empty((len(keys), STATE_WORDS), np.uint32)
    _write_seed_words(keys, words, np.empty(POOL_WORDS, np.int64))
    _write_states(words.view(np.uint64), state_addresses)
    draw_reals("uniform", 0, 1, addresses, np.empty((len(keys), 1)))  # as PCG64 does


@intrinsic
def _store(context: Any, address: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = builder.inttoptr(arguments[0], ir.IntType(64).as_pointer())
        builder.store(arguments[1], pointer)
        return context.get_dummy_value()

    return types.none(types.int64, types.uint64), emit


@compiled
def _write_states(seeds: Array, state_addresses: Array) -> None:
    """The increment is 2 × stream + 1, and the state is the seed plus the increment."""
    one = np.uint64(1)
    for row in range(len(seeds)):
        seed_high = seeds[row, 0]
        seed_low = seeds[row, 1]
        stream_high = seeds[row, 2]
        stream_low = seeds[row, 3]
        increment_low = stream_low << one | one
        increment_high = stream_high << one | stream_low >> np.uint64(63)
        state_low = seed_low + increment_low
        carry = np.uint64(state_low < seed_low)

        numbers = state_addresses[row, 0]
        _store(numbers, state_low)
        _store(numbers + 8, seed_high + increment_high + carry)
        _store(numbers + 16, increment_low)
        _store(numbers + 24, increment_high)
        _store(state_addresses[row, 1], np.uint64(0))


@inlined
def _hash_word(word: int, multiplier: int, next_multiplier: int) -> int:
    word = ((word ^ multiplier) * next_multiplier) & WORD_MASK
    return word ^ (word >> 16)


@compiled
def _write_seed_words(keys: Array, words: Array, pool: Array) -> None:
    """Write `SeedSequence(key).generate_state(8)` for each key."""
    for row in range(len(keys)):
        multiplier = ZERO + INIT_A
        for target in range(POOL_WORDS):
            entropy = (keys[row] >> (32 * target)) & WORD_MASK if target < 2 else 0
            next_multiplier = (multiplier * MULT_A) & WORD_MASK
            pool[target] = _hash_word(entropy, multiplier, next_multiplier)
            multiplier = next_multiplier
        for source in range(POOL_WORDS):
            for target in range(POOL_WORDS):
                if source != target:
                    next_multiplier = (multiplier * MULT_A) & WORD_MASK
                    hashed = _hash_word(pool[source], multiplier, next_multiplier)
                    mixed = (MIX_MULT_L * pool[target] - MIX_MULT_R * hashed) & WORD_MASK
                    pool[target] = mixed ^ (mixed >> 16)
                    multiplier = next_multiplier
        multiplier = ZERO + INIT_B
        for index in range(STATE_WORDS):
            next_multiplier = (multiplier * MULT_B) & WORD_MASK
            words[row, index] = _hash_word(pool[index % POOL_WORDS], multiplier, next_multiplier)
            multiplier = next_multiplier
