"""Agents made of policies that were trained in an env, and that expect its sizes and its wrappers."""

import copy
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import wrappers
from gymnasium.vector import VectorActionWrapper, VectorEnv

from cssmp_env import CSSMPEnv, CSSMPVectorEnv, InputError, Instance
from cssmp_env.engine import Layout, objective_table
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.text import shown

from .base import BatchAgent
from .fingerprint import fingerprint
from .observations import Observer, require_room

CHUNK_CELLS = 2**16  # episodes × items observed at a time
WITH_MEMORY = (wrappers.TimeAwareObservation, wrappers.DelayObservation)


class TrainedAgent(BatchAgent):
    """Shows a policy each instance padded to its own layout, and maps its actions back."""

    runs_users_code, _knows_padding = True, False

    @abstractmethod
    def _layout_for(self, instance: Instance) -> Layout: ...

    @abstractmethod
    def _predict(self, observations: dict[str, Array], rows: Array) -> Any:
        """An action for each of these episodes."""

    def check(self, instance: Instance) -> None:
        require_room(layout := self._layout_for(instance), instance)
        if layout.width:
            objective_table(instance, layout.width)

    def caveat(self, instance: Instance) -> str | None:
        if (
            not self._knows_padding
            and (size := self._layout_for(instance).n_items) > instance.n_items
        ):
            return f"a model for {size} items is shown smaller instances padded, as an env of mixed sizes shows them"
        return None

    def warm_up(self) -> None:
        """Nothing to do: the policy fits its own instances only."""

    def _plan(self, instance: Instance) -> None:
        self._layout = self._layout_for(instance)
        self._observe = Observer(instance, self._layout)

    def choose(self, states: Array, masks: Array) -> Array:
        n_items, stop = states.shape[1], self._layout.n_items
        actions, running = np.full(len(states), stop), np.flatnonzero(masks[:, :-1].any(axis=1))
        size = max(CHUNK_CELLS // stop, 1)
        for rows in (running[first : first + size] for first in range(0, len(running), size)):
            answer = np.asarray(self._predict(self._observe(states[rows], masks[rows]), rows))
            if (
                answer.shape != rows.shape
                or answer.dtype.kind not in "iu"
                or answer.min() < 0
                or answer.max() > stop
            ):
                raise ValueError(
                    f"expected {len(rows)} whole number(s) in 0..{stop} from the policy, not {shown(answer)}"
                )
            actions[rows] = answer
        self.picked_padding = (actions >= n_items) & (actions < stop)
        return np.minimum(actions, n_items)


class PolicyAgent(TrainedAgent):
    """Plays a policy from any RL library, on observations just like those of the env that it was trained in.

    Args:
        policy: `policy(observation, action_mask)` gives an action. The mask is boolean. If `env` is a vector env,
            both are batches of any size, and it gives an array of actions.
        env: that env, with its observation wrappers. Its sizes, `features` and `raw` are taken over, and running
            statistics, such as those of `NormalizeObservation`, are frozen as they are now.
    """

    def __init__(
        self, policy: Callable[[Any, Array], Any], env: gym.Env[Any, Any] | VectorEnv
    ) -> None:
        if not callable(policy):
            raise InputError(
                f"policy must be called as policy(observation, action_mask); got {shown(policy)}"
            )
        if type(getattr(policy, "__self__", None)).__module__.startswith(
            ("stable_baselines3", "sb3_contrib")
        ):
            raise InputError(
                "this is a stable-baselines3 model's own method; wrap it, or pass the model to SB3Agent"
            )
        core: Any = getattr(env, "unwrapped", None)
        if not isinstance(core, (CSSMPEnv, CSSMPVectorEnv)):
            raise InputError(
                f"env must be a single CSSMP env or the native vector env, with any wrappers; not {shown(env)}"
            )
        self._policy, self._is_batched, self._views = (
            policy,
            isinstance(core, VectorEnv),
            list[Callable[[Any], Any]](),
        )
        space: Any = (
            core.single_observation_space if isinstance(core, VectorEnv) else core.observation_space
        )
        self._trained = Layout.of(space, space["states"].shape[0], 0)
        self._knows_padding = hasattr(core._episodes.generator, "max_items")  # noqa: SLF001
        wrapper: Any = env
        while wrapper is not core:
            self._views[:0] = _views_of(wrapper)
            wrapper = wrapper.env

    def options(self) -> dict[str, Any]:
        return {"digest": fingerprint([self._policy, self._trained])}

    def _layout_for(self, instance: Instance) -> Layout:
        return self._trained

    def _predict(self, observations: dict[str, Array], rows: Array) -> Any:
        if self._is_batched:
            return self._ask(observations)
        return [
            self._ask({name: part[row] for name, part in observations.items()})
            for row in range(len(rows))
        ]

    def _ask(self, observation: Any) -> Any:
        mask = observation["action_mask"] > 0
        for view in self._views:
            observation = view(observation)
        action = self._policy(observation, mask)
        return action.cpu().numpy() if hasattr(action, "cpu") else action


def _views_of(wrapper: Any) -> list[Callable[[Any], Any]]:
    """What a wrapper does to an observation, if anything."""
    name = type(wrapper).__name__
    if isinstance(wrapper, (gym.ActionWrapper, VectorActionWrapper, *WITH_MEMORY)):
        raise InputError(
            f"the wrapper {name} cannot be replayed; pass the env without it, and do its work in the policy"
        )
    if not hasattr(wrapper, "observations") and not isinstance(wrapper, gym.ObservationWrapper):
        if wrapper.observation_space != wrapper.env.observation_space:
            raise InputError(
                f"the wrapper {name} changes the observation, but is no ObservationWrapper"
            )
        return []
    frozen = copy.deepcopy(wrapper, {id(wrapper.env): wrapper.env})
    if hasattr(frozen, "update_running_mean"):
        frozen.update_running_mean = False
    if isinstance(
        frozen, wrappers.vector.VectorizeTransformObservation
    ):  # its own method takes num_envs rows only
        return [_RowByRow(frozen.wrapper.observation)]
    return [
        frozen.observation if isinstance(frozen, gym.ObservationWrapper) else frozen.observations
    ]


class _RowByRow:
    def __init__(self, view: Callable[[Any], Any]) -> None:
        self._view = view

    def __call__(self, batch: Any) -> Any:
        if isinstance(batch, dict):
            batch = [
                dict(zip(batch, row, strict=True)) for row in zip(*batch.values(), strict=True)
            ]
        rows = [self._view(row) for row in batch]
        if isinstance(rows[0], dict):
            return {name: np.array([row[name] for row in rows]) for name in rows[0]}
        return np.array(rows)
