"""Seeds many NumPy generators, by writing their states in place.

It restates what `SeedSequence` and `PCG64` do. runtime/rng_pool.py compares the result with NumPy's
own, as it does for numpy_draws.py. No address is written to before it is seen to hold the state.
"""

import ctypes
import sys
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from . import numpy_draws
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


class _Wrapper(ctypes.Structure):
    """NumPy's `pcg64_state`. It points to the state and the increment, of 128 bits each."""

    _fields_ = (("numbers", ctypes.c_uint64), ("spare_half", ctypes.c_uint64))


def state_addresses(rng: np.random.Generator) -> tuple[int, int]:
    """Return where a PCG64 keeps its numbers, and the half of a draw that it has left over.

    Raises:
        RuntimeError: If this build of NumPy lays them out in another way.
    """
    bit_generator = rng.bit_generator
    wrapper_address = ctypes.c_void_p.from_address(numpy_draws.address_of(rng)).value or 0
    _require_within(bit_generator, wrapper_address, ctypes.sizeof(_Wrapper))
    numbers_address = _Wrapper.from_address(wrapper_address).numbers

    state = bit_generator.state["state"]
    expected = state["state"].to_bytes(16, "little") + state["inc"].to_bytes(16, "little")
    _require_within(bit_generator, numbers_address, len(expected))
    if ctypes.string_at(numbers_address, len(expected)) != expected:
        raise RuntimeError("PCG64 keeps its state in an unknown form")
    return numbers_address, wrapper_address + _Wrapper.spare_half.offset


def _require_within(owner: object, address: int, n_bytes: int) -> None:
    if not id(owner) < address <= id(owner) + sys.getsizeof(owner) - n_bytes:
        raise RuntimeError("PCG64 keeps its state in an unknown place")


def reseed(addresses: Array, state_addresses: Array, keys: Array) -> None:
    """Put m generators into the states of `PCG64(key)`.

    Args:
        addresses: (m,) by `numpy_draws.address_of`.
        state_addresses: (m, 2) by the function of that name.
        keys: (m,) int64.
    """
    words = np.empty((len(keys), STATE_WORDS), np.uint32)
    _write_seed_words(keys, words, np.empty(POOL_WORDS, np.int64))
    _write_states(words.view(np.uint64), state_addresses)
    numpy_draws.draw_reals("uniform", 0, 1, addresses, np.empty((len(keys), 1)))  # as PCG64 does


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
