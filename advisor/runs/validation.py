"""Chooses the method for a log, by cross-validation on its past cases."""

from collections.abc import Callable

import numpy as np
from scipy.special import stdtrit

from cssmp_env.run_log import FIXED_ORDER, Runs, Validation
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.text import as_amount, counted

from .episode import MeasuredEpisode, Terms, best_with_hindsight
from .methods import METHODS, Method
from .models import PastCases

Progress = Callable[[float], None]  # is told the share of the work that is done

N_FOLDS = 10
LEAST_CASES = 10
# A method replaces a simpler one only if it leads by so many standard errors.
LEAD_REQUIRED = 1.0
# These keep the work within about a minute, however large the log.
MOST_PAST_CASES = 2000
MOST_HELD_OUT_CASES = 500
MOST_PICKS = 200
GOLDEN_RATIO = 0.6180339887498949

DESCRIPTIONS = {
    FIXED_ORDER: "the fixed order",
    "blend": "a blend of the nearest past cases and a joint model",
    "nearest-cases": "the nearest past cases",
    "joint-model": "a joint model of values and costs",
    "bold-order": "an order that tries dear items sooner",
}


def scattered(count: int) -> Array:
    """Return an order of so many cases that follows no pattern in a file, and no random stream."""
    return np.argsort((np.arange(1, count + 1) ** 2 * GOLDEN_RATIO) % 1, kind="stable")


def folds_of(n_cases: int, n_folds: int) -> list[Array]:
    """Split the cases into folds of equal size, and return the indices of each in rising order."""
    return [np.sort(fold) for fold in np.array_split(scattered(n_cases), n_folds)]


def past_cases(runs: Runs, terms: Terms) -> PastCases:
    """Return the cases that a method learns from: all, or a sample of a very long log."""
    sample = np.sort(scattered(len(runs.costs))[:MOST_PAST_CASES])
    return PastCases(runs.of_cases(sample), terms.scoring)


def cross_validate(runs: Runs, terms: Terms, progress: Progress | None = None) -> Validation:
    """Play every method on held-out cases, and keep the fixed order unless another beats it."""
    n_cases = len(runs.costs)
    if n_cases < LEAST_CASES:
        return Validation(FIXED_ORDER, None, 0.0, 0.0, n_cases, terms.budget)
    returns = held_out_returns(runs, terms, progress)

    others = [name for name in METHODS if name != FIXED_ORDER]
    challenger = others[0]
    for name in others[1:]:
        if _leads(returns[name] - returns[challenger]):
            challenger = name
    gains = returns[challenger] - returns[FIXED_ORDER]
    # One overflow can swamp a method's lead. Any of them may show that there is one to be had.
    is_beaten = any(_leads(returns[name] - returns[FIXED_ORDER]) for name in others)
    return Validation(
        method=challenger if is_beaten and gains.mean() > 0 else FIXED_ORDER,
        challenger=challenger,
        gain=float(gains.mean()),
        margin=float(stdtrit(len(gains) - 1, 0.975) * _standard_error(gains)),
        n_cases=len(gains),
        budget=terms.budget,
    )


def held_out_returns(
    runs: Runs, terms: Terms, progress: Progress | None = None
) -> dict[str, Array]:
    """Return each method's return on each held-out case, having learned from the other folds."""
    n_cases = len(runs.costs)
    returns: dict[str, list[float]] = {name: [] for name in METHODS}
    for number, fold in enumerate(folds_of(n_cases, N_FOLDS), start=1):
        past = past_cases(runs.of_cases(np.setdiff1d(np.arange(n_cases), fold)), terms)
        held_out = fold[scattered(len(fold))[: MOST_HELD_OUT_CASES // N_FOLDS]]
        for name, method_class in METHODS.items():
            method = method_class(past, terms)
            returns[name] += [_play(method, terms, runs.of_cases(case)) for case in held_out]
        if progress is not None:
            progress(number / N_FOLDS)
    return {name: np.array(own) for name, own in returns.items()}


def verdict(validation: Validation, budget: float) -> str:
    """Say in a line what was chosen, and on what evidence, to a user who has this budget."""
    choice = DESCRIPTIONS[validation.method]
    if validation.challenger is None:
        cases = counted(validation.n_cases, "past case")
        return f"the choice is {choice}: with {cases}, the log is too small to compare methods"

    cases = f"{validation.n_cases:,} held-out cases"
    if budget != validation.budget:
        cases += f" with a budget of {as_amount(validation.budget)}"
    sign = "+" if validation.gain >= 0 else ""
    gain = f"{sign}{as_amount(validation.gain, 2)} ± {as_amount(validation.margin, 2)}"
    subject = "it" if validation.method != FIXED_ORDER else "the best other method"
    line = (
        f"cross-validation chose {choice}: on {cases}, {subject} gained {gain} a case over the "
        "fixed order"
    )
    if abs(validation.gain) < validation.margin:
        line += ", so the log is too small to tell which is better"
    return line


def _play(method: Method, terms: Terms, case: Runs) -> float:
    episode = MeasuredEpisode(terms)
    # Once the best result is found, further picks cannot change the return.
    unbeatable = np.inf if terms.scoring.adds_up else best_with_hindsight(terms, case)
    for _ in range(MOST_PICKS):
        if episode.earned >= unbeatable:
            break
        item = method.choose(episode.seen, episode.legal())
        if item is None:
            break
        episode.pick(item, case.values[item], case.costs[item])
    return episode.earned


def _leads(differences: Array) -> bool:
    # A lead in a single case is exactly one standard error, and must not pass by rounding.
    return bool(differences.mean() > 1.001 * LEAD_REQUIRED * _standard_error(differences))


def _standard_error(differences: Array) -> float:
    return float(differences.std(ddof=1) / np.sqrt(len(differences)))
