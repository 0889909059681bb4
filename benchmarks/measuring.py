"""How the benchmarks measure and print."""

import statistics
import time
from collections.abc import Callable, Iterable, Mapping
from importlib.util import find_spec

import numpy as np

from cssmp_agents.evaluation.statistics.intervals import student

Row = tuple[str, ...]
REPEATS = 5


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def side_by_side(
    contenders: Mapping[str, Callable[[], float]], repeats: int = REPEATS
) -> dict[str, float]:
    """Each contender's median figure, after a warm-up. They take turns, so that a slow spell hits all alike."""
    rounds = [{name: measure() for name, measure in contenders.items()} for _ in range(repeats + 1)]
    return {name: statistics.median(one[name] for one in rounds[1:]) for name in contenders}


def with_margin(samples: np.ndarray) -> tuple[float, float]:
    """The mean, and half the width of its 95% interval."""
    return samples.mean(), student(len(samples)) * samples.std(ddof=1) / np.sqrt(len(samples))


def has_peer(module: str, packages: str) -> bool:
    if find_spec(module) is None:
        print(f"(skipping {module}: pip install {packages})")
    return find_spec(module) is not None


def rate(per_second: float) -> str:
    return (
        f"{per_second / 1e6:.3g}M steps/s"
        if per_second >= 1e6
        else f"{per_second / 1e3:.3g}k steps/s"
    )


def markdown(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    header = list(header)
    return (
        "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows)) + "\n"
    )
