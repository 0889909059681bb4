"""Each item feature against its definition in the docstring of v1.py, worked out slowly."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cssmp_env import load_suite
from cssmp_env.observations.features import FEATURE_NAMES
from cssmp_env.observations.features.builder import FeatureBuilder
from cssmp_env.runtime.problem_batch import ProblemBatch
from support import KINDS, random_instance


def share(part, whole):
    return min(max(part / whole, 0), 1) if whole > 0 else 0


def against(mine, other):
    return share(mine, mine + other)


def raised(states, picks):
    states = states.copy()
    states[list(picks)] = list(picks.values())
    return states


class Plan:
    def __init__(self, instance, states):
        self.left = instance.budget - instance.spent(states)
        now = instance.value(states)
        self.items = items = np.flatnonzero(instance.legal(states)).tolist()
        self.ways = {
            i: [
                (p, instance.value(raised(states, {i: j + 1})) - now, instance.costs[i, j], j + 1)
                for j, p in enumerate(instance.probabilities[i])
                if p > 0
            ]
            for i in items
        }
        self.gain = {i: max(sum(way[0] * way[1] for way in self.ways[i]), 0) for i in items}
        self.cost = {i: sum(way[0] * way[2] for way in self.ways[i]) for i in items}
        self.best = max((self.gain[i] / self.cost[i] for i in items if self.cost[i]), default=0)
        self.ratio = {
            i: self.gain[i] / self.cost[i] if self.cost[i] else self.best * (self.gain[i] > 0)
            for i in items
        }
        self.place = {
            i: min(24 * math.log(self.best / r), 127) if r else 127 for i, r in self.ratio.items()
        }
        edge = 128
        for step in range(128):
            if self.cost_above(step) <= self.left < self.cost_above(step + 1):
                edge = step + (self.left - self.cost_above(step)) / (
                    self.cost_above(step + 1) - self.cost_above(step)
                )
        self.price = self.best * math.exp(-edge / 24)
        self.part = {i: share(edge - int(self.place[i]), 1) if self.cost[i] else 1 for i in items}
        self.value = sum(self.part[i] * self.gain[i] for i in items)

    def cost_above(self, place):
        return sum(self.cost[i] * share(place - int(self.place[i]), 1) for i in self.items)


def slow_features(instance, states):
    plan = Plan(instance, states)
    first = Plan(instance, 0 * states)
    items = plan.items
    left = plan.left
    gain = plan.gain
    cost = plan.cost
    ratio = plan.ratio
    part = plan.part
    worst = {i: max(way[2] for way in plan.ways[i]) for i in items}

    def step(amount):
        return int(128 * share(amount, left))

    usual = sum(part[i] * cost[i] for i in items) / sum(part.values()) if sum(part.values()) else 0
    likeliest = {i: max(plan.ways[i], key=lambda way: way[0]) for i in items if part[i] > 0}
    apart = sum(way[1] for way in likeliest.values())
    together = instance.value(
        raised(states, {i: way[3] for i, way in likeliest.items()})
    ) - instance.value(states)
    rows = np.zeros((instance.n_items, len(FEATURE_NAMES)))
    for i in items:
        slack = left - worst[i]
        others = [k for k in items if k != i]
        ahead = sum(part[k] * cost[k] for k in others if step(left - worst[k]) <= step(slack))
        blocked = sum(
            chance * part[k] * max(gain[k] - plan.price * cost[k], 0)
            for chance, _, paid, _ in plan.ways[i]
            for k in others
            if step(left - worst[k]) < step(paid)
        )
        spread = math.sqrt(sum(way[0] * (way[2] - cost[i]) ** 2 for way in plan.ways[i]))
        values = {
            "legal": 1,
            "gain": share(gain[i], max(gain.values())),
            "gain_per_cost": share(ratio[i], plan.best),
            "gain_per_root_cost": math.sqrt(
                share(gain[i] * ratio[i], max(gain[k] * ratio[k] for k in items))
            ),
            "expected_cost": share(cost[i], left),
            "worst_cost": share(worst[i], left),
            "cost_spread": against(spread, cost[i]),
            "gain_kept": share(gain[i], first.gain[i]),
            "queue": against(plan.cost_above(plan.place[i]), left),
            "margin": against(ratio[i], plan.price),
            "plan_share": share(gain[i], plan.value),
            "slack": against(slack, 2 * usual),
            "pressure": against(ahead + usual, slack),
            "blocks": against(blocked, gain[i] + 1e-6 * plan.value),
            "budget_left": share(left, instance.budget),
            "plan_left": share(plan.value, first.value),
            "value_so_far": share(instance.value(states) - instance.value(0 * states), first.value),
            "overlap": share(apart - together, apart),
        }
        rows[i] = [values[name] for name in FEATURE_NAMES]
    return rows


def assert_features_along_an_episode(instance, rng, steps):
    states = np.zeros(instance.n_items, np.int16)
    make = FeatureBuilder(ProblemBatch.of(instance))
    for _ in range(steps):
        fast = make(states[None])[0]
        slow = slow_features(instance, states)
        for column, name in enumerate(FEATURE_NAMES):
            np.testing.assert_allclose(fast[:, column], slow[:, column], atol=2e-6, err_msg=name)
        if not instance.legal(states).any():
            break
        item = rng.choice(np.flatnonzero(instance.legal(states)))
        states[item] = 1 + rng.choice(instance.n_states, p=instance.probabilities[item])


@settings(max_examples=60)
@given(st.sampled_from(KINDS), st.integers(0, 10**6), st.integers(0, 30), st.booleans())
def test_all_features_on_small_instances(kind, seed, budget, gaps):
    instance = random_instance(kind, seed, n=9, states=3, budget=budget, least_cost=0, gaps=gaps)
    assert_features_along_an_episode(instance, np.random.default_rng(seed), 5)


@pytest.mark.parametrize("suite", ["overrun", "knapsack", "facility"])
def test_all_features_on_the_suites(suite):
    instance = next(iter(load_suite(suite).instances("train").values()))
    assert_features_along_an_episode(instance, np.random.default_rng(0), 6)
