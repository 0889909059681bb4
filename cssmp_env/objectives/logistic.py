"""L2 logistic regression with cross-validated regularization, as the active learning experiment uses it.

The model is scikit-learn's, and the tests hold it to that. It is solved here because each new instance, and the
test error of each episode, needs 30 small fits. Newton's method runs on all of them at once, a SIMD lane each.
"""

import math
from typing import NamedTuple

import numpy as np

from ..jit import compiled, inlined, jitable
from ..utils.arrays import Array

INVERSE_STRENGTHS = np.array([0.1, 0.5, 1.0, 2.0, 10.0])  # scikit-learn's C
FOLDS = 5
LANES = 32  # models are padded to a multiple of this, so that no loop has a slow remainder


def fit_cross_validated(points: Array, labels: Array) -> Array:
    """(d + 1,) weights, the intercept last, for (m, d) points and 0/1 labels of both classes.

    The most accurate C wins, and the smallest among equals. With fewer than five points of one class there are as
    many folds as it has points; with a single one, nothing can be held out and C is 1.
    """
    folds = min(FOLDS, int(labels.sum()), int((1 - labels).sum()))
    if folds < 2:
        return fit(points, labels, np.ones((1, len(labels))))[0]
    fold_of = (
        np.argsort(np.argsort(labels, kind="stable")) % folds
    )  # dealt class by class, so stratified
    held_out = fold_of == np.arange(folds + 1)[:, None]  # the last model of each C sees all points
    emphasis = INVERSE_STRENGTHS[:, None, None] * ~held_out
    weights = fit(points, labels, emphasis.reshape(-1, len(labels))).reshape(
        *emphasis.shape[:2], -1
    )
    correct = ((margins(weights, points) > 0) == labels) & held_out
    return weights[correct.sum(axis=(1, 2)).argmax(), -1]


def margins(weights: Array, points: Array) -> Array:
    """The log-odds of class 1: (m,) for one model, (k, m) for k."""
    return weights[..., :-1] @ points.T + weights[..., -1:]


def chance(margin: Array) -> Array:
    return 0.5 * (1 + np.tanh(0.5 * margin))


def fit(points: Array, labels: Array, emphasis: Array) -> Array:
    """(k, d + 1): for each row of `emphasis` (k, m), the minimum of ½‖w‖² + Σ emphasis · log loss."""
    (count, size), models, basis = points.shape, len(emphasis), None
    if count < size:  # the weights lie in the span of the points
        from scipy.linalg.lapack import dgeqrf, dorgqr  # numpy.linalg.qr takes five times as long

        basis = dorgqr(*dgeqrf(points.T)[:2])[0]
        points, size = np.tril(points @ basis), count
    design, lanes = np.ones((count, size + 1)), -(-models // LANES) * LANES
    design[:, :-1] = points
    by_point, by_weight = np.zeros((4, count, lanes)), np.zeros((2, size + 1, lanes))
    work = _Work(
        *by_point, *by_weight, np.zeros((size + 1, size + 1, lanes)), *np.zeros((2, lanes))
    )  # type: ignore[call-arg]
    work.emphasis[:, :models] = emphasis.T
    compiled(_minimize)(design, np.array(labels, np.float64), work)
    weights = work.weights.T[:models]
    return weights if basis is None else np.hstack([weights[:, :-1] @ basis.T, weights[:, -1:]])


class _Work(NamedTuple):
    """The last axis of each array is the model."""

    emphasis: Array  # (m, k), as are the next three
    margins: Array
    slopes: Array
    curvatures: Array
    weights: Array  # (d + 1, k)
    step: Array
    hessian: Array
    loss: Array
    lowest: Array


@inlined
def _add_multiple(target: Array, factor: float, source: Array) -> None:
    for lane in range(len(target)):
        target[lane] += factor * source[lane]


@inlined
def _subtract_product(target: Array, first: Array, second: Array) -> None:
    for lane in range(len(target)):
        target[lane] -= first[lane] * second[lane]


@jitable
def _assess(design: Array, labels: Array, work: _Work) -> None:
    """Write the loss at `weights`, and its first and second derivative by each point's margin."""
    count, size = design.shape
    for lane in range(len(work.loss)):
        work.loss[lane] = 0.0
        for index in range(size - 1):
            work.loss[lane] += 0.5 * work.weights[index, lane] ** 2
    for point in range(count):
        row, sign = work.margins[point], 2 * labels[point] - 1
        for lane in range(len(row)):
            row[lane] = 0.0
        for index in range(size):
            _add_multiple(row, sign * design[point, index], work.weights[index])
        for lane in range(len(row)):
            emphasis, margin = work.emphasis[point, lane], row[lane]
            if emphasis > 0:
                odds = math.exp(-abs(margin))
                wrong = (odds if margin > 0 else 1.0) / (1 + odds)
                work.loss[lane] += emphasis * (max(-margin, 0.0) + math.log(1 + odds))
                work.slopes[point, lane] = -sign * emphasis * wrong
                work.curvatures[point, lane] = emphasis * odds / (1 + odds) ** 2


@jitable
def _find_step(design: Array, work: _Work) -> None:
    """Newton's step, by Gaussian elimination on the upper half of the Hessian."""
    (count, size), hessian, step = design.shape, work.hessian, work.step
    for row in range(size):
        penalty = 1.0 * (row < size - 1)
        for lane in range(len(work.loss)):
            step[row, lane] = penalty * work.weights[row, lane]
        for point in range(count):
            _add_multiple(step[row], design[point, row], work.slopes[point])
        for column in range(row, size):
            entry = hessian[row, column]
            for lane in range(len(entry)):
                entry[lane] = (penalty + 1e-12) * (row == column)
            for point in range(count):
                factor = design[point, row] * design[point, column]
                if factor != 0:
                    _add_multiple(entry, factor, work.curvatures[point])
    for pivot in range(size):
        for row in range(pivot + 1, size):
            factors = hessian[row, pivot]
            for lane in range(len(factors)):
                factors[lane] = hessian[pivot, row, lane] / hessian[pivot, pivot, lane]
            _subtract_product(step[row], factors, step[pivot])
            for column in range(row, size):
                _subtract_product(hessian[row, column], factors, hessian[pivot, column])
    for row in range(size - 1, -1, -1):
        for column in range(row + 1, size):
            _subtract_product(step[row], hessian[row, column], step[column])
        for lane in range(len(work.loss)):
            step[row, lane] /= hessian[row, row, lane]


def _minimize(design: Array, labels: Array, work: _Work) -> None:
    _assess(design, labels, work)
    for _ in range(100):
        _find_step(design, work)
        largest = 0.0
        for lane in range(len(work.loss)):
            work.lowest[lane] = work.loss[lane]
            for index in range(len(work.step)):
                work.weights[index, lane] -= work.step[index, lane]
                largest = max(largest, abs(work.step[index, lane]))
        if largest < 1e-7:
            return
        for _ in range(40):  # a full Newton step can overshoot far from the minimum
            _assess(design, labels, work)
            is_worse = False
            for lane in range(len(work.loss)):
                for index in range(
                    len(work.step) if work.loss[lane] > work.lowest[lane] * (1 + 1e-12) else 0
                ):
                    work.step[index, lane] /= 2
                    work.weights[index, lane] += work.step[index, lane]
                    is_worse = True
            if not is_worse:
                break
