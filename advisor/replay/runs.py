"""Prepares the replay of a run log: which instance plays which cases, and how they are scored."""

import hashlib
import os
from collections import Counter
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from cssmp_agents.evaluation.playing.progress import progress_bar
from cssmp_agents.evaluation.records import Ceiling
from cssmp_env import InputError, Instance, Linear
from cssmp_env.formats.storage import PathLike
from cssmp_env.run_log import RunLog, Runs, Scoring
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.options import whole_number

from ..runs.episode import Terms, best_with_hindsight
from ..runs.run_rows import RecordedRuns, read_runs, run_source
from ..runs.state_numbers import terms_for
from .cases import FileOptions
from .past_cases import MIN_TELLING_CASES, SAME_CASES

MAX_FOLDS = 100
KNAPSACK_UNITS = 10**9  # in a budget. Costs are rounded down to those, so the ceiling holds


class Part(NamedTuple):
    """Consecutive episodes, and the instance that the agents are given for them."""

    episodes: range
    instance: Instance


class RunReplay(NamedTuple):
    """Measured cases, ready to be played.

    Attributes:
        cases: The (cases, n) true values and costs, in the order of the episodes.
        parts: One for a plain replay, and one for each fold of a cross-validation.
        scoring: How their values become returns.
        warnings: Whatever qualifies a score on these cases.
    """

    cases: Runs
    parts: list[Part]
    scoring: Scoring
    warnings: list[str]

    @property
    def digest(self) -> str:
        """A digest of the cases and the folds, which ties a stored run to them."""
        numbers = np.nan_to_num(np.array(self.cases), nan=np.inf).astype("<f8")
        ends = np.array([part.episodes.stop for part in self.parts], "<i8")
        return hashlib.sha256(numbers.tobytes() + ends.tobytes()).hexdigest()[:16]


def read_new_runs(instance: Instance, path: PathLike, options: FileOptions) -> RecordedRuns:
    """Read a log of the instance's items as its own log was read, unless the options differ."""
    log = instance.run_log
    assert log is not None
    source = run_source(path, options.columns, options.sheet, options.encoding)
    names = [instance.item_name(item) for item in range(instance.n_items)]
    marks = {**log.marks, **(options.marks or {})}
    return read_runs(source, marks, items=names, known_titles=log.columns)


def replayed_runs(
    instance: Instance,
    replay: PathLike | RecordedRuns | None,
    options: FileOptions,
    n_folds: int | None,
    show_progress: bool,
) -> RunReplay:
    """Prepare the cases of a log.

    Args:
        instance: An instance with a run log.
        replay: The log to play, or None for the instance's own.
        options: How to read that file.
        n_folds: If given, each fold of the cases is played by an instance made from the others.
        show_progress: Whether to show a bar while those are made.
    """
    log = instance.run_log
    assert log is not None
    if isinstance(replay, (str, os.PathLike)):
        replay = read_new_runs(instance, replay, options)
    else:
        options.refuse_if_given()
    cases = log.runs if replay is None else replay.runs
    scoring = log.scoring.widened(cases.values)
    warnings = _warnings(cases, scoring)

    if n_folds is None:
        if _are_past_cases(cases, log.runs):
            warnings.append(f"{SAME_CASES}, or cross-validate with folds")
        return RunReplay(cases, [Part(range(len(cases.costs)), instance)], scoring, warnings)
    folds, parts = _cross_validation(instance, log, cases, n_folds, show_progress)
    warnings.append(
        f"each of the {len(folds)} folds was played by an instance made from the other folds alone"
    )
    return RunReplay(cases.of_cases(np.concatenate(folds)), parts, scoring, warnings)


def _cross_validation(
    instance: Instance, log: RunLog, cases: Runs, n_folds: int, show: bool
) -> tuple[list[Array], list[Part]]:
    """Return each fold's cases, and a part whose instance is imported from all the others."""
    from ..runs.runs import instance_from_log  # these load SciPy
    from ..runs.validation import folds_of

    n_cases = len(cases.costs)
    folds = folds_of(n_cases, whole_number("folds", n_folds, 2, min(n_cases, MAX_FOLDS)))
    budget = Decimal(instance.format_cost(instance.budget))
    parts: list[Part] = []
    with progress_bar(show) as bar:
        line = bar.add_task("importing the folds", total=len(folds))
        for fold in folds:
            others = cases.of_cases(np.setdiff1d(np.arange(n_cases), fold))
            if np.isnan(others.values).all():
                raise InputError("outside one fold no run has a value; the log is too small")
            imported = instance_from_log(
                log.replaced(**others._asdict()),
                instance.names,
                budget,
                instance.overflow,
                progress=lambda share: bar.update(line, completed=len(parts) + share),
            )
            first = parts[-1].episodes.stop if parts else 0
            parts.append(Part(range(first, first + len(fold)), imported))
    return folds, parts


def _warnings(cases: Runs, scoring: Scoring) -> list[str]:
    warnings = []
    if not scoring.pays_values:
        side = "above" if scoring.sign > 0 else "below"
        subject = "its values lie" if scoring.adds_up else "its best value lies"
        warnings.append(f"a case's return is how far {subject} {side} {scoring.baseline:g}")
    n_missing = np.count_nonzero(~cases.exist)
    if n_missing:
        warnings.append(
            f"{n_missing:,} of the {cases.costs.size:,} runs are missing; "
            "picking one cost nothing, and paid and showed nothing"
        )
    return warnings


def _are_past_cases(cases: Runs, past: Runs) -> bool:
    """Return whether most cases are in the past log, by more than coincidence."""
    old, new = (Counter(_rows_as_bytes(runs)) for runs in (past, cases))
    if old == new:
        return True
    # Where few patterns are possible, new cases repeat old ones by chance.
    are_mostly_distinct = old.total() >= MIN_TELLING_CASES and len(old) > 0.9 * old.total()
    return are_mostly_distinct and (old & new).total() > min(old.total(), new.total()) / 2


def _rows_as_bytes(runs: Runs) -> list[bytes]:
    return [row.tobytes() for row in np.nan_to_num(np.hstack(runs), nan=np.inf)]


def measured_ceiling(replay: RunReplay) -> Ceiling:
    """Return the mean of what a player could earn on each case who knew all its runs."""
    returns = []
    for episodes, instance in replay.parts:
        terms = terms_for(instance)._replace(scoring=replay.scoring)
        is_ever_legal = terms.fits(terms.required_budget, terms.budget)
        for episode in episodes:
            values, costs = replay.cases.of_cases(episode)
            case = Runs(values, np.where(is_ever_legal, costs, np.nan))
            hindsight = _best_sum if terms.scoring.adds_up else best_with_hindsight
            returns.append(float(hindsight(terms, case)))
    return Ceiling(float(np.mean(returns)), exact=False)


def _best_sum(terms: Terms, case: Runs) -> float:
    """Solve one case as a 0/1 knapsack."""
    from cssmp_agents.exact.bound import upper_bound  # the solvers are slow to import
    from cssmp_agents.exact.optimal import is_quick_to_solve, optimal_value

    payoffs = terms.scoring.payoffs(case.values)
    is_useful = terms.fits(case.costs, terms.budget) & (payoffs > 0)
    if not is_useful.any():
        return 0.0
    units = np.floor(case.costs[is_useful, None] / terms.budget * KNAPSACK_UNITS)
    known = Instance(np.ones_like(units), units, KNAPSACK_UNITS, Linear(payoffs[is_useful, None]))
    return optimal_value(known) if is_quick_to_solve(known) else upper_bound(known)
