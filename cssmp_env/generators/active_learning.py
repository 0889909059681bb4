"""The paper's active learning experiment."""

from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..objectives import logistic
from ..objectives.built_in import Kernel
from ..objectives.fisher import FisherInformation, squared_products, start_of_pool
from ..utils.arrays import Array, number_table, read_only
from ..utils.limits import MAX_COST, MAX_POOL_POINTS, MAX_VALUE
from ..utils.options import unknown_name_error, whole_number
from .family import Family, InstanceArrays, RngBatch, costs_from_shares, dirichlet


class Preset(NamedTuple):
    """How the data are scaled, and the objective's γ."""

    has_unit_rows: bool
    gamma: float


PRESETS = {
    "default": Preset(has_unit_rows=True, gamma=1.0),
    "paper": Preset(has_unit_rows=False, gamma=0.01),
}
COST_RULES = ("value", "value-by-state")
MAX_BATCH_SIZE = 100
# The first classifier is trained on this many points.
FIRST_SAMPLE_SIZE = 20
# For a data set of up to this many rows, the products of all pairs of rows are computed just once.
MAX_PRECOMPUTED_ROWS = 1000


class _Dataset(NamedTuple):
    points: Array  # (rows, d) They are standardized.
    labels: Array  # (rows,) Each is 0 or 1.


class _Split(NamedTuple):
    """Row numbers of the data set."""

    first_sample: Array
    pool: Array
    test: Array


class _Batches(NamedTuple):
    """One instance's n batches of B points, and its objective before any pick."""

    split: _Split
    rows: Array  # (n, B) The points' row numbers.
    eta: Array  # (n, B) The first classifier's uncertainty about each point.
    kernel: Kernel
    initial_summary: Array
    values_alone: Array  # (n, B) What each batch is worth alone, in each state.


@dataclass(frozen=True, eq=False)
class ActiveLearning(Family):
    """Generates batches of unlabelled points, of which a hidden number get labelled.

    Half of the rows are kept to test on. Of the others, 20 train a first classifier, and the rest
    are sorted by their own value and cut into batches. The objective is `FisherInformation`,
    normalized so that labelling every point is worth 1.

    Args:
        n_states: B, the size of a batch. In state j, its first j points get labelled.
        cost_rule: With g the batch's own value in state j, the batch costs C · g under "value",
            and j · C · g / B under "value-by-state".
        preset: "paper" has the paper's γ = 0.01 on standardized rows, where an episode lasts a
            pick or two. "default" also scales rows to unit length and has γ = 1, which makes a
            sequential problem.
        budget: The budget, C.
        features: A (rows, d) matrix. By default the WDBC data set is used.
        labels: (rows,) Labels of two classes, to go with `features`.
        max_pool: The most points to put in batches, however many rows there are.
    """

    n_states: int = 3
    cost_rule: str = "value"
    preset: str = "default"
    budget: int = 100
    features: ArrayLike | None = field(default=None, repr=False)
    labels: ArrayLike | None = field(default=None, repr=False)
    max_pool: int = 1000

    def __post_init__(self) -> None:
        batch_size = whole_number("n_states", self.n_states, 1, MAX_BATCH_SIZE)
        whole_number("max_pool", self.max_pool, batch_size, MAX_POOL_POINTS)
        whole_number("budget", self.budget, 1, MAX_COST)
        if self.cost_rule not in COST_RULES:
            raise unknown_name_error("cost_rule", self.cost_rule, COST_RULES)
        if self.preset not in PRESETS:
            raise unknown_name_error("preset", self.preset, PRESETS)
        if (self.features is None) != (self.labels is None):
            raise InputError("give both features and labels, or neither")
        if self.features is not None:
            _ = self._dataset  # This checks the data now, and not at the first episode.

    def _draw_arrays(self, rng: RngBatch) -> InstanceArrays:
        drawn = [self._draw_batches(instance_rng) for instance_rng in rng.each]

        shares = np.array([batches.values_alone for batches in drawn])
        if self.cost_rule == "value-by-state":
            shares *= np.arange(1, self.n_states + 1) / self.n_states
        # A rounding error must not make a higher state cheaper (the paper's Assumption 1).
        costs = np.maximum.accumulate(costs_from_shares(shares, self.budget), axis=2)

        _, n_items, n_states = costs.shape
        kernel = _joined([batches.kernel for batches in drawn])
        initial_summaries = np.array([batches.initial_summary for batches in drawn])
        return InstanceArrays(
            probabilities=dirichlet(rng, 1.0, n_items, n_states),
            costs=costs,
            make_objective=self._objective,
            objective_arguments=(drawn,),
            kernel_and_summaries=(kernel, initial_summaries),
        )

    def _draw_batches(self, rng: np.random.Generator) -> _Batches:
        points, labels = self._dataset
        gamma = PRESETS[self.preset].gamma
        split = self._draw_split(rng)
        pool = split.pool

        first = split.first_sample
        weights = logistic.fit_cross_validated(points[first], labels[first])
        p_positive = logistic.sigmoid(logistic.margins(weights, points[pool]))
        eta = p_positive * (1 - p_positive)

        # `places` says where each point of the pool is in `squares`.
        if self._all_squared_products is None:
            squares = squared_products(points[pool])
            places = np.arange(len(pool))
        else:
            squares = self._all_squared_products
            places = pool

        # A point's own value is that of a batch which holds nothing else.
        _, _, point_values = start_of_pool(squares, places[:, None], eta[:, None], gamma)
        best_first = np.argsort(-point_values[:, 0], kind="stable")
        n_batches = len(pool) // self.n_states
        members = best_first[: n_batches * self.n_states].reshape(n_batches, self.n_states)

        kernel, summary, values_alone = start_of_pool(squares, places[members], eta[members], gamma)
        return _Batches(split, pool[members], eta[members], kernel, summary, values_alone)

    def _draw_split(self, rng: np.random.Generator) -> _Split:
        labels = self._dataset.labels
        rows = rng.permutation(len(labels))
        first_of_other_class = np.flatnonzero(labels[rows] != labels[rows[0]])[0]
        if first_of_other_class >= FIRST_SAMPLE_SIZE:
            # No classifier can be fitted to one class, so two rows change places.
            rows[[0, first_of_other_class]] = rows[[first_of_other_class, 0]]
        half = len(rows) // 2
        return _Split(
            first_sample=rows[:FIRST_SAMPLE_SIZE],
            pool=rows[FIRST_SAMPLE_SIZE:half][: self.max_pool],
            test=rows[half:],
        )

    def _objective(self, batches: _Batches) -> FisherInformation:
        points, labels = self._dataset
        split = batches.split
        refit = {
            "labels": labels[batches.rows],
            "first_points": points[split.first_sample],
            "first_labels": labels[split.first_sample],
            "test_points": points[split.test],
            "test_labels": labels[split.test],
        }
        gamma = PRESETS[self.preset].gamma
        return FisherInformation(points[batches.rows], batches.eta, gamma, refit=refit)

    @cached_property
    def _dataset(self) -> _Dataset:
        if self.features is None or self.labels is None:
            dataset = _wdbc(self.preset)
        else:
            dataset = _prepared(self.features, self.labels, self.preset)
        n_rows = len(dataset.points)
        min_rows = 2 * (FIRST_SAMPLE_SIZE + self.n_states)
        if n_rows < min_rows:
            raise InputError(
                f"features has {n_rows} rows; a first sample, a batch and a test half need "
                f"{min_rows}"
            )
        return dataset

    @cached_property
    def _all_squared_products(self) -> Array | None:
        """The (rows, rows) squared products of all pairs of points, or None if too many."""
        if self.features is None:
            return _wdbc_squared_products(self.preset)
        if len(self._dataset.points) > MAX_PRECOMPUTED_ROWS:
            return None
        return squared_products(self._dataset.points)


