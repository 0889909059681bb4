"""Makes an agent of any stable-baselines3 or sb3-contrib model."""

import copy
import inspect
import itertools
import os
from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.ars.policies import ARSPolicy
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.save_util import load_from_zip_file

from cssmp_env import InputError, Instance
from cssmp_env.engine import FEATURE_VERSIONS, RAW_NAMES, Layout
from cssmp_env.formats.storage import PathLike
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.limits import MAX_STATES
from cssmp_env.utils.text import shown
from cssmp_env.wrappers import flattened

from ..fingerprint import fingerprint
from ..policies import TrainedAgent
from .item_agent import ItemAgent
from .policy import ItemPolicy
from .sampling import SeededSampling
from .threads import one_thread

MOST_SMALL_WEIGHTS = 5_000_000
LAST_LAYERS = ("action_net", "q_net", "quantile_net")  # each gives a score per action


class SB3Agent(TrainedAgent):
    """Plays a model trained on a CSSMP env, as it is or flattened. Smaller instances are padded as that env does.

    A model that takes action masks always gets them. One that does not may pick a masked item, which ends the
    episode and counts as an illegal pick. The agent plays a copy of the weights as they are when it is made.

    Args:
        model: an algorithm, such as `MaskablePPO`, or its policy.
        deterministic: take the likeliest action, or else sample one with randomness from the episode's rng.
        mask: let a model that takes no masks choose among the legal actions only, as the `stock-` agents do.
    """

    is_masked = False  # the first release's pickles lack it

    def __init__(
        self, model: BaseAlgorithm | BasePolicy, deterministic: bool = True, *, mask: bool = False
    ) -> None:
        if not hasattr(model, "predict") or not hasattr(model, "observation_space"):
            raise InputError(
                f"SB3Agent needs a stable-baselines3 model or policy, not {type(model).__name__}"
            )
        self.deterministic = deterministic
        self._policy = _detached_copy(getattr(model, "policy", model))
        self._takes_masks = "action_masks" in inspect.signature(self._policy.predict).parameters
        normalizer = getattr(model, "get_vec_normalize_env", lambda: None)()
        self._normalizer = copy.deepcopy(
            normalizer
        )  # its statistics; VecNormalize leaves its env out of a copy
        self.is_masked = bool(mask) and not self._takes_masks
        if self.is_masked and self._last_layer() is None:
            raise InputError(
                f"{type(self._policy).__name__} cannot be masked: it has none of {', '.join(LAST_LAYERS)}"
            )

    def options(self) -> dict[str, Any]:
        statistics = (
            getattr(self._normalizer, "obs_rms", None) if self._normalizer is not None else None
        )
        digest = fingerprint([dict(self._policy.state_dict()), statistics])
        return {"deterministic": self.deterministic, "digest": digest} | (
            {"mask": True} if self.is_masked else {}
        )

    def caveat(self, instance: Instance) -> str | None:
        trained = self._policy.observation_space
        if self._normalizer is None and isinstance(trained, spaces.Box) and trained.low[0] != 0:
            return (
                "a model was trained on rescaled observations, such as those of NormalizeObservation, but is shown "
                "plain ones, so its score means little; score it as a PolicyAgent, with the env that it was trained in"
            )
        return super().caveat(instance)

    def _layout_for(self, instance: Instance) -> Layout:
        if isinstance(self._policy, ItemPolicy):  # serves any size
            return Layout(instance.n_items, instance.n_states, self._policy.features_version)
        trained, actions = (
            self._policy.observation_space,
            getattr(self._policy.action_space, "n", None),
        )
        if actions is None:
            raise InputError(
                f"the model was trained for the action space {self._policy.action_space}, not for items"
            )
        if (layout := _layout_of(trained, int(actions) - 1, instance.n_states)) is None:
            raise InputError(
                f"the model's observation space is not that of a CSSMP env: {shown(trained)}. "
                "If it was trained through other wrappers, score it as a PolicyAgent"
            )
        return layout

    def _plan(self, instance: Instance) -> None:
        super()._plan(instance)
        self._names, self._itemwise = tuple(space := self._layout.space()), None
        self._is_small = (
            sum(weights.numel() for weights in self._policy.parameters()) < MOST_SMALL_WEIGHTS
        )
        if isinstance(self._policy, ItemPolicy):
            self._policy.resize(space)
        if type(self._policy) is ItemPolicy and self.deterministic and self._normalizer is None:
            self._itemwise = ItemAgent(
                self._policy.network, ""
            )  # the very picks of the model once it is saved
            self._itemwise.plan(instance)

    def _begin(self, rngs: Sequence[np.random.Generator]) -> None:
        self._rngs = rngs if self.deterministic else list(rngs)
        self._memories: list[Any] = [None] * len(rngs)

    def choose(self, states: Array, masks: Array) -> Array:
        with one_thread(self._is_small):
            return (
                self._itemwise.choose(states, masks)
                if self._itemwise
                else super().choose(states, masks)
            )

    def _predict(self, observations: dict[str, Array], rows: Array) -> Any:
        if self.deterministic and not hasattr(self._policy, "lstm_actor"):
            return self._ask(observations, None)[0]
        actions = []
        for position, row in enumerate(
            rows.tolist()
        ):  # each episode has its own rng, and its own memory
            seed = 0 if self.deterministic else int(self._rngs[row].integers(2**63))
            with SeededSampling(seed, self._policy.device):
                one = {name: part[position, None] for name, part in observations.items()}
                action, self._memories[row] = self._ask(one, self._memories[row])
            actions.append(action.item())
        return actions

    def _ask(self, observations: dict[str, Array], memory: Any) -> tuple[Array, Any]:
        trained, masks = self._policy.observation_space, observations["action_mask"] > 0
        is_dict = isinstance(trained, spaces.Dict)
        seen: Any = (
            {name: observations[name] for name in trained}
            if is_dict
            else flattened(self._names, observations)
        )
        if self._normalizer is not None:
            seen = self._normalizer.normalize_obs(seen)
        masking = {"action_masks": masks} if self._takes_masks else {}
        with (
            self._last_layer().register_forward_hook(partial(_masked, masks))
            if self.is_masked
            else nullcontext()
        ):
            return self._policy.predict(
                seen, state=memory, deterministic=self.deterministic, **masking
            )

    def _last_layer(self) -> Any:
        return next(
            (getattr(self._policy, name) for name in LAST_LAYERS if hasattr(self._policy, name)),
            None,
        )


