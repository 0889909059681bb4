"""Time and peak memory as problems grow, and the gain from a second worker.

Each job returns its time in seconds, and runs in a process of its own. `speed.py` runs this.
"""

import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import gymnasium as gym
import numpy as np
from env_speed import first_legal, scalar_rate
from measuring import Row, seconds

from cssmp_advisor import advise, import_ratings
from cssmp_agents import evaluate, make_agent, optimal_value
from cssmp_agents.evaluation.formatting import duration
from cssmp_env import (
    Instance,
    Linear,
    Recommendation,
    SetCoverage,
    load_instance,
    load_suite,
    save_instance,
)

SIZES = (100, 1000, 10_000)
SCENARIO_ITEMS = 150
SET_SIZE = 20
RATINGS_PER_MOVIE = 10  # as in MovieLens
MOVIELENS_USERS = 610
FIRST_TIMESTAMP = 964982703
PRIME_STRIDE = 7919  # spreads consecutive ratings over the movies


def recommendation_instance(n_items: int) -> Instance:
    return Recommendation(n_items)(np.random.default_rng(0))


def scenario_instance(n_scenarios: int) -> Instance:
    """Return 150 items, of which about 20 can be afforded.

    Each scenario makes a tenth of them likely to pay.
    """
    rng = np.random.default_rng(0)
    is_good = rng.random((n_scenarios, SCENARIO_ITEMS)) < 0.1
    success = np.where(is_good, 0.9, 0.05)
    costs = rng.integers(2, 9, (SCENARIO_ITEMS, 1)).repeat(2, axis=1)
    values = rng.lognormal(size=(SCENARIO_ITEMS, 1)) * [0, 1]
    return Instance(
        probabilities=np.stack([1 - success, success], axis=2),
        costs=costs,
        budget=100,
        objective=Linear(values),
        scenario_weights=np.full(n_scenarios, 1 / n_scenarios),
    )


def fastest_step(instance: Instance, features: bool, steps: int) -> float:
    env = gym.make("CSSMP-v0", instance=instance, features=features)
    return 1 / max(scalar_rate(env, first_legal, steps) for _ in range(3))


def time_step(n_items: int, features: bool = False) -> float:
    return fastest_step(recommendation_instance(n_items), features, steps=2000)


def time_scenario_step(n_scenarios: int) -> float:
    return fastest_step(scenario_instance(n_scenarios), features=True, steps=500)


def time_plan(n_items: int) -> float:
    agent = make_agent("scg")
    instance = recommendation_instance(n_items)
    agent.warm_up()
    return seconds(lambda: agent.plan(instance))


def time_advice(n_scenarios: int) -> float:
    """Time the first pick and three runners-up, which is the slowest answer."""
    advise(scenario_instance(2), agent=make_agent("lookahead", effort=0.01))  # a warm-up
    instance = scenario_instance(n_scenarios)
    return seconds(lambda: advise(instance))


def time_evaluation(episodes: int) -> float:
    def play(count: int) -> None:
        evaluate(["greedy-ratio-of-means"], recommendation_instance(100), count, progress=False)

    play(1)  # a warm-up
    return seconds(lambda: play(episodes))


def write_ratings(path: Path, n_ratings: int, n_movies: int) -> None:
    with path.open("w") as file:
        file.write("userId,movieId,rating,timestamp\n")
        for row in range(n_ratings):
            user = row % MOVIELENS_USERS
            movie = row * PRIME_STRIDE % n_movies
            stars = (row % 9 + 1) / 2
            file.write(f"{user},{movie},{stars},{FIRST_TIMESTAMP + row}\n")


def write_movies(path: Path, n_movies: int) -> None:
    with path.open("w") as file:
        file.write("movieId,title,genres\n")
        for movie in range(n_movies):
            file.write(f"{movie},Movie {movie},g{movie % 19}|g{movie % 7}\n")


