"""Cross-validation on past cases. It chooses the blur of scenarios, and the method for a run log.

Nothing here draws random numbers, so a file gives the same choice with any version of NumPy.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from cssmp_env.utils.arrays import Array

from .progress import Report

N_FOLDS = 10
GOLDEN_RATIO = 0.6180339887498949


def scattered(count: int, irrational: float = GOLDEN_RATIO) -> Array:
    """Return an order of so many cases that follows no pattern in a file."""
    return np.argsort((np.arange(1, count + 1) ** 2 * irrational) % 1, kind="stable")


def folds_of(n_cases: int, n_folds: int = N_FOLDS) -> list[Array]:
    """Split the cases into folds of equal size, and return the indices of each in rising order."""
    return [np.sort(fold) for fold in np.array_split(scattered(n_cases), n_folds)]


def held_out_scores(
    folds: Sequence[Array],
    held_out: Sequence[Array],
    score: Callable[[Array, Array], Array],
    progress: Report | None = None,
) -> Array:
    """Score k candidates on each fold, after they have learned from the other folds.

    Args:
        folds: The indices of each fold's cases.
        held_out: Those of each fold that are scored.
        score: Takes the indices of the cases to learn from, and of m cases to score. It returns
            (k, m) scores.
        progress: Hears of each fold.

    Returns:
        (k, cases) scores, in the order of `held_out`.
    """
    cases = np.arange(sum(map(len, folds)))
    scores = []
    for fold, scored in zip(folds, held_out, strict=True):
        scores.append(score(np.delete(cases, fold), scored))
        if progress is not None:
            progress(len(scores) / len(folds))
    return np.hstack(scores)


class PairedDifference(NamedTuple):
    """How much more one candidate scored than another, on the same cases.

    Attributes:
        mean: The mean difference.
        standard_error: Its standard error.
        margin: The half-width of its 95% confidence interval.
    """

    mean: float
    standard_error: float
    margin: float


def paired_difference(
    scores: Array, other_scores: Array, weights: Array | None = None
) -> PairedDifference:
    """Compare two candidates' scores on m cases, which may have (m,) weights."""
    from scipy.special import stdtrit  # slow to import, and a plain table needs none of it

    differences = scores - other_scores
    count = len(differences)
    mean = float(np.average(differences, weights=weights))
    residuals = differences - mean
    if weights is not None:
        residuals *= weights / weights.mean()
    error = math.sqrt((residuals**2).sum() / (count - 1)) / math.sqrt(count)
    return PairedDifference(mean, error, margin=float(stdtrit(count - 1, 0.975) * error))
