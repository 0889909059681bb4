"""The format "cssmp-curves": the learning curves in one folder, as curves.json."""

from pathlib import Path
from typing import Any, Literal

from filelock import FileLock
from pydantic import (
    Field,
    FiniteFloat,
    NonNegativeInt,
    PositiveInt,
    SerializerFunctionWrapHandler,
    model_serializer,
)

from cssmp_env import InputError
from cssmp_env.errors import notify
from cssmp_env.formats.documents import Schema, document_bytes, read_document
from cssmp_env.formats.storage import atomic_file

FORMAT = "cssmp-curves"
VERSION = 2  # It adds curves on a user's suite. The others are still written in version 1.
CURVES = "curves.json"
REPLACED = "curves-replaced.json"
LOCK = ".curves.lock"
SCRATCH = ".curves.part"

Observation = Literal["raw", "features", "unknown"]


class Point(Schema):
    """A policy's held-out result after some env steps of training."""

    steps: NonNegativeInt
    episodes: PositiveInt  # of each instance
    mean_return: FiniteFloat


class Curve(Schema):
    """One seed's training on one suite, or on one instance."""

    suite: str | None  # a built-in one
    instance: str | None  # otherwise the checksum of the instance, or of `own_suite`'s test ones
    own_suite: str | None = None  # the name of a user's suite
    seed: NonNegativeInt
    observation: Observation
    adjusted: bool
    points: list[Point] = Field(min_length=1)

    @property
    def subject(self) -> str:
        """What was trained on, as a title."""
        return self.suite or f"{self.own_suite or 'instance'} {self.instance}"

    @model_serializer(mode="wrap")
    def _as_version_1_if_possible(self, serialize: SerializerFunctionWrapHandler) -> Any:
        fields = serialize(self)
        if self.own_suite is None:
            del fields["own_suite"]
        return fields


class CurvesFile(Schema):
    """The whole of curves.json."""

    curves: list[Curve]


def read_curves(path: Path) -> list[Curve]:
    """Return the curves in a file."""
    return read_document(path, CurvesFile, FORMAT, VERSION).curves


def write_curves(path: Path, curves: list[Curve]) -> None:
    """Replace a file with these curves. A folder takes one such call at a time."""
    version = 1 if all(curve.own_suite is None for curve in curves) else VERSION
    with atomic_file(path, SCRATCH) as file:
        file.write(document_bytes(CurvesFile(curves=curves), FORMAT, version))


def curve_files(folder: Path) -> list[Path]:
    """Return the files of curves in a folder, and in the folders directly inside it."""
    return sorted([*folder.glob(CURVES), *folder.glob(f"*/{CURVES}")])


def add_to_curve(folder: Path, new: Curve) -> None:
    """Add points to the folder's curve of the same subject and seed, or begin one.

    Training that goes back to an earlier step has been restarted, so the later points go. The
    curve as it was is then added to those in `REPLACED`.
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
        elif new.own_suite and any(_is_namesake(new, curve) for curve in stored):
            notify(
                f"{path}: the suite {new.own_suite!r} has other instances than before, so its "
                f"points go into a new curve, {new.subject}"
            )
        curves[new.subject, new.seed] = new
        write_curves(path, list(curves.values()))


def _is_namesake(new: Curve, other: Curve) -> bool:
    return (other.own_suite, other.seed) == (new.own_suite, new.seed)


def _points_before(old: Curve, new: Curve, path: Path) -> list[Point]:
    first_step = new.points[0].steps
    kept = [point for point in old.points if point.steps < first_step]
    place = f"the curve of seed {old.seed} on {old.subject}"
    if kept and (old.observation, old.adjusted) != (new.observation, new.adjusted):
        raise InputError(
            f"{path}: {place} is of another method, whose observations were {old.observation}; "
            "give each method a folder of its own"
        )
    dropped = old.model_copy(update={"points": old.points[len(kept) :]})
    if dropped.points and dropped != new:  # a resumed run may repeat its last point
        backup = path.with_name(REPLACED)
        earlier = read_curves(backup) if backup.exists() else []
        write_curves(backup, [*earlier, old])
        notify(f"{path}: {place} starts again at step {first_step:,}; the old one is in {backup}")
    return kept
