"""Tests on random samples that an objective has the properties that methods rely on.

It should be non-negative, monotone and lattice-submodular, and its methods should agree.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..instance import Instance
from ..utils.arrays import Array
from ..utils.options import whole_number
from .base import FunctionObjective, Objective
from .built_in import BuiltInObjective, is_built_in_objective
from .consistency import find_disagreement, format_realization

SPOT_CHECK_SAMPLES = 300  # for the checks that run unasked
RELATIVE_TOLERANCE = 1e-9

Cuts = Callable[[Array], tuple[Array, Array]]  # the signature of `Objective.cuts`


@dataclass(frozen=True)
class ObjectiveCheck:
    """What `check_objective` found. It is true if there was no counterexample; print it to see why.

    Attributes:
        samples: The number of samples drawn.
        violated: The property that fails: "non-negative", "monotone", "lattice-submodular" or
            "consistent". It is None if none was seen to fail.
        realizations: The counterexample.
        values: The objective's value at each of those realizations.
        disagreement: For "consistent", which method contradicts `value`, and where.
    """

    samples: int
    violated: str | None = None
    realizations: tuple[tuple[int, ...], ...] = ()
    values: tuple[float, ...] = ()
    disagreement: str = ""

    def __bool__(self) -> bool:
        return self.violated is None

    def __str__(self) -> str:
        if self.violated is None:
            return (
                f"No counterexample in {self.samples} samples: "
                "f looks monotone and lattice-submodular."
            )
        if self.violated == "consistent":
            return f"f is not consistent: {self.disagreement}"

        equations = []
        for realization, value in zip(self.realizations, self.values, strict=True):
            equations.append(f"f({format_realization(realization)}) = {value:.9g}")
        if self.violated in ("non-negative", "monotone"):
            return f"f is not {self.violated}: {', but '.join(equations)}"

        base, first_raised, second_raised, both_raised = self.values
        headline = (
            f"f is not lattice-submodular: the same raise gains {first_raised - base:.9g} "
            f"before another one and {both_raised - second_raised:.9g} after it."
        )
        return "\n  ".join([headline, *equations])


class _Corner(NamedTuple):
    """A realization, and the objective's value there."""

    realization: Array
    value: float


def check_objective(
    objective: Instance | Objective | Callable[[Array], float],
    n_items: int | None = None,
    n_states: int | None = None,
    *,
    samples: int = 2000,
    seed: int = 0,
) -> ObjectiveCheck:
    """Search for a counterexample to the properties that the paper assumes of an objective.

    Each sample raises two items' states from a random realization, one at a time and together. Any
    violation on the lattice implies one of this form. The methods that an `Objective` overrides for
    speed are compared with its `value`. Finding nothing is evidence, not proof.

    Args:
        objective: An instance, an `Objective`, or a function of the realization.
        n_items: The number of items, if `objective` does not know it.
        n_states: The number of states, if `objective` does not know it.
        samples: The number of random realizations to try.
        seed: The seed of those draws.

    Returns:
        The first counterexample found, or a result that is true if there was none.

    Raises:
        InputError: The numbers of items and states are neither known nor given.
    """
    bound_objective = _as_bound_objective(objective, n_items, n_states)
    rng = np.random.default_rng(seed)
    samples = whole_number("samples", samples)

    consistency_rng = rng.spawn(1)[0]
    disagreement = find_disagreement(bound_objective, consistency_rng, samples, all_methods=True)
    if disagreement:
        return ObjectiveCheck(samples, violated="consistent", disagreement=disagreement)
    return _search(bound_objective, rng, samples, allow_negative=False)


def require_consistent(instance: Instance) -> None:
    """Refuse a user's objective whose rewards would not add up to its `value`.

    Every figure computed from such an objective would be wrong.
    """
    objective = instance.objective
    if is_built_in_objective(objective):
        return
    rng = np.random.default_rng(0)
    disagreement = find_disagreement(objective, rng, SPOT_CHECK_SAMPLES, all_methods=False)
    if disagreement:
        raise InputError(f"objective: its methods disagree: {disagreement}")


