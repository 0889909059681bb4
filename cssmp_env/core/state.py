"""What the rules work on: a problem, which never changes, and an episode, which picks change.

Shapes are given with n items, B states and S scenarios. Items count from 0. States count from 1,
because 0 stands for an unpicked item, so state j is in column j − 1 of a table.
"""

from typing import Any, NamedTuple

import numpy as np

from ..jit import compiled_as, inlined
from ..objectives.built_in import NO_KERNEL, Kernel
from ..utils.arrays import Array

# The remaining budget after a pick has overflowed it. Not even a free item fits then.
FORFEITED = -1
# It fills the rest of a row of items or groups that is shorter than its table.
NO_ENTRY = -1


class Scenarios(NamedTuple):
    """How items depend on each other: their states are independent only given a hidden scenario."""

    prior: Array  # (S,) the probability of each scenario
    likelihoods: Array  # (n, B, S) the probability of each item's each state, in each scenario


class Restrictions(NamedTuple):
    """Prerequisites and group limits. They narrow the legal items, and change nothing else.

    An item has up to P prerequisites, and is in up to M of the G groups, which have up to L members
    each. Any of these sizes may be 0. A shorter row ends in `NO_ENTRY`.
    """

    earlier_items: Array  # (n, P) int64: the items that must be picked before each item
    accepted_states: Array  # (n, P, B) bool: the states in which each of those may have turned out
    groups: Array  # (n, M) int64: the groups that each item is in
    members: Array  # (G, L) int64: each group's items
    limits: Array  # (G,) int64: how many of each group's items may be picked


class Problem(NamedTuple):
    """The numbers of an `Instance`, in a form that compiled code can read.

    All its arrays are read-only.
    """

    objective: Any  # f: a built-in one's table of numbers (its `Kernel`), or a Python `Objective`
    initial_summary: Array  # the objective's summary before any pick; see `Episode.summary`
    probabilities: Array  # (n, B) of each item's each state, before any pick
    costs: Array  # (n, B) int64
    required_budget: Array  # (n,) int64: what must remain for the item to be legal; see rules.py
    budget: int
    scenarios: Scenarios | None  # None if the items are independent
    restrictions: Restrictions | None  # None if there is no prerequisite and no group limit

    @property
    def is_compilable(self) -> bool:
        """Whether compiled code can evaluate the objective."""
        return isinstance(self.objective, Kernel)


class Episode(NamedTuple):
    """All that an agent may know of an episode. The hidden states are no part of it.

    Every field is an array, so that a pick can change it in place.
    """

    states: Array  # (n,) int16, the realization: each picked item's state, and 0 for the others
    remaining_budget: Array  # (1,) int64, or FORFEITED
    summary: Array  # all that the objective's marginal gains depend on, such as what is uncovered
    scenario_weights: Any  # (S + 1,) the belief, as belief.py keeps it; None without scenarios
    # These two are scratch space, and no part of the game. `expected_outcome` fills them in for
    # the item that it looks at.
    gains: Array  # (B,) the marginal gain in each state
    probabilities: Array  # (B,) the probability of each state


def new_episode(problem: Problem) -> Episode:
    """Return an episode before its first pick."""
    n_items, n_states = problem.costs.shape
    scenario_weights = None
    if problem.scenarios is not None:
        scenario_weights = np.append(problem.scenarios.prior, 1.0)
    return Episode(
        states=np.zeros(n_items, np.int16),
        remaining_budget=np.array([problem.budget]),
        summary=problem.initial_summary.copy(),
        scenario_weights=scenario_weights,
        gains=np.zeros(n_states),
        probabilities=np.zeros(n_states),
    )


@inlined
def with_states(episode: Episode, states: Array) -> Episode:
    """Return an episode with these (n,) states that borrows the other arrays of `episode`."""
    return Episode(
        states,
        episode.remaining_budget,
        episode.summary,
        episode.scenario_weights,
        episode.gains,
        episode.probabilities,
    )


# Compiled code only ever meets objectives that it can read, so there this does nothing.
def _unchanged(problem: Problem) -> Problem:
    return problem


@compiled_as(_unchanged)
def without_objective(problem: Problem) -> Problem:
    """Return the problem with a blank objective, so that any problem can enter compiled code."""
    return problem._replace(objective=NO_KERNEL)
