"""The random number generators that an agent gets, one per episode."""

from collections.abc import Sequence
from typing import Any, overload

import numpy as np

from cssmp_env.utils.arrays import Array
from cssmp_env.utils.randomness import generator_for


class LazyGenerators(Sequence[np.random.Generator]):
    """Each episode's generator, which is built only if the agent takes it.

    Args:
        keys: (episodes,) the key of each generator.
    """

    def __init__(self, keys: Array) -> None:
        self._keys = keys.tolist()
        self._built: dict[int, np.random.Generator] = {}

    def __len__(self) -> int:
        return len(self._keys)

    @overload
    def __getitem__(self, index: int) -> np.random.Generator: ...

    @overload
    def __getitem__(self, index: slice) -> list[np.random.Generator]: ...

    def __getitem__(self, index: int | slice) -> np.random.Generator | list[np.random.Generator]:
        if isinstance(index, slice):
            return [self[episode] for episode in range(len(self))[index]]
        key = self._keys[index]
        if key not in self._built:
            self._built[key] = generator_for(key)
        return self._built[key]

    def were_used(self) -> bool:
        """Return whether the agent drew from one of the generators, or spawned another from it."""
        return any(
            _state_of(rng) != _state_of(generator_for(key)) for key, rng in self._built.items()
        )


def _state_of(rng: Any) -> tuple[dict[str, Any], int]:
    return rng.bit_generator.state, rng.bit_generator.seed_seq.n_children_spawned
