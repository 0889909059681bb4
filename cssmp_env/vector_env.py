"""The native batched environment behind `gym.make_vec`."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from .engine.episodes import Observation
from .engine.feature_maker import FeatureMaker
from .episodes import EnvEpisodes, InstanceGenerator, InstanceSource, Raw
from .errors import InputError
from .instance import Instance
from .render.frames import Viewer
from .render.scene import Scene
from .seeding import ResetLog, stream_from
from .utils.arrays import Array
from .utils.options import unknown, whole_number


class CSSMPVectorEnv(VectorEnv):
    """`num_envs` copies of `CSSMPEnv`, stepped by one compiled loop.

    It takes that env's arguments, and `autoreset_mode`: an `AutoresetMode` or its value ("NextStep", "SameStep",
    "Disabled"). `reset(seed=[...])` gives sub-env i the episodes of a scalar env reset with the i-th seed. A single
    integer seeds all sub-envs independently, not as `seed + i`, so runs with neighbouring seeds share no episodes.

    `threads` is the most threads that a step may use; they share the features of a large batch, and never change a
    result. By default it is the number of cores, up to 8, or the lower limit set by `OMP_NUM_THREADS` or in PyTorch.
    """

    metadata = {"render_modes": ["ansi", "rgb_array"], "render_fps": 2}  # noqa: RUF012
    _scale_estimator: FeatureMaker | None = None  # made on first use

    def __init__(
        self,
        num_envs: int = 1,
        instance: InstanceSource | None = None,
        generator: InstanceGenerator | str | None = None,
        features: bool | int | None = None,
        on_invalid: str = "end",
        step_limit: int | None = None,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        raw: Raw = False,
        threads: int | None = None,
    ) -> None:
        if render_mode == "human":
            raise unknown(
                "render_mode for a vector env", render_mode, self.metadata["render_modes"]
            )
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            raise unknown(
                "autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode]
            ) from None
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.num_envs, self.render_mode = whole_number("num_envs", num_envs), render_mode
        self._viewer = Viewer(render_mode, self.metadata["render_fps"])
        self._episodes = EnvEpisodes(
            num_envs, instance, generator, features, on_invalid, step_limit, raw, threads
        )
        self.single_observation_space = self._episodes.observation_space()
        self.single_action_space = spaces.Discrete(self._episodes.n_items + 1)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._started, self._resets, self._everywhere = False, ResetLog(), np.ones(num_envs, bool)
        _spare_page_faults(4 * num_envs * spaces.flatdim(self.single_observation_space))

    @property
    def instances(self) -> tuple[Instance, ...]:
        """The instance that each sub-env is playing."""
        if self._episodes.instance(0) is None:
            raise gym.error.ResetNeeded(
                "under a generator there are no instances until reset() is called"
            )
        return tuple(self._episodes.instance(row) for row in range(self.num_envs))

    @property
    def return_scales(self) -> Array:
        """A rough size of the returns: one number per instance in play.

        It is estimated from the prior before any pick, so it says nothing of the hidden states.
        """
        if self._episodes.features is None:
            return self._return_scales_without_features()
        return self._episodes.features.value_scales.copy()

    def _return_scales_without_features(self) -> Array:
        """Returns the scales of version 2 of the features, computed once for each new instance."""
        stack = self._episodes.stack
        if self._scale_estimator is None:
            self._scale_estimator = FeatureMaker(stack, version=2)
            self._scaled_loads = np.zeros(len(stack.slots), np.int64)
        new_slots = np.flatnonzero(stack.slots["loads"] != self._scaled_loads)
        if len(new_slots):
            no_picks = np.zeros((len(new_slots), stack.n_items), np.int16)
            self._scale_estimator(no_picks, new_slots)
            self._scaled_loads = stack.slots["loads"].copy()
        return self._scale_estimator.value_scales.copy()

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, dict[str, Any]]:
        """Options: `states`, (n,) or (num_envs, n); and `reset_mask`, (num_envs,) bool, to reset some sub-envs only."""
        options = options or {}
        for option in options:
            if option not in ("states", "reset_mask"):
                raise unknown("reset option", option, ["states", "reset_mask"])
        chosen = np.asarray(options.get("reset_mask", np.ones(self.num_envs, bool)))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise InputError(
                f"reset_mask must be {self.num_envs} booleans, not {chosen.dtype} of shape {chosen.shape}"
            )
        if not self._started and not chosen.all():
            raise gym.error.ResetNeeded("the first reset() must reset every sub-env")
        self._seed(seed, chosen)
        self._episodes.restart(chosen, options.get("states"))
        self._started = True
        return self._episodes.observe(), self._info(self._episodes.progress, chosen)

    def step(self, actions: Any) -> tuple[Observation, Array, Array, Array, dict[str, Any]]:
        episodes = self._episodes
        actions = episodes.checked_actions(actions)
        if not self._started:
            raise gym.error.ResetNeeded("call reset() before step()")
        if self.autoreset_mode is AutoresetMode.DISABLED and episodes.finished().any():
            row = int(episodes.finished().argmax())
            raise gym.error.ResetNeeded(
                f"env {row} has finished: call reset(options={{'reset_mask': ...}}) first"
            )
        progress, final = episodes.progress, {}
        if self.autoreset_mode is AutoresetMode.NEXT_STEP:
            observation = episodes.step_or_restart(actions)
        else:
            episodes.step(actions)
        rewards, terminated, truncated = (
            progress[name].copy() for name in ("reward", "terminated", "truncated")
        )
        if self.autoreset_mode is AutoresetMode.SAME_STEP:
            final = self._final(terminated | truncated)
            observation = episodes.restart_and_observe(terminated | truncated)
        elif self.autoreset_mode is AutoresetMode.DISABLED:
            observation = episodes.observe()
        return observation, rewards, terminated, truncated, self._info(progress) | final

    def action_masks(self) -> Array:
        """(num_envs, n + 1) bool."""
        return self._episodes.masks.astype(bool)

    def call(self, name: str, *arguments: Any, **options: Any) -> tuple[Any, ...]:
        """As in Gymnasium's own vector envs: each sub-env's result of a method, or its value of an attribute."""
        if name in ("action_masks", "render"):
            results = getattr(self, name)(*arguments, **options)
            return (None,) * self.num_envs if results is None else tuple(results)
        if name == "instance":
            return self.instances
        if name in ("observation_space", "action_space"):
            name = f"single_{name}"
        elif name not in ("spec", "metadata", "render_mode"):
            known = "action_masks, render, instance, observation_space, action_space, spec, metadata and render_mode"
            raise AttributeError(f"the batched env's sub-envs have no {name!r}, only {known}")
        return (getattr(self, name),) * self.num_envs

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """The same as `call`."""
        return self.call(name)

    def render(self) -> tuple[Any, ...] | None:
        if self.render_mode is None:
            return None
        if not self._started:
            raise gym.error.ResetNeeded("call reset() before render()")
        scenes = (
            Scene(instance, states, np.flatnonzero(states).tolist(), self._episodes.overflow(row))
            for row, (instance, states) in enumerate(
                zip(self.instances, self._episodes.states, strict=True)
            )
        )
        return tuple(map(self._viewer.render, scenes))

    def _seed(self, seed: int | Sequence[int | None] | None, chosen: Array) -> None:
        single = isinstance(seed, (int, np.integer))
        seeds: Any = () if single or seed is None else list(seed)  # type: ignore[arg-type]
        if not single and seed is not None and len(seeds) != self.num_envs:
            raise InputError(f"got {len(seeds)} seeds for {self.num_envs} envs")
        if single:
            super().reset(seed=int(seed))  # type: ignore[arg-type]
        progress = self._episodes.progress
        position = self._resets.position(
            self.np_random, np.array([progress["stream"], progress["episodes"]])
        )
        self._episodes.seed(chosen, *position[:, chosen])
        for row, own_seed in enumerate(seeds):
            if own_seed is not None and chosen[row]:
                self._episodes.seed(row, stream_from(seeding.np_random(int(own_seed))[0]))

    def _final(self, finished: Array) -> dict[str, Any]:
        """What the finished episodes last showed."""
        if not finished.any():
            return {}
        rows = np.flatnonzero(finished)
        last = self._episodes.observe(rows)
        observations = np.full(self.num_envs, None, object)
        observations[rows] = [
            dict(zip(last, parts, strict=True)) for parts in zip(*last.values(), strict=True)
        ]
        info = self._info(self._episodes.progress, finished)
        return {
            "final_obs": observations,
            "_final_obs": finished,
            "final_info": info,
            "_final_info": finished.copy(),
        }

    def _info(self, progress: Array, present: Array | None = None) -> dict[str, Any]:
        """Gymnasium's batched info: each key has a companion `_key` that says which sub-envs have it."""
        info = {}
        for name in ("value", "spent", "invalid_action", "state", "cost"):
            column = progress[name.removesuffix("_action")]
            info[name] = (
                column.copy()
                if present is None
                else np.where(present, column, column.dtype.type(0))
            )
        everywhere = self._everywhere if present is None else present
        picked = info["state"] > 0
        info.update(
            _value=everywhere.copy(), _spent=everywhere.copy(), _invalid_action=everywhere.copy()
        )
        info.update(_state=picked, _cost=picked.copy())
        if self._episodes.stack.can_overflow:
            forfeits = self._episodes.stack.forfeits & everywhere
            info.update(overflowed=progress["overflowed"] & forfeits, _overflowed=forfeits)
        return info


def _spare_page_faults(bytes_per_step: int) -> None:
    """glibc hands large freed arrays back to the system, and fetching them again would take most of a step's time.

    It stops doing so below the size of the largest block that it has seen freed, up to 32 MiB.
    """
    np.empty(min(3 * bytes_per_step, 2**25 - 2**16), np.uint8)
