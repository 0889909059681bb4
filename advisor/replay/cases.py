"""Plays recorded cases in place of drawn hidden states."""

import hashlib
import os
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cssmp_agents.assumptions import is_knapsack
from cssmp_agents.evaluation.records import Ceiling, Withheld
from cssmp_env import InputError, Instance
from cssmp_env.core.hidden import draw_categorical
from cssmp_env.errors import errors_about
from cssmp_env.formats.storage import PathLike
from cssmp_env.instance import affordable_items
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.limits import MAX_CELLS, MAX_COST
from cssmp_env.utils.randomness import generator_for, named_key
from cssmp_env.utils.text import counted

from ..tables.case_columns import CASE_ROLES
from ..tables.cases import RecordedCases, read_cases
from ..tables.estimation import are_whole
from ..tables.labels import GAP, Labels, Marks
from ..tables.source import ColumnRequests, Columns, Source
from .past_cases import past_cases_warning

MAX_CASES = 100_000
# Relative weights that no fewer episodes can match are rounded to about this many.
WEIGHTED_EPISODES = 10_000


class FileOptions(NamedTuple):
    """How to read a file of cases. `evaluate` documents the fields."""

    sheet: str | None = None
    columns: Columns | None = None
    marks: Marks | None = None
    encoding: str | None = None

    def refuse_if_given(self) -> None:
        """Refuse options that have no file to apply to."""
        for name, value in self._asdict().items():
            if value:
                raise InputError(f"the option {name!r} applies only to a file of cases to replay")


class Replay(NamedTuple):
    """Recorded cases, ready to be played.

    Attributes:
        states: (cases, n) int16 states that the instance allows, with any gaps filled in.
        warnings: Whatever qualifies a score on these cases. `evaluate` shows them, and they stay
            with the results in every stored run and report.
    """

    states: Array
    warnings: list[str]


def read_replay(instance: Instance, path: PathLike, options: FileOptions) -> RecordedCases:
    """Read a file of cases by the names of an instance's items and states."""
    source = Source(
        path,
        "cases",
        ColumnRequests(options.columns, {"cases": CASE_ROLES}),
        encoding=options.encoding,
        sheet=options.sheet,
        has_sheet_argument=True,
    )
    items = range(instance.n_items)
    names = [instance.item_name(item) for item in items]
    state_names = [_state_names(instance, item) for item in items]
    return read_cases(source, Labels(names, state_names, options.marks))


def _state_names(instance: Instance, item: int) -> list[str]:
    """Return the names of an item's states, without those that only pad it to B states."""
    n_named = len(instance.state_names[item]) if instance.state_names else instance.n_states
    last_possible = int(np.flatnonzero(instance.probabilities[item])[-1]) + 1
    n_states = max(n_named, last_possible)
    return [instance.state_name(item, state) for state in range(1, n_states + 1)]


def replayed_states(
    instance: Instance,
    replay: ArrayLike | PathLike | RecordedCases,
    seed: int,
    options: FileOptions,
) -> Replay:
    """Read and check the recorded cases, and fill their gaps with draws from the belief.

    Args:
        instance: The instance to play.
        replay: A (cases, n) array with 0 for a gap, a file of cases, or one that has been read.
        seed: The seed of the draws.
        options: How to read the file.
    """
    if isinstance(replay, (str, os.PathLike)):
        replay = read_replay(instance, replay, options)
    else:
        options.refuse_if_given()
    warnings = []
    if isinstance(replay, RecordedCases):
        cases = _episodes_of_file(instance, replay)
        n_recorded = replay.n_cases
        if replay.n_blank:
            warnings.append(
                f"{counted(replay.n_blank, 'case')} with no recorded state had to be left out; "
                "if nothing works in such cases, the scores flatter"
            )
        if not are_whole(replay.weights):
            warnings.append(
                f"the {len(replay.weights):,} cases have weights that are no counts, so they were "
                f"repeated in proportion, in {len(cases):,} episodes; the means are weighted, but "
                "the intervals take each episode for a case of its own, so they are too narrow"
            )
    else:
        cases = _episodes_of_array(instance, np.asarray(replay))
        n_recorded = len(cases)
    warning = past_cases_warning(instance, cases, n_recorded)
    if warning is not None:
        warnings.append(warning)
    n_gaps = np.count_nonzero(cases == GAP)
    if n_gaps:
        warnings.append(
            f"{n_gaps:,} of the {cases.size:,} replayed states were not recorded, so they were "
            "drawn from the belief"
        )
    _fill_gaps(instance, cases, seed)
    return Replay(cases, warnings)


