"""Checks the arguments of `evaluate`, before anything is played."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, cast

from numpy.typing import ArrayLike

from cssmp_env import InputError, Instance
from cssmp_env.errors import errors_about
from cssmp_env.formats.files import as_instance, load_instances
from cssmp_env.formats.storage import PathLike
from cssmp_env.importers.cases import RecordedCases
from cssmp_env.importers.run_rows import RecordedRuns
from cssmp_env.objectives.check import require_consistent
from cssmp_env.suites import Suite
from cssmp_env.utils.options import whole_number
from cssmp_env.utils.text import short_repr

from ..base import Agent, BatchAgent
from ..registry import make_agent
from .playing.replay import FileOptions, Replay, replayed_states
from .playing.run_replay import RunReplay, replayed_runs

Source = Instance | PathLike
Sources = Source | Sequence[Source] | Mapping[str, Source] | Suite

DEFAULT_EPISODES = 100
MAX_RESULT_ROWS = 200_000_000


def named_agents(agents: Mapping[str, Agent] | Sequence[str]) -> dict[str, Agent]:
    """Return the agents by name, making those that are given as built-in names."""
    if isinstance(agents, (list, tuple)) and all(isinstance(name, str) for name in agents):
        agents = {name: make_agent(name) for name in agents}
    if not isinstance(agents, Mapping) or not agents:
        raise InputError(
            "agents must be a dict of agents by name, or a list of built-in names, "
            f"not {short_repr(agents)}"
        )
    for name, agent in agents.items():
        _require_agent(name, agent)
    return dict(agents)


def _require_agent(name: object, agent: object) -> None:
    if not isinstance(name, str) or not name:
        raise InputError(f"an agent's name must be text, not {short_repr(name)}")
    if isinstance(agent, type):
        raise InputError(f"agent {name!r} is a class; pass an object of it, {agent.__name__}()")
    for method in ("reset", "act"):
        if not callable(getattr(agent, method, None)):
            problem = f"agent {name!r} has no {method}() method"
            if hasattr(agent, "predict"):
                problem += "; wrap a stable-baselines3 model in SB3Agent"
            raise InputError(problem)


def named_instances(instances: Sources) -> dict[str, Instance]:
    """Return the instances by name, loading those that are given as paths."""
    if isinstance(instances, Suite):
        return instances.instances()

    by_name: Any = instances
    if isinstance(instances, (Instance, str, os.PathLike)):
        by_name = _name_each([instances])
    elif isinstance(instances, Sequence):
        by_name = _name_each(instances)
    if not isinstance(by_name, Mapping) or not by_name:
        raise InputError(
            "instances must be an Instance or a path, or a list or dict of them, "
            f"not {short_repr(by_name)}"
        )
    return {str(name): as_instance(one, f"instance {name!r}") for name, one in by_name.items()}


def _name_each(sources: Sequence[Source]) -> dict[str, Instance]:
    """Name a file's instances as that file does, and any other by its position in the list."""
    pairs: list[tuple[str, Instance]] = []
    for position, source in enumerate(sources):
        if isinstance(source, (str, os.PathLike)):
            pairs += load_instances(source).items()
        else:
            pairs.append((str(position), source))
    for name, count in Counter(name for name, _ in pairs).most_common(1):
        if count > 1:
            raise InputError(f"{name} is given more than once")
    return dict(pairs)


def read_replay(
    instances: Mapping[str, Instance],
    cases: ArrayLike | PathLike | RecordedCases | RecordedRuns | None,
    seed: int,
    file_options: FileOptions,
    folds: int | None = None,
    show_progress: bool = False,
) -> Replay | RunReplay | None:
    """Return the recorded cases of the run's only instance, if there are any."""
    if cases is None and folds is None:
        file_options.refuse_if_given()
        return None
    if len(instances) > 1:
        raise InputError(f"recorded cases belong to one instance, but there are {len(instances)}")
    (instance,) = instances.values()
    is_log = cases is None or isinstance(cases, (str, os.PathLike, RecordedRuns))
    if instance.run_log is not None and is_log:
        log = cast(PathLike | RecordedRuns | None, cases)
        return replayed_runs(instance, log, file_options, folds, show_progress)
    if folds is not None:
        raise InputError("`folds` needs a log of runs, and an instance that was imported from one")
    return replayed_states(instance, cast(ArrayLike, cases), seed, file_options)


def episode_count(episodes: int | None, replay: Replay | RunReplay | None) -> int:
    """Return the number of episodes per instance."""
    if replay is None:
        return whole_number("episodes", DEFAULT_EPISODES if episodes is None else episodes)
    n_cases = len(replay.cases.costs if isinstance(replay, RunReplay) else replay.states)
    if episodes not in (None, n_cases):
        raise InputError(
            f"each of the {n_cases:,} recorded cases is one episode, "
            "so leave the number of episodes out"
        )
    return n_cases


def require_size_within_limit(n_agents: int, n_instances: int, episodes: int) -> None:
    """Refuse a run whose results would not fit in memory."""
    rows = n_agents * n_instances * episodes
    if rows > MAX_RESULT_ROWS:
        raise InputError(
            f"agents × instances × episodes is {rows:,}, above the limit of {MAX_RESULT_ROWS:,}"
        )


def require_consistent_objectives(instances: Mapping[str, Instance]) -> None:
    """Refuse an instance whose objective contradicts itself."""
    for name, instance in instances.items():
        with errors_about(f"instance {name!r}"):
            require_consistent(instance)


def require_playable(agents: Mapping[str, Agent], instances: Mapping[str, Instance]) -> None:
    """Refuse an agent that says that it cannot play one of the instances."""
    for name, agent in agents.items():
        if not isinstance(agent, BatchAgent):
            continue
        for instance_name, instance in instances.items():
            with errors_about(f"agent {name!r} cannot play instance {instance_name!r}"):
                agent.check(instance)


def caveats_of(
    agent: Agent, instances: Mapping[str, Instance], replay: Replay | RunReplay | None = None
) -> list[str]:
    """Return the agent's warning about the first of the instances for which it has one.

    Where each fold has an instance of its own, it is the warning that holds for all of those.
    """
    if not isinstance(agent, BatchAgent):
        return []
    if isinstance(replay, RunReplay):
        first, *others = {agent.caveat(part.instance) for part in replay.parts}
        return [first] if first and not others else []
    for instance in instances.values():
        if caveat := agent.caveat(instance):
            return [caveat]
    return []
