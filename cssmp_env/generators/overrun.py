"""Rare overruns: the family on which the paper's method beats its greedy baselines."""

from dataclasses import dataclass

import numpy as np

from ..objectives.coverage import TopicCoverage
from ..utils.options import positive_number, whole_number
from .family import Family, InstanceArrays, RngBatch, check_sizes, dirichlet

MIN_USUAL_COST = 2
MIN_OVERRUN_COST = 5


@dataclass(frozen=True)
class Overrun(Family):
    """Generates topic coverage instances whose items are cheap, but rarely overrun by far.

    An item usually costs 2 to 4. If it overruns, it costs between 5 and the whole budget. It is
    legal only while its overrun would fit, so risky items must go first.

    Args:
        n_items: The number of items.
        n_topics: The number of topics, which all have the same weight.
        risk: The probability that an item overruns.
        alpha: Each item's mix of topics is Dirichlet(alpha).
        budget: The budget, which is at least 5.
    """

    n_items: int = 40
    n_topics: int = 40
    risk: float = 0.01
    alpha: float = 0.05
    budget: int = 100

    def __post_init__(self) -> None:
        check_sizes(budget=self.budget, n_items=self.n_items, n_topics=self.n_topics)
        whole_number("budget", self.budget, MIN_OVERRUN_COST)
        positive_number("risk", self.risk, 1)
        positive_number("alpha", self.alpha)

    def _draw_arrays(self, rng: RngBatch) -> InstanceArrays:
        # The first state is the usual one, and the second is the overrun.
        lowest_costs = [MIN_USUAL_COST, MIN_OVERRUN_COST]
        cost_limits = [MIN_OVERRUN_COST, self.budget + 1]
        costs = rng.integers(lowest_costs, cost_limits, (self.n_items, 2))
        topics = dirichlet(rng, self.alpha, self.n_items, self.n_topics)
        weights = np.full((len(topics), self.n_topics), 1 / self.n_topics)
        return InstanceArrays(
            probabilities=np.full(costs.shape, [1 - self.risk, self.risk]),
            costs=costs,
            make_objective=TopicCoverage,
            objective_arguments=(weights, topics),
        )
