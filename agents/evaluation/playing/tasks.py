"""The tasks that a run is split into, and what each one returns."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cssmp_env.utils.arrays import Array

from ..adjusting.returns import Adjusted
from ..records import Ceiling, Failure, Withheld

# An agent's episodes are split into at least this many tasks, if their sizes allow it.
FEWEST_TASKS = 16
FEWEST_EPISODES_PER_TASK = 25
MOST_EPISODES_PER_TASK = 16_384


class EpisodeTask(NamedTuple):
    """Play one agent on one instance, for consecutive episodes.

    Attributes:
        agent: The agent's name.
        instance: The instance's position in the run.
        first: The first episode's number.
        episodes: The number of episodes.
    """

    agent: str
    instance: int
    first: int
    episodes: int

    @property
    def span(self) -> slice:
        """The task's place among all the episodes of its instance."""
        return slice(self.first, self.first + self.episodes)


class CeilingTask(NamedTuple):
    """Find the ceiling of the instance at this position in the run."""

    instance: int


@dataclass
class Played:
    """What an `EpisodeTask` measured.

    Attributes:
        columns: An (episodes,) array for each of a record's columns.
        curve: (CURVE_POINTS,) the return once a share of the budget is spent, summed over episodes.
        outcomes: (2, k) the flat (item, state) indices that came up, above how often each did.
        planning_seconds: The time of the agent's plan.
        decision_seconds: The total time of its decisions.
        decisions: The number of those decisions.
        is_certain: See `Record.certain`.
        tally: What adjusting found, if the run adjusts.
        error_on_features: What the agent raised on the item features, if it then played without.
    """

    columns: dict[str, Array]
    curve: Array
    outcomes: Array
    planning_seconds: float
    decision_seconds: float
    decisions: int
    is_certain: bool
    tally: Adjusted | None = None
    error_on_features: str = ""


Task = EpisodeTask | CeilingTask
TaskResult = Played | Failure | Ceiling | Withheld


def episodes_per_task(episodes: int, n_instances: int) -> int:
    """Return the size of a task.

    It depends on the settings alone, so that any number of workers can share or resume a run.
    """
    tasks_per_instance = math.ceil(FEWEST_TASKS / n_instances)
    size = math.ceil(episodes / tasks_per_instance)
    return min(max(size, FEWEST_EPISODES_PER_TASK), MOST_EPISODES_PER_TASK)


def blank_column(shape: int | tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """Return a column that no episode has filled yet: NaN if it holds floats, and else 0."""
    return np.full(shape, np.nan if dtype.kind == "f" else 0, dtype)
