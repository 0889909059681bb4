"""Plays the env and every planner against the rules in `core/` alone, with no shortcut.

The truth here follows `is_legal`, whatever that says. So these tests also judge a new rule.
"""

import copy
import functools

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from cssmp_agents import make_agent, optimal_value, upper_bound
from cssmp_env import Instance, Linear
from cssmp_env.core.assumptions import only_budget_restricts
from cssmp_env.core.rules import expected_outcome, is_legal
from cssmp_env.core.state import new_episode
from cssmp_env.core.step import pick
from cssmp_env.instance import problem_of
from general import FREEDOMS, general_instance
from support import PLANNERS

pytestmark = pytest.mark.filterwarnings("ignore::cssmp_env.InputNotice")

# Item 1 is worth far more than the others, so a planner that loses sight of it is far off.
SURE_KNAPSACK = Instance([[1]] * 4, [[1], [1], [2], [2]], 4, Linear([[2], [100], [3], [4]]))
CHEAP_OPTIONS = {
    "greedy-tuned": {"simulations": 2},
    "greedy-slack": {"simulations": 1},
    "greedy-probe": {"simulations": 1},
    "lookahead": {"effort": 1e-5, "endgame": False},
    "ppo-search": {"effort": 1e-5, "endgame": False},
}

instances = st.builds(
    general_instance,
    kind=st.sampled_from(["linear", "coverage-by-state"]),
    seed=st.integers(0, 10**6),
    freedoms=st.sampled_from(FREEDOMS),
    n=st.just(4),
    states=st.integers(1, 2),
    budget=st.integers(6, 24),
)


class GameTree:
    """Every episode of an instance, by the plain Python of `is_legal` and `pick`."""

    def __init__(self, instance):
        self.instance = instance
        self.problem = problem_of(instance)
        self.root = new_episode(self.problem)

    def legal_items(self, episode):
        items = range(self.instance.n_items)
        return [item for item in items if is_legal(self.problem, episode, item)]

    def outcomes(self, episode, item):
        """Yield the probability, the state, the reward and the next episode of each outcome."""
        expected_outcome(self.problem, episode, item)
        for index, probability in enumerate(episode.probabilities.tolist()):
            if probability > 0:
                after = copy.deepcopy(episode)
                reward = pick(self.problem, after, item, index + 1)
                yield probability, index + 1, reward, after

    def episodes(self, episode):
        yield episode
        for item in self.legal_items(episode):
            for _, _, _, after in self.outcomes(episode, item):
                yield from self.episodes(after)

    def action_value(self, episode, item, value_of):
        outcomes = list(self.outcomes(episode, item))
        return sum(p * (reward + value_of(after)) for p, _, reward, after in outcomes)

    def optimum(self, episode):
        items = self.legal_items(episode)
        return max([0, *(self.action_value(episode, item, self.optimum) for item in items)])

    def value_of_agent(self, agent, episode):
        """Return its expected return, and check that each of its picks is legal."""
        legal_items = self.legal_items(episode)
        if not legal_items:
            return 0
        mask = np.zeros(self.instance.n_items + 1, np.int8)
        mask[[*legal_items, -1]] = 1
        action = agent.act({"states": episode.states.copy(), "action_mask": mask})
        assert mask[action]
        if action == self.instance.n_items:
            return 0
        return self.action_value(episode, action, functools.partial(self.value_of_agent, agent))

    def value_of(self, name, **options):
        agent = make_agent(name, **options)
        agent.reset(self.instance, np.random.default_rng(0))
        return self.value_of_agent(agent, self.root)


@settings(max_examples=10)
@given(instances)
@example(SURE_KNAPSACK)
def test_what_is_declared_of_the_rules_is_true(instance):
    tree = GameTree(instance)
    for episode in tree.episodes(tree.root):
        fits = tree.problem.required_budget <= episode.remaining_budget[0]
        by_budget = np.flatnonzero((episode.states == 0) & fits).tolist()
        assert set(tree.legal_items(episode)) <= set(by_budget), "a rule may only narrow the items"
        if only_budget_restricts(tree.problem):
            assert tree.legal_items(episode) == by_budget, "see cssmp_env/core/assumptions.py"


@settings(max_examples=15)
@given(instances, st.integers(0, 100))
@example(SURE_KNAPSACK, 0)
def test_the_envs_mask_and_end_follow_the_rules(instance, seed):
    tree = GameTree(instance)
    env = gym.make("CSSMP-v0", instance=instance).unwrapped
    rng = np.random.default_rng(seed)
    for _ in range(5):
        episode = new_episode(tree.problem)
        observation, _ = env.reset(seed=int(rng.integers(1000)))
        while legal_items := tree.legal_items(episode):
            assert np.flatnonzero(observation["action_mask"][:-1]).tolist() == legal_items
            assert np.flatnonzero(instance.legal(episode.states)).tolist() == legal_items
            item = rng.choice(legal_items)
            observation, reward, terminated, _, info = env.step(item)
            assert reward == pytest.approx(pick(tree.problem, episode, item, info["state"]))
            assert terminated == (not tree.legal_items(episode))
        assert not observation["action_mask"][:-1].any()


@settings(max_examples=15)
@given(instances)
@example(SURE_KNAPSACK)
def test_the_exact_planners_reach_the_optimum_and_the_bound_is_above_it(instance):
    tree = GameTree(instance)
    optimum = tree.optimum(tree.root)
    assert optimal_value(instance) == pytest.approx(optimum)
    assert tree.value_of("optimal") == pytest.approx(optimum)
    assert tree.value_of("lookahead") == pytest.approx(optimum)
    assert upper_bound(instance) >= optimum - 1e-7


@settings(max_examples=15)
@given(instances)
@example(SURE_KNAPSACK)
def test_greedy_picks_the_best_of_the_items_that_are_legal(instance):
    tree = GameTree(instance)

    def greedy_value(episode):
        items = tree.legal_items(episode)
        gains = [tree.action_value(episode, item, lambda _: 0) for item in items]
        if not items or max(gains) < 0:
            return 0
        return tree.action_value(episode, items[np.argmax(gains)], greedy_value)

    assert tree.value_of("greedy-gain") == pytest.approx(greedy_value(tree.root))


def test_rollouts_see_what_a_pick_leads_to():
    tree = GameTree(SURE_KNAPSACK)
    assert tree.value_of("lookahead", **CHEAP_OPTIONS["lookahead"]) == tree.optimum(tree.root)


@pytest.mark.parametrize("name", PLANNERS)
@settings(max_examples=4)
@given(instance=instances)
@example(instance=SURE_KNAPSACK)
def test_every_planner_makes_only_legal_picks(name, instance):
    tree = GameTree(instance)
    assert tree.value_of(name, **CHEAP_OPTIONS.get(name, {})) <= tree.optimum(tree.root) + 1e-9
