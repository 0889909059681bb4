"""What an env stands for where instances are asked for: its one instance, or its suite."""

from typing import Any

import gymnasium as gym
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv, VectorEnv

from cssmp_env import InputError, Instance
from cssmp_env.suites import Suite, as_suite
from cssmp_env.utils.options import unknown_name_error
from cssmp_env.utils.text import short_repr

from ..policies import is_cssmp_env

SOURCE_METHOD = "_portable_source"  # of `CSSMPEnv`


def is_env(candidate: object) -> bool:
    """Return whether this is a Gymnasium env or vector env, or an SB3 `VecEnv`."""
    # To ask for SB3's class would import PyTorch.
    return isinstance(candidate, (gym.Env, VectorEnv)) or hasattr(candidate, "env_method")


def is_env_id(text: str) -> bool:
    """Return whether a text is a registered id, or looks like a misspelt one of ours."""
    env_id = text.removeprefix("cssmp_env:")
    is_like_ours = env_id.upper().startswith("CSSMP-") and "." not in env_id
    return env_id in gym.registry or is_like_ours


def problem_of_env(env: Any) -> Instance | Suite:
    """Return the fixed instance of an env, or else the suite of its generator.

    Args:
        env: Anything for which `is_env` or `is_env_id` holds. It is neither reset nor stepped.

    Raises:
        InputError: It is no CSSMP env, or its sub-envs play different problems.
    """
    if isinstance(env, str):
        env = _made(env)
    first, *others = _sources_of(env)
    problem = _as_problem(first)
    unequal = [other for other in others if other != first]
    if not unequal:
        return problem
    # Generators that do not compare equal may still make the same instances.
    checksums = _checksums(problem)
    if any(_checksums(_as_problem(other)) != checksums for other in unequal):
        raise InputError(
            "the sub-envs play different problems, so it is unclear which to score on; "
            "pass a list of their instances, or a Suite of their generators"
        )
    return problem


def _made(text: str) -> gym.Env[Any, Any]:
    env_id = text.removeprefix("cssmp_env:")
    if env_id not in gym.registry:
        ours = [known for known in gym.registry if known.startswith("CSSMP-")]
        raise unknown_name_error("file or env id", env_id, ours)
    return gym.make(env_id)


def _sources_of(env: Any) -> list[Any]:
    """Return each sub-env's instance or generator. The native vector env has one for all."""
    bare = env.unwrapped
    bare = getattr(bare, "wrapped_env", bare)  # of `SB3VecEnv`
    if is_cssmp_env(bare):
        return [bare.unwrapped._episodes.source]  # noqa: SLF001
    # A worker process dies if it is asked for a method that it lacks.
    if isinstance(bare, (SyncVectorEnv, AsyncVectorEnv)):
        if all(bare.call("has_wrapper_attr", SOURCE_METHOD)):
            return [sent.fn for sent in bare.call(SOURCE_METHOD)]
    elif hasattr(bare, "env_method") and bare.has_attr(SOURCE_METHOD):
        return [sent.fn for sent in bare.env_method(SOURCE_METHOD)]
    raise InputError(f"{short_repr(env)} is not a CSSMP environment")


def _as_problem(source: object) -> Instance | Suite:
    return source if isinstance(source, Instance) else as_suite(source)


def _checksums(problem: Instance | Suite) -> list[str]:
    instances = [problem] if isinstance(problem, Instance) else problem.instances().values()
    return [instance.checksum for instance in instances]
