"""Replays a run log: true costs are charged, and true values paid."""

import hashlib
import time
from collections import Counter
from collections.abc import Callable
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np

from cssmp_agents.base import Agent, BatchAgent
from cssmp_agents.evaluation.episode_source import EpisodeSource
from cssmp_agents.evaluation.playing import EpisodeTask, LazyGenerators, Player
from cssmp_agents.evaluation.records import METRIC, Ceiling
from cssmp_agents.progress import progress_bar
from cssmp_env import InputError, Instance, Linear
from cssmp_env.run_log import RunLog, Runs, Scoring
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.options import whole_number

from ..cross_validation import folds_of
from ..runs.agents import AgentOnRuns
from ..runs.episode import MeasuredEpisode, Terms, best_with_hindsight, terms_of_instance
from ..runs.log_file import RecordedRuns
from .case_source import SAME_CASES, are_past_cases

MAX_FOLDS = 100
OTHER_UNIT_RATIO = 40  # a little below that of minutes to seconds
KNAPSACK_UNITS = 10**9  # in a budget. Costs are rounded down to those, so the ceiling holds


class RunSource(EpisodeSource):
    """The cases of a run log.

    Args:
        instance: An instance with a run log.
        replay: The log to play, or None for the instance's own.
        n_folds: If given, each fold of the cases is played by an instance made from the others.
        show_progress: Whether to show a bar while those are made.
    """

    def __init__(
        self,
        instance: Instance,
        replay: RecordedRuns | None,
        n_folds: int | None,
        show_progress: bool,
    ) -> None:
        log = instance.run_log
        assert log is not None
        cases = log.runs if replay is None else replay.runs
        # Its baseline may depend on the replayed values, so no agent is given it.
        self._scoring = log.scoring.widened(cases.values)
        warnings = _warnings(cases, log.runs, self._scoring)
        if n_folds is None:
            self._parts = {range(len(cases.costs)): instance}
            if are_past_cases(_pattern_counts(cases), _pattern_counts(log.runs)):
                warnings.append(f"{SAME_CASES}, or cross-validate with folds")
        else:
            order, self._parts = _cross_validation(instance, log, cases, n_folds, show_progress)
            cases = cases.of_cases(order)
            warnings.append(
                f"each of the {len(self._parts)} folds was played by an instance made from the "
                "other folds alone"
            )
        self._cases = cases

        numbers = np.nan_to_num(np.array(cases), nan=np.inf).astype("<f8")
        ends = np.array([episodes.stop for episodes in self._parts], "<i8")
        digest = hashlib.sha256(numbers.tobytes() + ends.tobytes()).hexdigest()[:16]
        super().__init__(len(cases.costs), digest, warnings)

    def parts(self, instance: Instance) -> dict[range, Instance]:
        """Return the one instance of a plain replay, or that of each fold."""
        return self._parts

    def plays_once(self, agent: Agent, instance: Instance) -> bool:
        """Return False, since true numbers vary even where the states do not."""
        return False

    def player_for(self, task: EpisodeTask) -> Callable[..., Player]:
        """Return a maker of players of the task's runs."""
        return partial(_MeasuredPlayer, self._cases.of_cases(task.episodes), self._scoring)

    def ceiling(self, instance: Instance, adjust: bool) -> Ceiling:
        """Return the mean of what a player could earn on each case who knew all its runs."""
        hindsight = _best_sum if self._scoring.adds_up else best_with_hindsight
        returns = []
        for episodes, part in self._parts.items():
            terms = terms_of_instance(part)._replace(scoring=self._scoring)
            is_ever_legal = terms.fits(terms.required_budget, terms.budget)
            for episode in episodes:
                values, costs = self._cases.of_cases(episode)
                case = Runs(values, np.where(is_ever_legal, costs, np.nan))
                returns.append(float(hindsight(terms, case)))
        return Ceiling(float(np.mean(returns)), exact=False)


class _MeasuredPlayer(Player):
    """Plays (episodes, n) runs, a case at a time. The agent sees a run once it has picked it."""

    def __init__(self, runs: Runs, scoring: Scoring, *arguments: Any) -> None:
        super().__init__(*arguments)
        instance = self._instance
        self._on_runs = AgentOnRuns(self._agent, instance, self._optional_entries, self._observer)
        self._terms = terms_of_instance(instance)
        self._runs = runs
        self._scoring = scoring
        self._is_batched = self._is_batched and isinstance(self._agent, BatchAgent)
        self._batch_size = 1
        self._played.is_certain = False

    def _play_batch(self, rows: slice, generators: LazyGenerators) -> dict[str, Array]:
        case = MeasuredEpisode(self._terms)

        def choose(is_legal: Array) -> int:
            started = time.perf_counter()
            action = self._on_runs.choose(case, is_legal)
            self._played.decision_seconds += time.perf_counter() - started
            self._played.decisions += 1
            return action

        earned = [0.0]
        spent = [0]
        for _ in case.play(self._runs.of_cases(rows.start), choose):
            earned.append(self._scoring.return_of(case.seen.values))
            units = round(case.spent * 10**self._instance.cost_decimals)
            spent.append(min(units, self._instance.budget))

        self._add_to_curve(np.array(spent[1:], np.int64), np.diff(earned))
        columns = {
            "return": np.array([earned[-1]]),
            "spent": np.array([spent[-1]], np.int64),
            "picks": np.array([case.seen.exist.sum()], np.int32),
            "illegal": np.array([case.was_illegal], np.int8),
        }
        if not (self._scoring.adds_up or self._scoring.pays_values):
            columns[METRIC + "best_value"] = np.array([self._scoring.best_of(case.seen.values)])
        return columns


def _cross_validation(
    instance: Instance, log: RunLog, cases: Runs, n_folds: int, show: bool
) -> tuple[Array, dict[range, Instance]]:
    """Return the cases' order, fold by fold, and for each fold an instance made from the others."""
    from ..runs.import_runs import instance_from_log

    n_cases = len(cases.costs)
    folds = folds_of(n_cases, whole_number("folds", n_folds, 2, min(n_cases, MAX_FOLDS)))
    budget = Decimal(instance.format_cost(instance.budget))
    parts: dict[range, Instance] = {}
    first = 0
    with progress_bar(show) as bar:
        line = bar.add_task("importing the folds", total=len(folds))
        for fold in folds:
            others = cases.of_cases(np.setdiff1d(np.arange(n_cases), fold))
            if np.isnan(others.values).all():
                raise InputError("outside one fold no run has a value; the log is too small")
            parts[range(first, first + len(fold))] = instance_from_log(
                log.replaced(**others._asdict()),
                instance.names,
                budget,
                instance.overflow,
                progress=lambda share: bar.update(line, completed=len(parts) + share),
            )
            first += len(fold)
    return np.concatenate(folds), parts


def _warnings(cases: Runs, past: Runs, scoring: Scoring) -> list[str]:
    warnings = []
    for name, new, old in zip(Runs._fields, cases, past, strict=True):
        medians = [np.median(np.abs(one[np.abs(one) > 0]).tolist() or np.nan) for one in (new, old)]
        if max(medians) > OTHER_UNIT_RATIO * min(medians):
            warnings.append(
                f"the median of the replayed {name} is {medians[0]:.3g}, and that of the past ones "
                f"{medians[1]:.3g}; if they are in other units, the scores mean nothing"
            )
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


def _pattern_counts(runs: Runs) -> Counter[bytes]:
    return Counter(row.tobytes() for row in np.nan_to_num(np.hstack(runs), nan=np.inf))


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
