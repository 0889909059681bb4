"""Fisher information, the objective of the paper's active learning experiment.

Its pool has nB points. The kernel's table has a row per item and state, with the information that
it adds about each point. The summary's first half is each point's information so far,
γ + Σ_L η(z)·(xᵀz)². Its second half is each point's scaled η while it is unlabelled, and then 0.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..jit import compiled, inlined, simd, simd_sum
from ..utils.arrays import Array, number_table, read_only
from ..utils.limits import MAX_POOL_POINTS
from ..utils.options import positive_number
from . import logistic
from .built_in import BuiltInObjective, Kernel, make_kernel, row_slice
from .concave_cuts import ConcaveCuts

FISHER_INFORMATION = 3  # its kind of kernel

LARGEST_COORDINATE = 1e20
SMALLEST_GAMMA = 1e-20
LARGEST_GAMMA = 1e20
REFIT_FIELDS = {
    "labels": 2,
    "first_points": 2,
    "first_labels": 1,
    "test_points": 2,
    "test_labels": 1,
}


@simd_sum
def _gain_from_information(added: Array, information: Array, unlabelled: Array) -> float:
    total = 0.0
    for point in range(len(added)):
        before = information[point]
        total += unlabelled[point] * added[point] / (before * (before + added[point]))
    return total


@inlined
def _gain(kernel: Kernel, summary: Array, item: int, state: int) -> float:
    first_point = item * kernel.n_states
    added = kernel.table[row_slice(kernel, first_point + state - 1)]
    unlabelled = summary[kernel.width :]
    gain = _gain_from_information(added, summary, unlabelled)
    for point in range(first_point, first_point + state):  # these leave the sum over U
        gain += unlabelled[point] / (summary[point] + added[point])
    return gain


@inlined
def write_gains(kernel: Kernel, summary: Array, item: int, out: Array) -> None:
    """Write the batch's marginal gain in each state."""
    for index in range(kernel.n_states):
        out[index] = _gain(kernel, summary, item, index + 1)


@compiled
def write_all_gains(kernel: Kernel, summary: Array, out: Array) -> None:
    """Write every item's marginal gains into the (n, B) `out`."""
    for item in range(len(out)):
        write_gains(kernel, summary, item, out[item])


@compiled
@simd
def add(kernel: Kernel, summary: Array, item: int, state: int) -> float:
    """Label the batch's first `state` points, and return the gain."""
    gain = _gain(kernel, summary, item, state)
    first_point = item * kernel.n_states
    added = kernel.table[row_slice(kernel, first_point + state - 1)]
    for point in range(len(added)):
        summary[point] += added[point]
    for point in range(first_point, first_point + state):
        summary[kernel.width + point] = 0.0
    return gain


