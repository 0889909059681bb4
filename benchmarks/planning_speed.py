"""Planning and start-up times, against the paper's linear program, submodlib and Gymnasium.

`speed.py` runs this.
"""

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
from cssmp_agents.evaluation.formatting import duration
from cssmp_env import Instance, Recommendation, TopicCoverage

PLANNED_SETTINGS = (
    Recommendation(),
    Recommendation(n_items=100, n_states=5, n_topics=30, alpha=0.1),
    Recommendation(n_items=100, n_states=3, n_topics=5, alpha=0.01),
)
COST_SCALE = 10**6
GREEDY_ITEMS = 10_000
GREEDY_TOPICS = 100
GREEDY_PICKS = 100


def plan_seconds(instance: Instance, **options: Any) -> float:
    return seconds(lambda: make_agent("scg", **options).plan(instance))


def plan_rows(instance: Instance, work: str) -> Iterator[Row]:
    scaled = Instance(
        instance.probabilities,
        instance.costs * COST_SCALE,
        instance.budget * COST_SCALE,
        instance.objective,
    )
    times = side_by_side(
        {"unscaled": partial(plan_seconds, instance), "scaled": partial(plan_seconds, scaled)}
    )
    ours = times["unscaled"]
    papers = plan_seconds(instance, lp="time-indexed")
    yield Row(
        work=work,
        cssmp=duration(ours),
        against=f"the time-indexed LP: {duration(papers)}",
        ratio=f"{papers / ours:.0f}× as fast",
    )
    yield Row(
        work="the same, costs and budget × 10⁶",
        cssmp=duration(times["scaled"]),
        against="unscaled",
        ratio=f"{times['scaled'] / ours:.2f}× the time",
    )


def greedy_picks(weights: np.ndarray, topics: np.ndarray, **options: Any) -> list[int]:
    """Do everything from the arrays on: build the instance, the env and the agent, and play."""
    ones = np.ones((len(topics), 1))
    objective = TopicCoverage(weights, topics)
    instance = Instance(probabilities=ones, costs=ones, budget=GREEDY_PICKS, objective=objective)
    env = gym.make("CSSMP-v0", instance=instance)
    agent = make_agent("greedy-gain", **options)
    observation, _ = env.reset(seed=0)
    agent.reset(instance, np.random.default_rng(0))

    picks = []
    terminated = False
    while not terminated:
        item = agent.act(observation)
        observation, _, terminated, _, _ = env.step(item)
        picks.append(item)
    return picks


def submodlib_picks(weights: list[float], topics: list[list[float]]) -> list[int]:
    from submodlib import ProbabilisticSetCoverFunction

    function = ProbabilisticSetCoverFunction(len(topics), topics, len(weights), weights)
    picks_and_gains = function.maximize(
        GREEDY_PICKS,
        optimizer="LazyGreedy",
        stopIfZeroGain=False,
        stopIfNegativeGain=False,
        show_progress=False,
    )
    return [item for item, _ in picks_and_gains]


def greedy_row() -> Row:
    rng = np.random.default_rng(0)
    weights = rng.dirichlet(np.ones(GREEDY_TOPICS))
    topics = rng.dirichlet(np.full(GREEDY_TOPICS, 0.05), GREEDY_ITEMS)
    if greedy_picks(weights, topics) != greedy_picks(weights, topics, lazy=False):
        sys.exit("lazy and plain greedy picked differently")

    measures = {"cssmp": partial(seconds, partial(greedy_picks, weights, topics))}
    if has_peer("submodlib", "submodlib-py"):
        play = partial(submodlib_picks, weights.tolist(), topics.tolist())
        measures["submodlib"] = partial(seconds, play)
    times = side_by_side(measures)

    work = f"{GREEDY_PICKS} greedy picks, n = {GREEDY_ITEMS:,}, K = {GREEDY_TOPICS}"
    if "submodlib" not in times:
        return Row(work, duration(times["cssmp"]))
    return Row(
        work=work,
        cssmp=duration(times["cssmp"]),
        against=f"submodlib's LazyGreedy: {duration(times['submodlib'])}",
        ratio=f"{times['submodlib'] / times['cssmp']:.1f}× as fast",
    )


def python_seconds(*arguments: str) -> float:
    command = [sys.executable, *arguments]
    return seconds(lambda: subprocess.check_output(command, cwd=Path(__file__).parent))


def start_up_rows() -> Iterator[Row]:
    measures = {
        "import gymnasium": partial(python_seconds, "-c", "import gymnasium"),
        "import cssmp_env": partial(python_seconds, "-c", "import cssmp_env"),
        "cssmp --help": partial(python_seconds, "-m", "cssmp_agents", "--help"),
    }
    times = side_by_side(measures, repeats=9)
    gymnasiums = times.pop("import gymnasium")
    for name, ours in times.items():
        yield Row(
            work=f"`{name}`",
            cssmp=duration(ours),
            against=f"`import gymnasium`: {duration(gymnasiums)}",
            ratio=f"{ours / gymnasiums:.2f}× the time",
        )


def measure() -> Iterator[Row]:
    for seed, generator in enumerate(PLANNED_SETTINGS):
        instance = generator(np.random.default_rng(seed))
        work = f"an SCG plan, B = {generator.n_states}, K = {generator.n_topics}"
        yield from plan_rows(instance, work)
    yield greedy_row()
    yield from start_up_rows()
