"""Recorded cases in place of drawn hidden states."""

import hashlib
import os
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cssmp_env import InputError, Instance
from cssmp_env.engine import draw_state, generator_for, legal_items, named_key
from cssmp_env.errors import about
from cssmp_env.formats.storage import PathLike
from cssmp_env.importers.cases import read_cases
from cssmp_env.utils.arrays import Array

from ...assumptions import is_knapsack
from ..records import Ceiling, Withheld

MOST_CASES = 100_000


class Replay(NamedTuple):
    """Recorded cases, ready to be played.

    Attributes:
        states: (cases, n) int16 states that the instance allows, with any gaps filled in.
        warnings: Whatever qualifies a score on these cases. `evaluate` shows them, and they stay
            with the results in every stored run and report.
    """

    states: Array
    warnings: list[str]


def replayed_states(instance: Instance, replay: ArrayLike | PathLike, seed: int) -> Replay:
    """Read and check the recorded cases, and fill their gaps with draws from the belief."""
    is_file = isinstance(replay, (str, os.PathLike))
    cases = (
        _read(instance, replay) if isinstance(replay, (str, os.PathLike)) else np.asarray(replay)
    )
    with about(replay if is_file else "replay"):
        if (
            cases.ndim != 2
            or cases.shape[1] != instance.n_items
            or cases.dtype.kind not in "iu"
            or not len(cases)
        ):
            raise InputError(
                f"expected a row of {instance.n_items} whole numbers per case, not {cases.dtype} of shape {cases.shape}"
            )
        if len(cases) > MOST_CASES:
            raise InputError(f"{len(cases):,} cases are above the limit of {MOST_CASES:,}")
        for row in np.sort(np.unique(cases, axis=0, return_index=True)[1]):
            with about(f"case {row + 1}" if is_file else f"row {row}"):
                instance.belief(cases[row])
    cases = cases.astype(np.int16)
    warnings = []
    if _are_the_scenarios(instance, cases):
        warnings.append(
            "these are the very cases that the instance was made from, so the scores flatter; replay new ones"
        )
    if gaps := int(np.count_nonzero(cases == 0)):
        warnings.append(
            f"{gaps:,} of the {cases.size:,} replayed states were not recorded, so they were drawn from the belief"
        )
    for row in np.flatnonzero((cases == 0).any(axis=1)):
        rng = generator_for(named_key("gaps", seed, int(row)))
        for item in np.flatnonzero(cases[row] == 0):
            cases[row, item] = draw_state(instance.belief(cases[row])[item], rng.random())
    return Replay(cases, warnings)


def _read(instance: Instance, path: PathLike) -> Array:
    items = range(instance.n_items)
    states = [
        [instance.state_name(item, state + 1) for state in range(instance.n_states)]
        for item in items
    ]
    return read_cases(path, [instance.item_name(item) for item in items], states)


def _are_the_scenarios(instance: Instance, cases: Array) -> bool:
    """A scenario made from a case favours that case's state of each item more than any other scenario does."""
    if (tables := instance.scenario_probabilities) is None:
        return False
    favours = (tables == tables.max(axis=0)) & (tables > tables.min(axis=0))
    past, varies = (
        np.where(favours.sum(axis=2) == 1, favours.argmax(axis=2) + 1, 0),
        favours.any(axis=(0, 2)),
    )
    old, new = (
        Counter(row.astype(np.int16).tobytes() for row in rows[:, varies]) for rows in (past, cases)
    )
    # Where few patterns are possible, new cases repeat old ones by chance.
    return bool(varies.any()) and (
        old == new or (len(old) > len(past) / 2 > 5 and (new <= old or old <= new))
    )


def digest_of(cases: Array) -> str:
    return hashlib.sha256(cases.astype("<i2").tobytes()).hexdigest()[:16]


def hindsight_ceiling(instance: Instance, cases: Array) -> Ceiling | Withheld:
    """The mean of what could be earned on each case by a player who knows it beforehand.

    The instance's own ceiling does not hold, since real cases need not follow its probabilities.
    """
    from ...exact.bound import upper_bounds
    from ...exact.optimal import is_quick_to_solve, optimal_value

    costs = np.where(
        legal_items(instance)[:, None], instance.costs, min(instance.budget + 1, 10**15)
    )
    distinct, counts = np.unique(cases, axis=0, return_counts=True)
    try:
        bound, total = upper_bounds(instance), 0.0
    except InputError as error:
        return Withheld(str(error))
    for case, count in zip(distinct, counts.tolist(), strict=True):
        known = Instance(
            case[:, None] == np.arange(1, instance.n_states + 1),
            costs,
            instance.budget,
            instance.objective,
        )
        total += count * (
            optimal_value(known)
            if is_knapsack(known) and is_quick_to_solve(known)
            else bound(known)
        )
    return Ceiling(total / len(cases), False)
