"""Instances of the general model, and the truth about them by plain enumeration of all hidden states."""

import functools
import itertools
import json

import numpy as np
from hypothesis import strategies as st

from cssmp_env import FacilityLocation, Instance, Linear, TopicCoverage, load_instance
from support import TESTS, random_objective

GENERAL = json.loads((TESTS / "cases" / "general" / "expected.json").read_text())
FREEDOMS = list(itertools.product([False, True], repeat=3))  # unordered, forfeit, scenarios
GENERAL_KINDS = ("linear", "coverage-by-state", "facility", "fisher", "function")


def general_case(name):
    return load_instance(TESTS / "cases" / "general" / f"{name}.json")


def general_instance(kind, seed, freedoms=(True, True, True), n=4, states=2, budget=12):
    """With zero costs, zero probabilities, and scenarios of weight 0."""
    (unordered, forfeit, has_scenarios), rng = freedoms, np.random.default_rng(seed)
    tables = rng.dirichlet(np.full(states, 0.6), (3 if has_scenarios else 1, n))
    tables *= (rng.random(tables.shape) < 0.8) | (tables == tables.max(axis=2, keepdims=True))
    tables /= tables.sum(axis=2, keepdims=True)
    costs, objective = rng.integers(0, 9, (n, states)), random_objective(kind, rng, n, states)
    if unordered:
        amounts = rng.random((n, states, 3))
        objective = {
            "linear": Linear(rng.normal(1, 4, (n, states))),
            "coverage-by-state": TopicCoverage(rng.random(3), amounts),
            "facility": FacilityLocation(rng.random(3), amounts),
            "function": lambda r: float(np.sqrt(amounts[np.arange(n), r - 1, 0] @ (r > 0))),
        }.get(kind, objective)
    weights = rng.dirichlet(np.ones(3)) * [1, 1, rng.random() < 0.7]
    return Instance(
        tables if has_scenarios else tables[0],
        costs if unordered else np.sort(costs, axis=1),
        budget,
        objective,
        overflow="forfeit" if forfeit else "forbid",
        scenario_weights=weights / weights.sum() if has_scenarios else None,
    )


def general_instances(freedoms=None):
    choice = st.sampled_from(FREEDOMS) if freedoms is None else st.just(freedoms)
    sizes = st.integers(1, 4), st.integers(1, 3), st.integers(0, 18)
    return st.builds(
        general_instance, st.sampled_from(GENERAL_KINDS), st.integers(0, 10**6), choice, *sizes
    )


class Truth:
    """Works from the joint distribution, and knows nothing of scenarios' weights along the way."""

    def __init__(self, instance):
        self.instance, n = instance, instance.n_items
        weights, tables = instance.scenario_weights, instance.scenario_probabilities
        weights, tables = (
            ([1.0], instance.probabilities[None]) if weights is None else (weights, tables)
        )
        worlds = np.array(list(itertools.product(range(instance.n_states), repeat=n)))
        chances = weights @ tables[:, np.arange(n), worlds].prod(axis=2)
        self.worlds, self.chances = worlds[chances > 0] + 1, chances[chances > 0]
        costs = instance.costs[np.arange(n), self.worlds - 1]
        self.needs = costs.max(axis=0) if instance.overflow == "forbid" else costs.min(axis=0)

    def belief(self, states):
        chances = self.chances * ((self.worlds == states) | (np.array(states) == 0)).all(axis=1)
        return (
            np.array(
                [
                    np.bincount(column - 1, chances, self.instance.n_states)
                    for column in self.worlds.T
                ]
            )
            / chances.sum()
        )

    def ways(self, states):
        """For each legal item: (chance, gain, cost, next states or None) of each outcome."""
        instance, belief = self.instance, self.belief(states)
        left, now, ways = instance.budget - instance.spent(states), instance.value(states), {}
        for item in (
            item for item in range(len(states)) if not states[item] and self.needs[item] <= left
        ):
            ways[item] = []
            for index in np.flatnonzero(belief[item]):
                after, cost = (
                    (*states[:item], index + 1, *states[item + 1 :]),
                    instance.costs[item, index],
                )
                outcome = (
                    (instance.value(after) - now, cost, after) if cost <= left else (0, left, None)
                )
                ways[item].append((belief[item, index], *outcome))
        return ways

    def value(self, choose=None):
        """Of the best policy, or of the one that takes `choose(ways)`."""

        @functools.cache
        def onward(states):
            ways = {} if states is None else self.ways(states)
            ways = ways if choose is None else {item: ways[item] for item in choose(ways)}
            values = [
                sum(p * (gain + onward(after)) for p, gain, _, after in own)
                for own in ways.values()
            ]
            return max([0, *values]) if choose is None else sum(values)

        return onward((0,) * self.instance.n_items)

    def greedy_value(self, exponent, mean_ratio):
        def over(gain, cost):
            return (
                gain / cost**exponent
                if cost**exponent
                else np.inf
                if gain > 0
                else 1e200 * np.sign(gain)
            )

        def choose(ways):
            scores = {}
            for item, own in ways.items():
                gain, cost = (sum(way[0] * way[part] for way in own) for part in (1, 2))
                if gain >= 0:
                    score = (
                        sum(p * over(g, c) for p, g, c, _ in own)
                        if mean_ratio
                        else over(gain, cost)
                    )
                    scores[item] = float(f"{score:.9e}")
            return [max(scores, key=scores.get)] if scores else []

        return self.value(choose)
