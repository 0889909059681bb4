"""Takes the luck of each pick out of the rewards that a raw policy learns from."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from cssmp_env.utils.arrays import Array


class ControlVariate(VecEnvWrapper):
    """Adds a term of mean 0 to each reward, so that no policy's expected return changes.

    A pick earns its expected gain. It is also refunded what it cost above its expected cost, at the
    legal items' mean gain per cost. A rare overrun then no longer drowns the small differences
    between picks. All of this is read from the raw observation, and `info` keeps the true return.
    """

    def reset(self) -> Any:
        """Starts new episodes, and returns their observations."""
        self._observations: Any = self.venv.reset()
        return self._observations

    def step_async(self, actions: Array) -> None:
        """Keeps the (m,) actions for `step_wait`."""
        self._actions = actions
        self.venv.step_async(actions)

    def step_wait(self) -> VecEnvStepReturn:
        """Steps every sub-env, and replaces the rewards."""
        before = self._observations
        self._observations, rewards, dones, infos = self.venv.step_wait()
        states = np.array([info.get("state", 0) for info in infos])
        (rows,) = states.nonzero()
        items = self._actions[rows]

        remaining = before["budget_left"][:, :, None]
        costs = np.minimum(before["costs"], remaining)
        gains = before["gains"] * (before["costs"] <= remaining)
        expected_costs = np.einsum("mnb,mnb->mn", before["probabilities"], costs)
        expected_gains = np.einsum("mnb,mnb->mn", before["probabilities"], gains)
        is_legal = before["action_mask"][:, :-1]
        total_gains = (is_legal * expected_gains.clip(min=0)).sum(axis=1)
        total_costs = (is_legal * expected_costs).sum(axis=1)
        prices = total_gains / np.where(total_costs > 0, total_costs, np.inf)

        extra_costs = costs[rows, items, states[rows] - 1] - expected_costs[rows, items]
        rewards[rows] = expected_gains[rows, items] + prices[rows] * extra_costs
        return self._observations, rewards, dones, infos
