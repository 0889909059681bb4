"""A sampling check that an objective is non-negative, monotone and lattice-submodular, and agrees with itself."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..instance import Instance
from ..utils.arrays import Array
from ..utils.options import whole_number
from .base import BuiltInObjective, Objective, is_built_in_objective
from .consistency import find_disagreement, shown_realization
from .function import FunctionObjective

SPOT_SAMPLES = 300


@dataclass(frozen=True)
class ObjectiveCheck:
    """What `check_objective` found. True if it found no counterexample; printing it explains."""

    samples: int
    violated: str | None = None  # "non-negative", "monotone", "lattice-submodular" or "consistent"
    realizations: tuple[tuple[int, ...], ...] = ()  # the counterexample
    values: tuple[float, ...] = ()  # f at each of them
    disagreement: str = ""  # for "consistent": which method contradicts `value`, and where

    def __bool__(self) -> bool:
        return self.violated is None

    def __str__(self) -> str:
        if self.violated is None:
            return f"No counterexample in {self.samples} samples: f looks monotone and lattice-submodular."
        if self.violated == "consistent":
            return f"f is not consistent: {self.disagreement}"
        terms = [
            f"f({shown_realization(point)}) = {v:.9g}"
            for point, v in zip(self.realizations, self.values, strict=True)
        ]
        if self.violated == "non-negative":
            return f"f is not non-negative: {terms[0]}"
        if self.violated == "monotone":
            return f"f is not monotone: {terms[0]}, but {terms[1]}"
        low, first, second, both = self.values
        return (
            f"f is not lattice-submodular: the same raise gains {first - low:.9g} before another one and "
            f"{both - second:.9g} after it.\n  " + "\n  ".join(terms)
        )


def check_objective(
    objective: Instance | Objective | Callable[[Array], float],
    n_items: int | None = None,
    n_states: int | None = None,
    *,
    samples: int = 2000,
    seed: int = 0,
) -> ObjectiveCheck:
    """Search for a counterexample. Pass an instance, or an objective with its numbers of items and states.

    Each sample raises two items' states from a random realization, one at a time and together. Any violation on the
    lattice implies one of this form. The methods that an `Objective` overrides for speed are compared with its
    `value`. Finding nothing is evidence, not proof.
    """
    if isinstance(objective, Instance):
        objective = objective.objective
    elif not isinstance(objective, Objective):
        objective = FunctionObjective(objective)
    n_items, n_states = (
        n_items or getattr(objective, "n_items", None),
        n_states or getattr(objective, "n_states", None),
    )
    if n_items is None or n_states is None:
        raise InputError(
            "check_objective needs an instance, or n_items and n_states beside the objective"
        )
    objective = objective.bind(whole_number("n_items", n_items), whole_number("n_states", n_states))
    rng, samples = np.random.default_rng(seed), whole_number("samples", samples)
    if disagreement := find_disagreement(objective, rng.spawn(1)[0], samples, optional=True):
        return ObjectiveCheck(samples, "consistent", disagreement=disagreement)
    return _search(objective, rng, samples, signed=False)


def require_consistent(instance: Instance) -> None:
    """Refuse a user's objective whose rewards would not add up to its `value`: every figure would be wrong."""
    objective = instance.objective
    if is_built_in_objective(objective):
        return
    if disagreement := find_disagreement(
        objective, np.random.default_rng(0), SPOT_SAMPLES, optional=False
    ):
        raise InputError(f"objective: its methods disagree: {disagreement}")


def cuts_that_hold(instance: Instance) -> Callable[[Array], tuple[Array, Array]]:
    """The objective's `cuts`, or weaker ones. InputError says why a spot check trusts neither of a user's objective."""
    objective, rng = instance.objective, np.random.default_rng(0)
    if is_built_in_objective(objective):
        return objective.cuts
    if disagreement := find_disagreement(objective, rng, SPOT_SAMPLES, optional=True):
        raise InputError(disagreement)
    if isinstance(objective, BuiltInObjective) or _search(
        objective, rng, SPOT_SAMPLES, signed=True
    ):
        return objective.cuts
    if not (check := _search(objective, rng, SPOT_SAMPLES, signed=True, picks_only=True)):
        raise InputError(" ".join(str(check).replace("\n  f", "; f").replace(".;", ":").split()))
    alone = instance.gains(
        np.zeros(instance.n_items, np.int64)
    )  # its states are unordered, but no pick gains more
    return lambda chances: (np.zeros(1), alone[None])


def _search(
    objective: Objective,
    rng: np.random.Generator,
    samples: int,
    signed: bool,
    picks_only: bool = False,
) -> ObjectiveCheck:
    n_items, n_states = objective.n_items, objective.n_states
    for sample in range(1, samples + 1):
        density = (
            sample / samples
        ) ** 2  # sparse points come first: their counterexamples are easier to read
        base = rng.integers(1, n_states + 1, n_items) * (rng.random(n_items) < density)
        items = rng.choice(n_items, min(2, n_items), replace=False)
        base[items] = rng.integers(0, 1 if picks_only else n_states, len(items))
        points = [base]
        for item in items:
            raised = rng.integers(base[item] + 1, n_states + 1)
            points += [np.where(np.arange(n_items) == item, raised, point) for point in points]
        values = [float(objective.value(point)) for point in points]
        if found := _violation(values, signed):
            violated, which = found
            realizations = tuple(tuple(points[index].tolist()) for index in which)
            return ObjectiveCheck(
                sample, violated, realizations, tuple(values[index] for index in which)
            )
    return ObjectiveCheck(samples)


def _violation(values: list[float], signed: bool) -> tuple[str, tuple[int, ...]] | None:
    """`values` is f at: the base, the first raise, then (with two items) the second raise and both."""
    slack = 1e-9 * max(map(abs, values))
    for low, high in [(0, 1), (0, 2), (1, 3), (2, 3)]:
        if high < len(values) and values[high] < values[low] - slack:
            return "monotone", (low, high)
    if values[0] < -slack and not signed:
        return "non-negative", (0,)
    if len(values) == 4 and values[1] + values[2] < values[0] + values[3] - slack:
        return "lattice-submodular", (0, 1, 2, 3)
    return None
