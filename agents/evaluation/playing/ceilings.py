"""What returns are measured against, and when that must not be shown."""

from collections.abc import Mapping, Sequence

from cssmp_env import InputError, Instance
from cssmp_env.utils.arrays import Array

from ..records import Ceiling, Withheld

TOLERANCE = 1e-9


def find_ceiling(instance: Instance) -> Ceiling | Withheld:
    from ...exact.bound import upper_bound
    from ...exact.optimal import is_quick_to_solve, optimal_value

    try:
        exact = is_quick_to_solve(instance)
        return Ceiling(optimal_value(instance) if exact else upper_bound(instance), exact)
    except InputError as error:
        return Withheld(str(error))


def audit(
    ceiling: Ceiling | Withheld, returns: Mapping[str, Array], has_chance: bool, is_built_in: bool
) -> Ceiling | Withheld:
    """One instance's ceiling, unless these agents' (episodes,) returns show that a share of it would be nonsense."""
    if isinstance(ceiling, Withheld):
        return ceiling
    for agent, row in returns.items():
        if not has_chance and row.max() > ceiling.value + TOLERANCE * abs(ceiling.value):
            kind = "exact optimum" if ceiling.exact else "upper bound"
            cause = (
                "this is an error in cssmp; please report it"
                if is_built_in
                else "try check_objective on it"
            )
            fact = f"agent {agent!r} earned {row.max():.15g}, but the {kind} came out as {ceiling.value:.15g}"
            return Withheld(f"{fact}. Without chance that is impossible, so {cause}", is_built_in)
        if ceiling.value <= 0 and row.any():
            return Withheld(f"its ceiling is 0, of which the return of agent {agent!r} is no share")
    return ceiling


def all_or_none(
    found: Sequence[Ceiling | Withheld], names: Sequence[str]
) -> tuple[list[Ceiling] | None, Withheld | None]:
    """A mean share needs every instance's ceiling."""
    withheld = [
        one._replace(reason=f"no ceiling is shown. On instance {name!r}, {one.reason}")
        for name, one in zip(names, found, strict=True)
        if isinstance(one, Withheld)
    ]
    if withheld:
        return None, max(withheld, key=lambda one: one.is_our_fault)
    return [one for one in found if isinstance(one, Ceiling)], None
