"""The native vector env, behind the `VecEnv` API of stable-baselines3 (SB3)."""

import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from cssmp_env import CSSMPVectorEnv, InputError
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.pickling import OwnsItsArrays

from .training_env import class_of, wrappers_around

Info = dict[str, Any]


class SB3VecEnv(OwnsItsArrays, VecEnv):
    """The native vector env, ready for MaskablePPO and any other SB3 algorithm.

    It behaves as a `DummyVecEnv` of envs under `Monitor` does, so a finished episode reports its
    return and length in `info["episode"]`. The sub-envs share one compiled loop, so none of them
    can be stepped or reset alone.

    Args:
        num_envs: The number of sub-envs.
        env_id: A registered CSSMP id.
        seed: The seed of the first reset.
        scale_rewards: Whether to divide rewards by a rough estimate of the instance's return, so
            that returns are near 1 whatever the objective's units. The estimate uses the prior
            alone. `info` stays in the true units, also under `VecMonitor`.
        wrapper: One of `cssmp_env.wrappers`, such as `FlatObservation`, which `VecNormalize` needs.
        **kwargs: The env's arguments, as for `gym.make_vec`.

    Attributes:
        env: The native vector env.
        wrapped_env: That env under `wrapper`.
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
        if not kwargs.get("copy", True):
            raise InputError(
                "SB3 stores an observation only after the next step, so it takes no copy=False"
            )
        env = gym.make_vec(env_id, num_envs, autoreset_mode="SameStep", **kwargs)
        if not isinstance(env, CSSMPVectorEnv):
            raise InputError(f"{env_id} is not a CSSMP environment")
        self.env = env
        self.wrapped_env: VectorEnv = wrapper(env) if wrapper else env
        self._next_seed: Any = seed
        self._has_reset = False
        self._scale_rewards = scale_rewards
        self._sub_envs = [_SubEnv(env, row) for row in range(num_envs)]
        # SB3's `VecMonitor` would sum the scaled rewards, in float32, and keeps no ended episode.
        self._start_time = time.time()
        self._running_returns = np.zeros(num_envs)
        self._running_lengths = np.zeros(num_envs, np.int64)
        super().__init__(
            num_envs,
            self.wrapped_env.single_observation_space,
            self.wrapped_env.single_action_space,
        )
        self.metadata = dict(env.metadata)
        del self.metadata["autoreset_mode"]

    def seed(self, seed: int | Sequence[int] | None = None) -> Sequence[int | None]:
        """Set the seed of the next reset.

        Args:
            seed: One seed for the whole batch, by default drawn from `np.random`. The sub-envs get
                independent streams from it, so runs with neighbouring seeds share no episodes.
                Given a list, each sub-env plays the episodes of a single env with its seed.

        Returns:
            That list, or `seed + i` for sub-env i, as SB3 numbers them. Seeding again with the
            first of those numbers repeats the episodes.
        """
        if seed is not None and not isinstance(seed, (int, np.integer)):
            self._next_seed = list(seed)
            return list(seed)
        seeds = super().seed(None if seed is None else int(seed))
        self._next_seed = seeds[0]
        return seeds

    def reset(self) -> Any:
        """Start a new episode in every sub-env, and return the batch of observations."""
        has_options = np.array([bool(options) for options in self._options])
        all_rows = np.ones(self.num_envs, bool)
        if has_options.all() or not has_options.any():
            observations = self._reset_rows(all_rows, use_options=bool(has_options.all()))
        else:
            # The vector env's first reset must cover every sub-env.
            plain_rows = ~has_options if self._has_reset else all_rows
            self._reset_rows(plain_rows, use_options=False)
            observations = self._reset_rows(has_options, use_options=True)
        self._has_reset = True
        self._next_seed = None
        self._reset_seeds()
        self._reset_options()
        self._running_returns[:] = 0
        self._running_lengths[:] = 0
        return observations

    def step_async(self, actions: Array) -> None:
        """Keep the (num_envs,) actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Step every sub-env, and restart those whose episodes end.

        Returns:
            The observations, the (num_envs,) float32 rewards, the (num_envs,) flags of the
            episodes that ended, and an info for each sub-env.
        """
        # The step replaces the instances of finished episodes, so their scales are read first.
        scales = self._reward_scales()
        observations, rewards, terminated, truncated, batched = self.wrapped_env.step(self._actions)
        dones = terminated | truncated
        self._running_returns += rewards
        self._running_lengths += 1

        infos = _unbatched(batched, self.num_envs)
        if dones.any():
            self._report_finished_episodes(dones, batched, infos)
        was_cut_short = (truncated & ~terminated).tolist()
        for sub_env, info, flag in zip(self._sub_envs, infos, was_cut_short, strict=True):
            sub_env.total_steps += 1
            info["TimeLimit.truncated"] = flag
        return observations, (rewards / scales).astype(np.float32), dones, infos

    def action_masks(self) -> Array:
        """Return the (num_envs, n + 1) boolean action masks."""
        return self.env.action_masks()

    def env_method(
        self,
        method_name: str,
        *method_args: Any,
        indices: VecEnvIndices = None,
        **method_kwargs: Any,
    ) -> list[Any]:
        """Call a method of the chosen sub-envs, and return their results."""
        if method_name in ("action_masks", "render"):  # One call of these serves all sub-envs.
            results = self.env.call(method_name, *method_args, **method_kwargs)
            return [results[row] for row in self._get_indices(indices)]
        if method_name == "get_wrapper_attr":
            return self.get_attr(method_args[0], indices)
        members = self.get_attr(method_name, indices)
        if not all(map(callable, members)):
            return members  # Gymnasium's `call` also gives an attribute's value.
        return [method(*method_args, **method_kwargs) for method in members]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Return an attribute of each of the chosen sub-envs."""
        rows = list(self._get_indices(indices))
        sub_envs = [self._sub_envs[row] for row in rows]
        if all(hasattr(sub_env, attr_name) for sub_env in sub_envs):
            return [getattr(sub_env, attr_name) for sub_env in sub_envs]
        values = self._attribute_of_all(attr_name)
        return [values[row] for row in rows]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Store an attribute of the caller's own on the chosen sub-envs.

        Raises:
            AttributeError: If it is one of the env's attributes, which are fixed once it is made.
        """
        if attr_name in ("instance", "generator") or hasattr(self.env, attr_name):
            raise AttributeError(
                f"{attr_name} cannot be set on the batched env; make a new env with it"
            )
        for row in self._get_indices(indices):
            setattr(self._sub_envs[row], attr_name, value)

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """Return, for each chosen sub-env, whether it acts as if under this wrapper."""
        # On finding a Monitor, evaluate_policy reads info["episode"], which is never scaled.
        classes = [Monitor, *map(class_of, wrappers_around(self.wrapped_env))]
        is_wrapped = any(issubclass(present, wrapper_class) for present in classes)
        return [is_wrapped for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[Array | None]:
        """Return an RGB frame for each sub-env. It needs `render_mode="rgb_array"`."""
        if self.render_mode != "rgb_array":
            warnings.warn(
                f"images need render_mode='rgb_array', not {self.render_mode!r}", stacklevel=2
            )
            return [None] * self.num_envs
        return self.env_method("render")

    def close(self) -> None:
        """Close the env and its wrapper."""
        self.wrapped_env.close()

    def _reset_rows(self, rows: Array, use_options: bool) -> Any:
        """Reset the sub-envs that the (num_envs,) boolean `rows` marks, and observe all."""
        options = self._batched_options() if use_options else {}
        if not rows.all():
            options["reset_mask"] = rows
        observations, batched = self.wrapped_env.reset(seed=self._next_seed, options=options)
        infos = _unbatched(batched, self.num_envs)
        for row in np.flatnonzero(rows):
            self.reset_infos[row] = infos[row]
        return observations

    def _batched_options(self) -> dict[str, Any]:
        """Return the sub-envs' reset options as one dict of lists, a row for each sub-env."""
        given = [options for options in self._options if options]
        if any(options.keys() != given[0].keys() for options in given):
            raise InputError("sub-envs that get reset options must all get the same names")
        # A sub-env without options is not reset with these, so any filler does.
        rows = [options or given[0] for options in self._options]
        return {name: [options[name] for options in rows] for name in given[0]}

    def _reward_scales(self) -> Array | float:
        if not self._scale_rewards:
            return 1.0
        scales = self.env.estimate_returns()
        return np.where(scales > 0, scales, 1)

    def _report_finished_episodes(self, dones: Array, batched: Info, infos: list[Info]) -> None:
        """Put each finished episode's last info into `infos`, and its reset's in `reset_infos`."""
        final_infos = _unbatched(batched["final_info"], self.num_envs)
        for row in np.flatnonzero(dones).tolist():
            info = final_infos[row]
            info["episode"] = self._end_episode(row)
            info["terminal_observation"] = batched["final_obs"][row]
            self.reset_infos[row] = infos[row]
            infos[row] = _InfoWithTrueReturn(info) if self._scale_rewards else info

    def _end_episode(self, row: int) -> Info:
        """Record the episode that just ended in a sub-env, and return its `info["episode"]`."""
        episode_return = self._running_returns.item(row)
        length = self._running_lengths.item(row)
        seconds = time.time() - self._start_time
        self._running_returns[row] = 0
        self._running_lengths[row] = 0
        sub_env = self._sub_envs[row]
        sub_env.episode_returns.append(episode_return)
        sub_env.episode_lengths.append(length)
        sub_env.episode_times.append(seconds)
        return {"r": episode_return, "l": length, "t": round(seconds, 6)}

    def _attribute_of_all(self, name: str) -> Sequence[Any]:
        """Return every sub-env's value of an attribute that the vector env holds."""
        if name in ("observation_space", "action_space"):
            return [getattr(self.wrapped_env, f"single_{name}")] * self.num_envs
        try:
            return self.env.get_attr(name)
        except AttributeError:
            # A method of the vector env would act on all sub-envs, so only its data is lent.
            if not hasattr(self.env, name) or callable(getattr(self.env, name)):
                raise
            return [getattr(self.env, name)] * self.num_envs


