"""Wrappers that present the env in the forms that other RL libraries expect."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from .errors import InputError
from .utils.arrays import Array

__all__ = ["BooleanMask", "ConstantInfo", "FlatObservation", "ObsAndMask"]

MASK = "action_mask"
Observation = dict[str, Array]
Info = dict[str, Any]


class _Reshaped(NamedTuple):
    """What a wrapper makes of the env's observations."""

    transform: Callable[[Observation], Any]  # takes one observation, or a batch of them
    space: spaces.Space[Any]  # of one transformed observation


class _Reshaping(gym.ObservationWrapper[Any, Any, Any], RecordConstructorArgs):
    """An observation wrapper whose constructor returns its vector form if given a vector env."""

    adds_mask_to_info = False

    def __new__(cls, env: Any = None, *arguments: Any, **options: Any) -> Any:
        if not isinstance(env, VectorEnv):
            return super().__new__(cls)
        space = _require_own_space(env.single_observation_space, cls)
        return _VectorReshaping(env, cls, cls._reshape(space, *arguments, **options))

    def __init__(self, env: Any, **options: Any) -> None:
        RecordConstructorArgs.__init__(self, **options)
        gym.ObservationWrapper.__init__(self, env)
        space = _require_own_space(env.observation_space, type(self))
        self._view, self.observation_space = self._reshape(space, **options)

    @staticmethod
    def _reshape(space: spaces.Dict, *arguments: Any, **options: Any) -> _Reshaped:
        """Returns the transform and the new space, given the env's observation space."""
        raise NotImplementedError

    def observation(self, observation: Observation) -> Any:
        """Returns one of the env's observations in this wrapper's form."""
        return self._view(observation)


class BooleanMask(_Reshaping):
    """Makes `action_mask` boolean, as TorchRL's `MaskedCategorical` and SB3's `VecNormalize` need.

    Args:
        env: A single env or a vector env, with its own dict observation.
    """

    def __init__(self, env: Any) -> None:
        super().__init__(env)

    @staticmethod
    def _reshape(space: spaces.Dict) -> _Reshaped:
        new_space = spaces.Dict({**space, MASK: _boolean_mask_space(space)})
        return _Reshaped(_with_boolean_mask, new_space)


