"""Newton's method for k logistic regressions at once, as compiled loops.

The models share their m points, and differ in their sample weights. The model is the last axis of
every array and the innermost loop, so each model gets a SIMD lane.
"""

import math
from typing import NamedTuple

from ..jit import compiled, inlined, simd
from ..utils.arrays import Array

MAX_STEPS = 100
MAX_HALVINGS = 40
# The method has converged when no weight changes by this much.
STEP_TOLERANCE = 1e-7
# A loss that rises by less than this share has only met a rounding error.
LOSS_TOLERANCE = 1e-12
# This is added to the Hessian's diagonal, so that it stays invertible.
RIDGE = 1e-12


class Workspace(NamedTuple):
    """The arrays that the method works on. A model has w weights, with the intercept last."""

    sample_weights: Array  # (m, k)
    margins: Array  # (m, k) The log-odds of each point's true class.
    slopes: Array  # (m, k) The loss's first derivative by each point's log-odds.
    curvatures: Array  # (m, k) Its second derivative.
    weights: Array  # (w, k)
    step: Array  # (w, k) What was last subtracted from the weights.
    hessian: Array  # (w, w, k)
    loss: Array  # (k,)
    previous_loss: Array  # (k,)


@compiled
def minimize_loss(design: Array, labels: Array, work: Workspace) -> None:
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
def _evaluate(design: Array, labels: Array, work: Workspace) -> None:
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
def _write_gradient_and_hessian(design: Array, work: Workspace) -> None:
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
def _solve_for_step(work: Workspace) -> None:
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
def _take_step(work: Workspace) -> float:
    """Take each model's step, and return the largest change of a weight."""
    largest_change = 0.0
    for model in range(len(work.loss)):
        work.previous_loss[model] = work.loss[model]
        for index in range(len(work.step)):
            work.weights[index, model] -= work.step[index, model]
            largest_change = max(largest_change, abs(work.step[index, model]))
    return largest_change


@inlined
def _halve_steps_that_overshot(work: Workspace) -> bool:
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
