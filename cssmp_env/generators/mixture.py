"""Several generators as one."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..instance import Instance


class Mixture:
    """Each instance comes from one of `generators`, chosen uniformly. Their sizes may differ.

    An env sizes its spaces by `max_items` and `max_states`; smaller instances get extra items that are never legal.
    """

    def __init__(self, generators: Iterable[Callable[[np.random.Generator], Instance]]) -> None:
        self.generators = tuple(generators)
        if not self.generators:
            raise InputError("a Mixture needs at least one generator")

    def __call__(self, rng: np.random.Generator) -> Instance:
        return self.generators[rng.integers(len(self.generators))](rng)

    @cached_property
    def max_items(self) -> int:
        return self._largest("max_items", "n_items")

    @cached_property
    def max_states(self) -> int:
        return self._largest("max_states", "n_states")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mixture) and self.generators == other.generators

    def __hash__(self) -> int:
        return hash(self.generators)

    def _largest(self, declared: str, measured: str) -> int:
        return max(
            getattr(one, declared, 0)
            or getattr(one, measured, 0)
            or getattr(one(np.random.default_rng(0)), measured)
            for one in self.generators
        )
