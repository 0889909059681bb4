"""The Learning track's table: each method's curves over its seeds, beside the reference curves."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cssmp_env import InputError, load_suite
from cssmp_env.formats.storage import PathLike
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.text import printable

from ..evaluate import evaluate
from ..formatting import CSSMP, YOURS, Table, estimate_cell
from ..statistics import Estimate, as_dict, mean_over_seeds
from .recording import CURVES, LEARNING_TRACK, NEARLY, Curve, CurvePoint, curve_files, read_curves

SHIPPED = Path(__file__).with_name("shipped")
# The file of each reference method, and its name in tables.
REFERENCES = {
    "set-ppo.json": "MaskablePPO, SetPolicy",
    "pqn.json": "PQN, deep set",
    "mlp-ppo.json": "MaskablePPO, MLP",
}
FEWEST_SEEDS = 3


def learning_table(*folders: PathLike) -> str:
    """Return the Learning track's table, with a row for each folder beside the references.

    Args:
        *folders: Those that `record_curve`, `CurveCallback` or `train` wrote to, one per method.

    Returns:
        Aligned text. A row says so if it departs from the protocol in a way that the curves show.

    Raises:
        InputError: If a folder has no curves, or damaged ones.
    """
    return track_table([*read_methods(folders), *reference_methods()]).to_text()


class Scale(NamedTuple):
    """The mean adjusted returns that score 0 and 1 on a suite."""

    random: float
    best: float
    best_agent: str

    def score(self, mean_return: Any) -> Any:
        """Return the score of a mean return, or of an array of them."""
        return (mean_return - self.random) / (self.best - self.random)


@cache
def scale_of(suite: str) -> Scale:
    """Return the suite's scale, from `random` to the best of the shipped baselines."""
    results = evaluate({}, load_suite(suite), baselines=True, adjust=True).adjusted()
    best_agent = results.ranking()[0]
    return Scale(results.mean("random").mean, results.mean(best_agent).mean, best_agent)


@dataclass(frozen=True)
class MethodCurves:
    """The curves of one way of training."""

    name: str
    curves: list[Curve]
    is_reference: bool = False

    def curves_on(self, subject: str) -> list[Curve]:
        """Return the curve of each seed that was trained on this suite or instance."""
        return [curve for curve in self.curves if curve.subject == subject]

    def scores_by_step(self, subject: str) -> dict[int, Array]:
        """Return the (seeds,) scores at some steps within the range that all seeds cover.

        The steps are those of the seed with the fewest points, and the others are interpolated.
        Only a built-in suite has a scale, so elsewhere the scores are the mean returns themselves.
        """
        curves = self.curves_on(subject)
        if not curves:
            return {}
        own_steps = [[point.steps for point in curve.points] for curve in curves]
        first = max(steps[0] for steps in own_steps)
        last = min(steps[-1] for steps in own_steps)
        if NEARLY * first > last:
            return {}
        shared_steps = np.unique(np.clip(min(own_steps, key=len), first, last))
        by_seed = [
            np.interp(shared_steps, steps, [point.mean_return for point in curve.points])
            for steps, curve in zip(own_steps, curves, strict=True)
        ]
        scores = np.transpose(by_seed)
        if curves[0].suite is not None:
            scores = scale_of(subject).score(scores)
        return dict(zip(shared_steps.tolist(), scores, strict=True))


def reference_methods() -> list[MethodCurves]:
    """Return the methods whose curves ship with cssmp."""
    return [
        MethodCurves(name, read_curves(SHIPPED / file), is_reference=True)
        for file, name in REFERENCES.items()
    ]


def read_methods(
    folders: Iterable[PathLike], groups: Mapping[str, str] | None = None
) -> list[MethodCurves]:
    """Return a method for each folder, or one for all the folders that match a group's pattern."""
    files_by_name: dict[str, list[Path]] = {}
    for folder in dict.fromkeys(map(Path, folders)):
        files = curve_files(folder)
        if not files:
            raise InputError(
                f"{folder} has no {CURVES}; cssmp train, CurveCallback and record_curve write one"
            )
        matches = (
            name for name, pattern in (groups or {}).items() if fnmatch(str(folder), pattern)
        )
        files_by_name.setdefault(next(matches, str(folder)), []).extend(files)
    return [
        MethodCurves(name, _curves_of_one_method(files)) for name, files in files_by_name.items()
    ]


def _curves_of_one_method(files: Sequence[Path]) -> list[Curve]:
    curves = []
    sources: dict[tuple[str, int], Path] = {}
    for file in files:
        for curve in read_curves(file):
            if (curve.subject, curve.seed) in sources:
                raise InputError(
                    f"{sources[curve.subject, curve.seed]} and {file} both have seed {curve.seed} "
                    f"on {curve.subject}, so they are not one method; name their folders apart"
                )
            sources[curve.subject, curve.seed] = file
            curves.append(curve)
    if len({curve.observation for curve in curves}) > 1:
        raise InputError(
            f"the curves in {files[0].parent} and beside it differ in their observations, so they "
            "are not one method; name their folders apart"
        )
    return curves


