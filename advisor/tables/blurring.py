"""Turns past cases into scenarios, blurred so that a combination never seen stays possible."""

import math
from typing import NamedTuple

import numpy as np

from cssmp_env.errors import InputError, notify
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.limits import check_scenarios
from cssmp_env.utils.options import number_between
from cssmp_env.utils.text import counted, short_repr

from .cases import RecordedCases, are_whole, as_counts, smoothed

BLURS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.7, 0.9)
INDEPENDENCE = 1.0  # the blur under which a scenario says nothing
N_FOLDS = 10
# A fold scores between these numbers of held-out cases, and fewer the more cases there are.
MIN_HELD_OUT = 5
MAX_HELD_OUT = 100
PAIRS_PER_FOLD = 100_000
MAX_SAMPLES = 200_000  # beyond this many, a sample stands for several equal cases
# An episode shows a few items, not all. Scoring whole cases would choose too much blur for that.
GROUP_SIZE = 10
N_GROUPS = 40
MIN_PSEUDOCOUNT = 1e-3  # without any, one unseen state would score −∞ under every blur
GOLDEN_RATIO = 0.6180339887


class Scenarios(NamedTuple):
    """The (S,) weights and (S, n, B) probabilities of an instance's scenarios."""

    weights: Array
    probabilities: Array


class Validation(NamedTuple):
    """What cross-validation found.

    A score is the mean log-probability, in bits, of a held-out case's states in a group of items.

    Attributes:
        blur: The best blur.
        dependent: Its score.
        independent: The score of independent items.
        margin: The half-width of the 95% confidence interval of their difference.
    """

    blur: float
    dependent: float
    independent: float
    margin: float

    def __str__(self) -> str:
        gain = self.dependent - self.independent
        if gain > self.margin:
            verdict = "better than"
        elif gain < -self.margin:
            verdict = "worse than"
        else:
            verdict = "about as well as"
        return (
            f"dependence predicts held-out cases {verdict} independence does: "
            f"{-self.dependent:.2f} bits of surprise against {-self.independent:.2f} "
            f"(the difference ± {self.margin:.2f})"
        )


class _Samples(NamedTuple):
    """What is dealt into folds: for each sample, its index among the distinct cases and weight."""

    cases: Array
    weights: Array


def scenarios_from(
    cases: RecordedCases,
    pseudocounts: Array,
    is_unbeatable: Array,
    names: list[str],
    blur: float | None,
) -> Scenarios:
    """Make a scenario of each distinct case, in the file's order, and report it in a notice.

    Args:
        cases: The past cases.
        pseudocounts: (n, B) what is added to the count of each state.
        is_unbeatable: (n, B) the states after which nothing more can be gained.
        names: The items' names.
        blur: The blur, or None to choose it by cross-validation.
    """
    path = cases.reading.path
    is_unknown = ~cases.states.any(axis=0) & ~pseudocounts.any(axis=1)
    if is_unknown.any():
        name = short_repr(names[is_unknown.argmax()])
        raise InputError(f"{path}: no case has {name}, so it needs a smoothing above 0")
    if cases.n_cases < 2:
        raise InputError(
            f"{path}: it has a single case; at least two are needed to tell what goes together"
        )
    blurs = BLURS if blur is None else (number_between("blur", blur, 0, 1),)

    # Sorting makes the folds independent of the order of the rows.
    distinct, first_rows, case_of_row = _sorted_distinct(cases.states)
    check_scenarios(len(distinct), *pseudocounts.shape)
    weights = as_counts(cases.weights)
    counts = np.bincount(case_of_row, weights)
    samples = _samples(case_of_row, weights)
    validation = _cross_validate(distinct, samples, pseudocounts, is_unbeatable, blurs)

    summary = f"{cases.n_cases:,} cases became {counted(len(distinct), 'scenario')}"
    if len(distinct) < cases.n_cases:
        summary += " (equal cases share one)"
    summary += f", with a blur of {validation.blur:g}"
    if blur is None:
        summary += ", chosen by cross-validation"
    notify(f"{path}: {summary}; {validation}")

    order = np.argsort(first_rows)
    probabilities = _blurred(distinct[order], counts[order], pseudocounts, validation.blur)
    return Scenarios(counts[order] / counts.sum(), probabilities)


def _sorted_distinct(states: Array) -> tuple[Array, Array, Array]:
    """Return the distinct cases sorted from the last item back, as `np.unique` reports them."""
    reversed_cases, first_rows, case_of_row = np.unique(
        states[:, ::-1], axis=0, return_index=True, return_inverse=True
    )
    return reversed_cases[:, ::-1], first_rows, case_of_row.ravel()


