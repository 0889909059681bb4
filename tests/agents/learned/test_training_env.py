"""Every wrapper of a policy's env is applied, known to be harmless, or refused."""

import pickle
import warnings
from functools import partial

import cloudpickle
import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker, TimeFeatureWrapper
from stable_baselines3.common import vec_env as sb3
from stable_baselines3.common.monitor import Monitor

from cssmp_agents import PolicyAgent, evaluate
from cssmp_agents.learned import SB3Agent, SB3VecEnv
from cssmp_env import CSSMPEnv, InputError, InputNotice, Instance, Linear
from cssmp_env.wrappers import BooleanMask, ConstantInfo, FlatObservation, ObsAndMask

# A return tells exactly which items were picked.
CERTAIN = Instance(np.ones((9, 1)), np.ones((9, 1)), 5, Linear(2.0 ** np.arange(9)[:, None]))


def single_env():
    return gym.make("CSSMP-v0", instance=CERTAIN, features=True)


def vector_env():
    return gym.make_vec("CSSMP-v0", 2, instance=CERTAIN, features=True)


def first_legal(observation, mask):
    return mask.argmax(axis=-1)


def score(agent):
    agent = pickle.loads(cloudpickle.dumps(agent))
    return evaluate({"agent": agent}, CERTAIN, 1).returns["agent"].item()


class ShapesRewards(gym.Wrapper):
    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward - 0.1, terminated, truncated, info


class AddsAnAttribute(gym.Wrapper):
    label = "mine"


class ShiftsActions(gym.Wrapper):
    def step(self, action):
        return self.env.step((action + 1) % 10)


class ShiftsVectorActions(gym.vector.VectorWrapper):
    def step(self, actions):
        return self.env.step((actions + 1) % 10)


class EndsEarly(gym.Wrapper):
    def step(self, action):
        observation, reward, terminated, _, info = self.env.step(action)
        return observation, reward, terminated, info["spent"] >= 3, info


class HidesTheBudget(gym.Wrapper):
    def step(self, action):
        observation, *rest = self.env.step(action)
        return observation | {"budget_left": np.ones(1, np.float32)}, *rest


class Smooths(gym.ObservationWrapper):
    last = 0

    def observation(self, observation):
        self.last = (self.last + observation) / 2
        return self.last


class ReadsTheEnv(gym.ObservationWrapper):
    def observation(self, observation):
        return observation * self.unwrapped.action_masks().sum()


class Reverses(gym.ObservationWrapper):
    def observation(self, observation):
        return 3 * observation[::-1]


class VecShiftsActions(sb3.VecEnvWrapper):
    def reset(self):
        return self.venv.reset()

    def step_async(self, actions):
        self.venv.step_async((actions + 1) % 10)

    def step_wait(self):
        return self.venv.step_wait()


def never_item_zero(env):
    return env.unwrapped.action_masks() & (np.arange(10) > 0)


REFUSED = {
    "RepeatAction": lambda env: wrappers.RepeatAction(env, 2),
    "MaxAndSkipObservation": lambda env: wrappers.MaxAndSkipObservation(FlatObservation(env), 2),
    "StickyAction": lambda env: wrappers.StickyAction(env, 0.01),
    "FrameStackObservation": lambda env: wrappers.FrameStackObservation(FlatObservation(env), 2),
    "TimeFeatureWrapper": lambda env: TimeFeatureWrapper(FlatObservation(env)),
    "ActionMasker": lambda env: ActionMasker(env, never_item_zero),
    "ShiftsActions": ShiftsActions,
    "EndsEarly": EndsEarly,
    "HidesTheBudget": HidesTheBudget,
    "Smooths": lambda env: Smooths(FlatObservation(env)),
    "ReadsTheEnv": lambda env: ReadsTheEnv(FlatObservation(env)),
}


def untrained_model(env):
    is_dict = isinstance(env.observation_space, gym.spaces.Dict)
    policy = "MultiInputPolicy" if is_dict else "MlpPolicy"
    return MaskablePPO(policy, env, n_steps=32, batch_size=32, seed=3)


def return_in_its_env(model):
    env = model.get_env()
    observations = env.reset()
    while True:
        masks = np.array(env.env_method("action_masks"))
        actions, _ = model.predict(observations, action_masks=masks, deterministic=True)
        observations, _, dones, infos = env.step(actions)
        if dones[0]:
            return infos[0]["value"]


@pytest.mark.parametrize("name", REFUSED)
def test_what_cannot_be_replayed_is_refused(name):
    env = wrappers.RecordEpisodeStatistics(REFUSED[name](single_env()))
    with pytest.raises(InputError, match=f"the wrapper {name} "):
        PolicyAgent(first_legal, env)
    with pytest.raises(InputError, match=f"the wrapper {name} "):
        SB3Agent(untrained_model(env))


