"""Penalties for being told the scenario, which tighten the upper bound. docs/bounds.md has the proof.

A policy acts alike in two scenarios until some pick turns out differently in them. So it can pick an item more often in
one than in the other only as far as it picks items that tell them apart. Any prices on those *link* rows give valid
penalties. They are taken from a coarse linear program over all scenarios at once.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from cssmp_env.utils.arrays import Array

from ..linear_program import LinearProgram
from .offers import Offers

NEIGHBOURS = 8  # each scenario is linked with this many of those most like it
MOST_ROUNDS, MOST_ENTRIES = 12, 400_000
LEAST_BREACH = 0.01


def penalties(
    weights: Array,
    tables: Array,
    offers: Sequence[Offers],
    gains: Sequence[Array],
    summaries: Sequence[tuple[Array, float]],
) -> Array:
    """(S, n) What picking each item costs in each scenario, or earns if it is negative. No policy expects to pay.

    Args:
        tables: (S, n, B) the scenarios' probabilities.
        gains: per scenario, about what each offer adds to f.
        summaries: per scenario, a row loads · y ≤ limit that stands in for its flow rows.
    """
    (count, n_items, _), first = tables.shape, offers[0]
    # From the chances of the offers to those of the items, scenario by scenario.
    owners = (np.arange(count)[:, None] * n_items + first.items).ravel()
    to_items = sparse.csr_array((np.ones(len(owners)), (owners, np.arange(len(owners)))))
    worth = np.concatenate([weight * own for weight, own in zip(weights, gains, strict=True)])
    scale, (loads, limits) = float(np.abs(worth).max()) or 1.0, zip(*summaries, strict=True)
    program = LinearProgram(np.tile(first.last_starts >= 0, count))
    program.set_gains(worth / scale)
    program.add_rows(
        _row_per_scenario([one.spending / max(one.budget, 1) for one in offers]), np.ones(count)
    )
    program.add_rows(_row_per_scenario(loads), np.array(limits))
    if first.are_grouped:
        program.add_rows(to_items, np.ones(count * n_items))
    fixed, pairs, links = program.n_rows, _Pairs(tables), sparse.csr_array((0, count * n_items))
    picks = to_items @ program.solve()
    for _ in range(MOST_ROUNDS):
        broken = pairs.broken_links(picks.reshape(count, n_items))
        if not broken.shape[0] or links.nnz + broken.nnz > MOST_ENTRIES:
            break
        links = sparse.vstack([links, broken], format="csr")
        program.add_rows(broken @ to_items, np.zeros(broken.shape[0]))
        picks = to_items @ program.solve()
    return (
        (np.maximum(program.row_prices()[fixed:], 0) @ links).reshape(count, n_items)
        * scale
        / weights[:, None]
    )


def _row_per_scenario(rows: Sequence[Array]) -> sparse.csr_array:
    """Each row over its own scenario's variables, and zero over the others'."""
    return sparse.block_diag([sparse.coo_array(row[None]) for row in rows], format="csr")


class _Pairs:
    """Ordered pairs of similar scenarios, and for each item the chance that its outcome tells the two apart."""

    def __init__(self, tables: Array) -> None:
        distances = np.array([np.abs(tables - table).sum(axis=(1, 2)) for table in tables])
        np.fill_diagonal(distances, np.inf)
        is_linked = np.zeros(distances.shape, bool)
        np.put_along_axis(
            is_linked,
            np.argsort(distances, kind="stable")[:, : min(NEIGHBOURS, len(tables) - 1)],
            True,
            1,
        )
        self._more, self._less = np.nonzero(is_linked | is_linked.T)
        self._tells = np.abs(tables[self._more] - tables[self._less]).sum(axis=2) / 2

    def broken_links(self, picks: Array) -> sparse.csr_array:
        """Rows a · y ≤ 0 that these (S, n) chances break; for each pair, those of its worst items."""
        ours, theirs, n_items = picks[self._more], picks[self._less], picks.shape[1]
        told = self._tells * np.minimum(ours, theirs)
        breaches = ours - theirs - (told.sum(axis=1, keepdims=True) - told)
        pairs, items = np.nonzero(
            (breaches > LEAST_BREACH) & (breaches >= breaches.max(axis=1, keepdims=True) / 2)
        )
        rows, own = np.arange(len(pairs)), np.arange(n_items)
        # An item is picked while the two still look alike no more often than in either, so take the smaller.
        sources = (
            np.where(ours < theirs, self._more[:, None], self._less[:, None])[pairs] * n_items + own
        )
        entries = -self._tells[pairs] * (own != items[:, None])
        sides = [scenarios[pairs] * n_items + items for scenarios in (self._more, self._less)]
        columns = np.column_stack([sources, *sides])
        entries = np.column_stack([entries, np.ones(len(rows)), -np.ones(len(rows))])
        used = entries != 0
        return sparse.csr_array(
            (entries[used], (used.nonzero()[0], columns[used])), (len(rows), picks.size)
        )
