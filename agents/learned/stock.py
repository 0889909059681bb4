"""Stock PPO, A2C and DQN with SB3's default MLP, as reference points for the item-wise policy."""

from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.vec_env import VecEnv

from cssmp_env import InputError, Instance
from cssmp_env.observations.layout import Layout

from .adapter import SB3Agent

CLASSES: dict[str, Any] = {"ppo": PPO, "a2c": A2C, "dqn": DQN}
POLICY = "MultiInputPolicy"
N_ENVS = 16
MAX_REPLAY_BYTES = 2**30
# These are SB3's defaults, which are meant for one env.
PPO_ROLLOUT_STEPS = 2048
DQN_STEPS_PER_UPDATE = 4
DQN_REPLAY_SIZE = 10**6


def stock_model(algorithm: str, env: VecEnv, seed: int) -> BaseAlgorithm:
    """Makes an untrained model with SB3's defaults, but without discounting.

    Args:
        algorithm: A key of `CLASSES`.
        env: A batch of `N_ENVS` envs. The amount of data per update stays at SB3's default.
        seed: The seed of the weights and of training.

    Returns:
        The model.
    """
    options = {}
    if algorithm == "ppo":
        options["n_steps"] = PPO_ROLLOUT_STEPS // N_ENVS
    elif algorithm == "dqn":
        transition_bytes = 2 * 4 * spaces.flatdim(env.observation_space)  # two float32 observations
        options["train_freq"] = 1
        options["gradient_steps"] = N_ENVS // DQN_STEPS_PER_UPDATE
        options["buffer_size"] = min(MAX_REPLAY_BYTES // transition_bytes, DQN_REPLAY_SIZE)
    return CLASSES[algorithm](POLICY, env, gamma=1.0, seed=seed, device="cpu", **options)


def stock_policy(algorithm: str, layout: Layout) -> BasePolicy:
    """Returns an untrained policy of the shape that `stock_model` trains."""
    policy_class = CLASSES[algorithm].policy_aliases[POLICY]
    observation_space = layout.space()
    action_space = spaces.Discrete(layout.n_items + 1)
    with torch.random.fork_rng(devices=[]):
        return policy_class(observation_space, action_space, lr_schedule=lambda _: 0.0)


class StockAgent(SB3Agent):
    """Plays a stock model. It was trained without action masks, but plays with them.

    Args:
        policy: The model's policy.
        least_items: The number of items in the smallest instance that it was trained on.
        digest: What tells these weights from others in stored results.
    """

    runs_users_code = False
    _knows_padding = True

    def __init__(self, policy: BasePolicy, least_items: int, digest: str) -> None:
        super().__init__(policy, mask=True)
        self.least_items = least_items
        self.digest = digest

    def options(self) -> dict[str, Any]:
        """Returns what tells this agent from others in stored results."""
        return {"least_items": self.least_items, "digest": self.digest}

    def check(self, instance: Instance) -> None:
        """Raises `InputError` unless the model was trained on instances of this size."""
        layout = self._layout_for(instance)
        has_known_size = self.least_items <= instance.n_items <= layout.n_items
        if has_known_size and instance.n_states <= layout.n_states:
            super().check(instance)
            return
        sizes = f"{self.least_items} to {layout.n_items}"
        if self.least_items == layout.n_items:
            sizes = str(layout.n_items)
        raise InputError(
            f"the model was trained for {sizes} items and up to {layout.n_states} states, but the "
            f"instance has {instance.n_items} and {instance.n_states}; only the default "
            "algorithm's models serve any size"
        )
