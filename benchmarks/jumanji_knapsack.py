"""Jumanji's Knapsack in its fastest forms, as the yardstick of `env_speed.py`.

The policy and many steps are in one `lax.scan`. It resets within the step, so every step counts.
`VmapAutoResetWrapper`, and JAX's other random generators, are slower. On some machines JAX is
faster on one core than on all, so both are timed.
"""

import multiprocessing
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

STEPS = 200


@contextmanager
def jumanji_rates(
    num_envs: int, n_items: int, capacity: float
) -> Iterator[dict[str, Callable[[], float]]]:
    """Yield, for each form, a function that measures its steps per second."""
    on_all_cores = partial(_rate, num_envs, n_items, capacity)
    if not hasattr(os, "sched_setaffinity"):
        yield {"Jumanji, all cores": on_all_cores}
        return
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _keep_to_one_core) as process:
        yield {
            "Jumanji, all cores": on_all_cores,
            "Jumanji, one core": lambda: process.submit(on_all_cores).result(),
        }


def _keep_to_one_core() -> None:
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])


def _rate(num_envs: int, n_items: int, capacity: float) -> float:
    play = _player(num_envs, n_items, capacity)
    started = time.perf_counter()
    play()
    return STEPS * num_envs / (time.perf_counter() - started)


@cache
def _player(num_envs: int, n_items: int, capacity: float) -> Callable[[], None]:
    """Return a function that takes the next `STEPS` steps in every env."""
    import jax
    from jumanji.environments import Knapsack
    from jumanji.environments.packing.knapsack.generator import RandomGenerator
    from jumanji.wrappers import AutoResetWrapper

    env = AutoResetWrapper(Knapsack(RandomGenerator(num_items=n_items, total_budget=capacity)))

    def step(carry: Any, _: None) -> Any:
        state, timestep = carry
        actions = timestep.observation.action_mask.argmax(axis=1)
        state, timestep = jax.vmap(env.step)(state, actions)
        return (state, timestep), timestep.reward.sum()

    @jax.jit
    def many_steps(carry: Any) -> Any:
        carry, _ = jax.lax.scan(step, carry, None, STEPS)
        return carry

    keys = jax.random.split(jax.random.PRNGKey(0), num_envs)
    carry = jax.jit(jax.vmap(env.reset))(keys)

    def play() -> None:
        nonlocal carry
        carry = jax.block_until_ready(many_steps(carry))

    return play
