"""`record_curve`: one point of a learning curve, from any training loop."""

import warnings
from pathlib import Path

from cssmp_env import SUITES, InputNotice, Instance, load_suite
from cssmp_env.formats.storage import PathLike
from cssmp_env.suites import Suite, is_released, joint_checksum
from cssmp_env.utils.options import whole_number

from ...base import Agent
from ...learned.policy_agent import PolicyAgent
from ..arguments import AgentLike, InstancesLike, as_agent, as_problem, is_env_id
from ..evaluate import evaluate
from ..store import baselines
from .files import Curve, Observation, Point, add_to_curve
from .track import LEARNING_TRACK, NEARLY

EPISODES = 20  # of each of a suite's test instances
EPISODES_OF_ONE_INSTANCE = 200
NAME = "policy"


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
    agent = as_agent(NAME, agent, suite)
    built_in_name = None
    own_name = None
    episodes = EPISODES
    if isinstance(subject, Instance):
        instances = {"instance": subject}
        checksum: str | None = subject.checksum
        episodes = EPISODES_OF_ONE_INSTANCE
    elif subject.name in SUITES and is_released(subject):
        instances = subject.instances()
        checksum = None
        built_in_name = subject.name
        budget = LEARNING_TRACK.get(subject.name)
        if budget is not None and NEARLY * budget <= steps <= budget:
            episodes = baselines.EPISODES
    else:
        instances = subject.instances()
        checksum = joint_checksum(instance.checksum for instance in instances.values())
        own_name = subject.name

    # The notices are about intervals over episodes, which a curve does not have.
    with warnings.catch_warnings(action="ignore", category=InputNotice):
        results = evaluate(
            {NAME: agent}, instances, episodes, baselines.SEED, progress=False, adjust=True
        )
        results = results.adjusted()
    mean_return = float(results.returns[NAME].mean())
    curve = Curve(
        suite=built_in_name,
        instance=checksum,
        own_suite=own_name,
        seed=seed,
        observation=_observation_of(agent, next(iter(instances.values()))),
        adjusted=results.is_adjusted,
        points=[Point(steps=steps, episodes=episodes, mean_return=mean_return)],
    )
    add_to_curve(Path(folder), curve)
    return mean_return


def checked_subject(suite: InstancesLike) -> Suite | Instance:
    """Return the suite or the instance that the argument `suite` stands for."""
    if isinstance(suite, str) and not is_env_id(suite):
        return load_suite(suite)
    return as_problem(suite, "suite")


def _observation_of(agent: Agent, instance: Instance) -> Observation:
    if isinstance(agent, PolicyAgent):
        return "features" if agent.sees_features(instance) else "raw"
    # Any other agent is handed the instance, so nothing tells what it uses.
    return "unknown"
