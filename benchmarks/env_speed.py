"""Steps per second, against CartPole and Jumanji's Knapsack. Every env picks its first legal item."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from measuring import Row, has_peer, rate, seconds, side_by_side

from cssmp_agents.extras import has_extra
from cssmp_env import SUITES, Recommendation, UniformKnapsack

NUM_ENVS = 1024
TIMED_SUITES = (
    "recommendation",
    "overrun",
    "knapsack",
    "facility",
    "prospects",
    "prospects-small",
    "deadline",
)


def scalar_rate(env: Any, choose: Callable[[Any], Any], steps: int) -> float:
    observation, _ = env.reset()
    started = time.perf_counter()
    for _ in range(steps):
        observation, _, terminated, truncated, _ = env.step(choose(observation))
        if terminated or truncated:
            observation, _ = env.reset()
    return steps / (time.perf_counter() - started)


def first_legal(observation: Any) -> Any:
    return (
        observation["action_mask"].view(bool).argmax(axis=-1)
    )  # as bool, like Jumanji's, which NumPy scans faster


def vector_rate(env: Any, seconds: float = 1.0) -> Callable[[], float]:
    """Steps that only reset a sub-env are timed, but not counted. Episodes run on from one round to the next."""
    observation, resetting = env.reset(seed=0)[0], 0

    def measure() -> float:
        nonlocal observation, resetting
        real, started = 0, time.perf_counter()
        while time.perf_counter() - started < seconds:
            observation, _, terminated, _, _ = env.step(first_legal(observation))
            real, resetting = real + env.num_envs - resetting, np.count_nonzero(terminated)
        return real / (time.perf_counter() - started)

    return measure


def jumanji_rate(steps: int = 200, calls: int = 4) -> Callable[[], float]:
    """Its fastest form: the policy and many steps in one `lax.scan`. It resets within the step, so each step is real.

    `VmapAutoResetWrapper`, and JAX's other random generators, are slower.
    """
    import jax
    from jumanji.environments import Knapsack
    from jumanji.environments.packing.knapsack.generator import RandomGenerator
    from jumanji.wrappers import AutoResetWrapper

    env = AutoResetWrapper(Knapsack(RandomGenerator(num_items=100, total_budget=8.0)))

    def step(carried: Any, _: None) -> Any:
        state, timestep = jax.vmap(env.step)(
            carried[0], carried[1].observation.action_mask.argmax(axis=1)
        )
        return (state, timestep), timestep.reward.sum()

    scan = jax.jit(lambda carried: jax.lax.scan(step, carried, None, steps)[0])
    carried = jax.jit(jax.vmap(env.reset))(jax.random.split(jax.random.PRNGKey(0), NUM_ENVS))

    def measure() -> float:
        nonlocal carried
        started = time.perf_counter()
        for _ in range(calls):
            carried = jax.block_until_ready(scan(carried))
        return calls * steps * NUM_ENVS / (time.perf_counter() - started)

    return measure


def share_of_training(policy: Any, steps: int, **options: Any) -> float:
    """The part of MaskablePPO's `learn` that is spent in the env: steps, resets, new instances, features and masks."""
    from sb3_contrib import MaskablePPO

    from cssmp_agents.learned import SB3VecEnv
    from cssmp_agents.training.trainer import repeatable_torch

    class TimedEnv(SB3VecEnv):
        spent = 0.0

        def step_wait(self) -> Any:
            return self._timed(super().step_wait)

        def env_method(self, *arguments: Any, **more: Any) -> Any:
            return self._timed(lambda: SB3VecEnv.env_method(self, *arguments, **more))

        def _timed(self, work: Callable[[], Any]) -> Any:
            started, result = time.perf_counter(), work()
            self.spent += time.perf_counter() - started
            return result

    env = TimedEnv(256, generator=Recommendation())
    model = MaskablePPO(policy, env, n_steps=32, gamma=1, seed=0, **options).learn(1)
    env.spent = 0.0
    with repeatable_torch():
        total = seconds(lambda: model.learn(steps))
    return env.spent / total


def measure() -> Iterator[Row]:
    ours, cartpole = gym.make("CSSMP-v0"), gym.make("CartPole-v1")
    rates = side_by_side(
        {
            "ours": lambda: scalar_rate(ours, first_legal, 50_000),
            "": lambda: scalar_rate(cartpole, lambda _: 0, 50_000),
        }
    )
    yield (
        "one env",
        rate(rates["ours"]),
        f"CartPole-v1: {rate(rates[''])}",
        f"{rates['ours'] / rates['']:.3g}× as fast",
    )
    equal = {"generator": UniformKnapsack(100, 8.0), "features": False, "raw": ("costs", "gains")}
    envs = {
        "Jumanji's work: a fresh knapsack each episode": gym.make_vec(
            "CSSMP-v0", NUM_ENVS, **equal
        ),
        "`CSSMP-v0`, one fixed instance": gym.make_vec("CSSMP-v0", NUM_ENVS),
        **{
            f"`{name}`, with features": gym.make_vec(SUITES[name].env_id, NUM_ENVS)
            for name in TIMED_SUITES
        },
        "`recommendation`, with `features=2`": gym.make_vec(
            "CSSMP-Recommendation-v0", NUM_ENVS, features=2
        ),
        "`prospects`, with `features=2`": gym.make_vec("CSSMP-Prospects-v0", NUM_ENVS, features=2),
        "`recommendation`, with features, on one thread": gym.make_vec(
            "CSSMP-Recommendation-v0", NUM_ENVS, threads=1
        ),
        "`active-learning`, with features, 16 envs": gym.make_vec("CSSMP-ActiveLearning-v0", 16),
    }
    peers = {"": jumanji_rate()} if has_peer("jumanji", "jumanji dm-tree") else {}
    rates = side_by_side(peers | {work: vector_rate(env) for work, env in envs.items()}, repeats=9)
    for work in envs:
        versus = (
            (f"Jumanji: {rate(rates[''])}", f"{rates[work] / rates['']:.2g}× as fast")
            if peers
            else ("", "")
        )
        yield work, rate(rates[work]), *versus
    if has_extra("rl"):
        from cssmp_agents.learned import ItemPolicy

        for label, policy, options in (
            ("the stock MLP, SB3's default update", "MultiInputPolicy", {}),
            ("ItemPolicy, SB3's default update", ItemPolicy, {}),
            (
                "ItemPolicy, the update of `cssmp train`",
                ItemPolicy,
                {"n_epochs": 3, "batch_size": 512},
            ),
        ):
            yield (
                f"`Recommendation()` under MaskablePPO: {label}",
                f"{share_of_training(policy, 24_000, **options):.1%} of training time",
                "",
                "",
            )
