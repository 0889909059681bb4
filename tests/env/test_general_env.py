import functools
import json

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from hypothesis import given
from scipy import stats

from cssmp_env import InputError, Instance, Linear, load_instance, save_instance
from cssmp_env.core.history import episode_after
from cssmp_env.core.rules import expected_outcome
from cssmp_env.core.state import new_episode
from cssmp_env.core.step import pick
from cssmp_env.instance import problem_of
from general import (
    FREEDOMS,
    GENERAL_KINDS,
    Truth,
    general_case,
    general_instance,
    general_instances,
)
from support import FIXTURES

JOBS = Instance(
    [[0.5, 0.5], [0.5, 0.5], [1, 0]],
    [[6, 2], [4, 9], [0, 0]],
    10,
    Linear([[1, 2]] * 3),
    overflow="forfeit",
)


def make(instance, **options):
    return gym.make("CSSMP-v0", instance=instance, **options).unwrapped


def test_an_overflow_pays_nothing_takes_the_budget_and_ends_the_episode():
    env = make(JOBS, features=True, render_mode="ansi")
    assert env.reset(options={"states": [1, 2, 1]})[1]["overflowed"] is False
    assert env.step(0)[0]["action_mask"].tolist() == [0, 1, 1, 1]
    observation, reward, terminated, _, info = env.step(1)
    assert (reward, terminated, observation["states"].tolist(), observation["budget_left"][0]) == (
        0,
        True,
        [1, 0, 0],
        0,
    )
    assert info == {
        "value": 1,
        "spent": 10,
        "invalid_action": False,
        "state": 2,
        "cost": 4,
        "overflowed": True,
    }
    assert (observation["action_mask"].tolist(), observation["item_features"].any()) == (
        [0, 0, 0, 1],
        False,
    )
    assert all(
        part in env.render() for part in ("10 of 10 spent", "item 1: overflowed, cost 4", "value 1")
    )


def test_an_exact_fit_is_no_overflow():
    env = make(JOBS)
    env.reset(options={"states": [1, 1, 1]})
    env.step(0)
    _, reward, terminated, _, info = env.step(1)
    assert (reward, terminated, info["overflowed"], env.step(2)[1]) == (1, False, False, 1)


@given(general_instances())
def test_legality_the_belief_and_the_features_follow_the_joint_distribution(instance):
    env = make(instance, features=True)
    truth = Truth(instance)
    observation, info = env.reset(seed=1)
    done = False
    while not done:
        states = observation["states"]
        features = observation["item_features"]
        ways = truth.ways(tuple(states.tolist()))
        assert observation in env.observation_space
        assert np.flatnonzero(observation["action_mask"][:-1]).tolist() == list(ways)
        np.testing.assert_allclose(instance.belief(states), truth.belief(states), atol=1e-12)
        gains = np.array([max(sum(way[0] * way[1] for way in own), 0) for own in ways.values()])
        costs = np.array([sum(way[0] * way[2] for way in own) for own in ways.values()])
        np.testing.assert_allclose(features[list(ways), 1] * gains.max(initial=0), gains, atol=1e-5)
        np.testing.assert_allclose(
            features[list(ways), 4] * (instance.budget - info["spent"]), costs, atol=1e-5
        )
        observation, _, done, _, info = env.step(observation["action_mask"].argmax())
    assert observation in env.observation_space
    assert info["value"] == pytest.approx(instance.value(observation["states"]))


def test_hidden_states_follow_the_joint_distribution_whatever_the_order():
    instance = general_instance("linear", 3, (True, False, True), n=3, budget=100)
    truth = Truth(instance)
    ends = []
    for order in ([0, 1, 2], [2, 0, 1]):
        env = gym.make_vec("CSSMP-v0", 20_000, instance=instance)
        env.reset(seed=0)
        ends.append([env.step(np.full(20_000, item)) for item in order][-1][0]["states"])
    np.testing.assert_array_equal(*ends)
    counts = [(ends[0] == world).all(axis=1).sum() for world in truth.worlds]
    assert stats.chisquare(counts, 20_000 * truth.chances).pvalue > 0.001


def test_nothing_shown_tells_of_the_scenario():
    env = make(general_case("prospects"), features=True, render_mode="ansi")
    shown = {}
    scenarios = set()
    for seed in range(40):
        seen = env.reset(seed=seed), env.step(6), env.render()
        assert data_equivalence(shown.setdefault(seen[1][4]["state"], seen), seen, exact=True)
        scenarios.add(int(env._episodes.progress["scenario"][0]))
    assert len(scenarios) > len(shown) == 2


def test_the_belief_comes_back_from_odds_that_no_float_can_hold():
    tables = np.array([[[0.999, 0.001]] * 1002, [[0.001, 0.999]] * 1002])
    instance = Instance(
        tables, np.ones((1002, 2)), 1002, Linear(np.ones((1002, 2))), scenario_weights=[0.3, 0.7]
    )
    states = np.array([1] * 500 + [2] * 500 + [0, 0])
    expected = 0.3 * 0.999 + 0.7 * 0.001
    problem = problem_of(instance)._replace(objective=instance.objective)
    stepped = new_episode(problem)
    for item in range(1000):
        pick(problem, stepped, item, states[item])
    for episode in (stepped, episode_after(problem_of(instance), states)):
        expected_outcome(problem, episode, 1001)
        assert episode.probabilities[0] == pytest.approx(expected)
    assert instance.belief(states)[1001, 0] == pytest.approx(expected)


