"""Instances beyond the paper's model, and the truth about them, by plain enumeration."""

import functools
import itertools
import json
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from hypothesis import strategies as st

from cssmp_env import FacilityLocation, Instance, Linear, SetCoverage, TopicCoverage, load_instance
from cssmp_env.instance import constructor_arguments
from support import N_TOPICS, TESTS, play, random_objective, sets_of, with_zeros

GENERAL = json.loads((TESTS / "cases" / "general" / "expected.json").read_text())
RULES = json.loads((TESTS / "cases" / "rules" / "expected.json").read_text())
FREEDOMS = list(itertools.product([False, True], repeat=3))  # unordered, forfeit, scenarios
GENERAL_KINDS = ("linear", "coverage-by-state", "facility", "fisher", "sets", "function")
N_SCENARIOS = 3
HUGE = 1e200


def general_case(name):
    return load_instance(TESTS / "cases" / "general" / f"{name}.json")


def unordered_objectives(rng, n, states):
    """Return an objective whose states pay in any order, for each kind that has one."""
    amounts = rng.random((n, states, N_TOPICS))

    def root_of_sum(realization):
        picked_amounts = amounts[np.arange(n), realization - 1, 0]
        return float(np.sqrt(picked_amounts @ (realization > 0)))

    return {
        "linear": Linear(rng.normal(1, 4, (n, states))),
        "coverage-by-state": TopicCoverage(rng.random(N_TOPICS), amounts),
        "facility": FacilityLocation(rng.random(N_TOPICS), amounts),
        "sets": SetCoverage(np.ceil(5 * amounts[0, 0]), sets_of(amounts > 0.6)),
        "function": root_of_sum,
    }


def general_instance(kind, seed, freedoms=(True, True, True), n=4, states=2, budget=12):
    """Return an instance in which costs, probabilities and a scenario's weight may be 0."""
    unordered, forfeit, has_scenarios = freedoms
    rng = np.random.default_rng(seed)
    n_tables = N_SCENARIOS if has_scenarios else 1
    tables = rng.dirichlet(np.full(states, 0.6), (n_tables, n))
    tables = with_zeros(tables, rng, share_kept=0.8)
    costs = rng.integers(0, 9, (n, states))
    objective = random_objective(kind, rng, n, states)
    if unordered:
        objective = unordered_objectives(rng, n, states).get(kind, objective)
    else:
        costs = np.sort(costs, axis=1)

    overflow = "forfeit" if forfeit else "forbid"
    if not has_scenarios:
        return Instance(tables[0], costs, budget, objective, overflow=overflow)
    weights = rng.dirichlet(np.ones(N_SCENARIOS))
    if rng.random() >= 0.7:
        weights[-1] = 0
    weights /= weights.sum()
    return Instance(tables, costs, budget, objective, overflow=overflow, scenario_weights=weights)


def as_topic_coverage(instance):
    """Return a set coverage instance with a dense table of 0s and 1s in place of its sets."""
    objective = instance.objective
    table = np.zeros((*instance.costs.shape, len(objective.weights)))
    for item, rows in enumerate(objective.sets):
        for index, elements in enumerate(rows):
            table[item, index, elements] = 1
    dense = TopicCoverage(objective.weights, table)
    return Instance(**constructor_arguments(instance) | {"objective": dense})


def with_random_rules(instance, seed):
    """Return the instance with prerequisites, group limits, or both. Some can never be met."""
    rng = np.random.default_rng(seed)
    has_prerequisites, has_groups = [(1, 0), (0, 1), (1, 1), (1, 1)][rng.integers(4)]
    requires = {}
    for after, item in itertools.combinations(rng.permutation(instance.n_items).tolist(), 2):
        if has_prerequisites and rng.random() < 0.35:
            states = np.flatnonzero(rng.random(instance.n_states) < 0.6) + 1
            requires.setdefault(item, {})[after] = states.tolist() or None
    group_limits = []
    for _ in range(has_groups * rng.integers(1, 3)):
        items = rng.permutation(instance.n_items)[: rng.integers(2, 5)]
        group_limits.append((items, rng.choice([0, 1, 2], p=[0.05, 0.6, 0.35])))
    arguments = constructor_arguments(instance)
    return Instance(**arguments, requires=requires, group_limits=group_limits)


def rules_case(name):
    return load_instance(TESTS / "cases" / "rules" / f"{name}.json")


def general_instances(freedoms=None):
    return st.builds(
        general_instance,
        st.sampled_from(GENERAL_KINDS),
        st.integers(0, 10**6),  # the seed
        st.sampled_from(FREEDOMS) if freedoms is None else st.just(freedoms),
        st.integers(1, 4),  # items
        st.integers(1, 3),  # states
        st.integers(0, 18),  # the budget
    )


