"""Stock PPO, A2C and DQN with SB3's default MLP: reference points for the item-wise policy."""

from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.vec_env import VecEnv

from cssmp_env import InputError, Instance
from cssmp_env.engine import Layout

from .adapter import SB3Agent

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
    return CLASSES[algorithm](
        "MultiInputPolicy", env, gamma=1.0, seed=seed, device="cpu", **options
    )


def stock_policy(algorithm: str, n_items: int, n_states: int, features: int) -> Any:
    """An untrained policy of the shape that `stock_model` trains."""
    policy = CLASSES[algorithm].policy_aliases["MultiInputPolicy"]
    with torch.random.fork_rng(devices=[]):
        return policy(
            Layout(n_items, n_states, features).space(), spaces.Discrete(n_items + 1), lambda _: 0.0
        )


class StockAgent(SB3Agent):
    """These models train without masks, but play with them. Their files say which sizes they have seen."""

    runs_users_code, _knows_padding = False, True

    def __init__(self, policy: Any, least_items: int, digest: str) -> None:
        super().__init__(policy, mask=True)
        self.least_items, self.digest = least_items, digest

    def options(self) -> dict[str, Any]:
        return {"least_items": self.least_items, "digest": self.digest}

    def check(self, instance: Instance) -> None:
        n_items, n_states = self._layout_for(instance)[:2]
        if not self.least_items <= instance.n_items <= n_items or instance.n_states > n_states:
            sizes = " to ".join(map(str, sorted({self.least_items, n_items})))
            raise InputError(
                f"the model was trained for {sizes} items and up to {n_states} states, but the instance has "
                f"{instance.n_items} and {instance.n_states}; only the default algorithm's models serve any size"
            )
