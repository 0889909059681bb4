"""Takes a generator's instances into the engine's arrays, by the quickest way that the generator allows."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .engine.draws import Draws
from .engine.numpy_draws import RandomPool
from .engine.randomness import generator_for
from .engine.stack import InstanceStack
from .errors import InputError
from .generators.family import Family
from .generators.mixture import Mixture
from .generators.uniform_knapsack import UniformKnapsack
from .instance import Instance
from .utils.arrays import Array
from .utils.text import shown

InstanceGenerator = Callable[[np.random.Generator], Instance]
MOST_CELLS = 2**17  # made at a time, so that a family's temporary arrays stay in the cache


class Supply:
    """A stack of `count` slots, each with the instance that some int64 key stands for."""

    def __init__(self, generator: InstanceGenerator, count: int) -> None:
        if not callable(generator) or isinstance(generator, type):
            raise InputError(
                f"generator must be called as generator(rng) to give an Instance; got {shown(generator)}"
            )
        self.generator, self._may_be_smaller = generator, hasattr(generator, "max_items")
        sample = self._generate(0)
        n_items, n_states = (
            getattr(generator, "max_items", sample.n_items),
            getattr(generator, "max_states", 1),
        )
        self.stack = InstanceStack(
            count, n_items, max(n_states, sample.n_states), self.instance_for
        )
        self._cells: dict[int, int] = {}
        self._pool = RandomPool()
        families = [
            _is_plain(part, Family) or _is_plain(part, UniformKnapsack)
            for part in _parts_of(generator)
        ]
        self.is_built_in, self._has_families = all(families), any(families)

    def instance_for(self, key: int) -> Instance:
        instance = self._generate(key)
        self._check_size(*instance.costs.shape)
        return instance

    def load(self, slots: Array, keys: Array) -> None:
        """If the generator raises, no slot changes."""
        generator: Any = self.generator
        if _is_plain(generator, UniformKnapsack):
            generator._fill(self.stack, slots, keys)  # noqa: SLF001
            self.stack.defer(slots, keys)
            return
        groups = (
            list(_by_family(generator, np.arange(len(keys)), self._pool.draws(keys)))
            if self._has_families
            else []
        )
        others = np.ones(len(keys), bool)
        for _, places, _ in groups:
            others[places] = False
        built = [self.instance_for(key) for key in keys[others].tolist()]
        for slot, instance in zip(slots[others].tolist(), built, strict=True):
            self.stack.load(slot, instance)
        for family, places, draws in groups:
            self._load_family(family, slots[places], draws)
        self.stack.defer(slots[~others], keys[~others])

    def _load_family(self, family: Any, slots: Array, draws: Draws) -> None:
        first = 0
        while first < len(slots):
            part = slice(
                first,
                first := first + max(MOST_CELLS // self._cells.get(id(family), MOST_CELLS), 1),
            )
            tables = family._tables(draws.part(part))  # noqa: SLF001
            problems = tables.problems(family.budget)
            self._cells[id(family)] = tables.probabilities[0].size + problems.kernel.table.shape[1]
            self.stack.store(slots[part], problems, tables.overflow)

    def _generate(self, key: int) -> Instance:
        generator: Any = self.generator
        if _is_plain(generator, UniformKnapsack):
            return generator._instance(key)  # noqa: SLF001
        instance = generator(generator_for(key))
        if not isinstance(instance, Instance):
            raise InputError(
                f"the generator must return an Instance, but returned {shown(instance)}"
            )
        return instance

    def _check_size(self, n_items: int, n_states: int) -> None:
        most_items, most_states = self.stack.n_items, self.stack.n_states
        if (
            n_items > most_items
            or n_states > most_states
            or (n_items < most_items and not self._may_be_smaller)
        ):
            raise InputError(
                f"the generator made an instance with {n_items} items and {n_states} states, but the "
                f"spaces are for {most_items} and {most_states}; if sizes vary, give it max_items and max_states"
            )


def samples_of(generator: Any) -> Iterator[Instance]:
    """An instance of the generator, or of each part of a mixture."""
    return (part(generator_for(0)) for part in _parts_of(generator))


def _parts_of(generator: Any) -> list[Any]:
    return (
        [part for one in generator.generators for part in _parts_of(one)]
        if _is_plain(generator, Mixture)
        else [generator]
    )


def _is_plain(generator: object, kind: type) -> bool:
    """A user's subclass with a `__call__` of its own must not be bypassed."""
    return type(generator).__call__ is kind.__call__


def _by_family(
    generator: Any, places: Array, draws: Draws
) -> Iterator[tuple[Family, Array, Draws]]:
    """Lets each rng choose its way through nested mixtures, and groups those that end at the same family."""
    if _is_plain(generator, Family):
        yield generator, places, draws
    elif _is_plain(generator, Mixture):
        choices = draws.integers(0, len(generator.generators), 1)[:, 0]
        for choice in set(choices.tolist()):
            chosen = (choices == choice).nonzero()[0]
            yield from _by_family(generator.generators[choice], places[chosen], draws.part(chosen))
