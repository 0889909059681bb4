import re

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import data_equivalence
from sb3_contrib import ARS, QRDQN, MaskablePPO, RecurrentPPO
from sb3_contrib.common.maskable.evaluation import evaluate_policy
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize

from cssmp_agents import evaluate
from cssmp_agents.learned import ItemPolicy, SB3Agent, SB3VecEnv
from cssmp_agents.learned.repeatability import SeededSampling
from cssmp_agents.learned.sb3_agent import load_zip
from cssmp_env import InputError, InputNotice, Instance, Linear, Mixture, Recommendation
from cssmp_env.wrappers import BooleanMask, FlatObservation
from support import random_instance

SHORT = {
    PPO: {"n_steps": 32, "batch_size": 32},
    A2C: {},
    DQN: {"buffer_size": 200, "learning_starts": 10},
    MaskablePPO: {"n_steps": 32, "batch_size": 32},
}
INSTANCE = random_instance("coverage", 0, n=8, budget=25)


@pytest.fixture(scope="module")
def subprocess_env():
    env = make_vec_env("cssmp_env:CSSMP-v0", 2, vec_env_cls=SubprocVecEnv)
    yield env
    env.close()


@pytest.mark.filterwarnings("error", "ignore:.*unconventional shape")
@pytest.mark.parametrize("features", [False, True])
def test_sb3s_checker_passes(features):
    check_env(gym.make("CSSMP-v0", features=features))


@pytest.mark.parametrize("algorithm", SHORT, ids=lambda algorithm: algorithm.__name__)
def test_stock_algorithms_train_with_no_wrapper(algorithm):
    env = gym.make("CSSMP-v0")
    model = algorithm("MultiInputPolicy", env, seed=0, **SHORT[algorithm])
    before = model.policy.parameters_to_vector()
    assert (model.learn(64).policy.parameters_to_vector() != before).any()
    results = evaluate({"model": SB3Agent(model)}, env.unwrapped.instance, 5)
    assert results.picks["model"].min() > 0
    # An untrained model without masks soon repeats a pick; with masks that cannot happen.
    assert results.illegal["model"].any() == (algorithm is not MaskablePPO)


def test_they_train_in_subprocesses(subprocess_env):
    for algorithm, options in SHORT.items():
        assert (
            algorithm("MultiInputPolicy", subprocess_env, **options).learn(64).num_timesteps >= 64
        )


def test_they_train_on_the_native_batched_env():
    for algorithm, options in SHORT.items():
        model = algorithm(
            "MultiInputPolicy", SB3VecEnv(4, generator=Recommendation(6)), seed=0, **options
        ).learn(128)
        assert len(model.ep_info_buffer) > 0


def test_the_adapter_plays_as_the_model_does_in_the_env():
    certain = Instance(
        np.ones((6, 1)), np.arange(1, 7)[:, None], 12, Linear(2.0 ** np.arange(6)[:, None])
    )
    env = VecNormalize(
        SB3VecEnv(2, instance=certain, features=True),
        norm_obs_keys=["item_features"],
        norm_reward=False,
    )
    model = MaskablePPO("MultiInputPolicy", env, seed=1, **SHORT[MaskablePPO]).learn(256)
    env.training = False
    theirs = evaluate_policy(model, env, 2, warn=False)[0]
    assert evaluate({"model": SB3Agent(model)}, certain, 2).mean("model").mean == theirs > 0


@pytest.mark.parametrize(
    "build",
    [
        lambda env: RecurrentPPO("MultiInputLstmPolicy", env, n_steps=16, batch_size=16, seed=0),
        lambda env: QRDQN("MultiInputPolicy", env, buffer_size=50, seed=0),
        lambda env: PPO(
            "MlpPolicy", gym.wrappers.FlattenObservation(env), n_steps=16, batch_size=16, seed=0
        ),
    ],
    ids=["recurrent", "qr-dqn", "flattened"],
)
@pytest.mark.parametrize("deterministic", [True, False])
def test_other_models_become_repeatable_agents(build, deterministic):
    model = build(gym.make("CSSMP-v0", instance=INSTANCE)).learn(16)
    results = evaluate({name: SB3Agent(model, deterministic) for name in "ab"}, INSTANCE, 10)
    assert results.difference("a", "b") == (0, 0, 0)
    assert results.picks["a"].any()
    with pytest.raises(InputError, match="trained for 8 items, but the instance has 9"):
        evaluate({"a": SB3Agent(model)}, Recommendation(9)(np.random.default_rng(0)))
    masked = evaluate({"a": SB3Agent(model, deterministic, mask=True)}, INSTANCE, 10)
    assert (masked.illegal["a"].any(), masked.picks["a"].any()) == (False, True)


def test_the_vec_env_is_the_native_env_in_sb3s_terms():
    options = {"generator": Recommendation(5, budget=10)}
    ours = SB3VecEnv(3, seed=4, **options)
    native = gym.make_vec("CSSMP-v0", 3, autoreset_mode="SameStep", **options)
    observation = ours.reset()
    ends = 0
    assert ours.get_attr("action_space") == [gym.spaces.Discrete(6)] * 3
    assert data_equivalence(observation, native.reset(seed=4)[0])
    for _ in range(20):
        actions = np.argmax(ours.env_method("action_masks"), axis=1)
        instances = ours.get_attr("instance")
        observation, rewards, dones, infos = ours.step(actions)
        expected = native.step(actions)
        assert data_equivalence(
            (observation, rewards, dones),
            (expected[0], expected[1].astype(np.float32), expected[2]),
        )
        for row in np.flatnonzero(dones):
            value = instances[row].value(infos[row]["terminal_observation"]["states"])
            assert infos[row]["episode"]["r"] == pytest.approx(value) == infos[row]["value"]
            ends += 1
    assert ends > 5


