"""The native batched environment behind `gym.make_vec`."""

import dataclasses
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from .env_options import (
    InstanceSource,
    make_episodes,
    make_observation_builder,
    refuse_masked,
    restart,
)
from .errors import InputError
from .generators.mixture import InstanceGenerator
from .instance import Instance
from .observations.features.builder import FeatureBuilder
from .observations.layout import Observation, RawOption
from .render.frames import Viewer
from .render.scene import Scene
from .runtime.seeding import UNKNOWN_SEED, ResetLog, StreamPosition, draw_streams
from .suites import Suite
from .utils.arrays import Array, avoid_page_faults, read_only
from .utils.options import unknown_name_error, whole_number
from .utils.pickling import OwnsItsArrays

Seeds = int | Sequence[int | None] | None

RESET_OPTIONS = ("states", "reset_mask")
# Arguments of `gym.make_vec` that a scalar env does not take.
VECTOR_ARGUMENTS = ("num_envs", "vectorization_mode", "autoreset_mode", "threads", "copy")
# The keys of the info that every step has an array for, and the field of `PROGRESS` behind each.
INFO_FIELDS = {
    "value": "value",
    "spent": "spent",
    "invalid_action": "invalid",
    "state": "state",
    "cost": "cost",
}


class CSSMPVectorEnv(OwnsItsArrays, VectorEnv):
    """Many copies of `CSSMPEnv`, stepped by one compiled loop.

    Args:
        num_envs: The number of sub-envs, m.
        instance: As for `CSSMPEnv`.
        generator: As for `CSSMPEnv`. Each episode of each sub-env gets its own instance.
        features: As for `CSSMPEnv`.
        on_invalid: As for `CSSMPEnv`.
        step_limit: As for `CSSMPEnv`.
        render_mode: "ansi" or "rgb_array".
        autoreset_mode: An `AutoresetMode` or its value: "NextStep", "SameStep" or "Disabled".
        raw: As for `CSSMPEnv`.
        threads: The most threads that a step may use. They share the work of a large batch, and
            never change a result. By default it is the number of cores, up to 8, or the lower
            limit that is set by `OMP_NUM_THREADS` or in PyTorch.
        max_episode_steps: Truncates episodes as Gymnasium's `TimeLimit` does.
        copy: Whether every observation is made of fresh arrays. Without that, they are read-only
            buffers that the next step or reset overwrites. The env itself never reads them.
    """

    metadata = {"render_modes": ["ansi", "rgb_array"], "render_fps": 2}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        instance: InstanceSource | None = None,
        generator: InstanceGenerator | Suite | str | None = None,
        features: bool | int | None = None,
        on_invalid: str = "end",
        step_limit: int | None = None,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        raw: RawOption = False,
        threads: int | None = None,
        max_episode_steps: int | None = None,
        copy: bool = True,
    ) -> None:
        if render_mode == "human":
            modes = self.metadata["render_modes"]
            raise unknown_name_error("render_mode for a vector env", render_mode, modes)
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            modes = [mode.value for mode in AutoresetMode]
            raise unknown_name_error("autoreset_mode", autoreset_mode, modes) from None
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.num_envs = whole_number("num_envs", num_envs)
        self.render_mode = render_mode
        self._viewer = Viewer(render_mode, self.metadata["render_fps"])
        self._episodes = make_episodes(
            self.num_envs, instance, generator, on_invalid, step_limit, max_episode_steps, threads
        )
        self._builder = make_observation_builder(self._episodes, features, raw)
        self.copy = bool(copy)
        self.single_observation_space = self._builder.layout.space()
        self.single_action_space = spaces.Discrete(self._episodes.n_items + 1)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._refuses_masked = on_invalid == "raise"
        self._has_been_reset = False
        self._reset_log = ResetLog()
        self._sub_env_seeds = [UNKNOWN_SEED] * self.num_envs
        self._all_sub_envs = np.ones(self.num_envs, bool)
        avoid_page_faults()

    @property
    def instances(self) -> tuple[Instance, ...]:
        """The instance that each sub-env is playing."""
        if self._episodes.instance(0) is None:
            raise gym.error.ResetNeeded(
                "under a generator there are no instances until reset() is called"
            )
        return tuple(self._episodes.instance(row) for row in range(self.num_envs))

    @property
    def return_scales(self) -> Array | None:
        """The result of `estimate_returns()`, or None without `features`."""
        return self.estimate_returns() if self._builder.layout.features else None

    @property
    def np_random_seed(self) -> Any:
        """The seed of the last seeded reset: one integer, or a tuple with each sub-env's."""
        if any(seed != UNKNOWN_SEED for seed in self._sub_env_seeds):
            return tuple(self._sub_env_seeds)
        return super().np_random_seed

    def reset(
        self, *, seed: Seeds = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin new episodes.

        Args:
            seed: A list gives sub-env i the episodes of a scalar env that is reset with the i-th
                seed. A single integer seeds all sub-envs independently, and not as `seed + i`, so
                that runs with neighbouring seeds share no episodes.
            options: "states" gives hidden states, of shape (n,) or (m, n). "reset_mask", (m,)
                booleans, resets only some sub-envs.

        Returns:
            The batched observation and info.
        """
        options = options or {}
        for option in options:
            if option not in RESET_OPTIONS:
                raise unknown_name_error("reset option", option, RESET_OPTIONS)
        chosen = np.asarray(options.get("reset_mask", self._all_sub_envs))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise InputError(
                f"reset_mask must be {self.num_envs} booleans, "
                f"not {chosen.dtype} of shape {chosen.shape}"
            )
        if not self._has_been_reset and not chosen.all():
            raise gym.error.ResetNeeded("the first reset() must reset every sub-env")
        self._seed(seed, chosen)
        restart(self._episodes, chosen, options.get("states"))
        self._has_been_reset = True
        return self._observe(), self._info(chosen)

    def step(self, actions: Any) -> tuple[Observation, Array, Array, Array, dict[str, Any]]:
        """Take an action in every sub-env.

        Args:
            actions: (m,) integers.

        Returns:
            The batched observation, (m,) rewards, (m,) `terminated`, (m,) `truncated` and the info.
        """
        episodes = self._episodes
        actions = episodes.checked_actions(actions)
        if not self._has_been_reset:
            raise gym.error.ResetNeeded("call reset() before step()")
        if self.autoreset_mode is AutoresetMode.DISABLED and episodes.finished().any():
            raise gym.error.ResetNeeded(
                f"env {episodes.finished().argmax()} has finished: "
                "call reset(options={'reset_mask': ...}) first"
            )
        if self._refuses_masked:
            refuse_masked(episodes, actions)

        if self.autoreset_mode is AutoresetMode.NEXT_STEP:
            observation = self._step_or_restart(actions)
            return observation, *self._step_results(), self._info()

        episodes.step(actions)
        rewards, terminated, truncated = self._step_results()
        if self.autoreset_mode is AutoresetMode.DISABLED:
            return self._observe(), rewards, terminated, truncated, self._info()
        final_info = self._final_info(terminated | truncated)
        observation = self._restart_and_observe(terminated | truncated)
        info = self._info() | final_info
        return observation, rewards, terminated, truncated, info

    def estimate_returns(self) -> Array:
        """Return a rough size of the returns, by which a learner can scale its rewards.

        It is estimated from the prior before any pick, so it says nothing of the hidden states.

        Returns:
            (m,) a number for each sub-env's instance, or (1,) if all play the same one.
        """
        return self._return_estimator.return_scales()

    def action_masks(self) -> Array:
        """Return the (m, n + 1) boolean action masks."""
        return self._episodes.masks.astype(bool)

    def call(self, name: str, *arguments: Any, **options: Any) -> tuple[Any, ...]:
        """Return each sub-env's result of a method, or its value of an attribute.

        This is as in Gymnasium's own vector envs, for the public members of `CSSMPEnv`. A sub-env's
        `np_random_seed` is −1 unless a list of seeds gave it one.
        """
        if name in ("action_masks", "render"):
            results = getattr(self, name)(*arguments, **options)
            return (None,) * self.num_envs if results is None else tuple(results)
        if name == "instance":
            return self.instances
        if name == "np_random_seed":
            return tuple(self._sub_env_seeds)
        common = {
            "observation_space": self.single_observation_space,
            "action_space": self.single_action_space,
            "spec": self._sub_env_spec(),
            "metadata": self.metadata,
            "render_mode": self.render_mode,
        }
        if name not in common:
            known = ", ".join(["action_masks", "render", "instance", "np_random_seed", *common])
            raise AttributeError(f"the batched env's sub-envs have no {name!r}, only {known}")
        return (common[name],) * self.num_envs

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Return the same as `call`."""
        return self.call(name)

    def render(self) -> tuple[Any, ...] | None:
        """Return a frame for each sub-env."""
        if self.render_mode is None:
            return None
        if not self._has_been_reset:
            raise gym.error.ResetNeeded("call reset() before render()")
        frames = []
        for row, instance in enumerate(self.instances):
            states = self._episodes.states[row]
            picks = np.flatnonzero(states).tolist()
            scene = Scene(instance, states, picks, self._episodes.overflowed_item(row))
            frames.append(self._viewer.render(scene))
        return tuple(frames)

    def _seed(self, seed: Seeds, chosen: Array) -> None:
        own_seeds: dict[int, Any] = {}
        if isinstance(seed, Iterable):
            seeds = [_python_integer(one) for one in seed]
            if len(seeds) != self.num_envs:
                raise InputError(f"got {len(seeds)} seeds for {self.num_envs} envs")
            for row in np.flatnonzero(chosen).tolist():
                if seeds[row] is not None:
                    own_seeds[row] = seeds[row]
        elif seed is not None:
            super().reset(seed=_python_integer(seed))
            for row in np.flatnonzero(chosen).tolist():
                self._sub_env_seeds[row] = UNKNOWN_SEED
        # Gymnasium refuses a bad seed here, before anything has changed.
        own_rngs = {row: seeding.np_random(one)[0] for row, one in own_seeds.items()}

        progress = self._episodes.progress
        present = StreamPosition(progress["stream"].copy(), progress["episodes"].copy())
        positions = self._reset_log.positions(self.np_random, present)
        self._episodes.seed(chosen, positions.stream[chosen], positions.resets[chosen])
        for row, rng in own_rngs.items():
            self._episodes.seed(row, draw_streams(rng))
            self._sub_env_seeds[row] = own_seeds[row]

    def _sub_env_spec(self) -> EnvSpec | None:
        """Return the spec from which `gym.make` builds one sub-env."""
        if self.spec is None:
            return None
        arguments = {
            name: value for name, value in self.spec.kwargs.items() if name not in VECTOR_ARGUMENTS
        }
        arguments.pop("max_episode_steps", None)
        time_limit = self._episodes.limits.time_limit or None
        return dataclasses.replace(self.spec, kwargs=arguments, max_episode_steps=time_limit)

    def _step_or_restart(self, actions: Array) -> Observation:
        """Step the running episodes, restart the finished ones, and observe all."""
        episodes = self._episodes
        # A user's generator may raise. Restarting first means that nothing has moved by then.
        if self._builder.layout.features and episodes.sampler and episodes.sampler.is_built_in:
            finished = episodes.finished()
            episodes.step(actions)
            return self._restart_and_observe(finished)
        episodes.step(actions, restart_finished=True)
        return self._observe()

    def _restart_and_observe(self, chosen: Array) -> Observation:
        """New instances are drawn while other threads compute the other episodes' features."""
        episodes = self._episodes
        features = None
        if chosen.any():
            if self._builder.layout.features and episodes.sampler:
                features = self._builder.features.after_restarts(episodes, chosen)
            else:
                episodes.restart(chosen)
        return self._observe(features)

    def _observe(self, features: Array | None = None) -> Observation:
        if self.copy:
            return self._builder.observe(self._episodes, features)
        self._buffers = self._builder.observe(self._episodes, features, out=self._buffers)
        return {name: read_only(entry.view()) for name, entry in self._buffers.items()}

    def _step_results(self) -> tuple[Array, Array, Array]:
        progress = self._episodes.progress
        return (
            progress["reward"].copy(),
            progress["terminated"].copy(),
            progress["truncated"].copy(),
        )

    def _final_info(self, finished: Array) -> dict[str, Any]:
        """Return the entries of the info that hold what the finished episodes last showed."""
        if not finished.any():
            return {}
        rows = np.flatnonzero(finished)
        batched = self._builder.observe_rows(self._episodes, rows)
        observations = np.full(self.num_envs, None, object)
        observations[rows] = [
            dict(zip(batched, entries, strict=True))
            for entries in zip(*batched.values(), strict=True)
        ]
        return {
            "final_obs": observations,
            "_final_obs": finished,
            "final_info": self._info(finished),
            "_final_info": finished.copy(),
        }

    def _info(self, present: Array | None = None) -> dict[str, Any]:
        """Return Gymnasium's batched info for some sub-envs, or for all.

        Each key has a companion `_key` that says which sub-envs have it.
        """
        progress = self._episodes.progress
        info = {}
        for key, field in INFO_FIELDS.items():
            info[key] = progress[field].copy()
            if present is not None:
                info[key][~present] = 0
        if present is None:
            present = self._all_sub_envs
        info["_value"] = present.copy()
        info["_spent"] = present.copy()
        info["_invalid_action"] = present.copy()
        info["_state"] = info["state"] > 0
        info["_cost"] = info["_state"].copy()
        problems = self._episodes.problems
        if problems.can_overflow:
            forfeits = problems.forfeits & present
            info["overflowed"] = progress["overflowed"] & forfeits
            info["_overflowed"] = forfeits
        return info

    @cached_property
    def _buffers(self) -> Observation | None:
        """The arrays that are handed out with `copy=False`. A copy of the env starts without."""
        return None

    @cached_property
    def _return_estimator(self) -> FeatureBuilder:
        if self._builder.layout.features:
            return self._builder.features
        return FeatureBuilder(self._episodes.problems, version=2)


def _python_integer(seed: Any) -> Any:
    """Gymnasium takes no NumPy integer as a seed. Anything else is left for it to judge."""
    return int(seed) if isinstance(seed, np.integer) else seed
