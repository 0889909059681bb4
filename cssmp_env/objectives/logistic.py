"""L2 logistic regression with cross-validated regularization, for active learning.

The model is scikit-learn's, and the tests hold it to that. It is solved here because each new
instance, and the test error of each episode, needs 30 small fits. Newton's method runs all k of
them at once: they share their m points, and differ in their sample weights. The model is the last
axis of every array and the innermost loop, so each model gets a SIMD lane.
"""

import math
from typing import NamedTuple

import numpy as np

from ..jit import compiled, inlined, simd
from ..utils.arrays import Array

INVERSE_STRENGTHS = np.array([0.1, 0.5, 1.0, 2.0, 10.0])  # The candidates for C.
MAX_FOLDS = 5
# The number of models is padded to a multiple of this, so that no SIMD loop has a slow remainder.
SIMD_LANES = 32

MAX_STEPS = 100
MAX_HALVINGS = 40
# The method has converged when no weight changes by this much.
STEP_TOLERANCE = 1e-7
# A loss that rises by less than this share has only met a rounding error.
LOSS_TOLERANCE = 1e-12
# This is added to the Hessian's diagonal, so that it stays invertible.
RIDGE = 1e-12


class _NewtonArrays(NamedTuple):
    """The arrays of Newton's method. A model has w weights, with the intercept last."""

    sample_weights: Array  # (m, k)
    margins: Array  # (m, k) The log-odds of each point's true class.
    slopes: Array  # (m, k) The loss's first derivative by each point's log-odds.
    curvatures: Array  # (m, k) Its second derivative.
    weights: Array  # (w, k)
    step: Array  # (w, k) What was last subtracted from the weights.
    hessian: Array  # (w, w, k)
    loss: Array  # (k,)
    previous_loss: Array  # (k,)


def fit_cross_validated(points: Array, labels: Array) -> Array:
    """Fit a classifier, with the inverse strength C that is the most accurate in cross-validation.

    The smallest C wins among equals. With fewer than five points of one class, there are as many
    folds as it has points. With a single one, nothing can be held out, and C is 1.

    Args:
        points: (m, d) The training points.
        labels: (m,) Their labels, 0 or 1. Both classes must occur.

    Returns:
        (d + 1,) The weights, with the intercept last.
    """
    n_points = len(labels)
    n_positive = int(labels.sum())
    n_folds = min(MAX_FOLDS, n_positive, n_points - n_positive)
    if n_folds < 2:
        return fit(points, labels, np.ones((1, n_points)))[0]

    # The points are dealt to the folds class by class, so the folds are stratified.
    ranks = np.argsort(np.argsort(labels, kind="stable"))
    folds = ranks % n_folds
    # For each C there is a model per fold, and a last one that holds out nothing.
    is_held_out = folds == np.arange(n_folds + 1)[:, None]
    sample_weights = INVERSE_STRENGTHS[:, None, None] * ~is_held_out
    weights = fit(points, labels, sample_weights.reshape(-1, n_points))
    weights = weights.reshape(len(INVERSE_STRENGTHS), n_folds + 1, -1)

    is_correct = (margins(weights, points) > 0) == labels
    scores = (is_correct & is_held_out).sum(axis=(1, 2))
    return weights[scores.argmax(), -1]


def margins(weights: Array, points: Array) -> Array:
    """Return the (..., m) log-odds of class 1, for (..., d + 1) weights and (m, d) points."""
    return weights[..., :-1] @ points.T + weights[..., -1:]


def sigmoid(margin: Array) -> Array:
    """Return the probability for these log-odds, in a form that cannot overflow."""
    return 0.5 * (1 + np.tanh(0.5 * margin))


def fit(points: Array, labels: Array, sample_weights: Array) -> Array:
    """Fit k models, each the minimum of ½‖w‖² + Σ sample weight · log loss.

    Args:
        points: (m, d) The training points.
        labels: (m,) Their labels, 0 or 1.
        sample_weights: (k, m) Each model's weight on each point.

    Returns:
        (k, d + 1) Each model's weights, with the unpenalized intercept last.
    """
    n_points, n_features = points.shape
    if n_points >= n_features:
        return _fit_by_newton(points, labels, sample_weights)

    # The weights lie in the span of the points, so the fit needs only m dimensions.
    basis = _orthonormal_basis(points)
    coordinates = np.tril(points @ basis)  # The entries above the diagonal are rounding errors.
    weights = _fit_by_newton(coordinates, labels, sample_weights)
    return np.hstack([weights[:, :-1] @ basis.T, weights[:, -1:]])


def _orthonormal_basis(points: Array) -> Array:
    """Return Q of the QR decomposition of the points' transpose."""
    # `numpy.linalg.qr` takes five times as long. SciPy is slow to import, so that waits until now.
    from scipy.linalg.lapack import dgeqrf, dorgqr

    reflectors, scales, _, _ = dgeqrf(points.T)
    basis, _, _ = dorgqr(reflectors, scales)
    return basis


def _fit_by_newton(points: Array, labels: Array, sample_weights: Array) -> Array:
    n_points, n_features = points.shape
    n_weights = n_features + 1
    design = np.ones((n_points, n_weights))
    design[:, :-1] = points

    n_models = len(sample_weights)
    n_padded = math.ceil(n_models / SIMD_LANES) * SIMD_LANES
    work = _NewtonArrays(
        sample_weights=np.zeros((n_points, n_padded)),
        margins=np.zeros((n_points, n_padded)),
        slopes=np.zeros((n_points, n_padded)),
        curvatures=np.zeros((n_points, n_padded)),
        weights=np.zeros((n_weights, n_padded)),
        step=np.zeros((n_weights, n_padded)),
        hessian=np.zeros((n_weights, n_weights, n_padded)),
        loss=np.zeros(n_padded),
        previous_loss=np.zeros(n_padded),
    )
    work.sample_weights[:, :n_models] = sample_weights.T
    _minimize_loss(design, np.array(labels, np.float64), work)
    return work.weights.T[:n_models]


