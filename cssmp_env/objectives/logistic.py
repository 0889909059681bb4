"""L2 logistic regression with cross-validated regularization, for active learning.

The model is scikit-learn's, and the tests hold it to that. It is solved here because each new
instance, and the test error of each episode, needs 30 small fits. `logistic_newton` runs them all
at once.
"""

import math

import numpy as np

from ..utils.arrays import Array
from .logistic_newton import Workspace, minimize_loss

INVERSE_STRENGTHS = np.array([0.1, 0.5, 1.0, 2.0, 10.0])  # The candidates for C.
MAX_FOLDS = 5
# The number of models is padded to a multiple of this, so that no SIMD loop has a slow remainder.
SIMD_LANES = 32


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
    work = Workspace(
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
    minimize_loss(design, np.array(labels, np.float64), work)
    return work.weights.T[:n_models]
