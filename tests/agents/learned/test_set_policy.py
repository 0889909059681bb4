import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from cssmp_agents import PolicyAgent, evaluate, make_agent, train
from cssmp_agents.learned import SB3Agent, SB3VecEnv, SetPolicy, load_model, load_policy, save_model
from cssmp_agents.learned.sb3_agent import load_zip
from cssmp_agents.learned.set_network import SetNetwork
from cssmp_env import (
    InputError,
    Instance,
    Linear,
    Mixture,
    Prospects,
    UniformKnapsack,
    save_instance,
)
from cssmp_env.wrappers import BooleanMask, FlatObservation
from general import GENERAL_KINDS, as_topic_coverage, general_instance, with_random_rules
from support import FIXTURES, assert_same_returns, case

RAW = {"features": False, "raw": "all"}
BY_ITEM_AND_STATE = ("costs", "gains", "probabilities", "likelihoods", "objective_table")


def rich_instance(kind):
    """It has scenarios, forfeit, prerequisites and groups, so every layer has work."""
    return with_random_rules(general_instance(kind, 1, n=7, states=3, budget=20), seed=0)


def observed(instance, **arguments):
    """Return a batch of observations after a pick, as float64 tensors."""
    envs = gym.make_vec("CSSMP-v0", 6, **(arguments or {"instance": instance}), **RAW)
    observations, _ = envs.reset(seed=0)
    observations, *_ = envs.step(observations["action_mask"].argmax(axis=1))
    return {name: torch.as_tensor(entry) for name, entry in observations.items()}


@pytest.fixture(scope="module")
def network():
    torch.manual_seed(0)
    network = SetNetwork(8)
    for head in (network.item_head, network.context_head):
        torch.nn.init.normal_(head.weight)  # so that differences show
    return network


