"""Facility location: every client is served by the best open site.

The kernel's table has a row per item and state, with the service that each client would get from
it. The summary is the service that each client gets from its best site so far.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..jit import compiled, inlined, simd, simd_sum
from ..utils.arrays import Array, is_non_decreasing, number_table, read_only
from .built_in import BuiltInObjective, Kernel, make_kernel, row_slice

FACILITY_LOCATION = 2  # its kind of kernel

LARGEST_FACTOR = 1e50  # a weight times a quality is then within the limit on values
SMALLEST_CDF = 1e-14  # keeps dividing by one site's distribution function safe


@simd_sum
def _improvement(service: Array, best: Array) -> float:
    total = 0.0
    for client in range(len(service)):
        difference = service[client] - best[client]
        total += difference if difference > 0 else 0.0
    return total


@inlined
def write_gains(kernel: Kernel, best: Array, item: int, out: Array) -> None:
    """Write the site's marginal gain in each state."""
    for index in range(kernel.n_states):
        service = kernel.table[row_slice(kernel, item * kernel.n_states + index)]
        out[index] = _improvement(service, best)


@compiled
def write_all_gains(kernel: Kernel, best: Array, out: Array) -> None:
    """Write every item's marginal gains into the (n, B) `out`."""
    for item in range(len(out)):
        write_gains(kernel, best, item, out[item])


@compiled
@simd
def add(kernel: Kernel, best: Array, item: int, state: int) -> float:
    """Open the site, and return the gain."""
    service = kernel.table[row_slice(kernel, item * kernel.n_states + state - 1)]
    gain = _improvement(service, best)
    for client in range(len(service)):
        best[client] = service[client] if service[client] > best[client] else best[client]
    return gain


class _SortedLevels(NamedTuple):
    """For each client, the nB levels of service that it can get. Each array is (K, nB)."""

    order: Array  # from the lowest level up
    ranks: Array  # of each level in that order
    steps: Array  # from one level in that order to the next


class FacilityLocation(BuiltInObjective):
    """f(r) = Σ_k weights[k] · max_i quality[i, r_i − 1, k] over the picked items.

    Args:
        weights: (K,) each client's demand.
        quality: (n, B, K) how well each site, in each state, serves each client.
    """

    type_name = "facility_location"
    file_fields = {"weights": 1, "quality": 3}
    _add = staticmethod(add)
    _write_all_gains = staticmethod(write_all_gains)

    def __init__(self, weights: ArrayLike, quality: ArrayLike) -> None:
        axes = ("item", "state", "client")
        self.weights = number_table("weights", weights, ("client",), high=LARGEST_FACTOR)
        self.quality = number_table("quality", quality, axes, high=LARGEST_FACTOR)
        self.n_items, self.n_states, n_clients = self.quality.shape
        if n_clients != len(self.weights):
            raise InputError(
                f"quality has {n_clients} clients, but weights has {len(self.weights)}"
            )
        self._seal()

    def value(self, realization: Array) -> float:
        """Return f of an (n,) realization."""
        picked = np.flatnonzero(realization)
        states = np.asarray(realization)[picked]
        best_quality = self.quality[picked, states - 1].max(axis=0, initial=0)
        return float(self.weights @ best_quality)

    def start(self) -> Array:
        """Return the summary of no picks."""
        return np.zeros(len(self.weights))

    def expectations(self, chances: Array) -> tuple[float, Array] | None:
        """Return E[f] and the (n, B) expected marginal gains, if quality rises with the state."""
        if not self.is_monotone:
            return None
        # For one client, let F_i(u) be the probability that site i serves it at most u. Then
        # E[max] = ∫ (1 − Π F) du, and site i at level q gains ∫_0^q Π F / F_i du. Each F_i is
        # constant between the site's own levels.
        levels = self._sorted_levels
        cdf_below_level = np.maximum(1 - _sums_from_the_end(chances), SMALLEST_CDF)  # (n, B)
        log_jumps = np.diff(np.log(cdf_below_level), axis=1, append=0.0).ravel()
        cdf_of_max = np.exp(-_sums_from_the_end(log_jumps[levels.order]))
        integrals = (cdf_of_max * levels.steps).cumsum(axis=1)
        up_to_level = np.take_along_axis(integrals, levels.ranks, axis=1)
        up_to_level = up_to_level.reshape(-1, self.n_items, self.n_states)
        between_own_levels = np.diff(up_to_level, axis=2, prepend=0.0).sum(axis=0)
        gains = (between_own_levels / cdf_below_level).cumsum(axis=1)
        return float(levels.steps.sum() - integrals[:, -1].sum()), gains

    def cuts(self, chances: Array) -> tuple[Array, Array]:
        """Return a linear overestimate of each client's term; see `Objective.cuts`."""
        # max_i q_i ≤ u + Σ_i max(q_i − u, 0) for any u ≥ 0. The right side is lowest where the
        # probabilities of the levels above u add up to 1.
        levels = self._sorted_levels
        probability_from_level = _sums_from_the_end(chances.ravel()[levels.order])
        thresholds = (levels.steps * (probability_from_level >= 1)).sum(axis=1)
        excess = self._service.transpose(2, 0, 1) - thresholds[:, None, None]
        return thresholds, np.maximum(excess, 0)

    @cached_property
    def is_monotone(self) -> bool:
        """Whether a higher state never serves a client worse."""
        return is_non_decreasing(self.quality)

    def table(self) -> tuple[Array, Array]:
        """Return the (n, B, K) quality and the (K,) weights."""
        return self.quality, self.weights

    @cached_property
    def _service(self) -> Array:
        return read_only(self.quality * self.weights)

    @cached_property
    def _sorted_levels(self) -> _SortedLevels:
        levels = self._service.reshape(-1, len(self.weights)).T
        order = np.argsort(levels, axis=1, kind="stable")
        steps = np.diff(np.take_along_axis(levels, order, axis=1), axis=1, prepend=0.0)
        return _SortedLevels(order=order, ranks=np.argsort(order, axis=1), steps=steps)

    def _compile(self) -> Kernel:
        return make_kernel(FACILITY_LOCATION, self._service, self.n_states)

    @staticmethod
    def _kernels(n_states: int, weights: Array, quality: Array) -> tuple[Kernel, Array]:
        """Return the kernels and the first summaries for a batch of arguments."""
        service = quality * weights[:, None, None]
        kernels = make_kernel(FACILITY_LOCATION, service, n_states, len(quality))
        return kernels, np.zeros_like(weights)


def _sums_from_the_end(rows: Array) -> Array:
    """Return, for each entry, the sum of it and those after it in its row."""
    return rows[:, ::-1].cumsum(axis=1)[:, ::-1]
