"""Stochastic knapsack: jobs of random length, of which only those done by the deadline pay."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..objectives.linear import Linear
from ..utils.options import number_between, positive_number
from .family import Family, Tables
from .parts import check_sizes, costs_from_shares, dirichlet
from .rng_batch import RngBatch


@dataclass(frozen=True)
class Deadline(Family):
    """A job is done early, on time or late, and then pays its value; or it fails, takes longest, and pays nothing.

    The budget is the time until the deadline, and a job that runs past it is forfeited. Jobs that are longer and less
    predictable pay more.

    Args:
        size: a usual job's length, as a share of the budget.
        risk: the mean chance that a job fails.
    """

    n_items: int = 30
    size: float = 0.15
    risk: float = 0.2
    budget: int = 100

    def __post_init__(self) -> None:
        check_sizes(self, "n_items")
        positive_number("size", self.size, 1)
        number_between("risk", self.risk, 0, 0.5)

    def _tables(self, rng: RngBatch) -> Tables:
        count = self.n_items
        usual, spread = self.size * rng.lognormal(0, 0.6, count), rng.uniform(1.1, 3.0, count)
        lengths = usual[..., None] * spread[..., None] ** np.array([-1, 0, 1])
        lengths = np.dstack([lengths, lengths[..., -1] * rng.uniform(1.2, 2.0, count)])
        fails = rng.uniform(0, 2 * self.risk, count)
        probabilities = np.dstack([dirichlet(rng, 2.0, count, 3) * (1 - fails[..., None]), fails])
        values = (
            (probabilities * lengths).sum(axis=2) ** 1.15
            / (1 - fails)
            * rng.lognormal(0, 0.15, count)
        )
        return Tables(
            probabilities,
            costs_from_shares(lengths, self.budget),
            Linear,
            (values[..., None] * [1, 1, 1, 0],),
            "forfeit",
        )

    def _labels(self, tables: Tables) -> dict[str, Any]:
        return {"state_names": [("early", "on time", "late", "failed")] * self.n_items}
