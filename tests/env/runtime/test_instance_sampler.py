"""Instances that reach the env as arrays are those that the generator gives when it is called."""

import dataclasses
import threading

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from scipy import stats

from cssmp_env import (
    SUITES,
    InputError,
    Instance,
    Knapsack,
    Mixture,
    Recommendation,
    UniformKnapsack,
)
from cssmp_env.jit import numpy_rngs
from cssmp_env.runtime import rng_pool, threads

GENERATORS = {name: suite.generator for name, suite in SUITES.items() if "large" not in name} | {
    "underflowing": Recommendation(20, 2, 3, 1e-4),
    "nested": Mixture(
        [
            SUITES["small"].generator,
            SUITES["prospects-small"].generator,
            lambda rng: Knapsack(9)(rng),
        ]
    ),
}


class Called:
    """Hides what a generator is, so that the env must call it."""

    def __init__(self, generator):
        sizes = Mixture([generator])
        self._generator = generator
        self.max_items = sizes.max_items
        self.max_states = sizes.max_states

    def __call__(self, rng):
        return self._generator(rng)


def trace(generator, count=6, steps=30, **options):
    env = gym.make_vec("CSSMP-v0", count, generator=generator, raw=True, **options)
    seen = [env.reset(seed=1)]
    for _ in range(steps):
        seen.append(env.step(seen[-1][0]["action_mask"].argmax(axis=1)))
    return [step[:-1] for step in seen], env.instances


@pytest.mark.parametrize("name", GENERATORS)
def test_arrays_equal_instances(name):
    assert rng_pool.compiled_draws_are_exact()
    quick, instances = trace(GENERATORS[name])
    slow, called = trace(Called(GENERATORS[name]))
    assert data_equivalence(quick, slow)
    assert instances == called


def test_knapsacks_are_never_written_into_rows_of_another_length():
    class Padded(UniformKnapsack):
        max_items = 9

    with pytest.raises(ValueError, match="a column for each of 4 items"):
        gym.make("CSSMP-v0", generator=Padded(4, 1.0)).reset(seed=0)


def test_without_numpys_c_functions_the_episodes_are_the_same(monkeypatch):
    expected = trace(GENERATORS["small"])[0]
    monkeypatch.setattr(rng_pool, "compiled_draws_are_exact", lambda: False)
    assert data_equivalence(trace(GENERATORS["small"])[0], expected, exact=True)


def test_a_c_function_that_draws_otherwise_is_noticed(monkeypatch):
    real = numpy_rngs._c_function
    monkeypatch.setattr(
        numpy_rngs, "_c_function", lambda name: real("normal" if name == "lognormal" else name)
    )
    assert not rng_pool.compiled_draws_are_exact.__wrapped__()


@pytest.mark.parametrize(
    "generator", [UniformKnapsack(), GENERATORS["prospects"], GENERATORS["active-learning"]]
)
def test_no_instance_is_built_unless_it_is_asked_for(generator, monkeypatch):
    env = gym.make_vec("CSSMP-v0", 4, generator=generator)
    env.reset(seed=0)
    monkeypatch.setattr(Instance, "__init__", None)
    for _ in range(4):
        env.step(np.full(4, env.single_action_space.n - 1))
    with pytest.raises(TypeError):
        env.get_attr("instance")


def test_a_subclass_with_its_own_call_is_called():
    class Halved(Knapsack):
        def __call__(self, rng):
            return Knapsack.__call__(dataclasses.replace(self, budget=50), rng)

    env = gym.make("CSSMP-v0", generator=Halved())
    observation, _ = env.reset(seed=0)
    observation, _, _, _, info = env.step(observation["action_mask"].argmax())
    assert observation["budget_left"] == pytest.approx(1 - info["cost"] / 50)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("name", ["recommendation", "prospects"])
def test_threads_change_nothing(name, mode):
    one, many = (
        trace(GENERATORS[name], 200, threads=count, autoreset_mode=mode)[0] for count in (1, 3)
    )
    assert data_equivalence(one, many, exact=True)
    assert any(thread.name.startswith("cssmp") for thread in threading.enumerate())


def test_threads_keep_to_the_limits_of_openmp_and_torch(monkeypatch):
    import torch

    monkeypatch.setattr(threads, "_cores", lambda: 6)
    for limit, torch_threads, expected in (("", 8, 6), ("1", 8, 1), ("4", 8, 4), ("4", 2, 2)):
        monkeypatch.setenv("OMP_NUM_THREADS", limit)
        monkeypatch.setattr(torch, "get_num_threads", lambda count=torch_threads: count)
        assert (threads.thread_count(None, 1.0), threads.thread_count(None, 1e-5)) == (expected, 1)


def test_uniform_knapsacks_are_uniform_and_independent():
    instance = UniformKnapsack(20_000, 8.5)(np.random.default_rng(0))
    values = instance.objective.values[:, 0]
    weights = instance.costs[:, 0] / 10**instance.cost_decimals
    assert (instance.n_states, instance.format_cost(instance.budget)) == (1, "8.500000")
    for draws in (values, weights, (values + weights) % 1, (values + np.roll(values, 1)) % 1):
        assert stats.kstest(draws, "uniform").pvalue > 0.001
    with pytest.raises(InputError, match="capacity"):
        UniformKnapsack(capacity=1e-9)


def test_a_step_in_which_a_users_generator_raises_changes_nothing():
    faults = []

    def generator(rng):
        if faults:
            raise faults.pop()
        return Knapsack(9)(rng)

    envs = [gym.make_vec("CSSMP-v0", 2, generator=generator) for _ in range(2)]
    for env in envs:
        env.reset(seed=0)
        env.step([9, 0])
    faults.append(OSError())
    with pytest.raises(OSError):
        envs[0].step([0, 1])
    assert data_equivalence(*(env.step([0, 1]) for env in envs))
