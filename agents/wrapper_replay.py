"""Repeats, outside an env, what the env's Gymnasium wrappers do to a policy's play.

A policy is scored without its env, so every wrapper around that env is one of these:

- *Harmless*: it changes neither what the policy sees nor what its actions do.
- *Applied*: it is a time limit, or a function of the current observation.
- *Refused*: it changes actions, or has a memory.

A wrapper of an unknown class plays some trial steps beside the bare env, to tell which it is.
"""

import copy
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import vector, wrappers
from gymnasium.utils.env_checker import data_equivalence

from cssmp_env import CSSMPVectorEnv, InputError
from cssmp_env.utils.arrays import Array
from cssmp_env.wrappers import BooleanMask, ConstantInfo, FlatObservation, ObsAndMask

Env = gym.Env[Any, Any] | vector.VectorEnv
Transform = Callable[[Any], Any]

TRIAL_STEPS = 60
HARMLESS: tuple[type, ...] = (
    gym.Wrapper,
    gym.RewardWrapper,
    wrappers.NormalizeReward,
    wrappers.OrderEnforcing,
    wrappers.PassiveEnvChecker,
    wrappers.RecordEpisodeStatistics,
    ConstantInfo,
    vector.VectorWrapper,
    vector.VectorRewardWrapper,
    wrappers.vector.DictInfoToList,
    wrappers.vector.NormalizeReward,
    wrappers.vector.RecordEpisodeStatistics,
)
# These are harmless too, but are never copied: they write files, open windows or restart episodes.
HARMLESS_UNCOPIED: tuple[type, ...] = (
    wrappers.Autoreset,
    wrappers.HumanRendering,
    wrappers.RecordVideo,
    wrappers.RenderCollection,
    wrappers.vector.HumanRendering,
    wrappers.vector.RecordVideo,
)
# These need no trial: once frozen, each is a function of the current observation alone.
MEMORYLESS: tuple[type, ...] = (
    BooleanMask,
    FlatObservation,
    ObsAndMask,
    wrappers.FilterObservation,
    wrappers.FlattenObservation,
    wrappers.NormalizeObservation,
    wrappers.vector.FilterObservation,
    wrappers.vector.FlattenObservation,
    wrappers.vector.NormalizeObservation,
)
# Their `step` and `reset` do no more than transform the observation.
OBSERVATION_BASES: tuple[type, ...] = (
    gym.ObservationWrapper,
    vector.VectorObservationWrapper,
    wrappers.vector.VectorizeTransformObservation,
)
REFUSED: tuple[type, ...] = (
    gym.ActionWrapper,
    vector.VectorActionWrapper,
    wrappers.DelayObservation,
    wrappers.MaxAndSkipObservation,
    wrappers.RepeatAction,
    wrappers.TimeAwareObservation,
)


@dataclass
class WrapperReplay:
    """What an env's wrappers do to a policy's play.

    Attributes:
        observation_wrappers: Frozen copies of the observation wrappers, the innermost first.
        max_steps: The number of steps after which the env cuts an episode short, if it does.
        caveats: What the user should know about wrappers that were left out.
    """

    observation_wrappers: list[Any] = field(default_factory=list)
    max_steps: int | None = None
    caveats: list[str] = field(default_factory=list)

    def transforms(self) -> list[Transform]:
        """Returns each observation wrapper as a function, the innermost first.

        Those of a vector env take batches of any size, and the others single observations.
        """
        return [_transform_of(wrapper) for wrapper in self.observation_wrappers]

    def wrapper_states(self) -> list[tuple[type, dict[str, Any]]]:
        """Returns each observation wrapper's class, settings and statistics, without its env."""
        states = []
        for wrapper in self.observation_wrappers:
            if _is_row_by_row(wrapper):  # Its own attributes hold the last observations.
                wrapper = wrapper.wrapper
            state = {name: value for name, value in vars(wrapper).items() if name != "env"}
            states.append((type(wrapper), state))
        return states


