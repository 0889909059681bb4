"""How often the 95% intervals hold the truth. For docs/methods.md.

python benchmarks/interval_coverage.py

The first table plays many episodes once, takes those for the truth, and resamples them. The others
call `evaluate` with many seeds, so they also show when an interval is withheld or warned of.
"""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from measuring import markdown

from cssmp_agents import Results, evaluate, make_agent
from cssmp_agents.evaluation.statistics import Estimate, estimate, standard_error, t_quantile
from cssmp_env import Instance, Linear, load_suite

AGENT = "greedy-gain"
RIVAL = "greedy-ratio-of-means"
RESAMPLES = 4000
SEEDS = 1000
TRUTH_SEED = 10**6
TRUTH_EPISODES = 50_000
TRUTH_INSTANCES = 300
EPISODES = 100
SUITE_SIZE = 20

# As (suite, instance). The last two are nearly symmetric.
INSTANCES = [
    ("prospects", "frontier, large#0"),
    ("prospects", "frontier, large#2"),
    ("prospects", "frontier, dear surveys#1"),
    ("small", "overrun#0"),
    ("prospects", "cheap surveys#2"),
    ("small", "recommendation#0"),
]
SUITES = ["prospects", "deadline", "overrun"]


class Lottery(NamedTuple):
    """An item that pays a rare prize, and else 1 ± noise, and how long it is played."""

    probability: float
    prize: float
    noise: float
    episodes: int

    @property
    def title(self) -> str:
        return f"{self.prize:,} with probability {self.probability}, else 1 ± {self.noise}"


LOTTERIES = [
    Lottery(probability=0.005, prize=1000, noise=0.0, episodes=100),
    Lottery(probability=0.005, prize=1000, noise=0.5, episodes=100),
    Lottery(probability=0.005, prize=1000, noise=0.5, episodes=1000),
    Lottery(probability=0.02, prize=100, noise=0.5, episodes=100),
    Lottery(probability=0.02, prize=100, noise=0.5, episodes=1000),
    Lottery(probability=0.01, prize=5, noise=0.9, episodes=100),
]


class Coverage(NamedTuple):
    """How often Student's interval and ours held the truth, and how much wider ours was."""

    student: float
    ours: float
    widening: float


def holds(interval: Estimate, truth: float) -> bool:
    return interval.low <= truth <= interval.high


def resampled_coverage(population: np.ndarray, size: int, trials: int = RESAMPLES) -> Coverage:
    """Draws samples of this size. Those that get no interval do not count."""
    truth = population.mean()
    outcomes = []
    for samples in np.random.default_rng(0).choice(population, (trials, size)):
        ours = estimate(samples[None])
        if math.isnan(ours.low):
            continue
        margin = t_quantile(size) * standard_error(samples)
        student_holds = abs(ours.mean - truth) <= margin
        outcomes.append((student_holds, holds(ours, truth), (ours.high - ours.low) / (2 * margin)))
    student_hits, our_hits, widenings = np.transpose(outcomes)
    return Coverage(student_hits.mean(), our_hits.mean(), np.median(widenings))


def true_results(suite: str, name: str) -> tuple[Instance, Results]:
    instance = load_suite(suite).instances()[name]
    return instance, evaluate([AGENT, RIVAL], instance, TRUTH_EPISODES, TRUTH_SEED)


def populations() -> Iterator[tuple[str, str, np.ndarray, int]]:
    """Yields what is played, the figure, all its samples, and how many of them a run has."""
    for suite, name in INSTANCES:
        _, results = true_results(suite, name)
        returns = results.returns
        # On one instance a share is the mean over a constant, and has the mean's coverage.
        yield f"`{suite}`: {name}", "mean, share", returns[AGENT][0], EPISODES
        yield f"`{suite}`: {name}", "gap", returns[AGENT][0] - returns[RIVAL][0], EPISODES
    for suite in SUITES:
        rng = np.random.default_rng(TRUTH_SEED)
        instances = [load_suite(suite).generator(rng) for _ in range(TRUTH_INSTANCES)]
        returns = evaluate([AGENT, RIVAL], instances, EPISODES, TRUTH_SEED).returns
        means = returns[AGENT].mean(axis=1)
        played = f"{SUITE_SIZE} instances of `{suite}`"
        yield played, "mean", means, SUITE_SIZE
        yield played, "gap", means - returns[RIVAL].mean(axis=1), SUITE_SIZE
        # Hundreds of ceilings would take long, so shares are resampled from the test instances.
        shipped = evaluate({}, load_suite(suite), baselines=True)
        ceilings = [ceiling.value for ceiling in shipped.ceilings]
        yield played, "share", shipped.returns[AGENT].mean(axis=1) / ceilings, SUITE_SIZE


