"""Notices a replay on the cases that an instance was made from, whose scores would flatter.

An instance does not record its past cases, so they are read back from its scenarios.
"""

from collections import Counter

import numpy as np

from cssmp_env import Instance
from cssmp_env.utils.arrays import Array

from ..tables.estimation import DEFAULT_SMOOTHING, smoothed
from ..tables.labels import GAP

SAME_CASES = (
    "these are the very cases that the instance was made from, so the scores flatter; "
    "replay new ones"
)
SAME_PROPORTIONS = (
    "these cases have the same proportions as those that the instance was made from; "
    "if they are the same cases, the scores flatter"
)
SHARE_TOLERANCE = 1e-4  # relative weights are only replayed to about this precision
MIN_TELLING_CASES = 11  # new cases can repeat a part of fewer past ones by coincidence


def past_cases_warning(instance: Instance, cases: Array, n_recorded: int) -> str | None:
    """Return a warning if the scenarios seem to be made from these cases, or from many of them.

    Args:
        instance: The instance.
        cases: (episodes, n) the replayed states, with 0 for a gap.
        n_recorded: How many cases those episodes stand for.
    """
    probabilities = instance.scenario_probabilities
    weights = instance.scenario_weights
    if probabilities is None or weights is None:
        return None
    # A scenario favours its own case's state of each item at least as much as any other does.
    is_highest = probabilities == probabilities.max(axis=0)
    is_favoured = is_highest & (probabilities > probabilities.min(axis=0))
    varies = is_favoured.any(axis=(0, 2))
    if not varies.any():
        return None
    past = np.where(is_favoured.sum(axis=2) == 1, is_favoured.argmax(axis=2) + 1, GAP)
    # A gap follows the overall shares, so it seems to favour a state that no case has.
    for item in np.flatnonzero((cases == GAP).any(axis=0)):
        past[~np.isin(past[:, item], cases[:, item]), item] = GAP

    # Equal cases were merged. Take the rarest to have happened once.
    past_counts = np.round(weights / weights[weights > 0].min(), 6)
    old = _pattern_counts(past[:, varies], past_counts)
    new = _pattern_counts(cases[:, varies], np.ones(len(cases)))
    # Where few patterns are possible, new cases repeat old ones by coincidence.
    are_mostly_distinct = old.total() >= MIN_TELLING_CASES and len(old) > old.total() / 2
    if are_mostly_distinct and (new <= old or old <= new):
        return SAME_CASES
    if not _have_same_proportions(old, new):
        return None
    return SAME_CASES if _explain_shares(probabilities, cases, n_recorded) else SAME_PROPORTIONS


def _pattern_counts(cases: Array, counts: Array) -> Counter[bytes]:
    totals: Counter[bytes] = Counter()
    for case, count in zip(cases.astype(np.int16), counts.tolist(), strict=True):
        totals[case.tobytes()] += count
    return totals


def _have_same_proportions(old: Counter[bytes], new: Counter[bytes]) -> bool:
    if old.keys() != new.keys():
        return False
    old_counts = np.array([old[pattern] for pattern in old])
    new_counts = np.array([new[pattern] for pattern in old])
    differences = old_counts / old_counts.sum() - new_counts / new_counts.sum()
    return bool(np.abs(differences).max() <= SHARE_TOLERANCE)


def _explain_shares(probabilities: Array, cases: Array, n_recorded: int) -> bool:
    """Return whether so many cases give the overall shares that the scenarios are blurred towards.

    Smoothing makes those depend on the number of cases, which tells 3 : 2 cases from 6 : 4. Only
    the default smoothing can be tried, since half the cases with half the smoothing look the same.
    """
    lowest = probabilities.min(axis=0)  # blur × share, for a state that only some cases have
    spread = probabilities.max(axis=0) - lowest  # 1 − blur, for the same states
    is_telling = np.isclose(spread, spread.max())
    blur = 1 - spread.max()
    states = range(1, probabilities.shape[2] + 1)
    counts = np.stack([(cases == state).mean(axis=0) * n_recorded for state in states], axis=1)
    is_possible = probabilities.max(axis=0) > 0
    shares = smoothed(counts, DEFAULT_SMOOTHING * is_possible)
    expected = blur * shares[is_telling]
    return bool(np.allclose(lowest[is_telling], expected, rtol=SHARE_TOLERANCE, atol=1e-12))
