"""What returns are measured against, and when that must not be shown."""

from collections.abc import Mapping, Sequence

from cssmp_env import InputError, Instance
from cssmp_env.utils.arrays import Array

from ...assumptions import is_knapsack
from ..records import Ceiling, Withheld

TOLERANCE = 1e-9  # by which rounding may put a return above its ceiling, relative to that


def find_ceiling(instance: Instance, adjust: bool = False) -> Ceiling | Withheld:
    """Return the instance's optimum if that is quick to find, and else its upper bound.

    A run that adjusts takes the optimum from its guess, so that the instance is solved only once.
    """
    # The solvers are slow to import, and a run without ceilings does not need them.
    from ...exact.bound import upper_bound
    from ...exact.optimal import is_quick_to_solve, optimal_value
    from ..adjusting.guesses import ExactGuess, guess_for

    try:
        if is_quick_to_solve(instance):
            guess = guess_for(instance) if adjust else None
            # A knapsack's optimum is the exact solver's, whichever guess it has.
            if isinstance(guess, ExactGuess) and not is_knapsack(instance):
                return Ceiling(guess.optimum, exact=True)
            return Ceiling(optimal_value(instance), exact=True)
        return Ceiling(upper_bound(instance), exact=False)
    except InputError as error:
        return Withheld(str(error))


def audit(
    ceiling: Ceiling | Withheld,
    returns: Mapping[str, Array],
    is_stochastic: bool,
    is_built_in: bool,
) -> Ceiling | Withheld:
    """Return one instance's ceiling, unless the returns show that a share of it would be nonsense.

    Args:
        ceiling: The ceiling that was found.
        returns: Each agent's (episodes,) returns on that instance.
        is_stochastic: Whether a single return may lie above the ceiling, which limits its mean.
        is_built_in: Whether the objective is cssmp's own, so that a wrong ceiling is our fault.
    """
    if isinstance(ceiling, Withheld):
        return ceiling
    limit = ceiling.value + TOLERANCE * abs(ceiling.value)
    for agent, own_returns in returns.items():
        if not is_stochastic and own_returns.max() > limit:
            return _exceeded(ceiling, agent, own_returns.max(), is_built_in)
        if ceiling.value <= 0 and own_returns.any():
            return Withheld(f"its ceiling is 0, of which the return of agent {agent!r} is no share")
    return ceiling


def _exceeded(ceiling: Ceiling, agent: str, earned: float, is_built_in: bool) -> Withheld:
    kind = "exact optimum" if ceiling.exact else "upper bound"
    if is_built_in:
        advice = "this is an error in cssmp; please report it"
    else:
        advice = "try check_objective on it"
    reason = (
        f"agent {agent!r} earned {earned:.15g}, but the {kind} came out as {ceiling.value:.15g}. "
        f"Without chance that is impossible, so {advice}"
    )
    return Withheld(reason, is_our_fault=is_built_in)


def all_or_none(
    found: Sequence[Ceiling | Withheld], instance_names: Sequence[str]
) -> tuple[list[Ceiling] | None, Withheld | None]:
    """Return all the ceilings and None, or else None and the gravest reason to withhold one.

    A mean share needs every instance's ceiling.
    """
    ceilings = []
    reasons = []
    for name, ceiling in zip(instance_names, found, strict=True):
        if isinstance(ceiling, Withheld):
            reason = f"no ceiling is shown. On instance {name!r}, {ceiling.reason}"
            reasons.append(ceiling._replace(reason=reason))
        else:
            ceilings.append(ceiling)
    if reasons:
        return None, max(reasons, key=lambda withheld: withheld.is_our_fault)
    return ceilings, None
