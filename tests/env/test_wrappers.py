import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode

from cssmp_env import InputError
from cssmp_env.wrappers import BooleanMask, ConstantInfo, FlatObservation, ObsAndMask

RESHAPING = [BooleanMask, FlatObservation, ObsAndMask]


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
@pytest.mark.parametrize("wrapper", [*RESHAPING, ConstantInfo])
def test_they_check_out_pickle_and_are_rebuilt_from_their_spec(wrapper):
    env = wrapper(gym.make("CSSMP-Small-v0", raw=True))
    check_env(env, skip_render_check=True)
    for twin in (gym.make(env.spec), pickle.loads(pickle.dumps(env)), copy.deepcopy(env)):
        assert data_equivalence(twin.reset(seed=1), env.reset(seed=1), exact=True)


def test_flat_is_gymnasiums_flat():
    plain = gym.make("CSSMP-Small-v0", raw=True)
    observation, info = FlatObservation(plain).reset(seed=0)
    assert data_equivalence(
        observation, gym.wrappers.FlattenObservation(plain).reset(seed=0)[0], exact=True
    )
    assert data_equivalence(info["action_mask"], plain.unwrapped.action_masks())
    assert data_equivalence(
        ObsAndMask(plain, ("x", "y")).reset(seed=0)[0], {"x": observation, "y": info["action_mask"]}
    )


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("wrapper", RESHAPING)
def test_the_vector_form_equals_wrapped_single_envs(wrapper, mode):
    ours = wrapper(gym.make_vec("CSSMP-Small-v0", 3, autoreset_mode=mode))
    theirs = gym.vector.SyncVectorEnv(
        [lambda: wrapper(gym.make("CSSMP-Small-v0"))] * 3, autoreset_mode=mode
    )
    assert ours.observation_space == theirs.observation_space
    assert data_equivalence(ours.reset(seed=[1, 2, 3])[0], theirs.reset(seed=[1, 2, 3])[0])
    for _ in range(20):
        assert data_equivalence(ours.call("action_masks"), theirs.call("action_masks"))
        assert ours.get_attr("instance") == theirs.get_attr("instance")
        actions = ours.action_masks().argmax(axis=1)
        *our_arrays, our_info = ours.step(actions)
        *their_arrays, their_info = theirs.step(actions)
        assert data_equivalence(our_arrays, their_arrays)
        for key in {"final_obs", "action_mask"} & their_info.keys():
            assert all(map(data_equivalence, our_info[key], their_info[key]))
        for key in ("action_mask", "_action_mask"):
            our_final = our_info.get("final_info", {}).get(key)
            assert data_equivalence(our_final, their_info.get("final_info", {}).get(key))


@pytest.mark.parametrize("wrapper", RESHAPING)
def test_the_vector_form_can_be_pickled_and_copied(wrapper):
    env = wrapper(gym.make_vec("CSSMP-Small-v0", 2))
    env.reset(seed=0)
    twins = [pickle.loads(pickle.dumps(env)), copy.deepcopy(env)]
    actions = env.action_masks().argmax(axis=1)
    expected = env.step(actions)
    for twin in twins:
        assert data_equivalence(twin.step(actions), expected, exact=True)


def test_constant_info_has_the_same_keys_and_types_throughout():
    env = ConstantInfo(gym.make("CSSMP-Prospects-v0"))
    kinds = set()
    for seed in range(20):
        observation, info = env.reset(seed=seed)
        done = False
        while not done:
            kinds.add(frozenset((key, type(value)) for key, value in info.items()))
            observation, _, done, _, info = env.step(
                np.flatnonzero(observation["action_mask"])[-(seed % 3)]
            )
        kinds.add(frozenset((key, type(value)) for key, value in info.items()))
    assert len(kinds) == 1


def test_refusals():
    with pytest.raises(InputError, match="apply it first"):
        BooleanMask(FlatObservation(gym.make("CSSMP-v0")))
    with pytest.raises(AttributeError, match="no 'colour'"):
        gym.make_vec("CSSMP-v0", 2).get_attr("colour")
