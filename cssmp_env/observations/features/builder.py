"""Computes the item features of a batch of episodes, in a compiled loop that threads share."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ...core.history import continue_from, has_picks, reset
from ...core.state import Episode, Problem
from ...jit import bind, compiled, fetch_and_add, inlined
from ...objectives.linear import LINEAR
from ...runtime.batch_arrays import (
    EpisodeArrays,
    ProblemArrays,
    episode_in,
    episode_in_row,
    problem_in,
)
from ...runtime.episode_batch import EpisodeBatch
from ...runtime.problem_batch import ProblemBatch
from ...runtime.threads import run_together, thread_count
from ...utils.arrays import Array
from . import FEATURE_VERSIONS, v1, v2
from .fractional_knapsack import PLAN, make_plan, overlap
from .items import LegalItems, clipped_ratio, new_item_table, tabulate_items

ROWS_PER_CLAIM = 16
N_FEATURES_V1 = len(v1.FeaturesV1._fields)
N_FEATURES_V2 = len(v2.FeaturesV2._fields)


class _InitialValues(NamedTuple):
    """What is kept of each slot's problem before any pick. All threads share it."""

    gains: Array  # (slots, n) each item's expected gain
    plan_gains: Array  # (slots,) version 1's rough estimate of the return
    optimistic_fills: Array  # (slots,) version 2's
    load_ids: Array  # (slots,) the slot's, when these were computed


class _ThreadTables(NamedTuple):
    """The scratch space of one thread, but for version 2's own."""

    episode: Episode  # its own `states` stay 0
    items: LegalItems
    v1: v1.TablesV1


class _FeatureJob(NamedTuple):
    """Rows to write. Threads claim them a few at a time, without a return to Python."""

    episodes: EpisodeArrays
    returns: Array  # (m,) what each episode has earned
    rows: Array  # those of the m that are wanted
    n_claimed: Array  # (1,)
    out: Array  # (m, nF)


class FeatureBuilder:
    """Computes `item_features` for episodes of the problems in a batch.

    Args:
        problems: The batch.
        threads: The most threads to use, or None for the default.
        version: Of the features.
        ignores_restrictions: Whether to leave out prerequisites and group limits.
    """

    def __init__(
        self,
        problems: ProblemBatch,
        threads: int | None = 1,
        version: int = 1,
        ignores_restrictions: bool = False,
    ) -> None:
        self.version = version
        self._ignores_restrictions = ignores_restrictions
        self._problems = problems
        self._threads = threads
        self._shape = (problems.n_items, len(FEATURE_VERSIONS[version]))
        count = len(problems.slots)
        self._initial = _InitialValues(
            gains=np.zeros((count, problems.n_items)),
            plan_gains=np.zeros(count),
            optimistic_fills=np.zeros(count),
            load_ids=np.zeros(count, np.int64),
        )
        self._loops: list[Callable[[_FeatureJob], None]] = []  # one for each thread
        self._bound_at = -1

    def __call__(self, states: Array, rows: Array | None = None) -> Array:
        """Return (m, n, F) features for (m, n) realizations of these rows' problems, or of all."""
        episodes, returns = self._problems.episodes_after(states, rows)
        features = np.empty((len(states), *self._shape), np.float32)
        self._write(episodes, returns, np.arange(len(states)), features)
        return features

    def of_episodes(self, episodes: EpisodeBatch, rows: Array | None = None) -> Array:
        """Return the features of running episodes: of those with these numbers, or of all.

        Their beliefs and summaries are up to date, so no pick has to be made again.
        """
        features = np.empty((episodes.count, *self._shape), np.float32)
        wanted = np.arange(episodes.count) if rows is None else rows
        self._write(episodes.arrays, episodes.returns(), wanted, features)
        return features if rows is None else features[rows]

    def after_restarts(self, episodes: EpisodeBatch, chosen: Array) -> Array:
        """Restart the episodes that the (m,) `chosen` marks, and return the features of all.

        While new instances are drawn, other threads get on with the other episodes.
        """
        features = np.empty((episodes.count, *self._shape), np.float32)
        restart = partial(episodes.restart, chosen)
        self._write(episodes.arrays, episodes.returns(), (~chosen).nonzero()[0], features, restart)
        self._write(episodes.arrays, episodes.returns(), chosen.nonzero()[0], features)
        return features

    def return_scales(self) -> Array:
        """Return a rough estimate of each slot's return, made from the prior before any pick.

        It leaves out prerequisites and group limits, or it would be 0 where rewards come late.
        """
        problems = self._problems
        if problems.restrictions is not None and not self._ignores_restrictions:
            return self._unrestricted.return_scales()
        initial = self._initial
        (new_slots,) = (initial.load_ids != problems.slots["load_id"]).nonzero()
        if len(new_slots):
            self(np.zeros((len(new_slots), problems.n_items), np.int16), new_slots)
        return (initial.plan_gains if self.version == 1 else initial.optimistic_fills).copy()

    @cached_property
    def _unrestricted(self) -> "FeatureBuilder":
        return FeatureBuilder(self._problems, version=self.version, ignores_restrictions=True)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        arguments = (self._problems, self._threads, self.version, self._ignores_restrictions)
        return FeatureBuilder, arguments  # all else is scratch space

    def _write(
        self,
        episodes: EpisodeArrays,
        returns: Array,
        rows: Array,
        out: Array,
        meanwhile: Callable[[], None] | None = None,
    ) -> None:
        problems = self._problems
        flat_out = out.reshape(len(out), self._shape[0] * self._shape[1])
        job = _FeatureJob(episodes, returns, rows, np.zeros(1, np.int64), flat_out)
        if self._bound_at != problems.reallocations:
            self._loops = []
            self._bound_at = problems.reallocations
        threads = 1
        # The first call has one thread, so no two race to write a shared slot's initial values.
        if self._threads != 1 and problems.is_compilable and self._loops:
            seconds = len(rows) * problems.seconds_per_pass() * self.version
            threads = thread_count(self._threads, seconds)
        while len(self._loops) < threads:
            arrays = problems.arrays()
            if self._ignores_restrictions:
                arrays = arrays._replace(restrictions=None)
            tables = _new_tables(problems, self.version)
            loop = bind(write_features, arrays, *tables, self._initial, example=(job,))
            self._loops.append(loop)

        if threads == 1 and meanwhile is None:
            self._loops[0](job)
        else:
            run_together([partial(loop, job) for loop in self._loops[:threads]], meanwhile)


