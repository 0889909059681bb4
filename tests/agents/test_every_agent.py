import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given

from cssmp_agents import evaluate, make_agent
from cssmp_agents.registry import AGENTS
from cssmp_env import InputError, Instance, Linear
from support import KINDS, PLANNERS, play, random_instance, tiny_instances


class OneAtATime:
    """Hides an agent's batch methods."""

    def __init__(self, agent):
        self.reset = agent.reset
        self.act = agent.act


def test_these_tests_cover_every_agent():
    assert {*PLANNERS, "fixed-order", "auto"} == set(AGENTS)  # past/ tests those two


@pytest.mark.parametrize("name", PLANNERS)
@given(instance=tiny_instances())
def test_no_agent_overspends_or_picks_twice_and_rewards_add_up(name, instance):
    env = gym.make("CSSMP-v0", instance=instance, on_invalid="raise").unwrapped
    steps, last = play(env, make_agent(name), instance)
    picks = [action for action, _, _ in steps if action < instance.n_items]
    assert sorted(picks) == np.flatnonzero(last["states"]).tolist()
    assert (
        sum(info.get("cost", 0) for _, _, info in steps)
        == instance.spent(last["states"])
        <= instance.budget
    )
    gained = instance.value(last["states"]) - instance.objective.empty_value()
    assert sum(reward for _, reward, _ in steps) == pytest.approx(gained)


@pytest.mark.parametrize(
    ("instance", "best"),
    [
        (Instance([[1]], [[3]], 3, Linear([[2]])), 2),
        (Instance([[0.5, 0.5]] * 2, [[1, 5]] * 2, 4, Linear([[1, 2]] * 2)), 0),
        (Instance([[1, 0], [0, 1]], [[0, 9], [0, 0]], 0, Linear([[1, 7], [1, 2]])), 3),
        (Instance([[0.5, 0.5]] * 2, [[1, 2]] * 2, 4, Linear([[0, 0]] * 2)), 0),
    ],
    ids=["one item and state", "nothing fits", "zero costs and probabilities", "no value"],
)
def test_edge_cases(instance, best):
    results = evaluate(list(PLANNERS), instance, 5, ceilings=True)
    assert results.ceilings[0].value == best
    assert all(results.mean(name).mean == best for name in PLANNERS if not name.startswith("crs"))
    assert "lookahead" in repr(results)


@pytest.mark.parametrize("kind", KINDS)
def test_batched_play_equals_one_episode_at_a_time(kind):
    instance = random_instance(kind, 2, n=6, budget=18)
    batched = evaluate(list(PLANNERS), instance, 30).returns
    single = evaluate(
        {name: OneAtATime(make_agent(name)) for name in PLANNERS}, instance, 30
    ).returns
    for name in PLANNERS:
        np.testing.assert_array_equal(batched[name], single[name], err_msg=name)


def test_an_agent_plans_once_per_instance():
    agent = make_agent("scg")
    instance = random_instance("coverage", 0)
    schedules = []
    for one in (instance, instance, random_instance("coverage", 1)):
        agent.reset(one, np.random.default_rng(0))
        schedules.append(agent.schedule)
    assert schedules[0] is schedules[1] is not schedules[2]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("sgc", {}, "unknown agent 'sgc'. Did you mean 'scg'"),
        ("scg", {"stpe": 0.1}, "Did you mean 'step'"),
        ("scg", {"stopping_time": 2}, "stopping_time"),
        ("scg", {"fill": "any"}, "unknown fill"),
        ("lookahead", {"effort": 0}, "effort"),
        ("greedy-gain", {"mean_ratio": "no"}, "true or false"),
        ("random", {"seed": 1}, "unknown option"),
    ],
)
def test_bad_names_and_options(name, options, message):
    with pytest.raises(InputError, match=message):
        make_agent(name, **options)
