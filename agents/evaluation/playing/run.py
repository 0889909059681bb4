"""A run under way: which tasks it has, which are done, and the results that they add up to."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from cssmp_advisor.replay.cases import Replay, digest_of, hindsight_ceiling
from cssmp_advisor.replay.measured_episodes import play_measured
from cssmp_advisor.replay.runs import RunReplay, measured_ceiling
from cssmp_env import Instance
from cssmp_env.objectives.built_in import is_built_in_objective
from cssmp_env.utils.arrays import Array

from ...base import Agent
from ..adjusting.returns import Adjusted, combine
from ..executors import Call, PickledOnce
from ..identity import find_twins, traits_of
from ..records import (
    ADJUSTED_RETURN,
    CURVE_POINTS,
    GUESS_VERSION,
    Adjustment,
    Ceiling,
    Details,
    Failure,
    Record,
    Withheld,
)
from ..results import Results
from ..score_warnings import PLAYED_WITHOUT_FEATURES
from ..statistics.unseen import Unseen, find_unseen
from .ceilings import all_or_none, audit, find_ceiling
from .episodes import needs_one_episode, play
from .tasks import (
    CeilingTask,
    EpisodeTask,
    Played,
    Task,
    TaskResult,
    blank_column,
    episodes_per_task,
)


@dataclasses.dataclass(frozen=True)
class RunSetup:
    """What a run is asked to play.

    Attributes:
        agents: The agents that play, by name.
        details: Each agent's class and options.
        agent_caveats: Each agent's own warnings about playing these instances.
        instances: The instances, by name.
        episodes: The number of episodes per instance.
        seed: The run's seed.
        with_ceilings: Whether to find each instance's ceiling too.
        replay: The recorded cases that take the place of drawn hidden states, if any.
        adjust: Whether to find the adjusted returns too.
    """

    agents: dict[str, Agent]
    details: dict[str, Details]
    agent_caveats: dict[str, list[str]]
    instances: dict[str, Instance]
    episodes: int
    seed: int
    with_ceilings: bool
    replay: Replay | RunReplay | None
    adjust: bool

    @cached_property
    def replay_digest(self) -> str | None:
        """A digest of the recorded cases, if there are any."""
        if isinstance(self.replay, RunReplay):
            return self.replay.digest
        return None if self.replay is None else digest_of(self.replay.states)

    def blank_results(self) -> Results:
        """Return results that say which episodes are played, and have no agents yet."""
        return Results(
            instance_names=list(self.instances),
            budgets=[instance.budget for instance in self.instances.values()],
            episodes=self.episodes,
            seed=self.seed,
            records={},
            is_replay=self.replay is not None,
            checksums=[instance.checksum for instance in self.instances.values()],
            replay=self.replay_digest,
            caveats=[] if self.replay is None else list(self.replay.warnings),
        )


class Run:
    """Hands out a run's tasks, and collects what comes back.

    Attributes:
        setup: What the run is asked to play.
        tasks: All of its tasks, done or not.
        played: The episode tasks that are done.
        ceilings: The ceilings that are known, by the instance's position.
        failures: The earliest failure of each agent that raised.
        shipped: The names of the shipped baselines that were added.
        earlier_failures: The failures of stored agents that do not play now.
        caveats: The warnings about the episodes themselves.
    """

    def __init__(self, setup: RunSetup) -> None:
        self.setup = setup
        self.tasks = _split(setup)
        self.played: dict[EpisodeTask, Played] = {}
        self.ceilings: dict[int, Ceiling | Withheld] = {}
        self.failures: dict[str, Failure] = {}
        self.shipped: set[str] = set()
        self.earlier_failures: list[Failure] = []
        self.caveats = setup.blank_results().caveats
        self._instances = list(setup.instances.values())
        self._kept: dict[str, Record] = {}
        self._twins = find_twins(setup.agents, setup.details)

    def keep(self, agent: str, record: Record) -> None:
        """Take an agent's whole record from an earlier run. If it is to play, it no longer does."""
        self._kept[agent] = record
        self.tasks = [
            task for task in self.tasks if isinstance(task, CeilingTask) or task.agent != agent
        ]

    def add_shipped(self, records: dict[str, Record], ceilings: Sequence[Ceiling]) -> None:
        """Add the shipped baselines, and take their ceilings in place of finding them."""
        self._kept |= records
        self.shipped = set(records)
        self.tasks = [task for task in self.tasks if isinstance(task, EpisodeTask)]
        self.ceilings |= dict(enumerate(ceilings))

    def is_done(self, task: Task) -> bool:
        """Return whether the task's result is in."""
        if isinstance(task, CeilingTask):
            return task.instance in self.ceilings
        return task in self.played

    def calls(self) -> Iterator[Call]:
        """Yield a call for each task that is left. An agent that has failed gets no further one."""
        setup = self.setup
        agents = {name: PickledOnce(one, f"agent {name!r}") for name, one in setup.agents.items()}
        if isinstance(setup.replay, RunReplay):
            yield from self._measured_calls(agents, setup.replay)
            return
        instances = [
            PickledOnce(one, f"instance {name!r}") for name, one in setup.instances.items()
        ]
        cases = None if setup.replay is None else setup.replay.states

        for task in self._tasks_left():
            instance = instances[task.instance]
            if isinstance(task, EpisodeTask):
                own_cases = None if cases is None else cases[task.span]
                arguments = (agents[task.agent], instance, task, setup.seed, own_cases)
                yield Call(task, play, (*arguments, setup.adjust))
            elif cases is None:
                yield Call(task, find_ceiling, (instance, setup.adjust))
            else:
                yield Call(task, hindsight_ceiling, (instance, cases))

    def _measured_calls(self, agents: dict[str, PickledOnce], replay: RunReplay) -> Iterator[Call]:
        instances = {
            part.episodes: PickledOnce(part.instance, "the instance") for part in replay.parts
        }
        for task in self._tasks_left():
            if isinstance(task, CeilingTask):
                yield Call(task, measured_ceiling, (replay,))
                continue
            (instance,) = (one for episodes, one in instances.items() if task.first in episodes)
            runs = replay.cases.of_cases(task.span)
            arguments = (agents[task.agent], instance, task, self.setup.seed, runs, replay.scoring)
            yield Call(task, play_measured, (*arguments, self.setup.adjust))

    def _tasks_left(self) -> Iterator[Task]:
        for task in self.tasks:
            has_failed = isinstance(task, EpisodeTask) and task.agent in self.failures
            if not (self.is_done(task) or has_failed):
                yield task

    def collect(self, task: Task, result: TaskResult) -> None:
        """Take in a task's result."""
        if isinstance(result, Failure):
            known = self.failures.get(result.agent, result)
            self.failures[result.agent] = min(known, result, key=_place_of)
        elif isinstance(result, Played):
            assert isinstance(task, EpisodeTask)
            self.played[task] = result
        else:
            self.ceilings[task.instance] = result

    def results(self) -> Results:
        """Assemble the results, once all the calls have returned. This empties `played`."""
        agents = self.setup.agents
        results = self.setup.blank_results()
        results.caveats = self.caveats
        results.failures = list(self.earlier_failures)
        results.records = {name: one for name, one in self._kept.items() if name not in agents}

        for name, agent in agents.items():
            if name in self.failures:
                results.failures.append(self.failures[name])
                continue
            record = self._kept[name] if name in self._kept else self._assemble_record(name)
            record.traits = traits_of(agent)
            of_play = [one for one in record.caveats if one.startswith(PLAYED_WITHOUT_FEATURES)]
            record.caveats = self.setup.agent_caveats[name] + of_play
            results.records[name] = record

        if self.ceilings:
            audited = [self._audited_ceiling(row, results) for row in range(len(self._instances))]
            results.ceilings, results.withheld = all_or_none(audited, results.instance_names)
        return results

    def _audited_ceiling(self, row: int, results: Results) -> Ceiling | Withheld:
        instance = self._instances[row]
        if results.is_replay:
            # The best with hindsight limits the mean over these very cases.
            returns = {agent: table.mean(axis=1) for agent, table in results.returns.items()}
        else:
            returns = {agent: table[row] for agent, table in results.returns.items()}
        return audit(
            self.ceilings[row],
            returns,
            is_stochastic=not (instance.is_deterministic or results.is_replay),
            is_built_in=is_built_in_objective(instance.objective),
        )

    def _assemble_record(self, agent: str) -> Record:
        n_instances = len(self._instances)
        record = Record(
            columns={},
            curves=np.zeros((n_instances, CURVE_POINTS)),
            planning_seconds=np.zeros(n_instances),
            decision_seconds=np.zeros(n_instances),
            decisions=np.zeros(n_instances, int),
            certain=np.ones(n_instances, bool),
            unseen=[],
            twin=self._twins.get(agent),
            details=self.setup.details[agent],
        )
        tasks_by_row = defaultdict(list)
        for task in self.tasks:
            if isinstance(task, EpisodeTask) and task.agent == agent:
                tasks_by_row[task.instance].append(task)

        tallies: list[list[Adjusted]] = [[] for _ in self._instances]
        for row, instance in enumerate(self._instances):
            outcome_counts = np.zeros(instance.costs.shape, np.int64)
            for task in tasks_by_row[row]:
                played = self.played.pop(task)  # so that no episode is held twice
                self._add_to_record(record, task, played)
                indices, counts = played.outcomes
                outcome_counts.flat[indices] += counts
                if played.tally is not None:
                    tallies[row].append(played.tally)
            record.unseen.append(self._unseen_states(record, row, outcome_counts))
        if self.setup.adjust:
            self._add_adjustment(record, tallies)
        return record

    def _add_adjustment(self, record: Record, tallies: Sequence[Sequence[Adjusted]]) -> None:
        """Give a record its adjusted returns and its regrets, from each instance's tallies."""
        record.adjustment = Adjustment(GUESS_VERSION, methods=[], certain=[])
        rows = []
        for parts, (name, instance) in zip(tallies, self.setup.instances.items(), strict=True):
            found = combine(parts, instance, name)
            rows.append(found.returns)
            record.adjustment.methods.append(found.method)
            record.adjustment.certain.append(found.is_certain)
            if found.regret is not None:
                record.regrets[name] = found.regret
        record.columns[ADJUSTED_RETURN] = np.array(rows)

    def _add_to_record(self, record: Record, task: EpisodeTask, played: Played) -> None:
        row = task.instance
        shape = (len(self._instances), self.setup.episodes)
        for name, column in played.columns.items():
            if name not in record.columns:
                record.columns[name] = blank_column(shape, column.dtype)
            record.columns[name][row, task.span] = column
        record.curves[row] += played.curve / self.setup.episodes
        record.planning_seconds[row] = max(record.planning_seconds[row], played.planning_seconds)
        record.decision_seconds[row] += played.decision_seconds
        record.decisions[row] += played.decisions
        record.certain[row] &= played.is_certain
        if played.error_on_features and not record.caveats:
            record.caveats.append(f"{PLAYED_WITHOUT_FEATURES} {played.error_on_features}")

    def _unseen_states(self, record: Record, row: int, outcome_counts: Array) -> list[Unseen]:
        if self.setup.replay is not None:
            return []  # recorded cases need not follow the instance's probabilities
        spent = record.columns["spent"][row]
        return find_unseen(self._instances[row], outcome_counts, record.returns[row], spent)


def _split(setup: RunSetup) -> list[Task]:
    """Return a run's tasks, instance by instance."""
    usual_size = episodes_per_task(setup.episodes, len(setup.instances))
    replay = setup.replay
    is_measured = isinstance(replay, RunReplay)
    spans = [range(setup.episodes)]
    if isinstance(replay, RunReplay):
        spans = [part.episodes for part in replay.parts]  # no task has two instances
    tasks: list[Task] = []
    for position, instance in enumerate(setup.instances.values()):
        for name, agent in setup.agents.items():
            plays_once = needs_one_episode(agent, instance) and not is_measured
            size = setup.episodes if plays_once else usual_size
            for span in spans:
                for first in span[::size]:
                    tasks.append(EpisodeTask(name, position, first, min(size, span.stop - first)))
        if setup.with_ceilings:
            tasks.append(CeilingTask(position))
    return tasks


def _place_of(failure: Failure) -> tuple[int, int]:
    return failure.instance, failure.first_episode
