"""A run under way: which tasks it has, which are done, and the results that they add up to."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cssmp_env import Instance
from cssmp_env.objectives.built_in import is_built_in_objective

from ..base import Agent, BatchAgent
from .adjusting.returns import InstanceAdjustment, combine
from .episode_source import EpisodeSource
from .identity import find_twins, traits_of
from .playing import EpisodeTask, Played, fill_columns, play
from .records import (
    ADJUSTED_RETURN,
    CURVE_POINTS,
    GUESS_VERSION,
    PLAYED_WITHOUT_FEATURES,
    Adjustment,
    Ceiling,
    Details,
    Failure,
    Record,
    Withheld,
)
from .results import Results, set_ceilings
from .statistics import find_unseen
from .workers import Call, PickledOnce


class CeilingTask(NamedTuple):
    """Find the ceiling of the instance at this position in the run."""

    instance: int


Task = EpisodeTask | CeilingTask
TaskResult = Played | Failure | Ceiling | Withheld


class Run:
    """Splits a run into tasks, hands them out, and collects what comes back.

    Args:
        agents: The agents that play, by name.
        details: Each agent's class and options.
        instances: The instances, by name.
        source: Where their episodes come from.
        seed: The run's seed.
        with_ceilings: Whether to find each instance's ceiling too.
        adjust: Whether to find the adjusted returns too.

    Attributes:
        results: Says which episodes are played. It holds the records and failures that are taken
            from elsewhere, and `finish` adds the rest.
        agent_caveats: Each agent's own warning about playing these instances, if it has one.
        tasks: All the tasks, done or not.
        played: The episode tasks that are done.
        ceilings: The ceilings that are known, by the instance's position.
        failures: The earliest failure of each agent that raised.
        shipped: The names of the shipped baselines that were added.
    """

    def __init__(
        self,
        agents: dict[str, Agent],
        details: dict[str, Details],
        instances: dict[str, Instance],
        source: EpisodeSource,
        seed: int,
        with_ceilings: bool,
        adjust: bool,
    ) -> None:
        self.agents = agents
        self.details = details
        self.instances = instances
        self.with_ceilings = with_ceilings
        self.adjust = adjust
        self._source = source
        self._parts = [source.parts(instance) for instance in instances.values()]
        self.results = Results(
            instance_names=list(instances),
            budgets=[instance.budget for instance in instances.values()],
            episodes=source.episodes,
            seed=seed,
            records={},
            is_replay=source.digest is not None,
            checksums=[instance.checksum for instance in instances.values()],
            replay=source.digest,
            caveats=list(source.warnings),
        )
        self.agent_caveats = {name: self._caveats_of(agent) for name, agent in agents.items()}
        self.tasks = list(self._split())
        self.played: dict[EpisodeTask, Played] = {}
        self.ceilings: dict[int, Ceiling | Withheld] = {}
        self.failures: dict[str, Failure] = {}
        self.shipped: set[str] = set()

    def keep(self, agent: str, record: Record) -> None:
        """Take an agent's whole record from elsewhere. If it was to play, it no longer does."""
        self.results.records[agent] = record
        self.tasks = [
            task for task in self.tasks if isinstance(task, CeilingTask) or task.agent != agent
        ]

    def add_shipped(self, records: dict[str, Record], ceilings: list[Ceiling] | None) -> None:
        """Add the shipped baselines, and take their ceilings in place of finding them."""
        self.results.records |= records
        self.shipped = set(records)
        self.tasks = [task for task in self.tasks if isinstance(task, EpisodeTask)]
        self.ceilings |= dict(enumerate(ceilings or []))

    def is_done(self, task: Task) -> bool:
        """Return whether the task's result is in."""
        if isinstance(task, CeilingTask):
            return task.instance in self.ceilings
        return task in self.played

    def calls(self) -> Iterator[Call]:
        """Yield a call for each task that is left. An agent that has failed gets no further one."""
        agents = {name: PickledOnce(one, f"agent {name!r}") for name, one in self.agents.items()}
        parts = [
            {episodes: PickledOnce(one, f"instance {name!r}") for episodes, one in own.items()}
            for name, own in zip(self.instances, self._parts, strict=True)
        ]
        for task in self.tasks:
            if self.is_done(task):
                continue
            own = parts[task.instance]
            if isinstance(task, CeilingTask):
                yield Call(task, self._source.ceiling, (next(iter(own.values())), self.adjust))
            elif task.agent not in self.failures:
                instance = next(own[part] for part in own if task.episodes.start in part)
                new_player = self._source.player_for(task)
                yield Call(task, play, (new_player, agents[task.agent], instance, task))

    def collect(self, task: Task, result: TaskResult) -> None:
        """Take in a task's result."""
        if isinstance(result, Failure):
            both = (self.failures.get(result.agent, result), result)
            earliest = min(both, key=lambda failure: (failure.instance, failure.first_episode))
            self.failures[result.agent] = earliest
        elif isinstance(result, Played):
            assert isinstance(task, EpisodeTask)
            self.played[task] = result
        else:
            self.ceilings[task.instance] = result

    def finish(self) -> Results:
        """Complete the results, once all the calls have returned. This empties `played`."""
        results = self.results
        twins = find_twins(self.agents, self.details)
        for name, agent in self.agents.items():
            kept = results.records.pop(name, None)  # so that those who play come last
            if name in self.failures:
                results.failures.append(self.failures[name])
                continue
            record = kept or self._assemble_record(name, twins.get(name))
            record.traits = traits_of(agent)
            of_play = [one for one in record.caveats if one.startswith(PLAYED_WITHOUT_FEATURES)]
            record.caveats = self.agent_caveats[name] + of_play
            results.records[name] = record

        if self.ceilings:
            instances = self.instances.values()
            set_ceilings(
                results,
                [self.ceilings[row] for row in range(len(instances))],
                are_certain=[instance.is_deterministic for instance in instances],
                are_built_in=[is_built_in_objective(one.objective) for one in instances],
            )
        return results

    def _caveats_of(self, agent: Agent) -> list[str]:
        """Return its warning about the first instance for which it has one, in all the parts."""
        if isinstance(agent, BatchAgent):
            for parts in self._parts:
                first, *others = {agent.caveat(instance) for instance in parts.values()}
                if first and not others:
                    return [first]
        return []

    def _split(self) -> Iterator[Task]:
        """Yield the tasks, instance by instance.

        Their sizes depend on the settings alone, so any number of workers can share or resume a
        run. Each agent gets 16 tasks or more, as far as tasks of 25 to 16,384 episodes allow.
        """
        tasks_per_instance = math.ceil(16 / len(self.instances))
        usual_size = min(max(math.ceil(self._source.episodes / tasks_per_instance), 25), 16_384)
        seed = self.results.seed
        for row, instance in enumerate(self.instances.values()):
            for name, agent in self.agents.items():
                plays_once = self._source.plays_once(agent, instance)
                size = self._source.episodes if plays_once else usual_size
                for part in self._parts[row]:
                    for offset in range(0, len(part), size):
                        episodes = part[offset : offset + size]
                        yield EpisodeTask(name, row, episodes, seed, self.adjust, plays_once)
            if self.with_ceilings:
                yield CeilingTask(row)

    def _assemble_record(self, agent: str, twin: str | None) -> Record:
        n_instances = len(self.instances)
        record = Record(
            columns={},
            curves=np.zeros((n_instances, CURVE_POINTS)),
            planning_seconds=np.zeros(n_instances),
            decision_seconds=np.zeros(n_instances),
            decisions=np.zeros(n_instances, int),
            certain=np.ones(n_instances, bool),
            unseen=[[] for _ in range(n_instances)],
            twin=twin,
            details=self.details[agent],
        )
        tasks_by_row = defaultdict(list)
        for task in self.tasks:
            if isinstance(task, EpisodeTask) and task.agent == agent:
                tasks_by_row[task.instance].append(task)

        for row, (name, instance) in enumerate(self.instances.items()):
            adjusted = []
            outcome_counts = np.zeros(instance.costs.shape, np.int64)
            for task in tasks_by_row[row]:
                played = self.played.pop(task)  # so that no episode is held twice
                self._add_to_record(record, task, played)
                indices, counts = played.outcomes
                outcome_counts.flat[indices] += counts
                if played.adjusted is not None:
                    adjusted.append(played.adjusted)
            if not self.results.is_replay:  # recorded cases need not follow the probabilities
                returns = record.returns[row]
                spent = record.columns["spent"][row]
                record.unseen[row] = find_unseen(instance, outcome_counts, returns, spent)
            if self.adjust:
                self._add_adjustment(record, row, combine(adjusted, instance, name))
        return record

    def _add_to_record(self, record: Record, task: EpisodeTask, played: Played) -> None:
        row = task.instance
        shape = (len(self.instances), self._source.episodes)
        place = (row, slice(task.episodes.start, task.episodes.stop))
        fill_columns(record.columns, shape, place, played.columns)
        record.curves[row] += played.curve / self._source.episodes
        record.planning_seconds[row] = max(record.planning_seconds[row], played.planning_seconds)
        record.decision_seconds[row] += played.decision_seconds
        record.decisions[row] += played.decisions
        record.certain[row] &= played.is_certain
        if played.error_on_features and not record.caveats:
            record.caveats.append(f"{PLAYED_WITHOUT_FEATURES} {played.error_on_features}")

    def _add_adjustment(self, record: Record, row: int, found: InstanceAdjustment) -> None:
        fill_columns(record.columns, record.returns.shape, row, {ADJUSTED_RETURN: found.returns})
        record.adjustment = record.adjustment or Adjustment(GUESS_VERSION, methods=[], certain=[])
        record.adjustment.methods.append(found.method)
        record.adjustment.certain.append(found.is_certain)
        if found.regret is not None:
            record.regrets[self.results.instance_names[row]] = found.regret
