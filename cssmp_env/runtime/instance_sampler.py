"""Takes a generator's instances into a batch of problems, by the quickest way that it allows.

A built-in generator writes many instances at once, as arrays. Any other is called for one
`Instance` at a time. Both ways give the same instances.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..generators.family import Family, RngBatch
from ..generators.keyed import KeyedGenerator
from ..generators.mixture import InstanceGenerator, Mixture, generated, require_generator
from ..instance import Instance
from ..utils.arrays import Array
from ..utils.randomness import generator_for
from .problem_batch import ProblemBatch
from .rng_pool import RngPool

# So many numbers are generated at a time, so that temporary arrays stay in the processor's cache.
CELLS_PER_CHUNK = 2**17


class _FamilyRequests(NamedTuple):
    """Those of some requested instances that come from one family."""

    family: Any
    positions: Array  # among the requested ones
    rngs: RngBatch


class InstanceSampler:
    """Fills each slot of a batch with the instance that an int64 key stands for.

    Args:
        generator: Called as `generator(rng)`. If its sizes vary, it has `max_items` and
            `max_states`.
        count: The number of slots.

    Attributes:
        problems: The batch.
        is_built_in: Whether no code of the user's is called, so that loading cannot fail.
    """

    def __init__(self, generator: InstanceGenerator, count: int) -> None:
        require_generator(generator)
        self.generator = generator
        self._sizes_may_vary = hasattr(generator, "max_items")
        sample = self._generate(0)
        n_items = getattr(generator, "max_items", sample.n_items)
        n_states = max(getattr(generator, "max_states", 1), sample.n_states)
        self.problems = ProblemBatch(count, n_items, n_states, self.instance_for)
        parts_are_built_in = [
            _is_unaltered(part, Family) or _is_unaltered(part, KeyedGenerator)
            for part in parts_of(generator)
        ]
        self.is_built_in = all(parts_are_built_in)
        self._has_built_in_parts = any(parts_are_built_in)
        self._rng_pool = RngPool()
        self._chunk_sizes: dict[int, int] = {}  # by the family's id

    def instance_for(self, key: int) -> Instance:
        """Return the instance that a key stands for."""
        instance = self._generate(key)
        self._check_size(instance)
        return instance

    def samples(self) -> Iterator[Instance]:
        """Yield an instance of the generator, or of each part of a mixture."""
        for part in parts_of(self.generator):
            yield part(generator_for(0))

    def load(self, slots: Array, keys: Array, threads: int | None = 1) -> None:
        """Fill the slots with these keys' instances. If the generator raises, none changes."""
        if _is_unaltered(self.generator, KeyedGenerator):
            self._load_keyed(slots, keys)
            return
        groups = []
        if self._has_built_in_parts:
            rngs = self._rng_pool.seeded(keys, threads)
            groups = list(_group_by_family(self.generator, np.arange(len(keys)), rngs))
        is_from_family = np.zeros(len(keys), bool)
        for group in groups:
            is_from_family[group.positions] = True

        instances = [self.instance_for(key) for key in keys[~is_from_family].tolist()]
        for slot, instance in zip(slots[~is_from_family].tolist(), instances, strict=True):
            self.problems.load(slot, instance)
        for group in groups:
            self._load_family(group.family, slots[group.positions], group.rngs)
        self.problems.note_keys(slots[is_from_family], keys[is_from_family])

    def _load_family(self, family: Any, slots: Array, rngs: RngBatch) -> None:
        first = 0
        while first < len(slots):
            chunk = slice(first, first + self._chunk_sizes.get(id(family), 1))
            tables = family._draw_arrays(rngs.part(chunk))  # noqa: SLF001
            problems = tables.problems(family.budget)
            self.problems.store(slots[chunk], problems, tables.overflow)
            cells = tables.probabilities[0].size + problems.objective.table.shape[1]
            self._chunk_sizes[id(family)] = max(CELLS_PER_CHUNK // cells, 1)
            first = chunk.stop

    def _load_keyed(self, slots: Array, keys: Array) -> None:
        generator: Any = self.generator
        problems = self.problems
        if problems.slots["n_states"][0] == 0:  # what the instances share is written once
            problems.load(slice(None), self.instance_for(0))
        tables = problems.writable_tables(generator._table_size)  # noqa: SLF001
        generator._write(keys, slots, tables)  # noqa: SLF001
        problems.note_keys(slots, keys)

    def _generate(self, key: int) -> Instance:
        generator: Any = self.generator
        if _is_unaltered(generator, KeyedGenerator):
            return generator._instance(key)  # noqa: SLF001
        return generated(generator, generator_for(key))

    def _check_size(self, instance: Instance) -> None:
        most_items = self.problems.n_items
        most_states = self.problems.n_states
        is_too_large = instance.n_items > most_items or instance.n_states > most_states
        is_too_small = instance.n_items < most_items and not self._sizes_may_vary
        if is_too_large or is_too_small:
            raise InputError(
                f"the generator made an instance with {instance.n_items} items and "
                f"{instance.n_states} states, but the spaces are for {most_items} and "
                f"{most_states}; if sizes vary, give it max_items and max_states"
            )


def _is_unaltered(generator: object, kind: type) -> bool:
    """A user's subclass with a `__call__` of its own must not be bypassed."""
    return type(generator).__call__ is kind.__call__


def parts_of(generator: Any) -> list[Any]:
    """Return the generators within any mixtures, or else the generator itself."""
    if not _is_unaltered(generator, Mixture):
        return [generator]
    return [part for inner in generator.generators for part in parts_of(inner)]


def _group_by_family(generator: Any, positions: Array, rngs: RngBatch) -> Iterator[_FamilyRequests]:
    """Let each rng choose among nested mixtures, and group those that end at one family."""
    if _is_unaltered(generator, Family):
        yield _FamilyRequests(generator, positions, rngs)
    elif _is_unaltered(generator, Mixture):
        choices = rngs.integers(0, len(generator.generators), 1)[:, 0]
        for choice in set(choices.tolist()):
            (chosen,) = (choices == choice).nonzero()
            inner = generator.generators[choice]
            yield from _group_by_family(inner, positions[chosen], rngs.part(chosen))
