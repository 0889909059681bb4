"""Envs and agents that are sent to other processes, with arrays that arrive shared or read-only."""

import copy
import pickle

import gymnasium as gym
import joblib
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from cssmp_agents import make_agent
from cssmp_env import InputError, UniformKnapsack
from cssmp_env.jit import bind
from cssmp_env.runtime.episode_batch import EpisodeBatch
from cssmp_env.runtime.problem_batch import ProblemBatch
from support import random_instance

OPTIONS = {
    "one instance": {},
    "features and raw": {"generator": "small", "features": 2, "raw": True},
    "scenarios": {"generator": "prospects-small", "features": False, "raw": ["objective"]},
    "uniform knapsacks": {"generator": UniformKnapsack(9, 2), "features": False},
}


def copies_over_one_buffer(original, buffer_type):
    """Return two copies loaded from the same buffers, and a check that those are intact."""
    buffers = []
    data = pickle.dumps(original, 5, buffer_callback=buffers.append)
    stored = [buffer_type(buffer.raw()) for buffer in buffers]
    before = [bytearray(part) for part in stored]
    copies = [pickle.loads(data, buffers=stored) for _ in range(2)]
    return copies, lambda: stored == before


def play(env, observation, steps=12):
    results = []
    for _ in range(steps):
        results.append(env.step(observation["action_mask"].argmax(axis=-1)))
        observation, _, terminated, _, _ = results[-1]
        if terminated is True:
            observation, _ = env.reset()
    return results


@pytest.mark.parametrize("buffer_type", [bytes, bytearray])
@pytest.mark.parametrize("is_vector", [False, True])
@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
def test_copies_of_an_env_from_shared_buffers_are_independent(options, is_vector, buffer_type):
    env = gym.make_vec("CSSMP-v0", 3, **options) if is_vector else gym.make("CSSMP-v0", **options)
    observation, _ = env.reset(seed=0)
    observation = env.step(observation["action_mask"].argmax(axis=-1))[0]
    copies, are_buffers_intact = copies_over_one_buffer(env, buffer_type)
    copies.append(copy.deepcopy(env))
    expected = play(env, observation)
    for one in copies:
        assert data_equivalence(play(one, observation), expected, exact=True)
    assert are_buffers_intact()


def test_an_env_plays_from_a_file_that_joblib_maps_read_only(tmp_path):
    env = gym.make_vec("CSSMP-v0", 4, generator="small")
    observation, _ = env.reset(seed=0)
    joblib.dump(env, tmp_path / "env")
    mapped = joblib.load(tmp_path / "env", mmap_mode="r")
    assert data_equivalence(play(mapped, observation), play(env, observation), exact=True)


@pytest.mark.parametrize("buffer_type", [bytes, bytearray])
@pytest.mark.parametrize("name", ["greedy-gain", "scg", "optimal", "lookahead", "ppo"])
def test_a_planned_agent_plays_on_from_shared_buffers(name, buffer_type):
    instance = random_instance("coverage", 0, n=7, budget=20)
    agent = (
        make_agent(name, endgame=False, effort=1e-3) if name == "lookahead" else make_agent(name)
    )
    agent.reset(instance, np.random.default_rng(0))
    env = gym.make("CSSMP-v0", instance=instance)
    env.reset(seed=0)
    observation = env.step(3)[0]
    copies, are_buffers_intact = copies_over_one_buffer(agent, buffer_type)
    assert [one.act(observation) for one in copies] == [agent.act(observation)] * 2
    assert are_buffers_intact()


def test_a_loop_cannot_be_bound_to_an_array_that_it_must_not_write():
    from cssmp_env.core.rules import write_legal_items
    from cssmp_env.core.state import new_episode
    from cssmp_env.instance import problem_of

    problem = problem_of(random_instance("linear", 0))
    episode = new_episode(problem)
    mask = np.zeros(5, bool)
    bind(write_legal_items, problem, episode, mask, example=())()
    assert mask.any()
    immutable = bytes(5)
    with pytest.raises(Exception, match=r"readonly|read-only"):
        bind(write_legal_items, problem, episode, np.frombuffer(immutable, bool), example=())()
    assert immutable == bytes(5)


def test_a_read_only_summary_is_refused():
    objective = random_instance("coverage", 0).objective
    summary = np.frombuffer(objective.start().tobytes())
    with pytest.raises(InputError, match="read-only"):
        objective.add(summary, 0, 1)


def test_episodes_need_one_problem_or_one_each():
    with pytest.raises(ValueError, match="2 problems cannot serve 3 episodes"):
        EpisodeBatch(3, ProblemBatch(2, n_items=4, n_states=2))
