"""Several generators as one."""

import inspect
from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..instance import Instance
from ..utils.text import short_repr

InstanceGenerator = Callable[[np.random.Generator], Instance]


class Mixture:
    """Draws each instance from one of several generators, chosen uniformly.

    The generators' instances may differ in size. An env sizes its spaces by `max_items` and
    `max_states`, and pads smaller instances with items that are never legal.

    Args:
        generators: Functions from a NumPy random generator to an `Instance`.

    Raises:
        InputError: If there is no generator.
    """

    def __init__(self, generators: Iterable[InstanceGenerator]) -> None:
        self.generators = tuple(generators)
        if not self.generators:
            raise InputError("a Mixture needs at least one generator")

    def __call__(self, rng: np.random.Generator) -> Instance:
        """Draw a generator with `rng`, and then return an instance that it draws with `rng`."""
        generator = self.generators[rng.integers(len(self.generators))]
        return generator(rng)

    @cached_property
    def max_items(self) -> int:
        """The largest number of items among the generators."""
        return max(_size_of(generator, "max_items", "n_items") for generator in self.generators)

    @cached_property
    def max_states(self) -> int:
        """The largest number of states among the generators."""
        return max(_size_of(generator, "max_states", "n_states") for generator in self.generators)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mixture) and self.generators == other.generators

    def __hash__(self) -> int:
        return hash(self.generators)


def require_generator(generator: object) -> None:
    """Raise an InputError unless this can be called as a generator is."""
    if not callable(generator) or isinstance(generator, type) or _takes_no_argument(generator):
        raise InputError(
            "generator must be called as generator(rng) to give an Instance; "
            f"got {short_repr(generator)}"
        )


def _takes_no_argument(function: Callable[..., object]) -> bool:
    """Such as the function that makes an env, for a vector env."""
    return inspect.isfunction(function) and not inspect.signature(function).parameters


def generated(generator: InstanceGenerator, rng: np.random.Generator) -> Instance:
    """Call a generator, which may be a user's, and check that it gives an instance."""
    instance = generator(rng)
    if not isinstance(instance, Instance):
        raise InputError(
            f"the generator must return an Instance, but returned {short_repr(instance)}"
        )
    return instance


def _size_of(generator: InstanceGenerator, limit_name: str, size_name: str) -> int:
    """Return the limit or the size that a generator declares, or else the size of one instance."""
    for name in (limit_name, size_name):
        declared = getattr(generator, name, 0)
        if declared:
            return declared
    instance = generated(generator, np.random.default_rng(0))
    return getattr(instance, size_name)
