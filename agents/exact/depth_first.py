"""The compiled loops of the dynamic program: expectimax, depth first, with a table of values.

numba cannot cache a recursive function, so the search keeps its own stack of frames.
"""

from typing import NamedTuple

import numpy as np

from cssmp_env.core.belief import state_probability
from cssmp_env.core.history import continue_from
from cssmp_env.core.rules import fits, is_legal, outcome
from cssmp_env.core.state import Episode, Problem
from cssmp_env.core.step import pick
from cssmp_env.jit import ZERO, compiled, inlined, part_of
from cssmp_env.objectives.kernels.dispatch import write_marginal_gains
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.randomness import child_key

# Where the search stands at one realization.
FRAME = np.dtype(
    [
        ("position", np.int64),  # in `ValueTable.items`, of the item that is being tried
        ("state", np.int64),  # the state of it to go on with, or 0 if none has been looked at
        ("key", np.int64),  # of this realization
        ("slot", np.int64),  # where its value will be kept
        ("action_value", np.float64),  # summed over the item's states so far
        ("best_value", np.float64),  # among stopping and the earlier items
    ]
)


class ValueTable(NamedTuple):
    """The optimal values V* of the realizations solved so far."""

    items: Array  # those that can still be picked at the root
    least_required: int  # with less budget, none of them can
    codes: Array  # a realization's key is Σ codes · states over `items`
    keys: Array  # by slot; empty if a key is itself the slot
    values: Array  # by slot; NaN where unsolved


@compiled
def search(problem: Problem, path: Episode, frames: Array, table: ValueTable, out: Array) -> None:
    """Write the root's action values into the (n,) `out`.

    Args:
        problem: The problem.
        path: The root's episode, with a row of each array for each depth, but one `states`.
        frames: A `FRAME` for each depth. The first has the root's key.
        table: It gains the value of every realization that is met.
        out: The entries of illegal items are left as they are.
    """
    items = table.items
    depth = ZERO
    while True:
        frame = frames[depth]
        episode = _at_depth(path, depth)
        position = frame["position"]
        while position < len(items) and not is_legal(problem, episode, items[position]):
            position += 1

        if position == len(items):  # this realization is solved: go back to its parent
            if depth == 0:
                return
            table.values[frame["slot"]] = frame["best_value"]
            depth -= 1
            episode.states[items[frames[depth]["position"]]] = 0
            continue

        item = items[position]
        first_state = frame["state"]
        action_value = frame["action_value"]
        if first_state == 0:
            write_marginal_gains(problem.objective, episode.summary, item, episode.gains)
            first_state = 1
            action_value = 0.0

        for state in range(first_state, len(episode.gains) + 1):
            result = outcome(problem, episode, item, state)
            budget_after = episode.remaining_budget[0] - result.cost
            may_go_on = not result.overflows and fits(table.least_required, budget_after)
            if result.reward == 0 and not may_go_on:
                continue  # it adds nothing, and its probability takes long with many scenarios
            probability = state_probability(
                problem.scenarios, episode.scenario_weights, problem.probabilities, item, state
            )
            future_value = 0.0
            if probability > 0 and may_go_on:
                key = _key_after(frame["key"], table.codes[position], state)
                slot = _hashed_slot(table.keys, table.values, key) if len(table.keys) else key
                future_value = table.values[slot]
                if np.isnan(future_value):  # solve the child first, and then come back here
                    frame["position"] = position
                    frame["state"] = state
                    frame["action_value"] = action_value
                    table.values[slot] = 0.0  # holds the slot meanwhile
                    depth += 1
                    child = frames[depth]
                    child["position"] = 0
                    child["state"] = 0
                    child["key"] = key
                    child["slot"] = slot
                    child["best_value"] = 0.0
                    child_episode = _at_depth(path, depth)
                    continue_from(episode, child_episode)
                    pick(problem, child_episode, item, state)
                    break
            action_value += probability * (result.reward + future_value)
        else:  # every state of this item is summed
            frame["position"] = position + 1
            frame["state"] = 0
            frame["best_value"] = max(frame["best_value"], action_value)
            if depth == 0:
                out[item] = action_value


@inlined
def _at_depth(path: Episode, depth: int) -> Episode:
    (scenario_weights,) = part_of(path.scenario_weights, depth)
    return Episode(
        states=path.states,
        remaining_budget=path.remaining_budget[depth],
        summary=path.summary[depth],
        scenario_weights=scenario_weights,
        gains=path.gains[depth],
        probabilities=path.probabilities,
    )


@compiled
def _key_after(key: int, code: int, state: int) -> int:
    """This is compiled even for an objective in plain Python, since hashed keys wrap around."""
    return key + code * state


@compiled
def _hashed_slot(keys: Array, values: Array, key: int) -> int:
    """Return where a realization's value is or will be kept, by linear probing."""
    last_slot = len(keys) - 1  # the length is a power of two
    slot = child_key(key, ZERO) & last_slot
    while not np.isnan(values[slot]) and keys[slot] != key:
        slot = (slot + 1) & last_slot
    keys[slot] = key
    return slot
