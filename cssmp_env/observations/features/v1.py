"""Version 1 of the item features: 18 numbers for each item.

### Terms

- An item's **gain** is what it is expected to add to the objective if it is picked now, and its
  **cost** is what it is expected to cost. Its **rate** is its gain divided by its cost. A free item
  with some gain gets the best rate.
- **The plan** is the fractional knapsack: a rough idea of how the remaining budget would be spent.
  It takes the legal items by falling rate until their costs use that budget up. The last items are
  taken only in part, and their rate is the plan's **price**: what one more unit of budget would
  earn. The **plan's gain** is the sum of its items' gains.
- The **usual cost** is the mean cost of the plan's items.
- An item's **slack** is the remaining budget less the item's worst-case cost. Once more than that
  has been spent on other items, it is no longer legal.
- To compare an amount a **against** an amount b is to give a / (a + b). That is 1/2 when they are
  equal, and nears 1 as a grows. A plain quotient is cut off at 1, and any quotient by 0 is 0.

### Features, with their positions

- `legal` (0): 1. It is high when the item may be picked.
- `gain` (1): its gain, divided by the highest gain of any legal item. It is high when it adds much.
- `gain_per_cost` (2): its rate, divided by the highest rate. It is high when it is good value.
- `gain_per_root_cost` (3): its gain / √cost, divided by the highest such number. It is high when it
  is both.
- `expected_cost` (4): its cost, divided by the remaining budget. It is high when it is costly.
- `worst_cost` (5): its worst-case cost, divided by the remaining budget. It is high when it barely
  fits.
- `cost_spread` (6): the standard deviation of its cost, against its cost. It is high when its cost
  is uncertain.
- `gain_kept` (7): its gain, divided by its gain at the start of the episode. It is high when it
  overlaps little with the picks so far.
- `queue` (8): the total cost of the items with a better rate, against the remaining budget. It is
  high when better items could use up the budget; above 1/2, they do.
- `margin` (9): its rate, against the price. It is high when it belongs in the plan; above 1/2, it
  does.
- `plan_share` (10): its gain, divided by the plan's gain. It is high when much depends on it.
- `slack` (11): its slack, against twice the usual cost. It is high when it can wait.
- `pressure` (12): the cost of the other planned items that have no more slack, plus the usual cost,
  against its own slack. It is high when it would stop fitting while more urgent items are picked.
- `blocks` (13): the expected loss from planned items that would stop fitting once it is paid for,
  against its own gain. A lost item counts with its gain less the price times its cost. It is high
  when picking it now shuts good items out.
- `budget_left` (14): the remaining budget, divided by the whole budget. It is high when the episode
  is young.
- `plan_left` (15): the plan's gain, divided by the plan's gain at the start. It is high when much
  is still to be had.
- `value_so_far` (16): the return so far, divided by the plan's gain at the start. It is high when
  much has been earned.
- `overlap` (17): the share of their separate gains that the plan's items lose when all are picked,
  each in its likeliest state. It is high when the plan counts the same gains twice.

Features 14 to 17 describe the episode, so they are the same for all legal items.

Outside the paper's model, gains and costs are expected by the belief. A state that would overflow
gains 0 and costs what remains, and an expected loss counts as a gain of 0. Under `"forfeit"`, slack
is measured from the item's cheapest cost, since that decides whether it is legal. None of these
features says what a pick would tell of other items.

### Exactness

To keep the time linear in the number of items, nothing is sorted. Rates are grouped into 128 steps
below the best one, each a factor of e^(1/24), about 4%, below the last. Items in the same step
enter the plan together, and `queue` and the price are interpolated within a step. For `pressure`
and `blocks`, slacks and costs are compared in steps of 1/128 of the remaining budget. `blocks` adds
a millionth of the plan's gain to the item's own, so that two gains near 0 are not compared.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.rules import outcome_of
from ...jit import inlined, simd
from ...utils.arrays import Array
from .fractional_knapsack import BINS, PLAN, PlanTable, PlanTotals, new_plan_table
from .items import ITEM, ItemHeader, LegalItems, clipped_ratio, larger, share_of_sum


class FeaturesV1(NamedTuple):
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


COLUMN = FeaturesV1._make(range(len(FeaturesV1._fields)))


class EpisodeFeatures(NamedTuple):
    """The features that are the same for all legal items."""

    budget_left: float
    plan_left: float
    value_so_far: float
    overlap: float


class RiskRows(NamedTuple):
    """The numbers of the rows of `RiskTable.rows`."""

    slack: int
    surplus: int  # what it gains in the plan above the plan's price for its cost
    worst_cost: int
    cost_variance: int
    cost_ahead: int  # of the planned items that have no more slack, the item itself among them
    blocked_surplus: int  # expected, of the others that the pick would shut out


RISK = RiskRows._make(range(len(RiskRows._fields)))


class RiskTable(NamedTuple):
    """Which planned items are about to stop fitting, and what each pick would shut out.

    The columns are those of the item table. A bin is 1 / BINS of the remaining budget.
    """

    rows: Array  # (len(RISK), columns)
    slack_bins: Array  # (columns,)
    urgent_cost: Array  # (BINS + 2,) by bin, the cost of the planned items that have less slack
    urgent_surplus: Array  # (BINS + 2,) and their surplus


class TablesV1(NamedTuple):
    """The scratch space of one thread. Its columns are those of the item table."""

    plan: PlanTable
    risks: RiskTable
    features: Array  # (18, columns) float32; the result


def new_tables(n_columns: int) -> TablesV1:
    """Return tables with room for so many columns."""
    risks = RiskTable(
        rows=np.zeros((len(RISK), n_columns)),
        slack_bins=np.zeros(n_columns, np.uint32),
        urgent_cost=np.zeros(BINS + 2),
        urgent_surplus=np.zeros(BINS + 2),
    )
    return TablesV1(
        plan=new_plan_table(n_columns),
        risks=risks,
        features=np.zeros((len(COLUMN), n_columns), np.float32),
    )


@inlined
def describe(
    items: LegalItems,
    header: ItemHeader,
    plan: PlanTotals,
    initial_gains: Array,
    episode_features: EpisodeFeatures,
    tables: TablesV1,
) -> None:
    """Write `tables.features`. The plan must be the one in `tables.plan`."""
    plan_rows = tables.plan.rows
    best_gain = 0.0
    best_product = 0.0
    for column in range(header.n_legal):
        gain = plan_rows[PLAN.gain, column]
        best_gain = larger(gain, best_gain)
        best_product = larger(gain * plan_rows[PLAN.rate, column], best_product)
    _describe_gains(header, plan, plan_rows, best_gain, best_product, tables.features)
    _describe_standing(items.items, header, tables.plan, initial_gains, tables.features)

    _write_slacks(items.rows, header, plan_rows, plan.price, tables.risks)
    usual_cost = _add_up_by_slack(header, plan_rows, tables.risks)
    _write_effects_of_costs(items, header, plan_rows, tables.risks)
    _describe_risks(header, plan, plan_rows, tables.risks.rows, usual_cost, tables.features)
    _describe_episode(header, episode_features, tables.features)


@simd
def _describe_gains(
    header: ItemHeader,
    plan: PlanTotals,
    plan_rows: Array,
    best_gain: float,
    best_product: float,
    features: Array,
) -> None:
    """Write the features that compare an item's gain and rate with those of others."""
    for column in range(header.n_padded):
        gain = plan_rows[PLAN.gain, column]
        cost = plan_rows[PLAN.cost, column]
        rate = plan_rows[PLAN.rate, column]
        relative_product = clipped_ratio(gain * rate, best_product)
        features[COLUMN.gain, column] = clipped_ratio(gain, best_gain)
        features[COLUMN.gain_per_cost, column] = clipped_ratio(rate, plan.best_rate)
        features[COLUMN.gain_per_root_cost, column] = math.sqrt(relative_product)
        features[COLUMN.expected_cost, column] = clipped_ratio(cost, header.remaining_budget)
        features[COLUMN.margin, column] = share_of_sum(rate, plan.price)
        features[COLUMN.plan_share, column] = clipped_ratio(gain, plan.gain)