def read_wrappers(env: Env) -> WrapperReplay:
    """Works out what the wrappers around a CSSMP env do. The env itself is left as it is.

    Args:
        env: A single env or the native vector env, under any wrappers.

    Returns:
        What must be repeated to score a policy of that env.

    Raises:
        InputError: If what a wrapper does cannot be repeated.
    """
    replay = WrapperReplay(max_steps=_own_step_limit(env.unwrapped))
    layers = wrappers_around(env)
    for depth, wrapper in enumerate(layers, start=1):
        if isinstance(wrapper, REFUSED):
            raise refusal(wrapper, "cannot be replayed")
        if _acts_like(wrapper, [wrappers.TimeLimit]):
            limit = wrapper._max_episode_steps  # noqa: SLF001  # Gymnasium has no public name.
            replay.max_steps = min(limit, replay.max_steps or limit)
        elif _transforms_observations(wrapper):
            frozen = _frozen_copy(layers[:depth], env.unwrapped)
            replay.observation_wrappers.append(frozen)
            if class_of(wrapper) not in MEMORYLESS:
                _require_same_play(layers[:depth], replay)
                if not _acts_like(wrapper, OBSERVATION_BASES):
                    replay.caveats.append(_trial_caveat(wrapper))
        elif wrapper.observation_space != wrapper.env.observation_space:
            raise refusal(wrapper, "changes the observation, but is no ObservationWrapper")
        elif not _acts_like(wrapper, HARMLESS + _uncopied_classes()):
            _require_same_play(layers[:depth], replay)
            replay.caveats.append(_trial_caveat(wrapper))
    return replay


def wrappers_around(env: Any) -> list[Any]:
    """Returns the Gymnasium wrappers around an env, the innermost first."""
    layers = []
    while env is not env.unwrapped:
        layers.append(env)
        env = env.env
    return layers[::-1]


def class_of(wrapper: Any) -> type:
    """Returns a wrapper's class. The vector form of one of ours counts as that wrapper."""
    return getattr(wrapper, "single_env_wrapper", type(wrapper))


def inherits_methods(wrapper: object, known_class: type, names: Iterable[str]) -> bool:
    """Returns whether a wrapper is of a known class, and overrides none of the named methods."""
    if not isinstance(wrapper, known_class):
        return False
    return all(
        getattr(getattr(wrapper, name), "__func__", None) is getattr(known_class, name)
        for name in names
    )


def refusal(wrapper: object, problem: str) -> InputError:
    """Returns the error for a wrapper whose work cannot be repeated."""
    return InputError(
        f"the wrapper {type(wrapper).__name__} {problem}; "
        "use an env without it, and do its work in the policy or in an agent of your own"
    )


def apply_all(transforms: Iterable[Transform], observation: Any) -> Any:
    """Returns the observation after each of the transforms in turn."""
    for transform in transforms:
        observation = transform(observation)
    return observation


class RowByRow:
    """Applies a transform of single observations to each row of a batch."""

    def __init__(self, transform: Transform) -> None:
        self._view = transform

    def __call__(self, batch: Any) -> Any:
        """Returns the transformed batch, which is an array or a dict of arrays."""
        rows = [self._view(row) for row in rows_of(batch)]
        if isinstance(rows[0], dict):
            return {name: np.array([row[name] for row in rows]) for name in rows[0]}
        return np.array(rows)


def rows_of(batch: Any) -> list[Any]:
    """Splits a batch, which is an array or a dict of arrays, into single observations."""
    if not isinstance(batch, dict):
        return list(batch)
    return [dict(zip(batch, row, strict=True)) for row in zip(*batch.values(), strict=True)]


def _own_step_limit(bare_env: Env) -> int | None:
    """Returns the `max_episode_steps` of a vector env, which needs no wrapper for it."""
    if not isinstance(bare_env, CSSMPVectorEnv):
        return None
    return bare_env._episodes.limits.time_limit or None  # noqa: SLF001


def _uncopied_classes() -> tuple[type, ...]:
    """Returns the wrappers that frozen copies leave out."""
    classes = (*HARMLESS_UNCOPIED, wrappers.TimeLimit)
    # SB3 is optional and slow to import. An env can have its Monitor only if it is loaded already.
    monitor = sys.modules.get("stable_baselines3.common.monitor")
    if monitor is None:
        return classes
    return (*classes, monitor.Monitor)


def _trial_caveat(wrapper: object) -> str:
    return (
        f"a policy is scored without running the steps of its wrapper {type(wrapper).__name__}, "
        f"which made no difference to its play in {TRIAL_STEPS} trial steps"
    )


