"""The limit of a step's speed: Jumanji's work as one bare compiled loop, with no other rule.

It draws the same knapsacks as `UniformKnapsack`, returns the same fresh arrays as the env, and
restarts in the next step. It has no info, no checks, and no states, objectives or scenarios.
"""

import numba
import numpy as np

UNIT = 10**6


class BareKnapsacks:
    """Has as much of a vector env's interface as `env_speed.vector_rate` needs."""

    def __init__(self, num_envs: int, n_items: int, capacity: float) -> None:
        self.num_envs = num_envs
        self._budget = round(capacity * UNIT)
        self._counter = np.zeros(1, np.uint64)
        self._weights = np.zeros((num_envs, n_items), np.int32)
        self._remaining = np.zeros(num_envs, np.int32)
        self._terminated = np.ones(num_envs, bool)
        self._observation = {
            "states": np.zeros((num_envs, n_items), np.int16),
            "budget_left": np.zeros((num_envs, 1), np.float32),
            "action_mask": np.ones((num_envs, n_items + 1), np.int8),
            "costs": np.zeros((num_envs, n_items), np.float32),
            "gains": np.zeros((num_envs, n_items), np.float32),
        }

    def reset(self, seed: int):
        return self.step(np.zeros(self.num_envs, np.int64))[0], {}

    def step(self, actions: np.ndarray):
        rewards = np.zeros(self.num_envs)
        game = (self._budget, self._counter, self._weights, self._remaining, self._terminated)
        _step(actions, rewards, *game, *self._observation.values())
        observation = {name: entry.copy() for name, entry in self._observation.items()}
        return observation, rewards, self._terminated.copy(), None, {}


@numba.njit
def random_bits(counter):
    """SplitMix64."""
    bits = counter * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@numba.njit(error_model="numpy")
def _step(
    actions, rewards, budget, counter, weights, remaining, terminated,
    states, budget_left, masks, costs, gains,
):  # fmt: skip
    n_items = weights.shape[1]
    for row in range(len(actions)):
        if terminated[row]:
            first = counter[0]
            counter[0] += np.uint64(n_items)
            remaining[row] = budget
            for item in range(n_items):
                bits = random_bits(first + np.uint64(item))
                weight = np.int32(((bits >> np.uint64(32)) * np.uint64(UNIT - 1)) >> np.uint64(32))
                weights[row, item] = weight + 1
                costs[row, item] = (weight + 1) / budget
                gains[row, item] = np.int64(bits & np.uint64(0xFFFFFFFF)) * 2.0**-32
                states[row, item] = 0
                masks[row, item] = 1
        else:
            item = actions[row]
            rewards[row] = gains[row, item]
            remaining[row] -= weights[row, item]
            states[row, item] = 1
            gains[row, item] = 0
            masks[row, item] = 0

        left = remaining[row]
        budget_left[row, 0] = left / budget
        terminated[row] = False
        if left < UNIT:  # Until then every item fits.
            any_fits = np.int8(0)
            for item in range(n_items):
                masks[row, item] &= np.int8(weights[row, item] <= left)
                any_fits |= masks[row, item]
            terminated[row] = any_fits == 0
