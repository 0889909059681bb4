"""Checks of an instance's probabilities, and the posterior that follows from them.

Shapes use S for the number of scenarios, n for that of items and B for that of states.
"""

from collections.abc import Callable

import numpy as np

from ..errors import InputError
from .arrays import Array, CellError, apparent_shape, number_table, read_only
from .limits import check_scenarios

AXES = ("item", "state")
SCENARIO_AXES = ("scenario", "item", "state")
SUM_TOLERANCE = 1e-6  # a distribution whose sum is further from 1 is refused
ROUNDING_ERROR = 1e-12  # a distribution whose sum is this close to 1 is not rescaled
MAX_CONFLICTS_LISTED = 8


def checked_probabilities(name: str, data: object, axes: tuple[str, ...]) -> Array:
    """Check a user's table of distributions, and return it as a read-only array.

    Args:
        name: The table's name in error messages.
        data: An array, or nested lists.
        axes: The name of each axis.

    Returns:
        An array that sums to 1 along its last axis.
    """
    probabilities = number_table(name, data, axes, high=1 + SUM_TOLERANCE)
    sums = probabilities.sum(axis=-1, keepdims=True)
    errors = np.abs(sums - 1)
    if errors.max() <= ROUNDING_ERROR:
        return probabilities  # unchanged, so that saving and loading changes no bit
    if errors.max() > SUM_TOLERANCE:
        index = tuple(np.argwhere(errors > SUM_TOLERANCE)[0])
        raise CellError(name, axes, index[:-1], f"they sum to {sums[index]:.9g}, not 1")
    return read_only(probabilities / sums)


def axes_of(probabilities: object, has_weights: bool) -> tuple[str, ...]:
    """Return the names of the axes that `probabilities` must have.

    Args:
        probabilities: A user's table, not yet checked.
        has_weights: Whether scenario weights were given with it.

    Raises:
        InputError: Only one of the two speaks of scenarios, or there are too many scenarios.
    """
    shape = apparent_shape(probabilities)
    if len(shape) == len(AXES) and has_weights:
        raise InputError(
            "with scenario_weights, probabilities needs three axes: scenarios, items and states"
        )
    if len(shape) == len(SCENARIO_AXES):
        if not has_weights:
            raise InputError(
                "probabilities has three axes (scenarios, items, states), "
                "so scenario_weights is needed too"
            )
        check_scenarios(*shape)
    return SCENARIO_AXES if has_weights else AXES


def marginals(prior: Array, by_scenario: Array) -> Array:
    """Average each item's distribution over the scenarios.

    Args:
        prior: (S,) The probability of each scenario.
        by_scenario: (S, n, B) The items' distributions in each scenario.

    Returns:
        (n, B) The marginal probabilities. They are above 0 wherever a scenario of positive weight
        allows the state, even if the product underflows.
    """
    if len(prior) != len(by_scenario):
        raise InputError(
            f"scenario_weights has {len(prior)} entries, "
            f"but probabilities has {len(by_scenario)} scenarios"
        )
    means = np.einsum("s,sij->ij", prior, by_scenario)
    is_possible = (by_scenario[prior > 0] > 0).any(axis=0)
    floors = np.where(is_possible, np.finfo(float).tiny, 0.0)
    return read_only(np.maximum(means, floors))


def posterior(
    prior: Array, by_scenario: Array, states: Array, describe_pick: Callable[[int], str]
) -> Array:
    """Apply Bayes' rule to the scenarios.

    Args:
        prior: (S,) The probability of each scenario before any pick.
        by_scenario: (S, n, B) The items' distributions in each scenario.
        states: (n,) The realization, with 0 for an unpicked item.
        describe_pick: Puts a picked item's outcome into words, for the error message.

    Returns:
        (S,) The probability of each scenario, given the realization.

    Raises:
        InputError: No scenario allows the realization.
    """
    picked = np.flatnonzero(states)
    likelihoods = by_scenario[:, picked, states[picked] - 1]  # (S, picks)
    _check_possible(picked, likelihoods[prior > 0] > 0, describe_pick)
    with np.errstate(divide="ignore"):
        log_posterior = np.log(prior) + np.log(likelihoods).sum(axis=1)
    unnormalized = np.exp(log_posterior - log_posterior.max())
    return unnormalized / unnormalized.sum()


def _check_possible(picked: Array, allows: Array, describe_pick: Callable[[int], str]) -> None:
    """Name the first pick that no scenario allows together with the picks before it, if any.

    `allows[s, k]` is whether scenario s allows the outcome of the item `picked[k]`.
    """
    allows_all_so_far = np.logical_and.accumulate(allows, axis=1)
    is_possible = allows_all_so_far.any(axis=0)
    if is_possible.all():
        return

    first_impossible = int(is_possible.argmin())
    culprit = describe_pick(picked[first_impossible])
    if not allows[:, first_impossible].any():
        raise InputError(f"{culprit} cannot happen: its probability is 0")

    rules_out_a_scenario = ~allows[:, :first_impossible].all(axis=0)
    conflicts = picked[:first_impossible][rules_out_a_scenario]
    listed = ", ".join(describe_pick(item) for item in conflicts[:MAX_CONFLICTS_LISTED])
    if len(conflicts) > MAX_CONFLICTS_LISTED:
        listed += f" and {len(conflicts) - MAX_CONFLICTS_LISTED} more"
    raise InputError(f"no scenario allows {culprit} together with {listed}")
