"""Facility location in the unit square."""

from dataclasses import dataclass

import numpy as np

from ..objectives.facility import FacilityLocation
from ..utils.options import positive_number
from .family import Family, Tables
from .parts import check_sizes, costs_from_shares, dirichlet
from .rng_batch import RngBatch

TOWNS = 8


@dataclass(frozen=True)
class Facility(Family):
    """Sites whose reach, and with it their cost, is revealed once built. Quality falls linearly with distance.

    Clients gather around eight towns and sites lie anywhere. `size` is a usual site's cost, as a share of the budget.
    """

    n_items: int = 60
    n_states: int = 3
    n_clients: int = 64
    size: float = 0.1
    budget: int = 100

    def __post_init__(self) -> None:
        check_sizes(self, "n_items", "n_states", "n_clients")
        positive_number("size", self.size, 1)

    def _tables(self, rng: RngBatch) -> Tables:
        towns, homes = rng.random((TOWNS, 2)), rng.integers(0, TOWNS, self.n_clients)
        clients = np.take_along_axis(towns, homes[..., None], axis=1) + rng.normal(
            0, 0.08, (self.n_clients, 2)
        )
        sites = rng.random((self.n_items, 2))
        across, along = (sites[:, :, None, axis] - clients[:, None, :, axis] for axis in (0, 1))
        growth = rng.uniform(1.2, 2.5, (self.n_items, 1)) ** (
            np.arange(self.n_states) / max(self.n_states - 1, 1)
        )
        reach = rng.uniform(0.08, 0.25, (self.n_items, 1)) * growth
        quality = np.sqrt(across**2 + along**2)[:, :, None] / reach[..., None]
        np.maximum(np.subtract(1, quality, out=quality), 0, out=quality)
        shares = self.size * rng.lognormal(0.0, 0.3, (self.n_items, 1)) * (reach / 0.2) ** 1.5
        weights = dirichlet(rng, 2.0, 1, self.n_clients)[:, 0]
        probabilities = dirichlet(rng, 1.0, self.n_items, self.n_states)
        costs = costs_from_shares(np.minimum(shares, 1), self.budget)
        return Tables(probabilities, costs, FacilityLocation, (weights, quality))
