"""The table of the Learning track, and the points of curves as rows of data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cssmp_env.formats.storage import PathLike
from cssmp_env.utils.text import printable

from ..estimates import as_dict
from ..statistics.intervals import Estimate
from ..tables.cells import estimate_cell
from ..tables.text import CSSMP, YOURS, Table, aligned, with_notes
from .files import Curve, Point
from .methods import Method, over_seeds, read_methods, reference_methods
from .track import LEARNING_TRACK, LEAST_SEEDS, NEARLY, scale_of

DECIMALS = 3
NOTE = (
    "A score is a mean adjusted return on the test instances, with random at 0 and the best known "
    "agent at 1.\n± is a 95% interval over training seeds."
)


def learning_table(*folders: PathLike) -> str:
    """Return the Learning track's table, with a row for each folder beside the references.

    Args:
        *folders: Those that `record_curve`, `CurveCallback` or `train` wrote to, one per method.

    Returns:
        Aligned text. A row says so if it departs from the protocol in a way that the curves show.

    Raises:
        InputError: If a folder has no curves, or damaged ones.
    """
    table = track_table([*read_methods(folders), *reference_methods()])
    return with_notes([aligned(table)], table.note, [])


def track_table(methods: Sequence[Method]) -> Table:
    """Return each method's scores at the budget, overall and on each suite."""
    rows = []
    sources = []
    notes = [NOTE]
    for method in methods:
        cells = dict.fromkeys(LEARNING_TRACK, "")
        scores = []
        for suite, budget in LEARNING_TRACK.items():
            curves = method.curves_on(suite)
            points = [point for curve in curves if (point := _point_that_counts(curve, budget))]
            if points and len(points) == len(curves):
                scores.append(scale_of(suite).score(np.array([one.mean_return for one in points])))
                cells[suite] = _cell(over_seeds(scores[-1])) + _steps_if_fewer(points, budget)
            notes += _notes_on_steps(method, suite)
        notes += _notes_off_the_track(method)
        if not scores:
            notes.append(
                f"{printable(method.name)} has no row, since it has no score on a suite of the "
                "track."
            )
            continue
        is_complete = len(scores) == len(LEARNING_TRACK)
        overall = _cell(over_seeds(*scores)) if is_complete else ""
        rows.append([_label(method), overall, *cells.values()])
        sources.append(CSSMP if method.is_reference else YOURS)
    return Table(["method", "overall", *LEARNING_TRACK], rows, "\n".join(notes), sources)


def _point_that_counts(curve: Curve, budget: int) -> Point | None:
    """Return a seed's last point after the start and within the budget, if it has one."""
    return next((point for point in reversed(curve.points) if 0 < point.steps <= budget), None)


def _steps_if_fewer(points: Sequence[Point], budget: int) -> str:
    fewest = min(point.steps for point in points)
    most = max(point.steps for point in points)
    if fewest == budget:
        return ""
    return f" at {most:,} steps" if fewest == most else f" at {fewest:,} to {most:,} steps"


def _notes_on_steps(method: Method, suite: str) -> list[str]:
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


def _notes_off_the_track(method: Method) -> list[str]:
    """Give the last figure on each suite or instance that has no column."""
    notes = []
    off_track = {one.subject: one for one in method.curves if one.subject not in LEARNING_TRACK}
    for subject, curve in off_track.items():
        if scores := method.scores_by_step(subject):
            steps = max(scores)
            figure = "score" if curve.suite else "mean return"
            notes.append(
                printable(f"{method.name}, on {subject}, which is not on the track: ")
                + f"{figure} {_cell(over_seeds(scores[steps]))} at {steps:,} steps."
            )
    return notes


def tidy_points(methods: Sequence[Method]) -> list[dict[str, Any]]:
    """Return a row for each point of each curve."""
    rows = []
    for method in methods:
        for curve in method.curves:
            about = {"method": method.name, **curve.model_dump(exclude={"points"})}
            for point in curve.points:
                score = scale_of(curve.suite).score(point.mean_return) if curve.suite else None
                rows.append(about | point.model_dump() | {"score": score})
    return rows


def _cell(score: Estimate) -> str:
    cell = estimate_cell(as_dict(score), DECIMALS)
    return cell.removeprefix("-") if round(score.mean, DECIMALS) == 0 else cell


def _label(method: Method) -> str:
    marks = []
    observation = method.curves[0].observation
    if observation == "features":
        marks.append("item features: Open track")
    elif observation == "unknown":
        marks.append("observations unknown")
    seed_counts = [len(method.curves_on(suite)) for suite in LEARNING_TRACK]
    fewest_seeds = min(filter(None, seed_counts))
    if fewest_seeds < LEAST_SEEDS:
        marks.append(f"only {fewest_seeds} of {LEAST_SEEDS} seeds")
    name = printable(method.name)
    return f"{name} ({'; '.join(marks)})" if marks else name
