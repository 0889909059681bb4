"""The simulator against enumeration of the joint distribution, and against the env."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from scipy import stats

from cssmp_env import Deadline, InputError, Instance, Linear, Mixture, Prospects, Simulator
from general import FREEDOMS, Truth, general_instance, general_instances


def reachable_states(simulator):
    pending = [simulator.state()]
    seen = set(pending)
    while pending:
        state = pending.pop()
        yield state
        for action in simulator.legal_actions(state):
            for _, next_state, _, _ in simulator.outcomes(state, action):
                if next_state not in seen:
                    seen.add(next_state)
                    pending.append(next_state)


@given(general_instances())
def test_legal_actions_and_outcomes_agree_with_enumeration(instance):
    simulator = Simulator(instance)
    truth = Truth(instance)
    for state in reachable_states(simulator):
        if state.terminated:
            assert simulator.legal_actions(state) == []
            continue
        ways = truth.ways(tuple(state.states.tolist()))
        assert simulator.legal_actions(state) == [*ways, instance.n_items]
        for item, expected in ways.items():
            outcomes = simulator.outcomes(state, item)
            for outcome, way in zip(outcomes, expected, strict=True):
                probability, next_state, reward, terminated = outcome
                true_probability, true_reward, _, after = way
                assert (probability, reward) == pytest.approx((true_probability, true_reward))
                assert next_state.states.tolist() == list(state.states if after is None else after)
                assert (
                    terminated == next_state.terminated == (after is None or not truth.ways(after))
                )
        ((probability, stopped, reward, terminated),) = simulator.outcomes(state, instance.n_items)
        assert (probability, stopped.terminated, reward, terminated) == (1, True, 0, True)


def test_it_follows_an_env_that_pads_and_overflows():
    generator = Mixture([Deadline(6, 0.3, 0.3), Prospects(2, 6, 2, 40)])
    env = gym.make("CSSMP-v0", generator=generator, features=False).unwrapped
    rng = np.random.default_rng(0)
    overflows = 0
    for seed in range(60):
        observation, _ = env.reset(seed=seed)
        simulator = Simulator(env.instance)
        state = simulator.state(observation)
        assert state == simulator.state()
        while not state.terminated:
            item = rng.choice(simulator.legal_actions(state)[:-1])
            possible = [outcome[1:] for outcome in simulator.outcomes(state, item)]
            observation, reward, terminated, _, info = env.step(item)
            state = simulator.state(observation)
            assert (state, pytest.approx(reward), terminated) in possible
        overflows += info.get("overflowed", False)
    assert overflows > 3


def test_step_draws_the_outcomes_by_their_probabilities():
    simulator = Simulator(general_instance("linear", 1, n=3, states=3, budget=30))
    rng = np.random.default_rng(0)
    state, _, _ = simulator.step(simulator.state(), 0, rng)
    outcomes = simulator.outcomes(state, 1)
    drawn = [simulator.step(state, 1, rng) for _ in range(3000)]
    counts = [drawn.count(outcome[1:]) for outcome in outcomes]
    assert len(counts) > 1
    assert stats.chisquare(counts, [3000 * outcome[0] for outcome in outcomes]).pvalue > 0.001


def value_of_policy(simulator, state, exponent):
    """Return the exact value of the rollouts' policy."""
    items = simulator.legal_actions(state)[:-1]
    if not items:
        return 0
    if exponent is not None:
        ways = Truth(simulator.instance).ways(tuple(state.states.tolist()))
        rewards = {item: sum(p * reward for p, reward, _, _ in ways[item]) for item in items}
        costs = {item: sum(p * cost for p, _, cost, _ in ways[item]) for item in items}
        scores = {item: rewards[item] / max(costs[item], 1e-30) ** exponent for item in items}
        best = max(scores, key=scores.get)
        if rewards[best] < 0:
            return 0
        items = [best]
    outcomes = [outcome for item in items for outcome in simulator.outcomes(state, item)]
    total = sum(
        probability * (reward + value_of_policy(simulator, next_state, exponent))
        for probability, next_state, reward, _ in outcomes
    )
    return total / len(items)


@pytest.mark.parametrize("exponent", [None, 0.0, 1.0])
@pytest.mark.parametrize("freedoms", FREEDOMS)
def test_rollouts_have_their_policys_value_by_the_belief(freedoms, exponent):
    simulator = Simulator(general_instance("linear", 3, freedoms, n=5, budget=18))
    rng = np.random.default_rng(0)
    start = simulator.state()
    state, _, _ = simulator.step(start, simulator.legal_actions(start)[0], rng)
    returns = simulator.rollouts(state, 4000, rng, exponent)
    assert returns.any()
    error = returns.mean() - value_of_policy(simulator, state, exponent)
    assert abs(error) <= 4 * stats.sem(returns) + 1e-9


def test_a_plain_python_objective_and_a_pickled_copy_roll_out_alike():
    instance = general_instance("linear", 3, n=5, budget=18)
    plain = Instance(
        instance.scenario_probabilities,
        instance.costs,
        instance.budget,
        instance.objective.value,
        overflow=instance.overflow,
        scenario_weights=instance.scenario_weights,
    )
    simulators = [Simulator(instance), Simulator(plain)]
    simulators.append(pickle.loads(pickle.dumps(simulators[0])))
    first, *others = (one.rollouts(one.state(), 20, np.random.default_rng(0)) for one in simulators)
    assert first.any()
    np.testing.assert_allclose(others, [first, first], atol=1e-12)


def test_misuse_is_explained():
    simulator = Simulator(Instance([[1], [1]], [[1], [5]], 2, Linear([[1], [1]])))
    start = simulator.state()
    rng = np.random.default_rng(0)
    with pytest.raises(InputError, match="item 1 is not legal"):
        simulator.outcomes(start, 1)
    with pytest.raises(ValueError, match="outside the action space"):
        simulator.step(start, 3, rng)
    end, _, _ = simulator.step(start, 0, rng)
    with pytest.raises(InputError, match="episode is over"):
        simulator.step(end, 2, rng)
    assert not simulator.rollouts(end, 3, rng).any()
    with pytest.raises(InputError, match="not a flat one"):
        simulator.state(np.zeros(6))
    with pytest.raises(InputError, match="cost more"):
        simulator.state({"states": np.array([0, 1]), "action_mask": np.ones(3)})

    other = Simulator(Instance([[0, 1]] * 2, [[1, 1]] * 2, 2, Linear([[1, 1]] * 2)))
    foreign, _, _ = other.step(other.state(), 1, rng)
    with pytest.raises(InputError, match="another instance"):
        simulator.legal_actions(foreign)
    with pytest.raises(InputError, match="another instance"):
        simulator.outcomes(foreign, 0)
