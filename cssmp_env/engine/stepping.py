"""The env's step, around the rules: restarts, masks, masked actions and the end. All envs and `evaluate` run it."""

from typing import Any, NamedTuple

import numpy as np

from ..utils.arrays import Array
from .compiling import compiled, helper, inlined
from .randomness import child_key, uniform
from .records import FORFEITED, Episode, Problem, part_of, without_objective
from .rules import apply, begin, budget_share, draw_scenario, fits, hidden_state, is_legal
from .stack import NEVER_FITS, Problems, episode_in, problem_in

# One record per episode. The fields up to `steps` describe the last step.
PROGRESS = np.dtype(
    [
        ("reward", np.float64),
        ("value", np.float64),
        ("spent", np.int64),
        ("state", np.int64),  # 0 if the step picked nothing
        ("cost", np.int64),
        ("terminated", np.bool_),
        ("truncated", np.bool_),
        ("invalid", np.bool_),
        ("overflowed", np.bool_),
        ("forced", np.bool_),  # the hidden states were given, not drawn
        ("steps", np.int32),
        ("stream", np.int64),  # an episode's key is child_key(stream, episodes begun before it)
        ("episodes", np.int64),
        ("key", np.int64),
        ("scenario", np.int64),
        ("last_item", np.int64),
        ("last_state", np.int64),
        ("open", np.int64),  # how many items are legal
        ("most_needed", np.int64),  # by any of them
    ],
    align=True,
)
SCENARIO_DRAW = -1  # in place of an item's number
RESTART = -1  # in place of an action: begin the next episode
WAIT = -2  # in place of an action: leave this episode as it is


class Batch(NamedTuple):
    """A row per episode."""

    progress: Array
    states: Array
    summaries: Array
    lefts: Array
    masks: Array
    budget_shares: Array
    forced_states: Array
    weights: Array | None


@helper
def write_mask(problem: Problem, episode: Episode, mask: Array) -> tuple[int, int]:
    """Fill in the items' entries of `mask`. Returns how many are legal, and the most budget that one of those needs."""
    count = most = 0
    for item in range(len(episode.states)):
        mask[item] = legal = is_legal(problem, episode, item)
        count, most = count + legal, max(most, problem.needs[item] * legal)
    return count, most


@inlined
def _restart(progress: Any, episode: Episode, empty_value: float) -> None:
    progress["key"] = child_key(progress["stream"], progress["episodes"])
    progress["episodes"] += 1
    progress["value"], progress["steps"] = empty_value, 0
    progress["terminated"] = progress["truncated"] = progress["forced"] = progress[
        "invalid"
    ] = progress["overflowed"] = False
    for item in range(len(episode.states)):
        episode.states[item] = 0


@inlined
def _pick(problem: Problem, episode: Episode, progress: Any, item: int, state: Any) -> None:
    if not progress["forced"]:
        luck = uniform(progress["key"], item)
        state = hidden_state(
            problem.scenarios, problem.probabilities, progress["scenario"], item, luck
        )
    left = episode.left[0]
    progress["reward"] = apply(problem, episode, item, state)
    progress["value"] += progress["reward"]
    progress["state"], progress["cost"], progress["last_item"] = (
        state,
        left - max(episode.left[0], 0),
        item,
    )
    progress["last_state"], progress["overflowed"] = state, episode.left[0] == FORFEITED


@compiled
def advance(
    problems: Problems, batch: Batch, step_limit: int, actions: Array, restart_finished: bool
) -> None:
    """Apply one action per episode. A `step_limit` above 0 means that masked actions are ignored, not fatal."""
    for row in range(len(actions)):
        action, progress, mask = actions[row], batch.progress[row], batch.masks[row]
        if action == WAIT:
            continue
        slot = row if len(problems.slots) > 1 else 0
        problem = problem_in(problems, slot)
        summary, weights = batch.summaries[row], part_of(batch.weights, row)[0]
        episode = episode_in(
            problems,
            slot,
            Episode(batch.states[row], summary, batch.lefts[row], summary[:0], weights),
        )
        finished = progress["terminated"] or progress["truncated"]
        progress["reward"], has_moved = 0.0, False
        progress["state"] = progress["cost"] = 0
        if action == RESTART or (finished and restart_finished):
            _restart(progress, episode, problems.slots[slot]["empty_value"])
            progress["scenario"] = draw_scenario(
                problem.scenarios, uniform(progress["key"], np.int64(SCENARIO_DRAW))
            )
            begin(problem, episode)
            progress["most_needed"] = NEVER_FITS
        elif not finished:
            progress["steps"] += 1
            progress["invalid"] = mask[action] == 0
            if action == len(episode.states) or (progress["invalid"] and step_limit == 0):
                progress["terminated"] = True
            else:
                if not progress["invalid"]:
                    _pick(
                        problem,
                        episode,
                        progress,
                        action,
                        np.int64(batch.forced_states[row, action]),
                    )
                    mask[action], progress["open"] = 0, progress["open"] - 1
                has_moved = True
        if not fits(
            progress["most_needed"], episode.left[0]
        ):  # else no item but the pick has stopped being legal
            progress["open"], progress["most_needed"] = write_mask(
                without_objective(problem), episode, mask
            )
        if has_moved:
            progress["terminated"] = progress["open"] == 0
            progress["truncated"] = (
                0 < step_limit <= progress["steps"] and not progress["terminated"]
            )
        left = max(episode.left[0], 0)
        progress["spent"], batch.budget_shares[row, 0] = (
            problem.budget - left,
            budget_share(left, problem.budget),
        )
