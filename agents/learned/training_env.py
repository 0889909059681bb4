"""Reads what stands between a CSSMP env and a policy, so that scoring can repeat it.

A policy is scored without its env. So every wrapper around that env, whether Gymnasium's or that of
stable-baselines3 (SB3), is one of these:

- *Harmless*: it changes neither what the policy sees nor what its actions do.
- *Applied*: it is a time limit, or a function of the current observation.
- *Refused*: it changes actions, or has a memory.

A Gymnasium wrapper of an unknown class plays some trial steps beside the bare env, to tell which it
is. SB3 is optional and slow to import, so it is imported only for an env of its own.
"""

import copy
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces, vector, wrappers
from gymnasium.utils.env_checker import data_equivalence

from cssmp_env import CSSMPEnv, CSSMPVectorEnv, InputError
from cssmp_env.observations.layout import Layout
from cssmp_env.utils.arrays import Array
from cssmp_env.wrappers import BooleanMask, ConstantInfo, FlatObservation, ObsAndMask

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
# In another process only the names can be seen, and so no subclass.
HARMLESS_IN_SUBPROCESSES = {
    "ClipReward",
    "ConstantInfo",
    "Monitor",
    "NormalizeReward",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "TransformReward",
}
# These need no trial either, and are never copied: they write files, open windows or end episodes.
UNCOPIED: tuple[type, ...] = (
    wrappers.Autoreset,
    wrappers.HumanRendering,
    wrappers.RecordVideo,
    wrappers.RenderCollection,
    wrappers.TimeLimit,
    wrappers.vector.HumanRendering,
    wrappers.vector.RecordVideo,
)
# An observation space shows the work of the wrappers in either of these two sets.
FLATTENING: set[type] = {
    BooleanMask,
    FlatObservation,
    wrappers.FlattenObservation,
    wrappers.vector.FlattenObservation,
}
FILTERING: set[type] = {BooleanMask, wrappers.FilterObservation, wrappers.vector.FilterObservation}
# These need no trial: once frozen, each is a function of the current observation alone.
MEMORYLESS = {
    *FLATTENING,
    *FILTERING,
    ObsAndMask,
    wrappers.NormalizeObservation,
    wrappers.vector.NormalizeObservation,
}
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
class TrainingEnv:
    """What a policy's env does to its play. The defaults stand for a policy without an env.

    Attributes:
        layout: The bare env's layout, unless the policy's observation space has to tell it.
        env_transforms: With `layout`, Gymnasium's observation wrappers, the innermost first.
        is_batched: Whether those take batches of any size, and not single observations.
        env_space: The observation space beneath SB3's wrappers, if those change it.
        vec_transforms: SB3's wrappers, as functions of a batch.
        wrapper_states: The settings and statistics of the wrappers, to tell agents apart.
        max_steps: The number of steps after which the env cuts an episode short, if it does.
        caveats: What the user should know about wrappers that were left out.
    """

    layout: Layout | None = None
    env_transforms: list[Transform] = field(default_factory=list)
    is_batched: bool = True
    env_space: spaces.Space[Any] | None = None
    vec_transforms: list[Transform] = field(default_factory=list)
    wrapper_states: list[Any] = field(default_factory=list)
    max_steps: int | None = None
    caveats: list[str] = field(default_factory=list)

    @property
    def changes_observations(self) -> bool:
        """Whether there is any wrapper to apply to the observations."""
        return bool(self.env_transforms or self.vec_transforms)

    def masks_within_time_limit(self, states: Array, masks: Array) -> Array:
        """Return (m, n + 1) masks with only stopping left where the time limit ends the episode."""
        if self.max_steps is None:
            return masks
        masks = masks.copy()
        masks[np.count_nonzero(states, axis=1) >= self.max_steps, :-1] = 0
        return masks

    def time_limit_option(self) -> dict[str, Any]:
        """Return the time limit, if there is one, as results record it."""
        return {} if self.max_steps is None else {"max_episode_steps": self.max_steps}

    def normalizer_settings(self) -> list[Any]:
        """Return what each `VecNormalize` does to an observation besides using its statistics."""
        return [one.settings() for one in self.vec_transforms if isinstance(one, FrozenNormalizer)]


