"""Policies are scored on the very observations that their env would show."""

import copy
import pickle
import zlib

import cloudpickle
import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from cssmp_agents import AgentError, PolicyAgent, evaluate, make_agent
from cssmp_agents.learned.training_env import rows_of
from cssmp_env import InputError, Knapsack, Mixture, Overrun, load_suite
from cssmp_env.wrappers import BooleanMask, FlatObservation, ObsAndMask
from support import PLANNERS, FirstLegal, play

MIXED = Mixture([Knapsack(5, 0.2), Overrun(9, 4, 0.3, 0.5, 12)])
SINGLE = gym.wrappers
VECTOR = gym.wrappers.vector


def as_bytes(observation):
    if isinstance(observation, dict):
        return b"".join(observation[name].tobytes() for name in sorted(observation))
    return observation.tobytes()


def hashing_policy(observation, mask):
    """Any change to the observation changes its pick."""
    legal = np.flatnonzero(mask[:-1])
    if len(legal) == 0:
        return len(mask) - 1
    return legal[zlib.crc32(as_bytes(observation)) % len(legal)]


def batched_hashing_policy(observations, masks):
    return np.array(list(map(hashing_policy, rows_of(observations), masks)))


@pytest.mark.parametrize(
    ("is_vector", "wrap"),
    [
        *(
            (is_vector, wrap)
            for is_vector in (0, 1)
            for wrap in (BooleanMask, FlatObservation, ObsAndMask)
        ),
        (
            0,
            lambda env: SINGLE.RecordEpisodeStatistics(
                SINGLE.NormalizeObservation(SINGLE.FlattenObservation(env))
            ),
        ),
        (1, lambda env: VECTOR.NormalizeObservation(VECTOR.FlattenObservation(env))),
    ],
)
def test_a_policy_picks_as_it_does_in_its_padded_and_wrapped_env(is_vector, wrap):
    options = {"generator": MIXED, "raw": True}
    env = wrap(
        gym.make_vec("CSSMP-v0", 1, **options) if is_vector else gym.make("CSSMP-v0", **options)
    )
    env.reset(seed=9)
    policy = batched_hashing_policy if is_vector else hashing_policy
    core = env.unwrapped
    sizes = set()
    agent = pickle.loads(cloudpickle.dumps(PolicyAgent(policy, env)))
    layer = env
    while layer is not core:
        layer.update_running_mean = False
        layer = layer.env
    for seed in range(6):
        observation, _ = env.reset(seed=seed)
        done = False
        while not done:
            observation, _, done, _, info = env.step(policy(observation, core.action_masks()))
        instance = core.instances[0] if is_vector else core.instance
        states = core._episodes.states[0, : instance.n_items]
        results = evaluate({"a": agent}, instance, replay=[np.maximum(states, 1)])
        assert (results.returns["a"].item(), results.picks["a"].item()) == (
            info["value"],
            np.count_nonzero(states),
        )
        sizes.add(instance.n_items)
    assert sizes == {5, 9}


def test_a_padded_item_is_an_illegal_pick_and_the_padded_stop_is_not():
    env = gym.make("CSSMP-v0", generator=MIXED)
    small = Knapsack(5)(np.random.default_rng(0))
    results = evaluate(
        {str(action): PolicyAgent(lambda *_, a=action: a, env) for action in (5, 8, 9)}, small, 3
    )
    assert {name: int(flags.sum()) for name, flags in results.illegal.items()} == {
        "5": 3,
        "8": 3,
        "9": 0,
    }
    with pytest.raises(AgentError, match=r"in 0\.\.9 from the policy"):
        evaluate({"a": PolicyAgent(lambda *_: 10, env)}, small, 1)
    with pytest.raises(InputError, match="trained for 9 items, but the instance has 60"):
        evaluate({"a": PolicyAgent(hashing_policy, env)}, Knapsack()(np.random.default_rng(0)))
    with pytest.raises(InputError, match="FrameStackObservation changes the observation"):
        PolicyAgent(hashing_policy, SINGLE.FrameStackObservation(env, 2))


def actions_and_rewards(env, agent, instance, seed):
    """Stopping is given as the instance's own last action, also in an env that pads it."""
    steps = play(env, agent, instance, seed=seed)[0]
    return [(min(action, instance.n_items), reward) for action, reward, _ in steps]


@pytest.mark.parametrize("name", PLANNERS)
def test_built_in_agents_act_in_an_env_that_pads(name):
    padded = gym.make(
        "CSSMP-v0",
        generator=Mixture([MIXED, load_suite("prospects-small").generator]),
        on_invalid="raise",
    )
    for seed in (0, 1, 2):
        padded.reset(seed=seed)
        instance = padded.unwrapped.instance
        agent = make_agent(name)
        ours = actions_and_rewards(padded, agent, instance, seed)
        theirs = actions_and_rewards(gym.make("CSSMP-v0", instance=instance), agent, instance, seed)
        assert ours == theirs


@pytest.mark.parametrize(
    "use",
    [
        *(
            dict,
            list,
            len,
            repr,
            copy.copy,
            copy.deepcopy,
            lambda seen: pickle.loads(pickle.dumps(seen)),
        ),
        *(lambda seen: {**seen}, lambda seen: list(seen.items()), lambda seen: list(seen.values())),
        *(lambda seen: {} | seen, lambda seen: seen.copy(), lambda seen: seen.pop("item_features")),
        *(lambda seen: dict(type(seen)(seen.items())), lambda seen: seen.get("item_features")),
        lambda seen: (
            seen.pop("item_features"),
            "item_features" in seen,
            "costs" in seen,
            isinstance(seen, dict),
        ),
    ],
)
def test_an_observation_in_evaluate_behaves_as_the_envs(use):
    instance = Knapsack(5, 0.2)(np.random.default_rng(0))
    seen = []

    class Watcher(FirstLegal):
        def act(self, observation):
            seen.append(use(observation))
            return instance.n_items

    evaluate({"a": Watcher()}, instance, 1)
    ours = seen[0]
    theirs = use(gym.make("CSSMP-v0", instance=instance, features=True).reset()[0])
    assert ours == theirs if isinstance(ours, str) else data_equivalence(ours, theirs, exact=True)


def test_an_agent_gets_the_entries_of_its_observation_space():
    instance = Knapsack(5, 0.2)(np.random.default_rng(0))
    seen = []
    env = gym.make("CSSMP-v0", instance=instance, raw=("gains", "costs"))

    class Watcher(FirstLegal):
        observation_space = env.observation_space

        def act(self, observation):
            seen.append(dict(observation))
            return instance.n_items

    evaluate({"a": Watcher()}, instance, 1)
    assert data_equivalence(seen[0], env.reset()[0], exact=True)


def test_an_agent_that_expects_just_the_entries_of_an_env_without_features_still_plays():
    class Strict(FirstLegal):
        def act(self, observation):
            _, _, mask = observation.values()
            return int(mask.argmax())

    results = evaluate(
        {"strict": Strict(), "plain": FirstLegal()}, Knapsack(5, 0.2)(np.random.default_rng(0)), 30
    )
    np.testing.assert_array_equal(*results.returns.values())


def test_equal_vector_envs_give_equal_options_so_that_a_stored_run_resumes():
    def options(wrapper):
        return PolicyAgent(np.argmax, wrapper(gym.make_vec("CSSMP-v0", 2))).options()

    assert options(FlatObservation) == options(FlatObservation) != options(BooleanMask)
