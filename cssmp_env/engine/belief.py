"""The hidden scenario, and what picks tell of it.

Each function takes None for an instance with independent items. numba then drops the other branch, so that such an
instance pays nothing for scenarios, in speed or in compiling.

An episode's `weights` hold each scenario's prior times the chance of what was seen, and then their sum. They only
shrink. When the sum gets small they are worked out afresh in logarithms, so none that matters ever underflows.
"""

import math
from typing import Any

import numpy as np

from ..utils.arrays import Array
from .compiling import inlined, shared, summing
from .records import Scenarios

SMALLEST_SUM = 1e-100


@summing
def weighted(row: Array, weights: Array) -> float:
    """The mean of a number per scenario."""
    total = 0.0
    for scenario in range(len(weights) - 1):
        total += row[scenario] * weights[scenario]
    return total / weights[len(weights) - 1]


@inlined
def chance_of(
    scenarios: Scenarios | None, weights: Any, probabilities: Array, item: int, state: int
) -> float:
    if scenarios is None:
        return probabilities[item, state - 1]
    return weighted(scenarios.likelihoods[item, state - 1], weights)


@summing
def _scale(weights: Array, factors: Array) -> None:
    total = 0.0
    for scenario in range(len(weights) - 1):
        weights[scenario] *= factors[scenario]
        total += weights[scenario]
    weights[len(weights) - 1] = total


@inlined
def forget(scenarios: Scenarios | None, weights: Any) -> None:
    if scenarios is not None:
        for scenario in range(len(scenarios.prior)):
            weights[scenario] = scenarios.prior[scenario]
        weights[len(scenarios.prior)] = 1.0


@inlined
def learn(scenarios: Scenarios | None, weights: Any, states: Array, item: int) -> None:
    """Take in one more pick, which `states` already shows."""
    if scenarios is not None:
        _scale(weights, scenarios.likelihoods[item, states[item] - 1])
        if weights[len(weights) - 1] < SMALLEST_SUM:
            _refresh(scenarios, weights, states)


@inlined
def learn_all(scenarios: Scenarios | None, weights: Any, states: Array) -> None:
    """Take in every pick, starting from the prior."""
    if scenarios is not None:
        for item in range(len(states)):
            if states[item] > 0:
                _scale(weights, scenarios.likelihoods[item, states[item] - 1])
        if weights[len(weights) - 1] < SMALLEST_SUM:
            _refresh(scenarios, weights, states)


@shared
def _refresh(scenarios: Scenarios, weights: Array, states: Array) -> None:
    """Picks that no scenario allows leave the prior. Callers that take users' picks refuse those beforehand."""
    count, highest, total = len(scenarios.prior), -np.inf, 0.0
    for scenario in range(count):
        weights[scenario] = _log(scenarios.prior[scenario])
    for item in range(len(states)):
        for scenario in range(count if states[item] > 0 else 0):
            weights[scenario] += _log(scenarios.likelihoods[item, states[item] - 1, scenario])
    for scenario in range(count):
        highest = max(highest, weights[scenario])
    for scenario in range(count):
        weights[scenario] = (
            math.exp(weights[scenario] - highest)
            if highest > -np.inf
            else scenarios.prior[scenario]
        )
        total += weights[scenario]
    weights[count] = total


@shared
def _log(chance: float) -> float:
    return math.log(chance) if chance > 0 else -np.inf


@inlined
def copy_weights(target: Any, source: Any) -> None:
    if source is not None:
        for index in range(len(source)):
            target[index] = source[index]