def cuts_that_hold(instance: Instance) -> Cuts:
    """Return the objective's `cuts` if a spot check trusts them, or else weaker ones that it does.

    Raises:
        InputError: The objective is a user's, and neither kind of cut holds. The message says why.
    """
    objective = instance.objective
    if is_built_in_objective(objective):
        return objective.cuts

    rng = np.random.default_rng(0)
    disagreement = find_disagreement(objective, rng, SPOT_CHECK_SAMPLES, all_methods=True)
    if disagreement:
        raise InputError(disagreement)
    if isinstance(objective, BuiltInObjective):  # a user's subclass, with our `value`
        return objective.cuts
    on_lattice = _search(objective, rng, SPOT_CHECK_SAMPLES, allow_negative=True)
    if on_lattice.violated is None:
        return objective.cuts

    on_picks = _search(objective, rng, SPOT_CHECK_SAMPLES, allow_negative=True, picks_only=True)
    if on_picks.violated is not None:
        raise InputError(_on_one_line(on_picks))
    # The states are unordered, but no pick gains more than it would as the first.
    first_gains = instance.gains(np.zeros(instance.n_items, np.int64))
    return lambda probabilities: (np.zeros(1), first_gains[None])


def _as_bound_objective(
    source: Instance | Objective | Callable[[Array], float],
    n_items: int | None,
    n_states: int | None,
) -> Objective:
    if isinstance(source, Instance):
        objective = source.objective
    elif isinstance(source, Objective):
        objective = source
    else:
        objective = FunctionObjective(source)
    n_items = n_items or getattr(objective, "n_items", None)
    n_states = n_states or getattr(objective, "n_states", None)
    if n_items is None or n_states is None:
        raise InputError(
            "check_objective needs an instance, or n_items and n_states beside the objective"
        )
    return objective.bind(whole_number("n_items", n_items), whole_number("n_states", n_states))


def _on_one_line(check: ObjectiveCheck) -> str:
    headline, *equations = str(check).split("\n  ")
    if not equations:
        return headline
    return f"{headline.removesuffix('.')}: {'; '.join(equations)}"


def _search(
    objective: Objective,
    rng: np.random.Generator,
    samples: int,
    allow_negative: bool,
    picks_only: bool = False,
) -> ObjectiveCheck:
    """Look for a violation. With `picks_only`, only unpicked items have their states raised."""
    for sample in range(1, samples + 1):
        # Realizations with few picks come first, since their counterexamples are easier to read.
        share_picked = (sample / samples) ** 2
        corners = _draw_square(objective, rng, share_picked, picks_only)
        points = [_Corner(corner, float(objective.value(corner))) for corner in corners]
        violated, shown = _find_violation(points, allow_negative)
        if violated is not None:
            return ObjectiveCheck(
                samples=sample,
                violated=violated,
                realizations=tuple(tuple(point.realization.tolist()) for point in shown),
                values=tuple(point.value for point in shown),
            )
    return ObjectiveCheck(samples)


def _draw_square(
    objective: Objective, rng: np.random.Generator, share_picked: float, picks_only: bool
) -> list[Array]:
    """Draw four realizations: a base, one item raised, another item raised, and both raised.

    An objective of one item gets only the first two.
    """
    n_items = objective.n_items
    n_states = objective.n_states
    states = rng.integers(1, n_states + 1, n_items)
    is_picked = rng.random(n_items) < share_picked
    base = np.where(is_picked, states, 0)

    items = rng.choice(n_items, min(2, n_items), replace=False)
    highest_start = 0 if picks_only else n_states - 1
    base[items] = rng.integers(0, highest_start + 1, len(items))

    corners = [base]
    for item in items:
        higher_state = rng.integers(base[item] + 1, n_states + 1)
        raised_corners = [corner.copy() for corner in corners]
        for corner in raised_corners:
            corner[item] = higher_state
        corners += raised_corners
    return corners


def _find_violation(
    points: list[_Corner], allow_negative: bool
) -> tuple[str | None, list[_Corner]]:
    """Return the property that fails on the corners of a square, if any, and those that show it."""
    tolerance = RELATIVE_TOLERANCE * max(abs(point.value) for point in points)
    if len(points) == 2:
        base, raised = points
        edges = [(base, raised)]
        is_submodular = True
    else:
        base, first, second, both = points
        edges = [(base, first), (base, second), (first, both), (second, both)]
        is_submodular = not first.value + second.value < base.value + both.value - tolerance

    for lower, higher in edges:
        if higher.value < lower.value - tolerance:
            return "monotone", [lower, higher]
    if base.value < -tolerance and not allow_negative:
        return "non-negative", [base]
    if not is_submodular:
        return "lattice-submodular", points
    return None, []
