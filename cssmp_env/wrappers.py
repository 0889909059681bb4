"""Wrappers that show the env as other RL libraries expect it. Each takes a single env or a vector env."""

from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from .errors import InputError
from .utils.arrays import Array

__all__ = ["BooleanMask", "ConstantInfo", "FlatObservation", "ObsAndMask"]

View = Callable[[dict[str, Array]], Any]  # of one observation, or of a batch
MASK = "action_mask"


class _Reshaping(gym.ObservationWrapper[Any, Any, Any], RecordConstructorArgs):
    """Given a vector env, the constructor returns the vector form of the wrapper."""

    adds_mask_to_info = False

    def __new__(cls, env: Any = None, *arguments: Any, **options: Any) -> Any:
        if isinstance(env, VectorEnv):
            view, space = cls._plan(
                _checked(env.single_observation_space, cls), *arguments, **options
            )
            return _VectorReshaping(env, view, space, cls.adds_mask_to_info)
        return super().__new__(cls)

    def __init__(self, env: Any, **options: Any) -> None:
        RecordConstructorArgs.__init__(self, **options)
        gym.ObservationWrapper.__init__(self, env)
        self._view, self.observation_space = self._plan(
            _checked(env.observation_space, type(self)), **options
        )

    @staticmethod
    def _plan(
        space: spaces.Dict, *arguments: Any, **options: Any
    ) -> tuple[View, spaces.Space[Any]]:
        raise NotImplementedError

    def observation(self, observation: Any) -> Any:
        return self._view(observation)


class BooleanMask(_Reshaping):
    """Makes `action_mask` boolean, as TorchRL's `MaskedCategorical` needs. `VecNormalize` takes it so too."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)

    @staticmethod
    def _plan(space: spaces.Dict) -> tuple[View, spaces.Space[Any]]:
        return _with_boolean_mask, spaces.Dict({**space, MASK: _mask_space(space)})


class FlatObservation(_Reshaping):
    """One float32 vector, for RLlib, `NormalizeObservation` and `VecNormalize`. `info["action_mask"]` is boolean.

    The entries are in the order of Gymnasium's `FlattenObservation`, but a whole batch is flattened at once.
    """

    adds_mask_to_info = True

    def __init__(self, env: Any) -> None:
        super().__init__(env)

    @staticmethod
    def _plan(space: spaces.Dict) -> tuple[View, spaces.Space[Any]]:
        return partial(flattened, tuple(space)), spaces.flatten_space(space)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return self._view(observation), info | {MASK: observation[MASK] > 0}

    def step(self, action: Any) -> Any:
        observation, *outcome, info = self.env.step(action)
        return self._view(observation), *outcome, info | {MASK: observation[MASK] > 0}


class ObsAndMask(_Reshaping):
    """`{"obs": the flat observation, "mask": the boolean mask}`, as Tianshou needs. `keys` gives other names."""

    def __init__(self, env: Any, keys: tuple[str, str] = ("obs", "mask")) -> None:
        super().__init__(env, keys=tuple(keys))

    @staticmethod
    def _plan(space: spaces.Dict, keys: Any = ("obs", "mask")) -> tuple[View, spaces.Space[Any]]:
        if isinstance(keys, str) or len(keys) != 2 or keys[0] == keys[1]:
            raise InputError(
                f"keys must be two names, for the observation and for the mask, not {keys!r}"
            )
        parts: Any = {keys[0]: spaces.flatten_space(space), keys[1]: _mask_space(space)}
        return partial(_beside_mask, tuple(space), *keys), spaces.Dict(parts)


class ConstantInfo(gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Gives `info` the same keys at every step, as Minari needs. Without a pick, `state` and `cost` are 0.

    It is for a single env: a vector env marks what is absent in Gymnasium's own way.
    """

    BLANK = (("state", 0), ("cost", 0), ("overflowed", False))

    def __init__(self, env: Any) -> None:
        if isinstance(env, VectorEnv):
            raise InputError("ConstantInfo wraps a single env, not a vector env")
        RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, dict(self.BLANK) | info

    def step(self, action: Any) -> Any:
        *outcome, info = self.env.step(action)
        return *outcome, dict(self.BLANK) | info


class _VectorReshaping(VectorWrapper):
    """Not a `VectorObservationWrapper`, which refuses to reset within the step."""

    def __init__(
        self, env: VectorEnv, view: View, space: spaces.Space[Any], adds_mask_to_info: bool
    ) -> None:
        super().__init__(env)
        self.observations, self._adds_mask = view, adds_mask_to_info
        self.autoreset_mode = env.metadata.get("autoreset_mode")  # TorchRL looks for it here
        self.single_observation_space, self.observation_space = (
            space,
            batch_space(space, env.num_envs),
        )

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        observations, info = self.env.reset(seed=seed, options=options)
        return self.observations(observations), self._info(info, observations)

    def step(self, actions: Any) -> Any:
        observations, *outcome, info = self.env.step(actions)
        for row in np.flatnonzero(info.get("_final_obs", ())):
            info["final_obs"][row] = self.observations(info["final_obs"][row])
        return self.observations(observations), *outcome, self._info(info, observations)

    def action_masks(self) -> Array:
        return np.array(self.call("action_masks"))

    def call(self, name: str, *arguments: Any, **options: Any) -> tuple[Any, ...]:
        if name == "observation_space":
            return (self.single_observation_space,) * self.num_envs
        return self.unwrapped.call(name, *arguments, **options)  # type: ignore[attr-defined]

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def _info(self, info: dict[str, Any], observations: Any) -> dict[str, Any]:
        if self._adds_mask:
            info |= {MASK: observations[MASK] > 0, f"_{MASK}": np.ones(self.num_envs, bool)}
        return info


def flattened(names: tuple[str, ...], observation: Any) -> Array:
    batch = observation[MASK].shape[:-1]
    return np.concatenate(
        [observation[name].reshape(*batch, -1) for name in names], axis=-1, dtype=np.float32
    )


def _with_boolean_mask(observation: Any) -> dict[str, Array]:
    return {**observation, MASK: observation[MASK] > 0}


def _beside_mask(
    names: tuple[str, ...], flat_key: str, mask_key: str, observation: Any
) -> dict[str, Array]:
    return {flat_key: flattened(names, observation), mask_key: observation[MASK] > 0}


def _mask_space(space: spaces.Dict) -> spaces.Box:
    return spaces.Box(0, 1, space[MASK].shape, np.bool_)  # type: ignore[arg-type]


def _checked(space: spaces.Space[Any], wrapper: type) -> spaces.Dict:
    if not isinstance(space, spaces.Dict) or MASK not in space.spaces:
        raise InputError(
            f"{wrapper.__name__} needs the env's own observation, with its {MASK}: apply it first"
        )
    return space
