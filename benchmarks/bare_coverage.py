"""The limit of a step's speed on RL4CO's work: one bare compiled loop, with no other rule.

It draws instances as `MaxCoverage()` does, and restarts in the next step. It returns fresh arrays
of the members, the uncovered weights, the gains and the mask. It has no info, no checks, and no
states or costs. Every set is padded to one length with an element of no weight.
"""

import numba
import numpy as np
from bare_knapsack import random_bits

N_ITEMS = 100
N_ELEMENTS = 200
MIN_SIZE = 5
MAX_SIZE = 15
MAX_WEIGHT = 10
BUDGET = 10
PADDING = N_ELEMENTS


class BareCoverage:
    """Has as much of a vector env's interface as `env_speed.vector_rate` needs."""

    def __init__(self, num_envs: int) -> None:
        self.num_envs = num_envs
        self._counter = np.zeros(1, np.uint64)
        self._remaining = np.zeros(num_envs, np.int32)
        self._observation = {
            "action_mask": np.ones((num_envs, N_ITEMS + 1), np.int8),
            "members": np.zeros((num_envs, N_ITEMS, MAX_SIZE), np.uint16),
            "uncovered": np.zeros((num_envs, N_ELEMENTS + 1), np.float32),
            "gains": np.zeros((num_envs, N_ITEMS), np.float32),
        }

    def reset(self, seed: int):
        self._remaining[:] = 0
        return self.step(np.zeros(self.num_envs, np.int64))[0], {}

    def step(self, actions: np.ndarray):
        rewards = np.zeros(self.num_envs)
        _step(actions, rewards, self._counter, self._remaining, *self._observation.values())
        observation = {name: entry.copy() for name, entry in self._observation.items()}
        return observation, rewards, self._remaining == 0, None, {}


@numba.njit
def _below(counter, count):
    return np.uint32(((random_bits(counter) >> np.uint64(32)) * np.uint64(count)) >> np.uint64(32))


@numba.njit
def _draw(counter, members, uncovered, last_owners):
    """Write a fresh instance, and return the counter after it."""
    one = np.uint64(1)
    for element in range(N_ELEMENTS):
        counter += one
        uncovered[element] = 1 + _below(counter, MAX_WEIGHT)
        last_owners[element] = -1
    for item in range(N_ITEMS):
        counter += one
        size = MIN_SIZE + _below(counter, MAX_SIZE - MIN_SIZE + 1)
        for place in range(MAX_SIZE):
            counter += one
            element = _below(counter, N_ELEMENTS)
            is_kept = (place < size) & (last_owners[element] != item)
            members[item, place] = element if is_kept else PADDING
            last_owners[element] = item
    return counter


@numba.njit
def _step(actions, rewards, counter, remaining, masks, members, uncovered, gains):
    last_owners = np.empty(N_ELEMENTS, np.int32)
    for row in range(len(actions)):
        if remaining[row] == 0:
            counter[0] = _draw(counter[0], members[row], uncovered[row], last_owners)
            remaining[row] = BUDGET
            masks[row] = 1
        else:
            item = actions[row]
            rewards[row] = gains[row, item]
            remaining[row] -= 1
            masks[row, item] = 0
            for place in range(MAX_SIZE):
                uncovered[row, members[row, item, place]] = 0

        for item in range(N_ITEMS):
            gain = np.float32(0)
            for place in range(MAX_SIZE):
                gain += uncovered[row, members[row, item, place]]
            gains[row, item] = gain