def skew_table() -> str:
    rows = []
    for played, figure, population, size in populations():
        skewness = np.mean(((population - population.mean()) / population.std()) ** 3)
        coverage = resampled_coverage(population, size)
        cells = [f"{coverage.student:.1%}", f"{coverage.ours:.1%}", f"{coverage.widening:.2f}"]
        rows.append([played, figure, f"{skewness:z.1f}", *cells])
    header = ["played", "figure", "skewness", "Student's", "ours", "width against Student's"]
    return markdown(header, rows)


def warning_rows(suite: str, name: str, episodes: int) -> Iterator[list[str]]:
    instance, truth = true_results(suite, name)
    runs = [evaluate([AGENT, RIVAL], instance, episodes, seed) for seed in range(SEEDS)]
    figures = {
        "mean": (lambda run: run.mean(AGENT), f"the mean of {AGENT!r}"),
        "gap": (lambda run: run.difference(AGENT, RIVAL), "the gap of"),
    }
    all_warnings = [" ".join(run.warnings()) for run in runs]
    for figure, (estimate_of, named_as) in figures.items():
        true_value = estimate_of(truth).mean
        intervals = [estimate_of(run) for run in runs]
        is_given = np.array([not math.isnan(interval.low) for interval in intervals])
        is_warned = np.array([named_as in text for text in all_warnings])
        is_right = np.array([holds(interval, true_value) for interval in intervals])
        shares = [is_given, is_warned, is_given & ~is_warned & ~is_right]
        cells = [f"{share.mean():.1%}" for share in shares]
        yield [f"`{suite}`: {name}", str(episodes), figure, *cells]


def warning_table() -> str:
    rows = []
    for suite, name in INSTANCES[:2]:
        for episodes in (30, EPISODES):
            rows += warning_rows(suite, name, episodes)
    header = ["played", "episodes", "figure", "interval given", "warned", "wrong, with no warning"]
    return markdown(header, rows)


class Safe:
    """Picks the sure item, in many episodes at a time."""

    def reset(self, instance: Instance, rng: np.random.Generator) -> None: ...

    def reset_batch(self, instance: Instance, rngs: Sequence[np.random.Generator]) -> None: ...

    def act(self, observation: Mapping[str, np.ndarray]) -> int:
        return 1

    def act_batch(self, observations: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.ones(len(observations["states"]), int)


def lottery_instance(lottery: Lottery) -> tuple[Instance, float]:
    """Returns an instance, and the true gap of item 0, the lottery, to item 1.

    Item 1 pays a sure amount, half-way from 1 to the lottery's mean.
    """
    usual = (1 - lottery.probability) / 2
    probabilities = [usual, usual, lottery.probability]
    values = [1 - lottery.noise, 1 + lottery.noise, lottery.prize]
    true_gap = (np.dot(probabilities, values) - 1) / 2
    objective = Linear([values, [1 + true_gap] * 3])
    return Instance([probabilities, [1, 0, 0]], np.ones((2, 3)), 1, objective), true_gap


def lottery_row(lottery: Lottery) -> list[str]:
    instance, true_gap = lottery_instance(lottery)
    agents = {"risky": make_agent("greedy-gain"), "safe": Safe()}
    runs = [evaluate(agents, instance, lottery.episodes, seed) for seed in range(SEEDS)]
    gaps = [results.difference("risky", "safe") for results in runs]
    given = [gap for gap in gaps if not math.isnan(gap.low)]
    return [
        lottery.title,
        f"{lottery.episodes:,}",
        f"{len(given) / SEEDS:.1%}",
        f"{np.mean([holds(gap, true_gap) for gap in given]):.1%}",
        f"{np.mean([gap.high < 0 for gap in gaps]):.1%}",
        f"{np.mean([bool(results.doubts()) for results in runs]):.1%}",
    ]


def lottery_table() -> str:
    header = [
        "the better item pays",
        "episodes",
        "interval given",
        "of those, right",
        "called worse",
        "order in doubt",
    ]
    return markdown(header, [lottery_row(lottery) for lottery in LOTTERIES])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for table in (skew_table, warning_table, lottery_table):
        print(table(), flush=True)
