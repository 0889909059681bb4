"""Scale-free item features in [0, 1], computed from what an agent may see. docs/features.md defines each.

Several of them refer to *the plan*: the legal items with the best gain per cost whose expected costs fill the budget
left. Histograms stand in for sorting, so the work is linear in n and does not depend on the order of the items.
"""

import math
from collections import namedtuple
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, frozen
from .compiling import bound, compiled, inlined, shared
from .kernels import add
from .records import Episode, Problem, with_states, without_objective
from .rules import catch_up, expected, is_legal, outcome, weigh
from .stack import InstanceStack, Problems, episode_in, problem_in
from .threads import run_together, split, thread_count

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
    """Each thread has its own, but for the last three arrays, which have a row per slot."""

    spare: Episode
    items: Array
    belief: Array  # (n, B) of the legal items
    chances: Array  # the same array, read-only as a `Problem` needs it
    parts: Array  # (n · F,) each feature is the share that a part is of a whole
    wholes: Array
    better_cost: Array  # by place: the cost of the items with a better gain per cost
    urgent_cost: Array  # by slack: the cost of the planned items that have less
    urgent_surplus: Array  # by slack: their gain above what the plan's last item earns for that cost
    first_gains: Array  # (slots, n) at the start of an episode
    value_scales: Array  # the plan's gain at the start
    primed_at: Array  # the slot's `loads` when those two were worked out


class FeatureMaker:
    """Computes `item_features` for realizations of the instances in a stack. See `thread_count` for `threads`."""

    def __init__(self, stack: InstanceStack, threads: int | None = 1) -> None:
        self._stack, self._threads, count = stack, threads, len(stack.slots)
        self.value_scales = np.zeros(count)  # a rough scale for each instance's returns
        self._by_slot = np.zeros((count, stack.n_items)), self.value_scales, np.zeros(count, np.int64)
        self._bound: list[Any] = []
        self._bound_at = -1

    def __call__(self, states: Array, slots: Array | None = None) -> Array:
        """(m, n) realizations of the instances in `slots` (by default a slot each, or the only one) → (m, n, F)."""
        stack, features = self._stack, np.empty((*states.shape, len(FEATURE_NAMES)), np.float32)
        arguments = (
            np.array(states, np.int16, order="C"),
            stack.slots_of(len(states), slots),
            features.reshape(len(states), -1),
        )
        if self._bound_at != stack.layout:
            self._bound, self._bound_at = [], stack.layout
        threads = 1
        if self._threads != 1 and stack.is_compiled and self._bound:  # threads must not race to prime a shared slot
            threads = min(thread_count(self._threads, len(states) * stack.seconds_per_pass()), len(states))
        while len(self._bound) < threads:
            self._bound.append(bound(_write_features, stack.problems(), self._workspace(), rest=arguments))
        if threads == 1:
            self._bound[0](*arguments)
        else:
            parts = ([array[rows] for array in arguments] for rows in split(len(states), threads))
            run_together([partial(write, *part) for write, part in zip(self._bound, parts, strict=False)])
        return features

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_bound": []}

    def _workspace(self) -> Workspace:
        stack = self._stack
        items, belief = np.zeros(stack.n_items, ITEM), np.zeros((stack.n_items, stack.n_states))
        arrays: Any = (
            belief,
            frozen(belief.view()),
            *np.zeros((2, stack.n_items * len(COLUMN))),
            *np.zeros((3, BINS + 2)),
            *self._by_slot,
        )
        return Workspace(stack.spare_episode(), items, *arrays)


@inlined
def _share(part: float, whole: float) -> float:
    share = part / (whole if whole > 0 else 1.0)
    share = share if share < 1 else 1.0
    return share if share > 0 and whole > 0 else 0.0


@shared
def _has_several(scenarios: Any) -> bool:
    """In a mixed batch, an instance without scenarios is given a single one."""
    if scenarios is None:
        return False
    count = 0
    for weight in scenarios.prior:
        count += weight > 0
    return count > 1


@inlined
def _as_believed(problem: Problem, episode: Episode, work: Workspace) -> tuple[Problem, Episode]:
    """With the belief in place of the scenarios, so that each chance is summed over them only once."""
    chances = _belief(problem.scenarios, problem, episode, work)[0]
    believed = Problem(problem.kernel, problem.start, chances, problem.costs, problem.needs, problem.budget, None)
    return believed, Episode(episode.states, episode.summary, episode.left, episode.gains, None)


@inlined
def _belief(scenarios: Any, problem: Problem, episode: Episode, work: Workspace) -> tuple[Array]:
    if scenarios is None:
        return (problem.probabilities,)
    for item in range(len(episode.states)):
        for state in range(problem.kernel.n_states if is_legal(problem, episode, item) else 0):
            work.belief[item, state] = outcome(problem, episode, item, state + 1).chance
    return (work.chances,)


@shared
def _weigh_items(problem: Problem, episode: Episode, is_dependent: bool, items: Array) -> None:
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


