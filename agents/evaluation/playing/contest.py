"""Splits an evaluation into units of work, and assembles what comes back."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from cssmp_env import Instance
from cssmp_env.objectives.base import is_built_in_objective
from cssmp_env.utils.arrays import Array

from ..executors import Parcel, Task
from ..identity import find_twins
from ..records import CURVE_POINTS, Ceiling, Failure, Record, Withheld
from ..results import Results
from ..statistics.unseen import find_unseen
from .ceilings import all_or_none, audit, find_ceiling
from .replay import digest_of, hindsight_ceiling
from .units import Played, Unit, blank_column, needs_one_episode, play

LEAST_UNITS, SMALLEST_BLOCK, LARGEST_BLOCK = 16, 25, 16_384


class Contest:
    """A unit is a `Unit` of episodes, or the position of an instance whose ceiling is wanted."""

    def __init__(
        self,
        agents: dict[str, Any],
        instances: dict[str, Instance],
        episodes: int,
        seed: int,
        ceilings: bool,
        cases: Array | None,
        details: dict[str, dict[str, Any]],
    ) -> None:
        self.agents, self.instances, self.episodes, self.seed = agents, instances, episodes, seed
        # The split depends on the settings alone, so that any number of workers can share or resume a run.
        block = min(
            max(-(-episodes // -(-LEAST_UNITS // len(instances))), SMALLEST_BLOCK), LARGEST_BLOCK
        )
        self.units: list[Unit | int] = []
        for position, instance in enumerate(instances.values()):
            for name, agent in agents.items():
                size = episodes if needs_one_episode(agent, instance) else block
                self.units += [
                    Unit(name, position, at, min(size, episodes - at))
                    for at in range(0, episodes, size)
                ]
            self.units += [position] if ceilings else []
        self.done: dict[Unit | int, Any] = {}
        self.failures: dict[str, Failure] = {}
        self._cases = cases
        self._kept: dict[str, Record] = {}
        self._twins = find_twins(agents, details)
        self.details = details
        self.shipped: set[str] = set()
        self.earlier_failures: list[Failure] = []  # of stored agents that do not play now

    def keep(self, agent: str, record: Record) -> None:
        """Take an agent's whole record from an earlier run, in place of playing its units. It need not be a player."""
        self._kept[agent] = record
        self.units = [
            unit for unit in self.units if not isinstance(unit, Unit) or unit.agent != agent
        ]

    def add_shipped(self, records: dict[str, Record], ceilings: list[Ceiling]) -> None:
        self._kept |= records
        self.shipped = set(records)
        self.units = [unit for unit in self.units if isinstance(unit, Unit)]
        self.done |= dict(enumerate(ceilings))

    def tasks(self) -> Iterator[Task]:
        agents = {name: Parcel(agent, f"agent {name!r}") for name, agent in self.agents.items()}
        instances = [
            Parcel(instance, f"instance {name!r}") for name, instance in self.instances.items()
        ]
        for unit in self.units:
            if unit in self.done:
                continue
            if not isinstance(unit, Unit):
                replayed = () if self._cases is None else (self._cases,)
                yield (
                    unit,
                    hindsight_ceiling if replayed else find_ceiling,
                    (instances[unit], *replayed),
                )
            elif unit.agent not in self.failures:
                cases = (
                    None
                    if self._cases is None
                    else self._cases[unit.first : unit.first + unit.episodes]
                )
                yield (
                    unit,
                    play,
                    (agents[unit.agent], instances[unit.instance], unit, self.seed, cases),
                )

    def record(self, unit: Unit | int, outcome: Played | Ceiling | Withheld | Failure) -> None:
        if isinstance(outcome, Failure):
            known = self.failures.setdefault(outcome.agent, outcome)
            self.failures[outcome.agent] = min(
                known, outcome, key=lambda one: (one.instance, one.first_episode)
            )
        else:
            self.done[unit] = outcome

    def blank_results(self) -> Results:
        """They say which episodes are played, and hold none."""
        instances, digest = (
            self.instances.values(),
            None if self._cases is None else digest_of(self._cases),
        )
        return Results(
            list(self.instances),
            [instance.budget for instance in instances],
            self.episodes,
            self.seed,
            {},
            is_replay=digest is not None,
            checksums=[instance.checksum for instance in instances],
            replay=digest,
        )

    def results(self) -> Results:
        names, records = list(self.instances), {}
        for name in (name for name in self.agents if name not in self.failures):
            records[name] = self._kept.get(name) or self._record_of(name)
        failures = self.earlier_failures + [
            self.failures[name] for name in self.agents if name in self.failures
        ]
        others = {name: record for name, record in self._kept.items() if name not in self.agents}
        results = dataclasses.replace(
            self.blank_results(), records=others | records, failures=failures
        )
        if 0 in self.done:
            audited = [
                audit(
                    self.done[row],
                    {
                        agent: returns[row] if self._cases is None else returns.mean(axis=1)
                        for agent, returns in results.returns.items()
                    },
                    not instance.is_deterministic and self._cases is None,
                    is_built_in_objective(instance.objective),
                )
                for row, instance in enumerate(self.instances.values())
            ]
            results.ceilings, results.withheld = all_or_none(audited, names)
        return results

    def _record_of(self, agent: str) -> Record:
        count, instances = len(self.instances), list(self.instances.values())
        efforts = np.zeros(count), np.zeros(count), np.zeros(count, int)
        record = Record(
            {},
            np.zeros((count, CURVE_POINTS)),
            *efforts,
            np.ones(count, bool),
            [],
            self._twins.get(agent),
        )
        record.details = self.details[agent]
        units = (unit for unit in self.units if isinstance(unit, Unit) and unit.agent == agent)
        for row, own in itertools.groupby(units, lambda unit: unit.instance):
            counts = np.zeros(instances[row].costs.shape, np.int64)
            for unit in own:
                played = self.done.pop(unit)
                self._enter(record, unit, played)
                counts.flat[played.outcomes[0]] += played.outcomes[1]
            returns, spent = record.columns["return"][row], record.columns["spent"][row]
            # Recorded cases need not follow the instance's probabilities.
            record.unseen.append(
                find_unseen(instances[row], counts, returns, spent) if self._cases is None else []
            )
        return record

    def _enter(self, record: Record, unit: Unit, played: Played) -> None:
        row = unit.instance
        for name, column in played.columns.items():
            if name not in record.columns:
                record.columns[name] = blank_column(
                    (len(self.instances), self.episodes), column.dtype
                )
            record.columns[name][row, unit.first : unit.first + unit.episodes] = column
        record.curves[row] += played.curve / self.episodes
        record.planning_seconds[row] = max(record.planning_seconds[row], played.planning_seconds)
        record.decision_seconds[row] += played.decision_seconds
        record.decisions[row] += played.decisions
        record.certain[row] &= played.is_certain
