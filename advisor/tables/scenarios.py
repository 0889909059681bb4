"""Turns past cases into scenarios, which say what outcomes go together.

Each distinct case is a scenario. Its *blur* is the share of each item's probability that is moved
from the case's own state to the overall frequencies, so that an unseen combination stays possible.
"""

import math
from typing import Any

import numpy as np

from cssmp_env.errors import InputError, notify
from cssmp_env.imported import Cases
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.limits import check_scenarios
from cssmp_env.utils.options import number_between
from cssmp_env.utils.text import counted, short_repr

from ..cross_validation import N_FOLDS, held_out_scores, paired_difference, scattered
from .cases import RecordedCases, are_whole, as_counts, smoothed

BLURS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.7, 0.9)
INDEPENDENCE = 1.0  # the blur under which a scenario says nothing
# A fold scores between these numbers of held-out cases, and fewer the more cases there are.
MIN_HELD_OUT = 5
MAX_HELD_OUT = 100
PAIRS_PER_FOLD = 100_000
MAX_SAMPLES = 200_000  # beyond this many, a sample stands for several equal cases
# An episode shows a few items, not all. Scoring whole cases would choose too much blur for that.
GROUP_SIZE = 10
N_GROUPS = 40
MIN_PSEUDOCOUNT = 1e-3  # without any, one unseen state would score −∞ under every blur
IRRATIONAL = 0.6180339887  # for `scattered`. With other digits, a file may get another blur


def scenarios_from(
    cases: RecordedCases,
    pseudocounts: Array,
    is_unbeatable: Array,
    names: list[str],
    blur: float | None,
) -> dict[str, Any]:
    """Make a scenario of each distinct case, in the file's order, and report it in a notice.

    Args:
        cases: The past cases, or the rows of a joint distribution.
        pseudocounts: (n, B) what is added to the count of each state.
        is_unbeatable: (n, B) the states after which nothing more can be gained.
        names: The items' names.
        blur: The blur. By default cross-validation chooses it, and a distribution gets none.

    Returns:
        The arguments `probabilities`, `scenario_weights` and `cases` of `Instance`.
    """
    path = cases.reading.path
    is_unknown = ~cases.states.any(axis=0) & ~pseudocounts.any(axis=1)
    if is_unknown.any():
        name = short_repr(names[is_unknown.argmax()])
        raise InputError(f"{path}: no case has {name}, so it needs a smoothing above 0")
    if cases.n_cases < 2 and not cases.is_distribution:
        raise InputError(
            f"{path}: it has a single case; at least two are needed to tell what goes together"
        )
    blurs = BLURS if blur is None else (number_between("blur", blur, 0, 1),)

    # Sorting, from the last item back, makes the folds independent of the order of the rows.
    distinct, first_rows, case_of_row = np.unique(
        cases.states[:, ::-1], axis=0, return_index=True, return_inverse=True
    )
    distinct = distinct[:, ::-1]
    case_of_row = case_of_row.ravel()
    check_scenarios(len(distinct), *pseudocounts.shape)
    row_weights = as_counts(cases.weights)
    order = np.argsort(first_rows)

    scenarios = counted(len(distinct), "scenario")
    if cases.is_distribution:
        past = None
        chosen = blur or 0.0
        summary = f"its rows became {scenarios}, with a blur of {chosen:g}"
        if chosen == 0:
            summary += ", so a combination of states that it does not list is impossible"
    else:
        past = Cases(distinct[order], np.bincount(case_of_row, cases.weights)[order])
        samples, weights = _samples(case_of_row, row_weights)
        chosen, verdict = _best_blur(distinct, samples, weights, pseudocounts, is_unbeatable, blurs)
        summary = f"{cases.n_cases:,} cases became {scenarios}"
        if len(distinct) < cases.n_cases:
            summary += " (equal cases share one)"
        summary += f", with a blur of {chosen:g}"
        if blur is None:
            summary += ", chosen by cross-validation"
        summary += f"; {verdict}"
    notify(f"{path}: {summary}")

    counts = np.bincount(case_of_row, row_weights)
    return {
        "probabilities": _blurred(distinct[order], counts[order], pseudocounts, chosen),
        "scenario_weights": counts[order] / counts.sum(),
        "cases": past,
    }


def _blurred(cases: Array, counts: Array, pseudocounts: Array, blur: float) -> Array:
    """Return (cases, n, B): 1 − blur on a case's own state, plus blur times the overall shares.

    A gap gets the overall shares alone.
    """
    own_states = _one_hot(cases, pseudocounts.shape[1])
    shares = smoothed(np.einsum("s,sij->ij", counts, own_states), pseudocounts)
    return np.where(cases[:, :, None] > 0, (1 - blur) * own_states + blur * shares, shares)


