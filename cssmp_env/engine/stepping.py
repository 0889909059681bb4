"""The env's step, around the rules: restarts, masks, masked actions and the end. All envs and `evaluate` run it."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from .compiling import compiled, inlined
from .randomness import child_key, uniform
from .records import Episode, Problem, without_objective
from .rules import apply, begin, budget_share, draw_state, is_legal
from .stack import Problems, problem_in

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
        ("forced", np.bool_),  # the hidden states were given, not drawn
        ("steps", np.int32),
        ("stream", np.int64),  # an episode's key is child_key(stream, episodes begun before it)
        ("episodes", np.int64),
        ("key", np.int64),
    ],
    align=True,
)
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


@compiled
def write_mask(problem: Problem, episode: Episode, mask: Array) -> bool:
    """Fill in the items' entries of `mask`, and tell whether any is legal."""
    any_legal = False
    for item in range(len(episode.states)):
        mask[item] = legal = is_legal(problem, episode, item)
        any_legal |= legal
    return any_legal


@inlined
def _restart(progress: Any, episode: Episode, empty_value: float) -> None:
    progress["key"] = child_key(progress["stream"], progress["episodes"])
    progress["episodes"] += 1
    progress["value"], progress["steps"] = empty_value, 0
    progress["terminated"] = progress["truncated"] = progress["forced"] = progress["invalid"] = False
    for item in range(len(episode.states)):
        episode.states[item] = 0


@compiled
def advance(problems: Problems, batch: Batch, step_limit: int, actions: Array, restart_finished: bool) -> None:
    """Apply one action per episode. A `step_limit` above 0 means that masked actions are ignored, not fatal."""
    for row in range(len(actions)):
        action, progress, mask = actions[row], batch.progress[row], batch.masks[row]
        if action == WAIT:
            continue
        slot = row if len(problems.slots) > 1 else 0
        problem = problem_in(problems, slot)
        summary = batch.summaries[row, : len(problem.start)]
        episode = Episode(batch.states[row], summary, batch.lefts[row], summary[:0])  # a step weighs no gains
        finished = progress["terminated"] or progress["truncated"]
        progress["reward"] = 0.0
        progress["state"] = progress["cost"] = 0
        if action == RESTART or (finished and restart_finished):
            _restart(progress, episode, problems.slots[slot]["empty_value"])
            begin(problem, episode)
            write_mask(without_objective(problem), episode, mask)
        elif not finished:
            progress["steps"] += 1
            progress["invalid"] = mask[action] == 0
            if action == len(episode.states) or (progress["invalid"] and step_limit == 0):
                progress["terminated"] = True
            else:
                if not progress["invalid"]:
                    state, left = (
                        np.int64(batch.forced_states[row, action]) if progress["forced"] else 0,
                        episode.left[0],
                    )
                    if state == 0:
                        state = draw_state(problem.probabilities[action], uniform(progress["key"], action))
                    progress["reward"] = apply(problem, episode, action, state)
                    progress["value"] += progress["reward"]
                    progress["state"], progress["cost"] = state, left - episode.left[0]
                progress["terminated"] = not write_mask(without_objective(problem), episode, mask)
                progress["truncated"] = 0 < step_limit <= progress["steps"] and not progress["terminated"]
        progress["spent"] = problem.budget - episode.left[0]
        batch.budget_shares[row, 0] = budget_share(episode.left[0], problem.budget)
