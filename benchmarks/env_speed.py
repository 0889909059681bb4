"""Steps per second, against CartPole and Jumanji's Knapsack.

Every env picks its first legal item. `speed.py` runs this.
"""

import resource
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from bare_knapsack import BareKnapsacks
from gymnasium.vector import VectorEnv
from jumanji_knapsack import jumanji_rates
from measuring import Row, has_peer, rate, side_by_side

from cssmp_env import SUITES, UniformKnapsack

NUM_ENVS = 1024
BATCH_SIZES = (256, 1024, 4096)
ROUND_SECONDS = 0.2
VECTOR_ROUNDS = 11  # many short ones, since the speed of a shared machine drifts within seconds
SCALAR_STEPS = 50_000
KNAPSACK_ITEMS = 100
KNAPSACK_CAPACITY = 8.0
TIMED_SUITES = [name for name in SUITES if name not in ("large", "cover-large", "active-learning")]
VECTOR_HEADER = (
    "work",
    "bytes a step",
    "cssmp",
    "Jumanji",
    "ratio",
    "features alone",
    "copying alone",
)
BATCH_HEADER = (
    "envs",
    "cssmp",
    "Jumanji, one core",
    "Jumanji, all cores",
    "ratio",
    "cssmp, `copy=False`",
    "cssmp, 256 envs at a time",
    "page faults a step",
)


def first_legal(observation: Any) -> Any:
    # As booleans, like Jumanji's mask, which NumPy scans faster.
    return observation["action_mask"].view(bool).argmax(axis=-1)


def push_left(observation: Any) -> int:
    return 0


def scalar_rate(env: gym.Env, policy: Callable[[Any], Any], steps: int) -> float:
    """Return a single env's steps per second, with its resets included in the time."""
    observation, _ = env.reset()
    started = time.perf_counter()
    for _ in range(steps):
        observation, _, terminated, truncated, _ = env.step(policy(observation))
        if terminated or truncated:
            observation, _ = env.reset()
    return steps / (time.perf_counter() - started)


def vector_rate(env: VectorEnv, round_seconds: float = 1.0) -> Callable[[], float]:
    """Return a function that measures a vector env's steps per second.

    A step that only resets a sub-env is timed, but not counted. Episodes run on from one call to
    the next.
    """
    observation, _ = env.reset(seed=0)
    resetting = 0

    def measure_round() -> float:
        nonlocal observation, resetting
        real_steps = 0
        started = time.perf_counter()
        while time.perf_counter() - started < round_seconds:
            observation, _, terminated, _, _ = env.step(first_legal(observation))
            real_steps += env.num_envs - resetting
            resetting = np.count_nonzero(terminated)
        return real_steps / (time.perf_counter() - started)

    return measure_round


def scalar_row() -> Row:
    rates = side_by_side(
        {
            "cssmp": partial(scalar_rate, gym.make("CSSMP-v0"), first_legal, SCALAR_STEPS),
            "cartpole": partial(scalar_rate, gym.make("CartPole-v1"), push_left, SCALAR_STEPS),
        }
    )
    return Row(
        work="one env",
        cssmp=rate(rates["cssmp"]),
        against=f"CartPole-v1: {rate(rates['cartpole'])}",
        ratio=f"{rates['cssmp'] / rates['cartpole']:.3g}× as fast",
    )


def vector_envs() -> dict[str, Callable[[], Any]]:
    """Return a maker of each env to time, by a description of its work."""

    def maker(env_id: str = "CSSMP-v0", num_envs: int = NUM_ENVS, **options: Any) -> Any:
        return partial(gym.make_vec, env_id, num_envs, **options)

    knapsacks = UniformKnapsack(KNAPSACK_ITEMS, KNAPSACK_CAPACITY)
    equal_work = partial(maker, generator=knapsacks, features=False, raw=("costs", "gains"))
    envs = {
        "Jumanji's work: a fresh knapsack each episode": equal_work(),
        "the same, on one thread": equal_work(threads=1),
        "the same, by a bare compiled loop": partial(
            BareKnapsacks, NUM_ENVS, KNAPSACK_ITEMS, KNAPSACK_CAPACITY
        ),
        "`CSSMP-v0`, one fixed instance": maker(),
    }
    for name in ("knapsack", "overrun"):
        envs[f'`{name}`, `raw="all"`'] = maker(SUITES[name].env_id, features=False, raw="all")
    for version in (1, 2):
        for name in TIMED_SUITES:
            envs[f"`{name}`, features {version}"] = maker(SUITES[name].env_id, features=version)
    envs["`recommendation`, features 1, one thread"] = maker("CSSMP-Recommendation-v0", threads=1)
    envs["`active-learning`, features 1, 16 envs"] = maker("CSSMP-ActiveLearning-v0", 16)
    return envs


def rows_per_second(work: Callable[[], np.ndarray], round_seconds: float) -> float:
    """Repeat some work for a round. It returns an array with a row for each env."""
    rows = 0
    started = time.perf_counter()
    while time.perf_counter() - started < round_seconds:
        rows += len(work())
    return rows / (time.perf_counter() - started)