class FisherInformation(BuiltInObjective):
    """f(r) = (1/γ)·Σ_x η(x) − Σ_{x∈U} η(x) / (γ + Σ_{z∈L} η(z)·(xᵀz)²).

    Item i is a batch of B points, and in state j its first j are labelled. L holds the labelled
    points, and U the rest.

    Args:
        points: (n, B, d) the points' features.
        eta: (n, B) each point's σ(1 − σ) under the current classifier.
        gamma: The regularization γ.
        normalized: Whether to divide f by its value with every point labelled.
        refit: The data for the metric `test_error`: the batches' 0/1 `labels` (n, B), and the
            `first_points`, `first_labels`, `test_points` and `test_labels`. f does not use them.
    """

    type_name = "fisher_information"
    file_fields = {"points": 3, "eta": 2, "gamma": float, "normalized": bool, "refit": REFIT_FIELDS}
    _add = staticmethod(add)
    _write_all_gains = staticmethod(write_all_gains)

    def __init__(
        self,
        points: ArrayLike,
        eta: ArrayLike,
        gamma: float,
        normalized: bool = True,
        refit: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        self.eta = number_table("eta", eta, ("item", "state"), high=1.0)
        if self.eta.size > MAX_POOL_POINTS:
            raise InputError(
                f"{self.eta.size:,} points in the batches "
                f"are above the limit of {MAX_POOL_POINTS:,}"
            )
        self.points = _coordinates("points", points, ("item", "state", "feature"))
        if self.points.shape[:2] != self.eta.shape:
            raise InputError(
                f"points has {self.points.shape[:2]} items and states, but eta has {self.eta.shape}"
            )
        self.gamma = positive_number("gamma", gamma, LARGEST_GAMMA)
        self.normalized = bool(normalized)
        if self.gamma < SMALLEST_GAMMA:
            raise InputError(f"gamma must be at least {SMALLEST_GAMMA:g}, not {gamma:g}")
        self.n_items, self.n_states = self.eta.shape
        self._refit = None if refit is None else self._checked_refit(refit)
        self._seal()

    def value(self, realization: Array) -> float:
        """Return f of an (n,) realization."""
        labelled = self._labelled(realization).ravel()
        points = self._flat_points
        information = (points @ points[labelled].T) ** 2 @ self.eta.ravel()[labelled]
        earned_shares = np.where(labelled, 1, information / (self.gamma + information))
        return float(self._full_terms @ earned_shares)

    def start(self) -> Array:
        """Return the summary of no picks."""
        return _first_summary(self._full_terms, self.gamma)

    def cuts(self, chances: Array) -> tuple[Array, Array]:
        """Return a linear overestimate of each point's term; see `Objective.cuts`."""
        intercepts, slopes = self._cuts.tightest(chances)
        return intercepts * self._full_terms, slopes * self._full_terms[:, None, None]

    def metrics(self, realization: Array) -> dict[str, float]:
        """Return the `test_error` of the classifier, refitted with the labelled points too."""
        if self._refit is None:
            return {}
        data = self._refit
        labelled = self._labelled(realization)
        points = np.concatenate([data["first_points"], self.points[labelled]])
        labels = np.append(data["first_labels"], data["labels"][labelled])
        weights = logistic.fit_cross_validated(points, labels)
        predictions = logistic.margins(weights, data["test_points"]) > 0
        return {"test_error": float(np.mean(predictions != data["test_labels"]))}

    def table(self) -> tuple[Array, Array]:
        """Return each point's η and then its features, as (n, B, 1 + d), with weights of 1."""
        return np.dstack([self.eta, self.points]), np.ones(1 + self.points.shape[2])

    def fields(self) -> dict[str, Any]:
        """Return the constructor's arguments, which are also the keys in an instance file."""
        fields = {
            "points": self.points,
            "eta": self.eta,
            "gamma": self.gamma,
            "normalized": self.normalized,
        }
        if self._refit is not None:
            fields["refit"] = dict(self._refit)
        return fields

    def _labelled(self, realization: Array) -> Array:
        return np.arange(self.n_states) < np.asarray(realization)[:, None]

    @property
    def _flat_points(self) -> Array:
        return self.points.reshape(self.eta.size, -1)

    @cached_property
    def _full_terms(self) -> Array:
        """(nB,) Each point's term of f once it is labelled."""
        if self.normalized:
            return read_only(_normalized_full_terms(self.eta))
        return read_only(self.eta.ravel() / self.gamma)

    def _information(self) -> Array:
        """(n, B, nB) What an item in a state adds to each point's sum over L."""
        rows = np.arange(self.eta.size).reshape(self.eta.shape)
        return _information(squared_products(self._flat_points), rows, self.eta)

    @cached_property
    def _cuts(self) -> ConcaveCuts:
        # A point earns the share u / (1 + u) of its full term, with u = information / γ. Labelling
        # it makes u infinite.
        loads = self._information().transpose(2, 0, 1) / self.gamma
        for point in range(self.eta.size):
            item, place = divmod(point, self.n_states)
            loads[point, item, place:] = np.inf
        return ConcaveCuts(
            loads, lambda total: 1 - 1 / (1 + total), lambda total: (1 + total) ** -2.0
        )

    def _compile(self) -> Kernel:
        return make_kernel(FISHER_INFORMATION, self._information(), self.n_states)

    def _checked_refit(self, refit: Mapping[str, ArrayLike]) -> dict[str, Array]:
        if set(refit) != set(REFIT_FIELDS):
            raise InputError(f"refit needs exactly the keys {', '.join(REFIT_FIELDS)}")
        data = {
            "labels": _labels("refit.labels", refit["labels"], ("item", "state"), self.eta.shape)
        }
        for part in ("first", "test"):
            points = _coordinates(f"refit.{part}_points", refit[f"{part}_points"])
            n_features = self.points.shape[2]
            if points.shape[1] != n_features:
                raise InputError(
                    f"refit.{part}_points has {points.shape[1]} features, not {n_features}"
                )
            data[f"{part}_points"] = points
            name = f"{part}_labels"
            data[name] = _labels(f"refit.{name}", refit[name], ("point",), points.shape[:1])
        if np.ptp(data["first_labels"]) == 0:
            raise InputError("refit.first_labels must hold both classes")
        return data


def _coordinates(name: str, data: ArrayLike, axes: tuple[str, ...] = ("point", "feature")) -> Array:
    return number_table(name, data, axes, -LARGEST_COORDINATE, LARGEST_COORDINATE)


def _labels(name: str, data: ArrayLike, axes: tuple[str, ...], shape: tuple[int, ...]) -> Array:
    labels = number_table(name, data, axes, high=1.0)
    if labels.shape != shape or (labels % 1).any():
        raise InputError(f"{name} must be 0 or 1 for each point, in shape {shape}")
    return labels


def squared_products(points: Array) -> Array:
    """Return the (P, P) squared inner products of (P, d) points."""
    products = points @ points.T
    return np.square(products, out=products)


def start_of_pool(
    squares: Array, rows: Array, eta: Array, gamma: float
) -> tuple[Kernel, Array, Array]:
    """Return what a normalized objective starts from, for a generator that builds no object.

    Args:
        squares: (P, P) the squared inner products of some set of points.
        rows: (n, B) where each of the objective's points is in that set.
        eta: (n, B) each point's η.
        gamma: The regularization γ.

    Returns:
        The kernel, the summary of no picks, and the (n, B) marginal gains then.
    """
    kernel = make_kernel(FISHER_INFORMATION, _information(squares, rows, eta), eta.shape[1])
    summary = _first_summary(_normalized_full_terms(eta), gamma)
    gains = np.empty(eta.shape)
    write_all_gains(kernel, summary, gains)
    return kernel, summary, gains


def _normalized_full_terms(eta: Array) -> Array:
    total = eta.sum()
    return eta.ravel() / (total if total > 0 else 1.0)


def _first_summary(full_terms: Array, gamma: float) -> Array:
    return np.concatenate([np.full(len(full_terms), gamma), full_terms * gamma])


def _information(squares: Array, rows: Array, eta: Array) -> Array:
    table = np.empty((*eta.shape, eta.size))
    _write_table(squares, rows.ravel().astype(np.uint64), np.array(eta), table)
    return table


@compiled
@simd
def _write_table(squares: Array, rows: Array, eta: Array, table: Array) -> None:
    """Write the (n, B, nB) table. The other arguments are those of `start_of_pool`."""
    n_items, n_states, n_points = table.shape
    for item in range(n_items):
        for index in range(n_states):
            own_squares = squares[rows[item * n_states + index]]
            own_eta = eta[item, index]
            out = table[item, index]
            for point in range(n_points):
                out[point] = own_eta * own_squares[rows[point]]
            if index > 0:
                earlier = table[item, index - 1]
                for point in range(n_points):
                    out[point] += earlier[point]
