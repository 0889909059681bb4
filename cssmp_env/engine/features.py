"""Scale-free item features in [0, 1], computed from what an agent may see. docs/features.md defines each.

Several of them refer to *the plan*: the legal items with the best gain per cost whose expected costs fill the budget
left. Histograms stand in for sorting, so the work is linear in n and does not depend on the order of the items.
"""

import math
from collections import namedtuple
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from .compiling import bound, compiled, inlined, shared
from .kernels import add
from .records import Episode, Problem, with_states, without_objective
from .rules import catch_up, expected, is_legal, outcome, weigh
from .stack import InstanceStack, Problems, episode_in, problem_in

Columns = namedtuple(
    "Columns",
    "legal gain gain_per_cost gain_per_root_cost expected_cost worst_cost cost_spread gain_kept queue margin "
    "plan_share slack pressure blocks budget_left plan_left value_so_far overlap",
)
FEATURE_NAMES = Columns._fields
FEATURES_VERSION = 1  # saved models depend on these exact features, and record this number
COLUMN = Columns(*range(len(FEATURE_NAMES)))
BINS, BINS_PER_E_FOLD = 128, 24.0
# An entry per item. A cost of −1 marks an item that is not legal; `place` is its bin by gain per cost.
ITEM = np.dtype([(name, np.float64) for name in ("gain", "cost", "ratio", "place", "planned")])


class Workspace(NamedTuple):
    spare: Episode
    items: Array
    better_cost: Array  # by place: the cost of the items with a better gain per cost
    urgent_cost: Array  # by slack: the cost of the planned items that have less
    urgent_surplus: Array  # by slack: their gain above what the plan's last item earns for that cost
    first_gains: Array  # (slots, n) at the start of an episode
    value_scales: Array  # (slots,) the plan's gain at the start; −1 until it is known


class FeatureMaker:
    """Computes `item_features` for realizations of the instances in a stack."""

    def __init__(self, stack: InstanceStack) -> None:
        self._stack, count, n_items = stack, len(stack.instances), stack.n_items
        self._primed_for: list[object] = [None] * count
        self.value_scales = np.zeros(count)  # a rough scale for each instance's returns
        self._arrays: Any = (
            np.zeros(n_items, ITEM),
            *np.zeros((3, BINS + 2)),
            np.zeros((count, n_items)),
            self.value_scales,
        )
        self._bound: Any = None

    def __call__(self, states: Array, slots: Array | None = None) -> Array:
        """(m, n) realizations of the instances in `slots` (by default a slot each, or the only one) → (m, n, F)."""
        stack = self._stack
        for slot, instance in enumerate(stack.instances):
            if instance is not self._primed_for[slot]:
                self._primed_for[slot], self.value_scales[slot], self._bound = instance, -1.0, None
        slots = (np.arange(len(states)) if slots is None else slots.astype(np.int64)) * (len(stack.instances) > 1)
        features = np.zeros((*states.shape, len(FEATURE_NAMES)), np.float32)
        arguments = np.array(states, np.int16, order="C"), slots, features
        if self._bound is None:
            problems, no_picks = stack.problems(), np.zeros(stack.n_items, np.int16)
            weights = problems.scenarios and np.append(problems.scenarios.prior[0], 1.0)
            spare = Episode(
                no_picks, problems.start[0].copy(), np.zeros(1, np.int64), np.zeros(stack.n_states), weights
            )
            self._bound = bound(_write_features, problems, Workspace(spare, *self._arrays), rest=arguments)
        self._bound(*arguments)
        return features

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_bound": None}


@shared
def _share(part: float, whole: float) -> float:
    return min(max(part / whole, 0.0), 1.0) if whole > 0 else 0.0


@shared
def _has_several(scenarios: Any) -> bool:
    """In a mixed batch, an instance without scenarios is given a single one."""
    if scenarios is None:
        return False
    count = 0
    for weight in scenarios.prior:
        count += weight > 0
    return count > 1


@shared
def _weigh_items(problem: Problem, episode: Episode, items: Array) -> None:
    is_dependent = _has_several(problem.scenarios)
    for item in range(len(items)):
        gain, cost = expected(problem, episode, item) if is_legal(problem, episode, item) else (0.0, -1.0)
        if is_dependent:  # else the belief's last bits decide whether sure costs fill the budget
            cost = np.rint(cost * 2.0**30) / 2.0**30
        items[item]["gain"], items[item]["cost"] = max(gain, 0.0), cost


@inlined
def _likeliest(problem: Problem, episode: Episode, item: int) -> int:
    best, highest = 1, 0.0
    for state in range(1, problem.kernel.n_states + 1):
        chance = outcome(problem, episode, item, state).chance
        if chance > highest:
            best, highest = state, chance
    return best


@inlined
def _overlap(problem: Problem, episode: Episode, items: Array) -> float:
    """The share of their separate gains that the planned items, in likely states, lose together. Spoils the summary."""
    apart = together = 0.0
    for item in range(len(items)):
        if items[item]["planned"] > 0:
            weigh(problem, episode, item)
            apart += episode.gains[_likeliest(problem, episode, item) - 1]
    for item in range(len(items)):
        if items[item]["planned"] > 0:
            together += add(problem.kernel, episode.summary, item, _likeliest(problem, episode, item))
    return _share(apart - together, apart)


