"""The compiled loop around the game's step: restarts, action masks, step limits and bookkeeping."""

from typing import Any, NamedTuple

import numpy as np

from ..core.assumptions import only_budget_restricts
from ..core.hidden import HiddenStates, scenario_of_episode
from ..core.history import reset
from ..core.rules import any_item_is_legal, budget_share, fits, is_legal
from ..core.state import FORFEITED, Episode, Problem, without_objective
from ..core.step import step
from ..jit import compiled, inlined, part_of, prefetch, simd
from ..utils.arrays import Array
from ..utils.randomness import child_key
from .problem_batch import NEVER_FITS, ProblemArrays, episode_in, problem_in
from .stacked_episodes import NEW, UNCHANGED

# What is kept of each episode beside its `Episode`.
PROGRESS = np.dtype(
    [
        # The last step.
        ("reward", np.float64),
        ("state", np.int64),  # 0 if it picked nothing
        ("cost", np.int64),
        ("invalid", np.bool_),
        ("terminated", np.bool_),
        ("truncated", np.bool_),
        ("overflowed", np.bool_),
        # The episode so far.
        ("steps", np.int32),
        ("value", np.float64),  # of f
        ("spent", np.int64),
        ("last_item", np.int64),
        ("last_state", np.int64),
        ("most_required", np.int64),  # the highest required budget among the items in the mask
        # Its hidden states. The key is child_key(stream, the number of episodes begun before it).
        ("stream", np.int64),
        ("episodes", np.int64),
        ("key", np.int64),
        ("scenario", np.int64),
        ("states_are_given", np.bool_),
    ],
    align=True,
)

# These stand in place of an action.
RESTART = -1  # begin the next episode
WAIT = -2  # leave this episode as it is

PREFETCH_DISTANCE = 6  # in rows


class EpisodeArrays(NamedTuple):
    """A row for each episode of a batch."""

    progress: Array  # (m,) see `PROGRESS`
    states: Array  # (m, n)
    remaining_budgets: Array  # (m, 1)
    summaries: Array  # (m, room for the longest)
    scenario_weights: Array | None  # (m, room for the most)
    given_states: Array  # (m, n)
    masks: Array  # (m, n + 1)
    budget_shares: Array  # (m, 1) the share that remains
    changes: Array  # (m,) since the last observation; see stacked_episodes.py


class Limits(NamedTuple):
    """When an episode is truncated. 0 stands for no limit."""

    step_limit: int = 0  # if there is one, an illegal action does nothing and the episode goes on
    time_limit: int = 0  # as Gymnasium's `TimeLimit` wrapper


@compiled
def advance(
    problems: ProblemArrays,
    episodes: EpisodeArrays,
    limits: Limits,
    start: int,
    stop: int,
    actions: Array,
    restart_finished: bool,
) -> None:
    """Apply each of these rows' actions. A finished episode ignores its own, and may restart."""
    for row in range(start, stop):
        later_row = row + PREFETCH_DISTANCE
        if len(problems.slots) > 1 and later_row < stop:
            _prefetch_step(problems, episodes, later_row, actions[later_row])
        action = actions[row]
        if action == WAIT:
            continue
        slot = row if len(problems.slots) > 1 else 0
        problem = problem_in(problems, slot)
        episode = _episode_in_row(problems, slot, episodes, row)
        progress = episodes.progress[row]
        mask = episodes.masks[row]

        progress["reward"] = 0.0
        progress["state"] = 0
        progress["cost"] = 0
        is_finished = progress["terminated"] or progress["truncated"]
        if action == RESTART or (is_finished and restart_finished):
            _restart(problem, episode, progress, problems.slots[slot]["empty_value"])
            episodes.changes[row] = NEW
        elif not is_finished:
            _take_step(problem, episode, progress, episodes.given_states[row], limits, action)

        remaining_budget = episode.remaining_budget[0]
        if progress["state"] > 0:
            mask[action] = 0
            if not progress["overflowed"]:
                episodes.changes[row] = action if episodes.changes[row] == UNCHANGED else NEW
        # Otherwise no item but the pick can have changed, and the mask is right already.
        if not (
            only_budget_restricts(problem) and fits(progress["most_required"], remaining_budget)
        ):
            progress["most_required"] = _write_mask(without_objective(problem), episode, mask)

        remaining_budget = max(remaining_budget, 0)
        progress["spent"] = problem.budget - remaining_budget
        episodes.budget_shares[row, 0] = budget_share(remaining_budget, problem.budget)


