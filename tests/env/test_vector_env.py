import functools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import vector as wrappers

from cssmp_env import InputError, Recommendation
from cssmp_env.vector_env import CSSMPVectorEnv
from support import KINDS, random_instance

COUNT = 4


def legal_actions(observation, rng):
    mask = observation["action_mask"]
    return (rng.random(mask.shape) * mask).argmax(axis=1)


def assert_same_info(ours, theirs):
    for key, value in theirs.items():
        if key == "final_info":
            assert_same_info(ours[key], value)
        elif key == "final_obs":
            assert all(
                a is b is None or data_equivalence(a, b, exact=True)
                for a, b in zip(ours[key], value, strict=True)
            )
        else:
            np.testing.assert_array_equal(ours[key], value, err_msg=key)
    assert not any(ours[key].any() for key in ours.keys() - theirs.keys() if key.startswith("_"))


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("source", ["instance", "generator", "ignore"])
def test_it_equals_the_scalar_env_step_for_step(mode, kind, source):
    options = {
        "instance": {"instance": random_instance(kind, 0, gaps=True)},
        "generator": {"generator": lambda rng: random_instance(kind, rng.integers(1000))},
        "ignore": {
            "instance": random_instance(kind, 1),
            "features": True,
            "on_invalid": "ignore",
            "step_limit": 3,
        },
    }[source]
    ours = gym.make_vec("CSSMP-v0", COUNT, autoreset_mode=mode, **options)
    theirs = SyncVectorEnv(
        [functools.partial(gym.make, "CSSMP-v0", **options)] * COUNT, autoreset_mode=mode
    )
    assert isinstance(ours, CSSMPVectorEnv)
    rng = np.random.default_rng(0)
    seeds = [11, 5, 8, 2]
    ends = 0
    mine = ours.reset(seed=seeds)
    other = theirs.reset(seed=seeds)
    for _ in range(40):
        assert data_equivalence(mine[:-1], other[:-1], exact=True)
        assert_same_info(mine[-1], other[-1])
        assert mine[0] in ours.observation_space
        finished = mine[2] | mine[3] if len(mine) == 5 else np.zeros(COUNT, bool)
        ends += finished.sum()
        if mode is AutoresetMode.DISABLED and finished.any():
            mine, other = (env.reset(options={"reset_mask": finished}) for env in (ours, theirs))
        else:
            actions = np.where(
                rng.random(COUNT) < 0.2, rng.integers(5, size=COUNT), legal_actions(mine[0], rng)
            )
            mine = ours.step(actions)
            other = theirs.step(actions)
    assert ends > 10


@pytest.mark.parametrize(
    "actions",
    [[0, 1, 2], [[0], [1], [2], [3]], [0, 1, 2, 101], [0, 1, 2, -1], [0.0, 1, 2, 3], [True] * 4, 0],
)
def test_a_bad_action_raises_before_anything_changes(actions):
    env = gym.make_vec("CSSMP-v0", COUNT)
    twin = gym.make_vec("CSSMP-v0", COUNT)
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(ValueError, match="action"):
        env.step(np.array(actions))
    assert data_equivalence(
        env.step(np.arange(4, dtype=np.uint8)), twin.step([0, 1, 2, 3]), exact=True
    )


def test_a_masked_action_that_raises_changes_no_sub_env():
    env = gym.make_vec("CSSMP-v0", 2, on_invalid="raise")
    env.reset(seed=0)
    env.step([0, 1])
    with pytest.raises(ValueError, match="item 1 is masked in env 1"):
        env.step([2, 1])
    assert np.count_nonzero(env.step([2, 2])[0]["states"], axis=1).tolist() == [2, 2]


def test_returned_arrays_are_fresh():
    env = gym.make_vec("CSSMP-v0", COUNT, features=True)
    env.reset(seed=0)
    steps = [env.step([item] * COUNT) for item in (0, 1)]
    first, second = ([*step[0].values(), *step[1:4], *step[4].values()] for step in steps)
    assert not any(np.shares_memory(one, other) for one in first for other in second)


def test_neighbouring_seeds_share_no_episodes():
    env = gym.make_vec("CSSMP-v0", 8, generator=Recommendation(5))
    checksums = set()
    for seed in (0, 1, 2):
        env.reset(seed=seed)
        checksums |= {instance.checksum for instance in env.instances}
    assert len(checksums) == 24


def test_misuse_is_explained():
    env = gym.make_vec("CSSMP-v0", 2, autoreset_mode="Disabled")
    with pytest.raises(gym.error.ResetNeeded):
        env.step([0, 0])
    with pytest.raises(InputError, match="3 seeds for 2 envs"):
        env.reset(seed=[1, 2, 3])
    env.reset()
    env.step([100, 0])
    with pytest.raises(gym.error.ResetNeeded, match="env 0 has finished"):
        env.step([1, 1])


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_episode_statistics_count_real_steps_only(mode):
    env = wrappers.RecordEpisodeStatistics(gym.make_vec("CSSMP-v0", COUNT, autoreset_mode=mode))
    observation, _ = env.reset(seed=0)
    checked = 0
    for _ in range(60):
        observation, _, terminated, _, info = env.step(observation["action_mask"].argmax(axis=1))
        for row in np.flatnonzero(terminated):
            last = (
                info["final_obs"][row]["states"]
                if "final_obs" in info
                else observation["states"][row]
            )
            assert info["episode"]["l"][row] == np.count_nonzero(last)
            assert info["episode"]["r"][row] == pytest.approx(
                env.unwrapped.instances[0].value(last)
            )
            checked += 1
    assert checked > COUNT


