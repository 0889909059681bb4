"""Puts an episode at a given point: after some picks, or where another episode stands."""

from typing import Any

import numpy as np

from ..jit import compiled, inlined, run, simd
from ..objectives.dispatch import add_to_summary
from ..utils.arrays import Array
from .belief import set_belief
from .state import Episode, Problem, new_episode, with_states


def episode_after(problem: Problem, states: Array) -> Episode:
    """Return a new episode in which the picks in the (n,) `states` have been made.

    A pick that overflowed is not in `states`, so the result is the episode just before that.
    """
    episode = with_states(new_episode(problem), np.array(states, np.int16))
    run(_rebuild, problem, episode)
    return episode


@inlined
def rebuild_from_states(problem: Problem, episode: Episode) -> float:
    """Make the rest of an episode agree with its `states`, and return what those have earned."""
    _copy(problem.initial_summary, episode.summary)
    episode.remaining_budget[0] = problem.budget
    set_belief(problem.scenarios, episode.scenario_weights, episode.states)
    earned = 0.0
    for item in range(len(episode.states)):
        state: Any = np.int64(episode.states[item])
        if state > 0:
            episode.remaining_budget[0] -= problem.costs[item, state - 1]
            earned += add_to_summary(problem.objective, episode.summary, item, state)
    return earned


_rebuild = compiled(rebuild_from_states)


@simd
def reset(problem: Problem, episode: Episode) -> None:
    """Put an episode back to before its first pick."""
    for item in range(len(episode.states)):
        episode.states[item] = 0
    _copy(problem.initial_summary, episode.summary)
    episode.remaining_budget[0] = problem.budget
    no_picks = episode.states[:0]
    set_belief(problem.scenarios, episode.scenario_weights, no_picks)


@inlined
def continue_from(origin: Episode, episode: Episode) -> None:
    """Copy all but `states` from `origin` into `episode`.

    A planner lets the two share `states`, and calls `undo_picks` afterwards.
    """
    _copy(origin.summary, episode.summary)
    episode.remaining_budget[0] = origin.remaining_budget[0]
    _copy(origin.scenario_weights, episode.scenario_weights)


@inlined
def undo_picks(episode: Episode, items: Array, count: int) -> None:
    """Mark the first `count` of these items as unpicked again. Only `states` changes."""
    for position in range(count):
        episode.states[items[position]] = 0


@simd
def has_picks(episode: Episode) -> bool:
    """Return whether any item is picked."""
    highest = 0
    for item in range(len(episode.states)):
        highest = max(highest, episode.states[item])
    return highest > 0


@inlined
def total_cost(problem: Problem, states: Array) -> int:
    """Return what the picks in the (n,) `states` have cost."""
    spent = 0
    for item in range(len(states)):
        if states[item] > 0:
            spent += problem.costs[item, states[item] - 1]
    return spent


@simd
def _copy(source: Any, target: Any) -> None:
    if source is not None:
        for index in range(len(source)):
            target[index] = source[index]
