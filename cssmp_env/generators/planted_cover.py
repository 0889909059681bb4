"""Sets among which an exact cover is hidden: the family that is hard because returns diminish."""

from dataclasses import dataclass

import numpy as np

from ..jit import compiled, inlined
from ..objectives.set_coverage import SetCoverage
from ..utils.arrays import Array
from ..utils.limits import MAX_DRAWN_SET, check_sets
from ..utils.options import number_between, whole_number
from ..utils.randomness import child_key, uniform_below
from .family import Family, InstanceArrays, RngBatch, check_sizes

COSTS = (1, 2)  # of covering half of a set, and all of it
SWEEPS = 4  # each member is offered for a swap so many times, and about as often drawn for one


@dataclass(frozen=True)
class PlantedCover(Family):
    """Generates set coverage instances in which a hidden partition covers every element once.

    There are `n_blocks` × `size` elements, whose equal weights add up to 1. A random partition
    gives `n_blocks` sets. Each element is also dealt at random into `degree` − 1 further sets, and
    all the sets are shuffled. Every set has the same size and every element the same degree, and an
    instance holds no record of the partition. One weak hint remains: its blocks overlap slightly
    fewer sets than the others do.

    In state 1 an item covers a fixed half of its set, rounded down, and costs 1. In state 2 it
    covers all of it and costs 2. The budget is 2 × `n_blocks`, so the partition always fits.

    Args:
        n_blocks: The number of sets in the partition.
        size: The number of elements in each set, from 2 to 1,000.
        degree: The number of sets that each element is in. There are `n_blocks` × `degree` items.
        risk: The probability of state 1.
    """

    n_blocks: int
    size: int
    degree: int
    risk: float = 0.2

    def __post_init__(self) -> None:
        whole_number("n_blocks", self.n_blocks)
        whole_number("size", self.size, least=2, most=MAX_DRAWN_SET)
        whole_number("degree", self.degree)
        number_between("risk", self.risk, 0, 1)
        check_sizes(budget=self.budget, n_items=self.n_items)
        check_sets(self.n_blocks * self.size, self.n_items * (self.size + self.size // 2))

    @property
    def n_items(self) -> int:
        """The number of sets, n."""
        return self.n_blocks * self.degree

    @property
    def budget(self) -> int:  # type: ignore[override]
        """What the partition costs at most."""
        return self.n_blocks * COSTS[-1]

    def _draw_arrays(self, rng: RngBatch) -> InstanceArrays:
        sets, _ = self._draw_sets(rng)
        # The half is the front of a set, whose order is random. Repeats fill it up, and count once.
        halves = sets[:, :, np.arange(self.size) % (self.size // 2)]
        n_elements = self.n_blocks * self.size
        weights = np.full((len(sets), n_elements), 1 / n_elements)
        by_state = (len(sets), self.n_items, len(COSTS))
        return InstanceArrays(
            probabilities=np.full(by_state, [self.risk, 1 - self.risk], np.float64),
            costs=np.full(by_state, COSTS),
            make_objective=SetCoverage,
            objective_arguments=(weights, np.stack([halves, sets], axis=2)),
        )

    def _draw_sets(self, rng: RngBatch) -> tuple[Array, Array]:
        """Return the (m, n, size) sets, and (m, n) whether each is a block of the partition."""
        keys = rng.integers(0, 2**63 - 1, 1)[:, 0]
        dealt = np.empty((len(keys), self.n_items * self.size), np.int32)
        orders = np.empty((len(keys), self.n_items), np.int32)
        _write_deals(keys, self.n_blocks * self.size, self.size, dealt, orders)
        sets = dealt.reshape(len(keys), self.n_items, self.size)
        return np.take_along_axis(sets, orders[:, :, None], axis=1), orders < self.n_blocks


@compiled
def _write_deals(keys: Array, n_elements: int, size: int, dealt: Array, orders: Array) -> None:
    """Write each key's sets one after another, with the partition first, and an order for them."""
    for index in range(len(keys)):
        key = keys[index]
        members = dealt[index]
        _write_permutation(child_key(key, 0), orders[index])
        for layer in range(len(members) // n_elements):
            partition = members[layer * n_elements : (layer + 1) * n_elements]
            _write_permutation(child_key(key, 2 + layer), partition)
        # So far every layer is a partition. Only the first is to stay one.
        _mix(child_key(key, 1), members[n_elements:], size)


@inlined
def _write_permutation(key: int, out: Array) -> None:
    """This is the Fisher–Yates shuffle, from the inside out."""
    for place in range(len(out)):
        other = uniform_below(key, place, place + 1)
        out[place] = out[other]
        out[other] = place


@inlined
def _mix(key: int, members: Array, size: int) -> None:
    """Swap members between random sets, unless a set would then have an element twice.

    This switch chain keeps all sizes and degrees, and tends to a uniform choice among such sets.
    """
    for step in range(SWEEPS * len(members)):
        place = step % len(members)
        other = uniform_below(key, step, len(members))
        ours = members[place]
        theirs = members[other]
        if not (_set_has(members, size, place, theirs) or _set_has(members, size, other, ours)):
            members[place] = theirs
            members[other] = ours


@inlined
def _set_has(members: Array, size: int, place: int, element: int) -> bool:
    """Return whether the set that this place is in has the element."""
    start = place - place % size
    has_it = False
    for member in members[start : start + size]:
        has_it |= member == element
    return has_it
