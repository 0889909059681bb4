import pickle

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.distributions import MaskableCategorical
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from cssmp_agents import evaluate, make_agent
from cssmp_agents.learned import (
    ItemPolicy,
    SB3Agent,
    SB3VecEnv,
    load_model,
    load_policy,
    save_model,
)
from cssmp_agents.learned.item_networks import NetworkV1, NetworkV2
from cssmp_env import InputError, Instance, Linear, Recommendation, load_suite
from support import FIXTURES, KINDS, assert_same_returns, case, random_instance


@pytest.fixture(scope="module")
def model():
    env = gym.make("CSSMP-v0", generator=Recommendation(8))
    return MaskablePPO(
        ItemPolicy, env, n_steps=64, gamma=1, seed=0, policy_kwargs={"width": 8}
    ).learn(128)


def test_permuting_or_padding_the_items_does_the_same_to_the_output():
    env = gym.make_vec("CSSMP-v0", 3, features=True)
    env.reset(seed=0)
    features = torch.from_numpy(env.step([0, 1, 2])[0]["item_features"]).double()
    network = NetworkV1().double()
    order = np.random.default_rng(0).permutation(100)
    scores, values = network(features)
    torch.testing.assert_close(network(features[:, order]), (scores[:, [*order, 100]], values))
    torch.testing.assert_close(
        network(torch.cat([features, 0 * features], dim=1))[0][:, :100], scores[:, :100]
    )
    assert scores[:, 3:100].std() > 0


def test_it_stops_only_when_nothing_is_legal():
    features = torch.zeros(2, 3, 18)
    features[0, 1] = 1
    scores, values = NetworkV1()(features)
    assert scores.softmax(dim=1).tolist() == [[0, 1, 0, 0], [0, 0, 0, 1]]
    assert values.isfinite().all()


def test_a_users_own_stricter_mask_is_honoured(model):
    observation, _ = gym.make("CSSMP-v0", generator=Recommendation(8)).reset(seed=0)
    for action in range(9):
        assert model.predict(observation, action_masks=np.arange(9) == action)[0] == action


@pytest.mark.parametrize("is_stricter", [False, True])
def test_its_probabilities_are_those_of_sb3s_distribution(model, is_stricter):
    env = gym.make_vec(
        "CSSMP-v0", 2000, instance=Recommendation(8)(np.random.default_rng(0)), features=True
    )
    observations, _ = model.policy.obs_to_tensor(env.reset(seed=0)[0])
    masks = env.action_masks()
    masks[:, :3] &= not is_stricter
    torch.manual_seed(0)
    network = NetworkV1(8)
    torch.nn.init.normal_(network.shortcut.weight, std=0.05)
    policy = load_policy("ppo-v1")
    policy.network = network
    expected = MaskableCategorical(logits=network(observations["item_features"])[0], masks=masks)

    actions, _, sampled_log_probabilities = policy(observations, action_masks=masks)
    _, log_probabilities, entropies = policy.evaluate_actions(observations, actions, masks)
    torch.testing.assert_close(sampled_log_probabilities, expected.log_prob(actions))
    torch.testing.assert_close(log_probabilities, expected.log_prob(actions))
    torch.testing.assert_close(entropies, expected.entropy())
    frequencies = actions.bincount(minlength=9) / len(actions)
    torch.testing.assert_close(frequencies, expected.probs[0], atol=0.04, rtol=0)
    assert policy(observations, True, masks)[0][0] == expected.probs[0].argmax()


def test_one_set_of_weights_serves_any_size_and_objective_in_each_form(model, tmp_path):
    instances = [
        random_instance(kind, 0, n=3 + 4 * at, states=1 + at) for at, kind in enumerate(KINDS)
    ]
    save_model(model, tmp_path / "model")
    model.save(tmp_path / "model.zip")
    forms = (
        SB3Agent(model),
        load_model(tmp_path / "model"),
        SB3Agent(MaskablePPO.load(tmp_path / "model.zip")),
    )
    results = [evaluate({"model": agent}, instances, 5) for agent in forms]
    for other in results[1:]:
        assert_same_returns(other, results[0])
    assert not results[0].illegal["model"].any()
    with pytest.raises(InputError, match="already exists"):
        save_model(model, tmp_path / "model")


def test_misuse_is_explained():
    with pytest.raises(InputError, match="do not normalize"):
        MaskablePPO(
            ItemPolicy, VecNormalize(SB3VecEnv(2, features=True), norm_obs_keys=["item_features"])
        ).learn(1)
    with pytest.raises(InputError, match="features=True"):
        MaskablePPO(ItemPolicy, gym.make("CSSMP-v0"))
    with pytest.raises(InputError, match="MaskablePPO"):
        PPO(ItemPolicy, gym.make("CSSMP-v0", features=True))
    with pytest.raises(InputError, match="not net_arch"):
        MaskablePPO(
            ItemPolicy, gym.make("CSSMP-v0", features=True), policy_kwargs={"net_arch": [4]}
        )


