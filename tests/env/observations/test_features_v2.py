"""Each new feature of version 2 against its definition in v2.py, worked out slowly."""

import math
import re

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cssmp_env import InputError, Instance, Linear, load_suite
from cssmp_env.observations.features import FEATURE_VERSIONS, v1, v2
from cssmp_env.observations.features.builder import FeatureBuilder
from cssmp_env.runtime.problem_batch import ProblemBatch
from general import FREEDOMS, GENERAL_KINDS, general_instance

FURTHER = FEATURE_VERSIONS[2][18:]


def share(part, whole):
    return min(max(part / whole, 0), 1) if whole > 0 else 0


def against(mine, other):
    return share(mine, mine + other)


def raised(states, item, state):
    return np.where(np.arange(len(states)) == item, state, states)


class Outlook:
    def __init__(self, instance, states):
        self.left = instance.budget - instance.spent(states)
        now = instance.value(states)
        self.items = items = np.flatnonzero(instance.legal(states)).tolist()
        weights = instance.scenario_weights
        self.tables = instance.scenario_probabilities
        weights, self.tables = (
            ([1.0], instance.probabilities[None]) if weights is None else (weights, self.tables)
        )
        picked = np.flatnonzero(states)
        self.weights = weights * self.tables[:, picked, states[picked] - 1].prod(axis=1)
        self.weights /= self.weights.sum()
        possible = np.where(instance.probabilities > 0, instance.costs, np.nan)
        self.needs = (np.nanmax if instance.overflow == "forbid" else np.nanmin)(possible, axis=1)
        self.fits = instance.costs <= self.left
        self.paid = np.minimum(instance.costs, self.left)
        self.pays = np.zeros(self.fits.shape)
        for i in items:
            self.pays[i] = [
                instance.value(raised(states, i, j + 1)) - now for j in range(instance.n_states)
            ]
        self.pays *= self.fits
        self.chances = self.belief(self.weights)
        self.gain = self.gains(self.weights)
        self.cost = (self.chances * self.paid).sum(axis=1)
        promise = np.sqrt(self.weights @ np.maximum((self.tables * self.pays).sum(axis=2), 0) ** 2)
        order = sorted((i for i in items if promise[i] > 0), key=lambda i: -self.rate(promise, i))
        self.prospects = order[:24]
        is_short = len(order) > 24 and self.cost[self.prospects].sum() < self.left
        self.floor = self.rate(promise, order[24]) if is_short else 0
        self.stake = max(promise[self.prospects], default=0)
        self.hope = self.fill(promise, self.left)

    def belief(self, weights):
        return np.tensordot(weights, self.tables, 1)

    def gains(self, weights):
        return (self.belief(weights) * self.pays).sum(axis=1)

    def rate(self, gains, item):
        return float(f"{gains[item] / max(self.cost[item], 1e-6):.9e}")

    def fill(self, gains, left, without=None, whole=False):
        value = 0
        room = left
        for i in sorted(self.prospects, key=lambda i: -self.rate(gains, i)):
            if (
                i != without
                and self.rate(gains, i) > self.floor
                and self.needs[i] <= (room if whole else left)
            ):
                part = 1 if self.cost[i] <= room + 1e-7 else 0 if whole else room / self.cost[i]
                value = value + part * gains[i]
                room = room - part * self.cost[i]
        return value + self.floor * room

    def after(self, item):
        """What the item tells, stirs and reveals, and its outlook."""
        sums = np.array([0, 0, 0, self.gain[item]])
        for index in np.flatnonzero((self.chances[item] > 1e-12) & self.fits[item]):
            chance = self.chances[item, index]
            left = self.left - self.paid[item, index]
            weights = self.weights * self.tables[:, item, index] / chance
            gains = self.gains(weights)
            moved = max(
                (abs(gains[i] - self.gain[i]) for i in self.prospects if i != item), default=0
            )
            revealed = self.fill(gains, left, item) - self.fill(self.gain, left, item)
            sums[0] += self.belief(weights)[item, index] - chance
            sums[1:] += chance * np.array(
                [moved, revealed, self.fill(gains, left, item, whole=True)]
            )
        sums[:3] *= sums[:3] > 1e-9 * np.array([1, self.stake, self.stake])
        return sums


