"""An upper bound on every policy's expected return.

It is a linear program in y_i, the probability that a policy picks item i. The decision to pick i
comes before its state is seen, so i is picked *and* in state j with probability y_i · p_i(j). Every
policy therefore satisfies some linear rows. Each file proves its own:

1. `offers` states an instance as the program sees it, with the rows of its rules.
2. `cuts` overestimates the objective by linear functions.
3. `program` adds the rows of the budget, and solves the program of one scenario.
4. `penalties` charges for being told the scenario, which tightens the mean over scenarios.

Given a scenario the items are independent, and any policy is still a policy for that instance, with
the same rule of legality. So its expected return there is at most that scenario's bound. The
weighted mean of those bounds holds even for a player who is told the scenario.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from cssmp_env import InputError, Instance, Linear
from cssmp_env.formats.files import as_instance
from cssmp_env.formats.storage import PathLike
from cssmp_env.objectives.check import cuts_that_hold
from cssmp_env.utils.arrays import Array

from ...linear_program import SolverError
from .cuts import CutFinder
from .offers import Offers, Scenario, scenarios_of
from .penalties import find_penalties
from .program import ROUNDING_MARGIN, Certificate, bound_scenario

# With more scenarios than this, only the likeliest get flow rows, and there are no penalties.
MAX_DETAILED_SCENARIOS = 256
# Penalties also need scenarios × items to be at most this.
MAX_PENALTY_CELLS = 8192
# A penalty is divided by its scenario's weight, so a smaller weight could make it overflow.
MIN_PENALIZED_WEIGHT = 1e-100


def upper_bound(instance: Instance | PathLike) -> float:
    """Return a number that no policy's expected return, E[f(r)] − f(0), exceeds.

    It involves no sampling. An objective of your own must have marginal gains that diminish from
    pick to pick, and no pick may lower it. That is spot-checked; `check_objective` searches longer.

    Args:
        instance: An instance, or the path of an instance file.

    Returns:
        The bound, which is at least 0.

    Raises:
        InputError: If the spot check fails. The message gives the counterexample.
    """
    instance = as_instance(instance)
    return upper_bounds(instance)(instance)


def upper_bounds(instance: Instance) -> Callable[[Instance], float]:
    """Check this instance's objective once, and return `upper_bound` for all that share it."""
    try:
        find_cuts = cuts_that_hold(instance)
    except InputError as error:
        raise InputError(f"the upper bound does not hold for this objective: {error}") from None
    return partial(_bound_instance, find_cuts=find_cuts)


def _bound_instance(instance: Instance, find_cuts: CutFinder) -> float:
    """Bound the return of a policy that is told the scenario, which can only help it."""

    def bound_alone(scenario: Scenario, with_flow: bool = True) -> Certificate:
        losses = _expected_losses(instance, scenario.offers) if instance.prerequisites else None
        return bound_scenario(scenario.offers, find_cuts, with_flow, bonuses=losses)

    if not _suits_penalties(instance):
        return sum(
            scenario.weight * bound_alone(scenario, rank < MAX_DETAILED_SCENARIOS).bound
            for rank, scenario in enumerate(scenarios_of(instance))
        )

    scenarios = list(scenarios_of(instance))
    weights = np.array([scenario.weight for scenario in scenarios])
    certificates = [bound_alone(scenario) for scenario in scenarios]
    bounds = np.array([certificate.bound for certificate in certificates])
    unpenalized = float(np.dot(weights, bounds))

    # The scenarios are sorted by falling weight, so those that get penalties come first.
    count = np.count_nonzero(weights >= MIN_PENALIZED_WEIGHT)
    if count == 1 or unpenalized <= 0:
        return unpenalized
    try:
        penalized = _penalized_bound(instance, scenarios[:count], certificates[:count], find_cuts)
    except SolverError:
        return unpenalized  # Penalties only tighten the bound, so it holds without them.
    penalized += float(np.dot(weights[count:], bounds[count:]))
    return min(unpenalized, penalized)


def _suits_penalties(instance: Instance) -> bool:
    if instance.scenario_weights is None:
        return False
    n_scenarios = len(instance.scenario_weights)
    is_small = n_scenarios * instance.n_items <= MAX_PENALTY_CELLS
    return is_small and 1 < n_scenarios <= MAX_DETAILED_SCENARIOS


def _penalized_bound(
    instance: Instance,
    scenarios: list[Scenario],
    certificates: list[Certificate],
    find_cuts: CutFinder,
) -> float:
    """Return the weighted sum of these scenarios' bounds, where each pick pays its penalty."""
    weights = np.array([scenario.weight for scenario in scenarios])
    losses = [_expected_losses(instance, scenario.offers) for scenario in scenarios]
    gains = [
        certificate.gains + loss for certificate, loss in zip(certificates, losses, strict=True)
    ]
    penalties = find_penalties(scenarios, certificates, gains)

    bounds = []
    for scenario, loss, item_penalties in zip(scenarios, losses, penalties, strict=True):
        bonuses = loss - item_penalties[scenario.offers.items]
        bounds.append(bound_scenario(scenario.offers, find_cuts, bonuses=bonuses).bound)
    bound = float(np.dot(weights, bounds))

    # Where penalties cancel nearly all gains, their rounding error can exceed the bound's margin.
    rounding_error = 4 * np.finfo(float).eps * float(weights @ np.abs(penalties).sum(axis=1))
    if rounding_error > ROUNDING_MARGIN * bound:
        bound += float(rounding_error)
    return bound


def _expected_losses(instance: Instance, offers: Offers) -> Array:
    """Return each offer's expected value where that is negative, and otherwise 0.

    The cuts count an expected loss as 0. That matters once such an offer is worth taking: for what
    requires it, or for a negative penalty.
    """
    if not isinstance(instance.objective, Linear):
        return np.zeros(offers.n_offers)
    values = instance.objective.values[offers.items]
    return np.minimum((offers.probabilities * values).sum(axis=1), 0)