def test_scaled_rewards_do_not_depend_on_the_objectives_units():
    base = random_instance("linear", 0)
    rewards = []
    for factor in (1, 1e6):
        instance = Instance(
            base.probabilities, base.costs, base.budget, Linear(factor * base.objective.values)
        )
        env = SB3VecEnv(2, seed=0, instance=instance, features=True, scale_rewards=True)
        env.reset()
        rewards.append(env.step(np.array([0, 1]))[1])
    assert rewards[0].any()
    np.testing.assert_allclose(*rewards, rtol=1e-6)


def test_evaluate_policy_reports_true_returns_under_scaled_rewards():
    certain = Instance(np.ones((4, 1)), np.ones((4, 1)), 4, Linear([[10], [20], [30], [40]]))
    env = SB3VecEnv(2, instance=certain, features=True, scale_rewards=True)
    assert evaluate_policy(MaskablePPO(ItemPolicy, env), env, 4) == (100, 0)


def test_an_ars_zip_plays_like_its_model(tmp_path):
    model = ARS(
        "MlpPolicy",
        gym.wrappers.FlattenObservation(gym.make("CSSMP-v0", instance=INSTANCE)),
        zero_policy=False,
    )
    model.save(tmp_path / "ars.zip")
    results = evaluate(
        {"zip": load_zip(tmp_path / "ars.zip"), "model": SB3Agent(model)}, INSTANCE, 10
    )
    np.testing.assert_array_equal(*results.returns.values())


def test_sampling_draws_what_the_seeded_global_generator_would_and_leaves_it_alone():
    def draws():
        categories = torch.distributions.Categorical(torch.ones(50)).sample((5,))
        return categories.tolist(), torch.rand_like(torch.ones(2))[0]

    torch.manual_seed(3)
    expected = draws()
    state = torch.get_rng_state()
    with SeededSampling(3, torch.device("cpu")):
        assert draws() == expected
    assert torch.equal(torch.get_rng_state(), state)


@pytest.mark.parametrize("wrapper", [FlatObservation, BooleanMask])
def test_a_model_trained_through_a_wrapper_and_vec_normalize_is_scored_on_smaller_instances(
    wrapper,
):
    generator = Mixture([Recommendation(9, 3, budget=30), Recommendation(5, 2, budget=30)])
    env = VecNormalize(
        SB3VecEnv(2, generator=generator, raw="gains", wrapper=wrapper, seed=0), norm_reward=False
    )
    policy = "MlpPolicy" if wrapper is FlatObservation else "MultiInputPolicy"
    model = MaskablePPO(policy, env, seed=1, **SHORT[MaskablePPO]).learn(64)
    env.training = False
    sizes = set()
    for seed in range(5):
        env.seed(seed)
        observation = env.reset()
        instance = env.get_attr("instance")[0]
        dones = [False]
        states = np.ones(instance.n_items, int)
        while not dones[0]:
            actions = model.predict(
                observation, action_masks=env.venv.action_masks(), deterministic=True
            )[0]
            observation, _, dones, infos = env.step(actions)
            if "state" in infos[0]:
                states[actions[0]] = infos[0]["state"]
        assert (
            evaluate({"a": SB3Agent(model)}, instance, replay=[states]).returns["a"]
            == infos[0]["value"]
        )
        sizes.add(instance.n_items)
    assert sizes == {5, 9}


def test_a_zip_is_masked_on_request_and_else_its_illegal_picks_are_pointed_out(cli):
    PPO("MultiInputPolicy", gym.make("CSSMP-Prospects-v0"), seed=0).save("model.zip")
    command = (
        "bench",
        "--suite",
        "prospects",
        "--agents",
        "model.zip",
        "--allow-pickle",
        "--no-ceiling",
        "--no-adjust",
        "--episodes",
        2,
    )
    _, plain, warning = cli(*command)
    _, masked, silence = cli(*command, "--mask")
    assert (
        re.search(r"ended [\d.]+% of its episodes with an illegal pick.*--mask", warning)
        and "masked" not in plain
    )
    assert "model.zip (masked)" in masked and "illegal pick" not in silence


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_masking_takes_the_best_legal_action(algorithm):
    env = gym.make("CSSMP-v0", instance=INSTANCE)
    model = algorithm("MultiInputPolicy", env, seed=1)
    policy = model.policy
    agent = SB3Agent(model, mask=True)
    observation, _ = env.reset(seed=0)
    done = False
    agent.reset(INSTANCE, np.random.default_rng(0))
    while not done:
        tensors = policy.obs_to_tensor(observation)[0]
        scores = (
            policy.q_net(tensors)
            if algorithm is DQN
            else policy.get_distribution(tensors).distribution.logits
        )
        best = np.where(observation["action_mask"], scores.detach().numpy()[0], -np.inf).argmax()
        assert agent.act(observation) == best
        observation, _, done, _, _ = env.step(best)


def test_a_model_that_saw_rescaled_observations_is_not_scored_silently():
    env = gym.wrappers.NormalizeObservation(
        FlatObservation(gym.make("CSSMP-v0", instance=INSTANCE))
    )
    with pytest.warns(InputNotice, match="score it as a PolicyAgent"):
        evaluate({"a": SB3Agent(PPO("MlpPolicy", env).policy, mask=True)}, INSTANCE, 2)
