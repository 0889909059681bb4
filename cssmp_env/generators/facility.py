"""Facility location in the unit square."""

import math
from dataclasses import dataclass

import numpy as np

from ..jit import compiled, inlined, simd
from ..objectives.facility import FacilityLocation
from ..utils.arrays import Array
from ..utils.options import positive_number
from .family import Family, InstanceArrays, RngBatch, check_sizes, costs_from_shares, dirichlet

N_TOWNS = 8
TOWN_RADIUS = 0.08  # The standard deviation of a client's coordinates around its town's.
# A site of the usual reach costs about `size`. Costs grow with the reach to this power.
USUAL_REACH = 0.2
COST_EXPONENT = 1.5


@dataclass(frozen=True)
class Facility(Family):
    """Generates sites whose reach, and with it their cost, is revealed once they are built.

    Clients gather around eight towns, and sites lie anywhere in the unit square. The quality of a
    site's service falls linearly with distance, to 0 at its reach.

    Args:
        n_items: The number of sites.
        n_states: The number of reaches that a site can turn out to have.
        n_clients: The number of clients.
        size: A usual site's cost, as a share of the budget.
        budget: The budget.
    """

    n_items: int = 60
    n_states: int = 3
    n_clients: int = 64
    size: float = 0.1
    budget: int = 100

    def __post_init__(self) -> None:
        check_sizes(
            budget=self.budget,
            n_items=self.n_items,
            n_states=self.n_states,
            n_clients=self.n_clients,
        )
        positive_number("size", self.size, 1)

    def _draw_arrays(self, rng: RngBatch) -> InstanceArrays:
        clients, sites = self._draw_places(rng)
        reaches = self._draw_reaches(rng)
        quality = np.empty((*reaches.shape, self.n_clients))
        _write_qualities(np.ascontiguousarray(clients.mT), sites, reaches, quality)

        usual_shares = self.size * rng.lognormal(0.0, 0.3, (self.n_items, 1))
        shares = usual_shares * (reaches / USUAL_REACH) ** COST_EXPONENT
        client_weights = dirichlet(rng, 2.0, 1, self.n_clients)[:, 0]
        return InstanceArrays(
            probabilities=dirichlet(rng, 1.0, self.n_items, self.n_states),
            costs=costs_from_shares(np.minimum(shares, 1), self.budget),
            make_objective=FacilityLocation,
            objective_arguments=(client_weights, quality),
        )

    def _draw_places(self, rng: RngBatch) -> tuple[Array, Array]:
        """Return the (m, clients, 2) and the (m, sites, 2) coordinates."""
        towns = rng.random((N_TOWNS, 2))
        home_towns = rng.integers(0, N_TOWNS, self.n_clients)
        homes = np.take_along_axis(towns, home_towns[..., None], axis=1)
        clients = homes + rng.normal(0, TOWN_RADIUS, (self.n_clients, 2))
        sites = rng.random((self.n_items, 2))
        return clients, sites

    def _draw_reaches(self, rng: RngBatch) -> Array:
        """Return each site's (m, sites, states) reach, which grows geometrically with the state."""
        longest_over_shortest = rng.uniform(1.2, 2.5, (self.n_items, 1))
        shortest = rng.uniform(0.08, 0.25, (self.n_items, 1))
        exponents = np.arange(self.n_states) / max(self.n_states - 1, 1)
        return shortest * longest_over_shortest**exponents


@compiled
@simd
def _write_qualities(clients: Array, sites: Array, reaches: Array, out: Array) -> None:
    """Write max(1 − distance / reach, 0) for each site, reach and client.

    Args:
        clients: (m, 2, K) Their coordinates.
        sites: (m, n, 2) Their coordinates.
        reaches: (m, n, B) Each site's reach in each state.
        out: (m, n, B, K) The array to fill.
    """
    n_instances, n_sites, n_states, n_clients = out.shape
    for instance in range(n_instances):
        client_x = clients[instance, 0]
        client_y = clients[instance, 1]
        for site in range(n_sites):
            x = sites[instance, site, 0]
            y = sites[instance, site, 1]
            distances = out[instance, site, n_states - 1]  # until that row is written
            for client in range(n_clients):
                dx = x - client_x[client]
                dy = y - client_y[client]
                distances[client] = math.sqrt(dx * dx + dy * dy)
            for index in range(n_states - 1):
                qualities = out[instance, site, index]
                reach = reaches[instance, site, index]
                for client in range(n_clients):
                    qualities[client] = _quality(distances[client], reach)
            reach = reaches[instance, site, n_states - 1]
            for client in range(n_clients):
                distances[client] = _quality(distances[client], reach)


@inlined
def _quality(distance: float, reach: float) -> float:
    quality = 1 - distance / reach
    return quality if quality > 0 else 0.0