@simd
def _describe_standing(
    items: Array, header: ItemHeader, table: PlanTable, initial_gains: Array, features: Array
) -> None:
    """Write what is left of each item's first gain, and how much is ahead of it in the plan."""
    for column in range(header.n_padded):
        gain = table.rows[PLAN.gain, column]
        features[COLUMN.gain_kept, column] = clipped_ratio(gain, initial_gains[items[column]])

        whole_bin = np.uint32(table.rows[PLAN.bin, column])
        fraction = table.rows[PLAN.bin, column] - whole_bin
        cost_before = table.cost_before_bin[whole_bin]
        cost_in_bin = table.cost_before_bin[whole_bin + 1] - cost_before
        better_cost = cost_before + fraction * cost_in_bin
        features[COLUMN.queue, column] = share_of_sum(better_cost, header.remaining_budget)


@simd
def _describe_risks(
    header: ItemHeader,
    plan: PlanTotals,
    plan_rows: Array,
    risks: Array,
    usual_cost: float,
    features: Array,
) -> None:
    """Write the features that depend on which other items would stop fitting."""
    for column in range(header.n_padded):
        gain = plan_rows[PLAN.gain, column]
        cost = plan_rows[PLAN.cost, column]
        slack = risks[RISK.slack, column]
        worst_cost = risks[RISK.worst_cost, column]
        cost_deviation = math.sqrt(risks[RISK.cost_variance, column])
        own_cost = plan_rows[PLAN.planned, column] * cost
        others_ahead = larger(risks[RISK.cost_ahead, column] - own_cost, 0.0)
        blocked = risks[RISK.blocked_surplus, column]
        features[COLUMN.worst_cost, column] = clipped_ratio(worst_cost, header.remaining_budget)
        features[COLUMN.cost_spread, column] = share_of_sum(cost_deviation, cost)
        features[COLUMN.slack, column] = share_of_sum(slack, 2 * usual_cost)
        features[COLUMN.pressure, column] = share_of_sum(others_ahead + usual_cost, slack)
        features[COLUMN.blocks, column] = clipped_ratio(blocked, blocked + gain + 1e-6 * plan.gain)


