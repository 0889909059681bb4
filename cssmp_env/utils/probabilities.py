"""An instance's chances: their checks, and the belief that follows from them."""

from collections.abc import Callable

import numpy as np

from ..errors import InputError
from .arrays import Array, CellError, extent, frozen, number_table
from .limits import check_scenarios

AXES = ("item", "state")
SUM_TOLERANCE = 1e-6


def checked_chances(name: str, data: object, axes: tuple[str, ...]) -> Array:
    """A read-only table whose last axis sums to 1."""
    chances = number_table(name, data, axes, high=1 + SUM_TOLERANCE)
    sums = chances.sum(axis=-1, keepdims=True)
    errors = np.abs(sums - 1)
    if errors.max() <= 1e-12:  # left as they are, so that saving and loading changes no bit
        return chances
    if errors.max() > SUM_TOLERANCE:
        index = tuple(np.argwhere(errors > SUM_TOLERANCE)[0])
        raise CellError(name, axes, index[:-1], f"they sum to {sums[index]:.9g}, not 1")
    return frozen(chances / sums)


def axes_of(probabilities: object, has_weights: bool) -> tuple[str, ...]:
    shape = extent(probabilities)
    if len(shape) == 3 and not has_weights:
        raise InputError(
            "probabilities has three axes (scenarios, items, states), so scenario_weights is needed too"
        )
    if len(shape) == 2 and has_weights:
        raise InputError(
            "with scenario_weights, probabilities needs three axes: scenarios, items and states"
        )
    if len(shape) == 3:
        check_scenarios(*shape)
    return ("scenario", *AXES) if has_weights else AXES


def marginals(weights: Array, by_scenario: Array) -> Array:
    """(n, B) Above 0 wherever a scenario of positive weight allows the state, even if the product underflows."""
    if len(weights) != len(by_scenario):
        raise InputError(
            f"scenario_weights has {len(weights)} entries, but probabilities has {len(by_scenario)} scenarios"
        )
    is_possible = (by_scenario[weights > 0] > 0).any(axis=0)
    return frozen(
        np.maximum(np.einsum("s,sij->ij", weights, by_scenario), is_possible * np.finfo(float).tiny)
    )


def posterior(
    weights: Array, by_scenario: Array, states: Array, describe: Callable[[int], str]
) -> Array:
    """(S,) The scenarios' chances after the picks in `states`. `describe` words a pick, for the error."""
    picked = np.flatnonzero(states)
    seen = by_scenario[:, picked, states[picked] - 1]
    allowed = np.logical_and.accumulate(seen[weights > 0] > 0, axis=1).any(axis=0)
    if not allowed.all():
        count = int(allowed.argmin())
        if not seen[weights > 0, count].any():
            raise InputError(f"{describe(picked[count])} cannot happen: its probability is 0")
        others = [
            describe(item) for item in picked[:count][(seen[weights > 0, :count] == 0).any(axis=0)]
        ]
        listed = ", ".join(others[:8]) + f" and {len(others) - 8} more" * (len(others) > 8)
        raise InputError(f"no scenario allows {describe(picked[count])} together with {listed}")
    with np.errstate(divide="ignore"):
        logs = np.log(weights) + np.log(seen).sum(axis=1)
    scaled = np.exp(logs - logs.max())
    return scaled / scaled.sum()
