"""Instances for the tests, and slow, plain ways to get the truth about them."""

import functools
import itertools
import json
import sys
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
from hypothesis import strategies as st

import cssmp_env
from cssmp_env import (
    FacilityLocation,
    FisherInformation,
    Instance,
    Linear,
    TopicCoverage,
    load_instance,
)

TESTS = Path(__file__).parent
ROOT, FIXTURES = TESTS.parent, TESTS / "fixtures"
SAMPLE_TABLE = Path(cssmp_env.__file__).parent / "importers" / "sample.csv"
EXPECTED = json.loads((TESTS / "cases" / "expected.json").read_text())
BUILT_IN_KINDS = ("linear", "coverage", "coverage-by-state", "facility", "fisher")
KINDS = (*BUILT_IN_KINDS, "function")
PLANNERS = (
    *("random", "greedy-mean-ratio", "greedy-ratio-of-means", "greedy-gain", "greedy-tuned"),
    *("greedy-slack", "greedy-probe", "crs", "crs-cg", "scg", "cg", "lookahead", "optimal"),
    *("ppo", "ppo-search", "ppo-v1"),
)
COMMAND = (sys.executable, "-m", "cssmp_agents")
AWKWARD_NAMES = ("<b>x</b>", "[red]", "$a_$", "=1+1", "_hidden", "\x1b[2J")


def case_path(name):
    return TESTS / "cases" / f"{name}.json"


def case(name):
    return load_instance(case_path(name))


def root_of_weighted_sum(realization):
    return 1.0 + float(np.sqrt(realization @ np.arange(1, len(realization) + 1)))


def random_objective(kind, rng, n, states):
    rising = np.sort(rng.random((n, states, 3)) * (rng.random((n, 1, 3)) < 0.8), axis=1)
    if kind == "linear":
        return Linear(10 * rising[:, :, 0])
    if kind == "coverage":
        return TopicCoverage(rng.random(3), np.minimum(1.3 * rising[:, -1], 1))
    if kind == "coverage-by-state":
        return TopicCoverage(rng.random(3), np.minimum(1.3 * rising, 1))
    if kind == "facility":
        return FacilityLocation(rng.random(3), rising)
    if kind == "fisher":
        return FisherInformation(rng.normal(size=(n, states, 2)), rng.random((n, states)) / 4, 0.5)
    return root_of_weighted_sum


def random_instance(kind, seed, n=5, states=2, budget=12, least_cost=1, gaps=False):
    rng = np.random.default_rng(seed)
    probabilities = rng.dirichlet(np.ones(states), n)
    if gaps:
        probabilities *= (rng.random((n, states)) < 0.7) | (
            probabilities == probabilities.max(axis=1, keepdims=True)
        )
        probabilities /= probabilities.sum(axis=1, keepdims=True)
    costs = np.sort(rng.integers(least_cost, 9, (n, states)), axis=1)
    return Instance(probabilities, costs, budget, random_objective(kind, rng, n, states))


def tiny_instances(kinds=KINDS):
    """With zero costs, zero probabilities, one item, one state, and budgets that nothing fits."""
    sizes = st.integers(1, 5), st.integers(1, 3), st.integers(0, 20)
    return st.builds(
        random_instance,
        st.sampled_from(kinds),
        st.integers(0, 10**6),
        *sizes,
        st.just(0),
        st.booleans(),
    )


def outcomes(chances):
    """Every (realization, probability), where row i of `chances` has item i's chance of each state from 0."""
    for states in itertools.product(*(np.flatnonzero(row) for row in chances)):
        yield np.array(states), float(np.prod(chances[np.arange(len(states)), states]))


def hidden_states(instance):
    return outcomes(np.pad(instance.probabilities, ((0, 0), (1, 0))))


def play(env, agent, instance, states=None, seed=0):
    """One episode through the env. Returns its (action, reward, info) steps and the last observation."""
    observation, _ = env.reset(seed=seed, options=None if states is None else {"states": states})
    agent.reset(instance, np.random.default_rng(seed))
    steps, done = [], False
    while not done:
        action = agent.act(observation)
        observation, reward, done, _, info = env.step(action)
        steps.append((action, reward, info))
    return steps, observation


def exact_return(agent, instance, seed=0):
    """The expected return over all hidden states, for one draw of the agent's own randomness."""
    env = gym.make("CSSMP-v0", instance=instance, on_invalid="raise").unwrapped
    return sum(
        chance * sum(reward for _, reward, _ in play(env, agent, instance, states, seed)[0])
        for states, chance in hidden_states(instance)
    )


def brute_force_optimum(instance):
    p, costs = instance.probabilities, instance.costs

    @functools.cache
    def best(states, left):
        values = [instance.objective.value(np.array(states))]
        for item in range(len(states)):
            possible = np.flatnonzero(p[item])
            if states[item] == 0 and costs[item, possible[-1]] <= left:
                after = [
                    best((*states[:item], j + 1, *states[item + 1 :]), left - costs[item, j])
                    for j in possible
                ]
                values.append(p[item, possible] @ after)
        return max(values)

    empty = (0,) * instance.n_items
    return best(empty, instance.budget) - instance.objective.value(np.array(empty))


def assert_same_returns(results, expected):
    assert sorted(results.agents) == sorted(expected.agents)
    for name in expected.agents:
        np.testing.assert_array_equal(results.returns[name], expected.returns[name], err_msg=name)


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)


class FirstLegal:
    def reset(self, instance, rng):
        pass

    def act(self, observation):
        return int(np.argmax(observation["action_mask"]))
