"""The compiled loop that writes the features of a batch of episodes, of either version."""

from typing import NamedTuple

import numpy as np

from ...core.history import continue_from, has_picks, reset
from ...core.state import Episode, Problem
from ...jit import compiled, fetch_and_add, inlined
from ...objectives.linear import LINEAR
from ...runtime.problem_batch import ProblemArrays, ProblemBatch, episode_in, problem_in
from ...runtime.stacked_episodes import StackedEpisodes, episode_in_row
from ...utils.arrays import Array
from . import v1, v2
from .common import clipped_ratio
from .items import ItemTable, new_item_table, tabulate_items

ROWS_PER_CLAIM = 16
N_FEATURES_V1 = len(v1.Columns._fields)
N_FEATURES_V2 = len(v2.Columns._fields)


class InitialValues(NamedTuple):
    """What is kept of each slot's problem before any pick. All threads share it."""

    gains: Array  # (slots, n) each item's expected gain
    plan_gains: Array  # (slots,) version 1's rough estimate of the return
    hopes: Array  # (slots,) version 2's
    load_ids: Array  # (slots,) the slot's, when these were computed


class Workspace(NamedTuple):
    """The scratch space of one thread, but for version 2's own."""

    episode: Episode  # its own `states` stay 0
    items: ItemTable
    v1: v1.Workspace


class Job(NamedTuple):
    """Rows to write. Threads claim them a few at a time, without a return to Python."""

    episodes: StackedEpisodes
    returns: Array  # (m,) what each episode has earned
    rows: Array  # those of the m that are wanted
    n_claimed: Array  # (1,)
    out: Array  # (m, nF)


def new_workspaces(problems: ProblemBatch, version: int) -> tuple[Workspace, v2.Workspace | None]:
    """Return one thread's scratch space, with room for any problem of the batch."""
    episode = problems.scratch_episode()
    items = new_item_table(problems.n_items, problems.n_states)
    n_columns = len(items.items)
    work = Workspace(episode, items, v1.new_workspace(n_columns))
    if version == 1:
        return work, None
    n_weights = 1 if episode.scenario_weights is None else len(episode.scenario_weights)
    return work, v2.new_workspace(n_columns, problems.n_states, n_weights)


@compiled
def write_features(
    problems: ProblemArrays,
    work: Workspace,
    work_v2: v2.Workspace | None,
    initial: InitialValues,
    job: Job,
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
            scratch = episode_in(problems, slot, work.episode, work.episode.states)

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
                    work,
                    work_v2,
                    initial,
                    slot,
                )
            _copy_out(work.items.items[:count], work.v1.features, work_v2, job.out[row])
        first = fetch_and_add(job.n_claimed, ROWS_PER_CLAIM)


@inlined
def _describe(
    problem: Problem,
    numbers: np.void,
    episode: Episode,
    earned: float,
    scratch: Episode,
    work: Workspace,
    work_v2: v2.Workspace | None,
    initial: InitialValues,
    slot: int,
) -> int:
    """Write the legal items' features into the workspaces, and return how many items those are."""
    items = work.items
    situation = tabulate_items(problem, episode, items)
    plan = v1.make_plan(problem.scenarios, items.rows, situation, work.v1.plan)
    plan_rows = work.v1.plan.rows

    is_new = initial.load_ids[slot] != numbers["load_id"]
    if is_new:
        initial.load_ids[slot] = numbers["load_id"]
        initial.plan_gains[slot] = plan.gain
        initial.hopes[slot] = np.nan
        for item in range(len(episode.states)):
            initial.gains[slot, item] = 0.0
        for column in range(situation.n_legal):
            initial.gains[slot, items.items[column]] = plan_rows[v1.ROW.gain, column]

    overlap = 0.0
    if numbers["kind"] != LINEAR:
        continue_from(episode, scratch)
        planned = plan_rows[v1.ROW.planned]
        overlap = v1.overlap(problem.objective, scratch.summary, items, situation, planned)
    episode_features = v1.EpisodeFeatures(
        budget_left=clipped_ratio(situation.remaining_budget, float(problem.budget)),
        plan_left=clipped_ratio(plan.gain, initial.plan_gains[slot]),
        value_so_far=clipped_ratio(earned, initial.plan_gains[slot]),
        overlap=overlap,
    )
    v1.describe(items, situation, plan, initial.gains[slot], episode_features, work.v1)

    if work_v2 is not None:
        weights = episode.scenario_weights
        hope = v2.describe(
            problem.scenarios, weights, items, situation, initial.hopes[slot], work_v2
        )
        if is_new:
            initial.hopes[slot] = hope
    return situation.n_legal


@inlined
def _copy_out(items: Array, features_v1: Array, work_v2: v2.Workspace | None, out: Array) -> None:
    """Fill the flat (n, F) `out`, with zeros for the items that are not legal."""
    for cell in range(len(out)):
        out[cell] = 0.0
    n_features = N_FEATURES_V1
    if work_v2 is not None:
        n_features += N_FEATURES_V2
    for column in range(len(items)):
        first_cell = np.int64(items[column]) * n_features
        for feature in range(N_FEATURES_V1):
            out[np.uint64(first_cell + feature)] = features_v1[feature, column]
        if work_v2 is not None:
            first_cell += N_FEATURES_V1
            for feature in range(N_FEATURES_V2):
                out[np.uint64(first_cell + feature)] = work_v2.features[feature, column]