@inlined
def _prefetch_step(problems: ProblemArrays, episodes: EpisodeArrays, row: int, item: int) -> None:
    """Fetch what a row's step will read. A batch of different problems overflows the cache."""
    n_items, n_states = problems.costs.shape[1:]
    prefetch(problems.probabilities, row, item * n_states)
    prefetch(problems.costs, row, item * n_states)
    prefetch(problems.kernel_tables, row, item * (problems.kernel_tables.shape[1] // n_items))
    prefetch(problems.required_budget, row, item)
    prefetch(problems.required_budget, row, n_items - 1)
    if not fits(2 * episodes.progress[row]["most_required"], episodes.remaining_budgets[row, 0]):
        # The mask may well have to be written again.
        for position in range(0, min(n_items, 4096), 8):  # a cache line holds 8 of these numbers
            prefetch(problems.required_budget, row, position)


@inlined
def _episode_in_row(
    problems: ProblemArrays, slot: int, episodes: EpisodeArrays, row: int
) -> Episode:
    summary = episodes.summaries[row]
    (scenario_weights,) = part_of(episodes.scenario_weights, row)
    unused = summary[:0]  # a step takes no expectation
    roomy = Episode(
        states=episodes.states[row],
        remaining_budget=episodes.remaining_budgets[row],
        summary=summary,
        scenario_weights=scenario_weights,
        gains=unused,
        probabilities=unused,
    )
    return episode_in(problems, slot, roomy, roomy.states)


@inlined
def _restart(problem: Problem, episode: Episode, progress: Any, empty_value: float) -> None:
    reset(problem, episode)
    progress["key"] = child_key(progress["stream"], progress["episodes"])
    progress["episodes"] += 1
    progress["scenario"] = scenario_of_episode(problem, progress["key"])
    progress["states_are_given"] = False
    progress["invalid"] = False
    progress["terminated"] = False
    progress["truncated"] = False
    progress["overflowed"] = False
    progress["steps"] = 0
    progress["value"] = empty_value
    progress["most_required"] = NEVER_FITS  # so that the mask is written afresh


@inlined
def _take_step(
    problem: Problem,
    episode: Episode,
    progress: Any,
    given_states: Array,
    limits: Limits,
    action: int,
) -> None:
    hidden = HiddenStates(
        key=progress["key"],
        scenario=progress["scenario"],
        are_given=progress["states_are_given"],
        given_states=given_states,
    )
    transition = step(problem, episode, hidden, action)

    progress["reward"] = transition.reward
    progress["state"] = transition.state
    progress["cost"] = transition.cost
    progress["invalid"] = transition.was_illegal
    progress["terminated"] = transition.terminated
    progress["overflowed"] = episode.remaining_budget[0] == FORFEITED
    progress["steps"] += 1
    progress["value"] += transition.reward
    if transition.state > 0:
        progress["last_item"] = action
        progress["last_state"] = transition.state

    if limits.step_limit > 0:
        if transition.was_illegal:
            progress["terminated"] = not any_item_is_legal(problem, episode)
        if progress["steps"] >= limits.step_limit and not progress["terminated"]:
            progress["truncated"] = True
    if limits.time_limit > 0 and progress["steps"] >= limits.time_limit:
        progress["truncated"] = True


@compiled
@simd
def _write_mask(problem: Problem, episode: Episode, mask: Array) -> int:
    """Write the items' entries, and return the highest required budget among the legal items."""
    most_required = 0
    for item in range(len(episode.states)):
        legal = is_legal(problem, episode, item)
        required = problem.required_budget[item]
        mask[item] = legal
        most_required = max(most_required, required if legal else 0)
    return most_required


@compiled
def write_instance_keys(progress: Array, rows: Array, keys: Array) -> None:
    """Write the key of the instance for each of these rows' next episode."""
    for index in range(len(rows)):
        record = progress[rows[index]]
        # No episode takes its own key from a negative index.
        keys[index] = child_key(record["stream"], -2 - record["episodes"])
