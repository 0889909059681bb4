"""Our networks as policies for sb3-contrib's MaskablePPO: `ItemPolicy` and `SetPolicy`."""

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
from cssmp_env.observations.features import features_version
from cssmp_env.observations.layout import FEATURES, RAW_NAMES
from cssmp_env.utils.options import whole_number

from .item_networks import LEGAL, MAX_WIDTH, NETWORKS
from .set_network import DEFAULT_WIDTH, MASKED_SCORE, SetNetwork


class ScoringPolicy(MaskableActorCriticPolicy):
    """A policy whose one network, for any number of items, scores each action and gives a value."""

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        width: int,
        optimizer_class: type[torch.optim.Optimizer],
        optimizer_kwargs: dict[str, Any] | None,
    ) -> None:
        self.width = whole_number("width", width, 2, MAX_WIDTH)
        if self.width % 2:
            raise InputError(f"width must be a multiple of 2, not {width}")
        super().__init__(
            observation_space,
            action_space,
            lr_schedule,
            features_extractor_class=CombinedExtractor,  # It has no weights, and is never called.
            optimizer_class=optimizer_class,
            optimizer_kwargs=optimizer_kwargs,
        )

    def resize(self, observation_space: spaces.Dict) -> None:
        """Make `predict` take the observations of an env with another number of items.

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
        """Return (m,) actions, (m, 1) values and (m,) log-probabilities for m observations."""
        logits, values = self._logits_and_values(obs, action_masks)
        probabilities = logits.softmax(dim=1)
        if deterministic:
            actions = probabilities.argmax(dim=1, keepdim=True)
        else:
            actions = probabilities.multinomial(1)
        return actions[:, 0], values, logits.gather(1, actions)[:, 0]

    def evaluate_actions(
        self, obs: Any, actions: Tensor, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Return (m, 1) values, and the (m,) log-probabilities of `actions` and entropies."""
        logits, values = self._logits_and_values(obs, action_masks)
        entropies = -(logits.softmax(dim=1) * logits).sum(dim=1)
        return values, logits.gather(1, actions.long().reshape(-1, 1))[:, 0], entropies

    def get_distribution(self, obs: Any, action_masks: Any = None) -> Any:
        """Return the distribution over the legal actions of each of m observations."""
        logits, _ = self._logits_and_values(obs, action_masks)
        return self.action_dist.proba_distribution(logits)

    def predict_values(self, obs: Any) -> Tensor:
        """Return the (m, 1) values of m observations."""
        _, values = self._scores_and_values(obs)
        return values

    @abstractmethod
    def _new_network(self) -> torch.nn.Module:
        """Return the untrained network."""

    @abstractmethod
    def _scores_and_values(self, obs: Any) -> tuple[Tensor, Tensor]:
        """Return (m, n + 1) scores, which are very low for illegal picks, and (m, 1) values."""

    @abstractmethod
    def _legal_items(self, obs: Any) -> Tensor:
        """Return the (m, n) numbers by which the network tells legal items (1) from others (0)."""

    def _build(self, lr_schedule: Schedule) -> None:
        self.network: Any = self._new_network()
        options: dict[str, Any] = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        inherited = super()._get_constructor_parameters()
        names = (
            "observation_space",
            "action_space",
            "lr_schedule",
            "optimizer_class",
            "optimizer_kwargs",
        )
        return {"width": self.width} | {name: inherited[name] for name in names}

    def _logits_and_values(self, obs: Any, action_masks: Any) -> tuple[Tensor, Tensor]:
        """Return (m, n + 1) log-probabilities, without SB3's slow distribution, and the values."""
        legal = self._legal_items(obs)
        is_zero_or_one = legal * (1 - legal) == 0
        if not is_zero_or_one.all():
            raise InputError(
                f"{type(self).__name__} needs the observation as the env gives it; "
                "do not normalize observations"
            )
        scores, values = self._scores_and_values(obs)
        if action_masks is not None:
            masks = torch.as_tensor(action_masks, device=scores.device).reshape(scores.shape) > 0
            # The network has masked the illegal items, so masks that say no more only cost time.
            if (masks[:, :-1] != (legal > 0)).any():
                scores = scores.log_softmax(dim=1).masked_fill(~masks, MASKED_SCORE)
        return scores.log_softmax(dim=1), values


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

    features_version = 1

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
        _refuse_other_arguments("ItemPolicy", others)
        self.features_version = _features_version_of(observation_space)
        if width is None:
            width = NETWORKS[self.features_version].default_width
        super().__init__(
            observation_space, action_space, lr_schedule, width, optimizer_class, optimizer_kwargs
        )

    def _new_network(self) -> torch.nn.Module:
        return NETWORKS[self.features_version](self.width)

    def _scores_and_values(self, obs: Any) -> tuple[Tensor, Tensor]:
        return self.network(obs[FEATURES].float())

    def _legal_items(self, obs: Any) -> Tensor:
        return obs[FEATURES][:, :, LEGAL]


class SetPolicy(ScoringPolicy):
    """A policy for raw observations: `MaskablePPO(SetPolicy, env)`.

    The env needs `raw="all"`. Permuting the items permutes the policy's output, and one set of
    weights serves any number of items, states and scenarios. Train it with `gamma=1`, and on the
    env's own rewards: its values are in the units of the gains that it sees.

    MaskablePPO passes the first three arguments, and takes the others as `policy_kwargs`.

    Args:
        observation_space: The env's.
        action_space: The env's.
        lr_schedule: The learning rate, as a function of the share of training that remains.
        width: The size of the hidden layers.
        optimizer_class: The optimizer.
        optimizer_kwargs: Its arguments.
        **others: SB3's other policy arguments do not apply, and are refused.
    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        width: int = DEFAULT_WIDTH,
        optimizer_class: type[torch.optim.Optimizer] = torch.optim.Adam,
        optimizer_kwargs: dict[str, Any] | None = None,
        **others: Any,
    ) -> None:
        _refuse_other_arguments("SetPolicy", others)
        entries = getattr(observation_space, "spaces", {})
        if not all(name in entries for name in (*RAW_NAMES, "forfeit")):
            raise InputError('SetPolicy needs raw observations: make the env with raw="all"')
        super().__init__(
            observation_space, action_space, lr_schedule, width, optimizer_class, optimizer_kwargs
        )

    def _new_network(self) -> torch.nn.Module:
        return SetNetwork(self.width)

    def _scores_and_values(self, obs: Any) -> tuple[Tensor, Tensor]:
        return self.network(obs)

    def _legal_items(self, obs: Any) -> Tensor:
        return obs["action_mask"][:, :-1]


def _refuse_other_arguments(policy_name: str, others: dict[str, Any]) -> None:
    """Raise InputError if SB3 has passed a policy arguments that are meant for its own MLP."""
    if "use_sde" in others:  # Plain PPO and A2C pass it.
        raise InputError(f"{policy_name} is for sb3-contrib's MaskablePPO")
    if others:
        raise InputError(
            f"{policy_name} takes width, optimizer_class and optimizer_kwargs, "
            f"not {', '.join(others)}"
        )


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