class _SubEnv:
    """One row of the batch, with the methods that a single env under `Monitor` has."""

    def __init__(self, env: CSSMPVectorEnv, row: int) -> None:
        self._env = env
        self._row = row
        self.total_steps = 0
        self.episode_returns: list[float] = []
        self.episode_lengths: list[int] = []
        self.episode_times: list[float] = []

    def action_masks(self) -> Array:
        return self._env.action_masks()[self._row]

    def render(self) -> Any:
        return self._env.call("render")[self._row]

    def get_total_steps(self) -> int:
        return self.total_steps

    def get_episode_rewards(self) -> list[float]:
        return self.episode_returns

    def get_episode_lengths(self) -> list[int]:
        return self.episode_lengths

    def get_episode_times(self) -> list[float]:
        return self.episode_times


class _InfoWithTrueReturn(dict[str, Any]):
    """A finished episode's info, whose return stays in the objective's units.

    `VecMonitor` sums the scaled rewards, and writes that sum into a copy of the info and then into
    its log. SB3 has no hook for the true return, so it is put back as the entry is written.
    """

    def copy(self) -> "_InfoWithTrueReturn":
        return _InfoWithTrueReturn(self)

    def __setitem__(self, key: str, value: Any) -> None:
        if key == "episode" and key in self:
            value["r"] = self["episode"]["r"]
        super().__setitem__(key, value)


def _unbatched(batched: Info, num_envs: int) -> list[Info]:
    """Split a vector env's info into an info for each sub-env, without what ended episodes left.

    Gymnasium's `DictInfoToList` does this too, but is too slow for every step of training.
    """
    infos: list[Info] = [{} for _ in range(num_envs)]
    for key, column in batched.items():
        if key.startswith("_") or key in ("final_obs", "final_info"):
            continue
        if isinstance(column, dict):
            values = _unbatched(column, num_envs)
        elif np.ndim(column) == 1:
            values = np.asarray(column).tolist()  # Python's own numbers, as a single env gives
        else:
            values = column
        is_present = batched.get(f"_{key}")
        rows = range(num_envs) if is_present is None else is_present.nonzero()[0].tolist()
        for row in rows:
            infos[row][key] = values[row]
    return infos