class FlatObservation(_Reshaping):
    """Makes the observation one float32 vector, for RLlib, `NormalizeObservation` and the like.

    The entries are in the order of Gymnasium's `FlattenObservation`, but a whole batch is
    flattened at once. The boolean action mask, of shape (n + 1,), is in `info["action_mask"]`.

    Args:
        env: A single env or a vector env, with its own dict observation.
    """

    adds_mask_to_info = True

    def __init__(self, env: Any) -> None:
        super().__init__(env)

    @staticmethod
    def _reshape(space: spaces.Dict) -> _Reshaped:
        return _Reshaped(partial(flattened, tuple(space)), spaces.flatten_space(space))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, Info]:
        """Resets the env, and adds the action mask to the info."""
        observation, info = self.env.reset(seed=seed, options=options)
        return self._view(observation), info | {MASK: observation[MASK] > 0}

    def step(self, action: Any) -> tuple[Array, SupportsFloat, bool, bool, Info]:
        """Steps the env, and adds the action mask to the info."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        info = info | {MASK: observation[MASK] > 0}
        return self._view(observation), reward, terminated, truncated, info


class ObsAndMask(_Reshaping):
    """Makes the observation `{"obs": the flat vector, "mask": the boolean mask}`, for Tianshou.

    Args:
        env: A single env or a vector env, with its own dict observation.
        keys: The names of the flat vector and of the mask.
    """

    def __init__(self, env: Any, keys: tuple[str, str] = ("obs", "mask")) -> None:
        super().__init__(env, keys=tuple(keys))

    @staticmethod
    def _reshape(space: spaces.Dict, keys: Sequence[str] = ("obs", "mask")) -> _Reshaped:
        if isinstance(keys, str) or len(keys) != 2 or keys[0] == keys[1]:
            raise InputError(
                f"keys must be two names, for the observation and for the mask, not {keys!r}"
            )
        flat_key, mask_key = keys
        entries: dict[str, spaces.Space[Any]] = {
            flat_key: spaces.flatten_space(space),
            mask_key: _boolean_mask_space(space),
        }
        transform = partial(_beside_mask, tuple(space), flat_key, mask_key)
        return _Reshaped(transform, spaces.Dict(entries))


class ConstantInfo(gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Gives `info` the same keys at every step, as Minari needs.

    When no item was picked, `state` and `cost` are 0.

    Args:
        env: A single env. A vector env marks what is absent in Gymnasium's own way.
    """

    BLANK = (("state", 0), ("cost", 0), ("overflowed", False))

    def __init__(self, env: Any) -> None:
        if isinstance(env, VectorEnv):
            raise InputError("ConstantInfo wraps a single env, not a vector env")
        RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, Info]:
        """Resets the env, and fills in the keys that the info lacks."""
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, dict(self.BLANK) | info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, Info]:
        """Steps the env, and fills in the keys that the info lacks."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated, truncated, dict(self.BLANK) | info


class _VectorReshaping(VectorWrapper):
    """The vector form of a `_Reshaping` wrapper.

    It is no `VectorObservationWrapper`, because those refuse an env that resets within the step.

    Attributes:
        single_env_wrapper: The class whose vector form this is.
        observations: Transforms one observation, or a batch of them.
    """

    def __init__(self, env: VectorEnv, wrapper: type[_Reshaping], reshaped: _Reshaped) -> None:
        super().__init__(env)
        self.single_env_wrapper = wrapper
        self.observations = reshaped.transform
        self._adds_mask = wrapper.adds_mask_to_info
        self.autoreset_mode = env.metadata.get("autoreset_mode")  # TorchRL looks for it here.
        self.single_observation_space = reshaped.space
        self.observation_space = batch_space(reshaped.space, env.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, Info]:
        """Resets the env, and transforms its observations."""
        observations, info = self.env.reset(seed=seed, options=options)
        self._add_masks(info, observations)
        return self.observations(observations), info

    def step(self, actions: Any) -> tuple[Any, Array, Array, Array, Info]:
        """Steps the env, and transforms its observations, the final ones included."""
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        self._add_masks(info, observations)
        if "final_obs" in info:
            self._add_final_masks(info)
            for row in np.flatnonzero(info["_final_obs"]):
                info["final_obs"][row] = self.observations(info["final_obs"][row])
        return self.observations(observations), rewards, terminated, truncated, info

    def action_masks(self) -> Array:
        """Returns the (num_envs, n + 1) boolean action masks."""
        return np.array(self.call("action_masks"))

    def call(self, name: str, *arguments: Any, **options: Any) -> tuple[Any, ...]:
        """Returns each sub-env's result of a method, or its value of an attribute."""
        if name == "observation_space":
            return (self.single_observation_space,) * self.num_envs
        return self.unwrapped.call(name, *arguments, **options)  # type: ignore[attr-defined]

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Returns each sub-env's value of an attribute."""
        return self.call(name)

    def _add_masks(self, info: Info, observations: Observation) -> None:
        if self._adds_mask:
            info[MASK] = observations[MASK] > 0
            info[f"_{MASK}"] = np.ones(self.num_envs, bool)

    def _add_final_masks(self, info: Info) -> None:
        """Adds the last action mask of each episode that ended in this step to `final_info`."""
        if not self._adds_mask:
            return
        finished = info["_final_obs"]
        masks = np.zeros_like(info[MASK])
        for row in np.flatnonzero(finished):
            masks[row] = info["final_obs"][row][MASK] > 0
        info["final_info"][MASK] = masks
        info["final_info"][f"_{MASK}"] = finished.copy()


def flattened(names: tuple[str, ...], observation: Observation) -> Array:
    """Joins an observation's entries into one float32 vector.

    Args:
        names: The entries to join, in order.
        observation: One observation, or a batch of m.

    Returns:
        An array of shape (size,), or (m, size) for a batch.
    """
    batch_shape = observation[MASK].shape[:-1]
    entries = [observation[name].reshape(*batch_shape, -1) for name in names]
    return np.concatenate(entries, axis=-1, dtype=np.float32)


def _with_boolean_mask(observation: Observation) -> Observation:
    return {**observation, MASK: observation[MASK] > 0}


def _beside_mask(
    names: tuple[str, ...], flat_key: str, mask_key: str, observation: Observation
) -> Observation:
    return {flat_key: flattened(names, observation), mask_key: observation[MASK] > 0}


def _boolean_mask_space(space: spaces.Dict) -> spaces.Box:
    return spaces.Box(0, 1, space[MASK].shape, np.bool_)  # type: ignore[arg-type]


def _require_own_space(space: spaces.Space[Any], wrapper: type) -> spaces.Dict:
    if not isinstance(space, spaces.Dict) or MASK not in space.spaces:
        raise InputError(
            f"{wrapper.__name__} needs the env's own observation, with its {MASK}: apply it first"
        )
    return space
