"""Splits an evaluation into units of work, and assembles what comes back."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cssmp_env import Instance

from .executors import Parcel, Task
from .play import Played, Unit, needs_one_episode, play
from .results import CURVE_POINTS, Ceiling, Failure, Record, Results

LEAST_UNITS, SMALLEST_BLOCK, LARGEST_BLOCK = 16, 25, 16_384


def find_ceiling(instance: Instance) -> Ceiling:
    from ..exact.bound import upper_bound
    from ..exact.optimal import is_quick_to_solve, optimal_value

    if is_quick_to_solve(instance):
        return Ceiling(optimal_value(instance), True)
    return Ceiling(upper_bound(instance), False)


class Contest:
    """A unit is a `Unit` of episodes, or the position of an instance whose ceiling is wanted."""

    def __init__(
        self, agents: dict[str, Any], instances: dict[str, Instance], episodes: int, seed: int, ceilings: bool
    ) -> None:
        self.agents, self.instances, self.episodes, self.seed = agents, instances, episodes, seed
        # The split depends on the settings alone, so that any number of workers can share or resume a run.
        block = min(max(-(-episodes // -(-LEAST_UNITS // len(instances))), SMALLEST_BLOCK), LARGEST_BLOCK)
        self.units: list[Unit | int] = []
        for position, instance in enumerate(instances.values()):
            for name, agent in agents.items():
                size = episodes if needs_one_episode(agent, instance) else block
                self.units += [Unit(name, position, at, min(size, episodes - at)) for at in range(0, episodes, size)]
            self.units += [position] if ceilings else []
        self.done: dict[Unit | int, Any] = {}
        self.failures: dict[str, Failure] = {}

    def tasks(self) -> Iterator[Task]:
        agents = {name: Parcel(agent, f"agent {name!r}") for name, agent in self.agents.items()}
        instances = [Parcel(instance, f"instance {name!r}") for name, instance in self.instances.items()]
        for unit in self.units:
            if unit in self.done:
                continue
            if not isinstance(unit, Unit):
                yield unit, find_ceiling, (instances[unit],)
            elif unit.agent not in self.failures:
                yield unit, play, (agents[unit.agent], instances[unit.instance], unit, self.seed)

    def record(self, unit: Unit | int, outcome: Played | Ceiling | Failure) -> None:
        if isinstance(outcome, Failure):
            known = self.failures.setdefault(outcome.agent, outcome)
            self.failures[outcome.agent] = min(known, outcome, key=lambda one: (one.instance, one.first_episode))
        else:
            self.done[unit] = outcome

    def results(self) -> Results:
        count = len(self.instances)
        records = {
            name: Record({}, np.zeros((count, CURVE_POINTS)), np.zeros(count), np.zeros(count), np.zeros(count, int))
            for name in self.agents
            if name not in self.failures
        }
        for unit in self.units:
            if isinstance(unit, Unit) and unit.agent in records:
                self._enter(records[unit.agent], unit, self.done.pop(unit))
        budgets = [instance.budget for instance in self.instances.values()]
        ceilings = [self.done[row] for row in range(count)] if 0 in self.done else None
        failures = [self.failures[name] for name in self.agents if name in self.failures]
        return Results(list(self.instances), budgets, self.episodes, self.seed, records, ceilings, failures)

    def _enter(self, record: Record, unit: Unit, played: Played) -> None:
        row = unit.instance
        for name, column in played.columns.items():
            if name not in record.columns:
                blank = np.nan if column.dtype.kind == "f" else 0
                record.columns[name] = np.full((len(self.instances), self.episodes), blank, column.dtype)
            record.columns[name][row, unit.first : unit.first + unit.episodes] = column
        record.curves[row] += played.curve / self.episodes
        record.planning_seconds[row] = max(record.planning_seconds[row], played.planning_seconds)
        record.decision_seconds[row] += played.decision_seconds
        record.decisions[row] += played.decisions
