"""How the benchmarks measure and print."""

import statistics
import time
from collections.abc import Callable, Iterable, Mapping
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

REPEATS = 5


class Row(NamedTuple):
    """A row of a table that sets cssmp against something else."""

    work: str
    cssmp: str
    against: str = ""
    ratio: str = ""


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def side_by_side(
    measures: Mapping[str, Callable[[], float]], repeats: int = REPEATS
) -> dict[str, float]:
    """Return each measure's median, after a warm-up.

    The measures take turns, so that a slow spell of the machine hits all alike.
    """
    for measure in measures.values():
        measure()
    figures: dict[str, list[float]] = {name: [] for name in measures}
    for _ in range(repeats):
        for name, measure in measures.items():
            figures[name].append(measure())
    return {name: statistics.median(figures[name]) for name in measures}


def with_margin(samples: np.ndarray) -> tuple[float, float]:
    """Return the mean, and half the width of its 95% confidence interval by Student's t."""
    from cssmp_agents.evaluation.statistics import t_quantile  # which other commits may lack

    margin = t_quantile(len(samples)) * samples.std(ddof=1) / np.sqrt(len(samples))
    return samples.mean(), margin


def has_peer(module: str, packages: str) -> bool:
    """Return whether a library to compare with is installed. If not, say how to install it."""
    is_installed = find_spec(module) is not None
    if not is_installed:
        print(f"(skipping {module}: pip install {packages})")
    return is_installed


def rate(per_second: float) -> str:
    if per_second >= 1e6:
        return f"{per_second / 1e6:.3g}M steps/s"
    return f"{per_second / 1e3:.3g}k steps/s"


def markdown(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    titles = list(header)
    rule = ["---"] * len(titles)
    return "".join(f"| {' | '.join(cells)} |\n" for cells in (titles, rule, *rows))