def test_other_vector_wrappers_work():
    env = gym.make_vec("CSSMP-v0", COUNT, render_mode="ansi")
    env = wrappers.NormalizeObservation(wrappers.FlattenObservation(wrappers.NormalizeReward(env)))
    env = wrappers.DictInfoToList(env)
    env.reset(seed=0)
    observation, _, _, _, infos = env.step(np.array([0, 0, 0, 100]))
    assert observation.shape == (COUNT, 202)
    assert ["cost" in info for info in infos] == [True, True, True, False]
    assert ["item 0" in frame for frame in env.render()] == [True, True, True, False]


def test_rendering_before_a_reset_is_explained():
    with pytest.raises(gym.error.ResetNeeded):
        gym.make_vec("CSSMP-Overrun-v0", 2, render_mode="ansi").render()


@pytest.mark.parametrize("suite", ["knapsack", "prospects-small"])
def test_return_scales_need_no_features(suite):
    plain = CSSMPVectorEnv(COUNT, generator=suite, features=False, autoreset_mode="SameStep")
    featured = CSSMPVectorEnv(COUNT, generator=suite, features=2, autoreset_mode="SameStep")
    observation, _ = plain.reset(seed=0)
    featured.reset(seed=0)
    rng = np.random.default_rng(0)
    seen = set()
    for _ in range(30):
        np.testing.assert_array_equal(plain.estimate_returns(), featured.return_scales)
        seen.update(plain.estimate_returns().tolist())
        actions = legal_actions(observation, rng)
        observation = plain.step(actions)[0]
        featured.step(actions)
    assert plain.return_scales is None
    assert len(seen) > COUNT
    assert min(seen) > 0


def test_return_scales_do_not_depend_on_the_hidden_states():
    instance = random_instance("linear", 0)
    scales = set()
    for seed in range(5):
        env = CSSMPVectorEnv(COUNT, instance)
        observation, _ = env.reset(seed=seed)
        env.step(observation["action_mask"].argmax(axis=1))
        scales.update(env.estimate_returns().tolist())
    assert len(scales) == 1
    assert min(scales) > 0


def both_vector_envs(**options):
    modes = ("vector_entry_point", "sync")
    return [gym.make_vec("CSSMP-Deadline-v0", 2, mode, **options) for mode in modes]


def test_it_reports_each_sub_envs_seed_as_gymnasium_does():
    ours, theirs = both_vector_envs()
    for seeds in ([1, 2], [None, 7]):
        ours.reset(seed=seeds)
        theirs.reset(seed=seeds)
        assert ours.np_random_seed == ours.get_attr("np_random_seed") == theirs.np_random_seed
    ours.reset(seed=5)
    assert ours.np_random_seed == 5
    assert ours.get_attr("np_random_seed") == (-1, -1)


@pytest.mark.parametrize("seed", [[1.7, 2], [-1, 2], ["1", 2], -1])
def test_it_refuses_the_seeds_that_gymnasium_refuses(seed):
    messages = []
    for env in both_vector_envs():
        with pytest.raises(gym.error.Error) as caught:
            env.reset(seed=seed)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]


def test_a_sub_envs_spec_builds_that_sub_env():
    options = {
        "features": False,
        "max_episode_steps": 3,
        "threads": 1,
        "autoreset_mode": "SameStep",
    }
    envs = gym.make_vec("CSSMP-Deadline-v0", 2, **options)
    env = gym.make(envs.get_attr("spec")[0])
    assert env.observation_space == envs.single_observation_space
    assert env.spec.max_episode_steps == 3
    assert gym.make_vec(envs.spec).num_envs == 2


@pytest.mark.parametrize("extra", [{}, {"on_invalid": "ignore", "step_limit": 2}])
def test_max_episode_steps_truncates_as_the_time_limit_wrapper_does(extra):
    ours, theirs = both_vector_envs(max_episode_steps=3, **extra)
    observation, _ = ours.reset(seed=[1, 2])
    theirs.reset(seed=[1, 2])
    truncations = 0
    for step in range(20):
        actions = observation["action_mask"].argmax(axis=1)
        if step % 7 == 2:
            actions[0] = ours.single_action_space.n - 1
        result = ours.step(actions)
        assert data_equivalence(result[:-1], theirs.step(actions)[:-1], exact=True)
        observation = result[0]
        truncations += result[3].sum()
    assert truncations > 3
