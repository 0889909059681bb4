"""MaskablePPO's own update, on experience from instances of any size."""

from collections.abc import Iterator
from typing import Any

import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.buffers import MaskableDictRolloutBufferSamples
from torch import Tensor

from cssmp_env.utils.randomness import generator_for, named_key

from ..learned.policy import ItemPolicy
from ..learned.vec_env import SB3VecEnv
from .broad import Rng, draw_setting
from .experience import Decisions, Experience, collect_experience

ROLLOUT_STEPS = 16_384
BATCH_STEPS = 1024
EPOCHS = 2
VALUE_LOSS_WEIGHT = 2.0
# These two fall linearly over the run, to a hundredth and a tenth of their first values.
LEARNING_RATE = 2.5e-4
ENTROPY_BONUS = 0.01


class BroadPPO(MaskablePPO):
    """MaskablePPO that collects its rollouts from the broad recipe's settings, without an env.

    Args:
        seed: The seed of the weights and of training.
    """

    def __init__(self, seed: int) -> None:
        super().__init__(
            _ShortlistPolicy,
            SB3VecEnv(1, features=2),  # Only its spaces are used.
            learning_rate=lambda remaining: LEARNING_RATE * max(remaining, 0.01),
            n_steps=2,
            batch_size=BATCH_STEPS,
            n_epochs=EPOCHS,
            normalize_advantage=False,  # Each setting's advantages are normalized on their own.
            vf_coef=VALUE_LOSS_WEIGHT,
            seed=seed,
            device="cpu",
        )

    def learn(  # type: ignore[override]
        self, total_timesteps: int, callback: Any = None, **_: Any
    ) -> "BroadPPO":
        """Train for this many more steps, and return the model.

        An update depends on the weights, the optimizer's state and the step count alone.
        """
        last_step = self.num_timesteps + total_timesteps
        callback = self._init_callback(callback)
        callback.on_training_start(locals(), globals())
        while self.num_timesteps < last_step:
            callback.on_rollout_start()
            self._current_progress_remaining = 1 - self.num_timesteps / last_step
            self.ent_coef = ENTROPY_BONUS * max(self._current_progress_remaining, 0.1)
            self.rollout_buffer = self._collect_rollout()  # type: ignore[assignment]
            self.train()
            callback.on_step()
        callback.on_training_end()
        return self

    def _collect_rollout(self) -> "_RolloutBuffer":
        network: Any = self.policy.network
        rng = generator_for(named_key("broad training", self.seed, self.num_timesteps))
        last_step = self.num_timesteps + ROLLOUT_STEPS
        experiences = []
        while self.num_timesteps < last_step:
            experience = collect_experience(network, draw_setting(rng), rng)
            experiences.append(experience)
            self.num_timesteps += len(experience.returns)
        return _RolloutBuffer(experiences, rng)


class _ShortlistPolicy(ItemPolicy):
    """An `ItemPolicy` whose update sees `Decisions` in place of observations."""

    def evaluate_actions(
        self, obs: Any, actions: Tensor, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        logits = self.network.scores(obs.shortlists, obs.pooled_features) + obs.log_weights
        log_probabilities = logits.log_softmax(dim=1)
        entropies = -(log_probabilities.exp() * log_probabilities).sum(dim=1)
        values = self.network.values(obs.pooled_features)
        return values, log_probabilities.gather(1, actions[:, None])[:, 0], entropies


class _RolloutBuffer:
    """As much of SB3's rollout buffer as `MaskablePPO.train` reads."""

    def __init__(self, experiences: list[Experience], rng: Rng) -> None:
        self._rng = rng
        self._decisions = Decisions.concatenate([part.decisions for part in experiences])
        self._advantages = torch.cat([part.advantages for part in experiences])
        self._returns = torch.cat([part.returns for part in experiences])
        self.values = self._decisions.values.numpy()
        self.returns = self._returns.numpy()

    def get(self, batch_size: int) -> Iterator[MaskableDictRolloutBufferSamples]:
        """Yield the shuffled minibatches of one epoch."""
        order = torch.from_numpy(self._rng.permutation(len(self.returns)))
        n_batches = max(len(order) // batch_size, 1)
        for rows in order.tensor_split(n_batches):
            decisions: Any = self._decisions.select(rows)
            yield MaskableDictRolloutBufferSamples(
                observations=decisions,
                actions=decisions.actions,
                old_values=decisions.values,
                old_log_prob=decisions.log_probabilities,
                advantages=self._advantages[rows],
                returns=self._returns[rows],
                action_masks=torch.empty(0),
            )
