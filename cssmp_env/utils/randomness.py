"""Counter-based random numbers. Each is a function of a key and an index, and of nothing else.

So an item's hidden state does not depend on when it is picked, and all agents meet the same states.
"""

import hashlib
from typing import Any

import numpy as np

from ..jit import compiled
from .arrays import Array


@compiled
def child_key(key: Any, index: Any) -> Any:
    """Return output number `index` of the SplitMix64 stream that starts at `key`, as an int64."""
    position = np.uint64(np.int64(index + 1))
    bits = np.uint64(np.int64(key)) + position * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(bits ^ (bits >> np.uint64(31)))


@compiled
def uniform(key: Any, index: Any) -> float:
    """Return the number in [0, 1) that a key and an index stand for."""
    top_53_bits = np.uint64(child_key(key, index)) >> np.uint64(11)
    return float(top_53_bits) * 2.0**-53


@compiled
def uniform_below(key: Any, index: Any, count: Any) -> Any:
    """Return the whole number from 0 to `count` − 1 that a key and an index stand for.

    It takes 32 random bits, so the numbers' probabilities differ by up to 2**-32.
    """
    top_32_bits = np.uint64(child_key(key, index)) >> np.uint64(32)
    return np.int64((top_32_bits * np.uint64(np.uint32(count))) >> np.uint64(32))


def child_keys(key: int, first: int, count: int) -> Array:
    """Return the (count,) keys from `child_key(key, first)` on."""
    keys = np.empty(count, np.int64)
    _write_child_keys(key, first, keys)
    return keys


@compiled
def _write_child_keys(key: int, first: int, keys: Array) -> None:
    for index in range(len(keys)):
        keys[index] = child_key(key, first + index)


def named_key(*parts: object) -> int:
    """Return an int64 key for a purpose, such as ("states", seed). It tells nothing of others."""
    digest = hashlib.blake2b(repr(parts).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


def generator_for(key: int) -> np.random.Generator:
    """Return the NumPy generator that an int64 key stands for."""
    return np.random.Generator(np.random.PCG64(key % 2**64))
