"""Computes the 18 features of version 1 from the plan. docs/features.md defines each."""

import math
from typing import NamedTuple

import numpy as np

from ....core.history import rebuild_from_states
from ....core.state import Episode
from ....jit import compiled
from ....runtime.problem_batch import ProblemArrays, ProblemBatch, episode_in, problem_in
from ....utils.arrays import Array
from ..common import SKIP, InitialValues, clipped_ratio, has_picks, larger, share_of_sum
from .plan import (
    BINS,
    ROW,
    ItemTable,
    Plan,
    make_plan,
    new_item_table,
    overlap,
    simd_length,
    tabulate_items,
)


class Columns(NamedTuple):
    """The position of each feature."""

    legal: int
    gain: int
    gain_per_cost: int
    gain_per_root_cost: int
    expected_cost: int
    worst_cost: int
    cost_spread: int
    gain_kept: int
    queue: int
    margin: int
    plan_share: int
    slack: int
    pressure: int
    blocks: int
    # The rest are those of `_EpisodeFeatures`.
    budget_left: int
    plan_left: int
    value_so_far: int
    overlap: int


COLUMN = Columns._make(range(len(Columns._fields)))


class _EpisodeFeatures(NamedTuple):
    """The features that are the same for all legal items."""

    budget_left: float
    plan_left: float
    value_so_far: float
    overlap: float


class Workspace(NamedTuple):
    """The scratch space of one thread. Its columns are those of the item table."""

    episode: Episode  # its own `states` stay 0
    table: ItemTable
    features: Array  # (F, columns); until one is written, its row may hold what it is made from
    slack_bins: Array  # (columns,) in steps of 1 / BINS of the remaining budget
    cost_bins: Array  # (columns,) likewise, for the cost in one state
    urgent_cost: Array  # (BINS + 2,) by bin, the cost of the planned items that have less slack
    urgent_surplus: Array  # (BINS + 2,) and their surplus


def new_workspace(problems: ProblemBatch) -> Workspace:
    """Return a workspace with room for any problem of the batch."""
    table = new_item_table(problems.n_items, problems.n_states)
    n_columns = len(table.items)
    return Workspace(
        episode=problems.scratch_episode(),
        table=table,
        features=np.zeros((len(COLUMN), n_columns)),
        slack_bins=np.zeros(n_columns, np.uint32),
        cost_bins=np.zeros(n_columns, np.uint32),
        urgent_cost=np.zeros(BINS + 2),
        urgent_surplus=np.zeros(BINS + 2),
    )


@compiled
def write_features(
    problems: ProblemArrays,
    work: Workspace,
    initial: InitialValues,
    states: Array,
    slots: Array,
    out: Array,
) -> None:
    """Write the features of (m, n) realizations of these slots' problems into (m, nF) `out`."""
    table = work.table
    for row in range(len(states)):
        slot = slots[row]
        if slot == SKIP:
            continue
        problem = problem_in(problems, slot)
        load_id = problems.slots[slot]["load_id"]
        # A new problem is first planned without picks, unless that is this very realization.
        # Both passes are one loop, so that the planning is compiled only once.
        needs_extra_pass = initial.load_ids[slot] != load_id and has_picks(states[row])
        n_passes = 2 if needs_extra_pass else 1
        for passes_to_go in range(n_passes, 0, -1):
            is_last_pass = passes_to_go == 1
            realization = states[row] if is_last_pass else work.episode.states
            episode = episode_in(problems, slot, work.episode, realization)
            earned = rebuild_from_states(problem, episode)
            remaining_budget = episode.remaining_budget[0]
            count = tabulate_items(problem, episode, table)
            plan = make_plan(table, count, remaining_budget)

            if initial.load_ids[slot] != load_id:
                initial.load_ids[slot] = load_id
                initial.return_scales[slot] = plan.gain
                for item in range(len(realization)):
                    initial.gains[slot, item] = 0.0
                for column in range(count):
                    initial.gains[slot, table.items[column]] = table.rows[ROW.gain, column]

            if is_last_pass:
                episode_features = _EpisodeFeatures(
                    budget_left=clipped_ratio(remaining_budget, problem.budget),
                    plan_left=clipped_ratio(plan.gain, initial.return_scales[slot]),
                    value_so_far=clipped_ratio(earned, initial.return_scales[slot]),
                    overlap=overlap(problem, episode, table, count),
                )
                n_states = problem.objective.n_states
                _describe_risks(work, count, n_states, float(remaining_budget), plan)
                _describe_gains(work, count, initial.gains[slot], float(remaining_budget), plan)
                _copy_out(work, count, episode_features, out[row])


