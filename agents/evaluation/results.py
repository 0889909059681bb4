"""What an evaluation measured."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from cssmp_env import InputError
from cssmp_env.arrays import Array
from cssmp_env.errors import unknown

from .statistics import Estimate, estimate

CURVE_POINTS = 21  # value against budget spent, at 0%, 5%, … 100%
METRIC = "metric:"  # the prefix of an objective's own columns


class Ceiling(NamedTuple):
    """What no policy's expected return on an instance exceeds: the optimum if `exact`, else an upper bound."""

    value: float
    exact: bool


@dataclass(frozen=True)
class Failure:
    """An exception from an agent, and what is needed to meet it again."""

    agent: str
    instance: int
    seed: int
    first_episode: int
    last_episode: int
    error: str
    traceback: str

    def describe(self, instance_names: Sequence[str]) -> str:
        first, last = self.first_episode, self.last_episode
        episodes = f"episode {first}" if first == last else f"episodes {first} to {last}"
        place = f"instance {instance_names[self.instance]!r}, seed {self.seed}, {episodes}"
        return f"agent {self.agent!r} failed on {place}: {self.error}"


@dataclass
class Record:
    """One agent's measurements."""

    columns: dict[str, Array]  # (instances, episodes) each: return, spent, picks, illegal, and metrics
    curves: Array  # (instances, CURVE_POINTS): the mean return once a share of the budget is spent
    planning_seconds: Array  # (instances,)
    decision_seconds: Array  # (instances,) in total
    decisions: Array  # (instances,)


@dataclass(repr=False)
class Results:
    """Every agent's episodes. Print it for the comparison table.

    `returns`, `spent`, `picks` and `illegal` map an agent's name to an (instances, episodes) array, and entry [i, e]
    met the same hidden states for every agent. `metrics` holds such a mapping for each of the objective's own scores.
    """

    instance_names: list[str]
    budgets: list[int]
    episodes: int
    seed: int
    _records: dict[str, Record]
    ceilings: list[Ceiling] | None = None
    failures: list[Failure] = field(default_factory=list)

    @property
    def agents(self) -> list[str]:
        return list(self._records)

    @property
    def returns(self) -> dict[str, Array]:
        return self._column("return")

    @property
    def spent(self) -> dict[str, Array]:
        return self._column("spent")

    @property
    def picks(self) -> dict[str, Array]:
        return self._column("picks")

    @property
    def illegal(self) -> dict[str, Array]:
        return self._column("illegal")

    @property
    def metrics(self) -> dict[str, dict[str, Array]]:
        names = {name: None for record in self._records.values() for name in record.columns if name.startswith(METRIC)}
        return {name.removeprefix(METRIC): self._column(name) for name in names}

    def ranking(self) -> list[str]:
        """The agents by falling mean return."""
        return sorted(self._records, key=lambda name: (-self.mean(name).mean, name))

    def mean(self, agent: str) -> Estimate:
        """The mean return and its 95% interval."""
        return estimate(self._returns(agent))

    def difference(self, agent: str, other: str) -> Estimate:
        """`agent`'s mean return less `other`'s, with the 95% interval of the paired differences."""
        return estimate(self._returns(agent) - self._returns(other))

    def share(self, agent: str) -> Estimate:
        """The mean, over instances, of the return as a share of the instance's ceiling."""
        if self.ceilings is None:
            raise InputError("these results have no ceilings: evaluate with ceilings=True")
        tops, returns = np.array([[ceiling.value] for ceiling in self.ceilings]), self._returns(agent)
        return estimate(np.divide(returns, tops, out=np.ones_like(returns), where=tops > 0))

    def summary(self) -> dict[str, Any]:
        """The table's figures as plain data: what `cssmp bench --json` prints."""
        ranking = self.ranking()
        summary: dict[str, Any] = {
            "agents": {name: self._summary_of(name, ranking[0]) for name in self._records},
            "best": ranking[0] if ranking else None,
            "instances": len(self.instance_names),
            "episodes": self.episodes,
            "seed": self.seed,
            "interval_unit": "instance" if len(self.instance_names) > 1 else "episode",
        }
        if self.ceilings is not None:
            kinds = {"optimum" if ceiling.exact else "bound" for ceiling in self.ceilings}
            mean = float(np.mean([ceiling.value for ceiling in self.ceilings]))
            summary["ceiling"] = {"kind": kinds.pop() if len(kinds) == 1 else "optimum or bound", "mean": mean}
        if self.failures:
            summary["failures"] = {failure.agent: failure.describe(self.instance_names) for failure in self.failures}
        return summary

    def __repr__(self) -> str:
        from .table import as_text

        return as_text(self.summary())

    def _column(self, name: str) -> dict[str, Array]:
        return {agent: record.columns[name] for agent, record in self._records.items()}

    def _returns(self, agent: str) -> Array:
        if agent not in self._records:
            raise unknown("agent", agent, self._records)
        return self._records[agent].columns["return"]

    def _summary_of(self, name: str, best: str) -> dict[str, Any]:
        record = self._records[name]
        budgets = np.maximum(self.budgets, 1)[:, None]
        summary = {
            **_as_dict(self.mean(name)),
            "difference_to_best": _as_dict(self.difference(name, best)),
            "budget_used": float((record.columns["spent"] / budgets).mean()),
            "picks": float(record.columns["picks"].mean()),
            "illegal_picks": int(record.columns["illegal"].sum()),
            "planning_seconds": float(record.planning_seconds.mean()),
            "seconds_per_decision": float(record.decision_seconds.sum() / max(record.decisions.sum(), 1)),
        }
        if self.ceilings is not None:
            summary["share_of_ceiling"] = _as_dict(self.share(name))
        metrics = {metric: _as_dict(estimate(_measured(tables[name]))) for metric, tables in self.metrics.items()}
        return summary | ({"metrics": metrics} if metrics else {})


def _measured(table: Array) -> Array:
    """The instances whose objective has this metric."""
    present = ~np.isnan(table).all(axis=1)
    return table[present] if present.any() else table


def _as_dict(result: Estimate) -> dict[str, Any]:
    mean, *interval = _with_nulls(result)
    return {"mean": mean, "ci95": interval}


def _with_nulls(numbers: Iterable[float]) -> list[float | None]:
    return [number if math.isfinite(number) else None for number in numbers]
