"""Bring an objective, which is any function of the realization. Check it, and solve for it."""

import numpy as np

from cssmp_agents import evaluate, optimal_value
from cssmp_env import Instance, check_objective

REGIONS = np.array([0, 0, 1, 1, 2, 2])


def harvest(realization: np.ndarray) -> float:
    """Six fields in three regions. A region's market pays the square root of what it gets."""
    yield_by_region = np.bincount(REGIONS, weights=realization)
    return float(np.sqrt(yield_by_region).sum())


instance = Instance(
    probabilities=[[0.5, 0.5], [0.9, 0.1], [0.2, 0.8], [0.6, 0.4], [0.7, 0.3], [0.4, 0.6]],
    costs=[[2, 3], [1, 7], [3, 4], [2, 5], [1, 6], [3, 3]],
    budget=10,
    objective=harvest,
)
print(check_objective(instance))
print(check_objective(lambda realization: realization.sum() ** 2, n_items=3, n_states=2))

print(f"\nThe best policy earns {optimal_value(instance):.4f} on average.\n")
print(evaluate(["greedy-ratio-of-means", "scg", "optimal"], instance, episodes=200))
