"""`record_curve`: one point of a learning curve, from any training loop."""

import warnings
from pathlib import Path

from cssmp_env import InputError, InputNotice, Instance, load_suite
from cssmp_env.formats.storage import PathLike
from cssmp_env.suites import Suite
from cssmp_env.utils.options import whole_number
from cssmp_env.utils.text import short_repr

from ...base import Agent
from ...policies import TrainedAgent
from ..runner import evaluate
from ..store import baselines
from .files import Curve, Observation, Point, add_to_curve
from .track import LEARNING_TRACK

EPISODES = 20  # of each of a suite's test instances
EPISODES_OF_ONE_INSTANCE = 200
NAME = "policy"


def record_curve(
    folder: PathLike, agent: Agent, suite: str | Suite | Instance, steps: int, seed: int = 0
) -> float:
    """Score a policy on held-out episodes, and add that point to its learning curve.

    The policy plays the first 20 of the leaderboard's episodes of each test instance, and at the
    Learning track's budget all 100. `cssmp report FOLDER` draws the curves.

    Args:
        folder: It stands for one method, and takes all of that method's suites and seeds. Several
            processes may record into it at once.
        agent: The policy as it is now, such as a `PolicyAgent` or an `SB3Agent`.
        suite: The suite that it is trained on, or its name. For training on one instance, pass
            that.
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
    if isinstance(subject, Instance):
        instances = {"instance": subject}
        episodes = EPISODES_OF_ONE_INSTANCE
    else:
        instances = subject.instances()
        is_at_budget = steps == LEARNING_TRACK.get(subject.name)
        episodes = baselines.EPISODES if is_at_budget else EPISODES

    # The notices are about intervals over episodes, which a curve does not have.
    with warnings.catch_warnings(action="ignore", category=InputNotice):
        results = evaluate(
            {NAME: agent}, instances, episodes, baselines.SEED, progress=False, adjust=True
        )
        results = results.adjusted()
    mean_return = float(results.returns[NAME].mean())
    curve = Curve(
        suite=None if isinstance(subject, Instance) else subject.name,
        instance=subject.checksum if isinstance(subject, Instance) else None,
        seed=seed,
        observation=_observation_of(agent, next(iter(instances.values()))),
        adjusted=results.is_adjusted,
        points=[Point(steps=steps, episodes=episodes, mean_return=mean_return)],
    )
    add_to_curve(Path(folder), curve)
    return mean_return


def checked_subject(suite: object) -> Suite | Instance:
    """Return the built-in suite or the instance that the argument `suite` stands for."""
    if isinstance(suite, str):
        return load_suite(suite)
    if isinstance(suite, Instance) or (
        isinstance(suite, Suite) and suite is load_suite(suite.name)
    ):
        return suite
    raise InputError(f"suite must be a built-in suite or an Instance, not {short_repr(suite)}")


def _observation_of(agent: Agent, instance: Instance) -> Observation:
    if isinstance(agent, TrainedAgent):
        return "features" if agent.sees_features(instance) else "raw"
    # Any other agent is handed the instance, so nothing tells what it uses.
    return "features" if getattr(agent, "reads_features", False) else "unknown"
