"""The rows that prerequisites and group limits add to the upper bound's program.

With y_i the probability of trying item i, every policy satisfies:

- y_i ≤ P(k is picked, in a state that i accepts), if i requires k;
- Σ y_i ≤ m over a group with the limit m;
- Σ y_i ≤ m · P(k is picked, in a state that one of them accepts), over those of such a group that
  require k.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cssmp_env import Instance
from cssmp_env.utils.arrays import Array


class RuleRows(NamedTuple):
    """R rows `coefficients @ y ≤ limits`, over the probabilities y of taking each of m offers."""

    coefficients: sparse.csc_array
    limits: Array


class _Row(NamedTuple):
    """At most `at_most` of `items` are tried, and none unless `after` is in one of `states`."""

    items: Sequence[int]
    at_most: int
    after: int | None = None
    states: Sequence[int] = ()


class RuleRowBuilder:
    """Builds an instance's rows for each of its scenarios.

    Args:
        instance: An instance with prerequisites or group limits.
        items: (m,) Each offer's item.
    """

    def __init__(self, instance: Instance, items: Array) -> None:
        n_states = instance.n_states
        rows = list(_rows_of(instance))
        tries = sparse.dok_array((len(rows), instance.n_items))
        openings = sparse.dok_array((len(rows), instance.n_items * n_states))
        for number, row in enumerate(rows):
            for item in row.items:
                tries[number, item] = 1
            if row.after is not None:
                for state in row.states:
                    openings[number, row.after * n_states + state - 1] = row.at_most
        self._tries = tries.tocsc()[:, items]
        # By offer and state, like an offer's probabilities.
        self._openings = openings.tocsc()[
            :, (items[:, None] * n_states + np.arange(n_states)).ravel()
        ]
        self._limits = np.array([row.at_most if row.after is None else 0 for row in rows], float)

    def rows(self, probabilities: Array) -> RuleRows:
        """Return the rows, given (m, B) the probability that each offer is picked in each state."""
        n_offers, n_states = probabilities.shape
        cells = np.arange(probabilities.size)
        starts = np.arange(n_offers + 1) * n_states
        by_offer = sparse.csc_array((probabilities.ravel(), cells, starts))
        return RuleRows(sparse.csc_array(self._tries - self._openings @ by_offer), self._limits)


def _rows_of(instance: Instance) -> Iterator[_Row]:
    all_states = range(1, instance.n_states + 1)
    for item, after, states in instance.prerequisites:
        yield _Row([item], 1, after, states or all_states)

    requires = instance.requires
    for members, at_most in instance.group_limits:
        yield _Row(members, at_most)
        followers: dict[int, list[int]] = {}
        for member in members:
            for after in requires.get(member, ()):
                followers.setdefault(after, []).append(member)
        for after, items in followers.items():
            if len(items) > at_most:
                accepted = {
                    state for item in items for state in requires[item][after] or all_states
                }
                yield _Row(items, at_most, after, sorted(accepted))
