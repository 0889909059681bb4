"""The item-wise network as a policy for MaskablePPO."""

from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.distributions import make_masked_proba_distribution
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.torch_layers import CombinedExtractor
from torch import Tensor

from cssmp_env import InputError
from cssmp_env.engine import features_version
from cssmp_env.utils.options import whole_number

from . import network, network_2
from .item_agent import NETWORKS
from .network import HEADS, LEGAL, MAX_WIDTH

WIDTHS = {1: network.WIDTH, 2: network_2.WIDTH}


class ItemPolicy(MaskableActorCriticPolicy):
    """`MaskablePPO(ItemPolicy, env, gamma=1)`, on an env with `features=True` or `features=2`. The latter can stop.

    Permuting the items permutes its output, and one set of weights serves any number of items and states and any
    objective. `policy_kwargs` takes `width`, the size of its layers, and SB3's two optimizer arguments.
    """

    features_version = 1  # earlier releases' pickles lack it

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Any,
        width: int | None = None,
        optimizer_class: type[torch.optim.Optimizer] = torch.optim.Adam,
        optimizer_kwargs: dict[str, Any] | None = None,
        **others: Any,
    ) -> None:
        if "use_sde" in others:
            raise InputError("ItemPolicy is for sb3-contrib's MaskablePPO")
        if others:
            raise InputError(
                f"ItemPolicy takes width, optimizer_class and optimizer_kwargs, not {', '.join(others)}"
            )
        if (
            not isinstance(observation_space, spaces.Dict)
            or "item_features" not in observation_space.spaces
        ):
            raise InputError(
                "ItemPolicy needs item_features in the observation: make the env with features=True"
            )
        self.features_version = features_version(
            (observation_space["item_features"].shape or (0,))[-1]
        )
        if not self.features_version:
            raise InputError(
                "ItemPolicy needs item_features as the env gives them, with no column added or dropped"
            )
        self.width = whole_number(
            "width", WIDTHS[self.features_version] if width is None else width, HEADS, MAX_WIDTH
        )
        if self.width % HEADS:
            raise InputError(f"width must be a multiple of {HEADS}, not {width}")
        super().__init__(
            observation_space,
            action_space,
            lr_schedule,
            features_extractor_class=CombinedExtractor,  # has no weights here, and is never called
            optimizer_class=optimizer_class,
            optimizer_kwargs=optimizer_kwargs,
        )

    def resize(self, observation_space: spaces.Dict) -> None:
        """Make `predict` take the observations of an env with another number of items. The weights stay."""
        n_actions = spaces.flatdim(observation_space["action_mask"])
        self.observation_space, self.action_space = observation_space, spaces.Discrete(n_actions)
        self.action_dist = make_masked_proba_distribution(self.action_space)

    def _build(self, lr_schedule: Any) -> None:
        self.network: Any = NETWORKS[self.features_version](self.width)
        options: dict[str, Any] = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        kept = (
            "observation_space",
            "action_space",
            "lr_schedule",
            "optimizer_class",
            "optimizer_kwargs",
        )
        inherited = super()._get_constructor_parameters()
        return {"width": self.width, **{name: inherited[name] for name in kept}}

    def forward(
        self, obs: Any, deterministic: bool = False, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        distribution, values = self._judge(obs, action_masks)
        actions = distribution.get_actions(deterministic=deterministic)
        return actions, values, distribution.log_prob(actions)

    def evaluate_actions(
        self, obs: Any, actions: Tensor, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        distribution, values = self._judge(obs, action_masks)
        return values, distribution.log_prob(actions), distribution.entropy()

    def get_distribution(self, obs: Any, action_masks: Any = None) -> Any:
        return self._judge(obs, action_masks)[0]

    def predict_values(self, obs: Any) -> Tensor:
        return self.network(obs["item_features"].float())[1]

    def _judge(self, obs: Any, action_masks: Any) -> tuple[Any, Tensor]:
        legal = obs["item_features"][:, :, LEGAL]
        if (legal * (1 - legal)).any():
            raise InputError(
                "ItemPolicy needs item_features as the env gives them; do not normalize observations"
            )
        scores, values = self.network(obs["item_features"].float())
        distribution = self.action_dist.proba_distribution(scores)
        # The network has masked what is illegal already, so masks that say no more would only cost time.
        if action_masks is not None:
            allowed = torch.as_tensor(action_masks, device=scores.device).reshape(scores.shape) > 0
            if (allowed[:, :-1] != (legal > 0)).any():
                distribution.apply_masking(allowed)
        return distribution, values
