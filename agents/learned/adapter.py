"""Makes an agent of any stable-baselines3 or sb3-contrib model."""

import copy
import inspect
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from sb3_contrib.ars.policies import ARSPolicy
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.save_util import load_from_zip_file

from cssmp_env import InputError, Instance
from cssmp_env.engine import Array, PathLike, observation_space

from ..base import BatchAgent
from ..fingerprint import fingerprint
from ..observations import Observer
from .policy import ItemPolicy
from .sampling import SeededSampling


class SB3Agent(BatchAgent):
    """Plays a model trained on `CSSMP-v0`, or on it flattened by `FlattenObservation`.

    A model that takes action masks always gets them. One that does not may pick a masked item, which ends the
    episode and counts as an illegal pick. The agent plays a copy of the weights as they are when it is made.

    Args:
        model: an algorithm, such as `MaskablePPO`, or its policy.
        deterministic: take the likeliest action, or else sample one with randomness from the episode's rng.
    """

    runs_users_code = True  # its policy may be of any class

    def __init__(self, model: BaseAlgorithm | BasePolicy, deterministic: bool = True) -> None:
        if not hasattr(model, "predict") or not hasattr(model, "observation_space"):
            raise InputError(f"SB3Agent needs a stable-baselines3 model or policy, not {type(model).__name__}")
        self.deterministic = deterministic
        self._policy = _detached_copy(getattr(model, "policy", model))
        self._takes_masks = "action_masks" in inspect.signature(self._policy.predict).parameters
        normalizer = getattr(model, "get_vec_normalize_env", lambda: None)()
        self._normalizer = copy.deepcopy(normalizer)  # its statistics; VecNormalize leaves its env out of a copy

    def options(self) -> dict[str, Any]:
        statistics = getattr(self._normalizer, "obs_rms", None) if self._normalizer is not None else None
        digest = fingerprint([dict(self._policy.state_dict()), statistics])
        return {"deterministic": self.deterministic, "digest": digest}

    def check(self, instance: Instance) -> None:
        self._layout(instance)

    def warm_up(self) -> None:
        """Nothing to do: the model fits its own instances only."""

    def _layout(self, instance: Instance) -> spaces.Dict:
        """The env's observation space, with or without features, that the model's space matches."""
        if isinstance(self._policy, ItemPolicy):  # serves any size
            return observation_space(instance.n_items, instance.n_states, True)
        trained, actions = self._policy.observation_space, getattr(self._policy.action_space, "n", None)
        if actions != instance.n_items + 1:
            size = f"{actions - 1} items" if actions else f"the action space {self._policy.action_space}"
            raise InputError(f"the model was trained for {size}, but the instance has {instance.n_items} items")
        for features in (False, True):
            space = observation_space(instance.n_items, instance.n_states, features)
            if not isinstance(trained, spaces.Dict):
                if trained.shape == (spaces.flatdim(space),):
                    return space
            elif all(name in space.spaces and part.shape == space[name].shape for name, part in trained.items()):
                known = int(np.max(getattr(trained.get("states"), "high", instance.n_states)))
                if known < instance.n_states:
                    raise InputError(f"the model was trained for {known} states; the instance has {instance.n_states}")
                return space
        raise InputError(f"the model's observation space is not that of CSSMP-v0 on this instance: {trained}")

    def _plan(self, instance: Instance) -> None:
        self._space = self._layout(instance)
        if isinstance(self._policy, ItemPolicy):
            self._policy.resize(self._space)
        self._observe = Observer(instance)

    def _begin(self, rngs: Sequence[np.random.Generator]) -> None:
        self._rngs = rngs if self.deterministic else list(rngs)
        self._memories: list[Any] = [None] * len(rngs)

    def choose(self, states: Array, masks: Array) -> Array:
        # Row by row: float32 products differ in the last bit between batch sizes, which could change a choice.
        actions = np.full(len(states), states.shape[1])
        for row in np.flatnonzero(masks[:, :-1].any(axis=1)).tolist():
            if self.deterministic:
                actions[row] = self._predict(row, states[row], masks[row])
                continue
            with SeededSampling(int(self._rngs[row].integers(2**63)), self._policy.device):
                actions[row] = self._predict(row, states[row], masks[row])
        return actions

    def _predict(self, row: Any, states: Array, mask: Array) -> int:
        trained, seen = self._policy.observation_space, self._observe(states, mask)
        is_dict = isinstance(trained, spaces.Dict)
        observation: Any = {name: seen[name] for name in (trained if is_dict else self._space)}
        observation = observation if is_dict else spaces.flatten(self._space, observation)
        if self._normalizer is not None:
            observation = self._normalizer.normalize_obs(observation)
        masking = {"action_masks": mask.astype(bool)} if self._takes_masks else {}
        action, self._memories[row] = self._policy.predict(
            observation, state=self._memories[row], deterministic=self.deterministic, **masking
        )
        return int(action)


def load_zip(path: PathLike) -> SB3Agent:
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
        raise InputError(f"{path} could not be loaded as an SB3 model: {type(error).__name__}: {error}") from None
    return SB3Agent(policy)


def _detached_copy(policy: Any) -> Any:
    # After training, a policy's distribution holds tensors of the last graph, which cannot be copied.
    distribution = getattr(getattr(policy, "action_dist", None), "distribution", None)
    return copy.deepcopy(policy, {id(distribution): None} if distribution is not None else None)