class Outcome(NamedTuple):
    probability: float
    gain: float
    cost: int
    next_states: tuple[int, ...] | None  # None after an overflow


class Truth:
    """Works from the items' joint distribution, and never from a posterior over scenarios.

    Attributes:
        worlds: (W, n) every possible vector of hidden states.
        chances: (W,) their probabilities.
    """

    def __init__(self, instance):
        self.instance = instance
        if instance.scenario_weights is None:
            weights = [1.0]
            tables = instance.probabilities[None]
        else:
            weights = instance.scenario_weights
            tables = instance.scenario_probabilities

        items = np.arange(instance.n_items)
        columns = np.array(list(itertools.product(range(instance.n_states), repeat=len(items))))
        probabilities = weights @ tables[:, items, columns].prod(axis=2)
        is_possible = probabilities > 0
        self.worlds = columns[is_possible] + 1
        self.chances = probabilities[is_possible]

        costs = instance.costs[items, self.worlds - 1]
        if instance.overflow == "forbid":
            self.required_budget = costs.max(axis=0)
        else:
            self.required_budget = costs.min(axis=0)

    def belief(self, states):
        """Return the (n, B) probabilities of each item's states, given a realization."""
        is_unpicked = np.array(states) == 0
        agrees = ((self.worlds == states) | is_unpicked).all(axis=1)
        weights = self.chances * agrees
        n_states = self.instance.n_states
        totals = [np.bincount(column - 1, weights, n_states) for column in self.worlds.T]
        return np.array(totals) / weights.sum()

    def ways(self, states):
        """Return the list of possible outcomes of each legal item."""
        instance = self.instance
        belief = self.belief(states)
        remaining_budget = instance.budget - instance.spent(states)
        value = instance.value(states)

        def outcome(item, column):
            probability = belief[item, column]
            cost = instance.costs[item, column]
            if cost > remaining_budget:
                return Outcome(probability, gain=0, cost=remaining_budget, next_states=None)
            next_states = (*states[:item], column + 1, *states[item + 1 :])
            return Outcome(probability, instance.value(next_states) - value, cost, next_states)

        outcomes = {}
        for item, state in enumerate(states):
            if state == 0 and self.required_budget[item] <= remaining_budget:
                outcomes[item] = [outcome(item, column) for column in np.flatnonzero(belief[item])]
        for item, after, accepted in instance.prerequisites:
            if states[after] == 0 or (accepted and states[after] not in accepted):
                outcomes.pop(item, None)
        for items, at_most in instance.group_limits:
            if sum(states[item] > 0 for item in items) >= at_most:
                outcomes = {item: ways for item, ways in outcomes.items() if item not in items}
        return outcomes

    def value(self, choose=None):
        """Return the expected return of the best policy, or of a given one.

        Args:
            choose: A function from the legal items' outcomes to an item, or to None to stop.
        """

        def action_value(outcomes):
            return sum(
                outcome.probability * (outcome.gain + state_value(outcome.next_states))
                for outcome in outcomes
            )

        @functools.cache
        def state_value(states):
            if states is None:
                return 0
            outcomes_by_item = self.ways(states)
            if choose is None:
                return max([0, *map(action_value, outcomes_by_item.values())])
            item = choose(outcomes_by_item)
            return 0 if item is None else action_value(outcomes_by_item[item])

        return state_value((0,) * self.instance.n_items)

    def greedy_value(self, exponent, mean_ratio):
        """Return the expected return of the greedy rule with these options."""

        def ratio(gain, cost):
            divisor = cost**exponent
            if divisor != 0:
                return gain / divisor
            if gain > 0:
                return np.inf
            return HUGE * np.sign(gain)  # finite, so that a free gain elsewhere outweighs it

        def choose(outcomes_by_item):
            scores = {}
            for item, outcomes in outcomes_by_item.items():
                gain = sum(outcome.probability * outcome.gain for outcome in outcomes)
                cost = sum(outcome.probability * outcome.cost for outcome in outcomes)
                if gain < 0:
                    continue
                if mean_ratio:
                    score = sum(one.probability * ratio(one.gain, one.cost) for one in outcomes)
                else:
                    score = ratio(gain, cost)
                scores[item] = float(f"{score:.9e}")  # so that rounding decides no tie
            return max(scores, key=scores.get, default=None)

        return self.value(choose)


def played_value(agent, instance):
    """Through the env, over all hidden states."""
    env = gym.make("CSSMP-v0", instance=instance, on_invalid="raise").unwrapped
    truth = Truth(instance)
    returns = [
        sum(step[1] for step in play(env, agent, instance, world)[0]) for world in truth.worlds
    ]
    return truth.chances @ returns
