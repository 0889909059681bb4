"""Correlated stochastic knapsack, with traps for each greedy rule."""

from dataclasses import dataclass

import numpy as np

from ..objectives.linear import Linear
from ..utils.options import positive_number
from .family import Family, InstanceArrays, RngBatch, check_sizes, costs_from_shares

# The kinds of job are numbered in this order: risky, small, large.
RISKY = 0
CUMULATIVE_KIND_PROBABILITIES = (0.6, 0.85)

SMALL_RELATIVE_SIZE = 0.3  # A small job's length, as a multiple of a risky one's.
LARGE_SIZE = 0.3  # A large job's length, as a share of the budget.
# A job's pay per cost. A risky job's is this base, plus its longest run's share of the budget.
RISKY_BASE_RATE = 0.3
SMALL_RATE = 1.4
LARGE_RATE = 0.5
# However long a run is, it pays for no more than this many short ones.
MAX_PAID_RUNS = 3


@dataclass(frozen=True)
class Knapsack(Family):
    """Generates jobs that run short, long or, rarely, very long, and pay more the longer they run.

    Three kinds of job are mixed:

    - Risky jobs (60%) usually take about `size` of the budget, but may need up to all of it. They
      pay a premium for that risk.
    - Small jobs (25%) are safe, and have the best value per cost. Taken first, they leave too
      little budget for the best risky jobs to be legal.
    - Large jobs (15%) have the largest values, and the worst value per cost.

    Args:
        n_items: The number of jobs.
        size: A risky job's usual length, as a share of the budget. It is at most 0.25.
        budget: The budget.
    """

    n_items: int = 60
    size: float = 0.05
    budget: int = 100

    def __post_init__(self) -> None:
        check_sizes(budget=self.budget, n_items=self.n_items)
        positive_number("size", self.size, 0.25)

    def _draw_arrays(self, rng: RngBatch) -> InstanceArrays:
        n_items = self.n_items
        draws = rng.random(n_items)
        kinds = sum(draws > probability for probability in CUMULATIVE_KIND_PROBABILITIES)

        # The lengths of the three runs, as shares of the budget.
        size_of_kind = np.array([self.size, SMALL_RELATIVE_SIZE * self.size, LARGE_SIZE])
        short = size_of_kind[kinds] * rng.uniform(0.5, 1.5, n_items)
        long = short * rng.uniform(1.0, 1.6, n_items)
        up_to_whole_budget = long + (1 - long) * rng.random(n_items)
        very_long = np.where(kinds == RISKY, up_to_whole_budget, 1.25 * long)
        costs = costs_from_shares(np.stack([short, long, very_long], axis=2), self.budget)

        p_very_long = rng.uniform(0.005, 0.04, n_items)
        p_long_otherwise = rng.uniform(0.2, 0.6, n_items)
        p_short = (1 - p_very_long) * (1 - p_long_otherwise)
        p_long = (1 - p_very_long) * p_long_otherwise

        rate_of_kind = np.array([RISKY_BASE_RATE, SMALL_RATE, LARGE_RATE])
        usual_rates = rate_of_kind[kinds] + very_long * (kinds == RISKY)
        rates = usual_rates * rng.lognormal(0.0, 0.15, n_items)
        paid_costs = np.minimum(costs, MAX_PAID_RUNS * costs[..., :1])
        values = rates[..., None] * paid_costs / self.budget
        return InstanceArrays(
            probabilities=np.stack([p_short, p_long, p_very_long], axis=2),
            costs=costs,
            make_objective=Linear,
            objective_arguments=(values,),
        )
