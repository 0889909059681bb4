"""Version 1 of the item features: scale-free, in [0, 1], from what an agent may see. docs/features.md defines each."""

import importlib
import math
from collections import namedtuple
from typing import Any, NamedTuple

import numpy as np

from ..utils.arrays import Array
from .compiling import compiled, helper, inlined
from .plan import (
    BINS,
    ROW,
    Sheet,
    against,
    blank_sheet,
    enter_items,
    larger,
    make_plan,
    overlap,
    padded,
    share,
)
from .records import Episode, with_states
from .rules import catch_up
from .stack import InstanceStack, Problems, episode_in, problem_in

Columns = namedtuple(
    "Columns",
    "legal gain gain_per_cost gain_per_root_cost expected_cost worst_cost cost_spread gain_kept queue margin "
    "plan_share slack pressure blocks budget_left plan_left value_so_far overlap",
)
FEATURE_NAMES = Columns._fields
COLUMN = Columns(*range(len(FEATURE_NAMES)))
SKIP = -1  # in place of a slot
FIRST_OVERALL = COLUMN.budget_left  # from here on, a feature is the same for all legal items


class Workspace(NamedTuple):
    """Each thread has its own, but for the last three arrays, which have a row per slot."""

    spare: Episode
    sheet: Sheet
    values: Array  # (F, columns) the features; until one is written, its row may hold what it is made from
    bins: Array  # (2, columns) by slack, and by what one state costs
    urgent: Array  # (2, bins) by slack: the cost of the planned items that have less, and their surplus gain
    first_gains: Array  # (slots, n) at the start of an episode
    value_scales: Array  # the plan's gain at the start
    primed_at: Array  # the slot's `loads` when those two were worked out


def workspace(stack: InstanceStack, *by_slot: Array) -> Workspace:
    sheet = blank_sheet(stack.n_items, stack.n_states)
    values, bins = (
        np.zeros((len(COLUMN), len(sheet.items))),
        np.zeros((2, len(sheet.items)), np.uint32),
    )
    return Workspace(stack.spare_episode(), sheet, values, bins, np.zeros((2, BINS + 2)), *by_slot)


@inlined
def _surplus(rows: Array, column: int, price: float) -> float:
    """What a planned item gains above what the plan's last item earns for that cost."""
    return rows[ROW.planned, column] * larger(
        rows[ROW.gain, column] - price * rows[ROW.cost, column], 0.0
    )


@helper
def _describe_risks(
    work: Workspace, count: int, n_states: int, left: float, plan_value: float, price: float
) -> None:
    """The features that depend on what else would stop fitting."""
    rows, values, slack_bins, paid_bins = work.sheet.rows, work.values, work.bins[0], work.bins[1]
    urgent_cost, urgent_surplus, plan_size = work.urgent[0], work.urgent[1], 0.0
    worst, variance, blocked = (
        values[COLUMN.worst_cost],
        values[COLUMN.cost_spread],
        values[COLUMN.blocks],
    )
    ahead, surplus = values[COLUMN.pressure], values[COLUMN.slack]
    for index in range(BINS + 2):
        urgent_cost[index] = urgent_surplus[index] = 0.0
    for column in range(padded(count)):
        slack_bins[column], surplus[column] = (
            BINS * share(rows[ROW.slack, column], left),
            _surplus(rows, column, price),
        )
        worst[column] = variance[column] = blocked[column] = 0.0
    for column in range(count):
        if rows[ROW.planned, column] > 0:
            plan_size += rows[ROW.planned, column]
            urgent_cost[slack_bins[column] + 1] += (
                rows[ROW.planned, column] * rows[ROW.cost, column]
            )
            urgent_surplus[slack_bins[column] + 1] += surplus[column]
    plan_cost = plan_surplus = 0.0
    for index in range(1, BINS + 2):
        urgent_cost[index] = plan_cost = plan_cost + urgent_cost[index]
        urgent_surplus[index] = plan_surplus = plan_surplus + urgent_surplus[index]
    usual_cost = plan_cost / plan_size if plan_size > 0 else 0.0
    for state in range(n_states):
        chances, paid = work.sheet.chances[state], work.sheet.costs[state]
        for column in range(padded(count)):
            paid_bins[column], worst[column] = (
                BINS * share(paid[column], left),
                larger(paid[column], worst[column]),
            )
            variance[column] += chances[column] * (paid[column] - rows[ROW.cost, column]) ** 2
        for column in range(count):
            own = surplus[column] * (slack_bins[column] < paid_bins[column])
            blocked[column] += chances[column] * (urgent_surplus[paid_bins[column]] - own)
    for column in range(count):
        ahead[column] = urgent_cost[slack_bins[column] + 1]
    for column in range(padded(count)):
        gain, cost, slack = rows[ROW.gain, column], rows[ROW.cost, column], rows[ROW.slack, column]
        others = larger(ahead[column] - rows[ROW.planned, column] * cost, 0.0)
        values[COLUMN.worst_cost, column] = share(worst[column], left)
        values[COLUMN.cost_spread, column] = against(math.sqrt(variance[column]), cost)
        values[COLUMN.slack, column] = against(slack, 2 * usual_cost)
        values[COLUMN.pressure, column] = against(others + usual_cost, slack)
        values[COLUMN.blocks, column] = share(
            blocked[column], blocked[column] + gain + 1e-6 * plan_value
        )


