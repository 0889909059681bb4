"""Made-up hidden states for an agent's own simulations."""

import numpy as np

from cssmp_env import Instance
from cssmp_env.engine import (
    Problem,
    compiled,
    draw_scenario,
    hidden_state,
    problem_of,
    without_objective,
)
from cssmp_env.utils.arrays import Array


def stratified(rng: np.random.Generator, count: int, n_items: int) -> Array:
    """(count, n) uniform numbers. Each column has one in every 1/count of the range: a Latin hypercube."""
    strata = rng.permuted(np.broadcast_to(np.arange(count), (n_items, count)), axis=1).T
    return np.ascontiguousarray((strata + rng.random(n_items)) / count)


def draw_samples(instance: Instance, rng: np.random.Generator, count: int) -> Array:
    """(count, n) int16 states, as if independent, each as near to its probability as can be."""
    uniforms = stratified(rng, count, instance.n_items)
    return states_from(
        problem_of(instance, with_objective=False)._replace(scenarios=None), uniforms
    )


def states_from(problem: Problem, uniforms: Array) -> Array:
    """(m, n) hidden states for (m, n) uniform numbers. One more column at the end draws the scenario, if any."""
    samples = np.empty((len(uniforms), len(problem.costs)), np.int16)
    _look_up(without_objective(problem), uniforms, samples)
    return samples


@compiled
def _look_up(problem: Problem, uniforms: Array, samples: Array) -> None:
    for row in range(len(samples)):
        scenario = draw_scenario(problem.scenarios, uniforms[row, -1])
        for item in range(samples.shape[1]):
            samples[row, item] = hidden_state(
                problem.scenarios, problem.probabilities, scenario, item, uniforms[row, item]
            )
