"""A vector env updates its raw entries in place. They must be those that are written afresh."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import data_equivalence

from cssmp_agents.learned import SB3VecEnv
from cssmp_agents.observations import Observer
from cssmp_env import SUITES, InputError, MaxCoverage, Mixture, PlantedCover
from cssmp_env.observations.layout import Layout
from cssmp_env.runtime import threads

# Every kind of table, scenarios, forfeit, prerequisites and padding take turns in each row.
MIXED = Mixture(
    [
        *(SUITES[name].generator for name in ("small", "prospects-small", "deadline", "pipeline")),
        Mixture([MaxCoverage(14, 20, 2, 6, budget=6), PlantedCover(4, 4, 3)]),
    ]
)


def make(count=8, **options):
    return gym.make_vec("CSSMP-v0", count, generator=MIXED, features=False, raw="all", **options)


def play(env, steps):
    """Yield each observation. Some actions stop or are illegal, and some sub-envs are reset."""
    rng = np.random.default_rng(0)
    observation, _ = env.reset(seed=0)
    for step in range(steps):
        yield observation
        priorities = rng.random(observation["action_mask"].shape)
        actions = (priorities * (observation["action_mask"] + 0.2)).argmax(axis=1)
        observation, *_ = env.step(actions)
        if step % 10 == 9:
            observation, _ = env.reset(options={"reset_mask": rng.random(env.num_envs) < 0.3})


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_updated_entries_equal_fresh_ones(mode):
    env = make(autoreset_mode=mode, on_invalid="ignore")
    layout = Layout.of(env.single_observation_space, env.single_action_space.n - 1, 0)
    for observation in play(env, 25):
        for row in (0, 1):
            observer = Observer(env.instances[row], layout)
            fresh = observer._builder.raw_entries(observation["states"][[row]])
            assert fresh.keys() == observation.keys() - {"states", "budget_left", "action_mask"}
            for name, entry in fresh.items():
                np.testing.assert_allclose(observation[name][row], entry[0], 1e-6, err_msg=name)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_neither_threads_nor_copies_change_an_observation(mode, monkeypatch):
    monkeypatch.setattr(threads, "LEAST_SECONDS", 1e-9)  # so that every loop is shared
    envs = [
        make(autoreset_mode=mode, threads=1),
        make(autoreset_mode=mode, threads=3),
        make(autoreset_mode=mode, threads=2, copy=False),
    ]
    for expected, *others in zip(*(play(env, 25) for env in envs), strict=True):
        assert all(data_equivalence(other, expected, exact=True) for other in others)


def test_without_copies_the_arrays_are_read_only_and_overwritten():
    env = make(copy=False, autoreset_mode="SameStep")
    first, _ = env.reset(seed=0)
    assert not any(entry.flags.writeable for entry in first.values())
    second, *_, info = env.step(np.full(8, env.single_action_space.n - 1))
    assert all(np.shares_memory(first[name], second[name]) for name in first)
    assert not np.array_equal(info["final_obs"][0]["costs"], second["costs"][0])
    with pytest.raises(InputError, match="copy=False"):
        SB3VecEnv(2, copy=False)


def test_by_default_a_caller_may_keep_and_change_what_it_gets():
    env = make()
    observation, _ = env.reset(seed=0)
    actions = observation["action_mask"].argmax(axis=1)
    twin = pickle.loads(pickle.dumps(env))
    for entry in observation.values():
        entry[:] = 1
    assert data_equivalence(env.step(actions), twin.step(actions), exact=True)
    assert all((entry == 1).all() for entry in observation.values())


@pytest.mark.filterwarnings("ignore:The given NumPy array is not writable")
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_without_copies_writing_into_an_observation_changes_nothing_later(mode):
    options = {"generator": MIXED, "raw": "all", "autoreset_mode": mode}
    envs = [gym.make_vec("CSSMP-v0", 8, copy=copy, **options) for copy in (True, False)]
    expected, written_to = (env.reset(seed=0) for env in envs)
    for _ in range(20):
        assert data_equivalence(written_to, expected, exact=True)
        for entry in written_to[0].values():
            torch.as_tensor(entry).sub_(1)
        actions = expected[0]["action_mask"].argmax(axis=1)
        expected, written_to = (env.step(actions) for env in envs)