def _joined(kernels: list[Kernel]) -> Kernel:
    """Return one kernel whose table has a first axis, with each of these kernels' tables."""
    first = kernels[0]
    if len(kernels) == 1:
        return first._replace(table=first.table[None])  # A table is large, and this copies nothing.
    return first._replace(table=np.array([kernel.table for kernel in kernels]))


def _prepared(features: ArrayLike, labels: ArrayLike, preset: str) -> _Dataset:
    """Check a data set, standardize its columns, and turn its labels into 0 and 1."""
    labels = np.asarray(labels)
    points = number_table("features", features, ("row", "column"), -MAX_VALUE)
    classes = np.unique(labels)
    has_nan = (classes != classes).any()
    if labels.shape != (len(points),) or len(classes) != 2 or has_nan:
        raise InputError(
            f"labels needs one of two classes for each of {len(points)} rows, "
            f"but has shape {labels.shape} and {len(classes)} classes"
        )

    is_constant = np.ptp(points, axis=0) == 0
    deviations = np.where(is_constant, np.inf, points.std(axis=0))
    points = (points - points.mean(axis=0)) / deviations
    if PRESETS[preset].has_unit_rows:
        lengths = np.linalg.norm(points, axis=1, keepdims=True)
        points /= np.maximum(lengths, 1e-300)  # A row of zeros stays as it is.
    is_second_class = labels == classes[1]
    return _Dataset(read_only(points), read_only(is_second_class.astype(np.float64)))


@cache
def _wdbc(preset: str) -> _Dataset:
    """Return the Wisconsin breast cancer data, which scikit-learn ships."""
    from sklearn.datasets import load_breast_cancer  # This import is slow.

    features, labels = load_breast_cancer(return_X_y=True)
    return _prepared(features, labels, preset)


@cache
def _wdbc_squared_products(preset: str) -> Array:
    """Return one copy for all settings, which then stays in the processor's cache."""
    return squared_products(_wdbc(preset).points)
