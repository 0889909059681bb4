"""What the rules work on: a problem, which never changes, and an episode, which each pick changes in place."""

from typing import Any, NamedTuple

import numpy as np

from ..utils.arrays import Array, frozen
from .compiling import in_compiled_code, inlined, unless_none
from .kernels import Kernel

NO_NUMBERS = frozen(np.zeros(0))
FORFEITED = -1  # as the budget left, after an overflow: not even a free item fits
NO_KERNEL = Kernel(-1, 0, 0, NO_NUMBERS)


class Scenarios(NamedTuple):
    prior: Array  # (S,)
    likelihoods: Array  # (n, B, S) the chance of each item's each state, in each scenario


class Problem(NamedTuple):
    """An instance with n items and B states. All its arrays are read-only, so that numba sees a single type."""

    kernel: Any  # a `Kernel`, or an objective that runs as plain Python
    start: Array  # the objective's summary before any pick
    probabilities: Array  # (n, B)
    costs: Array  # (n, B)
    needs: Array  # (n,) the budget that must be left for an item to be legal
    budget: int
    scenarios: Scenarios | None  # None if the items are independent


class Episode(NamedTuple):
    """All that an agent may know of an episode. The hidden states are no part of it."""

    states: Array  # (n,) int16: the realization
    summary: Array  # the objective's
    left: Array  # (1,) int64: the budget left, or FORFEITED
    gains: Array  # (B,) where `weigh` writes
    weights: Any  # (S + 1,) see belief.py; None if the items are independent


class Outcome(NamedTuple):
    """One way in which a pick can turn out."""

    chance: float
    cost: int  # at most the budget left
    overflows: bool  # it then pays nothing, and ends the episode


def blank_episode(problem: Problem) -> Episode:
    """An episode before its first pick."""
    n_items, n_states = problem.costs.shape
    weights = None if problem.scenarios is None else np.append(problem.scenarios.prior, 1.0)
    states, left = np.zeros(n_items, np.int16), np.array([problem.budget])
    return Episode(states, problem.start.copy(), left, np.zeros(n_states), weights)


@inlined
def with_states(episode: Episode, states: Array) -> Episode:
    """An episode over another realization, which borrows this one's other arrays. `catch_up` then fills those in."""
    return Episode(states, episode.summary, episode.left, episode.gains, episode.weights)


@unless_none
def part_of(array: Any, index: Any) -> Any:
    return (array[index],)


def without_objective(problem: Problem) -> Problem:
    """For a `compiled` function that needs no gains, which can then serve a plain Python objective too."""
    return problem._replace(kernel=NO_KERNEL)


in_compiled_code(without_objective, lambda: lambda problem: problem, forceinline=True)
