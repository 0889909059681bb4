import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given

from cssmp_agents import evaluate, make_agent
from cssmp_agents.greedy import tuned
from cssmp_agents.greedy.agent import FixedRuleAgent
from cssmp_env import Instance, Linear, Recommendation, TopicCoverage, load_suite
from cssmp_env.runtime.episode_batch import EpisodeBatch
from cssmp_env.runtime.problem_batch import ProblemBatch
from support import EXPECTED, case, exact_return, play, tiny_instances

PLAIN = ("greedy-mean-ratio", "greedy-ratio-of-means", "greedy-gain")


def picks(agent, instance, seed=0):
    return [
        action
        for action, _, _ in play(
            gym.make("CSSMP-v0", instance=instance).unwrapped, agent, instance, seed=seed
        )[0]
    ]


@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.parametrize("agent", PLAIN)
def test_expected_returns_match_the_exact_cases(name, agent):
    assert exact_return(make_agent(agent), case(name)) == pytest.approx(
        EXPECTED[name]["expected_return"][agent], abs=1e-9
    )


@pytest.mark.parametrize("agent", PLAIN[:2])
def test_free_gains_come_first_and_ties_go_to_the_lowest_index(agent):
    instance = Instance(
        [[1]] * 5, [[0], [1], [1], [0], [1]], 3, Linear([[0], [9], [9], [0.1], [0]])
    )
    assert picks(make_agent(agent), instance) == [3, 1, 2, 0, 4]


@given(tiny_instances())
def test_lazy_and_plain_evaluation_pick_alike(instance):
    for agent in PLAIN:
        assert picks(make_agent(agent, lazy=True), instance) == picks(
            make_agent(agent, lazy=False), instance
        )


def test_they_pick_alike_among_many_ties():
    topics = np.random.default_rng(0).random((400, 30)) < 0.05
    instance = Instance(
        np.ones((400, 1)), np.ones((400, 1)), 60, TopicCoverage(np.ones(30), topics)
    )
    assert picks(make_agent("greedy-gain"), instance) == picks(
        make_agent("greedy-gain", lazy=False), instance
    )


@pytest.mark.parametrize("suite", ["small", "knapsack", "deadline", "prospects-small"])
def test_tuning_earns_what_scoring_every_item_in_every_episode_does(suite):
    instance = next(iter(load_suite(suite).instances().values()))
    streams = np.arange(40)
    episodes = EpisodeBatch(len(streams), ProblemBatch.of(instance))
    for rule in tuned.SLACK_RULES[::4]:
        shared = tuned._mean_value(FixedRuleAgent(rule), instance, episodes, streams)
        agent = FixedRuleAgent(rule)
        agent.lazy = False
        agent.reset_batch(instance, [None] * len(streams))
        episodes.seed(slice(None), streams)
        episodes.restart()
        while not episodes.finished().all():
            episodes.step(agent.choose(episodes.states, episodes.masks))
        assert shared == episodes.progress["value"].mean()


def test_tuning_finds_the_rule_that_suits_the_instance():
    assert exact_return(make_agent("greedy-tuned"), case("ratio-trap")) == 100
    crumbs = Instance([[1]] * 11, [[10]] + [[1]] * 10, 10, Linear([[8]] + [[1]] * 10))
    assert exact_return(make_agent("greedy-tuned"), crumbs) == 10
    results = evaluate(
        ["greedy-tuned", "greedy-ratio-of-means"], Recommendation()(np.random.default_rng(1)), 200
    )
    assert results.difference("greedy-tuned", "greedy-ratio-of-means").low > 0


@pytest.mark.parametrize("agent", [*PLAIN, "greedy-tuned", "optimal", "lookahead"])
def test_rounding_does_not_decide_a_tie(agent):
    topics = [[0.3, 0.0], [0.1, 0.2]]  # as floats, 0.1 + 0.2 is above 0.3
    assert picks(
        make_agent(agent), Instance([[1]] * 2, [[1]] * 2, 1, TopicCoverage([1, 1], topics))
    ) == [0]