def _acts_like(wrapper: Any, known_classes: Iterable[type]) -> bool:
    if hasattr(wrapper, "action_masks"):  # Its masks may differ from the env's.
        return False
    return any(inherits_methods(wrapper, known, ("step", "reset")) for known in known_classes)


def _transforms_observations(wrapper: Any) -> bool:
    return isinstance(wrapper, gym.ObservationWrapper) or hasattr(wrapper, "observations")


def _transform_of(wrapper: Any) -> Transform:
    if isinstance(wrapper, gym.ObservationWrapper):
        return wrapper.observation
    if _is_row_by_row(wrapper):
        return RowByRow(wrapper.wrapper.observation)  # Its own method takes num_envs rows only.
    return wrapper.observations


def _is_row_by_row(wrapper: Any) -> bool:
    vectorizer = wrappers.vector.VectorizeTransformObservation
    return inherits_methods(wrapper, vectorizer, ["observations"])


def _frozen_copy(layers: Sequence[Any], bare_env: Env) -> Any:
    """Copies wrappers around `bare_env`, with their running statistics frozen."""
    copies: dict[int, Any] = {id(layers[0].env): bare_env}  # deepcopy's memo
    env: Any = bare_env
    for wrapper in layers:
        if _acts_like(wrapper, _uncopied_classes()):
            copies[id(wrapper)] = env
            continue
        try:
            env = copy.deepcopy(wrapper, copies)
        except Exception as error:
            raise refusal(wrapper, f"cannot be copied ({error})") from error
        if hasattr(env, "update_running_mean"):
            env.update_running_mean = False
    return env


def _require_same_play(layers: Sequence[Any], replay: WrapperReplay) -> None:
    """Refuses the outermost of `layers`, unless the replay matches it in a trial on copies."""
    wrapper = layers[-1]
    try:
        bare_env = copy.deepcopy(wrapper.unwrapped)
        bare_env.render_mode = None
        wrapped_env = _frozen_copy(layers, copy.deepcopy(bare_env))
        # The trial must not disturb the wrappers that will be used for scoring.
        kept = copy.deepcopy(replay, {id(wrapper.unwrapped): wrapper.unwrapped})
        difference = _first_difference(bare_env, wrapped_env, kept.transforms())
    except InputError:
        raise
    except Exception as error:
        problem = f"cannot be replayed: a trial raised {type(error).__name__}: {error}"
        raise refusal(wrapper, problem) from error
    if difference:
        raise refusal(wrapper, f"cannot be replayed: {difference}")


def _first_difference(bare_env: Any, wrapped_env: Any, transforms: list[Transform]) -> str | None:
    """Plays the same random actions in both envs, and says how they first differ, if they do."""
    rng = np.random.default_rng(0)
    bare, _ = bare_env.reset(seed=0)
    wrapped, _ = wrapped_env.reset(seed=0)
    first = copy.deepcopy(bare)
    for _ in range(TRIAL_STEPS):
        # Episodes are scored side by side, so a wrapper sees their observations in any order.
        apply_all(transforms, copy.deepcopy(first))
        if not data_equivalence(apply_all(transforms, bare), wrapped):
            return "what the policy sees depends on more than the env's current observation"
        masks = bare_env.action_masks()
        if not np.array_equal(_outermost_masks(wrapped_env), masks):
            return "it changes the action mask"

        actions = (rng.random(masks.shape) * masks).argmax(axis=-1)
        bare, _, terminated, truncated, _ = bare_env.step(actions)
        wrapped, _, wrapped_terminated, wrapped_truncated, _ = wrapped_env.step(actions)
        ended = terminated | truncated
        if not np.array_equal(wrapped_terminated | wrapped_truncated, ended):
            return "it changes when an episode ends"
        if np.any(ended) and not _restarts_itself(bare_env):
            seed = int(rng.integers(2**31))
            bare, _ = bare_env.reset(seed=seed)
            wrapped, _ = wrapped_env.reset(seed=seed)
    return None


def _outermost_masks(env: Any) -> Array:
    while not hasattr(env, "action_masks"):
        env = env.env
    return env.action_masks()


def _restarts_itself(env: Env) -> bool:
    disabled = vector.AutoresetMode.DISABLED
    return env.metadata.get("autoreset_mode", disabled) is not disabled