def assert_close(first, second):
    torch.testing.assert_close(first, second, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("freedoms", [(False, False, False), (True, True, True)])
@pytest.mark.parametrize("seed", range(3))
def test_sets_are_read_as_their_dense_table_is(network, freedoms, seed):
    instance = with_random_rules(general_instance("sets", seed, freedoms, 7, 3, 20), seed)
    dense = as_topic_coverage(instance)
    results = [network(observed(one)) for one in (instance, dense)]
    assert_close(*results)
    rivalry = network.overlap.rivalry.weight
    gradients = [torch.autograd.grad(values.sum(), rivalry)[0] for _, values in results]
    assert gradients[0].abs().max() > 1e-3
    assert_close(*gradients)

    mixed = observed(None, generator=Mixture([lambda rng: instance, lambda rng: dense]))
    has_sets = mixed["set_sizes"].flatten(1).any(dim=1)
    assert 0 < has_sets.sum() < 6
    assert_close(network(mixed), network(observed(None, generator=lambda rng: dense)))


# Sets have no axis to permute. The test above holds them equal to a table that has.
@pytest.mark.parametrize("kind", [kind for kind in GENERAL_KINDS if kind != "sets"])
def test_the_order_of_items_states_scenarios_columns_and_groups_does_not_matter(network, kind):
    obs = observed(rich_instance(kind))
    assert {"likelihoods", "prerequisites", "groups"} <= obs.keys()
    scores, values = network(obs)
    assert scores[scores > -1e7].std() > 0.01

    items = torch.tensor([3, 0, 6, 5, 1, 2, 4])
    shuffled = dict(obs, action_mask=obs["action_mask"][:, [*items, 7]])
    for name in (*BY_ITEM_AND_STATE, "prerequisite_states"):
        if name in obs:
            shuffled[name] = obs[name][:, items].flip(2)
    shuffled["states"] = torch.where(obs["states"] > 0, 4 - obs["states"], 0)[:, items]
    new_numbers = torch.cat([items.argsort(), torch.tensor([-1])])
    shuffled["prerequisites"] = new_numbers[obs["prerequisites"][:, items]]
    shuffled["groups"] = obs["groups"][:, items]
    for name in obs.keys() - {"objective_kind", "states", "action_mask", *BY_ITEM_AND_STATE[:3]}:
        shuffled[name] = shuffled[name].flip(-1)
    assert_close(network(shuffled), (scores[:, [*items, 7]], values))


@pytest.mark.parametrize("kind", ["linear", "coverage", "facility", "fisher"])
def test_every_entry_is_read(network, kind):
    obs = observed(rich_instance(kind))
    scores, _ = network(obs)
    for name in obs.keys() - {"action_mask", "objective_kind", "forfeit", "prerequisites"}:
        changed = obs[name].roll(1, dims=-1) if obs[name].shape[-1] > 1 else 0.5 * obs[name]
        if name in ("groups", "group_limits"):
            changed = obs[name] + 1
        assert not torch.equal(network(obs | {name: changed})[0], scores), name


def test_padding_changes_nothing(network):
    instance = rich_instance("coverage")

    def generator(rng):
        return instance

    vars(generator).update(max_items=9, max_states=4, max_scenarios=6, max_columns=11)
    vars(generator).update(max_prerequisites=5, max_groups=4)
    padded = observed(None, generator=generator)
    plain = observed(None, generator=lambda rng: instance)
    scores, values = network(padded)
    assert_close((scores[:, [*range(7), 9]], values), network(plain))


def test_the_units_of_the_gains_scale_the_value_and_nothing_else(network):
    obs = observed(rich_instance("linear"))
    scores, values = network(obs)
    large_scores, large_values = network(obs | {"gains": 1e6 * obs["gains"]})
    assert_close((large_scores, large_values / 1e6), (scores, values))

    def gradient(unit):
        _, values = network(obs | {"gains": unit * obs["gains"]})
        loss = (values - 3 * unit).square().sum()
        return torch.autograd.grad(loss, network.item_head.weight)

    assert_close(gradient(1e6), gradient(1.0))


def test_with_no_legal_item_it_stops_and_expects_nothing(network):
    obs = observed(rich_instance("coverage"))
    obs["action_mask"][:, :-1] = 0
    obs["states"][:] = 1
    scores, values = network(obs)
    assert (scores.argmax(dim=1) == 7).all()
    assert values.abs().max() < 1e-20


@pytest.fixture(scope="module")
def model():
    env = SB3VecEnv(64, generator=UniformKnapsack(10, 2.0), **RAW)
    options = {"n_steps": 8, "batch_size": 128, "n_epochs": 1, "learning_rate": 3e-3}
    return MaskablePPO(SetPolicy, env, gamma=1, seed=0, **options).learn(8192)


def test_it_learns_knapsacks_and_then_plays_larger_ones(model):
    rng = np.random.default_rng(1)
    instances = [UniformKnapsack(16, 3.0)(rng) for _ in range(10)]
    agents = {"model": SB3Agent(model), "optimal": make_agent("optimal")}
    results = evaluate(agents, instances, 1)
    assert results.mean("model").mean > 0.95 * results.mean("optimal").mean


def test_every_way_of_saving_and_scoring_it_gives_the_same_picks(model, tmp_path):
    save_model(model, tmp_path / "folder")
    model.save(tmp_path / "model.zip")
    instance = rich_instance("facility")
    env = gym.make("CSSMP-v0", instance=instance, **RAW)
    policy = load_policy(tmp_path / "folder")
    policy.resize(env.observation_space)

    def predict(observation, mask):
        return policy.predict(observation, action_masks=mask, deterministic=True)[0]

    agents = {
        "live": SB3Agent(model),
        "folder": load_model(tmp_path / "folder"),
        "pickle": pickle.loads(pickle.dumps(load_model(tmp_path / "folder"))),
        "zip": load_zip(tmp_path / "model.zip"),
        "predict": PolicyAgent(predict, env),
    }
    results = evaluate(agents, instance, 20)
    assert results.returns["live"].std() > 0
    for name in agents:
        assert (results.returns[name] == results.returns["live"]).all()
        assert not results.illegal[name].any()
    sampled = evaluate({"model": SB3Agent(model, deterministic=False)}, instance, 5)
    assert not sampled.illegal["model"].any()


def test_misuse_is_explained():
    env = gym.make("CSSMP-v0", instance=case("linear-a"), **RAW)
    with pytest.raises(InputError, match='raw="all"'):
        MaskablePPO(SetPolicy, gym.make("CSSMP-v0", raw=True))
    with pytest.raises(InputError, match="MaskablePPO"):
        PPO(SetPolicy, env)
    with pytest.raises(InputError, match="net_arch"):
        MaskablePPO(SetPolicy, env, policy_kwargs={"net_arch": [8]})
    normalized = VecNormalize(SB3VecEnv(4, instance=case("linear-a"), wrapper=BooleanMask, **RAW))
    with pytest.raises(InputError, match="do not normalize"):
        MaskablePPO(SetPolicy, normalized, n_steps=16).learn(64)


def test_a_flat_mlp_on_raw_observations_needs_no_glue(tmp_path):
    generator = Mixture([Prospects(2, 4, 2), Prospects(3, 4, 2)])
    env = SB3VecEnv(2, generator=generator, wrapper=FlatObservation, **RAW)
    model = MaskablePPO("MlpPolicy", env, n_steps=32, seed=0)
    model.save(tmp_path / "model.zip")
    rng = np.random.default_rng(0)
    fewer, most = (part(rng) for part in generator.generators)
    assert not evaluate({"model": SB3Agent(model)}, fewer, 5).illegal["model"].any()
    assert_same_returns(
        evaluate({"model": SB3Agent(model)}, most, 5),
        evaluate({"model": load_zip(tmp_path / "model.zip")}, most, 5),
    )


def test_the_command_trains_resumes_and_scores_it(cli, tmp_path):
    instance = Instance([[0.5, 0.5]] * 3, [[1, 2]] * 3, 4, Linear([[1, 2], [-3, 1], [2, 3]]))
    save_instance(instance, "tiny.json")
    command = ["train", "tiny.json", "--observation", "raw", "--steps", 2**15, "--out", "model"]
    assert cli(*command).status == 0
    stored = {path: path.read_bytes() for path in (tmp_path / "model").glob("*.*")}
    assert cli(*command, "--resume").status == 0
    assert {path: path.read_bytes() for path in stored} == stored
    assert "features is 0 there" in cli(*command[:2], *command[4:], "--resume").stderr
    assert "no item features" in cli(*command, "--features", 2, "--force").stderr

    status, out, _ = cli("bench", "tiny.json", "--agents", "model,optimal", "--json")
    means = {name: agent["mean"] for name, agent in json.loads(out)["agents"].items()}
    assert status == 0
    assert means["model"] == means["optimal"]  # It has learned to stop before the loss.


def test_a_stock_algorithm_trains_on_raw_observations(tmp_path):
    instance = rich_instance("coverage")
    train(tmp_path, instance=instance, algorithm="a2c", observation="raw", steps=80, curve=False)
    assert not evaluate({"model": load_model(tmp_path)}, instance, 5).illegal["model"].any()
    wider = with_random_rules(Prospects(3, 5, 2)(np.random.default_rng(0)), seed=0)
    with pytest.raises(InputError, match="up to 3 scenarios"):
        evaluate({"model": load_model(tmp_path)}, wider, 5)


def test_a_stored_version_2_model_plays_as_it_did():
    model = load_model(FIXTURES / "model-v2")
    results = evaluate({"model": model}, [rich_instance("coverage"), case("linear-a")], 30)
    assert results.returns["model"].mean(axis=1) == pytest.approx([1.23352847, 19.71575257])
