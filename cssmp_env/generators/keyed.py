"""The base class of the generators that are timed against other libraries' envs.

Such an instance follows from one int64 key, and all of a generator's instances share their sizes,
probabilities and budget. So an env has the rest written straight into its batch.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..instance import Instance
from ..utils.arrays import Array


class Tables(NamedTuple):
    """The arrays of a batch that may differ between a generator's instances, with a row each."""

    kernel_tables: Array
    initial_summaries: Array
    costs: Array  # (m, nB)
    required_budget: Array


class KeyedGenerator(ABC):
    """A generator whose instances are functions of a key."""

    def __call__(self, rng: np.random.Generator) -> Instance:
        """Draw one instance.

        Args:
            rng: The source of the key that all its numbers follow from.

        Returns:
            A new instance.
        """
        key = int(rng.integers(2**63))
        return self._instance(key)

    @property
    @abstractmethod
    def _table_size(self) -> int:
        """The most numbers in the table of an instance's kernel."""

    @abstractmethod
    def _instance(self, key: int) -> Instance:
        """Return the instance of a key."""

    @abstractmethod
    def _write(self, keys: Array, rows: Array, tables: Tables) -> None:
        """Write each key's instance into its row, which holds another of this generator's."""
