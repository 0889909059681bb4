"""MaskablePPO's own update, on experience from instances of any size."""

from collections.abc import Iterator
from typing import Any

import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.buffers import MaskableDictRolloutBufferSamples
from torch import Tensor

from cssmp_env.engine import generator_for, named_key

from ..learned.policy import ItemPolicy
from ..learned.vec_env import SB3VecEnv
from .assorted import Rng
from .broad import draw_setting
from .experience import Decisions, Experience, play

ROLLOUT_STEPS, BATCH_STEPS, EPOCHS = 16_384, 1024, 2
LEARNING_RATE, ENTROPY_BONUS, VALUE_WEIGHT = (
    2.5e-4,
    0.01,
    2.0,
)  # the first two at the start; they fall to near 0


class _ShortlistPolicy(ItemPolicy):
    def evaluate_actions(
        self, obs: Any, actions: Tensor, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        logs = (self.network.scores(obs.shortlists, obs.digests) + obs.offsets).log_softmax(dim=1)
        entropies = -(logs.exp() * logs).sum(dim=1)
        return self.network.values(obs.digests), logs.gather(1, actions[:, None])[:, 0], entropies


class _Buffer:
    """As much of a rollout buffer as `MaskablePPO.train` reads."""

    def __init__(self, parts: list[Experience], rng: Rng) -> None:
        decisions, advantages, returns = zip(*parts, strict=True)
        self._decisions, self._rng = Decisions(*map(torch.cat, zip(*decisions, strict=True))), rng
        self._advantages, self._returns = torch.cat(advantages), torch.cat(returns)
        self.values, self.returns = self._decisions.values.numpy(), self._returns.numpy()

    def get(self, batch_size: int) -> Iterator[MaskableDictRolloutBufferSamples]:
        order = torch.from_numpy(self._rng.permutation(len(self.returns)))
        for rows in order.tensor_split(max(len(order) // batch_size, 1)):
            batch: Any = Decisions(*(part.index_select(0, rows) for part in self._decisions))
            targets = batch.log_chances, self._advantages[rows], self._returns[rows]
            yield MaskableDictRolloutBufferSamples(
                batch, batch.actions, batch.values, *targets, torch.empty(0)
            )


class BroadPPO(MaskablePPO):
    def __init__(self, seed: int) -> None:
        super().__init__(
            _ShortlistPolicy,
            SB3VecEnv(1, features=2),  # for its spaces alone
            learning_rate=lambda remaining: LEARNING_RATE * max(remaining, 0.01),
            n_steps=2,
            batch_size=BATCH_STEPS,
            n_epochs=EPOCHS,
            normalize_advantage=False,  # done by setting
            vf_coef=VALUE_WEIGHT,
            seed=seed,
            device="cpu",
        )

    def learn(self, total_timesteps: int, callback: Any = None, **_: Any) -> "BroadPPO":  # type: ignore[override]
        """Train for that many more steps. An update depends on the weights, the optimizer and the step count alone."""
        network: Any = self.policy.network
        steps, callback = self.num_timesteps + total_timesteps, self._init_callback(callback)
        callback.on_training_start(locals(), globals())
        while self.num_timesteps < steps:
            callback.on_rollout_start()
            rng, parts = (
                generator_for(named_key("broad training", self.seed, self.num_timesteps)),
                [],
            )
            self._current_progress_remaining = remaining = 1 - self.num_timesteps / steps
            self.ent_coef, end = (
                ENTROPY_BONUS * max(remaining, 0.1),
                self.num_timesteps + ROLLOUT_STEPS,
            )
            while self.num_timesteps < end:
                parts.append(play(network, draw_setting(rng), rng))
                self.num_timesteps += len(parts[-1].returns)
            self.rollout_buffer = _Buffer(parts, rng)  # type: ignore[assignment]
            self.train()
            callback.on_step()
        callback.on_training_end()
        return self