def slow_features(instance, states):
    now = Outlook(instance, states)
    rows = np.zeros((instance.n_items, len(FURTHER)))
    upsides, losses = (
        (now.chances * np.maximum(sign * now.pays, 0)).sum(axis=1) for sign in (1, -1)
    )
    after = {i: now.after(i) for i in now.items}
    worth = {i: max(now.gain[i] + after[i][2], 0) + after[i][1] / 20 for i in now.items}
    best_rate = max((worth[i] / now.cost[i] for i in now.items if now.cost[i]), default=0)
    for i, (tells, stirs, reveals, outlook) in after.items():
        values = {
            "upside": share(upsides[i], upsides.max()),
            "loss": against(losses[i], upsides[i]),
            "overflow": now.chances[i] @ ~now.fits[i],
            "futility": now.chances[i] @ (now.pays[i] <= 1e-14),
            "gain_spread": against(
                math.sqrt(now.chances[i] @ (now.pays[i] - now.gain[i]) ** 2), upsides[i] + losses[i]
            ),
            "tells": against(tells, 1 / 4),
            "stirs": against(stirs, now.stake / 4),
            "reveals": against(reveals, now.stake / 4),
            "worth": share(worth[i], max(worth.values())),
            "worth_per_cost": share(worth[i] / now.cost[i], best_rate)
            if now.cost[i]
            else worth[i] > 0,
            "outlook": 1
            - against(max(sums[3] for sums in after.values()) - outlook, now.stake / 4),
            "beats_stopping": 1 / 2 + np.sign(outlook) * against(abs(outlook), now.stake) / 2,
            "certainty": share(now.fill(now.gain, now.left), now.hope),
            "hope_left": against(now.hope, Outlook(instance, 0 * states).hope),
            "picks_left": against(now.left * len(now.prospects), 8 * now.cost[now.prospects].sum()),
            "crowd": against(len(now.items), 100),
        }
        rows[i] = [values[name] for name in FURTHER]
    return rows


def assert_features_along_an_episode(instance, seed, steps):
    env = gym.make("CSSMP-v0", instance=instance, features=2)
    observation, _ = env.reset(seed=seed)
    first = FeatureBuilder(ProblemBatch.of(instance))
    rng = np.random.default_rng(seed)
    for _ in range(steps):
        fast = observation["item_features"]
        states = observation["states"]
        assert observation in env.observation_space
        np.testing.assert_array_equal(fast[:, :18], first(states[None])[0])
        for name, column, slow in zip(
            FURTHER, fast.T[18:], slow_features(instance, states).T, strict=True
        ):
            np.testing.assert_allclose(column, slow, atol=1e-5, err_msg=name)
        if not instance.legal(states).any():
            break
        observation, _, is_over, _, _ = env.step(rng.choice(np.flatnonzero(instance.legal(states))))
        if is_over:
            break


@settings(max_examples=60, derandomize=True)
@given(
    st.sampled_from(GENERAL_KINDS),
    st.integers(0, 10**6),
    st.sampled_from(FREEDOMS),
    st.integers(0, 25),
)
def test_all_features_on_small_instances(kind, seed, freedoms, budget):
    assert_features_along_an_episode(general_instance(kind, seed, freedoms, 7, 3, budget), seed, 4)


@pytest.mark.parametrize("suite", ["overrun", "prospects", "deadline"])
def test_all_features_on_the_suites(suite):
    assert_features_along_an_episode(list(load_suite(suite).instances("train").values())[-1], 0, 4)


def test_items_beyond_the_prospects_set_a_floor():
    rng = np.random.default_rng(0)
    instance = Instance(
        np.ones((60, 1)), rng.integers(1, 9, (60, 1)), 200, Linear(rng.random((60, 1)))
    )
    assert Outlook(instance, np.zeros(60, int)).floor > 0
    assert_features_along_an_episode(instance, 0, 2)


def test_a_batch_of_mixed_instances_gives_each_its_own_features():
    instances = [
        general_instance("linear", seed, freedoms, 6, 2, 20)
        for seed, freedoms in enumerate(FREEDOMS)
    ]
    stack = ProblemBatch(len(instances), 6, 2)
    states = np.zeros((len(instances), 6), np.int16)
    for slot, instance in enumerate(instances):
        stack.load(slice(slot, slot + 1), instance)
    alone = [
        FeatureBuilder(ProblemBatch.of(instance), version=2)(states[:1])[0]
        for instance in instances
    ]
    np.testing.assert_allclose(FeatureBuilder(stack, version=2)(states), alone, atol=1e-6)


def test_the_batched_env_shows_what_the_single_env_shows():
    envs = gym.make_vec("CSSMP-Prospects-v0", 2, features=2)
    env = gym.make("CSSMP-Prospects-v0", features=2)
    np.testing.assert_array_equal(
        envs.reset(seed=3)[0]["item_features"][0], env.reset(seed=3)[0]["item_features"]
    )
    np.testing.assert_array_equal(
        envs.step([1, 2])[0]["item_features"][0], env.step(1)[0]["item_features"]
    )


def test_there_is_no_third_version():
    with pytest.raises(InputError, match="features"):
        gym.make("CSSMP-v0", features=3)


def test_the_docstrings_define_every_feature_at_its_position():
    defined = re.findall(r"^- `(\w+)` \((\d+)\):", v1.__doc__ + v2.__doc__, re.MULTILINE)
    assert defined == [(name, str(column)) for column, name in enumerate(FEATURE_VERSIONS[2])]
