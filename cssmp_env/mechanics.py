"""What a step does. The env, the vector env and the evaluator all run this one loop."""

from typing import Any

import numpy as np

from .arrays import Array
from .compiled import compiled, is_legal, shared, state_at
from .objectives.kernels import add, copy_into
from .randomness import child_key, uniform
from .stack import kernel_in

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


@compiled
def write_mask(mask: Array, states: Array, worst_costs: Array, budget_left: int) -> bool:
    """Fill in the items' entries of `mask`, and tell whether any is legal."""
    any_legal = False
    for item in range(len(states)):
        legal = is_legal(states[item], worst_costs[item], budget_left)
        mask[item] = legal
        any_legal |= legal
    return any_legal


@compiled
def cost_of(states: Array, costs: Array) -> int:
    spent = 0
    for item in range(len(states)):
        if states[item] > 0:
            spent += costs[item, states[item] - 1]
    return spent


@shared
def _restart(episode: Any, states: Array, empty_value: float) -> None:
    episode["key"] = child_key(episode["stream"], episode["episodes"])
    episode["episodes"] += 1
    episode["value"] = empty_value
    episode["spent"] = episode["steps"] = 0
    episode["terminated"] = episode["truncated"] = episode["forced"] = False
    for item in range(len(states)):
        states[item] = 0


@compiled
def advance(
    actions: Array,
    progress: Array,
    states: Array,
    masks: Array,
    budget_shares: Array,
    summaries: Array,
    forced_states: Array,
    kernels: Any,
    slots: Array,
    starts: Array,
    probabilities: Array,
    costs: Array,
    worst_costs: Array,
    step_limit: int,
    restart_finished: bool,
) -> None:
    """Apply one action per episode. A `step_limit` above 0 means that masked actions are ignored, not fatal."""
    stop = states.shape[1]
    for row in range(len(actions)):
        action, episode = actions[row], progress[row]
        if action == WAIT:
            continue
        slot = row if len(slots) > 1 else 0
        budget, size = slots[slot]["budget"], slots[slot]["summary_size"]
        finished = episode["terminated"] or episode["truncated"]
        episode["reward"] = 0.0
        episode["state"] = episode["cost"] = 0
        if action == RESTART or (finished and restart_finished):
            episode["invalid"] = False
            _restart(episode, states[row], slots[slot]["empty_value"])
            copy_into(summaries[row], starts[slot, :size])
            write_mask(masks[row], states[row], worst_costs[slot], budget)
        elif not finished:
            episode["steps"] += 1
            episode["invalid"] = masks[row, action] == 0
            if action == stop or (episode["invalid"] and step_limit == 0):
                episode["terminated"] = True
            else:
                if not episode["invalid"]:
                    if episode["forced"]:
                        state = forced_states[row, action]
                    else:
                        state = state_at(probabilities[slot, action], uniform(episode["key"], action))
                    episode["reward"] = add(kernel_in(kernels, slots, slot), summaries[row, :size], action, state)
                    episode["value"] += episode["reward"]
                    episode["state"] = states[row, action] = state
                    episode["cost"] = costs[slot, action, state - 1]
                    episode["spent"] += episode["cost"]
                left = budget - episode["spent"]
                episode["terminated"] = not write_mask(masks[row], states[row], worst_costs[slot], left)
                episode["truncated"] = 0 < step_limit <= episode["steps"] and not episode["terminated"]
        budget_shares[row, 0] = (budget - episode["spent"]) / max(budget, 1)