def read_training_env(env: Any, skip_reshaping: bool = False) -> TrainingEnv:
    """Work out what the wrappers of a policy's env do. The env itself is left as it is.

    Args:
        env: A Gymnasium env or vector env, an SB3 `VecEnv`, or None.
        skip_reshaping: Leave out the layout and Gymnasium's observation wrappers if those only
            flatten or filter. That is for a policy whose observation space shows their work.

    Returns:
        What must be repeated to score a policy of that env.

    Raises:
        InputError: If what a wrapper does cannot be repeated.
    """
    if env is None:
        return TrainingEnv()
    if not hasattr(env, "env_method"):  # which every `VecEnv` has
        return _read_gymnasium_wrappers(env, skip_reshaping)

    from stable_baselines3.common import vec_env as sb3

    if isinstance(env, sb3.VecEnvWrapper):
        training_env = read_training_env(env.venv, skip_reshaping)
        _add_vec_wrapper(env, training_env)
        return training_env
    if is_cssmp_env(getattr(env, "wrapped_env", None)):  # an `SB3VecEnv`
        return _read_gymnasium_wrappers(env.wrapped_env, skip_reshaping)
    if isinstance(env, sb3.DummyVecEnv):
        _require_same_wrappers(env.envs)
        # The first sub-env's running statistics stand for all.
        return _read_gymnasium_wrappers(env.envs[0], skip_reshaping)
    if isinstance(env, sb3.SubprocVecEnv) and not env.closed:
        return _read_subprocesses(env)
    return _with_unseen_wrappers(env)


def is_cssmp_env(env: object) -> bool:
    """Return whether this is a single CSSMP env or the native vector env, under any wrappers."""
    return isinstance(getattr(env, "unwrapped", None), (CSSMPEnv, CSSMPVectorEnv))


def wrappers_around(env: Any) -> list[Any]:
    """Return the Gymnasium wrappers around an env, the innermost first."""
    layers = []
    while env is not env.unwrapped:
        layers.append(env)
        env = env.env
    return layers[::-1]


def class_of(wrapper: Any) -> type:
    """Return a wrapper's class. The vector form of one of ours counts as that wrapper."""
    return getattr(wrapper, "single_env_wrapper", type(wrapper))


# Wrappers as functions of the observation


def apply_all(transforms: Iterable[Transform], observation: Any) -> Any:
    """Return the observation after each of the transforms in turn."""
    for transform in transforms:
        observation = transform(observation)
    return observation


def rows_of(batch: Any) -> list[Any]:
    """Split a batch, which is an array or a dict of arrays, into single observations."""
    if not isinstance(batch, dict):
        return list(batch)
    return [dict(zip(batch, row, strict=True)) for row in zip(*batch.values(), strict=True)]


class RowByRow:
    """Applies a transform of single observations to each row of a batch."""

    def __init__(self, transform: Transform) -> None:
        self._view = transform

    def __call__(self, batch: Any) -> Any:
        """Return the transformed batch, which is an array or a dict of arrays."""
        rows = [self._view(row) for row in rows_of(batch)]
        if isinstance(rows[0], dict):
            return {name: np.array([row[name] for row in rows]) for name in rows[0]}
        return np.array(rows)


class FrozenNormalizer:
    """Normalizes observations as a `VecNormalize` does at this moment.

    A copy of the wrapper itself lacks attributes, and so can be neither inspected nor copied again.
    """

    def __init__(self, normalizer: Any) -> None:
        self._class = type(normalizer)
        self._state = copy.deepcopy(normalizer.__getstate__())

    def settings(self) -> list[Any]:
        """Return the arguments that bear on observations."""
        return [self._state[name] for name in ("clip_obs", "epsilon", "norm_obs_keys")]

    def __call__(self, observations: Any) -> Any:
        """Return the normalized batch of observations."""
        normalizer = object.__new__(self._class)
        normalizer.__setstate__(self._state)
        return normalizer.normalize_obs(observations)


# Gymnasium's wrappers


def _read_gymnasium_wrappers(env: Any, skip_reshaping: bool) -> TrainingEnv:
    bare_env = env.unwrapped
    if not is_cssmp_env(env):
        return _with_unseen_wrappers(bare_env)
    training_env = TrainingEnv(is_batched=isinstance(env, vector.VectorEnv))
    space = getattr(bare_env, "single_observation_space", bare_env.observation_space)
    layout = Layout.of(space, space["states"].shape[0], 0)
    if isinstance(bare_env, CSSMPVectorEnv):  # It needs no wrapper for a time limit.
        training_env.max_steps = bare_env._episodes.limits.time_limit or None  # noqa: SLF001

    layers = wrappers_around(env)
    for depth in range(1, len(layers) + 1):
        _add_gymnasium_wrapper(layers[:depth], training_env)

    classes = {class_of(wrapper) for wrapper in layers if _transforms_observations(wrapper)}
    # A flat space does not show how much room `raw="all"` has for scenarios, columns and rules.
    only_reshapes = classes <= FILTERING or (classes <= FLATTENING and layout.markov is None)
    if skip_reshaping and only_reshapes:
        return TrainingEnv(max_steps=training_env.max_steps, caveats=training_env.caveats)
    training_env.layout = layout
    return training_env


