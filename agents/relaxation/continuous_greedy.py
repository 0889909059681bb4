"""Continuous greedy over the polytope P."""

import math

import numpy as np

from cssmp_env import Instance
from cssmp_env.utils.options import positive_number, unknown

from .multilinear import Weigher
from .polytope import VertexFinder
from .schedule import Schedule

VARIANTS = ("scg", "cg")
SMALLEST_DEFAULT_STEP = 1 / 500


def continuous_greedy(
    instance: Instance,
    variant: str = "scg",
    stopping_time: float = 1.0,
    step: float | None = None,
    samples: int | None = None,
    lp: str = "collapsed",
    seed: int = 0,
) -> Schedule:
    """The solution x; x / stopping_time lies in P.

    Args:
        variant: "scg" for stochastic continuous greedy, "cg" for the plain one.
        stopping_time: b, at most 1.
        step: δ, shrunk if need be to divide b. By default the paper's 1/(2n), but at least 1/500.
        samples, seed: see `Relaxation`.
        lp: see `Polytope`.
    """
    check_options(variant, stopping_time, step)
    step = step or max(1 / (2 * instance.n_items), SMALLEST_DEFAULT_STEP)
    steps = max(math.ceil(stopping_time / step - 1e-9), 1)
    relaxation, polytope = Weigher(instance, samples, seed), VertexFinder(instance, lp)
    x = np.zeros(len(polytope.items))
    for _ in range(steps):
        marginals = np.bincount(polytope.items, x, instance.n_items)
        x += (
            stopping_time
            / steps
            * polytope.best_vertex(relaxation.weights(np.minimum(marginals, 1.0), variant))
        )
    return polytope.as_schedule(x)


def check_options(variant: str, stopping_time: float, step: float | None) -> None:
    if variant not in VARIANTS:
        raise unknown("variant", variant, VARIANTS)
    positive_number("stopping_time", stopping_time, 1)
    if step is not None:
        positive_number("step", step, 1)