@compiled
def _describe_risks(
    work: Workspace, count: int, n_states: int, remaining_budget: float, plan: Plan
) -> None:
    """Write the features that depend on which other items would stop fitting."""
    rows = work.table.rows
    features = work.features
    slack_bins = work.slack_bins
    cost_bins = work.cost_bins
    urgent_cost = work.urgent_cost
    urgent_surplus = work.urgent_surplus
    # Each of these borrows the row of the feature that it ends as.
    worst_cost = features[COLUMN.worst_cost]
    cost_variance = features[COLUMN.cost_spread]
    blocked_surplus = features[COLUMN.blocks]
    cost_ahead = features[COLUMN.pressure]
    surplus = features[COLUMN.slack]

    # An item's surplus is what it gains in the plan above the plan's price for its cost.
    for column in range(simd_length(count)):
        excess = rows[ROW.gain, column] - plan.price * rows[ROW.cost, column]
        surplus[column] = rows[ROW.planned, column] * larger(excess, 0.0)
        slack_bins[column] = BINS * clipped_ratio(rows[ROW.slack, column], remaining_budget)
        worst_cost[column] = 0.0
        cost_variance[column] = 0.0
        blocked_surplus[column] = 0.0

    # Add up the planned items' costs and surpluses by rising slack.
    for index in range(BINS + 2):
        urgent_cost[index] = 0.0
        urgent_surplus[index] = 0.0
    plan_size = 0.0
    for column in range(count):
        planned = rows[ROW.planned, column]
        if planned > 0:
            plan_size += planned
            urgent_cost[slack_bins[column] + 1] += planned * rows[ROW.cost, column]
            urgent_surplus[slack_bins[column] + 1] += surplus[column]
    plan_cost = 0.0
    plan_surplus = 0.0
    for index in range(1, BINS + 2):
        plan_cost += urgent_cost[index]
        plan_surplus += urgent_surplus[index]
        urgent_cost[index] = plan_cost
        urgent_surplus[index] = plan_surplus
    usual_cost = plan_cost / plan_size if plan_size > 0 else 0.0

    # Paying a state's cost shuts out the items that have less slack than that.
    for index in range(n_states):
        probabilities = work.table.probabilities[index]
        costs = work.table.costs[index]
        for column in range(simd_length(count)):
            cost_bins[column] = BINS * clipped_ratio(costs[column], remaining_budget)
            worst_cost[column] = larger(costs[column], worst_cost[column])
            deviation = costs[column] - rows[ROW.cost, column]
            cost_variance[column] += probabilities[column] * deviation**2
        for column in range(count):
            own_surplus = surplus[column]
            counted_own = own_surplus if slack_bins[column] < cost_bins[column] else 0.0
            of_others = urgent_surplus[cost_bins[column]] - counted_own
            blocked_surplus[column] += probabilities[column] * of_others

    for column in range(count):
        cost_ahead[column] = urgent_cost[slack_bins[column] + 1]
    for column in range(simd_length(count)):
        gain = rows[ROW.gain, column]
        cost = rows[ROW.cost, column]
        slack = rows[ROW.slack, column]
        others_ahead = larger(cost_ahead[column] - rows[ROW.planned, column] * cost, 0.0)
        blocked = blocked_surplus[column]
        features[COLUMN.worst_cost, column] = clipped_ratio(worst_cost[column], remaining_budget)
        features[COLUMN.cost_spread, column] = share_of_sum(math.sqrt(cost_variance[column]), cost)
        features[COLUMN.slack, column] = share_of_sum(slack, 2 * usual_cost)
        features[COLUMN.pressure, column] = share_of_sum(others_ahead + usual_cost, slack)
        features[COLUMN.blocks, column] = clipped_ratio(blocked, blocked + gain + 1e-6 * plan.gain)


@compiled
def _describe_gains(
    work: Workspace, count: int, initial_gains: Array, remaining_budget: float, plan: Plan
) -> None:
    """Write the features that compare an item's gain and rate with those of others."""
    rows = work.table.rows
    features = work.features
    cost_before_bin = work.table.cost_before_bin
    best_gain = 0.0
    best_gain_times_rate = 0.0
    for column in range(count):
        gain = rows[ROW.gain, column]
        best_gain = larger(gain, best_gain)
        best_gain_times_rate = larger(gain * rows[ROW.rate, column], best_gain_times_rate)
        # These two rows hold what their features are made from, until the last loop.
        whole_bin = int(rows[ROW.bin, column])
        fraction = rows[ROW.bin, column] - whole_bin
        cost_in_bin = cost_before_bin[whole_bin + 1] - cost_before_bin[whole_bin]
        features[COLUMN.queue, column] = cost_before_bin[whole_bin] + fraction * cost_in_bin
        features[COLUMN.gain_kept, column] = initial_gains[work.table.items[column]]

    # Two loops, because the compiler vectorizes only one that touches few rows.
    for column in range(simd_length(count)):
        gain = rows[ROW.gain, column]
        cost = rows[ROW.cost, column]
        rate = rows[ROW.rate, column]
        relative_product = clipped_ratio(gain * rate, best_gain_times_rate)
        features[COLUMN.gain, column] = clipped_ratio(gain, best_gain)
        features[COLUMN.gain_per_cost, column] = clipped_ratio(rate, plan.best_rate)
        features[COLUMN.gain_per_root_cost, column] = math.sqrt(relative_product)
        features[COLUMN.expected_cost, column] = clipped_ratio(cost, remaining_budget)
    for column in range(simd_length(count)):
        gain = rows[ROW.gain, column]
        initial_gain = features[COLUMN.gain_kept, column]
        better_cost = features[COLUMN.queue, column]
        features[COLUMN.gain_kept, column] = clipped_ratio(gain, initial_gain)
        features[COLUMN.queue, column] = share_of_sum(better_cost, remaining_budget)
        features[COLUMN.margin, column] = share_of_sum(rows[ROW.rate, column], plan.price)
        features[COLUMN.plan_share, column] = clipped_ratio(gain, plan.gain)


@compiled
def _copy_out(work: Workspace, count: int, episode_features: _EpisodeFeatures, out: Array) -> None:
    """Fill the flat (n, F) `out`, with zeros for the items that are not legal."""
    for cell in range(len(out)):
        out[cell] = 0.0
    for column in range(count):
        first_cell = np.int64(work.table.items[column]) * len(COLUMN)
        out[first_cell + COLUMN.legal] = 1.0
        for feature in range(COLUMN.gain, COLUMN.budget_left):
            out[first_cell + feature] = work.features[feature, column]
        out[first_cell + COLUMN.budget_left] = episode_features.budget_left
        out[first_cell + COLUMN.plan_left] = episode_features.plan_left
        out[first_cell + COLUMN.value_so_far] = episode_features.value_so_far
        out[first_cell + COLUMN.overlap] = episode_features.overlap
