"""Linear overestimates, or cuts, of terms of the form h(Σ loads of the picked items).

`cssmp_agents.exact.bound.cuts` has the proof. Shapes use T for the number of terms, n for that of
items, B for that of states and U for that of tangent points.
"""

from collections.abc import Callable

import numpy as np

from ..utils.arrays import Array

# The loads at which a tangent may touch h: from 0, through the scale of h, to saturation.
TANGENT_POINTS = np.concatenate([[0.0], np.geomspace(1e-3, 1e5, 254), [1e12]])


class ConcaveCuts:
    """Finds the tightest cut of each term, for a concave, increasing h with h(0) = 0.

    The tangent at u has the intercept A = h(u) − u·h′(u). An item with the load x is charged
    h′(u)·x if x ≤ u, and h(x) − A otherwise. The latter is less than the tangent would charge, and
    stays finite for an infinite load.

    Args:
        loads: (T, n, B) What each item in each state adds to each term's sum, in [0, ∞].
        curve: The function h, applied to each entry of an array.
        slope: Its derivative h′.
    """

    def __init__(
        self, loads: Array, curve: Callable[[Array], Array], slope: Callable[[Array], Array]
    ) -> None:
        self._loads = np.minimum(loads, 2 * TANGENT_POINTS[-1])  # finite, yet beyond every point
        self._values_alone = curve(loads)
        self._slopes = slope(TANGENT_POINTS)
        self._intercepts = curve(TANGENT_POINTS) - TANGENT_POINTS * self._slopes

    def tightest(self, probabilities: Array) -> tuple[Array, Array]:
        """Choose for each term the cut whose expected value is lowest.

        Args:
            probabilities: (n, B) The probability that each item is picked and is in each state.

        Returns:
            The cuts' intercepts, (T,), and their slopes, (T, n, B).
        """
        best = self._expected_values(probabilities).argmin(axis=1)[:, None, None]
        intercepts = self._intercepts[best]
        slopes = np.where(
            self._loads <= TANGENT_POINTS[best],
            self._slopes[best] * self._loads,
            self._values_alone - intercepts,
        )
        return intercepts.ravel(), slopes

    def _expected_values(self, probabilities: Array) -> Array:
        """Return (T, U): the expected value of each term's cut at each tangent point."""
        is_possible = probabilities > 0
        weights = probabilities[is_possible]
        loads = self._loads[:, is_possible]
        values_alone = self._values_alone[:, is_possible]

        # Sort the loads into the intervals between tangent points. Running sums over those bins
        # then serve all points at once.
        n_terms = len(loads)
        n_bins = len(TANGENT_POINTS) + 1
        first_bin_of_term = n_bins * np.arange(n_terms)[:, None]
        bins = (np.searchsorted(TANGENT_POINTS, loads) + first_bin_of_term).ravel()

        def sum_per_bin(values: Array) -> Array:
            sums = np.bincount(bins, weights=(values * weights).ravel(), minlength=n_terms * n_bins)
            return sums.reshape(n_terms, n_bins)

        def sum_up_to_point(values: Array) -> Array:
            return sum_per_bin(values).cumsum(axis=1)[:, :-1]

        def sum_beyond_point(values: Array) -> Array:
            from_the_right = sum_per_bin(values)[:, ::-1].cumsum(axis=1)
            return from_the_right[:, ::-1][:, 1:]

        picks_beyond = sum_beyond_point(np.ones_like(loads))
        return (
            self._intercepts * (1 - picks_beyond)
            + self._slopes * sum_up_to_point(loads)
            + sum_beyond_point(values_alone)
        )
