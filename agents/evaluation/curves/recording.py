"""`record_curve`, which scores a policy during training, and the file that holds its points.

That is curves.json, in the format "cssmp-curves". It has all the learning curves of one folder.
A curve's *subject* is what the policy was trained on: a suite, or a single instance.
"""

import warnings
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Literal

from filelock import FileLock
from pydantic import Field, FiniteFloat, NonNegativeInt, PositiveInt

from cssmp_env import SUITES, InputError, InputNotice, Instance, load_suite
from cssmp_env.errors import notify
from cssmp_env.formats.documents import Schema, document_bytes, read_document
from cssmp_env.formats.storage import PathLike, atomic_file
from cssmp_env.suites import Suite, is_released, joint_checksum
from cssmp_env.utils.options import whole_number

from ...base import Agent
from ...learned.policy_agent import PolicyAgent
from ..arguments import AgentLike, InstancesLike, as_agent, as_problem, is_env_id
from ..evaluate import evaluate
from ..store import baselines

# The budget is a power of two, so that the usual sizes of a rollout end exactly at it.
LEARNING_TRACK: Mapping[str, int] = MappingProxyType(
    dict.fromkeys(["knapsack", "overrun", "deadline", "prospects-small", "pipeline"], 2**18)
)
"""The suites of the Learning track, each with the number of env steps that a method may take."""

# A method that learns from whole episodes cannot stop at a given step. This share of it will do.
NEARLY = 0.99
EPISODES = 20  # of each of a suite's test instances
EPISODES_OF_ONE_INSTANCE = 200

FORMAT = "cssmp-curves"
VERSION = 2  # It adds curves on a user's suite. The others are written in version 1.
CURVES = "curves.json"

ObservationKind = Literal["raw", "features", "unknown"]


class CurvePoint(Schema):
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
    observation: ObservationKind
    adjusted: bool
    points: list[CurvePoint] = Field(min_length=1)

    @property
    def subject(self) -> str:
        """What was trained on, as a title."""
        return self.suite or f"{self.own_suite or 'instance'} {self.instance}"


class CurvesFile(Schema):
    """The whole of curves.json."""

    curves: list[Curve]


def record_curve(
    folder: PathLike, agent: AgentLike, suite: InstancesLike, steps: int, seed: int = 0
) -> float:
    """Score a policy on held-out episodes, and add that point to its learning curve.

    The policy plays the first 20 of the leaderboard's episodes of each test instance, and in the
    last 1% of the Learning track's budget all 100. `cssmp report FOLDER` draws the curves.

    Args:
        folder: It stands for one method, and takes all of that method's suites and seeds. Several
            processes may record into it at once.
        agent: The policy as it is now, such as a `PolicyAgent` or an SB3 model.
        suite: The suite that it is trained on, or its name, its generator or its env. For training
            on one instance, pass that.
        steps: The number of env steps of training so far, over all sub-envs. If the curve has later
            points already, it starts again from here.
        seed: The seed of this training run.

    Returns:
        The policy's mean adjusted return.

    Raises:
        InputError: If an argument is unusable, or the folder cannot be written to.
    """
    steps = whole_number("steps", steps, 0)
    seed = whole_number("seed", seed, 0)
    subject = checked_subject(suite)
    curve = HeldOut(subject).score(as_agent("policy", agent, suite), steps, seed)
    add_to_curve(Path(folder), curve)
    return curve.points[0].mean_return


