"""Cuts: linear overestimates of the terms that f − f(0) is the sum of.

If a term is at most A + Σ s(i, r_i) over the picked items *for every realization* r, then its
expectation is at most A + Σ y_i · E[s(i, j)], with the mean over item i's states j. An E[s(i, j)]
below 0 is counted as 0, which only raises the bound. Each objective's `cuts` gives A and s:

- Linear: one term, whose cut is f itself.
- Facility location: a term for each client, with max_i q_i ≤ u + Σ_i max(q_i − u, 0) for any u ≥ 0.
- Topic coverage: a concave term for each topic, with h(X) = 1 − e^(−X) and loads −ln(1 − a).
- Set coverage: a term for each element, which is at most its weight, and at most that weight for
  each picked set that has it.
- Fisher information: a concave term for each point, with h(X) = X / (1 + X). Labelling the point
  itself is an infinite load.
- A user's own: one term. By submodularity, f(r) ≤ f(s) + Σ_i [f(s raised to r_i) − f(s)] for any
  realization s. If its states turn out unordered, that holds only for s = 0.

A *concave term* is h(Σ loads) over the picked items, with h concave and rising, and h(0) = 0. Take
the tangent at any u, with slope m and intercept A. Charge a load x the amount m·x if x ≤ u, and
h(x) − A otherwise. If no picked load exceeds u, the cut is the tangent, which lies above h.
Otherwise start from one load x above u: A plus its charge is h(x) exactly. From there h has a slope
of at most m, so a small load adds at most its charge. A large load x′ adds at most
h(x + x′) − h(x), and that is at most h(x′) − A because h(v) − v·h′(v) rises with v.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from cssmp_env.utils.arrays import Array

from .offers import Offers

# An objective's `cuts`. Given the (n, B) probabilities that each item is picked and in each state,
# it returns the tightest cut of each of its T terms: (T,) intercepts and (T, n, B) slopes, or
# sparse (T, nB) ones.
CutFinder = Callable[[Array], tuple[Array, Any]]

# A program is solved when its bound is within this share of its optimum.
TOLERANCE = 3e-4
# An objective with more terms has them summed in groups.
MAX_TERMS = 1000
# An entry of a sparse table takes about as long as so many of a dense one.
SPARSE_CELL_WORK = 10


class Cuts:
    """The cuts found so far: rows E[term] ≤ intercept + slopes · y.

    Here y_i is the probability that offer i is taken. Values are divided by `scale`, so that the
    solver sees numbers near 1. The first `n_terms` cuts are the terms' cuts at y = 0.

    Args:
        offers: The m offers of one scenario.
        find_cuts: The objective's cuts.
        min_scale: A lower limit on `scale`.

    Attributes:
        scale: About the largest expected gain of one offer, and at least `min_scale`.
        n_terms: The number of terms.
        terms: (k,) The term that each cut overestimates.
        intercepts: (k,) Each cut's intercept.
        slopes: (k, m) Each cut's slopes, as a sparse matrix.
        work_per_search: The number of table cells that one search for cuts goes through.
    """

    def __init__(self, offers: Offers, find_cuts: CutFinder, min_scale: float) -> None:
        self._offers = offers
        self._find_cuts = find_cuts
        self._legal_probabilities = offers.probabilities * offers.is_ever_legal[:, None]

        intercepts, slopes = self._tightest_at(np.zeros(offers.n_offers))
        largest_gain = float(intercepts.sum() + slopes.sum(axis=0).max())
        self.scale = max(largest_gain if largest_gain != 0 else 1.0, min_scale)
        self.n_terms = len(intercepts)
        self.terms = np.arange(self.n_terms)
        self.intercepts = intercepts / self.scale
        self.slopes = sparse.csr_array(slopes / self.scale)

        # Start with a second cut for each term, where every offer is taken.
        self.add_violated(offers.is_ever_legal.astype(float), np.full(self.n_terms, np.inf))

    def __len__(self) -> int:
        return len(self.terms)

    def add_violated(self, y: Array, term_values: Array) -> float:
        """Add the cuts that a solution violates.

        Args:
            y: (m,) The solution's probability of taking each offer.
            term_values: (n_terms,) The solution's value of each term.

        Returns:
            The sum of those values, once each is lowered to its tightest cut.
        """
        intercepts, slopes = self._tightest_at(y)
        intercepts /= self.scale
        slopes /= self.scale
        allowed = intercepts + slopes @ y
        violated = np.flatnonzero(allowed < term_values - 0.1 * TOLERANCE * allowed.mean())
        self.terms = np.append(self.terms, violated)
        self.intercepts = np.append(self.intercepts, intercepts[violated])
        self.slopes = sparse.vstack([self.slopes, sparse.csr_array(slopes[violated])], format="csr")
        return float(np.minimum(allowed, term_values).sum())

    def keep(self, is_kept: Array) -> None:
        """Drop the cuts that the mask does not mark, but never a term's first."""
        kept = np.union1d(np.flatnonzero(is_kept), np.arange(self.n_terms))
        self.terms = self.terms[kept]
        self.intercepts = self.intercepts[kept]
        self.slopes = self.slopes[kept]

    def combined(self, prices: Array) -> tuple[float, Array]:
        """Return one overestimate of all of f, as an intercept and (m,) slopes.

        Each term contributes the mean of its cuts, weighted by their (k,) non-negative prices.
        """
        # A term whose cuts have no price at all falls back on its first cut.
        weights = prices.copy()
        weights[: self.n_terms] += 1e-15
        weights /= np.bincount(self.terms, weights)[self.terms]
        return float(weights @ self.intercepts), weights @ self.slopes

    def _tightest_at(self, y: Array) -> tuple[Array, Any]:
        """Return each term's tightest cut, unscaled: (n_terms,) intercepts, (n_terms, m) slopes.

        The slopes are sparse if the objective's are.
        """
        offers = self._offers
        picked_and_in_state = np.add.reduceat(
            y[:, None] * offers.probabilities, offers.first_offers
        )
        intercepts, state_slopes = self._find_cuts(picked_and_in_state)
        group_size = math.ceil(len(intercepts) / MAX_TERMS)
        group_starts = np.arange(0, len(intercepts), group_size)
        group_intercepts = np.add.reduceat(intercepts, group_starts, dtype=np.float64)
        sum_slopes = self._sum_sparse if sparse.issparse(state_slopes) else self._sum_dense
        return group_intercepts, sum_slopes(state_slopes, group_starts)

    def _sum_dense(self, state_slopes: Array, group_starts: Array) -> Array:
        """Take the mean of (T, n, B) slopes over each offer's states, and sum groups of terms."""
        if self._offers.has_alternatives:
            state_slopes = state_slopes[:, self._offers.items]
        self.work_per_search = state_slopes.size
        slopes = np.einsum("tij,ij->ti", state_slopes, self._legal_probabilities)
        return np.add.reduceat(np.maximum(slopes, 0), group_starts)

    def _sum_sparse(self, state_slopes: Any, group_starts: Array) -> Any:
        """Do as `_sum_dense`, for sparse (T, nB) slopes."""
        n_terms, n_cells = state_slopes.shape
        n_offers, n_states = self._legal_probabilities.shape
        self.work_per_search = SPARSE_CELL_WORK * (state_slopes.nnz + n_terms)
        cells = self._offers.items[:, None] * n_states + np.arange(n_states)
        means = sparse.csc_array(
            (self._legal_probabilities.ravel(), cells.ravel(), n_states * np.arange(n_offers + 1)),
            shape=(n_cells, n_offers),
        )
        groups = sparse.csr_array(
            (np.ones(n_terms), np.arange(n_terms), np.append(group_starts, n_terms))
        )
        return groups @ sparse.csr_array(state_slopes @ means).maximum(0)
