"""Correlated stochastic knapsack, with traps for each greedy rule."""

from dataclasses import dataclass

import numpy as np

from ..objectives.linear import Linear
from ..utils.options import positive_number
from .family import Family, Tables
from .parts import check_sizes, costs_from_shares
from .rng_batch import RngBatch


@dataclass(frozen=True)
class Knapsack(Family):
    """Jobs that run short, long or, rarely, very long, and pay more the longer they run. Three kinds are mixed:

    - ventures (60%) usually take about `size` of the budget, may need up to all of it, and pay a premium for that risk;
    - crumbs (25%) are small and safe, with the best value per cost: taken first, they shut the best ventures out;
    - lumps (15%) have the largest values, and the worst value per cost.
    """

    n_items: int = 60
    size: float = 0.05
    budget: int = 100

    def __post_init__(self) -> None:
        check_sizes(self, "n_items")
        positive_number("size", self.size, 0.25)

    def _tables(self, rng: RngBatch) -> Tables:
        count = self.n_items
        kind = np.searchsorted([0.6, 0.85], rng.random(count))  # 0 venture, 1 crumb, 2 lump
        spread = rng.uniform(0.5, 1.5, count)
        short = np.array([self.size, 0.3 * self.size, 0.3])[kind] * spread
        long = short * rng.uniform(1.0, 1.6, count)
        longest = np.where(kind == 0, long + (1 - long) * rng.random(count), 1.25 * long)
        costs = costs_from_shares(np.stack([short, long, longest], axis=2), self.budget)
        rare, likely_long = rng.uniform(0.005, 0.04, count), rng.uniform(0.2, 0.6, count)
        probabilities = np.stack(
            [(1 - rare) * (1 - likely_long), (1 - rare) * likely_long, rare], axis=2
        )
        rate = np.choose(kind, [0.3 + longest, 1.4, 0.5]) * rng.lognormal(0.0, 0.15, count)
        paid_for = np.minimum(
            costs, 3 * costs[..., :1]
        )  # a very long run pays for three short ones at most
        return Tables(probabilities, costs, Linear, (rate[..., None] * paid_for / self.budget,))
