"""Agents made of policies that were trained in an env, and that expect its sizes and wrappers."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from cssmp_env import CSSMPEnv, CSSMPVectorEnv, InputError, Instance
from cssmp_env.instance import most_picks
from cssmp_env.observations.layout import Layout, objective_table
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.text import short_repr

from .base import BatchAgent
from .fingerprint import fingerprint
from .observations import Observer, require_room
from .wrapper_replay import apply_all, read_wrappers, rows_of

# At most so many episodes × items, and so many numbers in all, are observed at a time.
CHUNK_CELLS = 2**16
CHUNK_NUMBERS = 2**24
SB3_PACKAGES = ("stable_baselines3", "sb3_contrib")


class TrainedAgent(BatchAgent):
    """Shows a policy each instance padded to the policy's own layout, and maps its actions back."""

    runs_users_code = True
    _knows_padding = False  # whether the policy saw padded instances in training
    _max_steps: int | None = None  # the time limit of the policy's env
    _wrapper_caveats: Sequence[str] = ()

    @abstractmethod
    def _layout_for(self, instance: Instance) -> Layout:
        """Returns the entries and sizes of the observations that the policy expects."""

    @abstractmethod
    def _predict(self, observations: dict[str, Array], rows: Array) -> Any:
        """Returns an action for each observation. `rows` says which episodes they are from."""

    def check(self, instance: Instance) -> None:
        """Raises `InputError` if the instance does not fit the policy's observations."""
        layout = self._layout_for(instance)
        require_room(layout, instance)
        if layout.width:
            objective_table(instance, layout.width)

    def caveat(self, instance: Instance) -> str | None:
        """Returns how scoring this instance differs from the policy's training, if it does."""
        caveats = list(self._wrapper_caveats)
        if not self._knows_padding:
            n_items = self._layout_for(instance).n_items
            if n_items > instance.n_items:
                caveats.append(
                    f"a model for {n_items} items is shown smaller instances padded, "
                    "as an env of mixed sizes shows them"
                )
        if self._max_steps is not None and self._max_steps < most_picks(instance):
            caveats.append(
                "a policy is stopped at its env's time limit, "
                f"max_episode_steps={self._max_steps}, which does not hold for other agents"
            )
        return "; ".join(caveats) or None

    def warm_up(self) -> None:
        """Does nothing, since the policy fits its own instances only."""

    def choose(self, states: Array, masks: Array) -> Array:
        """Asks the policy for an action in each episode that is still running.

        Args:
            states: (m, n) The revealed states, with 0 for an unpicked item.
            masks: (m, n + 1) The action masks.

        Returns:
            (m,) actions. The pick of an item that only pads the instance is given as stopping,
            and is marked in `picked_padding`.
        """
        n_items = states.shape[1]
        padded_stop = self._layout.n_items
        masks = self._masks_within_time_limit(states, masks)
        running = np.flatnonzero(masks[:, :-1].any(axis=1))

        actions = np.full(len(states), padded_stop)
        chunk_size = self._chunk_size
        for start in range(0, len(running), chunk_size):
            rows = running[start : start + chunk_size]
            observations = self._observe(states[rows], masks[rows])
            answer = self._predict(observations, rows)
            actions[rows] = _checked_actions(answer, len(rows), padded_stop)
        self.picked_padding = (actions >= n_items) & (actions < padded_stop)
        return np.minimum(actions, n_items)

    def sees_features(self, instance: Instance) -> bool:
        """Returns whether the policy's observations hold the item features."""
        return bool(self._layout_for(instance).features)

    def _plan(self, instance: Instance) -> None:
        self._layout = self._layout_for(instance)
        self._observe = Observer(instance, self._layout)
        by_items = CHUNK_CELLS // self._layout.n_items
        by_numbers = CHUNK_NUMBERS // self._numbers_per_observation()
        self._chunk_size = max(min(by_items, by_numbers), 1)

    def _numbers_per_observation(self) -> int:
        return gym.spaces.flatdim(self._layout.space())

    def _masks_within_time_limit(self, states: Array, masks: Array) -> Array:
        """Returns the masks with only stopping left where the time limit ends the episode."""
        if self._max_steps is None:
            return masks
        masks = masks.copy()
        masks[np.count_nonzero(states, axis=1) >= self._max_steps, :-1] = 0
        return masks

    def _time_limit_option(self) -> dict[str, Any]:
        if self._max_steps is None:
            return {}
        return {"max_episode_steps": self._max_steps}


