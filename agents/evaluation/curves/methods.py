"""A method's curves over its seeds: their means, and 95% intervals."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path

import numpy as np

from cssmp_env import InputError
from cssmp_env.formats.storage import PathLike
from cssmp_env.utils.arrays import Array

from ..statistics.intervals import Estimate, standard_error, student, without_interval
from .files import CURVES, Curve, curve_files, read_curves
from .track import NEARLY, scale_of

SHIPPED = Path(__file__).with_name("shipped")
# The file of each reference method, and its name in tables.
REFERENCES = {
    "set-ppo.json": "MaskablePPO, SetPolicy",
    "pqn.json": "PQN, deep set",
    "mlp-ppo.json": "MaskablePPO, MLP",
}


@dataclass(frozen=True)
class Method:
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


def over_seeds(*scores_by_suite: Array) -> Estimate:
    """Estimate the mean over some suites, from each one's (seeds,) scores.

    The test episodes are the same for all, so the interval covers the variation of training alone.
    It is Student's, with Welch and Satterthwaite's degrees of freedom for several suites.
    """
    mean = float(np.mean([scores.mean() for scores in scores_by_suite]))
    n_seeds = np.array([len(scores) for scores in scores_by_suite])
    if n_seeds.min() < 2:
        return without_interval(mean)
    variances = np.array([standard_error(scores) for scores in scores_by_suite]) ** 2
    if not variances.any():
        return Estimate(mean, mean, mean)
    freedom = variances.sum() ** 2 / (variances**2 / (n_seeds - 1)).sum()
    margin = student(freedom + 1) * math.sqrt(variances.sum()) / len(scores_by_suite)
    return Estimate(mean, mean - margin, mean + margin)


def reference_methods() -> list[Method]:
    """Return the methods whose curves ship with cssmp."""
    return [
        Method(name, read_curves(SHIPPED / file), is_reference=True)
        for file, name in REFERENCES.items()
    ]


def read_methods(
    folders: Iterable[PathLike], groups: Mapping[str, str] | None = None
) -> list[Method]:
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
    return [Method(name, _curves_of_one_method(files)) for name, files in files_by_name.items()]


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
