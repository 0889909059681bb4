"""L2 logistic regression with cross-validated regularization, as the active learning experiment uses it.

The model is scikit-learn's, and the tests hold it to that. It is solved here because the test error needs 26 fits
after every episode, and one batched Newton iteration over all of them is six times as fast as LogisticRegressionCV.
"""

import numpy as np

from ..arrays import Array

INVERSE_STRENGTHS = np.array([0.1, 0.5, 1.0, 2.0, 10.0])  # scikit-learn's C
FOLDS = 5


def fit_cross_validated(points: Array, labels: Array) -> Array:
    """(d + 1,) weights, the intercept last, for (m, d) points and 0/1 labels of both classes.

    The most accurate C wins, and the smallest among equals. With fewer than five points of one class there are as
    many folds as it has points; with a single one, nothing can be held out and C is 1.
    """
    folds, chosen = min(FOLDS, int(labels.sum()), int((1 - labels).sum())), 1.0
    if folds > 1:
        fold_of = np.argsort(np.argsort(labels, kind="stable")) % folds  # dealt class by class, so stratified
        held_out = np.tile(fold_of == np.arange(folds)[:, None], (len(INVERSE_STRENGTHS), 1))
        weights = fit(points, labels, ~held_out * np.repeat(INVERSE_STRENGTHS, folds)[:, None])
        correct = ((margins(weights, points) > 0) == labels) & held_out
        chosen = INVERSE_STRENGTHS[correct.reshape(len(INVERSE_STRENGTHS), -1).sum(axis=1).argmax()]
    return fit(points, labels, np.full((1, len(labels)), chosen))[0]


def margins(weights: Array, points: Array) -> Array:
    """The log-odds of class 1: (m,) for one model, (k, m) for k."""
    return weights[..., :-1] @ points.T + weights[..., -1:]


def chance(margin: Array) -> Array:
    return 0.5 * (1 + np.tanh(0.5 * margin))


def fit(points: Array, labels: Array, emphasis: Array) -> Array:
    """(k, d + 1): for each row of `emphasis` (k, m), the minimum of ½‖w‖² + Σ emphasis · log loss."""
    design = np.column_stack([points, np.ones(len(points))])
    penalty, signs = np.append(np.ones(points.shape[1]), 0.0), 2.0 * labels - 1

    def loss(weights: Array) -> Array:
        return 0.5 * weights**2 @ penalty + (emphasis * np.logaddexp(0, -signs * (weights @ design.T))).sum(axis=1)

    weights = np.zeros((len(emphasis), design.shape[1]))
    current = loss(weights)
    for _ in range(100):
        predicted = chance(weights @ design.T)
        gradient = weights * penalty + (emphasis * (predicted - labels)) @ design
        curvature = design.T @ ((emphasis * predicted * (1 - predicted))[:, :, None] * design)
        step = np.linalg.solve(curvature + np.diag(penalty + 1e-12), gradient[:, :, None])[:, :, 0]
        if np.abs(step).max() < 1e-7:
            return weights - step
        for _ in range(40):  # a full Newton step can overshoot far from the minimum
            tried = loss(weights - step)
            worse = tried > current * (1 + 1e-12)
            if not worse.any():
                break
            step[worse] /= 2
        weights, current = weights - step, tried
    return weights
