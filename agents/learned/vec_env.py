"""The native batched env, with stable-baselines3's `VecEnv` API."""

import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv

from cssmp_env import CSSMPVectorEnv, InputError
from cssmp_env.utils.arrays import Array


class SB3VecEnv(VecEnv):
    """`SB3VecEnv(64, generator=...)` is ready for MaskablePPO and any other SB3 algorithm.

    `env_id` and `kwargs` are those of `gym.make_vec`. Finished episodes report `info["episode"]`, as under `Monitor`.
    `scale_rewards` divides rewards by a rough estimate of what the instance can yield, so that returns are near 1
    whatever the objective's units; it leaves `info` in the true units. `wrapper` is one of
    `cssmp_env.wrappers`, such as `FlatObservation`, which `VecNormalize` needs.
    """

    def __init__(
        self,
        num_envs: int,
        env_id: str = "CSSMP-v0",
        *,
        seed: int | None = None,
        scale_rewards: bool = False,
        wrapper: Callable[[Any], Any] | None = None,
        **kwargs: Any,
    ) -> None:
        if "autoreset_mode" in kwargs:
            raise InputError(
                "an SB3 VecEnv always resets within the step, so it takes no autoreset_mode"
            )
        env = gym.make_vec(env_id, num_envs, autoreset_mode="SameStep", **kwargs)
        if not isinstance(env, CSSMPVectorEnv):
            raise InputError(f"{env_id} is not a CSSMP environment")
        self.env, self._seed, self._began = env, seed, time.time()
        self._scale_rewards = scale_rewards
        self._returns, self._lengths = np.zeros(num_envs), np.zeros(num_envs, np.int64)
        self._wrapped = wrapper(env) if wrapper else env
        super().__init__(num_envs, self._wrapped.single_observation_space, env.single_action_space)

    def seed(self, seed: int | None = None) -> list[int | None]:
        """Applies at the next reset. Sub-envs are seeded independently, not as `seed + i`."""
        self._seed = seed
        return [seed] * self.num_envs

    def reset(self) -> Any:
        options: dict[str, Any] = {}
        if any(self._options):
            if any(one.keys() != self._options[0].keys() for one in self._options):
                raise InputError("give every sub-env the same reset options, or none")
            options = {name: [one[name] for one in self._options] for name in self._options[0]}
        observation, _ = self._wrapped.reset(seed=self._seed, options=options)
        self._seed, self._returns[:], self._lengths[:] = None, 0, 0
        self._reset_options()
        return observation

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> Any:
        scales: Any = (
            self.env.return_scales if self._scale_rewards else 1
        )  # before any instance is replaced
        observation, rewards, terminated, truncated, batched = self._wrapped.step(self._actions)
        dones = terminated | truncated
        self._returns += rewards
        self._lengths += 1
        names = ("value", "spent", "invalid_action", "state", "cost")
        last = batched.get("final_info", batched)
        columns = [np.where(dones, last[name], batched[name]).tolist() for name in names]
        infos = [
            dict(zip(names, row if row[3] else row[:3], strict=False))
            for row in zip(*columns, strict=True)
        ]
        if "overflowed" in batched:
            flags, has_flag = (
                np.where(dones, last.get(name, False), batched[name])
                for name in ("overflowed", "_overflowed")
            )
            for row in np.flatnonzero(has_flag):
                infos[row]["overflowed"] = bool(flags[row])
        seconds = round(time.time() - self._began, 6)
        for row in np.flatnonzero(dones):
            infos[row]["terminal_observation"] = batched["final_obs"][row]
            infos[row]["TimeLimit.truncated"] = bool(truncated[row])
            infos[row]["episode"] = {
                "r": float(self._returns[row]),
                "l": int(self._lengths[row]),
                "t": seconds,
            }
        self._returns[dones] = self._lengths[dones] = 0
        return (
            observation,
            (rewards / np.where(scales > 0, scales, 1)).astype(np.float32),
            dones,
            infos,
        )

    def action_masks(self) -> Array:
        return self.env.action_masks()

    def env_method(
        self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any
    ) -> list[Any]:
        results = self.env.call(method_name, *method_args, **method_kwargs)
        return [results[row] for row in self._get_indices(indices)]

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        is_own = attr_name in ("instance", "action_space", "observation_space")
        values = (
            self._wrapped.call(attr_name)
            if is_own
            else [getattr(self.env, attr_name)] * self.num_envs
        )
        return [values[row] for row in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise AttributeError("the batched env has no separate sub-envs to set attributes on")

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        # On finding a Monitor, evaluate_policy reads info["episode"], which is never scaled.
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    def get_images(self) -> list[Any]:
        return list(self.env.render() or [None] * self.num_envs)

    def close(self) -> None:
        self.env.close()
