"""Counter-based randomness: an item's hidden state is a function of the episode's key and the item alone."""

import hashlib
from typing import Any

import numpy as np

from ..utils.arrays import Array
from .compiling import compiled, helper


@helper
def child_key(key: Any, index: Any) -> Any:
    """Output number `index` of the SplitMix64 stream that starts at `key`, as an int64."""
    bits = np.uint64(key) + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(bits ^ (bits >> np.uint64(31)))


@helper
def uniform(key: Any, index: Any) -> float:
    return float(np.uint64(child_key(key, index)) >> np.uint64(11)) * 2.0**-53


def named_key(*parts: object) -> int:
    """An int64 key for a purpose, such as ("states", seed, instance). One key tells nothing about another."""
    digest = hashlib.blake2b(repr(parts).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


def generator_for(key: int) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(key % 2**64))


def child_keys(key: int, first: int, count: int) -> Array:
    """(count,) `child_key(key, first)` and those after it."""
    keys = np.empty(count, np.int64)
    _fill_keys(keys, key, first)
    return keys


@compiled
def _fill_keys(keys: Array, key: int, first: int) -> None:
    for index in range(len(keys)):
        keys[index] = child_key(key, first + index)


@compiled
def draw_knapsacks(
    values: Array, costs: Array, needs: Array, unit: int, slots: Array, keys: Array
) -> None:
    """Fill these slots' rows with values in (0, 1) and sure costs in 1..unit − 1, 32 random bits each."""
    for index in range(len(slots)):
        key, value, cost, need = (
            keys[index],
            values[slots[index]],
            costs[slots[index]],
            needs[slots[index]],
        )
        for item in range(len(need)):
            bits = child_key(key, item)
            value[item] = ((bits & 0xFFFFFFFF) + 0.5) * 2.0**-32
            cost[item] = need[item] = 1 + ((bits >> 32 & 0xFFFFFFFF) * (unit - 1) >> 32)