def track_table(methods: Sequence[MethodCurves]) -> Table:
    """Return each method's scores at the budget, overall and on each suite."""
    rows = []
    sources = []
    notes = [
        "A score is a mean adjusted return on the test instances, with random at 0 and the best "
        "known agent at 1.",
        "± is a 95% interval over training seeds.",
    ]
    for method in methods:
        cells = dict.fromkeys(LEARNING_TRACK, "")
        scores = []
        for suite, budget in LEARNING_TRACK.items():
            curves = method.curves_on(suite)
            points = [point for curve in curves if (point := _point_that_counts(curve, budget))]
            if points and len(points) == len(curves):
                scores.append(scale_of(suite).score(np.array([one.mean_return for one in points])))
                cells[suite] = _cell(mean_over_seeds(scores[-1])) + _steps_if_fewer(points, budget)
            notes += _notes_on_steps(method, suite)
        notes += _notes_off_the_track(method)
        if not scores:
            notes.append(
                f"{printable(method.name)} has no row, since it has no score on a suite of the "
                "track."
            )
            continue
        is_complete = len(scores) == len(LEARNING_TRACK)
        overall = _cell(mean_over_seeds(*scores)) if is_complete else ""
        rows.append([_label(method), overall, *cells.values()])
        sources.append(CSSMP if method.is_reference else YOURS)
    return Table(["method", "overall", *LEARNING_TRACK], rows, "\n".join(notes), sources)


def _point_that_counts(curve: Curve, budget: int) -> CurvePoint | None:
    """Return a seed's last point after the start and within the budget, if it has one."""
    return next((point for point in reversed(curve.points) if 0 < point.steps <= budget), None)


def _steps_if_fewer(points: Sequence[CurvePoint], budget: int) -> str:
    fewest = min(point.steps for point in points)
    most = max(point.steps for point in points)
    if fewest == budget:
        return ""
    return f" at {most:,} steps" if fewest == most else f" at {fewest:,} to {most:,} steps"


def _notes_on_steps(method: MethodCurves, suite: str) -> list[str]:
    """Say why a seed has no point at the budget, unless it only stopped short. One seed will do."""
    budget = LEARNING_TRACK[suite]
    for curve in method.curves_on(suite):
        point = _point_that_counts(curve, budget)
        later = next((one.steps for one in curve.points if one.steps > budget), None)
        place = f"{printable(method.name)}, on {suite}: seed {curve.seed}"
        if later is not None and (point is None or point.steps < NEARLY * budget):
            return [
                f"{place} has a point at {later:,} steps, which is past the budget of {budget:,} "
                "and does not count. Record one at the budget, or just before it."
            ]
        if point is None:
            return [f"{place} has no point after the start, so there is no score."]
    return []


def _notes_off_the_track(method: MethodCurves) -> list[str]:
    """Give the last figure on each suite or instance that has no column."""
    notes = []
    off_track = {one.subject: one for one in method.curves if one.subject not in LEARNING_TRACK}
    for subject, curve in off_track.items():
        if scores := method.scores_by_step(subject):
            steps = max(scores)
            figure = "score" if curve.suite else "mean return"
            notes.append(
                printable(f"{method.name}, on {subject}, which is not on the track: ")
                + f"{figure} {_cell(mean_over_seeds(scores[steps]))} at {steps:,} steps."
            )
    return notes


def tidy_points(methods: Sequence[MethodCurves]) -> list[dict[str, Any]]:
    """Return a row for each point of each curve."""
    rows = []
    for method in methods:
        for curve in method.curves:
            about = {"method": method.name}
            about |= curve.model_dump(exclude={"points"}, exclude_defaults=True)
            for point in curve.points:
                score = scale_of(curve.suite).score(point.mean_return) if curve.suite else None
                rows.append(about | point.model_dump() | {"score": score})
    return rows


def _cell(score: Estimate) -> str:
    cell = estimate_cell(as_dict(score), decimals=3)
    return cell.removeprefix("-") if round(score.mean, 3) == 0 else cell


def _label(method: MethodCurves) -> str:
    marks = []
    observation = method.curves[0].observation
    if observation == "features":
        marks.append("item features: Open track")
    elif observation == "unknown":
        marks.append("observations unknown")
    seed_counts = [len(method.curves_on(suite)) for suite in LEARNING_TRACK]
    fewest_seeds = min(filter(None, seed_counts))
    if fewest_seeds < FEWEST_SEEDS:
        marks.append(f"only {fewest_seeds} of {FEWEST_SEEDS} seeds")
    name = printable(method.name)
    return f"{name} ({'; '.join(marks)})" if marks else name
