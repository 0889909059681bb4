"""What `ItemPolicy` and `SetPolicy` share: how one network for any size fits into MaskablePPO."""

from abc import abstractmethod
from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.distributions import make_masked_proba_distribution
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.torch_layers import CombinedExtractor
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor

from cssmp_env import InputError

INHERITED_ARGUMENTS = (
    "observation_space",
    "action_space",
    "lr_schedule",
    "optimizer_class",
    "optimizer_kwargs",
)


class ScoringPolicy(MaskableActorCriticPolicy):
    """A policy whose one network gives a score for each action, and a value."""

    width: int

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        optimizer_class: type[torch.optim.Optimizer],
        optimizer_kwargs: dict[str, Any] | None,
    ) -> None:
        super().__init__(
            observation_space,
            action_space,
            lr_schedule,
            features_extractor_class=CombinedExtractor,  # It has no weights, and is never called.
            optimizer_class=optimizer_class,
            optimizer_kwargs=optimizer_kwargs,
        )

    def resize(self, observation_space: spaces.Dict) -> None:
        """Makes `predict` take the observations of an env with another number of items.

        Args:
            observation_space: That env's observation space. The weights stay as they are.
        """
        n_actions = spaces.flatdim(observation_space["action_mask"])
        self.observation_space = observation_space
        self.action_space = spaces.Discrete(n_actions)
        self.action_dist = make_masked_proba_distribution(self.action_space)

    def forward(
        self, obs: Any, deterministic: bool = False, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Returns (m,) actions, (m, 1) values and (m,) log-probabilities for m observations."""
        distribution, values = self._distribution_and_values(obs, action_masks)
        actions = distribution.get_actions(deterministic=deterministic)
        return actions, values, distribution.log_prob(actions)

    def evaluate_actions(
        self, obs: Any, actions: Tensor, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Returns (m, 1) values, and the (m,) log-probabilities of `actions` and entropies."""
        distribution, values = self._distribution_and_values(obs, action_masks)
        return values, distribution.log_prob(actions), distribution.entropy()

    def get_distribution(self, obs: Any, action_masks: Any = None) -> Any:
        """Returns the distribution over the legal actions of each of m observations."""
        distribution, _ = self._distribution_and_values(obs, action_masks)
        return distribution

    def predict_values(self, obs: Any) -> Tensor:
        """Returns the (m, 1) values of m observations."""
        _, values = self._scores_and_values(obs)
        return values

    @abstractmethod
    def _new_network(self) -> torch.nn.Module:
        """Returns the untrained network."""

    @abstractmethod
    def _scores_and_values(self, obs: Any) -> tuple[Tensor, Tensor]:
        """Returns (m, n + 1) scores, which are very low for illegal picks, and (m, 1) values."""

    @abstractmethod
    def _legal_items(self, obs: Any) -> Tensor:
        """Returns the (m, n) numbers by which the network tells legal items (1) from others (0)."""

    def _build(self, lr_schedule: Schedule) -> None:
        self.network: Any = self._new_network()
        options: dict[str, Any] = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        inherited = super()._get_constructor_parameters()
        return {"width": self.width, **{name: inherited[name] for name in INHERITED_ARGUMENTS}}

    def _distribution_and_values(self, obs: Any, action_masks: Any) -> tuple[Any, Tensor]:
        legal = self._legal_items(obs)
        is_zero_or_one = legal * (1 - legal) == 0
        if not is_zero_or_one.all():
            raise InputError(
                f"{type(self).__name__} needs the observation as the env gives it; "
                "do not normalize observations"
            )
        scores, values = self._scores_and_values(obs)
        distribution = self.action_dist.proba_distribution(scores)
        if action_masks is not None:
            masks = torch.as_tensor(action_masks, device=scores.device).reshape(scores.shape) > 0
            # The network has masked the illegal items, so masks that say no more only cost time.
            if (masks[:, :-1] != (legal > 0)).any():
                distribution.apply_masking(masks)
        return distribution, values


def refuse_other_arguments(policy_name: str, others: dict[str, Any]) -> None:
    """Raises InputError if SB3 has passed a policy arguments that are meant for its own MLP."""
    if "use_sde" in others:  # Plain PPO and A2C pass it.
        raise InputError(f"{policy_name} is for sb3-contrib's MaskablePPO")
    if others:
        raise InputError(
            f"{policy_name} takes width, optimizer_class and optimizer_kwargs, "
            f"not {', '.join(others)}"
        )
