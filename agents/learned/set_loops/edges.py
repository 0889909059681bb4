"""The graph of a set coverage's open items and uncovered elements."""

from typing import NamedTuple

import numpy as np
import torch

from cssmp_env.jit import compiled
from cssmp_env.utils.arrays import Array

from .. import set_items
from ..set_items import TINY, Edges, Items, Observations
from .shared import can_use_loops


def edges_of(obs: Observations, items: Items) -> Edges:
    """Return `set_items.edges_of`, in another order."""
    if not can_use_loops(*obs.values()):
        return set_items.edges_of(obs, items)
    members = obs["members"].int().contiguous().numpy()
    sizes = obs["set_sizes"].long().numpy()
    uncovered = obs["uncovered"].contiguous().numpy()
    n_rows, n_items = items.is_open.shape
    starts = np.pad(sizes.reshape(len(sizes), -1).cumsum(axis=1), ((0, 0), (1, 0)))
    # Compiled code checks no index.
    has_shapes = sizes.shape == obs["costs"].shape and len(members) == len(uncovered) == n_rows
    has_places = sizes.min() >= 0 and starts.max() <= members.shape[1]
    if not (has_shapes and has_places and members.max() < uncovered.shape[1]):
        return set_items.edges_of(obs, items)

    most = starts[:, -1].sum()
    out = _Edges(np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most, np.float32))
    sets = _Sets(members, starts, uncovered, items.probabilities.contiguous().numpy())
    last_edges = np.full(uncovered.shape[1], -1)
    count = _write_edges(sets, items.places.numpy(), n_items, out, last_edges)
    owners, elements, shares = (torch.from_numpy(array[:count]) for array in out)
    return Edges(owners, elements, shares, uncovered.size)


class _Sets(NamedTuple):
    members: Array  # (m, ·)
    starts: Array  # (m, nB + 1) where each set begins among those, and the last one ends
    uncovered: Array  # (m, K)
    probabilities: Array  # (M, B) of the open items


class _Edges(NamedTuple):
    """The arrays of `Edges`, with room for every member."""

    items: Array
    elements: Array
    shares: Array


@compiled
def _write_edges(sets: _Sets, places: Array, n_items: int, out: _Edges, last_edges: Array) -> int:
    """Write the open items' edges, and return their number. `last_edges` has one per element."""
    n_states = sets.probabilities.shape[1]
    count = 0
    for index in range(len(places)):
        row, item = divmod(places[index], n_items)
        first_edge = count
        total = 0.0
        for state in range(n_states):
            cell = item * n_states + state
            for element in sets.members[row, sets.starts[row, cell] : sets.starts[row, cell + 1]]:
                gain = sets.probabilities[index, state] * sets.uncovered[row, max(element, 0)]
                if element < 0 or not gain > 0:
                    continue
                total += gain
                if last_edges[element] < first_edge:  # No earlier state of this item has it.
                    last_edges[element] = count
                    out.items[count] = index
                    out.elements[count] = row * len(last_edges) + element
                    out.shares[count] = 0
                    count += 1
                out.shares[last_edges[element]] += gain
        for edge in range(first_edge, count):
            out.shares[edge] /= total + TINY
    return count
