"""Stochastic knapsack: jobs of random length, of which only those done by the deadline pay."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..objectives.linear import Linear
from ..utils.options import number_between, positive_number
from .family import Family, InstanceArrays, RngBatch, check_sizes, costs_from_shares, dirichlet

STATE_NAMES = ("early", "on time", "late", "failed")
STATE_PAYS = np.array([1, 1, 1, 0])
# An early, punctual or late job takes its usual length times its spread to this power.
SPREAD_EXPONENTS = np.array([-1, 0, 1])
# A job's expected value grows with its expected length to this power.
VALUE_EXPONENT = 1.15


@dataclass(frozen=True)
class Deadline(Family):
    """Generates jobs that can fail, or run past a deadline.

    A job that is done early, on time or late pays its value. One that fails takes longest, and
    pays nothing. Jobs that are longer and less predictable pay more. The overflow rule is
    "forfeit": a job that runs past the deadline pays nothing, and ends the episode.

    Args:
        n_items: The number of jobs.
        size: A usual job's length, as a share of the budget.
        risk: The mean probability that a job fails. It is at most 0.5.
        budget: The time until the deadline.
    """

    n_items: int = 30
    size: float = 0.15
    risk: float = 0.2
    budget: int = 100

    def __post_init__(self) -> None:
        check_sizes(budget=self.budget, n_items=self.n_items)
        positive_number("size", self.size, 1)
        number_between("risk", self.risk, 0, 0.5)

    def _draw_arrays(self, rng: RngBatch) -> InstanceArrays:
        n_items = self.n_items
        usual_lengths = self.size * rng.lognormal(0, 0.6, n_items)
        spreads = rng.uniform(1.1, 3.0, n_items)
        done_lengths = usual_lengths[..., None] * spreads[..., None] ** SPREAD_EXPONENTS
        failed_lengths = done_lengths[..., -1] * rng.uniform(1.2, 2.0, n_items)
        lengths = np.dstack([done_lengths, failed_lengths])

        p_failed = rng.uniform(0, 2 * self.risk, n_items)
        p_done = dirichlet(rng, 2.0, n_items, len(SPREAD_EXPONENTS)) * (1 - p_failed[..., None])
        probabilities = np.dstack([p_done, p_failed])

        expected_lengths = (probabilities * lengths).sum(axis=2)
        usual_values = expected_lengths**VALUE_EXPONENT / (1 - p_failed)
        values = usual_values * rng.lognormal(0, 0.15, n_items)
        return InstanceArrays(
            probabilities=probabilities,
            costs=costs_from_shares(lengths, self.budget),
            make_objective=Linear,
            objective_arguments=(values[..., None] * STATE_PAYS,),
            overflow="forfeit",
        )

    def _state_names(self) -> Sequence[tuple[str, ...]]:
        return [STATE_NAMES] * self.n_items
