"""Where the episodes of a batch stand, and what has changed since they were last observed."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..core.history import rebuild_from_states
from ..core.state import Episode
from ..jit import bind, compiled, inlined, part_of
from ..utils.arrays import Array
from .problem_batch import ProblemArrays, ProblemBatch, episode_in, problem_in

# An episode's change is the one item that has been picked since, or else one of these.
NEW = -1  # anything may have changed, even the problem
UNCHANGED = -2


class StackedEpisodes(NamedTuple):
    """The fields of `Episode` with a first axis of m rows, and two more."""

    states: Array
    remaining_budgets: Array
    summaries: Array
    scenario_weights: Any
    gains: Array  # scratch space. Each row has its own, so that threads need none.
    slots: Array  # (m,) of each episode's problem
    changes: Array  # (m,)


class Rebuilder:
    """Makes episodes of a batch's problems from their realizations alone."""

    def __init__(self, problems: ProblemBatch) -> None:
        self._problems = problems
        self._loop: Callable[[StackedEpisodes, Array], None]
        self._bound_at = -1

    def __call__(self, states: Array, rows: Array | None = None) -> tuple[StackedEpisodes, Array]:
        """Make the picks in the (m, n) `states`, in these rows' problems or in all.

        Returns:
            The new episodes, and (m,) what each has earned.
        """
        problems = self._problems
        count = len(states)
        scratch = problems.scratch_episode()
        scenario_weights = None
        if scratch.scenario_weights is not None:
            scenario_weights = np.empty((count, len(scratch.scenario_weights)))
        episodes = StackedEpisodes(
            states=problems.checked_states(states),
            remaining_budgets=np.empty((count, 1), np.int64),
            summaries=np.empty((count, len(scratch.summary))),
            scenario_weights=scenario_weights,
            gains=np.empty((count, problems.n_states)),
            slots=problems.slots_of(count, rows),
            changes=np.full(count, NEW),
        )
        returns = np.empty(count)
        if self._bound_at != problems.reallocations:
            self._loop = bind(_rebuild_each, problems.arrays(), example=(episodes, returns))
            self._bound_at = problems.reallocations
        self._loop(episodes, returns)
        return episodes, returns


@inlined
def episode_in_row(problems: ProblemArrays, episodes: StackedEpisodes, row: int) -> Episode:
    """Return a view of one episode. It has no scratch space for probabilities."""
    (scenario_weights,) = part_of(episodes.scenario_weights, row)
    roomy = Episode(
        states=episodes.states[row],
        remaining_budget=episodes.remaining_budgets[row],
        summary=episodes.summaries[row],
        scenario_weights=scenario_weights,
        gains=episodes.gains[row],
        probabilities=episodes.gains[row, :0],
    )
    return episode_in(problems, episodes.slots[row], roomy, roomy.states)


@compiled
def _rebuild_each(problems: ProblemArrays, episodes: StackedEpisodes, returns: Array) -> None:
    for row in range(len(episodes.slots)):
        problem = problem_in(problems, episodes.slots[row])
        returns[row] = rebuild_from_states(problem, episode_in_row(problems, episodes, row))