class PolicyAgent(TrainedAgent):
    """Plays a policy from any RL library, on observations like those of its training env.

    Args:
        policy: `policy(observation, action_mask)` gives an action. The mask is boolean, of shape
            (n + 1,). If `env` is a vector env, both are batches of any size m, and the result is
            an array of m actions.
        env: The training env, with its wrappers. Its sizes, `features`, `raw`, observation wrappers
            and time limit are taken over. Running statistics, such as those of
            `NormalizeObservation`, are frozen as they are now.

    Raises:
        InputError: If a wrapper changes actions or remembers earlier steps.
    """

    _wrapper_states: Any = None  # Pickles of earlier releases lack it.

    def __init__(
        self, policy: Callable[[Any, Array], Any], env: gym.Env[Any, Any] | VectorEnv
    ) -> None:
        _require_policy_function(policy)
        if not is_cssmp_env(env):
            raise InputError(
                "env must be a single CSSMP env or the native vector env, with any wrappers; "
                f"not {short_repr(env)}"
            )
        replay = read_wrappers(env)
        self._policy = policy
        self._is_batched = isinstance(env, VectorEnv)
        self._trained = layout_of_env(env)
        self._knows_padding = pads_instances(env)
        self._views = replay.transforms()
        self._wrapper_states = replay.wrapper_states()
        self._max_steps = replay.max_steps
        self._wrapper_caveats = replay.caveats

    def options(self) -> dict[str, Any]:
        """Returns what tells this agent from others in stored results."""
        wrappers = self._views if self._wrapper_states is None else self._wrapper_states
        options = {
            "digest": fingerprint([self._policy, self._trained]),
            "set_up": fingerprint([wrappers, self._is_batched]),
        }
        return options | self._time_limit_option()

    def _layout_for(self, instance: Instance) -> Layout:
        return self._trained

    def _predict(self, observations: dict[str, Array], rows: Array) -> Any:
        if self._is_batched:
            return self._call_policy(observations)
        return [self._call_policy(observation) for observation in rows_of(observations)]

    def _call_policy(self, observation: dict[str, Array]) -> Any:
        mask = observation["action_mask"] > 0
        action = self._policy(apply_all(self._views, observation), mask)
        if hasattr(action, "cpu"):  # a PyTorch tensor
            return action.cpu().numpy()
        return action


def is_cssmp_env(env: object) -> bool:
    """Returns whether this is a single CSSMP env or the native vector env, under any wrappers."""
    return isinstance(getattr(env, "unwrapped", None), (CSSMPEnv, CSSMPVectorEnv))


def layout_of_env(env: Any) -> Layout:
    """Returns the layout of a CSSMP env's observations, beneath its wrappers."""
    bare_env = env.unwrapped
    if isinstance(bare_env, VectorEnv):
        space: Any = bare_env.single_observation_space
    else:
        space = bare_env.observation_space
    return Layout.of(space, space["states"].shape[0], 0)


def pads_instances(env: Any) -> bool:
    """Returns whether a CSSMP env's instances vary in size, so that it pads the smaller ones."""
    return hasattr(env.unwrapped._episodes.generator, "max_items")  # noqa: SLF001


def _require_policy_function(policy: object) -> None:
    if not callable(policy):
        raise InputError(
            f"policy must be called as policy(observation, action_mask); got {short_repr(policy)}"
        )
    owner = getattr(policy, "__self__", None)
    if type(owner).__module__.startswith(SB3_PACKAGES):
        raise InputError(
            "this is a stable-baselines3 model's own method; wrap it, or pass the model to SB3Agent"
        )


def _checked_actions(answer: Any, count: int, stop: int) -> Array:
    actions = np.asarray(answer)
    are_integers = actions.shape == (count,) and actions.dtype.kind in "iu"
    if not are_integers or actions.min() < 0 or actions.max() > stop:
        raise ValueError(
            f"expected {count} whole number(s) in 0..{stop} from the "
            f"policy, not {short_repr(actions)}"
        )
    return actions
