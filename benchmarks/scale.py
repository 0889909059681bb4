"""Time and peak memory as problems grow. Each job runs in a process of its own."""

import resource
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from env_speed import first_legal, scalar_rate
from measuring import Row, seconds

from cssmp_agents import advise, evaluate, make_agent, optimal_value
from cssmp_agents.evaluation.tables.cells import duration
from cssmp_env import Instance, Linear, Recommendation, import_ratings, load_suite


def instance_of(n_items: int) -> Instance:
    return Recommendation(n_items)(np.random.default_rng(0))


def step(n_items: int, features: bool) -> float:
    env = gym.make("CSSMP-v0", instance=instance_of(n_items), features=features)
    return 1 / max(scalar_rate(env, first_legal, 2000) for _ in range(3))


def plan(n_items: int) -> float:
    agent, instance = make_agent("scg"), instance_of(n_items)
    agent.warm_up()
    return seconds(lambda: agent.plan(instance))


def episodes(count: int) -> float:
    evaluate(["greedy-ratio-of-means"], instance_of(100), 1)
    return seconds(
        lambda: evaluate(["greedy-ratio-of-means"], instance_of(100), count, progress=False)
    )


def ratings(movies: int) -> float:
    """Made-up files of MovieLens' proportions: ten ratings a movie."""
    with tempfile.TemporaryDirectory() as folder:
        paths = Path(folder, "ratings.csv"), Path(folder, "movies.csv")
        with open(paths[0], "w") as file:
            file.write("userId,movieId,rating,timestamp\n")
            file.writelines(
                f"{at % 610},{at * 7919 % movies},{(at % 9 + 1) / 2},{964982703 + at}\n"
                for at in range(10 * movies)
            )
        with open(paths[1], "w") as file:
            file.write("movieId,title,genres\n")
            file.writelines(f"{at},Movie {at},g{at % 19}|g{at % 7}\n" for at in range(movies))
        return seconds(lambda: import_ratings(*paths))


def with_scenarios(count: int) -> Instance:
    """150 items of which about 20 can be afforded. Each scenario makes a tenth of them likely to pay."""
    rng = np.random.default_rng(0)
    good = np.where(rng.random((count, 150)) < 0.1, 0.9, 0.05)
    costs, values = (
        rng.integers(2, 9, (150, 1)).repeat(2, axis=1),
        rng.lognormal(size=(150, 1)) * [0, 1],
    )
    weights = np.full(count, 1 / count)
    return Instance(
        np.stack([1 - good, good], axis=2), costs, 100, Linear(values), scenario_weights=weights
    )


def advice(scenarios: int) -> float:
    """The first pick and three runners-up, which is the slowest answer."""
    advise(with_scenarios(2), agent=make_agent("lookahead", effort=0.01))
    instance = with_scenarios(scenarios)
    return seconds(lambda: advise(instance))


def scenario_step(scenarios: int) -> float:
    env = gym.make("CSSMP-v0", instance=with_scenarios(scenarios), features=True)
    return 1 / max(scalar_rate(env, first_legal, 500) for _ in range(3))


def exact() -> float:
    base = Recommendation(12, 3, 30, 0.1)(np.random.default_rng(0))
    make_agent("optimal").warm_up()
    return seconds(
        lambda: optimal_value(Instance(base.probabilities, base.costs, 10**6, base.objective))
    )


def suite(jobs: int) -> float:
    instances = load_suite("recommendation").instances()
    return seconds(lambda: evaluate(["lookahead", "scg"], instances, 10, jobs=jobs, progress=False))


def with_peak(job: Callable[..., float], *arguments: Any) -> str:
    taken, status = job(*arguments), Path("/proc/self/status")
    if status.exists():  # getrusage would count the parent's peak too
        peak = int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1024
    else:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
            2**20 if sys.platform == "darwin" else 1024
        )
    return f"{duration(taken)}, {peak:.0f} MiB"


def alone(job: Callable[..., float], *arguments: Any) -> str:
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        return executor.submit(with_peak, job, *arguments).result()


def measure() -> Iterator[Row]:
    sizes = (100, 1000, 10_000)
    yield "a step; n = 100, 1,000, 10,000", *(alone(step, size, False) for size in sizes)
    yield "a step with features; the same n", *(alone(step, size, True) for size in sizes)
    yield "an SCG plan; the same n", *(alone(plan, size) for size in sizes)
    yield (
        "a step with features; 150 items, 100, 1,000, 10,000 scenarios",
        *(alone(scenario_step, s) for s in sizes),
    )
    yield "`advise`; the same instances", *(alone(advice, size) for size in sizes)
    yield (
        "evaluating greedy; 10⁴, 10⁵, 10⁶ episodes",
        *(alone(episodes, 10**power) for power in (4, 5, 6)),
    )
    yield (
        "importing ratings; 10⁴, 10⁵, 10⁶ rows",
        *(alone(ratings, 10**power) for power in (3, 4, 5)),
    )
    yield "`optimal_value`; n = 12, B = 3, everything fits", alone(exact), "", ""


def measure_jobs() -> Iterator[Row]:
    make_agent("lookahead").warm_up()
    one, two = suite(1), suite(2)
    yield (
        "`lookahead` and `scg` on `recommendation`, two jobs",
        duration(two),
        f"one job: {duration(one)}",
        f"{one / two:.2f}× as fast",
    )
