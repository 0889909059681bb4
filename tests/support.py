"""Instances for the tests, and slow, plain ways to get the truth about them."""

import functools
import itertools
import json
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import strategies as st

from cssmp_env import (
    FacilityLocation,
    FisherInformation,
    Instance,
    Linear,
    SetCoverage,
    TopicCoverage,
    load_instance,
)

TESTS = Path(__file__).parent
ROOT = TESTS.parent
FIXTURES = TESTS / "fixtures"
SAMPLE_TABLE = ROOT / "advisor" / "samples" / "sample.csv"
EXPECTED = json.loads((TESTS / "cases" / "expected.json").read_text())
BUILT_IN_KINDS = ("linear", "coverage", "coverage-by-state", "facility", "fisher", "sets")
KINDS = (*BUILT_IN_KINDS, "function")
PLANNERS = (
    "random",
    "greedy-mean-ratio",
    "greedy-ratio-of-means",
    "greedy-gain",
    "greedy-tuned",
    "greedy-slack",
    "greedy-probe",
    "greedy-chain",
    "greedy-rare",
    "crs",
    "crs-cg",
    "scg",
    "cg",
    "lookahead",
    "optimal",
    "ppo",
    "ppo-search",
    "ppo-v1",
)
N_TOPICS = 3  # of a random objective
COMMAND = (sys.executable, "-m", "cssmp_agents")
AWKWARD_NAMES = ("<b>x</b>", "[red]", "$a_$", "=1+1", "_hidden", "\x1b[2J")


def case_path(name):
    return TESTS / "cases" / f"{name}.json"


def case(name):
    return load_instance(case_path(name))


def root_of_weighted_sum(realization):
    return 1.0 + float(np.sqrt(realization @ np.arange(1, len(realization) + 1)))


def sets_of(table):
    """Return the lists of elements of an (n, B, K) table of flags."""
    return [[np.flatnonzero(flags).tolist() for flags in rows] for rows in table]


def random_objective(kind, rng, n, states):
    """Return an objective of one of the `KINDS`, in which a higher state never pays less."""
    amounts = rng.random((n, states, N_TOPICS))
    has_topic = rng.random((n, 1, N_TOPICS)) < 0.8
    rising = np.sort(amounts * has_topic, axis=1)
    shares = np.minimum(1.3 * rising, 1)  # so that some items cover a topic in full
    if kind == "linear":
        return Linear(10 * rising[:, :, 0])
    if kind == "coverage":
        return TopicCoverage(rng.random(N_TOPICS), shares[:, -1])
    if kind == "coverage-by-state":
        return TopicCoverage(rng.random(N_TOPICS), shares)
    if kind == "facility":
        return FacilityLocation(rng.random(N_TOPICS), rising)
    if kind == "sets":  # half of them with whole weights, whose raw gains are kept another way
        weights = rng.integers(1, 9, 2 * N_TOPICS) / rng.choice([1, 7])
        has_element = np.sort(rng.random((n, states, 2 * N_TOPICS)), axis=1) > 0.6
        return SetCoverage(weights, sets_of(has_element))
    if kind == "fisher":
        points = rng.normal(size=(n, states, 2))
        eta = rng.random((n, states)) / 4
        return FisherInformation(points, eta, gamma=0.5)
    return root_of_weighted_sum


def with_zeros(probabilities, rng, share_kept):
    """Return distributions in which some states, but never the likeliest, are impossible."""
    is_likeliest = probabilities == probabilities.max(axis=-1, keepdims=True)
    is_kept = (rng.random(probabilities.shape) < share_kept) | is_likeliest
    kept = probabilities * is_kept
    return kept / kept.sum(axis=-1, keepdims=True)


def random_instance(kind, seed, n=5, states=2, budget=12, least_cost=1, gaps=False):
    """Return an instance of the paper's model. With `gaps`, some probabilities are 0."""
    rng = np.random.default_rng(seed)
    probabilities = rng.dirichlet(np.ones(states), n)
    if gaps:
        probabilities = with_zeros(probabilities, rng, share_kept=0.7)
    costs = np.sort(rng.integers(least_cost, 9, (n, states)), axis=1)
    return Instance(probabilities, costs, budget, random_objective(kind, rng, n, states))


