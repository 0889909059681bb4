"""Planning and start-up times, against the paper's LP, submodlib and Gymnasium."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from measuring import Row, has_peer, seconds, side_by_side

from cssmp_agents import make_agent
from cssmp_agents.evaluation.tables.cells import duration
from cssmp_env import Instance, Recommendation, TopicCoverage


def plan_seconds(instance: Instance, **options: Any) -> float:
    return seconds(lambda: make_agent("scg", **options).plan(instance))


def greedy_picks(weights: Any, topics: Any, **options: Any) -> list[int]:
    """Everything from the arrays on: the instance, the env, the agent and its 100 picks."""
    ones = np.ones((len(topics), 1))
    instance = Instance(ones, ones, 100, TopicCoverage(weights, topics))
    env, agent, picks, done = (
        gym.make("CSSMP-v0", instance=instance),
        make_agent("greedy-gain", **options),
        [],
        False,
    )
    observation, _ = env.reset(seed=0)
    agent.reset(instance, np.random.default_rng(0))
    while not done:
        picks.append(agent.act(observation))
        observation, _, done, _, _ = env.step(picks[-1])
    return picks


def submodlib_picks(weights: list[float], topics: list[list[float]]) -> list[int]:
    from submodlib import ProbabilisticSetCoverFunction

    function = ProbabilisticSetCoverFunction(len(topics), topics, len(weights), weights)
    return [
        item for item, _ in function.maximize(100, "LazyGreedy", False, False, show_progress=False)
    ]


def plans() -> Iterator[Row]:
    for seed, generator in enumerate(
        (Recommendation(), Recommendation(100, 5, 30, 0.1), Recommendation(100, 3, 5, 0.01))
    ):
        base = generator(np.random.default_rng(seed))
        scaled = Instance(
            base.probabilities, base.costs * 10**6, base.budget * 10**6, base.objective
        )
        times = side_by_side(
            {"base": partial(plan_seconds, base), "scaled": partial(plan_seconds, scaled)}
        )
        ours, papers = times["base"], plan_seconds(base, lp="time-indexed")
        work = f"an SCG plan, B = {generator.n_states}, K = {generator.n_topics}"
        yield (
            work,
            duration(ours),
            f"the time-indexed LP: {duration(papers)}",
            f"{papers / ours:.0f}× as fast",
        )
        yield (
            "the same, costs and budget × 10⁶",
            duration(times["scaled"]),
            "unscaled",
            f"{times['scaled'] / ours:.2f}× the time",
        )


def greedy() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    weights, topics = rng.dirichlet(np.ones(100)), rng.dirichlet(np.full(100, 0.05), 10_000)
    if greedy_picks(weights, topics) != greedy_picks(weights, topics, lazy=False):
        sys.exit("lazy and plain greedy picked differently")
    contenders = {"ours": partial(seconds, partial(greedy_picks, weights, topics))}
    if has_peer("submodlib", "submodlib-py"):
        contenders["theirs"] = partial(
            seconds, partial(submodlib_picks, weights.tolist(), topics.tolist())
        )
    times = side_by_side(contenders)
    peer = (
        (
            f"submodlib's LazyGreedy: {duration(times['theirs'])}",
            f"{times['theirs'] / times['ours']:.1f}× as fast",
        )
        if "theirs" in times
        else ("", "")
    )
    yield "100 greedy picks, n = 10,000, K = 100", duration(times["ours"]), *peer


def start_up() -> Iterator[Row]:
    commands = {
        "import gymnasium": [sys.executable, "-c", "import gymnasium"],
        "import cssmp_env": [sys.executable, "-c", "import cssmp_env"],
        "cssmp --help": [sys.executable, "-m", "cssmp_agents", "--help"],
    }
    run = partial(subprocess.check_output, cwd=Path(__file__).parent)
    times = side_by_side(
        {name: partial(seconds, partial(run, command)) for name, command in commands.items()}, 9
    )
    base = times.pop("import gymnasium")
    for name, taken in times.items():
        yield (
            f"`{name}`",
            duration(taken),
            f"`import gymnasium`: {duration(base)}",
            f"{taken / base:.2f}× the time",
        )


def measure() -> Iterator[Row]:
    for part in (plans, greedy, start_up):
        yield from part()
