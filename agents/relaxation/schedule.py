"""A fractional solution x, and its rounding: the paper's Algorithm 1."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cssmp_env import InputError, Instance
from cssmp_env.core.history import total_cost
from cssmp_env.core.state import FORFEITED, Problem, new_episode
from cssmp_env.core.step import pick
from cssmp_env.instance import problem_of
from cssmp_env.jit import compiled
from cssmp_env.utils.arrays import Array

# The start time of an item that drops out of an episode.
DROPPED = -1


@dataclass(frozen=True, eq=False)
class Schedule:
    """A fractional solution: x(i, t) is the probability of starting item i once t is spent.

    Its k nonzero entries are held in three arrays, sorted by item.

    Attributes:
        n_items: The instance's number of items, n.
        items: (k,) Each entry's item, i.
        times: (k,) Each entry's start time, t.
        chances: (k,) Each entry's probability, x(i, t).
    """

    n_items: int
    items: Array
    times: Array
    chances: Array

    def __post_init__(self) -> None:
        if not len(self.items) == len(self.times) == len(self.chances):
            raise InputError("a Schedule needs as many times and chances as items")

    @cached_property
    def marginals(self) -> Array:
        """(n,) The paper's x̄: the probability that each item draws a start time."""
        return np.bincount(self.items, self.chances, self.n_items).astype(np.float64)

    def scaled(self, factor: float) -> "Schedule":
        """Multiply every probability by a number.

        Args:
            factor: The number.

        Returns:
            A new schedule.
        """
        return Schedule(self.n_items, self.items, self.times, self.chances * factor)

    def draw(self, rng: np.random.Generator) -> Array:
        """Draw a start time for each item, independently.

        Args:
            rng: The source of randomness.

        Returns:
            (n,) For item i, t with probability x(i, t). Otherwise it drops out, and has −1.
        """
        lows, highs = self._intervals
        uniforms = rng.random(self.n_items)[self.items]
        is_drawn = (lows <= uniforms) & (uniforms < highs)
        start_times = np.full(self.n_items, DROPPED)
        start_times[self.items[is_drawn]] = self.times[is_drawn]
        return start_times

    @cached_property
    def _intervals(self) -> tuple[Array, Array]:
        """Each entry's low and high end, when each item's entries are laid end to end from 0."""
        totals = np.append(0.0, self.chances.cumsum())
        first_entries = np.searchsorted(self.items, self.items)
        totals_of_earlier_items = totals[first_entries]
        return totals[:-1] - totals_of_earlier_items, totals[1:] - totals_of_earlier_items


def resolve_contention(instance: Instance, starts: ArrayLike, states: ArrayLike) -> Array:
    """Play the paper's Algorithm 1 on given draws.

    The items come up by rising start time. One is picked if the cost so far is at most its start
    time, and is otherwise skipped.

    Args:
        instance: The instance.
        starts: (n,) The start times, with −1 for an item that dropped out.
        states: (n,) The hidden states. An item that dropped out may have 0.

    Returns:
        (n,) The final realization: each picked item's state, and 0 for the others.

    Raises:
        InputError: If the arrays do not fit the instance, or a drawn item has no state.
    """
    start_times = np.array(starts, dtype=np.int64)
    hidden_states = np.asarray(states)
    instance.spent(hidden_states)  # This checks the states.
    has_right_shape = start_times.shape == hidden_states.shape
    if not has_right_shape or (hidden_states[start_times != DROPPED] == 0).any():
        raise InputError(
            f"expected {instance.n_items} start times, and a state from 1 for each drawn item"
        )

    # `pick` runs as plain Python here, so it takes the objective itself, and not its kernel.
    problem = problem_of(instance)._replace(objective=instance.objective)
    episode = new_episode(problem)
    while episode.remaining_budget[0] != FORFEITED:
        spent = problem.budget - episode.remaining_budget[0]
        action_mask = instance.legal(episode.states).astype(np.int8)
        item = next_scheduled(start_times, action_mask, spent)
        if item == instance.n_items:
            break
        pick(problem, episode, item, hidden_states[item])
    return episode.states


@compiled
def next_scheduled(start_times: Array, action_mask: Array, spent: int) -> int:
    """Return the legal item with the earliest start time that spending has not passed, or n.

    Spending only rises, so an item once skipped stays skipped. Algorithm 1 therefore needs no
    memory of its place.
    """
    n_items = len(start_times)
    best = n_items
    for item in range(n_items):
        is_candidate = start_times[item] >= spent and action_mask[item] != 0
        if is_candidate and (best == n_items or start_times[item] < start_times[best]):
            best = item
    return best


@compiled
def follow_schedules(
    problem: Problem, start_times: Array, states: Array, action_masks: Array, actions: Array
) -> None:
    """Write `next_scheduled` into `actions`, for each of m episodes."""
    for episode in range(len(actions)):
        spent = total_cost(problem, states[episode])
        actions[episode] = next_scheduled(start_times[episode], action_masks[episode], spent)
