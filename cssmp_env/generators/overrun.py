"""Rare overruns: the family on which the paper's method beats greedy."""

from dataclasses import dataclass

import numpy as np

from ..objectives.coverage import TopicCoverage
from ..utils.options import positive_number, whole_number
from .family import Family, Tables
from .parts import check_sizes, dirichlet
from .rng_batch import RngBatch


@dataclass(frozen=True)
class Overrun(Family):
    """Items cost 2 to 4, but overrun with probability `risk` to between 5 and the whole budget.

    An item is legal only while its overrun would fit, so risky items must go first. The topics weigh the same.
    """

    n_items: int = 40
    n_topics: int = 40
    risk: float = 0.01
    alpha: float = 0.05
    budget: int = 100

    def __post_init__(self) -> None:
        check_sizes(self, "n_items", "n_topics")
        whole_number("budget", self.budget, 5)
        positive_number("risk", self.risk, 1)
        positive_number("alpha", self.alpha)

    def _tables(self, rng: RngBatch) -> Tables:
        costs = rng.integers([2, 5], [5, self.budget + 1], (self.n_items, 2))
        topics = dirichlet(rng, self.alpha, self.n_items, self.n_topics)
        weights = np.full((len(topics), self.n_topics), 1 / self.n_topics)
        return Tables(
            np.full(costs.shape, [1 - self.risk, self.risk]),
            costs,
            TopicCoverage,
            (weights, topics),
        )
