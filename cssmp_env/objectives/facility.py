"""Facility location: every client is served by the best open site."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..engine.compiling import shared, summing
from ..engine.kernels import Kernel, KernelCode, row_of
from ..errors import InputError
from ..utils.arrays import Array, frozen, never_falls, number_table
from .base import BuiltInObjective

AXES = ("item", "state", "client")


class FacilityLocation(BuiltInObjective):
    """f(r) = Σ_k weights[k] · max_i quality[i, r_i − 1, k] over the picked items.

    Args:
        weights: (K,) each client's demand.
        quality: (n, B, K) how well a site serves a client.
    """

    type_name = "facility_location"
    file_fields = {"weights": 1, "quality": 3}

    def __init__(self, weights: ArrayLike, quality: ArrayLike) -> None:
        self.weights = number_table("weights", weights, ("client",), high=1e50)
        self.quality = number_table("quality", quality, AXES, high=1e50)
        self.n_items, self.n_states, clients = self.quality.shape
        if clients != len(self.weights):
            raise InputError(f"quality has {clients} clients, but weights has {len(self.weights)}")
        self._seal()

    def value(self, realization: Array) -> float:
        picked = np.flatnonzero(realization)
        return float(
            self.weights
            @ self.quality[picked, np.asarray(realization)[picked] - 1].max(axis=0, initial=0)
        )

    def start(self) -> Array:
        """The summary is what each client gets from its best site."""
        return np.zeros(len(self.weights))

    def expectations(self, chances: Array) -> tuple[float, Array] | None:
        if not self.is_monotone:
            return None
        # For one client, with F_i(u) = P(site i serves it at most u): E[max] = ∫ (1 − Π F) du, and site i at level q
        # gains ∫_0^q Π F / F_i du. F_i is constant between the site's own levels. A floor on F keeps dividing safe.
        order, ranks, widths = self._ladder
        below = np.maximum(
            1 - chances[:, ::-1].cumsum(axis=1)[:, ::-1], 1e-14
        )  # (n, B): F_i just under each level
        drops = np.diff(np.log(below), axis=1, append=0.0).ravel()
        nobody_above = np.exp(-drops[order][:, ::-1].cumsum(axis=1)[:, ::-1])
        integrals = (nobody_above * widths).cumsum(axis=1)
        at_levels = np.take_along_axis(integrals, ranks, axis=1).reshape(
            -1, self.n_items, self.n_states
        )
        gains = (np.diff(at_levels, axis=2, prepend=0.0).sum(axis=0) / below).cumsum(axis=1)
        return float(widths.sum() - integrals[:, -1].sum()), gains

    def cuts(self, chances: Array) -> tuple[Array, Array]:
        # max_i q_i ≤ u + Σ_i max(q_i − u, 0) for any u ≥ 0. It is lowest where the chances above u add up to 1.
        order, _, widths = self._ladder
        chance_from_here = chances.ravel()[order][:, ::-1].cumsum(axis=1)[:, ::-1]
        levels = (widths * (chance_from_here >= 1)).sum(axis=1)
        return levels, np.maximum(self._service.transpose(2, 0, 1) - levels[:, None, None], 0)

    @cached_property
    def _service(self) -> Array:
        return frozen(self.quality * self.weights)

    @cached_property
    def _ladder(self) -> tuple[Array, Array, Array]:
        """(K, nB) each: a client's levels in rising order, each level's rank, and the steps between them."""
        levels = self._service.reshape(-1, len(self.weights)).T
        order = np.argsort(levels, axis=1, kind="stable")
        return (
            order,
            np.argsort(order, axis=1),
            np.diff(np.take_along_axis(levels, order, 1), axis=1, prepend=0.0),
        )

    @cached_property
    def is_monotone(self) -> bool:
        return never_falls(self.quality)

    def table(self) -> tuple[Array, Array]:
        return self.quality, self.weights

    @staticmethod
    def _kernels(n_states: int, weights: Array, quality: Array) -> tuple[Kernel, Array]:
        return CODE.over(quality * weights[:, None, None], n_states, len(quality)), np.zeros_like(
            weights
        )

    def _compile(self) -> Kernel:
        return CODE.over(self._service, self.n_states)


@summing
def _improvement(row: Array, best: Array) -> float:
    total = 0.0
    for client in range(len(row)):
        step = row[client] - best[client]
        total += step if step > 0 else 0.0
    return total


@shared
def _item_gains(kernel: Kernel, best: Array, item: int, out: Array) -> None:
    for index in range(kernel.n_states):
        out[index] = _improvement(
            kernel.table[row_of(kernel, item * kernel.n_states + index)], best
        )


@shared
def _add(kernel: Kernel, best: Array, item: int, state: int) -> float:
    row = kernel.table[row_of(kernel, item * kernel.n_states + state - 1)]
    gain = _improvement(row, best)
    for client in range(len(row)):
        best[client] = row[client] if row[client] > best[client] else best[client]
    return gain


CODE = KernelCode(_item_gains, _add)