@simd
def _describe_episode(header: ItemHeader, shared: EpisodeFeatures, features: Array) -> None:
    for column in range(header.n_padded):
        features[COLUMN.legal, column] = 1.0
        features[COLUMN.budget_left, column] = shared.budget_left
        features[COLUMN.plan_left, column] = shared.plan_left
        features[COLUMN.value_so_far, column] = shared.value_so_far
        features[COLUMN.overlap, column] = shared.overlap


@inlined
def _bin_of(amount: float, header: ItemHeader) -> np.uint32:
    return np.uint32(BINS * clipped_ratio(amount, header.remaining_budget))


@simd
def _write_slacks(
    item_rows: Array, header: ItemHeader, plan_rows: Array, price: float, table: RiskTable
) -> None:
    for column in range(header.n_padded):
        slack = header.remaining_budget - item_rows[ITEM.required_budget, column]
        excess = plan_rows[PLAN.gain, column] - price * plan_rows[PLAN.cost, column]
        table.rows[RISK.slack, column] = slack
        table.rows[RISK.surplus, column] = plan_rows[PLAN.planned, column] * larger(excess, 0.0)
        table.slack_bins[column] = _bin_of(slack, header)


@inlined
def _add_up_by_slack(header: ItemHeader, plan_rows: Array, table: RiskTable) -> float:
    """Write the running sums over the bins, and return the mean cost of a planned item."""
    urgent_cost = table.urgent_cost
    urgent_surplus = table.urgent_surplus
    for index in range(BINS + 2):
        urgent_cost[index] = 0.0
        urgent_surplus[index] = 0.0
    plan_size = 0.0
    for column in range(header.n_legal):
        planned = plan_rows[PLAN.planned, column]
        plan_size += planned
        urgent_cost[table.slack_bins[column] + 1] += planned * plan_rows[PLAN.cost, column]
        urgent_surplus[table.slack_bins[column] + 1] += table.rows[RISK.surplus, column]

    plan_cost = 0.0
    plan_surplus = 0.0
    for index in range(1, BINS + 2):
        plan_cost += urgent_cost[index]
        plan_surplus += urgent_surplus[index]
        urgent_cost[index] = plan_cost
        urgent_surplus[index] = plan_surplus
    return plan_cost / plan_size if plan_size > 0 else 0.0


@simd
def _write_effects_of_costs(
    items: LegalItems, header: ItemHeader, plan_rows: Array, table: RiskTable
) -> None:
    """Paying a state's cost shuts out the items that have less slack than that."""
    rows = table.rows
    for column in range(header.n_padded):
        rows[RISK.worst_cost, column] = 0.0
        rows[RISK.cost_variance, column] = 0.0
        rows[RISK.blocked_surplus, column] = 0.0
        rows[RISK.cost_ahead, column] = table.urgent_cost[table.slack_bins[column] + 1]
    for index in range(header.n_states):
        for column in range(header.n_padded):
            probability = items.probabilities[index, column]
            cost = outcome_of(0.0, items.costs[index, column], header.remaining_budget).cost
            deviation = cost - plan_rows[PLAN.cost, column]
            rows[RISK.worst_cost, column] = larger(cost, rows[RISK.worst_cost, column])
            rows[RISK.cost_variance, column] += probability * (deviation * deviation)

            cost_bin = _bin_of(cost, header)
            surplus = rows[RISK.surplus, column]
            counted_own = surplus if table.slack_bins[column] < cost_bin else 0.0
            of_others = table.urgent_surplus[cost_bin] - counted_own
            rows[RISK.blocked_surplus, column] += probability * of_others
