"""A fractional solution x, and its rounding: the paper's Algorithm 1."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cssmp_env import InputError, Instance
from cssmp_env.core.state import FORFEITED, new_episode
from cssmp_env.core.step import pick
from cssmp_env.instance import problem_of
from cssmp_env.jit import compiled
from cssmp_env.utils.arrays import Array

DROPPED = -1


@dataclass(frozen=True, eq=False)
class Schedule:
    """The nonzero x(i, t), the chance of starting item i once t is spent, as three arrays sorted by item."""

    n_items: int
    items: Array
    times: Array
    chances: Array

    def __post_init__(self) -> None:
        if not len(self.items) == len(self.times) == len(self.chances):
            raise InputError("a Schedule needs as many times and chances as items")

    @cached_property
    def marginals(self) -> Array:
        """(n,) x̄: each item's chance of being drawn."""
        return np.bincount(self.items, self.chances, self.n_items).astype(np.float64)

    def scaled(self, factor: float) -> "Schedule":
        return Schedule(self.n_items, self.items, self.times, self.chances * factor)

    def draw(self, rng: np.random.Generator) -> Array:
        """(n,) Independent start times: t with probability x(i, t), and otherwise −1, for an item that drops out."""
        low, high = self._intervals
        uniforms = rng.random(self.n_items)[self.items]
        hit = (low <= uniforms) & (uniforms < high)
        starts = np.full(self.n_items, DROPPED)
        starts[self.items[hit]] = self.times[hit]
        return starts

    @cached_property
    def _intervals(self) -> tuple[Array, Array]:
        totals = np.append(0.0, self.chances.cumsum())
        earlier_items = totals[np.searchsorted(self.items, self.items)]
        return totals[:-1] - earlier_items, totals[1:] - earlier_items


def resolve_contention(instance: Instance, starts: ArrayLike, states: ArrayLike) -> Array:
    """The realization that Algorithm 1 ends with, given (n,) start times (−1 if dropped) and (n,) hidden states."""
    start_times, hidden = np.array(starts, dtype=np.int64), np.asarray(states)
    instance.spent(hidden)  # checks the states
    if start_times.shape != hidden.shape or (hidden[start_times != DROPPED] == 0).any():
        raise InputError(
            f"expected {instance.n_items} start times, and a state from 1 for each drawn item"
        )
    problem = problem_of(instance)
    episode = new_episode(problem)
    while True:
        spent = problem.budget - episode.remaining_budget[0]
        mask = instance.legal(episode.states).astype(np.int8)
        item = next_scheduled(start_times, mask, spent)
        if item == instance.n_items or episode.remaining_budget[0] == FORFEITED:
            break
        pick(problem._replace(objective=instance.objective), episode, item, hidden[item])
    return episode.states


@compiled
def next_scheduled(starts: Array, mask: Array, spent: int) -> int:
    """The legal item with the earliest start time that spending has not passed, or n.

    Spending only rises, so an item once skipped stays skipped, and Algorithm 1 needs no memory of its place.
    """
    best = len(starts)
    for item in range(len(starts)):
        if (
            starts[item] >= spent
            and mask[item]
            and (best == len(starts) or starts[item] < starts[best])
        ):
            best = item
    return best
