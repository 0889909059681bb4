"""Which planned items are about to stop fitting, and what each pick would shut out.

An item's *slack* is the remaining budget less its required budget. Its *surplus* is what it gains
in the plan above the plan's price for its cost.
"""

from typing import NamedTuple

import numpy as np

from ....core.rules import outcome_of
from ....jit import inlined, simd
from ....utils.arrays import Array
from ..common import clipped_ratio, larger
from ..items import ITEM, ItemTable, Situation
from .plan import BINS, ROW


class Risks(NamedTuple):
    """The numbers of the rows of `RiskTable.rows`."""

    slack: int
    surplus: int
    worst_cost: int
    cost_variance: int
    cost_ahead: int  # of the planned items that have no more slack, the item itself among them
    blocked_surplus: int  # expected, of the others that the pick would shut out


RISK = Risks._make(range(len(Risks._fields)))


class RiskTable(NamedTuple):
    """The columns are those of the item table. A bin is 1 / BINS of the remaining budget."""

    rows: Array  # (len(RISK), columns)
    slack_bins: Array  # (columns,)
    urgent_cost: Array  # (BINS + 2,) by bin, the cost of the planned items that have less slack
    urgent_surplus: Array  # (BINS + 2,) and their surplus


def new_risk_table(n_columns: int) -> RiskTable:
    """Return a table with room for so many columns."""
    return RiskTable(
        rows=np.zeros((len(RISK), n_columns)),
        slack_bins=np.zeros(n_columns, np.uint32),
        urgent_cost=np.zeros(BINS + 2),
        urgent_surplus=np.zeros(BINS + 2),
    )


@inlined
def tabulate_risks(
    items: ItemTable, situation: Situation, plan_rows: Array, price: float, table: RiskTable
) -> float:
    """Fill in the table, and return the mean cost of a planned item."""
    _write_slacks(items.rows, situation, plan_rows, price, table)
    usual_cost = _add_up_by_slack(situation, plan_rows, table)
    _write_effects_of_costs(items, situation, plan_rows, table)
    return usual_cost


@inlined
def _bin_of(amount: float, situation: Situation) -> np.uint32:
    return np.uint32(BINS * clipped_ratio(amount, situation.remaining_budget))


@simd
def _write_slacks(
    item_rows: Array, situation: Situation, plan_rows: Array, price: float, table: RiskTable
) -> None:
    for column in range(situation.n_padded):
        slack = situation.remaining_budget - item_rows[ITEM.required_budget, column]
        excess = plan_rows[ROW.gain, column] - price * plan_rows[ROW.cost, column]
        table.rows[RISK.slack, column] = slack
        table.rows[RISK.surplus, column] = plan_rows[ROW.planned, column] * larger(excess, 0.0)
        table.slack_bins[column] = _bin_of(slack, situation)


@inlined
def _add_up_by_slack(situation: Situation, plan_rows: Array, table: RiskTable) -> float:
    urgent_cost = table.urgent_cost
    urgent_surplus = table.urgent_surplus
    for index in range(BINS + 2):
        urgent_cost[index] = 0.0
        urgent_surplus[index] = 0.0
    plan_size = 0.0
    for column in range(situation.n_legal):
        planned = plan_rows[ROW.planned, column]
        plan_size += planned
        urgent_cost[table.slack_bins[column] + 1] += planned * plan_rows[ROW.cost, column]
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
    items: ItemTable, situation: Situation, plan_rows: Array, table: RiskTable
) -> None:
    """Paying a state's cost shuts out the items that have less slack than that."""
    rows = table.rows
    for column in range(situation.n_padded):
        rows[RISK.worst_cost, column] = 0.0
        rows[RISK.cost_variance, column] = 0.0
        rows[RISK.blocked_surplus, column] = 0.0
        rows[RISK.cost_ahead, column] = table.urgent_cost[table.slack_bins[column] + 1]
    for index in range(situation.n_states):
        for column in range(situation.n_padded):
            probability = items.probabilities[index, column]
            cost = outcome_of(0.0, items.costs[index, column], situation.remaining_budget).cost
            deviation = cost - plan_rows[ROW.cost, column]
            rows[RISK.worst_cost, column] = larger(cost, rows[RISK.worst_cost, column])
            rows[RISK.cost_variance, column] += probability * (deviation * deviation)

            cost_bin = _bin_of(cost, situation)
            surplus = rows[RISK.surplus, column]
            counted_own = surplus if table.slack_bins[column] < cost_bin else 0.0
            of_others = table.urgent_surplus[cost_bin] - counted_own
            rows[RISK.blocked_surplus, column] += probability * of_others
