"""Chooses the guess for an instance. The choice goes by counted work, and never by the clock."""

import threading
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from cssmp_env import InputError, Instance
from cssmp_env.instance import affordable_items, most_picks
from cssmp_env.utils.arrays import Array

from ...exact.optimal import QUICK_WORK, solve
from ..records import Method
from .exact_guess import ExactGuess
from .rollout_guess import RolloutGuess, rollout_count, tuned_rule
from .tally import Tally
from .trajectory import Trajectory

# A knapsack is solved again after every pick. This limits picks × items × budget in an episode.
MOST_KNAPSACK_WORK = 2e7
KNAPSACK_ROW_WORK = 5000  # what an item takes besides its row of Bellman's table

# A dynamic program changes as it is read, so threads cannot share one.
_thread = threading.local()


class Guess(Protocol):
    """Adjusts the episodes of one instance."""

    def tally(self, trajectories: Sequence[Trajectory], returns: Array) -> Tally:
        """Adjust the (m,) returns of m episodes."""


class Unchanged(NamedTuple):
    """Leaves returns as they are: there is no guess, or nothing is random and none is needed."""

    method: Method

    def tally(self, trajectories: Sequence[Trajectory], returns: Array) -> Tally:
        """Return the (m,) returns as they are."""
        return Tally(self.method, returns)


def guess_for(instance: Instance) -> Guess:
    """Return the instance's guess.

    Tasks come instance by instance, so the last guess is kept for the next agent and the ceiling.
    Only one is kept, since a dynamic program's table can take hundreds of megabytes.
    """
    if getattr(_thread, "instance", None) is not instance:
        forget_guess()
        _thread.guess = _new_guess(instance)
        _thread.instance = instance
    return _thread.guess


def forget_guess() -> None:
    """Free the guess that this thread keeps."""
    vars(_thread).clear()


def _new_guess(instance: Instance) -> Guess:
    exact = _exact_guess(instance)
    if exact is not None:
        return exact
    if instance.is_deterministic:
        return Unchanged("exact")
    n_rollouts = rollout_count(instance)
    if n_rollouts == 0:
        return Unchanged("none")
    return RolloutGuess(instance, tuned_rule(instance), n_rollouts)


def _exact_guess(instance: Instance) -> ExactGuess | None:
    solver = solve(instance, most_work=QUICK_WORK, use_knapsack_solver=_is_small_knapsack(instance))
    if not solver.is_feasible:
        return None
    try:
        return ExactGuess(solver)
    except InputError:  # a user's objective fails at some realization, which play may never reach
        return None


def _is_small_knapsack(instance: Instance) -> bool:
    # The solver counts in the largest unit that divides the costs.
    unit = max(int(np.gcd.reduce(instance.least_costs[affordable_items(instance)])), 1)
    capacity = min(instance.budget, instance.least_costs.sum(dtype=float)) // unit
    solve_work = instance.n_items * (capacity + KNAPSACK_ROW_WORK)
    return bool(max(most_picks(instance), 1) * solve_work <= MOST_KNAPSACK_WORK)
