"""Checks the arguments of `evaluate`, before anything is played."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, TypeGuard, cast

from numpy.typing import ArrayLike

from cssmp_advisor.replay.cases import FileOptions, Replay, replayed_states
from cssmp_advisor.replay.runs import RunReplay, replayed_runs
from cssmp_advisor.runs.run_rows import RecordedRuns
from cssmp_advisor.tables.cases import RecordedCases
from cssmp_env import InputError, Instance
from cssmp_env.errors import errors_about
from cssmp_env.formats.files import load_instance, load_instances
from cssmp_env.formats.storage import PathLike
from cssmp_env.generators.mixture import InstanceGenerator
from cssmp_env.objectives.check import require_consistent
from cssmp_env.suites import Suite, as_suite, suite_named
from cssmp_env.utils.options import whole_number
from cssmp_env.utils.text import short_repr

from ..base import Agent, BatchAgent
from ..registry import make_agent
from .envs import is_env, is_env_id, problem_of_env

# An SB3 model has no type here, and nor has its `VecEnv`, since SB3 is optional.
Player = Agent | str | Any
Source = Instance | PathLike | Suite | InstanceGenerator | Any
Sources = Source | Sequence[Source] | Mapping[str, Source]

DEFAULT_EPISODES = 100
MAX_RESULT_ROWS = 200_000_000


def named_agents(
    agents: Mapping[str, Player] | Sequence[Player] | Player, sources: object = None
) -> dict[str, Agent]:
    """Return the agents by name. See `as_agent`."""
    players = agents if isinstance(agents, Mapping) else _name_players(agents)
    if not players:
        raise InputError(
            "agents must be a dict of agents by name, or a list of them or of built-in names, "
            f"not {short_repr(agents)}"
        )
    return {name: as_agent(name, player, sources) for name, player in players.items()}


def _name_players(players: Sequence[Player] | Player) -> dict[str, Player]:
    """Name a built-in agent by its name, and any other by its class."""
    named: dict[str, Player] = {}
    for player in players if isinstance(players, (list, tuple)) else [players]:
        name = player if isinstance(player, str) else type(player).__name__
        if named.setdefault(name, player) != player:
            raise InputError(f"two agents are both {name}; give them names, in a dict")
    return named


def as_agent(name: object, player: Player, sources: object = None) -> Agent:
    """Accept an agent, the name of a built-in one, or an SB3 model.

    Args:
        name: What a message calls it.
        player: One of those.
        sources: What it is to be scored on. A model that has no env, as after `load`, is shown
            its observations as an env among these would show them.
    """
    if not isinstance(name, str) or not name:
        raise InputError(f"an agent's name must be text, not {short_repr(name)}")
    if isinstance(player, str):
        return make_agent(player)
    if isinstance(player, type):
        raise InputError(f"agent {name!r} is a class; pass an object of it, {player.__name__}()")
    missing = [one for one in ("reset", "act") if not callable(getattr(player, one, None))]
    # To ask for the classes would import PyTorch.
    is_model = hasattr(player, "predict") and hasattr(player, "observation_space")
    if missing and not is_model:
        raise InputError(
            f"agent {name!r} has no {missing[0]}() method, and is neither a stable-baselines3 "
            "model nor a built-in name"
        )
    if not missing and not hasattr(player, "_lacks_env"):
        return player

    from ..learned.adapter import SB3Agent, with_wrappers_of

    given: Any = player
    with errors_about(f"agent {name!r}"):
        agent = SB3Agent(given) if missing else given
        return with_wrappers_of(agent, list(filter(is_env, _listed(sources))))


def _listed(sources: Any) -> list[Source]:
    if isinstance(sources, Mapping):
        return list(sources.values())
    is_list = isinstance(sources, Sequence) and not isinstance(sources, str)
    return list(sources) if is_list else [sources]


def named_instances(instances: Sources) -> dict[str, Instance]:
    """Return the instances by name. `evaluate` says what can stand for them."""
    pairs: list[tuple[str, Instance]] = []
    if isinstance(instances, Mapping):
        for key, source in instances.items():
            problem = as_problem(source, f"instance {key!r}")
            if isinstance(problem, Suite):
                pairs += [(f"{key}/{name}", one) for name, one in problem.instances().items()]
            else:
                pairs.append((str(key), problem))
    else:
        for position, source in enumerate(_listed(instances)):
            pairs += _instances_of(source, position).items()
    if not pairs:
        raise InputError(f"instances must be at least one, not {short_repr(instances)}")
    for name, count in Counter(name for name, _ in pairs).most_common(1):
        if count > 1:
            raise InputError(f"{name} is given more than once; a dict can name them apart")
    return dict(pairs)


def _instances_of(source: Source, position: int) -> dict[str, Instance]:
    """Name a file's or a suite's instances as that does, and any other by its place in the list."""
    if _is_path(source):
        return load_instances(source)
    problem = as_problem(source, f"instance '{position}'")
    return problem.instances() if isinstance(problem, Suite) else {str(position): problem}


def as_problem(source: Source, what: str) -> Instance | Suite:
    """Return the one instance or the suite that a source stands for. A message calls it `what`."""
    if isinstance(source, Instance):
        return source
    if _is_path(source):
        return load_instance(source)
    if is_env(source) or (isinstance(source, str) and is_env_id(source)):
        return problem_of_env(source)
    if isinstance(source, (str, Suite)) or callable(source):
        return as_suite(source)
    raise InputError(
        f"{what} must be an Instance or a path, a suite, a generator, or an env or its id; "
        f"not {short_repr(source)}"
    )


def _is_path(source: object) -> TypeGuard[PathLike]:
    """A text is a path unless it names an env or a suite, and no file has that name."""
    if not isinstance(source, str):
        return isinstance(source, os.PathLike)
    is_name = is_env_id(source) or suite_named(source) is not None
    return not is_name or os.path.isfile(source.partition("#")[0])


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
