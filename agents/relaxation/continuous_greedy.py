"""Continuous greedy over the polytope P."""

import math

import numpy as np

from cssmp_env import Instance
from cssmp_env.utils.options import positive_number, unknown_name_error

from .multilinear import UncheckedRelaxation
from .polytope import PolytopeProgram
from .schedule import Schedule

VARIANTS = ("scg", "cg")
MIN_DEFAULT_STEP = 1 / 500


def continuous_greedy(
    instance: Instance,
    variant: str = "scg",
    stopping_time: float = 1.0,
    step: float | None = None,
    samples: int | None = None,
    lp: str = "collapsed",
    seed: int = 0,
) -> Schedule:
    """Climb the relaxation F from x = 0, in steps towards the vertex of P with the most weight.

    Args:
        instance: The instance to plan for.
        variant: "scg" for stochastic continuous greedy, or "cg" for the plain one. They differ
            only in their weights.
        stopping_time: The paper's b, which is at most 1.
        step: The paper's δ. It is shrunk, if need be, to divide b. By default it is the paper's
            1/(2n), but at least 1/500.
        samples: The number of samples that estimate the weights; see `Relaxation`.
        lp: The form of the linear program, "collapsed" or "time-indexed"; see `Polytope`.
        seed: The seed of the samples.

    Returns:
        The fractional solution x. Divided by `stopping_time`, it lies in P.

    Raises:
        InputError: If an option is out of range, or the linear program would be too large.
    """
    check_options(variant, stopping_time, step)
    if step is None:
        step = max(1 / (2 * instance.n_items), MIN_DEFAULT_STEP)
    # The small term keeps a rounding error in the quotient from adding a step.
    n_steps = max(math.ceil(stopping_time / step - 1e-9), 1)
    step = stopping_time / n_steps

    relaxation = UncheckedRelaxation(instance, samples, seed)
    program = PolytopeProgram(instance, lp)
    x = np.zeros(len(program.items))
    for _ in range(n_steps):
        marginals = np.bincount(program.items, x, instance.n_items)
        weights = relaxation.weights(np.minimum(marginals, 1.0), variant)
        x += step * program.best_vertex(weights)
    return program.as_schedule(x)


def check_options(variant: str, stopping_time: float, step: float | None) -> None:
    """Raise InputError unless these are valid arguments of `continuous_greedy`."""
    if variant not in VARIANTS:
        raise unknown_name_error("variant", variant, VARIANTS)
    positive_number("stopping_time", stopping_time, 1)
    if step is not None:
        positive_number("step", step, 1)
