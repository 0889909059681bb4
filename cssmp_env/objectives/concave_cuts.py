"""Linear overestimates of terms of the form h(Σ loads of the picked items). docs/bounds.md has the proof."""

from collections.abc import Callable

import numpy as np

from ..utils.arrays import Array

# Where tangents may touch: from nothing, through loads on the scale of h, to saturation.
TOUCH_POINTS = np.concatenate([[0.0], np.geomspace(1e-3, 1e5, 254), [1e12]])


class ConcaveCuts:
    """For a concave, rising h with h(0) = 0, and `loads` (T, n, B) in [0, ∞].

    The tangent at u has intercept A = h(u) − u·h′(u). An item with load x is charged h′(u)·x up to u, and h(x) − A
    beyond it, which is less than the tangent and stays finite for an infinite load.
    """

    def __init__(
        self, loads: Array, curve: Callable[[Array], Array], slope: Callable[[Array], Array]
    ) -> None:
        self._loads = np.minimum(loads, 2 * TOUCH_POINTS[-1])
        self._alone = curve(loads)
        self._slopes = slope(TOUCH_POINTS)
        self._intercepts = curve(TOUCH_POINTS) - TOUCH_POINTS * self._slopes

    def tightest(self, chances: Array) -> tuple[Array, Array]:
        """Per term, the cut that is lowest at `chances`: intercepts (T,) and slopes (T, n, B)."""
        used = chances > 0
        loads, alone, weights = self._loads[:, used], self._alone[:, used], chances[used]
        terms, columns = len(loads), len(TOUCH_POINTS) + 1
        bins = (np.searchsorted(TOUCH_POINTS, loads) + columns * np.arange(terms)[:, None]).ravel()

        def binned(values: Array) -> Array:
            return np.bincount(bins, (values * weights).ravel(), terms * columns).reshape(
                terms, columns
            )

        def beyond(values: Array) -> Array:
            return binned(values)[:, ::-1].cumsum(axis=1)[:, ::-1][:, 1:]

        within = binned(loads).cumsum(axis=1)[:, :-1]
        heights = (
            self._intercepts * (1 - beyond(np.ones_like(loads)))
            + self._slopes * within
            + beyond(alone)
        )
        best = heights.argmin(axis=1)[:, None, None]
        intercepts = self._intercepts[best]
        slopes = np.where(
            self._loads <= TOUCH_POINTS[best],
            self._slopes[best] * self._loads,
            self._alone - intercepts,
        )
        return intercepts.ravel(), slopes