@pytest.mark.parametrize(
    ("suite", "rival"), [("overrun", "scg"), ("recommendation", "greedy-ratio-of-means")]
)
def test_the_shipped_policy_beats_the_paper(suite, rival):
    instances = load_suite(suite).instances()
    results = evaluate({name: make_agent(name) for name in ("ppo", rival)}, instances, 20)
    assert results.difference("ppo", rival).low > 0


def test_the_second_network_ignores_order_and_padding_too():
    env = gym.make_vec("CSSMP-v0", 3, features=2)
    env.reset(seed=0)
    features = torch.from_numpy(env.step([0, 1, 2])[0]["item_features"]).double()
    network = NetworkV2().double()
    order = np.random.default_rng(0).permutation(100)
    scores, values = network(features)
    torch.testing.assert_close(network(features[:, order]), (scores[:, [*order, 100]], values))
    torch.testing.assert_close(
        network(torch.cat([features, 0 * features], dim=1))[0][:, :100], scores[:, :100]
    )


@pytest.mark.parametrize(("name", "features"), [("ppo", 2), ("ppo-v1", True)])
def test_a_shipped_agent_plays_as_its_sb3_policy_does(name, features, tmp_path):
    instances = dict(list(load_suite("prospects").instances("train").items())[::8])
    policy = load_policy(name)
    model = MaskablePPO(
        ItemPolicy, gym.make("CSSMP-v0", generator=Recommendation(8), features=features)
    )
    model.policy.load_state_dict(policy.state_dict())
    save_model(model, tmp_path)
    forms = make_agent(name), SB3Agent(model), load_model(tmp_path)
    results = [evaluate({"model": agent}, instances, 5) for agent in forms]
    for other in results[1:]:
        assert_same_returns(other, results[0])


@pytest.mark.parametrize("name", ["ppo", "ppo-v1"])
def test_a_pick_does_not_depend_on_the_other_episodes_of_a_batch(name):
    instance = next(iter(load_suite("knapsack").instances("train").values()))
    rng = np.random.default_rng(0)
    distinct_states = (rng.random((6, instance.n_items)) < 0.05).astype(np.int16)
    states = distinct_states[[0, 1, 0, 2, 3, 3, 4, 5, 0]]
    masks = np.array([[*instance.legal(row), True] for row in states], np.int8)
    agent = make_agent(name)
    agent.plan(instance)
    # Rows 2 and 4 have the states of rows 0 and 5, with fewer legal actions.
    masks[2, agent.choose(states[:1], masks[:1])] = 0
    masks[4, :-1] = 0
    together = agent.choose(states, masks)
    alone = [agent.choose(states[[row]], masks[[row]])[0] for row in range(len(states))]
    assert list(together) == alone
    assert together[8] == together[0] != together[2]
    assert together[4] == instance.n_items != together[5]


def test_pickled_agents_of_the_release_play_as_they_did():
    agents, returns = pickle.loads((FIXTURES / "released" / "learned-agents.pickle").read_bytes())
    results = evaluate(agents, case("linear-a"), 20)
    assert {name: results.mean(name).mean for name in agents} == pytest.approx(returns)


def test_only_the_new_policy_stops_before_a_loss():
    instance = Instance([[0.5, 0.5]] * 3, [[1, 1]] * 3, 3, Linear([[4, 4], [-9, 1], [-3, -3]]))
    returns = evaluate(["ppo", "ppo-v1"], instance, 20).returns
    assert set(returns["ppo"][0]) == {4} and set(returns["ppo-v1"][0]) == {-8, 2}


def test_the_shipped_policy_pays_for_information():
    instances = load_suite("prospects").instances()
    assert (
        evaluate(["ppo", "greedy-tuned"], instances, 30).difference("ppo", "greedy-tuned").low > 0
    )


@pytest.fixture(scope="module")
def other_device():
    """PyTorch's lazy tensors hold real numbers, and like a GPU's do not mix with the CPU's."""
    from torch._lazy import ts_backend

    ts_backend.init()
    return "lazy"


@pytest.mark.parametrize("features", [1, 2])
def test_a_model_on_another_device_plays_as_on_the_cpu_and_stays_there(features, other_device):
    env = gym.make("CSSMP-Small-v0", features=features)
    model = MaskablePPO(ItemPolicy, env, seed=0)
    expected = evaluate(model, env, 3)
    model.policy.to(other_device)
    assert_same_returns(evaluate(model, env, 3), expected)
    assert model.policy.device.type == other_device