def test_vector_wrappers_that_cannot_be_replayed_are_refused():
    with pytest.raises(InputError, match="the wrapper ShiftsVectorActions "):
        PolicyAgent(first_legal, ShiftsVectorActions(vector_env()))
    shifted = SB3VecEnv(2, instance=CERTAIN, wrapper=ShiftsVectorActions)
    flat = SB3VecEnv(2, instance=CERTAIN, wrapper=FlatObservation)
    for name, env in {
        "ShiftsVectorActions": shifted,
        "VecShiftsActions": sb3.VecCheckNan(VecShiftsActions(flat)),
        "VecFrameStack": sb3.VecFrameStack(flat, 2),
    }.items():
        with pytest.raises(InputError, match=f"the wrapper {name} "):
            SB3Agent(untrained_model(env))


def test_a_time_limit_is_applied():
    assert score(PolicyAgent(first_legal, single_env())) == 31
    limited = wrappers.TimeLimit(gym.make("CSSMP-v0", 2, instance=CERTAIN), 4)
    assert score(PolicyAgent(first_legal, limited)) == 3
    batched = gym.make_vec("CSSMP-v0", 2, instance=CERTAIN, max_episode_steps=3)
    assert score(PolicyAgent(first_legal, batched)) == 7


def test_harmless_wrappers_pass_in_silence(tmp_path):
    single = Monitor(AddsAnAttribute(ConstantInfo(single_env())), str(tmp_path / "log"))
    single = wrappers.NormalizeReward(wrappers.ClipReward(FlatObservation(single), 0, 1))
    batched = wrappers.vector.RecordEpisodeStatistics(BooleanMask(vector_env()))
    batched = wrappers.vector.DictInfoToList(wrappers.vector.ClipReward(batched, 0, 1))
    with warnings.catch_warnings():
        warnings.simplefilter("error", InputNotice)
        assert score(PolicyAgent(first_legal, single)) == 31
        assert score(PolicyAgent(first_legal, batched)) == 31
    single.close()


def test_an_unknown_wrapper_that_passes_its_trial_is_named_and_the_env_is_untouched():
    env = ShapesRewards(single_env())
    env.reset(seed=0)
    env.step(4)
    with pytest.warns(InputNotice, match="its wrapper ShapesRewards"):
        assert score(PolicyAgent(first_legal, env)) == 31
    assert env.step(0)[4]["value"] == 17


def test_a_users_observation_wrapper_is_applied_to_batches_of_any_size():
    def policy(observations, masks):
        assert observations.min() >= 7
        return masks.argmax(axis=1)

    env = wrappers.vector.TransformObservation(FlatObservation(vector_env()), lambda x: x + 7)
    assert score(PolicyAgent(policy, env)) == 31


@pytest.mark.filterwarnings("ignore:a policy is stopped at")
@pytest.mark.filterwarnings("error::cssmp_env.InputNotice")
@pytest.mark.parametrize(
    "make_env",
    [
        lambda: Reverses(FlatObservation(single_env())),
        lambda: wrappers.TimeLimit(single_env(), 2),
        lambda: SB3VecEnv(2, instance=CERTAIN, max_episode_steps=2),
        lambda: wrappers.FlattenObservation(wrappers.FilterObservation(single_env(), ["states"])),
        lambda: SB3VecEnv(2, instance=CERTAIN, wrapper=ObsAndMask),
        lambda: sb3.VecNormalize(SB3VecEnv(2, instance=CERTAIN), norm_obs=False),
        lambda: sb3.VecCheckNan(
            sb3.VecNormalize(sb3.VecExtractDictObs(SB3VecEnv(2, instance=CERTAIN), "states"))
        ),
        lambda: sb3.VecNormalize(
            sb3.DummyVecEnv([lambda: Reverses(FlatObservation(single_env()))])
        ),
    ],
    ids=["own", "limit", "batch limit", "filter", "obs and mask", "reward only", "extract", "both"],
)
def test_an_sb3_model_is_scored_as_it_plays_in_its_wrapped_env(make_env):
    model = untrained_model(make_env()).learn(32)
    if model.get_vec_normalize_env():
        model.get_vec_normalize_env().training = False
    agent = SB3Agent(model)
    assert score(agent) == return_in_its_env(model) > 0
    assert agent.options() == SB3Agent(model).options()


def test_an_sb3_model_keeps_the_statistics_of_normalize_observation():
    env = wrappers.NormalizeObservation(FlatObservation(single_env()))
    model = untrained_model(env).learn(32)
    agent = SB3Agent(model)
    env.update_running_mean = False
    assert score(agent) == return_in_its_env(model)
    env.obs_rms.mean += 1
    assert agent.options() != SB3Agent(model).options()


def test_wrappers_in_subprocesses_are_checked_by_name():
    def in_subprocess(make_env):
        return untrained_model(sb3.SubprocVecEnv([make_env], start_method="fork"))

    limited = in_subprocess(lambda: Monitor(FlatObservation(wrappers.TimeLimit(single_env(), 2))))
    assert score(SB3Agent(limited)) == return_in_its_env(limited)
    limited.env.close()
    with pytest.warns(InputNotice, match="inside its SubprocVecEnv cannot be seen"):
        score(SB3Agent(limited))

    for bare_env in (single_env().unwrapped, CSSMPEnv(CERTAIN)):  # with an id, and without
        shifted = in_subprocess(partial(ShiftsActions, bare_env))
        with pytest.raises(InputError, match="ShiftsActions is in another process"):
            SB3Agent(shifted)
        shifted.env.close()
