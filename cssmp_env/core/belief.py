"""The belief: what the picks so far tell of the hidden scenario, by Bayes' rule.

The (S + 1,) `weights` hold each scenario's prior times the likelihood of what was seen, and last
their sum. Divided by that sum, they are the posterior.

With independent items there is nothing to learn, and `scenarios` is None. It is an argument of its
own, because numba then drops the other branch, and such a problem pays nothing for scenarios.
"""

import math
from typing import Any

import numpy as np

from ..jit import inlined, simd, simd_sum
from ..utils.arrays import Array
from .state import Scenarios

# Weights only shrink. Below this sum they are rescaled, so none that matters ever underflows.
SMALLEST_SUM = 1e-100


@inlined
def state_probability(
    scenarios: Scenarios | None, weights: Any, probabilities: Array, item: int, state: int
) -> float:
    """Return the probability that an unpicked item is in this state."""
    if scenarios is None:
        return probabilities[item, state - 1]
    return posterior_mean(scenarios.likelihoods[item, state - 1], weights)


@simd_sum
def posterior_mean(values: Array, weights: Array) -> float:
    """Return the mean of a value per scenario."""
    n_scenarios = len(weights) - 1
    total = 0.0
    for scenario in range(n_scenarios):
        total += values[scenario] * weights[scenario]
    return total / weights[n_scenarios]


@inlined
def update_belief(scenarios: Scenarios | None, weights: Any, states: Array, item: int) -> None:
    """Take in the pick of one more item, whose state is already in `states`."""
    if scenarios is not None:
        total = _multiply(weights, scenarios.likelihoods[item, states[item] - 1])
        if total < SMALLEST_SUM:
            _recompute_in_logarithms(scenarios, weights, states)


@inlined
def set_belief(scenarios: Scenarios | None, weights: Any, states: Array) -> None:
    """Start from the prior, and take in every pick in `states`."""
    if scenarios is not None:
        _set_to_prior(weights, scenarios.prior)
        for item in range(len(states)):
            if states[item] > 0:
                _multiply(weights, scenarios.likelihoods[item, states[item] - 1])
        if weights[len(scenarios.prior)] < SMALLEST_SUM:
            _recompute_in_logarithms(scenarios, weights, states)


@simd
def _set_to_prior(weights: Array, prior: Array) -> None:
    for scenario in range(len(prior)):
        weights[scenario] = prior[scenario]
    weights[len(prior)] = 1.0


@simd_sum
def _multiply(weights: Array, likelihoods: Array) -> float:
    """Multiply each weight by its likelihood, and return the new sum."""
    n_scenarios = len(weights) - 1
    total = 0.0
    for scenario in range(n_scenarios):
        weights[scenario] *= likelihoods[scenario]
        total += weights[scenario]
    weights[n_scenarios] = total
    return total


@inlined
def _recompute_in_logarithms(scenarios: Scenarios, weights: Array, states: Array) -> None:
    """Work out the weights afresh, scaled so that the largest is 1.

    Picks that no scenario allows leave the prior. Code that takes a user's picks refuses those.
    """
    n_scenarios = len(scenarios.prior)
    for scenario in range(n_scenarios):
        weights[scenario] = _log(scenarios.prior[scenario])
    for item in range(len(states)):
        if states[item] > 0:
            for scenario in range(n_scenarios):
                weights[scenario] += _log(scenarios.likelihoods[item, states[item] - 1, scenario])
    highest = -np.inf
    for scenario in range(n_scenarios):
        highest = max(highest, weights[scenario])
    total = 0.0
    for scenario in range(n_scenarios):
        if highest > -np.inf:
            weights[scenario] = math.exp(weights[scenario] - highest)
        else:
            weights[scenario] = scenarios.prior[scenario]
        total += weights[scenario]
    weights[n_scenarios] = total


@inlined
def _log(probability: float) -> float:
    return math.log(probability) if probability > 0 else -np.inf
