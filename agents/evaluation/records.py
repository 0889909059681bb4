"""The parts of `Results`: an agent's measurements, an instance's ceiling, and what went wrong."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from cssmp_env.utils.arrays import Array

from .statistics.unseen import Unseen

CURVE_POINTS = 21  # value against budget spent, at 0%, 5%, … 100%
METRIC = "metric:"  # the prefix of an objective's own columns
SHIPPED = "shipped"  # in the details of a record that came with cssmp


class Ceiling(NamedTuple):
    """What no policy's expected return on an instance exceeds: the optimum if `exact`, else an upper bound."""

    value: float
    exact: bool


class Withheld(NamedTuple):
    """Why no ceiling is shown."""

    reason: str
    is_our_fault: bool = False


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

    columns: dict[
        str, Array
    ]  # (instances, episodes) each: return, spent, picks, illegal, and metrics
    curves: Array  # (instances, CURVE_POINTS): the mean return once a share of the budget is spent
    planning_seconds: Array  # (instances,)
    decision_seconds: Array  # (instances,) in total
    decisions: Array  # (instances,)
    certain: Array  # (instances,): it picked only items with one possible state, and drew no random number
    unseen: list[list[Unseen]]  # per instance
    twin: str | None = None  # an earlier agent that is the very same policy
    details: dict[str, Any] = field(default_factory=dict)  # its class and options
    seeds: dict[str, "Record"] = field(
        default_factory=dict
    )  # of a group, whose own tables are their means

    def __setstate__(self, state: dict[str, Any]) -> None:
        count = len(state["decisions"])  # earlier releases' pickles lack some of these
        vars(self).update(
            {
                "certain": np.zeros(count, bool),
                "unseen": [[]] * count,
                "details": {},
                "seeds": {},
                **state,
            }
        )

    @property
    def is_masked(self) -> bool:
        """Whether it learned without masks, and was given them to play."""
        if self.seeds:
            return all(seed.is_masked for seed in self.seeds.values())
        kind, options = self.details.get("class"), self.details.get("options", {})
        return kind == "StockAgent" or (kind == "SB3Agent" and bool(options.get("mask")))

    def by_seed(self, column: str) -> Array:
        """(seeds, instances, episodes)"""
        return np.array([record.columns[column] for record in self.seeds.values() or [self]])