@inlined
def _put(work: Workspace, cell: int, part: Any, whole: Any) -> None:
    work.parts[cell], work.wholes[cell] = part, whole


@compiled
def _describe(
    problem: Problem, episode: Episode, possible: Array, work: Workspace, slot: int, totals: Any, out: Array
) -> None:
    left, better, urgent_cost, urgent_surplus = episode.left[0], work.better_cost, work.urgent_cost, work.urgent_surplus
    value, overlap, plan_value, price, best_ratio = totals
    for index in range(BINS + 2):
        urgent_cost[index] = urgent_surplus[index] = 0.0
    best_gain = best_blend = plan_size = 0.0
    for item in range(len(work.items)):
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
    parts, wholes = work.parts, work.wholes
    usual_cost = urgent_cost[BINS + 1] / plan_size if plan_size > 0 else 0.0
    for item in range(len(work.items)):
        entry, row, slack = work.items[item], item * len(COLUMN), left - problem.needs[item]
        gain, cost, ratio, planned, place = (
            entry["gain"],
            entry["cost"],
            entry["ratio"],
            entry["planned"],
            entry["place"],
        )
        if cost < 0:
            for column in range(len(COLUMN)):
                wholes[row + column] = 0.0
            continue
        slack_bin, variance, blocked, worst = int(BINS * _share(slack, left)), 0.0, 0.0, 0
        for state in range(1, problem.costs.shape[1] + 1):
            way = outcome(problem, episode, item, state)
            if possible[item, state - 1] > 0:
                worst = max(worst, way.cost)
                variance += way.chance * (way.cost - cost) ** 2
                paid_bin = int(BINS * _share(way.cost, left))
                own = planned * max(gain - price * cost, 0.0) if slack_bin < paid_bin else 0.0
                blocked += way.chance * (urgent_surplus[paid_bin] - own)
        queue = better[int(place)] + (place - int(place)) * (better[int(place) + 1] - better[int(place)])
        ahead, spread = max(urgent_cost[slack_bin + 1] - planned * cost, 0.0), math.sqrt(variance)
        _put(work, row + COLUMN.legal, 1.0, 1.0)
        _put(work, row + COLUMN.gain, gain, best_gain)
        _put(work, row + COLUMN.gain_per_cost, ratio, best_ratio)
        _put(work, row + COLUMN.gain_per_root_cost, math.sqrt(_share(gain * ratio, best_blend)), 1.0)
        _put(work, row + COLUMN.expected_cost, cost, left)
        _put(work, row + COLUMN.worst_cost, worst, left)
        _put(work, row + COLUMN.cost_spread, spread, spread + cost)
        _put(work, row + COLUMN.gain_kept, gain, work.first_gains[slot, item])
        _put(work, row + COLUMN.queue, queue, queue + left)
        _put(work, row + COLUMN.margin, ratio, ratio + price)
        _put(work, row + COLUMN.plan_share, gain, plan_value)
        _put(work, row + COLUMN.slack, slack, slack + 2 * usual_cost)
        _put(work, row + COLUMN.pressure, ahead + usual_cost, ahead + usual_cost + slack)
        _put(work, row + COLUMN.blocks, blocked, blocked + gain + 1e-6 * plan_value)
        _put(work, row + COLUMN.budget_left, left, problem.budget)
        _put(work, row + COLUMN.plan_left, plan_value, work.value_scales[slot])
        _put(work, row + COLUMN.value_so_far, value, work.value_scales[slot])
        _put(work, row + COLUMN.overlap, overlap, 1.0)
    for cell in range(len(out)):  # apart from the loop above, so that many are divided at a time
        out[cell] = _share(parts[cell], wholes[cell])


@compiled
def _write_features(problems: Problems, work: Workspace, states: Array, slots: Array, out: Array) -> None:
    spare, items = work.spare, work.items
    for row in range(len(states)):
        slot, picks = slots[row], 0
        whole, loads = problem_in(problems, slot), problems.slots[slot]["loads"]
        for item in range(len(items)):
            picks += states[row, item] > 0
        # A new instance is first weighed without picks, unless that is this very realization.
        for is_priming in (True, False):
            if is_priming and (work.primed_at[slot] == loads or picks == 0):
                continue
            learner = with_states(episode_in(problems, slot, spare), spare.states if is_priming else states[row])
            value = catch_up(whole, learner)
            problem, episode = _as_believed(whole, learner, work)
            _weigh_items(problem, episode, _has_several(whole.scenarios), items)
            plan = _make_plan(items, work.better_cost, episode.left[0])
            if work.primed_at[slot] != loads:
                work.value_scales[slot], work.primed_at[slot] = plan[0], loads
                for item in range(len(items)):
                    work.first_gains[slot, item] = items[item]["gain"]
            if not is_priming:
                totals = value, _overlap(problem, episode, items), plan[0], plan[1], plan[2]
                _describe(without_objective(problem), episode, whole.probabilities, work, slot, totals, out[row])