def _episodes_of_file(instance: Instance, recorded: RecordedCases) -> Array:
    """Return each case as often as its count says."""
    with errors_about(recorded.reading.path):
        _check_count(recorded.n_cases)
        repeats = _whole_repeats(recorded.weights)
        if repeats.sum() * instance.n_items > MAX_CELLS:
            raise InputError(f"cases × items is above the limit of {MAX_CELLS:,}")
        for case in _first_of_each_kind(recorded.states):
            with errors_about(f"the case in row {recorded.rows[case]}"):
                instance.belief(recorded.states[case])
    return np.repeat(recorded.states, repeats, axis=0)


def _episodes_of_array(instance: Instance, cases: Array) -> Array:
    with errors_about("replay"):
        has_right_shape = cases.ndim == 2 and cases.shape[1] == instance.n_items and len(cases) > 0
        if not has_right_shape or cases.dtype.kind not in "iu":
            raise InputError(
                f"expected a row of {instance.n_items} whole numbers per case, "
                f"not {cases.dtype} of shape {cases.shape}"
            )
        _check_count(len(cases))
        for row in _first_of_each_kind(cases):
            with errors_about(f"row {row}"):
                instance.belief(cases[row])
    return cases.astype(np.int16)


def _check_count(n_cases: int) -> None:
    if n_cases > MAX_CASES:
        raise InputError(f"{n_cases:,} cases are above the limit of {MAX_CASES:,}")


def _first_of_each_kind(cases: Array) -> Array:
    _, first_rows = np.unique(cases, axis=0, return_index=True)
    return np.sort(first_rows)


def _whole_repeats(weights: Array) -> Array:
    """Return counts as they are, and for relative weights the least counts in their proportions."""
    if are_whole(weights):
        return weights.astype(np.int64)
    ratios = weights / weights.min()
    for multiple in range(1, int(WEIGHTED_EPISODES / ratios.sum()) + 1):
        repeats = np.round(ratios * multiple)
        if np.allclose(repeats, ratios * multiple, rtol=1 / WEIGHTED_EPISODES, atol=0):
            return repeats.astype(np.int64)
    # Rounding the running total keeps the errors from adding up.
    n_episodes = min(max(WEIGHTED_EPISODES, 10 * len(weights)), MAX_CASES)
    running_total = np.round(np.cumsum(weights) / weights.sum() * n_episodes)
    return np.diff(running_total, prepend=0).astype(np.int64)


def _fill_gaps(instance: Instance, cases: Array, seed: int) -> None:
    for row in np.flatnonzero((cases == GAP).any(axis=1)):
        rng = generator_for(named_key("gaps", seed, int(row)))
        for item in np.flatnonzero(cases[row] == GAP):
            belief = instance.belief(cases[row])
            cases[row, item] = draw_categorical(belief[item], rng.random())


def digest_of(cases: Array) -> str:
    """Return a digest of replayed cases, which ties a stored run to them."""
    return hashlib.sha256(cases.astype("<i2").tobytes()).hexdigest()[:16]


def hindsight_ceiling(instance: Instance, cases: Array) -> Ceiling | Withheld:
    """Return the mean of what a player could earn on each case who knew it beforehand.

    The instance's own ceiling does not hold, since real cases need not follow its probabilities.
    """
    from cssmp_agents.exact.bound import upper_bounds  # the solvers are slow to import
    from cssmp_agents.exact.optimal import is_quick_to_solve, optimal_value

    try:
        upper_bound = upper_bounds(instance)
    except InputError as error:
        return Withheld(str(error))
    # Knowing its state does not make an item legal whose worst case never fits.
    unaffordable = min(instance.budget + 1, MAX_COST)
    costs = np.where(affordable_items(instance)[:, None], instance.costs, unaffordable)
    distinct, counts = np.unique(cases, axis=0, return_counts=True)
    total = 0.0
    for case, count in zip(distinct, counts.tolist(), strict=True):
        certainties = case[:, None] == np.arange(1, instance.n_states + 1)
        known = Instance(
            certainties,
            costs,
            instance.budget,
            instance.objective,
            requires=instance.requires,
            group_limits=instance.group_limits,
        )
        if is_knapsack(known) and is_quick_to_solve(known):
            total += count * optimal_value(known)
        else:
            total += count * upper_bound(known)
    return Ceiling(total / len(cases), False)
