"""The format "cssmp-curves": the learning curves in one folder, as curves.json."""

from pathlib import Path
from typing import Literal

from filelock import FileLock
from pydantic import Field, FiniteFloat, NonNegativeInt, PositiveInt

from cssmp_env import InputError
from cssmp_env.errors import notify
from cssmp_env.formats.documents import Schema, document_bytes, read_document
from cssmp_env.formats.storage import write_atomically

FORMAT = "cssmp-curves"
VERSION = 1
CURVES = "curves.json"
LOCK = ".curves.lock"

Observation = Literal["raw", "features", "unknown"]


class Point(Schema):
    """A policy's held-out result after some env steps of training."""

    steps: NonNegativeInt
    episodes: PositiveInt  # of each instance
    mean_return: FiniteFloat


class Curve(Schema):
    """One seed's training on one suite, or on one instance."""

    suite: str | None
    instance: str | None  # its checksum, if there is no suite
    seed: NonNegativeInt
    observation: Observation
    adjusted: bool
    points: list[Point] = Field(min_length=1)

    @property
    def subject(self) -> str:
        """What was trained on, as a title."""
        return self.suite or f"instance {self.instance}"


class CurvesFile(Schema):
    """The whole of curves.json."""

    curves: list[Curve]


def read_curves(path: Path) -> list[Curve]:
    """Return the curves in a file."""
    return read_document(path, CurvesFile, FORMAT, VERSION).curves


def write_curves(path: Path, curves: list[Curve]) -> None:
    """Replace a file with these curves."""
    write_atomically(path, document_bytes(CurvesFile(curves=curves), FORMAT, VERSION))


def curve_files(folder: Path) -> list[Path]:
    """Return the files of curves in a folder, and in the folders directly inside it."""
    return sorted([*folder.glob(CURVES), *folder.glob(f"*/{CURVES}")])


def add_to_curve(folder: Path, new: Curve) -> None:
    """Add points to the folder's curve of the same subject and seed, or begin one.

    Training that goes back to an earlier step has been restarted, so the later points go.
    """
    path = folder / CURVES
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / LOCK)  # Several seeds may train at once.
        held = lock.acquire()
    except OSError as error:
        raise InputError(f"{folder}: cannot write to it: {error.strerror or error}") from None
    with held:
        stored = read_curves(path) if path.exists() else []
        curves = {(curve.subject, curve.seed): curve for curve in stored}
        old = curves.get((new.subject, new.seed))
        if old is not None:
            new = new.model_copy(update={"points": _points_before(old, new, path) + new.points})
        curves[new.subject, new.seed] = new
        write_curves(path, list(curves.values()))
        (folder / LOCK).unlink(missing_ok=True)  # filelock never locks a deleted file.


def _points_before(old: Curve, new: Curve, path: Path) -> list[Point]:
    first_step = new.points[0].steps
    kept = [point for point in old.points if point.steps < first_step]
    place = f"the curve of seed {old.seed} on {old.subject}"
    if kept and (old.observation, old.adjusted) != (new.observation, new.adjusted):
        raise InputError(
            f"{path}: {place} is of another method, whose observations were {old.observation}; "
            "give each method a folder of its own"
        )
    if old.points[-1].steps > first_step:
        backup = path.with_name(f"{path.stem}-replaced.json")
        write_atomically(backup, path.read_bytes())
        notify(f"{path}: {place} starts again at step {first_step:,}; the old one is in {backup}")
    return kept