def _add_gymnasium_wrapper(layers: Sequence[Any], training_env: TrainingEnv) -> None:
    """Add the outermost of `layers` to what the others do, or refuse it."""
    wrapper = layers[-1]
    if isinstance(wrapper, REFUSED):
        raise _refusal(wrapper, "cannot be replayed")
    if _acts_like(wrapper, [wrappers.TimeLimit]):
        limit = wrapper._max_episode_steps  # noqa: SLF001  # Gymnasium has no public name.
        training_env.max_steps = min(limit, training_env.max_steps or limit)
        return

    if _transforms_observations(wrapper):
        _add_transform(_frozen_copy(layers, wrapper.unwrapped), training_env)
        is_known = class_of(wrapper) in MEMORYLESS
    elif wrapper.observation_space != wrapper.env.observation_space:
        raise _refusal(wrapper, "changes the observation, but is no ObservationWrapper")
    else:
        is_known = _acts_like(wrapper, HARMLESS) or _is_uncopied(wrapper)
    if is_known:
        return

    _require_same_play(layers, training_env.env_transforms)
    if not _acts_like(wrapper, OBSERVATION_BASES):
        training_env.caveats.append(
            f"a policy is scored without running the steps of its wrapper "
            f"{type(wrapper).__name__}, which made no difference to its play in {TRIAL_STEPS} "
            "trial steps"
        )


def _add_transform(wrapper: Any, training_env: TrainingEnv) -> None:
    """Add an observation wrapper as a function, and its class, settings and statistics."""
    transform: Transform
    if isinstance(wrapper, gym.ObservationWrapper):
        transform = wrapper.observation
    elif _inherits(wrapper, wrappers.vector.VectorizeTransformObservation, ["observations"]):
        # Its own method takes num_envs rows only, and its attributes hold the last observations.
        wrapper = wrapper.wrapper
        transform = RowByRow(wrapper.observation)
    else:
        transform = wrapper.observations
    state = {name: value for name, value in vars(wrapper).items() if name != "env"}
    training_env.env_transforms.append(transform)
    training_env.wrapper_states.append((type(wrapper), state))


def _transforms_observations(wrapper: Any) -> bool:
    return isinstance(wrapper, gym.ObservationWrapper) or hasattr(wrapper, "observations")


def _acts_like(wrapper: Any, known_classes: Iterable[type]) -> bool:
    if hasattr(wrapper, "action_masks"):  # Its masks may differ from the env's.
        return False
    return any(_inherits(wrapper, known, ("step", "reset")) for known in known_classes)


def _inherits(wrapper: object, known_class: type, methods: Iterable[str]) -> bool:
    """Return whether a wrapper is of a known class, and overrides none of the named methods."""
    return isinstance(wrapper, known_class) and all(
        getattr(getattr(wrapper, name), "__func__", None) is getattr(known_class, name)
        for name in methods
    )


def _is_uncopied(wrapper: Any) -> bool:
    # An env can have SB3's Monitor only if that is loaded already.
    monitor = sys.modules.get("stable_baselines3.common.monitor")
    return _acts_like(wrapper, (*UNCOPIED, monitor.Monitor) if monitor else UNCOPIED)


def _frozen_copy(layers: Sequence[Any], bare_env: Any) -> Any:
    """Copy wrappers around `bare_env`, with their running statistics frozen."""
    copies: dict[int, Any] = {id(layers[0].env): bare_env}  # deepcopy's memo
    env = bare_env
    for wrapper in layers:
        if _is_uncopied(wrapper):
            copies[id(wrapper)] = env
            continue
        try:
            env = copy.deepcopy(wrapper, copies)
        except Exception as error:
            raise _refusal(wrapper, f"cannot be copied ({error})") from error
        if hasattr(env, "update_running_mean"):
            env.update_running_mean = False
    return env


def _require_same_play(layers: Sequence[Any], transforms: list[Transform]) -> None:
    """Refuse the outermost of `layers`, unless the transforms match them in a trial on copies."""
    wrapper = layers[-1]
    try:
        bare_env = copy.deepcopy(wrapper.unwrapped)
        bare_env.render_mode = None
        wrapped_env = _frozen_copy(layers, copy.deepcopy(bare_env))
        # The trial must not disturb the wrappers that will be used for scoring.
        transforms = copy.deepcopy(transforms, {id(wrapper.unwrapped): wrapper.unwrapped})
        difference = _first_difference(bare_env, wrapped_env, transforms)
    except InputError:
        raise
    except Exception as error:
        problem = f"cannot be replayed: a trial raised {type(error).__name__}: {error}"
        raise _refusal(wrapper, problem) from error
    if difference:
        raise _refusal(wrapper, f"cannot be replayed: {difference}")


