import pickle

import numpy as np
import pytest

from cssmp_agents import evaluate, make_agent
from cssmp_env import Instance, Linear, load_suite


def first_pick(agent, instance, ruled_out=()):
    states = np.zeros(instance.n_items, np.int16)
    mask = np.append(instance.legal(states), True).astype(np.int8)
    mask[list(ruled_out)] = 0
    agent.reset(instance, np.random.default_rng(0))
    return agent.act({"states": states, "action_mask": mask})


@pytest.mark.parametrize("suite", ["knapsack", "prospects"])
def test_it_picks_among_the_four_that_the_policy_likes_best(suite):
    policy, search = make_agent("ppo"), make_agent("ppo-search")
    for instance in list(load_suite(suite).instances("train").values())[:3]:
        ruled_out = [first_pick(search, instance)]
        likeliest = [first_pick(policy, instance)]
        for _ in range(4):
            likeliest.append(first_pick(policy, instance, likeliest))
        assert ruled_out[0] in likeliest[:4]
        assert first_pick(search, instance, ruled_out) in set(likeliest) - set(ruled_out)


def test_it_stops_before_a_loss_without_its_endgame():
    instance = Instance([[0.5, 0.5]] * 3, [[1, 1]] * 3, 3, Linear([[4, 4], [-9, 1], [-3, -3]]))
    assert set(
        evaluate({"search": make_agent("ppo-search", endgame=False)}, instance, 20).returns[
            "search"
        ][0]
    ) == {4}


def test_its_options_name_the_weights_and_survive_a_pickle():
    agent = pickle.loads(pickle.dumps(make_agent("ppo-search", effort=0.5)))
    assert agent.options() == {"effort": 0.5, "seed": 0, "digest": make_agent("ppo").digest}
