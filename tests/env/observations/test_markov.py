"""`raw="all"` is Markov: the rest of an episode is solved here from one observation alone."""

import pickle
from fractions import Fraction
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from cssmp_agents import PolicyAgent, evaluate, optimal_value
from cssmp_env import (
    SUITES,
    InputError,
    InputNotice,
    Instance,
    Linear,
    Mixture,
    Prospects,
    Simulator,
    load_suite,
)
from general import FREEDOMS, GENERAL_KINDS, general_instance, with_random_rules

BUILT_IN_KINDS = [kind for kind in GENERAL_KINDS if kind != "function"]


def markov_env(count=None, **arguments):
    if count is None:
        return gym.make("CSSMP-v0", features=False, raw="all", **arguments)
    return gym.make_vec("CSSMP-v0", count, features=False, raw="all", **arguments)


def as_fraction(share):
    return Fraction(float(share)).limit_denominator(1000)


class RemainingProblem:
    """Follows the manual's description of the entries, and knows nothing else."""

    def __init__(self, observation):
        self.seen = {name: entry.astype(float) for name, entry in observation.items()}
        self.n_items, self.n_states = observation["costs"].shape
        self.likelihoods = self.seen.get("likelihoods", self.seen["probabilities"][..., None])
        self.costs = [[as_fraction(cost) for cost in row] for row in observation["costs"]]
        self.is_real = self.likelihoods.any(axis=(1, 2))
        self.has_sets = np.any(self.seen.get("set_sizes", 0))

    def action_values(self):
        weights = self.seen.get("scenario_weights", np.ones(1))
        left = as_fraction(self.seen["budget_left"][0])
        states = self.seen["states"].astype(int)
        objective_state = self.seen.get("uncovered" if self.has_sets else "objective_state")
        return self._action_values(states, left, weights, objective_state)

    def _action_values(self, states, left, weights, objective_state):
        values = {self.n_items: 0.0}
        for item in range(self.n_items):
            if not self._is_legal(item, states, left):
                continue
            values[item] = 0.0
            for index, cost in enumerate(self.costs[item]):
                joint = weights * self.likelihoods[item, index]
                if joint.sum() > 0 and cost <= left:
                    gain, next_objective = self._pick(item, index, objective_state)
                    next_states = states.copy()
                    next_states[item] = index + 1
                    rest = (next_states, left - cost, joint / joint.sum(), next_objective)
                    values[item] += joint.sum() * (gain + max(self._action_values(*rest).values()))
        return values

    def _is_legal(self, item, states, left):
        seen = self.seen
        if states[item] or not self.is_real[item]:
            return False
        is_possible = self.likelihoods[item].any(axis=1)
        costs = [cost for cost, can in zip(self.costs[item], is_possible, strict=True) if can]
        if (min(costs) if seen["forfeit"][0] else max(costs)) > left:
            return False
        if "prerequisites" in seen:
            for place, earlier in enumerate(seen["prerequisites"][item].astype(int)):
                accepted = np.flatnonzero(seen["prerequisite_states"][item, :, place]) + 1
                if earlier >= 0 and states[earlier] not in accepted:
                    return False
        if "groups" in seen:
            newly_picked = (states != seen["states"]) @ seen["groups"]
            return not (seen["groups"][item] * (newly_picked >= seen["group_limits"])).any()
        return True

    def _pick(self, item, index, objective_state):
        if self.has_sets:
            sets = np.split(self.seen["members"], self.seen["set_sizes"].cumsum().astype(int))
            is_covered = np.isin(range(len(objective_state)), sets[item * self.n_states + index])
            return objective_state @ is_covered, objective_state * ~is_covered
        if not np.any(self.seen.get("objective_kind", 0)):
            return self.seen["gains"][item, index], objective_state
        t = self.seen["objective_table"][item, index]
        u, v = objective_state
        is_coverage, is_facility, _ = self.seen["objective_kind"]
        if is_coverage:
            return t @ u, (u * (1 - t), v)
        if is_facility:
            return np.maximum(t - u, 0).sum(), (np.maximum(t, u), v)
        points_per_item = np.count_nonzero(u) // self.is_real.sum()
        unlabelled = v.copy()
        unlabelled[item * points_per_item : item * points_per_item + index + 1] = 0
        real = u > 0
        gain = (v[real] / u[real] - unlabelled[real] / (u + t)[real]).sum()
        return gain, (u + t, unlabelled)


def true_action_values(instance, observation):
    """Expectimax on the instance itself."""
    simulator = Simulator(instance)

    @cache
    def values_at(state):
        values = {}
        for action in simulator.legal_actions(state):
            values[action] = 0.0
            for probability, after, reward, is_over in simulator.outcomes(state, action):
                rest = 0.0 if is_over else max(values_at(after).values())
                values[action] += probability * (reward + rest)
        return values

    values = dict(values_at(simulator.state(observation)))
    values[len(observation["states"])] = values.pop(instance.n_items)  # stopping, after any padding
    return values


def instance_of_any_kind(rng):
    kind = BUILT_IN_KINDS[rng.integers(len(BUILT_IN_KINDS))]
    freedoms = FREEDOMS[rng.integers(len(FREEDOMS))]
    seed = int(rng.integers(10**6))
    instance = general_instance(kind, seed, freedoms, rng.integers(3, 5), rng.integers(1, 4))
    return with_random_rules(instance, seed) if rng.random() < 0.5 else instance


class AnyKind:
    max_items = 4
    max_states = 3
    max_scenarios = 5
    max_columns = 12
    max_prerequisites = 3
    max_groups = 2
    max_elements = 7
    max_members = 72
    __call__ = staticmethod(instance_of_any_kind)


