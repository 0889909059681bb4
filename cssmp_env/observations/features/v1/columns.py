"""Computes the 18 features of version 1 from the plan. docs/features.md defines each."""

import math
from typing import NamedTuple

import numpy as np

from ....jit import inlined, simd
from ....utils.arrays import Array
from ..common import clipped_ratio, larger, share_of_sum
from ..items import ItemTable, Situation
from .plan import ROW, Plan, PlanTable, new_plan_table
from .urgency import RISK, RiskTable, new_risk_table, tabulate_risks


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
    # The rest are those of `EpisodeFeatures`.
    budget_left: int
    plan_left: int
    value_so_far: int
    overlap: int


COLUMN = Columns._make(range(len(Columns._fields)))


class EpisodeFeatures(NamedTuple):
    """The features that are the same for all legal items."""

    budget_left: float
    plan_left: float
    value_so_far: float
    overlap: float


class Workspace(NamedTuple):
    """The scratch space of one thread. Its columns are those of the item table."""

    plan: PlanTable
    risks: RiskTable
    features: Array  # (18, columns) float32; the result


def new_workspace(n_columns: int) -> Workspace:
    """Return a workspace with room for so many columns."""
    return Workspace(
        plan=new_plan_table(n_columns),
        risks=new_risk_table(n_columns),
        features=np.zeros((len(COLUMN), n_columns), np.float32),
    )


@inlined
def describe(
    items: ItemTable,
    situation: Situation,
    plan: Plan,
    initial_gains: Array,
    episode_features: EpisodeFeatures,
    work: Workspace,
) -> None:
    """Write `work.features`. The plan must be the one in `work.plan`."""
    plan_rows = work.plan.rows
    best_gain = 0.0
    best_product = 0.0
    for column in range(situation.n_legal):
        gain = plan_rows[ROW.gain, column]
        best_gain = larger(gain, best_gain)
        best_product = larger(gain * plan_rows[ROW.rate, column], best_product)
    _describe_gains(situation, plan, plan_rows, best_gain, best_product, work.features)
    _describe_standing(items.items, situation, work.plan, initial_gains, work.features)

    usual_cost = tabulate_risks(items, situation, plan_rows, plan.price, work.risks)
    _describe_risks(situation, plan, plan_rows, work.risks.rows, usual_cost, work.features)
    _describe_episode(situation, episode_features, work.features)


@simd
def _describe_gains(
    situation: Situation,
    plan: Plan,
    plan_rows: Array,
    best_gain: float,
    best_product: float,
    features: Array,
) -> None:
    """Write the features that compare an item's gain and rate with those of others."""
    for column in range(situation.n_padded):
        gain = plan_rows[ROW.gain, column]
        cost = plan_rows[ROW.cost, column]
        rate = plan_rows[ROW.rate, column]
        relative_product = clipped_ratio(gain * rate, best_product)
        features[COLUMN.gain, column] = clipped_ratio(gain, best_gain)
        features[COLUMN.gain_per_cost, column] = clipped_ratio(rate, plan.best_rate)
        features[COLUMN.gain_per_root_cost, column] = math.sqrt(relative_product)
        features[COLUMN.expected_cost, column] = clipped_ratio(cost, situation.remaining_budget)
        features[COLUMN.margin, column] = share_of_sum(rate, plan.price)
        features[COLUMN.plan_share, column] = clipped_ratio(gain, plan.gain)


@simd
def _describe_standing(
    items: Array, situation: Situation, table: PlanTable, initial_gains: Array, features: Array
) -> None:
    """Write what is left of each item's first gain, and how much is ahead of it in the plan."""
    for column in range(situation.n_padded):
        gain = table.rows[ROW.gain, column]
        features[COLUMN.gain_kept, column] = clipped_ratio(gain, initial_gains[items[column]])

        whole_bin = np.uint32(table.rows[ROW.bin, column])
        fraction = table.rows[ROW.bin, column] - whole_bin
        cost_before = table.cost_before_bin[whole_bin]
        cost_in_bin = table.cost_before_bin[whole_bin + 1] - cost_before
        better_cost = cost_before + fraction * cost_in_bin
        features[COLUMN.queue, column] = share_of_sum(better_cost, situation.remaining_budget)


@simd
def _describe_risks(
    situation: Situation,
    plan: Plan,
    plan_rows: Array,
    risks: Array,
    usual_cost: float,
    features: Array,
) -> None:
    """Write the features that depend on which other items would stop fitting."""
    for column in range(situation.n_padded):
        gain = plan_rows[ROW.gain, column]
        cost = plan_rows[ROW.cost, column]
        slack = risks[RISK.slack, column]
        worst_cost = risks[RISK.worst_cost, column]
        cost_deviation = math.sqrt(risks[RISK.cost_variance, column])
        own_cost = plan_rows[ROW.planned, column] * cost
        others_ahead = larger(risks[RISK.cost_ahead, column] - own_cost, 0.0)
        blocked = risks[RISK.blocked_surplus, column]
        features[COLUMN.worst_cost, column] = clipped_ratio(worst_cost, situation.remaining_budget)
        features[COLUMN.cost_spread, column] = share_of_sum(cost_deviation, cost)
        features[COLUMN.slack, column] = share_of_sum(slack, 2 * usual_cost)
        features[COLUMN.pressure, column] = share_of_sum(others_ahead + usual_cost, slack)
        features[COLUMN.blocks, column] = clipped_ratio(blocked, blocked + gain + 1e-6 * plan.gain)


@simd
def _describe_episode(situation: Situation, shared: EpisodeFeatures, features: Array) -> None:
    for column in range(situation.n_padded):
        features[COLUMN.legal, column] = 1.0
        features[COLUMN.budget_left, column] = shared.budget_left
        features[COLUMN.plan_left, column] = shared.plan_left
        features[COLUMN.value_so_far, column] = shared.value_so_far
        features[COLUMN.overlap, column] = shared.overlap
