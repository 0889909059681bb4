"""The Learning track: its suites, its budgets of env steps, and the scale of its scores."""

from collections.abc import Mapping
from functools import cache
from types import MappingProxyType
from typing import Any, NamedTuple

from cssmp_env import load_suite

from ..evaluate import evaluate

# A power of two, so that the usual sizes of a rollout end exactly at it.
_BUDGET = 2**18

LEARNING_TRACK: Mapping[str, int] = MappingProxyType(
    {
        "knapsack": _BUDGET,
        "overrun": _BUDGET,
        "deadline": _BUDGET,
        "prospects-small": _BUDGET,
        "pipeline": _BUDGET,
    }
)
"""The suites of the Learning track, each with the number of env steps that a method may take."""

LEAST_SEEDS = 3
# A method that learns from whole episodes cannot stop at a given step. This share of it will do.
NEARLY = 0.99


class Scale(NamedTuple):
    """The mean adjusted returns that score 0 and 1 on a suite."""

    random: float
    best: float
    best_agent: str

    def score(self, mean_return: Any) -> Any:
        """Return the score of a mean return, or of an array of them."""
        return (mean_return - self.random) / (self.best - self.random)


@cache
def scale_of(suite: str) -> Scale:
    """Return the suite's scale, from `random` to the best of the shipped baselines."""
    results = evaluate({}, load_suite(suite), baselines=True, adjust=True).adjusted()
    best_agent = results.ranking()[0]
    return Scale(results.mean("random").mean, results.mean(best_agent).mean, best_agent)
