import copy
import pickle
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from hypothesis import given
from scipy import stats

from cssmp_env import (
    SUITES,
    InputError,
    Instance,
    Linear,
    Mixture,
    Overrun,
    Recommendation,
    TopicCoverage,
)
from support import FirstLegal, case_path, play, random_instance, tiny_instances

ENV_IDS = ["CSSMP-v0", *(suite.env_id for suite in SUITES.values())]
TWO_ITEMS = Instance([[0.5, 0.5], [0.2, 0.8]], [[1, 4], [2, 7]], 10, Linear([[1, 2], [3, 5]]))


def make(instance=TWO_ITEMS, **options):
    return gym.make("CSSMP-v0", instance=instance, **options)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_every_id_passes_gymnasiums_checker_without_warnings(env_id):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(env_id).unwrapped, skip_render_check=env_id != "CSSMP-v0")
    assert (
        gym.make(gym.envs.registration.EnvSpec.from_json(gym.make(env_id).spec.to_json())).spec.id
        == env_id
    )


@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_alike_and_shares_no_state(env_id, clone):
    env = gym.make(env_id)
    observation, _ = env.reset(seed=3)
    other = clone(env)
    action = int(observation["action_mask"].argmax())
    assert data_equivalence(env.step(action), other.step(action), exact=True)
    assert data_equivalence(env.reset(), other.reset(), exact=True)


def test_an_episode_step_by_step():
    env = make()
    observation, info = env.reset(options={"states": [1, 2]})
    assert set(observation) == {"states", "budget_left", "action_mask"}
    assert observation["action_mask"].dtype == np.int8
    assert info == {"value": 0, "spent": 0, "invalid_action": False}
    observation, *outcome = env.step(0)
    assert outcome == [
        1,
        False,
        False,
        {"value": 1, "spent": 1, "invalid_action": False, "state": 1, "cost": 1},
    ]
    assert observation["states"].tolist() == [1, 0]
    assert observation["budget_left"] == pytest.approx([0.9])
    assert observation["action_mask"].tolist() == env.unwrapped.action_masks().tolist() == [0, 1, 1]
    assert env.step(1)[1:4] == (5, True, False)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(2)


def test_an_item_is_masked_by_its_worst_case_even_if_its_real_cost_fits():
    env = make()
    env.reset(options={"states": [2, 1]})
    observation, _, terminated, truncated, _ = env.step(0)
    assert (observation["action_mask"].tolist(), terminated, truncated) == ([0, 0, 1], True, False)


def test_an_exact_fit_is_legal_at_any_magnitude():
    big = 10**15
    instance = Instance([[1]] * 3, [[big - 1], [1], [2]], big, Linear([[1]] * 3))
    env = make(instance)
    env.reset()
    assert env.step(0)[0]["action_mask"].tolist() == [0, 1, 0, 1]
    assert env.step(1)[4]["spent"] == big


def test_each_way_to_treat_a_masked_action():
    ending = make()
    ignoring = make(on_invalid="ignore", step_limit=3)
    raising = make(on_invalid="raise")
    for env in (ending, ignoring, raising):
        env.reset(options={"states": [1, 1]})
        env.step(0)
    _, *outcome, info = ending.step(0)
    assert (outcome, info["invalid_action"], info["spent"]) == ([0, True, False], True, 1)
    assert [ignoring.step(0)[1:4] for _ in range(2)] == [(0, False, False), (0, False, True)]
    with pytest.raises(ValueError, match="item 0 is masked"):
        raising.step(0)
    assert raising.step(1)[1] == 3


@pytest.mark.parametrize("on_invalid", ["end", "ignore", "raise"])
@pytest.mark.parametrize("action", [-1, 3, 0.0, "0", None, True, np.array([0, 1])])
def test_an_action_outside_the_space_always_raises(on_invalid, action):
    env = make(on_invalid=on_invalid).unwrapped
    env.reset()
    with pytest.raises(ValueError, match="outside the action space"):
        env.step(action)


@pytest.mark.parametrize(
    "options",
    [
        {"on_invalid": "skip"},
        {"step_limit": 5},
        {"generator": Overrun()},
        {"features": "yes"},
        {"instance": 5},
    ],
)
def test_no_option_is_silently_ignored(options):
    with pytest.raises(InputError):
        make(**options)


@pytest.mark.parametrize(
    "options", [{"state": [1, 1]}, {"states": [1]}, {"states": [0, 1]}, {"states": [1, 3]}]
)
def test_bad_reset_options_are_refused(options):
    with pytest.raises(InputError):
        make().reset(options=options)


@given(tiny_instances())
def test_observations_stay_in_their_space_and_rewards_add_up(instance):
    env = make(instance, features=True).unwrapped
    observation, _ = env.reset(seed=1)
    env.action_space.seed(1)
    total = 0.0
    done = False
    while not done:
        assert observation in env.observation_space
        assert observation["action_mask"].tolist() == [*instance.legal(observation["states"]), True]
        observation, reward, done, _, info = env.step(
            env.action_space.sample(observation["action_mask"])
        )
        total += reward
        assert not info["invalid_action"]
    assert observation in env.observation_space
    assert info["value"] == pytest.approx(instance.value(observation["states"]))
    assert total == pytest.approx(info["value"] - instance.value([0] * instance.n_items))


