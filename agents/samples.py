"""Made-up hidden states for an agent's own simulations."""

import numpy as np

from cssmp_env import Instance
from cssmp_env.engine import Array, compiled, draw_state


def stratified(rng: np.random.Generator, count: int, n_items: int) -> Array:
    """(count, n) uniform numbers. Each column has one in every 1/count of the range: a Latin hypercube."""
    strata = rng.permuted(np.broadcast_to(np.arange(count), (n_items, count)), axis=1).T
    return np.ascontiguousarray((strata + rng.random(n_items)) / count)


def draw_samples(instance: Instance, rng: np.random.Generator, count: int) -> Array:
    """(count, n) int16 states, in which each item shows its states as near to their probabilities as can be."""
    samples = np.empty((count, instance.n_items), np.int16)
    _look_up(samples, stratified(rng, count, instance.n_items), instance.probabilities)
    return samples


@compiled
def _look_up(samples: Array, uniforms: Array, probabilities: Array) -> None:
    for row in range(len(samples)):
        for item in range(len(probabilities)):
            samples[row, item] = draw_state(probabilities[item], uniforms[row, item])
