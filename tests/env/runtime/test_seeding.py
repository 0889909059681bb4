import copy

import gymnasium as gym
import numpy as np
import pytest

from cssmp_env import Recommendation

SOURCES = [{}, {"generator": Recommendation(6)}]


def make(count, options):
    return (
        gym.make_vec("CSSMP-v0", count, **options)
        if count
        else gym.make("CSSMP-v0", **options).unwrapped
    )


def rewards(env, resets=3):
    seen = []
    for _ in range(resets):
        observation, _ = env.reset()
        for _ in range(12):
            observation, reward, terminated, _, _ = env.step(
                observation["action_mask"].argmax(axis=-1)
            )
            seen.append(np.asarray(reward).tolist())
            if terminated is True:
                break
    return seen


@pytest.mark.parametrize("options", SOURCES, ids=["instance", "generator"])
@pytest.mark.parametrize("count", [0, 3], ids=["single", "vector"])
class TestReplay:
    def test_restoring_the_state_replays_the_episodes(self, count, options):
        env = make(count, options)
        env.reset(seed=1)
        rewards(env)
        state = env.np_random.bit_generator.state
        saved = copy.deepcopy(env.np_random)
        first = rewards(env)
        assert rewards(env) != first
        env.np_random.bit_generator.state = state
        assert rewards(env) == first
        env.np_random = saved
        assert rewards(env) == first

    @pytest.mark.parametrize("kind", [np.random.PCG64, np.random.MT19937])
    def test_assigning_a_generator_sets_the_episodes(self, count, options, kind):
        env = make(count, options)
        seen = []
        for seed in (5, 6, 5):
            env.np_random = np.random.Generator(kind(seed))
            seen.append(rewards(env))
        assert seen[0] == seen[2] != seen[1]

    def test_a_wrappers_own_draws_change_no_episode(self, count, options):
        quiet = make(count, options)
        noisy = make(count, options)
        quiet.reset(seed=2), noisy.reset(seed=2)
        noisy.np_random.random(7)
        assert rewards(quiet) == rewards(noisy)


def test_a_single_envs_state_carries_over_to_a_new_env():
    env = make(0, {})
    new = make(0, {})
    env.reset(seed=1)
    rewards(env)
    new.np_random.bit_generator.state = env.np_random.bit_generator.state
    assert rewards(new) == rewards(env)