def _samples(case_of_row: Array, weights: Array) -> tuple[Array, Array]:
    """Return what is dealt into folds: each sample's index among the distinct cases, and weight.

    A count is the same as so many equal rows.
    """
    if not are_whole(weights):
        order = np.lexsort((weights, case_of_row))
        return case_of_row[order], weights[order]
    counts = np.bincount(case_of_row, weights)
    repeats = np.ceil(counts * min(1.0, MAX_SAMPLES / counts.sum())).astype(np.int64)
    return np.repeat(np.arange(len(counts)), repeats), np.repeat(counts / repeats, repeats)


def _best_blur(
    cases: Array,
    samples: Array,
    weights: Array,
    pseudocounts: Array,
    is_unbeatable: Array,
    blurs: tuple[float, ...],
) -> tuple[float, str]:
    """Return the blur that best predicts held-out samples, and how that compares with independence.

    A score is the mean log-probability, in bits, of a held-out case's states in a group of items.
    """
    if not pseudocounts.any():
        pseudocounts = np.full_like(pseudocounts, MIN_PSEUDOCOUNT)

    def score(training: Array, held_out: Array) -> Array:
        counts = np.bincount(samples[training], weights[training], len(cases))
        return _log_likelihoods(
            held_out=cases[samples[held_out]],
            training=cases[counts > 0],
            counts=counts[counts > 0],
            pseudocounts=pseudocounts,
            is_unbeatable=is_unbeatable,
            blurs=(*blurs, INDEPENDENCE),
        )

    order = scattered(len(samples), IRRATIONAL)
    folds = [np.sort(order[first::N_FOLDS]) for first in range(min(N_FOLDS, len(order)))]
    max_held_out = min(MAX_HELD_OUT, max(MIN_HELD_OUT, PAIRS_PER_FOLD // len(samples)))
    held_out = [fold[:: math.ceil(len(fold) / max_held_out)] for fold in folds]
    bits = held_out_scores(folds, held_out, score) / np.log(2)

    held_out_weights = weights[np.concatenate(held_out)]
    means = np.average(bits, axis=1, weights=held_out_weights)
    best = int(np.round(means[:-1], 9).argmax())  # a tie goes to the least blur on every platform
    lead = paired_difference(bits[best], bits[-1], held_out_weights)
    comparison = "about as well as"
    if abs(lead.mean) > lead.margin:
        comparison = "better than" if lead.mean > 0 else "worse than"
    verdict = (
        f"dependence predicts held-out cases {comparison} independence does: "
        f"{-means[best]:.2f} bits of surprise against {-means[-1]:.2f} "
        f"(the difference ± {lead.margin:.2f})"
    )
    return blurs[best], verdict


def _log_likelihoods(
    held_out: Array,
    training: Array,
    counts: Array,
    pseudocounts: Array,
    is_unbeatable: Array,
    blurs: tuple[float, ...],
) -> Array:
    """Return (blurs, held-out cases) log-likelihoods, each a mean over groups of items."""
    n_items, n_states = pseudocounts.shape
    orders = (scattered(n_items, seed * IRRATIONAL) for seed in range(1, N_GROUPS + 1))
    groups = [order[:GROUP_SIZE] for order in orders]
    states = _one_hot(held_out, n_states)
    observed = [_until_unbeatable(states[:, group], is_unbeatable[group]) for group in groups]
    log_prior = np.log(counts / counts.sum())
    scores = []
    for blur in blurs:
        probabilities = _blurred(training, counts, pseudocounts, blur)
        log_probabilities = np.log(np.maximum(probabilities, 1e-300))
        by_group = []
        for group, seen in zip(groups, observed, strict=True):
            by_scenario = np.tensordot(seen, log_probabilities[:, group], axes=((1, 2), (1, 2)))
            by_group.append(_log_sum_exp(by_scenario + log_prior))
        scores.append(np.mean(by_group, axis=0))
    return np.array(scores)


def _log_sum_exp(logs: Array) -> Array:
    """Reduce each row. SciPy's `logsumexp` costs too much per call for thousands of small ones."""
    highest = logs.max(axis=1)
    return highest + np.log(np.exp(logs - highest[:, None]).sum(axis=1))


def _until_unbeatable(states: Array, is_unbeatable: Array) -> Array:
    """Hide the items after a case's first unbeatable state, where an episode would end.

    Scoring them would call for more blur, under which a hopeless case seems to yield to enough
    cheap tries.
    """
    ends_here = (states * is_unbeatable).sum(axis=2, keepdims=True)
    has_not_ended_before = ends_here.cumsum(axis=1) == ends_here
    return states * has_not_ended_before


def _one_hot(cases: Array, n_states: int) -> Array:
    return (cases[:, :, None] == np.arange(1, n_states + 1)).astype(np.float64)
