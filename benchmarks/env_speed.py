"""Steps per second, against CartPole and Jumanji's Knapsack. Every env picks its first legal item."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from measuring import Row, has_peer, rate, seconds, side_by_side

from cssmp_agents.extras import has_extra
from cssmp_env import Recommendation

NUM_ENVS = 1024


def scalar_rate(env: Any, choose: Callable[[Any], Any], steps: int) -> float:
    observation, _ = env.reset()
    started = time.perf_counter()
    for _ in range(steps):
        observation, _, terminated, truncated, _ = env.step(choose(observation))
        if terminated or truncated:
            observation, _ = env.reset()
    return steps / (time.perf_counter() - started)


def first_legal(observation: Any) -> Any:
    return observation["action_mask"].view(bool).argmax(axis=-1)  # as bool, like Jumanji's, which NumPy scans faster


def vector_rate(env: Any, calls: int) -> float:
    """Steps that only reset a sub-env are timed, but not counted."""
    observation, _ = env.reset()
    real, resetting, started = 0, 0, time.perf_counter()
    for _ in range(calls):
        observation, _, terminated, _, _ = env.step(first_legal(observation))
        real, resetting = real + env.num_envs - resetting, np.count_nonzero(terminated)
    return real / (time.perf_counter() - started)


def jumanji_knapsack() -> Any:
    from jumanji.environments import Knapsack
    from jumanji.environments.packing.knapsack.generator import RandomGenerator

    return Knapsack(RandomGenerator(num_items=100, total_budget=25))


def jumanji_vector_rate() -> Callable[[], float]:
    """Jitted and vmapped. It resets within the step, so every step is real; each reset draws a new instance."""
    import jax
    from jumanji.wrappers import AutoResetWrapper

    env = AutoResetWrapper(jumanji_knapsack())
    reset, step = jax.jit(jax.vmap(env.reset)), jax.jit(jax.vmap(env.step))

    def measure(calls: int = 200) -> float:
        state, timestep = jax.block_until_ready(reset(jax.random.split(jax.random.PRNGKey(0), NUM_ENVS)))
        started = time.perf_counter()
        for _ in range(calls):
            state, timestep = step(state, np.asarray(timestep.observation.action_mask).argmax(axis=1))
        jax.block_until_ready(state)
        return calls * NUM_ENVS / (time.perf_counter() - started)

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
    ours, cartpole, batched = gym.make("CSSMP-v0"), gym.make("CartPole-v1"), gym.make_vec("CSSMP-v0", NUM_ENVS)
    fresh = gym.make_vec("CSSMP-v0", NUM_ENVS, generator=Recommendation())
    contenders = {
        "scalar": lambda: scalar_rate(ours, first_legal, 50_000),
        "cartpole": lambda: scalar_rate(cartpole, lambda _: 0, 50_000),
        "vector": lambda: vector_rate(batched, 2000),
        "fresh": lambda: vector_rate(fresh, 40),
    }
    if has_peer("jumanji", "jumanji dm-tree"):
        contenders["jumanji"] = jumanji_vector_rate()
    rates = side_by_side(contenders)
    for work, mine, peer, theirs in (
        ("one env", "scalar", "CartPole-v1", "cartpole"),
        ("1,024 envs", "vector", "", ""),
        # Jumanji draws a new instance at each reset, so only fresh instances are like work.
        ("1,024 envs, a fresh instance each episode, features", "fresh", "Jumanji's Knapsack, jit and vmap", "jumanji"),
    ):
        if theirs in rates:
            yield (
                work,
                rate(rates[mine]),
                f"{peer}: {rate(rates[theirs])}",
                f"{rates[mine] / rates[theirs]:.3g}× as fast",
            )
        else:
            yield work, rate(rates[mine]), "", ""
    if has_extra("rl"):
        from cssmp_agents.learned import ItemPolicy

        for label, policy, options in (
            ("the stock MLP, SB3's default update", "MultiInputPolicy", {}),
            ("ItemPolicy, SB3's default update", ItemPolicy, {}),
            ("ItemPolicy, the update of `cssmp train`", ItemPolicy, {"n_epochs": 3, "batch_size": 512}),
        ):
            yield (
                f"the same under MaskablePPO: {label}",
                f"{share_of_training(policy, 24_000, **options):.1%} of training time",
                "",
                "",
            )