def writing_rate(observation: dict[str, np.ndarray], round_seconds: float) -> Callable[[], float]:
    """Return a function that measures how many such observations one thread can copy a second."""

    def copy() -> np.ndarray:
        fresh = {name: entry.copy() for name, entry in observation.items()}
        return fresh["states"]

    return partial(rows_per_second, copy, round_seconds)


def feature_loop_rate(env: Any, round_seconds: float) -> Callable[[], float]:
    """Return a function that measures the features' compiled loop alone, on the env's episodes."""
    compute_features = partial(env._builder.features.of_episodes, env._episodes)
    return partial(rows_per_second, compute_features, round_seconds)


def multiple(ratio: float) -> str:
    return f"{ratio:.0f}×" if ratio >= 10 else f"{ratio:.2g}×"


def vector_rows() -> Iterator[list[str]]:
    with ExitStack() as stack:
        peers = {}
        if has_peer("jumanji", "jumanji dm-tree"):
            peers = stack.enter_context(jumanji_rates(NUM_ENVS, KNAPSACK_ITEMS, KNAPSACK_CAPACITY))
        for work, make in vector_envs().items():
            yield vector_row(work, make(), peers)


def vector_row(work: str, env: Any, peers: dict[str, Callable[[], float]]) -> list[str]:
    """The env takes turns with Jumanji, so that each ratio is from one spell of the machine."""
    observation, _ = env.reset(seed=0)
    n_bytes = sum(entry.nbytes for entry in observation.values()) // env.num_envs
    measures = {
        "cssmp": vector_rate(env, ROUND_SECONDS),
        "copying": writing_rate(observation, ROUND_SECONDS / 4),
    }
    if "item_features" in observation:
        measures["feature loop"] = feature_loop_rate(env, ROUND_SECONDS / 4)
    rates = side_by_side(measures | peers, VECTOR_ROUNDS)
    cells = [work, f"{n_bytes:,}", rate(rates["cssmp"])]
    if not peers:
        return [*cells, "", "", "", ""]
    fastest = max(rates[name] for name in peers)
    ratios = [
        multiple(rates[name] / fastest) if name in rates else ""
        for name in ("cssmp", "feature loop", "copying")
    ]
    return [*cells, rate(fastest), *ratios]


def batch_rows() -> Iterator[list[str]]:
    """Jumanji's work in batches of other sizes, with what tells the causes of a loss apart."""
    if not has_peer("jumanji", "jumanji dm-tree"):
        return
    knapsacks = UniformKnapsack(KNAPSACK_ITEMS, KNAPSACK_CAPACITY)
    make = partial(
        gym.make_vec, "CSSMP-v0", generator=knapsacks, features=False, raw=("costs", "gains")
    )
    for num_envs in BATCH_SIZES:
        measures = {
            "cssmp": vector_rate(make(num_envs), ROUND_SECONDS),
            "reused": vector_rate(make(num_envs, copy=False), ROUND_SECONDS),
            "split": split_rate([make(256) for _ in range(num_envs // 256)]),
        }
        with jumanji_rates(num_envs, KNAPSACK_ITEMS, KNAPSACK_CAPACITY) as peers:
            rates = side_by_side(measures | peers, VECTOR_ROUNDS)
        faults_before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
        n_steps = measures["cssmp"]() * ROUND_SECONDS / num_envs
        faults = resource.getrusage(resource.RUSAGE_SELF).ru_minflt - faults_before
        yield [
            f"{num_envs:,}",
            *(rate(rates[name]) for name in ("cssmp", *BATCH_HEADER[2:4])),
            multiple(rates["cssmp"] / max(rates[name] for name in peers)),
            rate(rates["reused"]),
            rate(rates["split"]),
            f"{faults / n_steps:.2f}",
        ]


def split_rate(envs: list[VectorEnv]) -> Callable[[], float]:
    """Measure small batches that take turns. Each array is small, but the memory adds up."""
    observations = [env.reset(seed=seed)[0] for seed, env in enumerate(envs)]

    def measure_round() -> float:
        real_steps = 0
        started = time.perf_counter()
        while time.perf_counter() - started < ROUND_SECONDS:
            for index, env in enumerate(envs):
                observations[index], _, terminated, _, _ = env.step(
                    first_legal(observations[index])
                )
                real_steps += env.num_envs - np.count_nonzero(terminated)
        return real_steps / (time.perf_counter() - started)

    return measure_round


def reused_buffer_rows() -> Iterator[Row]:
    for work, make in vector_envs().items():
        if work.startswith("Jumanji") or "raw=" in work:
            measures = {
                "reused": vector_rate(make(copy=False), ROUND_SECONDS),
                "fresh": vector_rate(make(), ROUND_SECONDS),
            }
            rates = side_by_side(measures, VECTOR_ROUNDS)
            yield Row(
                work=f"{work}, with `copy=False`",
                cssmp=rate(rates["reused"]),
                against=f"fresh arrays: {rate(rates['fresh'])}",
                ratio=f"{rates['reused'] / rates['fresh']:.2f}× as fast",
            )


def measure() -> Iterator[Row]:
    yield scalar_row()
    yield from reused_buffer_rows()
