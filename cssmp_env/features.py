"""Scale-free item features in [0, 1], computed from what an agent may see. docs/environment.md describes each.

Several of them refer to *the plan*: the legal items with the best gain per cost whose expected costs fill the budget
left. Histograms stand in for sorting, so the work is linear in n and does not depend on the order of the items.
"""

import math
from typing import Any

import numpy as np

from .arrays import Array
from .compiled import compiled, is_legal, runner, shared
from .mechanics import cost_of
from .objectives.kernels import add, item_gains, summarize
from .stack import InstanceStack, kernel_in

FEATURE_NAMES = (
    "legal",
    "gain",
    "gain_per_cost",
    "gain_per_root_cost",
    "expected_cost",
    "worst_cost",
    "cost_spread",
    "gain_kept",
    "queue",
    "margin",
    "plan_share",
    "slack",
    "pressure",
    "blocks",
    "budget_left",
    "plan_left",
    "value_so_far",
    "overlap",
)
FEATURES_VERSION = 1  # saved models depend on these exact features, and record this number
BINS = 128
BINS_PER_E_FOLD = 24.0
# Rows of the per-item workspace, and of the histograms.
GAIN, COST, RATIO, PLACE, PLANNED = range(5)
BETTER_COST, URGENT_COST, URGENT_SURPLUS = range(3)


class FeatureMaker:
    """Computes `item_features` for realizations of the instances in a stack."""

    def __init__(self, stack: InstanceStack) -> None:
        self._stack = stack
        slots, n_items, n_states = stack.costs.shape
        self._first_gains = np.zeros((slots, n_items))
        self._primed_for: list[object] = [None] * slots
        self.value_scales = np.zeros(slots)  # the plan's value at the start: a rough scale for an instance's returns
        self._workspace = (np.zeros((5, n_items)), np.zeros((3, BINS + 2)), np.zeros(n_states))

    def __call__(self, states: Array, slots: Array | None = None) -> Array:
        """(m, n) realizations of the instances in `slots` (by default a slot each, or the only one) → (m, n, F)."""
        stack = self._stack
        for slot, instance in enumerate(stack.instances):
            if instance is not self._primed_for[slot]:
                self._primed_for[slot], self.value_scales[slot] = instance, -1.0
        if slots is None:
            slots = np.arange(len(states))
        features = np.zeros((*states.shape, len(FEATURE_NAMES)), np.float32)
        runner(_write_features, stack.kernels)(
            features,
            np.array(states, dtype=np.int16, order="C"),
            slots * (len(stack.slots) > 1),
            stack.kernels,
            stack.slots,
            stack.starts,
            stack.probabilities,
            stack.costs,
            stack.worst_costs,
            self._first_gains,
            self.value_scales,
            np.empty(stack.starts.shape[1]),
            np.zeros(states.shape[1], np.int16),
            *self._workspace,
        )
        return features


@compiled
def _write_features(
    features: Array,
    states: Array,
    slot_of_row: Array,
    kernels: Any,
    slots: Array,
    starts: Array,
    probabilities: Array,
    costs: Array,
    worst_costs: Array,
    first_gains: Array,
    value_scales: Array,
    summary: Array,
    no_picks: Array,
    work: Array,
    histograms: Array,
    gains: Array,
) -> None:
    for row in range(len(states)):
        slot = slot_of_row[row]
        kernel, size, budget = kernel_in(kernels, slots, slot), slots[slot]["summary_size"], slots[slot]["budget"]
        start, chances, prices, worst = starts[slot, :size], probabilities[slot], costs[slot], worst_costs[slot]
        if value_scales[slot] < 0:
            _expectations(kernel, start, no_picks, chances, prices, worst, budget, gains, work)
            value_scales[slot] = _make_plan(work, histograms, budget)[0]
            for item in range(len(worst)):
                first_gains[slot, item] = work[GAIN, item]
        value, left = summarize(kernel, start, states[row], summary[:size]), budget - cost_of(states[row], prices)
        _expectations(kernel, summary[:size], states[row], chances, prices, worst, left, gains, work)
        scale = value_scales[slot]
        _describe(
            features[row], work, histograms, chances, prices, worst, first_gains[slot], left, budget, value, scale
        )
        overlap = _overlap(kernel, summary[:size], chances, work[PLANNED], gains)
        for item in range(len(worst)):
            features[row, item, 17] = overlap * features[row, item, 0]


@shared
def _overlap(kernel: Any, summary: Array, chances: Array, planned: Array, gains: Array) -> float:
    """The share of their separate gains that the planned items, in likely states, lose together. Uses up `summary`."""
    apart = together = 0.0
    for item in range(len(planned)):
        if planned[item] > 0:
            item_gains(kernel, summary, item, gains)
            apart += gains[_likeliest(chances[item])]
    for item in range(len(planned)):
        if planned[item] > 0:
            together += add(kernel, summary, item, _likeliest(chances[item]) + 1)
    return _share(apart - together, apart)


@shared
def _likeliest(chances: Array) -> int:
    best = 0
    for index in range(len(chances)):
        if chances[index] > chances[best]:
            best = index
    return best


@shared
def _expectations(
    kernel: Any, summary: Array, states: Array, chances: Array, prices: Array, worst: Array, left: int, gains: Array,
    work: Array,
) -> None:  # fmt: skip
    """Each legal item's expected gain and cost. A cost of −1 marks the others."""
    for item in range(len(worst)):
        gain, cost = 0.0, -1.0
        if is_legal(states[item], worst[item], left):
            item_gains(kernel, summary, item, gains)
            cost = 0.0
            for state in range(kernel.n_states):
                gain += chances[item, state] * gains[state]
                cost += chances[item, state] * prices[item, state]
        work[GAIN, item], work[COST, item] = max(gain, 0.0), cost


