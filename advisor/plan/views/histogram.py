"""Sums a distribution up in a few rows."""

import math
from typing import NamedTuple

import numpy as np

from ..comparisons import round_step
from ..figures import PlanFigures
from . import notation

MOST_ROWS = 12
BIN_DIGITS = 9  # a result that is on a bin's edge but for a rounding error counts as on it


class Row(NamedTuple):
    """One result, or a range of them."""

    label: str
    probability: float
    at_least: float  # the probability of this row or a higher one
    is_loss: bool


def histogram(plan: PlanFigures) -> list[Row]:
    """Return a row for each result if they are few, and else for each of some equal ranges."""
    results, probabilities = np.array(plan.distribution).T
    if len(results) <= MOST_ROWS:
        lows = results
        labels = [notation.amount(result) for result in results]
        if len(set(labels)) < len(labels):
            labels = [notation.given_amount(result) for result in results]
    else:
        # The ranges are counted from 0, so none holds both losses and gains.
        width = round_step(np.ptp(results) / MOST_ROWS)
        bins = np.floor(np.round(results / width, BIN_DIGITS)).astype(np.int64)
        bins[results < 0] = np.minimum(bins[results < 0], -1)
        probabilities = np.bincount(bins - bins[0], probabilities)
        lows = (bins[0] + np.arange(len(probabilities))) * width
        labels = [f"{_edge(low, width)} to < {_edge(low + width, width)}" for low in lows]

    at_least = np.minimum(probabilities[::-1].cumsum()[::-1], 1.0)
    return list(map(Row, labels, probabilities.tolist(), at_least.tolist(), (lows < 0).tolist()))


def quantile(plan: PlanFigures, share: float) -> float:
    """Return the lowest result that at least this share of the episodes does not exceed."""
    results, probabilities = np.array(plan.distribution).T
    return float(results[np.searchsorted(probabilities.cumsum(), share - 1e-12)])


def _edge(number: float, width: float) -> str:
    decimals = -math.floor(math.log10(width))
    if abs(decimals) > 12:
        return notation.given_amount(number)
    return f"{round(number, decimals) + 0.0:,.{max(decimals, 0)}f}"