def test_forced_states_that_no_scenario_allows_are_refused():
    instance = Instance(
        [[[1, 0]] * 2, [[0, 1]] * 2],
        np.ones((2, 2)),
        2,
        Linear(np.ones((2, 2))),
        scenario_weights=[0.5] * 2,
    )
    with pytest.raises(
        InputError,
        match="no scenario allows state '2' of item '1' together with state '1' of item '0'",
    ):
        make(instance).reset(options={"states": [1, 2]})


def any_instance(rng):
    kind = GENERAL_KINDS[rng.integers(4)]
    freedoms = FREEDOMS[rng.integers(8)]
    return general_instance(kind, rng.integers(1000), freedoms)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("seed", range(4))
def test_the_vector_env_equals_single_envs_on_a_mix_of_models(mode, seed):
    ours = gym.make_vec("CSSMP-v0", 3, autoreset_mode=mode, generator=any_instance)
    theirs = SyncVectorEnv(
        [functools.partial(gym.make, "CSSMP-v0", generator=any_instance)] * 3, autoreset_mode=mode
    )
    mine, other = (env.reset(seed=[seed, seed + 10, seed + 20]) for env in (ours, theirs))
    for _ in range(60):
        assert data_equivalence(mine[:-1], other[:-1], exact=True)
        for key in other[-1].keys() - {"final_obs", "final_info"}:
            np.testing.assert_array_equal(mine[-1][key], other[-1][key], err_msg=key)
        mine, other = (env.step(mine[0]["action_mask"].argmax(axis=1)) for env in (ours, theirs))


@pytest.mark.parametrize("freedoms", FREEDOMS, ids=str)
def test_files_keep_every_freedom_in_the_lowest_version_that_holds_it(freedoms, tmp_path):
    instance = general_instance("linear", 1, freedoms)
    save_instance(instance, tmp_path / "a.json")
    loaded = load_instance(tmp_path / "a.json")
    assert (loaded, loaded.checksum) == (instance, instance.checksum)
    assert json.loads((tmp_path / "a.json").read_text())["version"] == 1 + any(freedoms)


def test_a_stored_version_2_file_opens_whole():
    instance = load_instance(FIXTURES / "instance-v2" / "everything.json")
    assert (instance.overflow, instance.value([1, 2]), instance.costs.tolist()) == (
        "forfeit",
        1,
        [[6, 4], [7, 3]],
    )
    np.testing.assert_allclose(instance.belief([2, 0]), [[0, 1], [0.1, 0.9]])
    np.testing.assert_allclose(instance.probabilities, [[0.4, 0.6], [0.2, 0.8]])


def test_checksums_and_equality_tell_apart_what_the_marginals_do_not():
    fixed = np.ones((2, 2)), 2, Linear(np.ones((2, 2)))
    instances = [
        Instance([[0.5, 0.5]] * 2, *fixed),
        Instance([[0.5, 0.5]] * 2, *fixed, overflow="forfeit"),
        Instance([[[1, 0], [1, 0]], [[0, 1], [0, 1]]], *fixed, scenario_weights=[0.5, 0.5]),
        Instance([[[1, 0], [0, 1]], [[0, 1], [1, 0]]], *fixed, scenario_weights=[0.5, 0.5]),
    ]
    assert len({one.checksum for one in instances}) == len(set(instances)) == 4


def test_the_belief_takes_a_padded_observation():
    env = gym.make("CSSMP-Prospects-v0").unwrapped
    states = env.reset(seed=0)[0]["states"]
    assert len(states) > env.instance.n_items
    np.testing.assert_allclose(env.instance.belief(states), env.instance.probabilities)


def test_a_frame_shows_what_is_legal_what_is_shut_out_and_the_belief():
    chances = [[[0.9, 0.1], [1, 0], [1, 0]], [[0.1, 0.9], [0.2, 0.8], [1, 0]]]
    labels = {
        "names": ["survey", "well", "rig"],
        "state_names": [["poor", "rich"], ["dry", "wet"], ["built"]],
    }
    values = Linear([[0, 0], [-6, 20], [1, 1]])
    instance = Instance(
        chances, [[1, 1], [9, 6], [10, 10]], 10, values, scenario_weights=[0.75, 0.25], **labels
    )
    frames = {}
    for mode, state in (("ansi", 2), ("rgb_array", 2), ("rgb_array", 1)):
        env = make(instance, render_mode=mode)
        env.reset(options={"states": [state, 1, 1]})
        env.step(0)
        frames[mode, state] = env.render()
    assert (
        "still legal: well\nshut out: rig\nbelief:\n  well: 40% dry, 60% wet\n" in frames["ansi", 2]
    )
    well = slice(235, 310), 350
    assert (frames["rgb_array", 1][well] != frames["rgb_array", 2][well]).any(axis=1).mean() > 0.4
