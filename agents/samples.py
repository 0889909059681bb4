"""Made-up hidden states for an agent's own simulations."""

import numpy as np

from cssmp_env import Instance
from cssmp_env.core.hidden import draw_scenario, draw_state
from cssmp_env.core.state import Problem, without_objective
from cssmp_env.instance import problem_of
from cssmp_env.jit import compiled
from cssmp_env.utils.arrays import Array


def stratified(rng: np.random.Generator, count: int, n_items: int) -> Array:
    """Return a (count, n) Latin hypercube: each column has a number in every 1/count of [0, 1)."""
    strata = rng.permuted(np.broadcast_to(np.arange(count), (n_items, count)), axis=1).T
    return np.ascontiguousarray((strata + rng.random(n_items)) / count)


def draw_samples(instance: Instance, rng: np.random.Generator, count: int) -> Array:
    """Return (count, n) stratified states by each item's own probabilities, as if independent."""
    uniforms = stratified(rng, count, instance.n_items)
    independent = problem_of(instance, with_objective=False)._replace(scenarios=None)
    return states_from(independent, uniforms)


def states_from(problem: Problem, uniforms: Array) -> Array:
    """Return the (m, n) int16 hidden states that (m, n) uniform numbers stand for.

    With scenarios, `uniforms` has one more column at the end, which draws the scenario.
    """
    samples = np.empty((len(uniforms), len(problem.costs)), np.int16)
    _write_states(without_objective(problem), uniforms, samples)
    return samples


@compiled
def _write_states(problem: Problem, uniforms: Array, samples: Array) -> None:
    for row in range(len(samples)):
        scenario = draw_scenario(problem.scenarios, uniforms[row, -1])
        for item in range(samples.shape[1]):
            samples[row, item] = draw_state(
                problem.scenarios, problem.probabilities, scenario, item, uniforms[row, item]
            )
