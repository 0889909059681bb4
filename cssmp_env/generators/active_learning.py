"""The paper's active learning experiment."""

from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..objectives import logistic
from ..objectives.fisher import FisherInformation, squared_products, start_of_pool
from ..utils.arrays import Array, frozen, number_table
from ..utils.limits import MAX_COST, MAX_POOL_POINTS
from ..utils.options import unknown, whole_number
from .family import Family, Tables
from .parts import costs_from_shares, dirichlet
from .rng_batch import RngBatch

PRESETS = {"default": (True, 1.0), "paper": (False, 0.01)}  # whether rows get unit length, and γ
COST_RULES = ("value", "value-by-state")
FIRST_SAMPLE = 20
MOST_KEPT_ROWS = 1000  # up to here, the products of all pairs of rows are worked out once


@dataclass(frozen=True, eq=False)
class ActiveLearning(Family):
    """Batches of unlabelled points, of which a hidden number get labelled. Half the rows are kept to test on.

    Args:
        n_states: B, the size of a batch.
        cost_rule: with g the batch's own f in state j, it costs C·g ("value") or j·C·g/B ("value-by-state").
        preset: "paper" has the paper's γ = 0.01 on standardized rows, where an episode lasts a pick or two. "default"
            scales rows to unit length and has γ = 1, which makes a sequential problem. Both normalize f.
        features, labels: an (m, d) matrix and m labels of two classes. By default the WDBC data set.
        max_pool: the most points to put in batches, however many rows there are.
    """

    n_states: int = 3
    cost_rule: str = "value"
    preset: str = "default"
    budget: int = 100
    features: ArrayLike | None = field(default=None, repr=False)
    labels: ArrayLike | None = field(default=None, repr=False)
    max_pool: int = 1000

    def __post_init__(self) -> None:
        whole_number(
            "max_pool",
            self.max_pool,
            whole_number("n_states", self.n_states, 1, 100),
            MAX_POOL_POINTS,
        )
        whole_number("budget", self.budget, 1, MAX_COST)
        if self.cost_rule not in COST_RULES:
            raise unknown("cost_rule", self.cost_rule, COST_RULES)
        if self.preset not in PRESETS:
            raise unknown("preset", self.preset, PRESETS)
        if (self.features is None) != (self.labels is None):
            raise InputError("give both features and labels, or neither")
        if self.features is not None:
            self._data  # noqa: B018  (checks them now, not at the first episode)

    def _tables(self, rng: RngBatch) -> Tables:
        kernels, *parts = zip(*map(self._draw, rng.each), strict=True)
        summaries, shares, *fields = map(np.array, parts)
        if self.cost_rule == "value-by-state":
            shares *= np.arange(1, self.n_states + 1) / self.n_states
        costs = np.maximum.accumulate(costs_from_shares(shares, self.budget), axis=2)
        tables = (
            kernels[0].table[None]
            if len(kernels) == 1
            else np.array([kernel.table for kernel in kernels])
        )
        compiled = kernels[0]._replace(table=tables), summaries
        return Tables(
            dirichlet(rng, 1.0, *costs.shape[1:]),
            costs,
            self._objective,
            tuple(fields),
            kernels=compiled,
        )

    def _draw(self, rng: np.random.Generator) -> tuple[Any, ...]:
        """What `start_of_pool` gives, and then the arguments of `_objective`."""
        (points, labels), gamma = self._data, PRESETS[self.preset][1]
        first, pool, test = self._split(rng)
        weights = logistic.fit_cross_validated(points[first], labels[first])
        positive = logistic.chance(logistic.margins(weights, points[pool]))
        eta, squares, rows = positive * (1 - positive), self._squares, pool
        if squares is None:
            squares, rows = squared_products(points[pool]), np.arange(len(pool))
        best_first = np.argsort(
            -start_of_pool(squares, rows[:, None], eta[:, None], gamma)[2][:, 0], kind="stable"
        )
        batches = best_first[: len(pool) - len(pool) % self.n_states].reshape(-1, self.n_states)
        return (
            *start_of_pool(squares, rows[batches], eta[batches], gamma),
            pool[batches],
            eta[batches],
            first,
            test,
        )

    def _objective(
        self, batches: Array, eta: Array, first: Array, test: Array
    ) -> FisherInformation:
        points, labels = self._data
        refit = {
            "labels": labels[batches],
            "first_points": points[first],
            "first_labels": labels[first],
            "test_points": points[test],
            "test_labels": labels[test],
        }
        return FisherInformation(points[batches], eta, PRESETS[self.preset][1], refit=refit)

    def _split(self, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Row numbers of the first sample, the rest of the pool, and the test half."""
        labels = self._data[1]
        rows = rng.permutation(len(labels))
        others = np.flatnonzero(labels[rows] != labels[rows[0]])
        if (
            others[0] >= FIRST_SAMPLE
        ):  # no classifier can be fitted to one class, so one row is exchanged
            rows[[0, others[0]]] = rows[[others[0], 0]]
        half = len(rows) // 2
        return rows[:FIRST_SAMPLE], rows[FIRST_SAMPLE:half][: self.max_pool], rows[half:]

    @cached_property
    def _squares(self) -> Array | None:
        if self.features is None:
            return _wdbc_squares(self.preset)
        return squared_products(self._data[0]) if len(self._data[0]) <= MOST_KEPT_ROWS else None

    @cached_property
    def _data(self) -> tuple[Array, Array]:
        features, labels = (
            _wdbc() if self.features is None else (self.features, np.asarray(self.labels))
        )
        points = number_table("features", features, ("row", "column"), -1e100)
        classes = np.unique(labels)
        if labels.shape != (len(points),) or len(classes) != 2 or (classes != classes).any():
            raise InputError(
                f"labels needs one of two classes for each of {len(points)} rows, "
                f"but has shape {labels.shape} and {len(classes)} classes"
            )
        if len(points) < (least := 2 * (FIRST_SAMPLE + self.n_states)):
            raise InputError(
                f"features has {len(points)} rows; a first sample, a batch and a test half need {least}"
            )
        points = (points - points.mean(axis=0)) / np.where(
            np.ptp(points, axis=0) > 0, points.std(axis=0), np.inf
        )
        if PRESETS[self.preset][0]:
            points /= np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-300)
        return frozen(points), frozen((labels == classes[1]).astype(np.float64))


@cache
def _wdbc() -> Any:
    from sklearn.datasets import load_breast_cancer

    return load_breast_cancer(return_X_y=True)


@cache
def _wdbc_squares(preset: str) -> Array:
    """One copy for all settings, which then stays in the processor's cache."""
    return squared_products(ActiveLearning(preset=preset)._data[0])  # noqa: SLF001