def _masked(masks: Array, layer: Any, inputs: Any, scores: torch.Tensor) -> torch.Tensor:
    allowed = torch.as_tensor(masks, device=scores.device)
    return scores.masked_fill(~(allowed if scores.ndim == 2 else allowed[:, None]), -torch.inf)


def _layout_of(trained: Any, n_items: int, n_states: int) -> Layout | None:
    """A flat space shows its layout by its length and its bounds."""
    if isinstance(trained, spaces.Dict):
        space = (layout := Layout.of(trained, n_items, n_states)).space()
        fits = all(
            name in space.spaces and part.shape == space[name].shape
            for name, part in trained.items()
        )
        return layout if fits else None
    if not isinstance(trained, spaces.Box) or len(trained.shape) != 1:
        return None
    n_states = int(trained.high[-1]) if 1 <= trained.high[-1] <= MAX_STATES else n_states
    for raw in (
        raw
        for count in range(len(RAW_NAMES) + 1)
        for raw in itertools.combinations(RAW_NAMES, count)
    ):
        for layout in (
            Layout(n_items, n_states, features, raw) for features in (False, *FEATURE_VERSIONS)
        ):
            flat: Any = spaces.flatten_space(layout.space())
            if flat.shape == trained.shape and np.array_equal(
                [flat.low, flat.high], [trained.low, trained.high]
            ):
                return layout
    plain = (Layout(n_items, n_states, features) for features in (False, *FEATURE_VERSIONS))
    return next(
        (layout for layout in plain if (spaces.flatdim(layout.space()),) == trained.shape), None
    )


def load_zip(path: PathLike, mask: bool = False) -> SB3Agent:
    """The agent in a file written by any SB3 algorithm's `save()`. This unpickles, so the file can run any code."""
    try:
        data: Any
        data, parameters, _ = load_from_zip_file(os.fspath(path), device="cpu")
        arguments = [data["observation_space"], data["action_space"]]
        if not issubclass(data["policy_class"], ARSPolicy):  # the one kind without an optimizer
            arguments.append(lambda _: 0.0)
        policy = data["policy_class"](*arguments, **data["policy_kwargs"])
        policy.load_state_dict(parameters["policy"])
    except Exception as error:
        raise InputError(
            f"{path} could not be loaded as an SB3 model: {type(error).__name__}: {error}"
        ) from None
    return SB3Agent(policy, mask=mask)


def _detached_copy(policy: Any) -> Any:
    # After training, a policy's distribution holds tensors of the last graph, which cannot be copied.
    distribution = getattr(getattr(policy, "action_dist", None), "distribution", None)
    return copy.deepcopy(policy, {id(distribution): None} if distribution is not None else None)
