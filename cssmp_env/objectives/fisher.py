"""Fisher information, the objective of the paper's active learning experiment."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..engine.compiling import compiled, shared, summing
from ..engine.kernels import Kernel, KernelCode, all_gains, row_of
from ..errors import InputError
from ..utils.arrays import Array, frozen, number_table
from ..utils.limits import MAX_POOL_POINTS
from ..utils.options import positive_number
from . import logistic
from .base import BuiltInObjective
from .concave_cuts import ConcaveCuts

LARGEST_COORDINATE, SMALLEST_GAMMA = 1e20, 1e-20
REFIT_FIELDS = {
    "labels": 2,
    "first_points": 2,
    "first_labels": 1,
    "test_points": 2,
    "test_labels": 1,
}


class FisherInformation(BuiltInObjective):
    """f(r) = (1/γ)·Σ_x η(x) − Σ_{x∈U} η(x) / (γ + Σ_{z∈L} η(z)·(xᵀz)²).

    Item i is a batch of B points, and in state j its first j are labelled. L holds the labelled points, U the rest.

    Args:
        points: (n, B, d).
        eta: (n, B) each point's σ(1 − σ) under the current classifier.
        gamma: γ.
        normalized: divide f by its value with every point labelled.
        refit: for the `test_error` metric: the batches' 0/1 `labels` (n, B), and the `first_points`, `first_labels`,
            `test_points` and `test_labels`. f does not depend on them.
    """

    type_name = "fisher_information"
    file_fields = {"points": 3, "eta": 2, "gamma": float, "normalized": bool, "refit": REFIT_FIELDS}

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
                f"{self.eta.size:,} points in the batches are above the limit of {MAX_POOL_POINTS:,}"
            )
        self.points = _coordinates("points", points, ("item", "state", "feature"))
        if self.points.shape[:2] != self.eta.shape:
            raise InputError(
                f"points has {self.points.shape[:2]} items and states, but eta has {self.eta.shape}"
            )
        self.gamma, self.normalized = positive_number("gamma", gamma, 1e20), bool(normalized)
        if self.gamma < SMALLEST_GAMMA:
            raise InputError(f"gamma must be at least {SMALLEST_GAMMA:g}, not {gamma:g}")
        self.n_items, self.n_states = self.eta.shape
        self._refit = None if refit is None else self._checked_refit(refit)
        self._seal()

    def value(self, realization: Array) -> float:
        labelled, points = self._labelled(realization).ravel(), self._flat_points
        information = (points @ points[labelled].T) ** 2 @ self.eta.ravel()[labelled]
        return float(self._worth @ np.where(labelled, 1, information / (self.gamma + information)))

    def start(self) -> Array:
        """The summary is each point's γ + Σ_L η(z)·(xᵀz)², then its (scaled) η while it is unlabelled, else 0."""
        return _first_summary(self._worth, self.gamma)

    def cuts(self, chances: Array) -> tuple[Array, Array]:
        intercepts, slopes = self._cuts.tightest(chances)
        return intercepts * self._worth, slopes * self._worth[:, None, None]

    def metrics(self, realization: Array) -> dict[str, float]:
        """`test_error` of the classifier refitted on the first sample and the labelled points."""
        if self._refit is None:
            return {}
        data, labelled = self._refit, self._labelled(realization)
        points = np.concatenate([data["first_points"], self.points[labelled]])
        weights = logistic.fit_cross_validated(
            points, np.append(data["first_labels"], data["labels"][labelled])
        )
        return {
            "test_error": float(
                np.mean((logistic.margins(weights, data["test_points"]) > 0) != data["test_labels"])
            )
        }

    def table(self) -> tuple[Array, Array]:
        """Each point's η, and then its coordinates."""
        return np.dstack([self.eta, self.points]), np.ones(1 + self.points.shape[2])

    def fields(self) -> dict[str, Any]:
        fields = {
            "points": self.points,
            "eta": self.eta,
            "gamma": self.gamma,
            "normalized": self.normalized,
        }
        return fields if self._refit is None else {**fields, "refit": dict(self._refit)}

    def _labelled(self, realization: Array) -> Array:
        return np.arange(self.n_states) < np.asarray(realization)[:, None]

    @property
    def _flat_points(self) -> Array:
        return self.points.reshape(self.eta.size, -1)

    @cached_property
    def _worth(self) -> Array:
        """(nB,) Each point's term of f once it is labelled."""
        return frozen(
            self.eta.ravel() / ((self.eta.sum() or 1.0) if self.normalized else self.gamma)
        )

    def _information(self) -> Array:
        """(n, B, nB) What an item in a state adds to each point's sum over L."""
        rows = np.arange(self.eta.size).reshape(self.eta.shape)
        return _information(squared_products(self._flat_points), rows, self.eta)

    @cached_property
    def _cuts(self) -> ConcaveCuts:
        # A point's term is its worth times u / (1 + u), with u = information / γ; labelling it makes u infinite.
        loads = self._information().transpose(2, 0, 1) / self.gamma
        for point in range(self.eta.size):
            loads[point, point // self.n_states, point % self.n_states :] = np.inf
        return ConcaveCuts(
            loads, lambda total: 1 - 1 / (1 + total), lambda total: (1 + total) ** -2.0
        )

    def _compile(self) -> Kernel:
        return CODE.over(self._information(), self.n_states)

    def _checked_refit(self, refit: Mapping[str, ArrayLike]) -> dict[str, Array]:
        if set(refit) != set(REFIT_FIELDS):
            raise InputError(f"refit needs exactly the keys {', '.join(REFIT_FIELDS)}")
        data = {
            "labels": _labels("refit.labels", refit["labels"], ("item", "state"), self.eta.shape)
        }
        for part in ("first", "test"):
            points = data[f"{part}_points"] = _coordinates(
                f"refit.{part}_points", refit[f"{part}_points"]
            )
            if points.shape[1] != self.points.shape[2]:
                raise InputError(
                    f"refit.{part}_points has {points.shape[1]} features, not {self.points.shape[2]}"
                )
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
    products = points @ points.T
    return np.square(products, out=products)


def start_of_pool(
    squares: Array, rows: Array, eta: Array, gamma: float
) -> tuple[Kernel, Array, Array]:
    """A normalized objective's kernel, first summary and first gains, for a generator that builds no object.

    `rows` (n, B) says where each of its points is in `squares`, the squared products of some larger set.
    """
    kernel, gains = CODE.over(_information(squares, rows, eta), eta.shape[1]), np.empty(eta.shape)
    summary = _first_summary(eta.ravel() / (eta.sum() or 1.0), gamma)
    compiled(all_gains)(kernel, summary, gains)
    return kernel, summary, gains


def _first_summary(worth: Array, gamma: float) -> Array:
    return np.concatenate([np.full(len(worth), gamma), worth * gamma])


def _information(squares: Array, rows: Array, eta: Array) -> Array:
    table = np.empty((*eta.shape, eta.size))
    compiled(_write_information)(squares, rows.ravel().astype(np.uint64), np.array(eta), table)
    return table


def _write_information(squares: Array, rows: Array, eta: Array, table: Array) -> None:
    n_items, n_states, count = table.shape
    for item in range(n_items):
        for state in range(n_states):
            out, own, weight = (
                table[item, state],
                squares[rows[item * n_states + state]],
                eta[item, state],
            )
            for point in range(count):
                out[point] = weight * own[rows[point]]
            before = table[item, state - 1]
            for point in range(count if state else 0):
                out[point] += before[point]


@summing
def _informed(row: Array, information: Array, unlabelled: Array) -> float:
    total = 0.0
    for point in range(len(row)):
        total += (
            unlabelled[point]
            * row[point]
            / (information[point] * (information[point] + row[point]))
        )
    return total


@shared
def _gain(kernel: Kernel, summary: Array, item: int, state: int) -> float:
    first = item * kernel.n_states
    row = kernel.table[row_of(kernel, first + state - 1)]
    gain = _informed(row, summary, summary[kernel.width :])
    for point in range(first, first + state):  # the labelled points leave the sum over U
        gain += summary[kernel.width + point] / (summary[point] + row[point])
    return gain


@shared
def _item_gains(kernel: Kernel, summary: Array, item: int, out: Array) -> None:
    for index in range(kernel.n_states):
        out[index] = _gain(kernel, summary, item, index + 1)


@shared
def _add(kernel: Kernel, summary: Array, item: int, state: int) -> float:
    first, gain = item * kernel.n_states, _gain(kernel, summary, item, state)
    row = kernel.table[row_of(kernel, first + state - 1)]
    for point in range(len(row)):
        summary[point] += row[point]
    for point in range(first, first + state):
        summary[kernel.width + point] = 0.0
    return gain


CODE = KernelCode(_item_gains, _add)