def test_hidden_states_ignore_the_order_of_picks_and_follow_the_probabilities():
    instance = random_instance("linear", 0, n=4, states=3, budget=100)
    env = make(instance)
    seen = []
    for seed in range(1500):
        ends = []
        for order in ([0, 1, 2, 3], [3, 1, 0, 2]):
            env.reset(seed=seed)
            ends.append([env.step(item) for item in order][-1][0]["states"].tolist())
        assert ends[0] == ends[1]
        seen.append(ends[0])
    pairs = np.bincount((np.array(seen)[:, :2] - 1) @ [3, 1], minlength=9)
    assert (
        stats.chisquare(pairs, len(seen) * np.outer(*instance.probabilities[:2]).ravel()).pvalue
        > 0.001
    )


def test_nothing_shown_depends_on_the_states_still_hidden():
    env = make(features=True, render_mode="ansi")
    shown = []
    for hidden in ([1, 1], [1, 2]):
        shown.append((env.reset(seed=0, options={"states": hidden}), env.step(0), env.render()))
    assert data_equivalence(*shown, exact=True)


def test_the_global_generator_is_neither_used_nor_changed():
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    env = gym.make("CSSMP-v0", generator=Recommendation())
    play(env, FirstLegal(), None)
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


def test_a_generator_gives_fresh_instances_and_features():
    env = gym.make("CSSMP-v0", generator=Recommendation(10))
    checksums = []
    for seed in (5, None, 5):
        assert "item_features" in env.reset(seed=seed)[0]
        checksums.append(env.unwrapped.instance.checksum)
    assert checksums[0] == checksums[2] != checksums[1]


def test_smaller_instances_are_padded_with_items_that_are_never_legal():
    env = gym.make("CSSMP-v0", generator=Mixture([Recommendation(4, 2), Recommendation(9, 3)]))
    sizes = set()
    for seed in range(12):
        mask = env.reset(seed=seed)[0]["action_mask"]
        sizes.add(size := env.unwrapped.instance.n_items)
        assert len(mask) == 10
        assert not mask[size:-1].any()
    assert sizes == {4, 9}


def test_a_generator_whose_sizes_vary_unannounced_is_refused():
    env = gym.make("CSSMP-v0", generator=lambda rng: Recommendation(int(rng.integers(2, 50)))(rng))
    with pytest.raises(InputError, match="max_items"):
        [env.reset(seed=seed) for seed in range(5)]


def test_the_default_instance_and_a_path():
    default = gym.make("CSSMP-v0").unwrapped.instance
    assert (default.n_items, default.budget, default.n_states, len(default.objective.weights)) == (
        100,
        100,
        3,
        15,
    )
    assert default.checksum == "018c0ad73bcd84a7"
    assert make(str(case_path("ratio-trap"))).action_space.n == 3


def test_features_are_free_of_scale_and_order():
    base = random_instance("linear", 4, n=9, states=3, budget=20)
    order = np.random.default_rng(0).permutation(9)
    other = Instance(
        base.probabilities[order],
        base.costs[order] * 1024,
        20 * 1024,
        Linear(base.objective.values[order] * 2**30),
    )
    first, second = (
        make(instance, features=True).reset()[0]["item_features"] for instance in (base, other)
    )
    np.testing.assert_allclose(first[order], second, atol=1e-6)
    gains = (base.probabilities * base.objective.values).sum(axis=1)
    np.testing.assert_allclose(first[:, 1], gains / gains.max(), rtol=1e-6)
    np.testing.assert_allclose(first[:, 5], base.costs[:, -1] / 20, rtol=1e-6)


def test_the_overlap_feature():
    twins = Instance([[1]] * 2, [[1]] * 2, 2, TopicCoverage([1], [[0.5], [0.5]]))
    assert make(twins, features=True).reset()[0]["item_features"][:, 17].tolist() == [0.25, 0.25]


def test_rendering_shows_the_budget_the_picks_and_the_value(capsys):
    instance = Instance(
        [[1.0]] * 2, [[250], [100]], 1000, Linear([[7], [1]]), ["$a_$\x1b", "b"], cost_decimals=2
    )
    frames = {}
    for mode in ("ansi", "rgb_array", "human"):
        env = make(instance, render_mode=mode)
        env.reset()
        before = env.render()
        env.step(0)
        frames[mode] = before, env.render()
        env.close()
    text = frames["ansi"][1]
    assert all(
        part in text for part in ("[########....", "2.50 of 10.00", r"$a_$\x1b: state 1", "value 7")
    )
    assert text in capsys.readouterr().out
    before, after = frames["rgb_array"]
    assert (after.shape, after.dtype) == ((400, 640, 3), np.uint8)
    assert (before != after).any()


def test_importing_is_light_and_the_module_prefix_needs_no_import():
    code = (
        "import sys, gymnasium, cssmp_env, cssmp_agents.cli\n"
        "heavy = {'torch', 'sklearn', 'matplotlib', 'numba', 'pydantic', 'scipy'}\n"
        "print(sorted(heavy & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
    code = "import gymnasium; print(gymnasium.make('cssmp_env:CSSMP-v0').action_space)"
    assert (
        subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "Discrete(101)"
    )
