"""Reads what stands between a CSSMP env and an SB3 model, so that scoring can repeat it.

There are two kinds of wrappers: Gymnasium's around each env, and SB3's around the `VecEnv`.
"""

import copy
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any

from gymnasium import spaces, wrappers
from gymnasium.vector import VectorEnv
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3.common import vec_env as sb3
from stable_baselines3.common.monitor import Monitor

from cssmp_env import InputError
from cssmp_env.observations.layout import Layout
from cssmp_env.wrappers import BooleanMask, ConstantInfo, FlatObservation

from ..policies import is_cssmp_env, layout_of_env
from ..wrapper_replay import (
    Env,
    RowByRow,
    Transform,
    class_of,
    inherits_methods,
    read_wrappers,
    refusal,
    wrappers_around,
)
from .vec_env import SB3VecEnv

HARMLESS_VEC_WRAPPERS = (sb3.VecMonitor, sb3.VecCheckNan, sb3.VecVideoRecorder)
# The observation space shows the work of the wrappers in either set, so they need not be kept.
FLATTENING = {
    BooleanMask,
    FlatObservation,
    wrappers.FlattenObservation,
    wrappers.vector.FlattenObservation,
}
FILTERING = {BooleanMask, wrappers.FilterObservation, wrappers.vector.FilterObservation}
HARMLESS_IN_SUBPROCESSES = {
    Monitor,
    ConstantInfo,
    wrappers.ClipReward,
    wrappers.NormalizeReward,
    wrappers.OrderEnforcing,
    wrappers.PassiveEnvChecker,
    wrappers.RecordEpisodeStatistics,
    wrappers.TransformReward,
}


@dataclass
class TrainingEnv:
    """What a model's env does to its play. The defaults stand for a model without an env.

    Attributes:
        layout: The bare env's layout, if the observation space does not show it.
        env_transforms: With `layout`, the observation wrappers, as functions of a batch.
        env_space: The observation space beneath SB3's wrappers, if those change it.
        vec_transforms: SB3's wrappers, as functions of a batch.
        wrapper_states: The settings and statistics of the wrappers, to tell agents apart.
        max_steps: The number of steps after which the env cuts an episode short, if it does.
        caveats: What the user should know about wrappers that were left out.
    """

    layout: Layout | None = None
    env_transforms: list[Transform] = field(default_factory=list)
    env_space: spaces.Space[Any] | None = None
    vec_transforms: list[Transform] = field(default_factory=list)
    wrapper_states: list[Any] = field(default_factory=list)
    max_steps: int | None = None
    caveats: list[str] = field(default_factory=list)

    @property
    def changes_observations(self) -> bool:
        """Whether any wrapper does more than flatten or filter the env's observation."""
        return bool(self.env_transforms or self.vec_transforms)

    def normalizer_settings(self) -> list[Any]:
        """Returns what each `VecNormalize` does to an observation besides using its statistics."""
        return [one.settings() for one in self.vec_transforms if isinstance(one, FrozenNormalizer)]


class FrozenNormalizer:
    """Normalizes observations as a `VecNormalize` does at this moment.

    A copy of the wrapper itself lacks attributes, and so can be neither inspected nor copied again.
    """

    def __init__(self, normalizer: sb3.VecNormalize) -> None:
        self._class = type(normalizer)
        self._state = copy.deepcopy(normalizer.__getstate__())

    def settings(self) -> list[Any]:
        """Returns the arguments that bear on observations."""
        return [self._state[name] for name in ("clip_obs", "epsilon", "norm_obs_keys")]

    def __call__(self, observations: Any) -> Any:
        """Returns the normalized batch of observations."""
        normalizer = self._class.__new__(self._class)
        normalizer.__setstate__(self._state)
        return normalizer.normalize_obs(observations)


def read_training_env(env: sb3.VecEnv | Env | None) -> TrainingEnv:
    """Works out what the wrappers of a model's env do. The env itself is left as it is.

    Args:
        env: What the model's `get_env()` returns, or a Gymnasium env or vector env.

    Returns:
        What must be repeated to score the model.

    Raises:
        InputError: If what a wrapper does cannot be repeated.
    """
    training_env = TrainingEnv()
    if env is None:
        return training_env
    vec_wrappers = []
    while isinstance(env, sb3.VecEnvWrapper):
        vec_wrappers.append(env)
        env = env.venv

    if not isinstance(env, sb3.VecEnv):
        _read_gymnasium_wrappers([env], training_env)
    elif isinstance(env, SB3VecEnv):
        _read_gymnasium_wrappers([env.wrapped_env], training_env)
    elif isinstance(env, sb3.DummyVecEnv):
        _read_gymnasium_wrappers(env.envs, training_env)
    elif isinstance(env, sb3.SubprocVecEnv) and not env.closed:
        _read_wrappers_in_subprocesses(env, training_env)
    else:
        training_env.caveats.append(_unseen_wrappers_caveat(env))

    for wrapper in reversed(vec_wrappers):
        _read_vec_wrapper(wrapper, training_env)
    return training_env


