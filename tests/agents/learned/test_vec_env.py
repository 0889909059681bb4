"""SB3VecEnv behaves as SB3's own DummyVecEnv of monitored envs."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor, load_results
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

from cssmp_agents.learned import SB3VecEnv
from cssmp_env import Instance, Linear
from cssmp_env.wrappers import BooleanMask, FlatObservation, ObsAndMask
from support import random_instance

N_ENVS = 3
CERTAIN = Instance(np.ones((4, 1)), np.ones((4, 1)), 4, Linear([[10], [20], [30], [40]]))


class FirstLegalModel:
    def predict(self, observations, **_):
        return observations["action_mask"].argmax(axis=1), None


def seeded_pair(env_id="CSSMP-v0", wrapper=None, **options):
    options.setdefault("render_mode", None)
    ours = SB3VecEnv(N_ENVS, env_id, wrapper=wrapper, **options)
    theirs = make_vec_env(env_id, N_ENVS, wrapper_class=wrapper, env_kwargs=options)
    ours.seed(theirs.seed(5))
    return ours, theirs


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        ours = dict(ours)
        theirs = dict(theirs)
    assert data_equivalence(ours, theirs, exact=True)


def assert_same_infos(ours, theirs):
    for our_info, their_info in zip(ours, theirs, strict=True):
        assert our_info.keys() == their_info.keys()
        for key, value in their_info.items():
            if key == "episode":
                assert our_info[key].keys() == value.keys()
                assert our_info[key]["r"] == pytest.approx(value["r"], abs=1e-6)
                assert our_info[key]["l"] == value["l"]
            else:
                assert_same(our_info[key], value)


@pytest.mark.parametrize(
    ("env_id", "wrapper", "options"),
    [
        ("CSSMP-Deadline-v0", FlatObservation, {}),
        ("CSSMP-Prospects-v0", None, {"max_episode_steps": 2}),
        ("CSSMP-Small-v0", ObsAndMask, {"on_invalid": "ignore", "step_limit": 3}),
    ],
)
def test_steps_and_infos_equal_those_of_a_dummy_vec_env(env_id, wrapper, options):
    ours, theirs = seeded_pair(env_id, wrapper, **options)
    assert ours.observation_space == theirs.observation_space
    assert ours.metadata.keys() == theirs.metadata.keys()
    assert_same(ours.reset(), theirs.reset())
    assert ours.get_attr("np_random_seed") == theirs.get_attr("np_random_seed")
    rng = np.random.default_rng(0)
    for _ in range(40):
        assert_same_infos(ours.reset_infos, theirs.reset_infos)
        masks = np.array(theirs.env_method("action_masks"))
        assert_same(np.array(ours.env_method("action_masks")), masks)
        assert_same(ours.get_attr("action_masks", 1)[0](), masks[1])
        assert ours.get_attr("instance", [2, 0]) == theirs.get_attr("instance", [2, 0])
        actions = (rng.random(masks.shape) * (masks + 0.9)).argmax(axis=1)  # some are illegal
        *our_arrays, our_infos = ours.step(actions)
        *their_arrays, their_infos = theirs.step(actions)
        for our_array, their_array in zip(our_arrays, their_arrays, strict=True):
            assert_same(our_array, their_array)
        assert_same_infos(our_infos, their_infos)
    for method in ("get_episode_rewards", "get_episode_lengths", "get_total_steps"):
        assert ours.env_method(method, indices=1) == theirs.env_method(method, indices=1)
    assert ours.env_method("get_episode_rewards")[1]
    for wrapper_class in (Monitor, gym.Wrapper, FlatObservation, ObsAndMask, BooleanMask):
        assert ours.env_is_wrapped(wrapper_class, 0) == theirs.env_is_wrapped(wrapper_class, 0)


def test_a_default_seed_comes_from_numpys_global_generator():
    ours, theirs = seeded_pair("CSSMP-Small-v0")
    np.random.seed(0)  # noqa: NPY002
    seeds = theirs.seed()
    np.random.seed(0)  # noqa: NPY002
    assert ours.seed() == seeds
    first = ours.reset()
    assert not data_equivalence(ours.reset(), first)
    assert ours.seed(seeds[0]) == seeds
    assert_same(ours.reset(), first)


def test_some_sub_envs_can_have_reset_options():
    instance = random_instance("linear", 0)
    likeliest = instance.probabilities.argmax(axis=1) + 1
    ours, theirs = seeded_pair(instance=instance)
    for _ in range(2):
        for env in (ours, theirs):
            env.set_options([{}, {"states": likeliest}, {}])
            env.reset()
        for _ in range(12):
            actions = ours.action_masks().argmax(axis=1)
            assert_same_infos(ours.step(actions)[3], theirs.step(actions)[3])


def test_attributes_and_images():
    ours, theirs = seeded_pair(instance=CERTAIN, render_mode="rgb_array")
    for env in (ours, theirs):
        env.reset()
        assert not env.has_attr("label")
        env.set_attr("label", "any")
        env.set_attr("label", "second", indices=1)
        assert env.get_attr("label") == ["any", "second", "any"]
        assert env.env_method("get_wrapper_attr", "instance", indices=0) == [CERTAIN]
    assert_same(ours.render(), theirs.render())
    with pytest.raises(AttributeError, match="make a new env"):
        ours.set_attr("instance", CERTAIN)
    with pytest.raises(AttributeError):
        ours.env_method("reset", indices=0)
    with pytest.warns(UserWarning, match="rgb_array"):
        assert SB3VecEnv(2, instance=CERTAIN, render_mode="ansi").get_images() == [None, None]


@pytest.mark.filterwarnings("ignore:.*already wrapped with a `Monitor`")
@pytest.mark.parametrize("options", [{"features": True}, {"features": False, "raw": True}])
def test_scaled_rewards_leave_true_returns_under_vec_monitor(options, tmp_path):
    scaled = SB3VecEnv(2, instance=CERTAIN, scale_rewards=True, **options)
    scaled.reset()
    assert sum(scaled.step(np.full(2, item))[1][0] for item in range(4)) == pytest.approx(1)
    assert evaluate_policy(FirstLegalModel(), scaled, 4) == (100, 0)

    monitored = VecMonitor(VecNormalize(scaled, norm_obs=False), str(tmp_path / "log"))
    assert evaluate_policy(FirstLegalModel(), monitored, 4) == (100, 0)
    monitored.close()
    assert load_results(str(tmp_path))["r"].tolist() == [100] * 4


@pytest.mark.parametrize("wrapper", [None, FlatObservation, ObsAndMask])
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_as_the_original_does(duplicate, wrapper):
    env = SB3VecEnv(
        2, "CSSMP-Small-v0", seed=0, wrapper=wrapper, features=False, scale_rewards=True
    )
    env.reset()
    env.step(env.action_masks().argmax(axis=1))
    twin = duplicate(env)
    for _ in range(15):
        actions = env.action_masks().argmax(axis=1)
        observations, rewards, _, infos = env.step(actions)
        twin_observations, twin_rewards, _, twin_infos = twin.step(actions)
        assert_same(twin_observations, observations)
        assert_same(twin_rewards, rewards)
        assert_same_infos(duplicate(twin_infos), infos)
    assert (
        twin.env_method("get_episode_rewards") == env.env_method("get_episode_rewards") != [[], []]
    )