@compiled
def _minimize_loss(design: Array, labels: Array, work: _NewtonArrays) -> None:
    """Move `work.weights` to each model's minimum.

    Args:
        design: (m, w) The points, with a last column of ones.
        labels: (m,) Their labels, 0 or 1.
        work: Zeros, but for the sample weights.
    """
    _evaluate(design, labels, work)
    for _ in range(MAX_STEPS):
        _write_gradient_and_hessian(design, work)
        _solve_for_step(work)
        if _take_step(work) < STEP_TOLERANCE:
            return
        # Far from the minimum, a full step can overshoot.
        for _ in range(MAX_HALVINGS):
            _evaluate(design, labels, work)
            if not _halve_steps_that_overshot(work):
                break


@inlined
def _evaluate(design: Array, labels: Array, work: _NewtonArrays) -> None:
    """Write the loss at the current weights, and each point's margin, slope and curvature."""
    n_points, n_weights = design.shape
    n_models = len(work.loss)
    for model in range(n_models):
        work.loss[model] = 0.0
        for index in range(n_weights - 1):
            work.loss[model] += 0.5 * work.weights[index, model] ** 2

    for point in range(n_points):
        sign = 2 * labels[point] - 1
        margins = work.margins[point]
        _fill(margins, 0.0)
        for index in range(n_weights):
            _add_multiple(margins, sign * design[point, index], work.weights[index])
        for model in range(n_models):
            sample_weight = work.sample_weights[point, model]
            if sample_weight > 0:
                margin = margins[model]
                odds = math.exp(-abs(margin))  # Those of the less likely class cannot overflow.
                p_wrong = (odds if margin > 0 else 1.0) / (1 + odds)
                log_loss = max(-margin, 0.0) + math.log(1 + odds)
                work.loss[model] += sample_weight * log_loss
                work.slopes[point, model] = -sign * sample_weight * p_wrong
                work.curvatures[point, model] = sample_weight * odds / (1 + odds) ** 2


@inlined
def _write_gradient_and_hessian(design: Array, work: _NewtonArrays) -> None:
    """Write the gradient into `work.step`, and the upper half of the Hessian."""
    n_points, n_weights = design.shape
    intercept = n_weights - 1
    for row in range(n_weights):
        penalty = 0.0 if row == intercept else 1.0
        gradient = work.step[row]
        for model in range(len(gradient)):
            gradient[model] = penalty * work.weights[row, model]
        for point in range(n_points):
            _add_multiple(gradient, design[point, row], work.slopes[point])

        for column in range(row, n_weights):
            entry = work.hessian[row, column]
            _fill(entry, penalty + RIDGE if row == column else 0.0)
            for point in range(n_points):
                factor = design[point, row] * design[point, column]
                if factor != 0:
                    _add_multiple(entry, factor, work.curvatures[point])


@simd
def _solve_for_step(work: _NewtonArrays) -> None:
    """Turn the gradient in `work.step` into Newton's step, by Gaussian elimination."""
    hessian = work.hessian
    step = work.step
    n_weights, n_models = step.shape
    for pivot in range(n_weights):
        for row in range(pivot + 1, n_weights):
            factors = hessian[row, pivot]  # The lower half is free to use.
            for model in range(n_models):
                factors[model] = hessian[pivot, row, model] / hessian[pivot, pivot, model]
            _subtract_product(step[row], factors, step[pivot])
            for column in range(row, n_weights):
                _subtract_product(hessian[row, column], factors, hessian[pivot, column])

    for row in range(n_weights - 1, -1, -1):
        for column in range(row + 1, n_weights):
            _subtract_product(step[row], hessian[row, column], step[column])
        for model in range(n_models):
            step[row, model] /= hessian[row, row, model]


@inlined
def _take_step(work: _NewtonArrays) -> float:
    """Take each model's step, and return the largest change of a weight."""
    largest_change = 0.0
    for model in range(len(work.loss)):
        work.previous_loss[model] = work.loss[model]
        for index in range(len(work.step)):
            work.weights[index, model] -= work.step[index, model]
            largest_change = max(largest_change, abs(work.step[index, model]))
    return largest_change


@inlined
def _halve_steps_that_overshot(work: _NewtonArrays) -> bool:
    """Take back half of each step that raised the loss, and return whether any did."""
    any_overshot = False
    for model in range(len(work.loss)):
        if work.loss[model] > work.previous_loss[model] * (1 + LOSS_TOLERANCE):
            any_overshot = True
            for index in range(len(work.step)):
                work.step[index, model] /= 2
                work.weights[index, model] += work.step[index, model]
    return any_overshot


@simd
def _fill(target: Array, value: float) -> None:
    for model in range(len(target)):
        target[model] = value


@simd
def _add_multiple(target: Array, factor: float, source: Array) -> None:
    for model in range(len(target)):
        target[model] += factor * source[model]


@simd
def _subtract_product(target: Array, first: Array, second: Array) -> None:
    for model in range(len(target)):
        target[model] -= first[model] * second[model]