def tiny_instances(kinds=KINDS):
    """Return a strategy for instances at the edges.

    They may have zero costs, zero probabilities, one item, one state, or too small a budget.
    """
    return st.builds(
        random_instance,
        st.sampled_from(kinds),
        st.integers(0, 10**6),  # the seed
        st.integers(1, 5),  # items
        st.integers(1, 3),  # states
        st.integers(0, 20),  # the budget
        least_cost=st.just(0),
        gaps=st.booleans(),
    )


def outcomes(probabilities):
    """Yield every possible realization, with its probability.

    Args:
        probabilities: (n, B + 1) of each item's each state, where state 0 is being unpicked.
    """
    items = np.arange(len(probabilities))
    possible_states = [np.flatnonzero(row) for row in probabilities]
    for states in itertools.product(*possible_states):
        yield np.array(states), float(np.prod(probabilities[items, states]))


def hidden_states(instance):
    """Yield every possible vector of hidden states of independent items, with its probability."""
    never_unpicked = np.zeros((instance.n_items, 1))
    return outcomes(np.hstack([never_unpicked, instance.probabilities]))


class Step(NamedTuple):
    action: int
    reward: float
    info: dict


def play(env, agent, instance, states=None, seed=0):
    """Play one episode through the env, and return its steps and the last observation."""
    options = None if states is None else {"states": states}
    observation, _ = env.reset(seed=seed, options=options)
    agent.reset(instance, np.random.default_rng(seed))
    steps = []
    terminated = False
    while not terminated:
        action = agent.act(observation)
        observation, reward, terminated, _, info = env.step(action)
        steps.append(Step(action, reward, info))
    return steps, observation


def exact_return(agent, instance, seed=0):
    """Return the mean return over all hidden states, for one draw of the agent's own randomness."""
    env = gym.make("CSSMP-v0", instance=instance, on_invalid="raise").unwrapped
    expected = 0.0
    for states, probability in hidden_states(instance):
        steps, _ = play(env, agent, instance, states, seed)
        expected += probability * sum(step.reward for step in steps)
    return expected


def brute_force_optimum(instance):
    """Return the best policy's expected return in the paper's model, by plain recursion."""

    @functools.cache
    def best_final_value(states, remaining_budget):
        values = [instance.objective.value(np.array(states))]
        for item, state in enumerate(states):
            columns = np.flatnonzero(instance.probabilities[item])
            costs = instance.costs[item]
            if state > 0 or costs[columns].max() > remaining_budget:
                continue
            next_values = []
            for column in columns:
                next_states = (*states[:item], column + 1, *states[item + 1 :])
                next_values.append(best_final_value(next_states, remaining_budget - costs[column]))
            values.append(instance.probabilities[item, columns] @ next_values)
        return max(values)

    empty = (0,) * instance.n_items
    return best_final_value(empty, instance.budget) - instance.objective.value(np.array(empty))


def assert_same_returns(results, expected):
    assert sorted(results.agents) == sorted(expected.agents)
    for name in expected.agents:
        np.testing.assert_array_equal(results.returns[name], expected.returns[name], err_msg=name)


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)


@contextmanager
def interrupted_when(is_due):
    """Expect training to end by Ctrl-C, after the first checkpoint for which `is_due(steps)`."""
    from cssmp_agents.training.checkpoints import Checkpoints  # which needs the rl extra

    save = Checkpoints.save

    def save_then_stop(self, snapshot, score):
        save(self, snapshot, score)
        if is_due(snapshot.steps):
            raise KeyboardInterrupt

    with patch.object(Checkpoints, "save", save_then_stop), pytest.raises(KeyboardInterrupt):
        yield


class FirstLegal:
    def reset(self, instance, rng):
        pass

    def act(self, observation):
        return int(np.argmax(observation["action_mask"]))
