import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from cssmp_env import (
    InputError,
    Instance,
    Linear,
    Mixture,
    Recommendation,
    UniformKnapsack,
    load_suite,
)
from support import KINDS, random_instance

GENERATORS = {
    **{
        kind: lambda rng, kind=kind: random_instance(kind, rng.integers(1000), gaps=True)
        for kind in KINDS
    },
    "knapsack": UniformKnapsack(9, 2.0),
    "padded knapsacks": Mixture([UniformKnapsack(9, 2.0), UniformKnapsack(4, 1.0)]),
    "padded": Mixture(
        [load_suite(name).generator for name in ("prospects-small", "deadline", "small")]
    ),
}


def padded(table, shape):
    return np.pad(table, [(0, size - own) for size, own in zip(shape, table.shape, strict=True)])


def play(env, steps=25):
    rng = np.random.default_rng(0)
    observation = env.reset(seed=0)[0]
    for _ in range(steps):
        for row, instance in enumerate(env.instances):
            yield instance, {name: part[row] for name, part in observation.items()}
        assert observation in env.observation_space
        mask = observation["action_mask"]
        observation = env.step((mask * rng.random(mask.shape)).argmax(axis=1))[0]


@pytest.mark.parametrize("name", GENERATORS)
def test_raw_entries_are_the_instances_own_numbers(name):
    env = gym.make_vec("CSSMP-v0", 3, generator=GENERATORS[name], features=False, raw=True)
    for instance, seen in play(env):
        states = seen["states"][: instance.n_items]
        truths = instance.costs / instance.budget, instance.gains(states), instance.belief(states)
        for key, truth in zip(("costs", "gains", "probabilities"), truths, strict=True):
            np.testing.assert_allclose(
                seen[key], padded(truth, seen[key].shape), 1e-6, 1e-9, err_msg=key
            )


def test_the_objectives_table_gives_its_value():
    generator = Mixture([Recommendation(6, 2, 3, 1.0, 20), Recommendation(8, 3, 5, 1.0, 20)])
    for instance, seen in play(gym.make_vec("CSSMP-v0", 3, generator=generator, raw="objective")):
        picked = np.flatnonzero(seen["states"])
        covered = 1 - (1 - seen["objective"][picked, seen["states"][picked] - 1]).prod(axis=0)
        truth = instance.value(seen["states"][: instance.n_items])
        assert seen["objective_weights"] @ covered == pytest.approx(truth, abs=1e-6)


def test_the_single_env_checks_out_and_copies():
    env = gym.make("CSSMP-Overrun-v0", raw=("gains", "objective", "costs")).unwrapped
    check_env(env, skip_render_check=True)
    env.reset(seed=0)
    twin = pickle.loads(pickle.dumps(env))
    assert data_equivalence([env.step(0), env.reset()], [twin.step(0), twin.reset()], exact=True)


def test_numbers_beyond_float32_are_cut_off():
    instance = Instance([[1], [1]], [[1], [1]], 0, Linear([[1e100], [-1e100]]))
    env = gym.make("CSSMP-v0", instance=instance, raw=("costs", "gains", "objective"))
    assert env.reset()[0] in env.observation_space


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"raw": "gain"}, "Did you mean 'gains'"),
        ({"raw": 3}, "raw must be"),
        ({"raw": "objective", "generator": "small"}, "one kind of objective"),
        (
            {"raw": "objective", "instance": random_instance("function", 0)},
            "FunctionObjective has none",
        ),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        gym.make("CSSMP-v0", **options)
