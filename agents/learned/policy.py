"""The item-wise network as a policy for MaskablePPO."""

from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor

from cssmp_env import InputError
from cssmp_env.observations.features import features_version
from cssmp_env.utils.options import whole_number

from .networks import MAX_WIDTH, NETWORKS
from .networks.v1 import HEADS, LEGAL
from .scoring_policy import ScoringPolicy, refuse_other_arguments

FEATURES = "item_features"


class ItemPolicy(ScoringPolicy):
    """A policy that scores every item with the same weights: `MaskablePPO(ItemPolicy, env)`.

    Permuting the items permutes its output, and one set of weights serves any number of items and
    states and any objective. The env needs `features=True` or `features=2`. Only with the latter
    can the policy stop while an item is legal. Train it with `gamma=1`.

    MaskablePPO passes the first three arguments, and takes the others as `policy_kwargs`.

    Args:
        observation_space: The env's, with `item_features` of shape (n, F).
        action_space: The env's.
        lr_schedule: The learning rate, as a function of the share of training that remains.
        width: The size of the hidden layers. By default it is 32, and 64 with `features=2`.
        optimizer_class: The optimizer.
        optimizer_kwargs: Its arguments.
        **others: SB3's other policy arguments do not apply, and are refused.
    """

    features_version = 1  # Pickles of earlier releases lack it.

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        width: int | None = None,
        optimizer_class: type[torch.optim.Optimizer] = torch.optim.Adam,
        optimizer_kwargs: dict[str, Any] | None = None,
        **others: Any,
    ) -> None:
        refuse_other_arguments("ItemPolicy", others)
        self.features_version = _features_version_of(observation_space)
        if width is None:
            width = NETWORKS[self.features_version].default_width
        self.width = whole_number("width", width, HEADS, MAX_WIDTH)
        if self.width % HEADS:
            raise InputError(f"width must be a multiple of {HEADS}, not {width}")
        super().__init__(
            observation_space, action_space, lr_schedule, optimizer_class, optimizer_kwargs
        )

    def _new_network(self) -> torch.nn.Module:
        return NETWORKS[self.features_version](self.width)

    def _scores_and_values(self, obs: Any) -> tuple[Tensor, Tensor]:
        return self.network(obs[FEATURES].float())

    def _legal_items(self, obs: Any) -> Tensor:
        return obs[FEATURES][:, :, LEGAL]


def _features_version_of(space: spaces.Space[Any]) -> int:
    if not isinstance(space, spaces.Dict) or FEATURES not in space.spaces:
        raise InputError(
            "ItemPolicy needs item_features in the observation: make the env with features=True"
        )
    shape = space[FEATURES].shape
    version = features_version(shape[-1]) if shape else 0
    if not version:
        raise InputError(
            "ItemPolicy needs item_features as the env gives them, with no column added or dropped"
        )
    return version
