"""The entries of `raw="all"` that show a set coverage, and a quick way to keep its gains.

A pick changes only the gains of the sets that share an element with it. With whole weights, taking
the newly covered ones off those gains is exact, and several times as fast as adding all sets up
again. With other weights rounding errors would pile up, so `raw.py` does add them up again.
"""

from typing import NamedTuple

import numpy as np

from ..core.state import NO_ENTRY
from ..jit import compiled, inlined, simd
from ..objectives.built_in import Kernel
from ..objectives.set_coverage import SET_COVERAGE, element_at, row_places
from ..runtime.batch_arrays import NEW, UNCHANGED, EpisodeArrays, ProblemArrays
from ..utils.arrays import Array
from .layout import Observation, within_float32

EXACT_IN_FLOAT32 = 2**24  # every whole number up to this is


class SetOutputs(NamedTuple):
    """The entries of m observations, and for each an inverted index from elements to sets."""

    members: Array
    set_sizes: Array
    uncovered: Array
    gains: Array  # (m, nB)
    keeps_gains: Array  # (m,) whether `write_sets` writes the gains of the row's unpicked items
    index_starts: Array  # (m, K + 1) where each element's part of `index_cells` starts
    index_cells: Array  # (m, members) the places in `gains` of the sets that have each element

    @classmethod
    def of(cls, entries: Observation, keeps_gains: Array) -> "SetOutputs":
        """Return the outputs that write to these entries."""
        count, n_elements = entries["uncovered"].shape
        gains = entries.get("gains")
        if gains is None:  # a wrapper has dropped them
            gains = np.zeros(entries["set_sizes"].shape, np.float32)
        cell_type = np.uint16 if gains[0].size <= 2**16 else np.uint32  # spares the cache
        return cls(
            members=entries["members"],
            set_sizes=entries["set_sizes"],
            uncovered=entries["uncovered"],
            gains=gains.reshape(count, -1),
            keeps_gains=keeps_gains,
            index_starts=np.zeros((count, n_elements + 1), np.uint32),
            index_cells=np.zeros(entries["members"].shape, cell_type),
        )


@compiled
def write_sets(
    problems: ProblemArrays, episodes: EpisodeArrays, out: SetOutputs, start: int, stop: int
) -> None:
    """Bring these rows up to date. Those of other objectives are blank."""
    for row in range(start, stop):
        change = episodes.changes[row]
        slot = episodes.slots[row]
        numbers = problems.slots[slot]
        has_sets = numbers["kind"] == SET_COVERAGE
        kernel = Kernel(numbers["kind"], numbers["n_states"], 0, problems.kernel_tables[slot])
        if change == NEW:
            n_items = numbers["n_items"] if has_sets else 0
            n_elements = numbers["summary_size"] if has_sets else 0
            n_members = _write_members(kernel, n_items, out.members[row], out.set_sizes[row])
            is_exact = _write_uncovered(episodes.summaries[row, :n_elements], out.uncovered[row])
            out.keeps_gains[row] = has_sets and is_exact
            if out.keeps_gains[row]:
                _count_elements(out.members[row, :n_members], out.index_starts[row])
                _write_index_and_gains(episodes.states[row], out, row)
        elif change != UNCHANGED and has_sets:
            _cover(kernel, change, episodes.states[row, change], out, row)


@inlined
def _cover(kernel: Kernel, item: int, state: int, out: SetOutputs, row: int) -> None:
    """Show that a pick's elements are covered, and take their weights off the gains, if kept."""
    uncovered = out.uncovered[row]
    gains = out.gains[row]
    starts = out.index_starts[row]
    start, end = row_places(kernel, item * kernel.n_states + state - 1)
    for place in range(start, end):
        element = element_at(kernel, place)
        weight = uncovered[element]
        uncovered[element] = 0.0
        if out.keeps_gains[row] and weight > 0:
            for cell in out.index_cells[row, starts[element] : starts[element + np.uint64(1)]]:
                gains[cell] = max(gains[cell] - weight, np.float32(0))  # a picked item's stay 0


@simd
def _write_members(kernel: Kernel, n_items: int, members: Array, sizes: Array) -> int:
    """Write the sets of the first items, and padding after them. Return how many members."""
    for index in range(sizes.shape[1]):
        n_sets = n_items if index < kernel.n_states else 0
        for item in range(n_sets):
            start, end = row_places(kernel, item * kernel.n_states + index)
            sizes[item, index] = end - start
        for item in range(n_sets, len(sizes)):
            sizes[item, index] = 0

    n_members = 0
    if n_items > 0:
        elements = kernel.table[int(kernel.table[0]) : int(kernel.table[n_items * kernel.n_states])]
        n_members = len(elements)
        for place in range(n_members):
            members[place] = elements[place]
    padding = members[n_members:]
    for place in range(len(padding)):
        padding[place] = NO_ENTRY
    return n_members


@simd
def _write_uncovered(weights: Array, out: Array) -> bool:
    """Write the weights, and return whether every sum of them is exact in float32."""
    total = 0
    for element in range(len(weights)):
        weight = weights[element]
        out[element] = within_float32(weight)
        is_whole = (weight < EXACT_IN_FLOAT32) & (weight == np.floor(weight))
        total += int(weight if is_whole else EXACT_IN_FLOAT32)
    for element in range(len(weights), len(out)):
        out[element] = 0.0
    return total < EXACT_IN_FLOAT32


@inlined
def _count_elements(members: Array, ends: Array) -> None:
    """Write where each element's part of the index ends, as a counting sort does first."""
    for element in range(len(ends)):
        ends[element] = 0
    for member in members:
        ends[np.uint32(member)] += 1
    total = 0
    for element in range(len(ends)):
        total += ends[element]
        ends[element] = total


@inlined
def _write_index_and_gains(states: Array, out: SetOutputs, row: int) -> None:
    """Each element's part is filled from its end, so its entry of `index_starts` ends right."""
    members = out.members[row]
    sizes = out.set_sizes[row]
    uncovered = out.uncovered[row]
    starts = out.index_starts[row]
    index = out.index_cells[row]
    n_items, n_states = sizes.shape
    place = np.uint64(0)
    for item in range(n_items):
        for state_index in range(n_states):
            cell = item * n_states + state_index
            gain = np.float32(0)
            for _ in range(sizes[item, state_index]):
                element = np.uint32(members[place])
                gain += uncovered[element]
                starts[element] -= 1
                index[starts[element]] = cell
                place += np.uint64(1)
            out.gains[row, cell] = gain if states[item] == 0 else 0.0