def _first_difference(bare_env: Any, wrapped_env: Any, transforms: list[Transform]) -> str | None:
    """Play the same random actions in both envs, and say how they first differ, if they do."""
    layers = [wrapped_env.unwrapped, *wrappers_around(wrapped_env)]
    masking_env = next(layer for layer in reversed(layers) if hasattr(layer, "action_masks"))
    disabled = vector.AutoresetMode.DISABLED
    needs_resets = bare_env.metadata.get("autoreset_mode", disabled) is disabled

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
        if not np.array_equal(masking_env.action_masks(), masks):
            return "it changes the action mask"

        actions = (rng.random(masks.shape) * masks).argmax(axis=-1)
        bare, _, terminated, truncated, _ = bare_env.step(actions)
        wrapped, _, wrapped_terminated, wrapped_truncated, _ = wrapped_env.step(actions)
        ended = terminated | truncated
        if not np.array_equal(wrapped_terminated | wrapped_truncated, ended):
            return "it changes when an episode ends"
        if needs_resets and np.any(ended):
            seed = int(rng.integers(2**31))
            bare, _ = bare_env.reset(seed=seed)
            wrapped, _ = wrapped_env.reset(seed=seed)
    return None


def _refusal(wrapper: object, problem: str) -> InputError:
    return InputError(
        f"the wrapper {type(wrapper).__name__} {problem}; "
        "use an env without it, and do its work in the policy or in an agent of your own"
    )


# SB3's wrappers and batches


def _add_vec_wrapper(wrapper: Any, training_env: TrainingEnv) -> None:
    """Add a `VecEnvWrapper` to what the env inside it does, or refuse it."""
    from stable_baselines3.common import vec_env as sb3

    def acts_like(known_class: type) -> bool:
        methods = ("reset", "step", "step_async", "step_wait", "env_method")
        return _inherits(wrapper, known_class, methods)

    if acts_like(sb3.VecNormalize):
        if wrapper.norm_obs:
            training_env.vec_transforms.append(FrozenNormalizer(wrapper))
            training_env.wrapper_states.append(copy.deepcopy(wrapper.obs_rms))
    elif acts_like(sb3.VecExtractDictObs):
        training_env.env_space = wrapper.unwrapped.observation_space
        training_env.vec_transforms.append(itemgetter(wrapper.key))
        training_env.wrapper_states.append(wrapper.key)
    elif not any(map(acts_like, (sb3.VecMonitor, sb3.VecCheckNan, sb3.VecVideoRecorder))):
        raise InputError(
            f"{_refusal(wrapper, 'cannot be replayed')}. If it changes no observation and no "
            "action, take it off with model.set_env"
        )


def _require_same_wrappers(sub_envs: Sequence[Any]) -> None:
    stacks = {tuple(map(type, wrappers_around(env))) for env in sub_envs}
    if len(stacks) > 1 and is_cssmp_env(sub_envs[0]):
        raise InputError(
            "the model's sub-envs have different wrappers, so it is unclear which to score it "
            "under; choose with model.set_env"
        )


def _read_subprocesses(env: Any) -> TrainingEnv:
    """Refuse the wrappers that would have to be fetched from a `SubprocVecEnv`'s workers.

    A worker dies if it must send what cannot be pickled, as a wrapper or the env's `spec` may be,
    and `env_is_wrapped` finds only classes that we know. So the others are named by `str(env)`.
    """
    from sb3_contrib.common.wrappers import ActionMasker

    names = set()
    for text in env.env_method("__str__"):
        # It reads "<Monitor<CSSMPEnv<CSSMP-v0>>>", or without an id "<Monitor<CSSMPEnv instance>>".
        _, *classes, last = text.split("<")
        names.update(classes if " instance>" in last else classes[:-1])
    names -= HARMLESS_IN_SUBPROCESSES

    training_env = TrainingEnv()
    if all(env.env_is_wrapped(wrappers.TimeLimit)):
        training_env.max_steps = min(env.get_attr("_max_episode_steps"))
        names.discard("TimeLimit")
    if any(env.env_is_wrapped(ActionMasker)):
        training_env.caveats.append(
            "a model is scored with the env's own action masks, since its ActionMasker is in "
            "another process"
        )
        names.discard("ActionMasker")

    not_flattening = names - {wrapper.__name__ for wrapper in FLATTENING}
    not_filtering = names - {wrapper.__name__ for wrapper in FILTERING}
    if not_flattening and not_filtering:
        raise InputError(
            f"the wrapper {min(not_flattening)} is in another process, so it cannot be "
            "replayed; give the model a DummyVecEnv of the same envs with model.set_env, or pass "
            "model.policy to score it without any wrapper"
        )
    return training_env


def _with_unseen_wrappers(env: object) -> TrainingEnv:
    caveat = (
        "a model is scored on the env's plain observations and actions, since any wrappers inside "
        f"its {type(env).__name__} cannot be seen"
    )
    return TrainingEnv(caveats=[caveat])