@compiled
def _make_plan(items: Array, better: Array, left: int) -> tuple[float, float, float]:
    """Fill in ratio, place and planned. Returns the plan's gain, its last item's gain per cost, and the best one."""
    best = 0.0
    for item in items:
        if item["cost"] > 0:
            item["ratio"] = item["gain"] / item["cost"]
            best = max(best, item["ratio"])
    for index in range(BINS + 2):
        better[index] = 0.0
    for item in items:
        if item["cost"] == 0:
            item["ratio"] = best if item["gain"] > 0 else 0.0
        if item["cost"] >= 0:
            item["place"] = BINS - 1.0
            if item["ratio"] > 0:
                item["place"] = min(BINS - 1.0, BINS_PER_E_FOLD * math.log(best / item["ratio"]))
            better[int(item["place"]) + 1] += item["cost"]
    edge, value = float(BINS), 0.0
    for index in range(BINS + 1):
        better[index + 1] += better[index]
        if better[index] <= left < better[index + 1]:
            edge = index + (left - better[index]) / (better[index + 1] - better[index])
    for item in items:
        item["planned"] = 0.0
        if item["cost"] >= 0:
            item["planned"] = 1.0 if item["cost"] == 0 else _share(edge - int(item["place"]), 1.0)
            value += item["planned"] * item["gain"]
    return value, best * math.exp(-edge / BINS_PER_E_FOLD), best


@compiled
def _describe(problem: Problem, episode: Episode, work: Workspace, slot: int, value: float, out: Array) -> None:
    left, better, urgent_cost, urgent_surplus = episode.left[0], work.better_cost, work.urgent_cost, work.urgent_surplus
    plan_value, price, best_ratio = _make_plan(work.items, better, left)
    for index in range(BINS + 2):
        urgent_cost[index] = urgent_surplus[index] = 0.0
    best_gain = best_blend = plan_size = 0.0
    for item in range(len(out)):
        gain, cost, planned = work.items[item]["gain"], work.items[item]["cost"], work.items[item]["planned"]
        if cost >= 0:
            best_gain, best_blend = max(best_gain, gain), max(best_blend, gain * work.items[item]["ratio"])
            plan_size += planned
            index = int(BINS * _share(left - problem.needs[item], left)) + 1
            urgent_cost[index] += planned * cost
            urgent_surplus[index] += planned * max(gain - price * cost, 0.0)
    for index in range(BINS + 1):
        urgent_cost[index + 1] += urgent_cost[index]
        urgent_surplus[index + 1] += urgent_surplus[index]
    usual_cost = urgent_cost[BINS + 1] / plan_size if plan_size > 0 else 0.0
    for item in range(len(out)):
        entry, row, slack = work.items[item], out[item], left - problem.needs[item]
        gain, cost, ratio, planned, place = (
            entry["gain"],
            entry["cost"],
            entry["ratio"],
            entry["planned"],
            entry["place"],
        )
        if cost < 0:
            continue
        slack_bin, variance, blocked, worst = int(BINS * _share(slack, left)), 0.0, 0.0, 0
        for state in range(1, problem.costs.shape[1] + 1):
            way = outcome(problem, episode, item, state)
            if problem.probabilities[item, state - 1] > 0:
                worst = max(worst, way.cost)
                variance += way.chance * (way.cost - cost) ** 2
                paid_bin = int(BINS * _share(way.cost, left))
                own = planned * max(gain - price * cost, 0.0) if slack_bin < paid_bin else 0.0
                blocked += way.chance * (urgent_surplus[paid_bin] - own)
        queue = better[int(place)] + (place - int(place)) * (better[int(place) + 1] - better[int(place)])
        ahead, spread = max(urgent_cost[slack_bin + 1] - planned * cost, 0.0), math.sqrt(variance)
        row[COLUMN.legal] = 1.0
        row[COLUMN.gain] = _share(gain, best_gain)
        row[COLUMN.gain_per_cost] = _share(ratio, best_ratio)
        row[COLUMN.gain_per_root_cost] = math.sqrt(_share(gain * ratio, best_blend))
        row[COLUMN.expected_cost] = _share(cost, left)
        row[COLUMN.worst_cost] = _share(worst, left)
        row[COLUMN.cost_spread] = _share(spread, spread + cost)
        row[COLUMN.gain_kept] = _share(gain, work.first_gains[slot, item])
        row[COLUMN.queue] = _share(queue, queue + left)
        row[COLUMN.margin] = _share(ratio, ratio + price)
        row[COLUMN.plan_share] = _share(gain, plan_value)
        row[COLUMN.slack] = _share(slack, slack + 2 * usual_cost)
        row[COLUMN.pressure] = _share(ahead + usual_cost, ahead + usual_cost + slack)
        row[COLUMN.blocks] = _share(blocked, blocked + gain + 1e-6 * plan_value)
        row[COLUMN.budget_left] = _share(left, problem.budget)
        row[COLUMN.plan_left] = _share(plan_value, work.value_scales[slot])
        row[COLUMN.value_so_far] = _share(value, work.value_scales[slot])


@compiled
def _write_features(problems: Problems, work: Workspace, states: Array, slots: Array, out: Array) -> None:
    spare, items = work.spare, work.items
    for row in range(len(states)):
        slot = slots[row]
        problem = problem_in(problems, slot)
        episode = episode_in(problems, slot, spare)
        if work.value_scales[slot] < 0:
            catch_up(problem, episode)
            _weigh_items(problem, episode, items)
            work.value_scales[slot] = _make_plan(items, work.better_cost, problem.budget)[0]
            for item in range(len(items)):
                work.first_gains[slot, item] = items[item]["gain"]
        episode = with_states(episode, states[row])
        value = catch_up(problem, episode)
        _weigh_items(problem, episode, items)
        _describe(without_objective(problem), episode, work, slot, value, out[row])
        overlap = _overlap(problem, episode, items)
        for item in range(len(items)):
            out[row, item, COLUMN.overlap] = overlap * out[row, item, COLUMN.legal]