class HeldOut:
    """The episodes on which the points of a subject's curves are scored.

    Attributes:
        instances: A suite's test instances, or the one instance, by name.
    """

    def __init__(self, subject: Suite | Instance) -> None:
        self._built_in_name = None
        self._own_name = None
        self._checksum = None
        self._episodes = EPISODES
        if isinstance(subject, Instance):
            self.instances = {"instance": subject}
            self._checksum = subject.checksum
            self._episodes = EPISODES_OF_ONE_INSTANCE
        elif subject.name in SUITES and is_released(subject):
            self.instances = subject.instances()
            self._built_in_name = subject.name
        else:
            self.instances = subject.instances()
            self._checksum = joint_checksum(one.checksum for one in self.instances.values())
            self._own_name = subject.name

    def score(self, agent: Agent, steps: int, seed: int) -> Curve:
        """Return a curve of one point: the policy of this training seed, after these steps."""
        episodes = self._episodes
        budget = LEARNING_TRACK.get(self._built_in_name or "")
        if budget is not None and NEARLY * budget <= steps <= budget:
            episodes = baselines.EPISODES

        agents = {"policy": agent}
        # The notices are about intervals over episodes, which a curve does not have.
        with warnings.catch_warnings(action="ignore", category=InputNotice):
            results = evaluate(
                agents, self.instances, episodes, baselines.SEED, progress=False, adjust=True
            )
            results = results.adjusted()
        mean_return = float(results.returns["policy"].mean())
        return Curve(
            suite=self._built_in_name,
            instance=self._checksum,
            own_suite=self._own_name,
            seed=seed,
            observation=_observation_of(agent, next(iter(self.instances.values()))),
            adjusted=results.is_adjusted,
            points=[CurvePoint(steps=steps, episodes=episodes, mean_return=mean_return)],
        )


def checked_subject(suite: InstancesLike) -> Suite | Instance:
    """Return the suite or the instance that the argument `suite` stands for."""
    if isinstance(suite, str) and not is_env_id(suite):
        return load_suite(suite)
    return as_problem(suite, "suite")


def _observation_of(agent: Agent, instance: Instance) -> ObservationKind:
    if isinstance(agent, PolicyAgent):
        return "features" if agent.sees_features(instance) else "raw"
    # Any other agent is handed the instance, so nothing tells what it uses.
    return "unknown"


def read_curves(path: Path) -> list[Curve]:
    """Return the curves in a file."""
    return read_document(path, CurvesFile, FORMAT, VERSION).curves


def write_curves(path: Path, curves: list[Curve]) -> None:
    """Replace a file with these curves. A folder takes one such call at a time."""
    version = 1 if all(curve.own_suite is None for curve in curves) else VERSION
    content = document_bytes(CurvesFile(curves=curves), FORMAT, version, exclude_defaults=True)
    with atomic_file(path, ".curves.part") as file:
        file.write(content)


def curve_files(folder: Path) -> list[Path]:
    """Return the files of curves in a folder, and in the folders directly inside it."""
    return sorted([*folder.glob(CURVES), *folder.glob(f"*/{CURVES}")])


def add_to_curve(folder: Path, new: Curve) -> None:
    """Add points to the folder's curve of the same subject and seed, or begin one.

    Training that goes back to an earlier step has been restarted, so the later points go. The
    curve as it was is then added to those in curves-replaced.json.
    """
    path = folder / CURVES
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / ".curves.lock")  # Several seeds may train at once.
        held = lock.acquire()
    except OSError as error:
        raise InputError(f"{folder}: cannot write to it: {error.strerror or error}") from None
    with held:
        stored = read_curves(path) if path.exists() else []
        curves = {(curve.subject, curve.seed): curve for curve in stored}
        old = curves.get((new.subject, new.seed))
        if old is not None:
            new = new.model_copy(update={"points": _points_before(old, new, path) + new.points})
        elif new.own_suite and any(
            (curve.own_suite, curve.seed) == (new.own_suite, new.seed) for curve in stored
        ):
            notify(
                f"{path}: the suite {new.own_suite!r} has other instances than before, so its "
                f"points go into a new curve, {new.subject}"
            )
        curves[new.subject, new.seed] = new
        write_curves(path, list(curves.values()))


def _points_before(old: Curve, new: Curve, path: Path) -> list[CurvePoint]:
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
        backup = path.with_name("curves-replaced.json")
        earlier = read_curves(backup) if backup.exists() else []
        write_curves(backup, [*earlier, old])
        notify(f"{path}: {place} starts again at step {first_step:,}; the old one is in {backup}")
    return kept