@shared
def _share(part: float, whole: float) -> float:
    return min(max(part / whole, 0.0), 1.0) if whole > 0 else 0.0


@shared
def _read(cumulative: Array, place: float) -> float:
    below = int(place)
    return cumulative[below] + (place - below) * (cumulative[below + 1] - cumulative[below])


@compiled
def _make_plan(work: Array, histograms: Array, left: int) -> tuple[float, float, float]:
    """Fill RATIO, PLACE and PLANNED. Returns the plan's value, the gain per cost at its edge, and the best one."""
    best = 0.0
    for item in range(work.shape[1]):
        if work[COST, item] > 0:
            work[RATIO, item] = work[GAIN, item] / work[COST, item]
            best = max(best, work[RATIO, item])
    better = histograms[BETTER_COST]
    for index in range(BINS + 2):
        better[index] = 0.0
    for item in range(work.shape[1]):
        if work[COST, item] == 0:
            work[RATIO, item] = best if work[GAIN, item] > 0 else 0.0
        if work[COST, item] >= 0:
            place = BINS - 1.0
            if work[RATIO, item] > 0:
                place = min(place, BINS_PER_E_FOLD * math.log(best / work[RATIO, item]))
            work[PLACE, item] = place
            better[int(place) + 1] += work[COST, item]
    edge = float(BINS)
    for index in range(BINS + 1):
        better[index + 1] += better[index]
        if better[index] <= left < better[index + 1]:
            edge = index + (left - better[index]) / (better[index + 1] - better[index])
    value = 0.0
    for item in range(work.shape[1]):
        work[PLANNED, item] = 0.0
        if work[COST, item] >= 0:
            work[PLANNED, item] = 1.0 if work[COST, item] == 0 else _share(edge - int(work[PLACE, item]), 1.0)
            value += work[PLANNED, item] * work[GAIN, item]
    return value, best * math.exp(-edge / BINS_PER_E_FOLD), best


@compiled
def _describe(
    out: Array, work: Array, histograms: Array, chances: Array, prices: Array, worst: Array, first_gains: Array,
    left: int, budget: int, value: float, value_scale: float,
) -> None:  # fmt: skip
    plan_value, price, best_ratio = _make_plan(work, histograms, left)
    # By slack (how much more may be spent before an item stops fitting): the plan's cost, and its gain over the price.
    urgent_cost, urgent_surplus = histograms[URGENT_COST], histograms[URGENT_SURPLUS]
    for index in range(BINS + 2):
        urgent_cost[index] = urgent_surplus[index] = 0.0
    best_gain = best_blend = plan_size = 0.0
    for item in range(len(worst)):
        if work[COST, item] >= 0:
            gain, cost, planned = work[GAIN, item], work[COST, item], work[PLANNED, item]
            best_gain, best_blend = max(best_gain, gain), max(best_blend, gain * work[RATIO, item])
            plan_size += planned
            index = int(BINS * _share(left - worst[item], left)) + 1
            urgent_cost[index] += planned * cost
            urgent_surplus[index] += planned * max(gain - price * cost, 0.0)
    for index in range(BINS + 1):
        urgent_cost[index + 1] += urgent_cost[index]
        urgent_surplus[index + 1] += urgent_surplus[index]
    usual_cost = urgent_cost[BINS + 1] / plan_size if plan_size > 0 else 0.0
    for item in range(len(worst)):
        gain, cost, ratio = work[GAIN, item], work[COST, item], work[RATIO, item]
        if cost < 0:
            continue
        slack, planned = left - worst[item], work[PLANNED, item]
        slack_bin = int(BINS * _share(slack, left))
        variance = blocked = 0.0
        for state in range(chances.shape[1]):
            if chances[item, state] > 0:
                variance += chances[item, state] * (prices[item, state] - cost) ** 2
                paid_bin = int(BINS * _share(prices[item, state], left))
                own = planned * max(gain - price * cost, 0.0) if slack_bin < paid_bin else 0.0
                blocked += chances[item, state] * (urgent_surplus[paid_bin] - own)
        queue = _read(histograms[BETTER_COST], work[PLACE, item])
        ahead = max(urgent_cost[slack_bin + 1] - planned * cost, 0.0)
        spread = math.sqrt(variance)
        row = out[item]
        row[0] = 1.0
        row[1] = _share(gain, best_gain)
        row[2] = _share(ratio, best_ratio)
        row[3] = math.sqrt(_share(gain * ratio, best_blend))
        row[4] = _share(cost, left)
        row[5] = _share(worst[item], left)
        row[6] = _share(spread, spread + cost)
        row[7] = _share(gain, first_gains[item])
        row[8] = _share(queue, queue + left)
        row[9] = _share(ratio, ratio + price)
        row[10] = _share(gain, plan_value)
        row[11] = _share(slack, slack + 2 * usual_cost)
        row[12] = _share(ahead + usual_cost, ahead + usual_cost + slack)
        row[13] = _share(blocked, blocked + gain + 1e-6 * plan_value)
        row[14] = _share(left, budget)
        row[15] = _share(plan_value, value_scale)
        row[16] = _share(value, value_scale)
