"""The table of the Learning track, and the points of curves as rows of data."""

from collections.abc import Sequence
from typing import Any

from cssmp_env.formats.storage import PathLike
from cssmp_env.utils.text import printable

from ..estimates import as_dict
from ..statistics.intervals import Estimate
from ..tables.cells import estimate_cell
from ..tables.text import Table, as_columns, with_notes
from .methods import Method, over_seeds, read_methods, reference_methods
from .track import LEARNING_TRACK, LEAST_SEEDS, scale_of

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
    return with_notes([as_columns(table.header, table.rows)], table.note, [])


def track_table(methods: Sequence[Method]) -> Table:
    """Return each method's scores at the budget, overall and on each suite."""
    rows = []
    notes = [NOTE]
    for method in methods:
        steps = {suite: method.last_step_within_budget(suite) for suite in LEARNING_TRACK}
        scores = {
            suite: method.scores_by_step(suite)[step] for suite, step in steps.items() if step
        }
        if not scores:
            notes.append(
                f"{printable(method.name)} has no row: none of its points is on a suite of the "
                "track, after the start and within the budget, for all of its seeds."
            )
            continue
        is_complete = len(scores) == len(LEARNING_TRACK)
        row = [_label(method), _cell(over_seeds(*scores.values())) if is_complete else ""]
        for suite, budget in LEARNING_TRACK.items():
            cell = _cell(over_seeds(scores[suite])) if suite in scores else ""
            if 0 < steps[suite] < budget:
                cell += f" at {steps[suite]:,} steps"
            row.append(cell)
        rows.append(row)
    return Table(["method", "overall", *LEARNING_TRACK], rows, "\n".join(notes))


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