@helper
def _describe_gains(
    work: Workspace, count: int, slot: int, left: float, plan: tuple[float, float, float]
) -> None:
    rows, values, better, (plan_value, price, best_ratio) = (
        work.sheet.rows,
        work.values,
        work.sheet.better_cost,
        plan,
    )
    best_gain = best_blend = 0.0
    for column in range(count):
        gain, place = rows[ROW.gain, column], rows[ROW.place, column]
        best_gain, best_blend, at = (
            larger(gain, best_gain),
            larger(gain * rows[ROW.ratio, column], best_blend),
            int(place),
        )
        values[COLUMN.queue, column] = better[at] + (place - at) * (better[at + 1] - better[at])
        values[COLUMN.gain_kept, column] = work.first_gains[slot, work.sheet.items[column]]
    for column in range(padded(count)):
        gain, cost, ratio = rows[ROW.gain, column], rows[ROW.cost, column], rows[ROW.ratio, column]
        values[COLUMN.gain, column] = share(gain, best_gain)
        values[COLUMN.gain_per_cost, column] = share(ratio, best_ratio)
        values[COLUMN.gain_per_root_cost, column] = math.sqrt(share(gain * ratio, best_blend))
        values[COLUMN.expected_cost, column] = share(cost, left)
    for column in range(padded(count)):
        values[COLUMN.gain_kept, column] = share(
            rows[ROW.gain, column], values[COLUMN.gain_kept, column]
        )
        values[COLUMN.queue, column] = against(values[COLUMN.queue, column], left)
        values[COLUMN.margin, column] = against(rows[ROW.ratio, column], price)
        values[COLUMN.plan_share, column] = share(rows[ROW.gain, column], plan_value)


@helper
def _spread(
    work: Workspace, count: int, overall: tuple[float, float, float, float], out: Array
) -> None:
    """Into the flat (n, F) `out`, with zeros for the items that are not legal."""
    for cell in range(len(out)):
        out[cell] = 0.0
    for column in range(count):
        row = np.int64(work.sheet.items[column]) * len(COLUMN)
        out[row + COLUMN.legal] = 1.0
        for feature in range(1, FIRST_OVERALL):
            out[row + feature] = work.values[feature, column]
        for feature in range(4):
            out[row + FIRST_OVERALL + feature] = overall[feature]


@compiled
def write_features(
    problems: Problems, work: Workspace, states: Array, slots: Array, out: Array
) -> None:
    spare, sheet = work.spare, work.sheet
    for row in range(len(states)):
        slot, picks = slots[row], 0
        if slot == SKIP:
            continue
        problem, loads = problem_in(problems, slot), problems.slots[slot]["loads"]
        for item in range(states.shape[1] if work.primed_at[slot] != loads else 0):
            picks += states[row, item] > 0
        # A new instance is first weighed without picks, unless that is this very realization.
        for turn in range(0 if picks else 1, 2):
            episode = with_states(
                episode_in(problems, slot, spare), states[row] if turn else spare.states
            )
            value = catch_up(problem, episode)
            count, left = enter_items(problem, episode, sheet), episode.left[0]
            plan = make_plan(sheet, count, left)
            if work.primed_at[slot] != loads:
                work.value_scales[slot], work.primed_at[slot] = plan[0], loads
                for column in range(count):
                    work.first_gains[slot, sheet.items[column]] = sheet.rows[ROW.gain, column]
            if turn:
                scale, lost = work.value_scales[slot], overlap(problem, episode, sheet, count)
                overall = (
                    share(left, problem.budget),
                    share(plan[0], scale),
                    share(value, scale),
                    lost,
                )
                _describe_risks(work, count, problem.kernel.n_states, float(left), plan[0], plan[1])
                _describe_gains(work, count, slot, float(left), plan)
                _spread(work, count, overall, out[row])


def __getattr__(name: str) -> Any:
    if name != "FeatureMaker":  # envs pickled by earlier releases look for it here
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(".feature_maker", __package__).FeatureMaker
