"""Stock PPO, A2C and DQN with SB3's default MLP: reference points for the item-wise policy."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.vec_env import VecEnv

from cssmp_env import InputError, Instance
from cssmp_env.engine import Array, observation_space

from ..base import BatchAgent
from ..observations import Observer

CLASSES: dict[str, Any] = {"ppo": PPO, "a2c": A2C, "dqn": DQN}
N_ENVS = 16
REPLAY_BYTES = 2**30


def stock_model(algorithm: str, env: VecEnv, seed: int) -> Any:
    """SB3's defaults, but for no discounting, and for keeping its amount of data per update with 16 envs."""
    transition_bytes = 2 * 4 * spaces.flatdim(env.observation_space)
    options = {
        "ppo": {"n_steps": 2048 // N_ENVS},
        "a2c": {},
        "dqn": {
            "train_freq": 1,
            "gradient_steps": N_ENVS // 4,
            "buffer_size": min(REPLAY_BYTES // transition_bytes, 10**6),
        },
    }[algorithm]
    return CLASSES[algorithm]("MultiInputPolicy", env, gamma=1.0, seed=seed, device="cpu", **options)


def stock_policy(algorithm: str, n_items: int, n_states: int) -> Any:
    """An untrained policy of the shape that `stock_model` trains."""
    policy = CLASSES[algorithm].policy_aliases["MultiInputPolicy"]
    with torch.random.fork_rng(devices=[]):
        return policy(observation_space(n_items, n_states, True), spaces.Discrete(n_items + 1), lambda _: 0.0)


class StockAgent(BatchAgent):
    """Takes the allowed action with the best logit or Q-value. These models train without masks, but play with them.

    A model trained on a suite of mixed sizes saw the smaller instances padded, and so it does here.
    """

    deterministic = True

    def __init__(self, policy: Any, least_items: int, digest: str) -> None:
        self._policy, self.least_items, self.digest = policy, least_items, digest
        self._n_items, self._n_states = policy.action_space.n - 1, int(policy.observation_space["states"].high.max())

    def check(self, instance: Instance) -> None:
        if not self.least_items <= instance.n_items <= self._n_items or instance.n_states > self._n_states:
            sizes = " to ".join(map(str, sorted({self.least_items, self._n_items})))
            raise InputError(
                f"the model was trained for {sizes} items and up to {self._n_states} states, but the instance has "
                f"{instance.n_items} and {instance.n_states}; only the default algorithm's models serve any size"
            )

    def warm_up(self) -> None:
        """Nothing to do: the model fits its own instances only."""

    def _plan(self, instance: Instance) -> None:
        self._observe = Observer(instance, self._n_items, self._n_states)

    def choose(self, states: Array, masks: Array) -> Array:
        actions = np.full(len(states), states.shape[1])
        for row in np.flatnonzero(masks[:, :-1].any(axis=1)):  # one at a time, as float32 varies with the batch size
            actions[row] = min(self._best_action(states[row], masks[row]), states.shape[1])
        return actions

    @torch.no_grad()
    def _best_action(self, states: Array, mask: Array) -> int:
        policy, seen = self._policy, self._observe(states, mask)
        observation = {name: torch.as_tensor(seen[name])[None] for name in policy.observation_space}
        scores = (
            policy.q_net(observation)
            if hasattr(policy, "q_net")
            else policy.get_distribution(observation).distribution.logits
        )
        return int(np.where(seen["action_mask"], scores[0].numpy(), -np.inf).argmax())
