"""Plays recorded cases in place of drawn hidden states."""

import hashlib
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from cssmp_agents.assumptions import is_knapsack
from cssmp_agents.evaluation.episode_source import EpisodeSource
from cssmp_agents.evaluation.playing import EpisodeTask, Player
from cssmp_agents.evaluation.records import Ceiling, Withheld
from cssmp_env import InputError, Instance
from cssmp_env.core.hidden import draw_categorical
from cssmp_env.errors import errors_about
from cssmp_env.instance import affordable_items
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.limits import MAX_CELLS, MAX_COST
from cssmp_env.utils.randomness import generator_for, named_key
from cssmp_env.utils.text import counted

from ..tables.cases import RecordedCases, are_whole
from ..tables.labels import GAP

MAX_CASES = 100_000
# Relative weights that no fewer episodes can match are rounded to about this many.
WEIGHTED_EPISODES = 10_000
SAME_CASES = (
    "these are the very cases that the instance was made from, so the scores flatter; "
    "replay new ones"
)
MIN_TELLING_CASES = 11  # new cases can repeat a part of fewer past ones by coincidence


class CaseSource(EpisodeSource):
    """Recorded cases, whose gaps are filled with draws from the belief.

    Args:
        instance: The instance to play.
        replay: A (cases, n) array with 0 for a gap, or a file of cases that has been read.
        seed: The seed of the draws.
    """

    def __init__(self, instance: Instance, replay: ArrayLike | RecordedCases, seed: int) -> None:
        self._states, warnings = _checked_cases(instance, replay)
        _fill_gaps(instance, self._states, seed)
        digest = hashlib.sha256(self._states.astype("<i2").tobytes()).hexdigest()[:16]
        super().__init__(len(self._states), digest, warnings)

    def player_for(self, task: EpisodeTask) -> Callable[..., Player]:
        """Return a maker of players that are given the task's cases as their hidden states."""
        return partial(Player, given_states=self._states[task.episodes])

    def ceiling(self, instance: Instance, adjust: bool) -> Ceiling | Withheld:
        """Return the mean of what a player could earn on each case who knew it beforehand.

        The instance's own does not hold, since real cases need not follow its probabilities.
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
        distinct, counts = np.unique(self._states, axis=0, return_counts=True)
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
        return Ceiling(total / self.episodes, False)


def _checked_cases(
    instance: Instance, replay: ArrayLike | RecordedCases
) -> tuple[Array, list[str]]:
    """Return the (episodes, n) states, with 0 for a gap, and what qualifies a score on them."""
    warnings = []
    if isinstance(replay, RecordedCases):
        cases = _episodes_of_file(instance, replay)
        patterns = _pattern_counts(replay.states, replay.weights)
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
        patterns = _pattern_counts(cases, np.ones(len(cases)))
    if instance.cases is not None and are_past_cases(patterns, _pattern_counts(*instance.cases)):
        warnings.append(SAME_CASES)
    n_gaps = np.count_nonzero(cases == GAP)
    if n_gaps:
        warnings.append(
            f"{n_gaps:,} of the {cases.size:,} replayed states were not recorded, so they were "
            "drawn from the belief"
        )
    return cases, warnings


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


def are_past_cases(new: Counter[bytes], old: Counter[bytes]) -> bool:
    """Return whether cases are those that an instance was made from, by more than coincidence.

    Each of the two counts how often it has each distinct case.
    """
    if new == old:
        return True
    if old.total() < MIN_TELLING_CASES:
        return False
    # The fewer patterns there are, the more new cases repeat old ones by chance.
    share_distinct = len(old) / old.total()
    share_repeated = (new & old).total() / min(new.total(), old.total())
    if share_distinct > 0.9:
        return share_repeated > 0.5
    return share_distinct > 0.5 and share_repeated == 1


def _pattern_counts(cases: Array, counts: Array) -> Counter[bytes]:
    totals: Counter[bytes] = Counter()
    for case, count in zip(cases.astype(np.int16), counts.tolist(), strict=True):
        totals[case.tobytes()] += count
    return totals