def _blurred(cases: Array, counts: Array, pseudocounts: Array, blur: float) -> Array:
    """Return (cases, n, B): 1 − blur on a case's own state, plus blur times the overall shares.

    A gap gets the overall shares alone.
    """
    own_states = _one_hot(cases, pseudocounts.shape[1])
    shares = smoothed(np.einsum("s,sij->ij", counts, own_states), pseudocounts)
    return np.where(cases[:, :, None] > 0, (1 - blur) * own_states + blur * shares, shares)


def _samples(case_of_row: Array, weights: Array) -> _Samples:
    """Expand counts into samples, so that a count is the same as so many equal rows."""
    if not are_whole(weights):
        order = np.lexsort((weights, case_of_row))
        return _Samples(case_of_row[order], weights[order])
    counts = np.bincount(case_of_row, weights)
    repeats = np.ceil(counts * min(1.0, MAX_SAMPLES / counts.sum())).astype(np.int64)
    return _Samples(
        np.repeat(np.arange(len(counts)), repeats), np.repeat(counts / repeats, repeats)
    )


def _cross_validate(
    cases: Array,
    samples: _Samples,
    pseudocounts: Array,
    is_unbeatable: Array,
    blurs: tuple[float, ...],
) -> Validation:
    """Find the blur under which the other cases best predict the held-out ones."""
    n_samples = len(samples.cases)
    folds = np.argsort(_shuffled(n_samples, seed=1)) % N_FOLDS
    max_held_out = min(MAX_HELD_OUT, max(MIN_HELD_OUT, PAIRS_PER_FOLD // n_samples))
    if not pseudocounts.any():
        pseudocounts = np.full_like(pseudocounts, MIN_PSEUDOCOUNT)
    scores = []
    weights = []
    for fold in range(min(N_FOLDS, n_samples)):
        held_out = np.flatnonzero(folds == fold)
        held_out = held_out[:: math.ceil(len(held_out) / max_held_out)]
        is_training = folds != fold
        counts = np.bincount(samples.cases[is_training], samples.weights[is_training], len(cases))
        fold_scores = _log_likelihoods(
            held_out=cases[samples.cases[held_out]],
            training=cases[counts > 0],
            counts=counts[counts > 0],
            pseudocounts=pseudocounts,
            is_unbeatable=is_unbeatable,
            blurs=(*blurs, INDEPENDENCE),
        )
        scores.append(fold_scores)
        weights.append(samples.weights[held_out])
    return _best_blur(np.concatenate(scores, axis=1) / np.log(2), np.concatenate(weights), blurs)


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
    groups = [_shuffled(n_items, seed)[:GROUP_SIZE] for seed in range(1, N_GROUPS + 1)]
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


def _best_blur(bits: Array, weights: Array, blurs: tuple[float, ...]) -> Validation:
    """Compare (blurs + 1, held-out cases) scores, whose last row is that of independence."""
    from scipy.special import stdtrit

    means = np.average(bits, axis=1, weights=weights)
    best = int(np.round(means[:-1], 9).argmax())  # a tie goes to the least blur on every platform
    gains = bits[best] - bits[-1]
    shares = weights / weights.sum()
    n_held_out = len(gains)
    residuals = shares * (gains - shares @ gains)
    standard_error = np.sqrt(residuals @ residuals * n_held_out / (n_held_out - 1))
    margin = stdtrit(n_held_out - 1, 0.975) * standard_error
    return Validation(blurs[best], float(means[best]), float(means[-1]), float(margin))


def _until_unbeatable(states: Array, is_unbeatable: Array) -> Array:
    """Hide the items after a case's first unbeatable state, where an episode would end.

    Scoring them would call for more blur, under which a hopeless case seems to yield to enough
    cheap tries.
    """
    ends_here = (states * is_unbeatable).sum(axis=2, keepdims=True)
    has_not_ended_before = ends_here.cumsum(axis=1) == ends_here
    return states * has_not_ended_before


def _shuffled(count: int, seed: int) -> Array:
    """Return an order that looks random, and depends on no library's random stream."""
    keys = (np.arange(1, count + 1) ** 2 * (seed * GOLDEN_RATIO)) % 1
    return np.argsort(keys, kind="stable")


def _one_hot(cases: Array, n_states: int) -> Array:
    return (cases[:, :, None] == np.arange(1, n_states + 1)).astype(np.float64)
