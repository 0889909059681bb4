"""`evaluate`: splits a contest into units, has them played, and assembles the results."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from cssmp_env import InputError, Instance, load_instance
from cssmp_env.errors import printable, shown, whole_number
from cssmp_env.formats.storage import PathLike, about

from ..base import Agent, BatchAgent
from ..registry import make_agent
from .executors import Parcel, Task, open_workers
from .play import Played, Unit, needs_one_episode, play
from .progress import progress_bar
from .results import CURVE_POINTS, Ceiling, Failure, Record, Results

Source = Instance | PathLike
MAX_RESULT_ROWS = 200_000_000
LEAST_UNITS, SMALLEST_BLOCK, LARGEST_BLOCK = 16, 25, 16_384


class AgentError(RuntimeError):
    """An agent raised. `results` holds the other agents' results, and `results.failures` the details."""

    def __init__(self, results: Results) -> None:
        reports = [f"{failure.describe(results.instance_names)}\n{failure.traceback}" for failure in results.failures]
        super().__init__("\n".join(reports))
        self.results = results


def evaluate(
    agents: Mapping[str, Agent] | Sequence[str],
    instances: Source | Sequence[Source] | Mapping[str, Source],
    episodes: int = 100,
    seed: int = 0,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = True,
) -> Results:
    """Play every agent on the same episodes.

    An episode's hidden states and its agent's rng depend on `seed`, the instance's position and the episode's number,
    and on nothing else. If an agent raises, the others finish and `AgentError` is raised with their results.

    Args:
        agents: agents by name, or a list of built-in names.
        instances: an instance or a path; a list of them; or a dict of them by name.
        episodes: per instance.
        jobs: the number of worker processes.
        scheduler: instead, the address of a Dask scheduler.
        progress: show a progress bar, if stderr is a terminal.
    """
    named, problems = _named_agents(agents), _named_instances(instances)
    episodes, seed = whole_number("episodes", episodes), whole_number("seed", seed, 0)
    if (rows := episodes * len(named) * len(problems)) > MAX_RESULT_ROWS:
        raise InputError(f"agents × instances × episodes is {rows:,}, above the limit of {MAX_RESULT_ROWS:,}")
    for name, agent in named.items():
        for instance_name, instance in problems.items():
            if isinstance(agent, BatchAgent):
                with about(f"agent {name!r} cannot play instance {instance_name!r}"):
                    agent.check(instance)
    contest = _Contest(named, problems, episodes, seed)
    with open_workers(jobs, scheduler) as workers, progress_bar(progress) as bar:
        task = bar.add_task("", total=len(contest.units))
        for unit, outcome in workers.run(contest.tasks()):
            contest.record(unit, outcome)
            bar.update(task, advance=1, description=printable(unit.agent))
    results = contest.results()
    if results.failures:
        raise AgentError(results)
    return results


class _Contest:
    def __init__(self, agents: dict[str, Any], instances: dict[str, Instance], episodes: int, seed: int) -> None:
        self.agents, self.instances, self.episodes, self.seed = agents, instances, episodes, seed
        # The split depends on the settings alone, so that any number of workers can share or resume a run.
        block = min(max(-(-episodes // -(-LEAST_UNITS // len(instances))), SMALLEST_BLOCK), LARGEST_BLOCK)
        self.units: list[Unit] = []
        for position, instance in enumerate(instances.values()):
            for name, agent in agents.items():
                size = episodes if needs_one_episode(agent, instance) else block
                self.units += [Unit(name, position, at, min(size, episodes - at)) for at in range(0, episodes, size)]
        self.played: dict[Unit, Played] = {}
        self.failures: dict[str, Failure] = {}
        self.ceilings: dict[int, Ceiling] = {}

    def tasks(self) -> Iterator[Task]:
        agents = {name: Parcel(agent, f"agent {name!r}") for name, agent in self.agents.items()}
        instances = [Parcel(instance, f"instance {name!r}") for name, instance in self.instances.items()]
        for unit in self.units:
            if unit not in self.played and unit.agent not in self.failures:
                yield unit, play, (agents[unit.agent], instances[unit.instance], unit, self.seed)

    def record(self, unit: Unit, outcome: Played | Failure) -> None:
        if isinstance(outcome, Played):
            self.played[unit] = outcome
        else:
            known = self.failures.setdefault(unit.agent, outcome)
            self.failures[unit.agent] = min(known, outcome, key=lambda one: (one.instance, one.first_episode))

    def results(self) -> Results:
        count = len(self.instances)
        records = {
            name: Record({}, np.zeros((count, CURVE_POINTS)), np.zeros(count), np.zeros(count), np.zeros(count, int))
            for name in self.agents
            if name not in self.failures
        }
        for unit in self.units:
            if unit.agent not in records:
                continue
            record, played, row = records[unit.agent], self.played.pop(unit), unit.instance
            for name, column in played.columns.items():
                if name not in record.columns:
                    blank = np.nan if column.dtype.kind == "f" else 0
                    record.columns[name] = np.full((count, self.episodes), blank, column.dtype)
                record.columns[name][row, unit.first : unit.first + unit.episodes] = column
            record.curves[row] += played.curve / self.episodes
            record.planning_seconds[row] = max(record.planning_seconds[row], played.planning_seconds)
            record.decision_seconds[row] += played.decision_seconds
            record.decisions[row] += played.decisions
        budgets = [instance.budget for instance in self.instances.values()]
        ceilings = [self.ceilings[row] for row in range(count)] if self.ceilings else None
        failures = [self.failures[name] for name in self.agents if name in self.failures]
        return Results(list(self.instances), budgets, self.episodes, self.seed, records, ceilings, failures)


def _named_agents(agents: Mapping[str, Agent] | Sequence[str]) -> dict[str, Any]:
    if isinstance(agents, (list, tuple)) and all(isinstance(name, str) for name in agents):
        agents = {name: make_agent(name) for name in agents}
    if not isinstance(agents, Mapping) or not agents:
        raise InputError(f"agents must be a dict of agents by name, or a list of built-in names, not {shown(agents)}")
    for name, agent in agents.items():
        if not isinstance(name, str) or not name:
            raise InputError(f"an agent's name must be text, not {shown(name)}")
        if isinstance(agent, type):
            raise InputError(f"agent {name!r} is a class; pass an object of it, {agent.__name__}()")
        for method in ("reset", "act"):
            if not callable(getattr(agent, method, None)):
                hint = "; wrap a stable-baselines3 model in SB3Agent" if hasattr(agent, "predict") else ""
                raise InputError(f"agent {name!r} has no {method}() method{hint}")
    return dict(agents)


def _named_instances(instances: Any) -> dict[str, Instance]:
    if isinstance(instances, (Instance, str, os.PathLike)):
        instances = [instances]
    if isinstance(instances, Sequence):
        names = [os.fspath(one) if isinstance(one, (str, os.PathLike)) else str(at) for at, one in enumerate(instances)]
        if len(set(names)) < len(names):
            raise InputError(f"{max(names, key=names.count)} is given more than once")
        instances = dict(zip(names, instances, strict=True))
    if not isinstance(instances, Mapping) or not instances:
        raise InputError(f"instances must be an Instance or a path, or a list or dict of them, not {shown(instances)}")
    named = {}
    for name, one in instances.items():
        named[str(name)] = load_instance(one) if isinstance(one, (str, os.PathLike)) else one
        if not isinstance(named[str(name)], Instance):
            raise InputError(f"instance {name!r} is not an Instance or a path: {shown(one)}")
    return named