def random_legal_actions(observations, rng):
    masks = observations["action_mask"]
    scores = masks * rng.uniform(1, 2, masks.shape)
    scores[:, -1] = 0.5
    return scores.argmax(axis=1)


def test_the_observation_alone_gives_every_actions_optimal_value():
    envs = markov_env(16, generator=AnyKind(), autoreset_mode="SameStep")
    observations, _ = envs.reset(seed=0)
    rng = np.random.default_rng(0)
    kinds = set()
    for _ in range(12):
        assert observations in envs.observation_space
        for row, instance in enumerate(envs.instances):
            observation = {name: entry[row] for name, entry in observations.items()}
            expected = true_action_values(instance, observation)
            assert RemainingProblem(observation).action_values() == pytest.approx(
                expected, rel=1e-4, abs=1e-5
            )
            kinds.add((*observation["objective_kind"], observation["set_sizes"].any()))
        observations, *_ = envs.step(random_legal_actions(observations, rng))
    assert len(kinds) == 5


@pytest.mark.parametrize("seed", range(12))
def test_one_instance_needs_no_entry_that_is_left_out(seed):
    instance = instance_of_any_kind(np.random.default_rng(seed))
    observation, _ = markov_env(instance=instance).reset(seed=0)
    best = max(RemainingProblem(observation).action_values().values())
    assert best == pytest.approx(optimal_value(instance), rel=1e-4, abs=1e-5)


def survey_and_decoy(swap):
    tells = [[1, 0], [0, 1]]
    noise = [[0.5, 0.5], [0.5, 0.5]]
    first, second = (noise, tells) if swap else (tells, noise)
    tables = [[first[scenario], second[scenario], tells[scenario]] for scenario in (0, 1)]
    values = Linear([[0, 0], [0, 0], [-20, 20]])
    return Instance(tables, [[1, 1], [1, 1], [9, 9]], 10, values, scenario_weights=[0.5, 0.5])


@pytest.mark.parametrize("survey", [0, 1])
def test_a_survey_is_told_from_a_decoy(survey):
    observation, _ = markov_env(instance=survey_and_decoy(survey)).reset(seed=0)
    values = RemainingProblem(observation).action_values()
    assert values == {survey: 10, 1 - survey: 0, 2: 0, 3: 0}


def test_no_hidden_state_shows():
    env = markov_env(instance=survey_and_decoy(False))
    poor, _ = env.reset(seed=0, options={"states": [1, 1, 1]})
    rich, _ = env.reset(seed=1, options={"states": [2, 2, 2]})
    assert data_equivalence(poor, rich, exact=True)


@pytest.mark.parametrize("name", SUITES)
def test_every_suite_has_it_and_1024_observations_fit_in_2_gb(name):
    envs = markov_env(2, generator=name)
    observations, _ = envs.reset(seed=0)
    assert observations in envs.observation_space
    assert 512 * sum(entry.nbytes for entry in observations.values()) < 2 * 2**30
    for row, instance in enumerate(envs.instances):
        assert observations["forfeit"][row] == (instance.overflow == "forfeit")


def test_the_env_keeps_its_contract_and_travels():
    env = markov_env(generator=AnyKind())
    check_env(env.unwrapped, skip_render_check=True)
    observation, _ = env.reset(seed=3)
    twin = pickle.loads(pickle.dumps(env))
    action = observation["action_mask"].argmax()
    assert data_equivalence(env.step(action), twin.step(action), exact=True)


def test_an_instance_that_outgrows_the_room_is_refused_with_a_remedy_that_works():
    def growing(rng):
        growing.calls += 1
        return Prospects(2 if growing.calls < 4 else 3, 4, 2)(rng)

    growing.calls = 0
    env = markov_env(generator=growing)
    with pytest.raises(InputError, match=r"room for 4 scenarios.* has 8.*max_scenarios"):
        for seed in range(4):
            env.reset(seed=seed)
    growing.max_scenarios = 8
    growing.calls = 0
    env = markov_env(generator=growing)
    for seed in range(4):
        observation, _ = env.reset(seed=seed)
    assert (observation["scenario_weights"] > 0).sum() == 8


def test_an_objective_of_the_users_is_markov_for_one_instance_and_gets_a_notice_for_fresh_ones():
    instance = general_instance("function", 0)
    observation, _ = markov_env(instance=instance).reset(seed=0)
    assert "likelihoods" in observation
    with pytest.warns(InputNotice, match="not built in"):
        fresh, _ = markov_env(generator=lambda rng: instance).reset(seed=0)
    np.testing.assert_equal(fresh, observation)


def test_agents_are_shown_what_the_env_shows():
    suite = load_suite("prospects-small")
    instance = suite.instances()["frontier#0"]
    wider = markov_env(generator=Mixture([suite.generator, Prospects(5, 10, 5)]))
    expected, _ = markov_env(instance=instance).reset(seed=0)
    shown = []

    def policy(observation, mask):
        shown.append(observation)
        return len(mask) - 1

    class Agent:
        observation_space = wider.observation_space

        def reset(self, instance, rng):
            pass

        def act(self, observation):
            return policy(dict(observation), observation["action_mask"])

    evaluate({"own": Agent()}, instance, 1, progress=False)
    assert data_equivalence(shown.pop(), expected, exact=True)
    evaluate({"policy": PolicyAgent(policy, wider)}, instance, 1, progress=False)
    padded = shown.pop()
    assert padded in wider.observation_space
    assert (padded["likelihoods"][:12, :, :16] == expected["likelihoods"]).all()
    narrow = markov_env(generator=Prospects(2, 10, 5))
    with pytest.raises(InputError, match="up to 4 scenarios; the instance has 16"):
        evaluate({"policy": PolicyAgent(policy, narrow)}, instance, 1)