def _read_gymnasium_wrappers(envs: list[Any], training_env: TrainingEnv) -> None:
    """Reads the first sub-env's wrappers, whose running statistics stand for all."""
    env = envs[0]
    if not is_cssmp_env(env):
        training_env.caveats.append(_unseen_wrappers_caveat(env.unwrapped))
        return
    if len({tuple(map(type, wrappers_around(sub_env))) for sub_env in envs}) > 1:
        raise InputError(
            "the model's sub-envs have different wrappers, so it is unclear which to score it "
            "under; choose with model.set_env"
        )
    replay = read_wrappers(env)
    training_env.max_steps = replay.max_steps
    training_env.caveats += replay.caveats

    classes = set(map(class_of, replay.observation_wrappers))
    # A flat space does not show how much room `raw="all"` has for scenarios, columns and rules.
    shows_layout = classes <= FLATTENING and layout_of_env(env).markov is None
    if shows_layout or classes <= FILTERING:
        return
    training_env.layout = layout_of_env(env)
    training_env.env_transforms = replay.transforms()
    if not isinstance(env, VectorEnv):
        training_env.env_transforms = list(map(RowByRow, training_env.env_transforms))
    training_env.wrapper_states += replay.wrapper_states()


def _read_wrappers_in_subprocesses(env: sb3.SubprocVecEnv, training_env: TrainingEnv) -> None:
    """Refuses wrappers that would have to be fetched from another process.

    Only their names are asked for: a worker dies if it must send what cannot be pickled.
    """
    names = set()
    for description in env.env_method("__str__"):
        # It reads like "<Monitor<OrderEnforcing<CSSMPEnv<CSSMP-v0>>>>".
        wrapper_part = re.sub(r"<[^<]*(<[^<]*| instance)>+$", "", description, count=1)
        names.update(re.findall(r"<(\w+)", wrapper_part))

    if all(env.env_is_wrapped(wrappers.TimeLimit)):
        training_env.max_steps = min(env.get_attr("_max_episode_steps"))
        names -= _names_of([wrappers.TimeLimit])
    if any(env.env_is_wrapped(ActionMasker)):
        training_env.caveats.append(
            "a model is scored with the env's own action masks, since its ActionMasker is in "
            "another process"
        )
        names -= _names_of([ActionMasker])
    names -= _names_of(HARMLESS_IN_SUBPROCESSES)
    if names <= _names_of(FLATTENING) or names <= _names_of(FILTERING):
        return
    raise InputError(
        f"the wrapper {min(names - _names_of(FLATTENING))} is in another process, so it cannot be "
        "replayed; give the model a DummyVecEnv of the same envs with model.set_env, or pass "
        "model.policy to score it without any wrapper"
    )


def _names_of(classes: Iterable[type]) -> set[str]:
    return {wrapper.__name__ for wrapper in classes}


def _read_vec_wrapper(wrapper: sb3.VecEnvWrapper, training_env: TrainingEnv) -> None:
    def acts_like(known_class: type) -> bool:
        methods = ("reset", "step", "step_async", "step_wait", "env_method")
        return inherits_methods(wrapper, known_class, methods)

    if isinstance(wrapper, sb3.VecNormalize) and acts_like(sb3.VecNormalize):
        if wrapper.norm_obs:
            training_env.vec_transforms.append(FrozenNormalizer(wrapper))
            training_env.wrapper_states.append(copy.deepcopy(wrapper.obs_rms))
    elif acts_like(sb3.VecExtractDictObs):
        training_env.env_space = wrapper.unwrapped.observation_space
        training_env.vec_transforms.append(itemgetter(wrapper.key))
        training_env.wrapper_states.append(wrapper.key)
    elif not any(map(acts_like, HARMLESS_VEC_WRAPPERS)):
        raise InputError(
            f"{refusal(wrapper, 'cannot be replayed')}. If it changes no observation and no "
            "action, take it off with model.set_env"
        )


def _unseen_wrappers_caveat(env: object) -> str:
    return (
        f"a model is scored on the env's plain observations and actions, since any wrappers inside "
        f"its {type(env).__name__} cannot be seen"
    )