def time_ratings_import(n_ratings: int) -> float:
    n_movies = n_ratings // RATINGS_PER_MOVIE
    with tempfile.TemporaryDirectory() as folder:
        ratings = Path(folder, "ratings.csv")
        movies = Path(folder, "movies.csv")
        write_ratings(ratings, n_ratings, n_movies)
        write_movies(movies, n_movies)
        return seconds(lambda: import_ratings(ratings, movies))


def time_optimum(n_items: int) -> float:
    """Time the dynamic program at its worst, with a budget that every item fits."""
    drawn = Recommendation(n_items, n_states=3, n_topics=30, alpha=0.1)(np.random.default_rng(0))
    instance = Instance(drawn.probabilities, drawn.costs, budget=10**6, objective=drawn.objective)
    make_agent("optimal").warm_up()
    return seconds(lambda: optimal_value(instance))


def time_set_coverage(n_items: int) -> float:
    """Time building, saving, loading and 100 greedy picks, for sets of 20 among 10 n elements."""

    def work(n_items: int) -> float:
        rng = np.random.default_rng(0)
        weights = rng.integers(1, 11, 10 * n_items)
        sets = rng.integers(len(weights), size=(n_items, 1, SET_SIZE)).tolist()
        ones = np.ones((n_items, 1))
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "sets.json")
            started = time.perf_counter()
            save_instance(Instance(ones, ones, 100, SetCoverage(weights, sets)), path)
            del sets
            results = evaluate(["greedy-gain"], load_instance(path), 1, progress=False)
            taken = time.perf_counter() - started
        assert results.column("picks")["greedy-gain"] == 100
        return taken

    work(100)  # a warm-up
    return work(n_items)


def time_suite(jobs: int) -> float:
    instances = load_suite("recommendation").instances()
    return seconds(lambda: evaluate(["lookahead", "scg"], instances, 10, jobs=jobs, progress=False))


def peak_mebibytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, getrusage would count the parent's peak too.
        _, _, after_title = status.read_text().partition("VmHWM:")
        kibibytes, *_ = after_title.split()
        return int(kibibytes) / 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    if sys.platform == "darwin":  # which counts in bytes
        return peak / 2**20
    return peak / 1024


def time_and_memory(job: Callable[[int], float], size: int) -> str:
    taken = job(size)
    return f"{duration(taken)}, {peak_mebibytes():.0f} MiB"


def scale_row(work: str, job: Callable[[int], float], sizes: Iterable[int] = SIZES) -> list[str]:
    cells = [work]
    for size in sizes:
        with ProcessPoolExecutor(1, get_context("spawn")) as executor:
            cells.append(executor.submit(time_and_memory, job, size).result())
    return cells


def measure() -> Iterator[list[str]]:
    large_sizes = (10**4, 10**5, 10**6)
    yield scale_row("a step; n = 100, 1,000, 10,000", time_step)
    yield scale_row("a step with features; the same n", partial(time_step, features=True))
    yield scale_row("an SCG plan; the same n", time_plan)
    yield scale_row(
        "a step with features; 150 items, 100, 1,000, 10,000 scenarios", time_scenario_step
    )
    yield scale_row("`advise`; the same instances", time_advice)
    yield scale_row("evaluating greedy; 10⁴, 10⁵, 10⁶ episodes", time_evaluation, large_sizes)
    yield scale_row("importing ratings; 10⁴, 10⁵, 10⁶ rows", time_ratings_import, large_sizes)
    yield scale_row("set coverage; 10⁴, 10⁵, 10⁶ sets of 20", time_set_coverage, large_sizes)
    one_size = scale_row("`optimal_value`; n = 12, B = 3, everything fits", time_optimum, [12])
    yield [*one_size, "", ""]


def measure_jobs() -> Iterator[Row]:
    make_agent("lookahead").warm_up()
    one_job = time_suite(jobs=1)
    two_jobs = time_suite(jobs=2)
    yield Row(
        work="`lookahead` and `scg` on `recommendation`, two jobs",
        cssmp=duration(two_jobs),
        against=f"one job: {duration(one_job)}",
        ratio=f"{one_job / two_jobs:.2f}× as fast",
    )