def _new_tables(problems: ProblemBatch, version: int) -> tuple[_ThreadTables, v2.TablesV2 | None]:
    """Return one thread's scratch space, with room for any problem of the batch."""
    episode = problems.scratch_episode()
    items = new_item_table(problems.n_items, problems.n_states)
    n_columns = len(items.items)
    tables = _ThreadTables(episode, items, v1.new_tables(n_columns))
    if version == 1:
        return tables, None
    n_weights = 1 if episode.scenario_weights is None else len(episode.scenario_weights)
    return tables, v2.new_tables(n_columns, problems.n_states, n_weights)


@compiled
def write_features(
    problems: ProblemArrays,
    tables: _ThreadTables,
    tables_v2: v2.TablesV2 | None,
    initial: _InitialValues,
    job: _FeatureJob,
) -> None:
    """Write the features of the job's rows, until none is left to claim."""
    first = fetch_and_add(job.n_claimed, ROWS_PER_CLAIM)
    while first < len(job.rows):
        end = min(first + ROWS_PER_CLAIM, len(job.rows))
        for position in range(first, end):
            row = job.rows[position]
            slot = job.episodes.slots[row]
            problem = problem_in(problems, slot)
            numbers = problems.slots[slot]
            episode = episode_in_row(problems, job.episodes, row)
            scratch = episode_in(problems, slot, tables.episode, tables.episode.states)

            # A new problem is first described without picks, unless that is this very episode.
            # Both passes are one loop, so that the description is compiled only once.
            is_new = initial.load_ids[slot] != numbers["load_id"]
            n_passes = 2 if is_new and has_picks(episode) else 1
            for passes_to_go in range(n_passes, 0, -1):
                if passes_to_go == 2:
                    reset(problem, scratch)
                described = scratch if passes_to_go == 2 else episode
                count = _describe(
                    problem,
                    numbers,
                    described,
                    job.returns[row],
                    scratch,
                    tables,
                    tables_v2,
                    initial,
                    slot,
                )
            _copy_out(tables.items.items[:count], tables.v1.features, tables_v2, job.out[row])
        first = fetch_and_add(job.n_claimed, ROWS_PER_CLAIM)


@inlined
def _describe(
    problem: Problem,
    numbers: np.void,
    episode: Episode,
    earned: float,
    scratch: Episode,
    tables: _ThreadTables,
    tables_v2: v2.TablesV2 | None,
    initial: _InitialValues,
    slot: int,
) -> int:
    """Write the legal items' features into the tables, and return how many items those are."""
    items = tables.items
    header = tabulate_items(problem, episode, items)
    plan = make_plan(problem.scenarios, items.rows, header, tables.v1.plan)
    plan_rows = tables.v1.plan.rows

    is_new = initial.load_ids[slot] != numbers["load_id"]
    if is_new:
        initial.load_ids[slot] = numbers["load_id"]
        initial.plan_gains[slot] = plan.gain
        initial.optimistic_fills[slot] = np.nan
        for item in range(len(episode.states)):
            initial.gains[slot, item] = 0.0
        for column in range(header.n_legal):
            initial.gains[slot, items.items[column]] = plan_rows[PLAN.gain, column]

    lost_share = 0.0
    if numbers["kind"] != LINEAR:
        continue_from(episode, scratch)
        planned = plan_rows[PLAN.planned]
        lost_share = overlap(problem.objective, scratch.summary, items, header, planned)
    episode_features = v1.EpisodeFeatures(
        budget_left=clipped_ratio(header.remaining_budget, float(problem.budget)),
        plan_left=clipped_ratio(plan.gain, initial.plan_gains[slot]),
        value_so_far=clipped_ratio(earned, initial.plan_gains[slot]),
        overlap=lost_share,
    )
    v1.describe(items, header, plan, initial.gains[slot], episode_features, tables.v1)

    if tables_v2 is not None:
        weights = episode.scenario_weights
        fill = v2.describe(
            problem.scenarios, weights, items, header, initial.optimistic_fills[slot], tables_v2
        )
        if is_new:
            initial.optimistic_fills[slot] = fill
    return header.n_legal


@inlined
def _copy_out(items: Array, features_v1: Array, tables_v2: v2.TablesV2 | None, out: Array) -> None:
    """Fill the flat (n, F) `out`, with zeros for the items that are not legal."""
    for cell in range(len(out)):
        out[cell] = 0.0
    n_features = N_FEATURES_V1
    if tables_v2 is not None:
        n_features += N_FEATURES_V2
    for column in range(len(items)):
        first_cell = np.int64(items[column]) * n_features
        for feature in range(N_FEATURES_V1):
            out[np.uint64(first_cell + feature)] = features_v1[feature, column]
        if tables_v2 is not None:
            first_cell += N_FEATURES_V1
            for feature in range(N_FEATURES_V2):
                out[np.uint64(first_cell + feature)] = tables_v2.features[feature, column]
