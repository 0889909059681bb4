"""Maximum coverage, the problem with a submodular objective that RL libraries use as a test bed."""

from dataclasses import dataclass

import numpy as np

from ..instance import Instance
from ..jit import compiled, simd
from ..objectives.set_coverage import SetCoverage, write_table
from ..utils.arrays import Array
from ..utils.limits import MAX_DRAWN_SET, check_sets
from ..utils.options import whole_number
from ..utils.randomness import child_key, uniform_below
from .family import check_sizes
from .keyed import KeyedGenerator, Tables

LARGEST_WEIGHT = 10**6


@dataclass(frozen=True)
class MaxCoverage(KeyedGenerator):
    """Generates weighted maximum coverage problems. By default they are those of RL4CO's `MCPEnv`.

    Each item is a set, has one state and costs 1. It draws its elements uniformly, and drops
    repeats. The numbers of draws and the elements' weights are uniform whole numbers.

    Args:
        n_items: The number of sets, n.
        n_elements: The number of elements, K.
        min_size: The fewest elements that a set draws.
        max_size: The most, up to 1,000.
        max_weight: The weights are from 1 to this.
        budget: How many sets may be picked.
    """

    n_items: int = 100
    n_elements: int = 200
    min_size: int = 5
    max_size: int = 15
    max_weight: int = 10
    budget: int = 10

    def __post_init__(self) -> None:
        check_sizes(budget=self.budget, n_items=self.n_items)
        min_size = whole_number("min_size", self.min_size)
        whole_number("max_size", self.max_size, least=min_size, most=MAX_DRAWN_SET)
        whole_number("max_weight", self.max_weight, most=LARGEST_WEIGHT)
        check_sets(whole_number("n_elements", self.n_elements), self.max_members)

    @property
    def max_members(self) -> int:
        """The most members that an instance's sets can have together."""
        return self.n_items * self.max_size

    @property
    def _table_size(self) -> int:
        return self.n_items + 1 + self.max_members

    def _instance(self, key: int) -> Instance:
        weights = np.empty(self.n_elements)
        draws = np.empty((self.max_size, self.n_items), np.int32)
        _draw(key, self.min_size, self.max_weight, weights, draws, np.empty_like(draws[0]))
        ones = np.ones((self.n_items, 1))
        return Instance(ones, ones, self.budget, SetCoverage(weights, draws.T[:, None]))

    def _write(self, keys: Array, rows: Array, tables: Tables) -> None:
        draws = np.empty((self.max_size, self.n_items), np.int32)
        sizes = np.empty(self.n_items, np.int32)
        _write_instances(keys, rows, self.min_size, self.max_weight, tables, draws, sizes)


@compiled
def _write_instances(
    keys: Array,
    rows: Array,
    min_size: int,
    max_weight: int,
    tables: Tables,
    draws: Array,
    sizes: Array,
) -> None:
    """The (max_size, n) `draws` and the (n,) `sizes` are scratch space."""
    for index in range(len(rows)):
        weights = tables.initial_summaries[rows[index]]
        _draw(keys[index], min_size, max_weight, weights, draws, sizes)
        write_table(draws, tables.kernel_tables[rows[index]])


@compiled
@simd
def _draw(
    key: int, min_size: int, max_weight: int, weights: Array, draws: Array, sizes: Array
) -> None:
    """Write a key's (K,) weights, its (max_size, n) draws of elements, and their (n,) numbers.

    A set of fewer draws is filled up with its first one again, which counts only once.
    """
    max_size, n_items = draws.shape
    weights_key = child_key(key, 0)
    sizes_key = child_key(key, 1)
    draws_key = child_key(key, 2)
    for element in range(len(weights)):
        weights[element] = 1 + uniform_below(weights_key, element, max_weight)
    for item in range(n_items):
        sizes[item] = min_size + uniform_below(sizes_key, item, max_size - min_size + 1)
    for place in range(max_size):
        for item in range(n_items):
            number = item + n_items * (place if place < sizes[item] else 0)
            draws[place, item] = uniform_below(draws_key, number, len(weights))
