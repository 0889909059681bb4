"""The planners under prerequisites and group limits, against enumeration and published values."""

import itertools

import gymnasium as gym
import numpy as np
import pytest

from cssmp_agents import evaluate, make_agent, optimal_value, upper_bound
from cssmp_agents.evaluation.adjusting.returns import Trajectory
from cssmp_agents.evaluation.adjusting.rollout_guess import RolloutGuess, tuned_rule
from cssmp_agents.exact.dynamic_program import DynamicProgram
from cssmp_env import InputNotice, Instance, Linear, Pipeline, Simulator
from general import FREEDOMS, RULES, Truth, general_instance, rules_case, with_random_rules
from support import PLANNERS

pytestmark = pytest.mark.filterwarnings("ignore::cssmp_env.InputNotice")

N_CASES = 48
CHEAP = {"effort": 1e-3, "endgame": False}


def random_case(seed):
    """Return a case of each mix of losses, forfeit and scenarios in turn."""
    kind = "linear" if seed % 3 else "coverage-by-state"
    instance = general_instance(kind, seed, FREEDOMS[seed % 8], 5, 2, budget=10 + seed % 13)
    return with_random_rules(instance, seed)


def sure(costs, values, budget, **rules):
    return Instance([[1]] * len(costs), np.c_[costs], budget, Linear(np.c_[values]), **rules)


def episodes_of(name, instance, **options):
    """Return the probability, the picks and the return of each of an agent's episodes."""
    agent = make_agent(name, **options)
    agent.reset(instance, np.random.default_rng(0))
    truth = Truth(instance)

    def follow(states):
        ways = {} if states is None else truth.ways(states)
        action = instance.n_items
        if ways:
            mask = np.isin(range(action + 1), [*ways, action])
            action = agent.act({"states": np.array(states), "action_mask": mask})
        if action == instance.n_items:
            yield 1.0, (), 0.0
            return
        possible_states = np.flatnonzero(truth.belief(states)[action]) + 1
        for state, outcome in zip(possible_states.tolist(), ways[action], strict=True):
            for probability, picks, earned in follow(outcome.next_states):
                all_picks = ((action, state), *picks)
                yield outcome.probability * probability, all_picks, outcome.gain + earned

    return list(follow((0,) * instance.n_items))


def value_of(name, instance, **options):
    return sum(p * earned for p, _, earned in episodes_of(name, instance, **options))


@pytest.mark.parametrize("name", RULES)
def test_the_published_values(name):
    instance = rules_case(name)
    optimum = RULES[name]["optimal_value"]
    assert optimal_value(instance) == pytest.approx(optimum)
    assert upper_bound(instance) >= optimum
    greedy_value = RULES[name]["expected_return"]["greedy-gain"]
    assert value_of("greedy-gain", instance) == pytest.approx(greedy_value)


@pytest.mark.parametrize("seed", range(N_CASES))
def test_the_optimum_greedy_and_the_bound_agree_with_enumeration(seed):
    instance = random_case(seed)
    truth = Truth(instance)
    optimum = truth.value()
    assert optimal_value(instance) == pytest.approx(optimum)
    assert value_of("optimal", instance) == pytest.approx(optimum)
    assert value_of("greedy-gain", instance) == pytest.approx(truth.greedy_value(0, False))
    assert upper_bound(instance) >= optimum - 1e-9


@pytest.mark.parametrize("seed", range(8))
def test_the_env_and_the_simulator_agree_with_enumeration(seed):
    instance = random_case(seed)
    truth = Truth(instance)
    simulator = Simulator(instance)
    env = gym.make("CSSMP-v0", instance=instance, features=False).unwrapped
    rng = np.random.default_rng(seed)
    for hidden_states in truth.worlds:
        observation, _ = env.reset(options={"states": hidden_states})
        states = (0,) * instance.n_items
        while ways := states and truth.ways(states):
            assert np.flatnonzero(observation["action_mask"][:-1]).tolist() == list(ways)
            assert list(simulator.legal_actions(simulator.state(observation)))[:-1] == list(ways)
            item = rng.choice(list(ways))
            possible_states = np.flatnonzero(truth.belief(states)[item]) + 1
            outcome = ways[item][possible_states.tolist().index(hidden_states[item])]
            observation, reward, terminated, _, _ = env.step(item)
            states = outcome.next_states
            assert reward == pytest.approx(outcome.gain)
            assert terminated == (not (states and truth.ways(states)))


@pytest.mark.parametrize("seed", range(1, 17))
def test_realizations_are_counted_exactly_where_the_budget_is_ample(seed):
    plain = general_instance("linear", seed, (True, False, False), 5, 2, budget=100)
    instance = with_random_rules(plain, seed)
    truth = Truth(instance)
    found = set()
    pending = [(0,) * 5]
    while pending:
        states = pending.pop()
        if states not in found:
            found.add(states)
            pending += [one.next_states for one in itertools.chain(*truth.ways(states).values())]
    assert DynamicProgram(instance).realizations == len(found)


@pytest.mark.parametrize("name", PLANNERS)
def test_every_agent_keeps_the_rules(name):
    options = CHEAP if name in ("lookahead", "ppo-search") else {}
    options = {"simulations": 2} if name[7:] in ("tuned", "slack", "probe") else options
    instance = rules_case("everything" if name == "lookahead" else "losses")
    # `episodes_of` fails on a pick that enumeration does not allow.
    assert value_of(name, instance, **options) <= optimal_value(instance) + 1e-9


def test_agents_that_do_not_know_the_rules_say_so():
    for name, caveat in [("scg", "nor prerequisites or group limits"), ("ppo", "cannot see")]:
        with pytest.warns(InputNotice, match=caveat):
            make_agent(name).reset(rules_case("losses"), np.random.default_rng(0))


def test_the_bound_knows_each_rule():
    assert upper_bound(sure([1, 1, 1], [3, 4, 5], 9, group_limits=[([0, 1, 2], 2)])) < 9.01
    # Either of two prizes can follow a trial that loses 1, and succeeds with probability 1/4.
    instance = Instance(
        probabilities=[[0.75, 0.25], [1, 0], [1, 0]],
        costs=np.ones((3, 2)),
        budget=9,
        objective=Linear([[-1, -1], [40, 40], [20, 20]]),
        requires={1: {0: [2]}, 2: {0: [2]}},
        group_limits=[([1, 2], 1)],
    )
    assert upper_bound(instance) == pytest.approx(0.25 * 40 - 1)


@pytest.mark.parametrize(
    ("budget", "rules", "picks"),
    [
        (4, {}, [0, 1, 2]),  # 30 for 4 beats 10 for 2
        (3, {}, [3, 0]),  # the chain does not fit
        (4, {"group_limits": [([0, 2], 1)]}, [3, 0]),  # it excludes itself
    ],
)
def test_greedy_chain_starts_the_best_chain_that_can_be_finished(budget, rules, picks):
    requires = {2: {0: None, 1: None}}
    instance = sure([1, 2, 1, 2], [0, -1, 31, 10], budget, requires=requires, **rules)
    ((_, played, _),) = episodes_of("greedy-chain", instance)
    assert [item for item, _ in played] == picks


@pytest.mark.parametrize("seed", range(3))
def test_greedy_chain_ranks_projects_by_expected_gain_over_expected_cost(seed):
    instance = Pipeline(n_projects=3, n_routes=1, budget=1000)(np.random.default_rng(seed))
    p_passed = instance.probabilities[:, 1].reshape(3, 3).cumprod(axis=1)
    p_reached = np.c_[np.ones(3), p_passed[:, :-1]]
    costs = (p_reached * instance.costs[:, 0].reshape(3, 3)).sum(axis=1)
    ratios = p_passed[:, -1] * instance.objective.values[2::3, 1] / costs
    _, all_succeed, _ = episodes_of("greedy-chain", instance)[-1]
    expected = [3 * project + stage for project in np.argsort(-ratios) for stage in range(3)]
    assert [item for item, _ in all_succeed] == expected


def test_rollouts_over_chains_beat_greedy_chain_and_come_close_to_the_optimum():
    instance = Pipeline(n_projects=3, n_routes=1, loss=0.5, budget=25)(np.random.default_rng(1))
    searched = value_of("lookahead", instance, effort=0.1, endgame=False)
    assert searched >= value_of("greedy-chain", instance) > value_of("greedy-gain", instance) == 0
    assert searched >= 0.99 * optimal_value(instance)


def test_the_optimal_agent_starts_no_stage_that_leads_nowhere():
    instance = sure([1, 1, 1, 99], [0, 0, 5, 5], 10, requires={2: {1: None}, 3: {0: None}})
    assert episodes_of("optimal", instance) == [(1, ((1, 1), (2, 1)), 5)]


@pytest.mark.parametrize("name", ["greedy-gain", "greedy-chain"])
def test_the_guess_by_rollouts_is_unbiased_and_knows_chains(name):
    instance = Pipeline(n_projects=3, n_routes=1, budget=30)(np.random.default_rng(0))
    probabilities, picks, returns = zip(*episodes_of(name, instance), strict=True)
    trajectories = [Trajectory(one) for one in picks]
    guess = RolloutGuess(instance, tuned_rule(instance), n_rollouts=32)
    adjusted = guess.adjust(trajectories, np.array(returns)).returns
    assert np.dot(probabilities, adjusted) == pytest.approx(np.dot(probabilities, returns))
    assert np.cov(adjusted, aweights=probabilities) < np.cov(returns, aweights=probabilities) / 10


def test_the_ceiling_of_a_replay_keeps_the_rules():
    instance = Instance(
        [[0.5, 0.5]] * 2, np.ones((2, 2)), 2, Linear([[0, 0], [8, 8]]), requires={1: {0: [2]}}
    )
    results = evaluate(["greedy-chain"], instance, replay=np.array([[1, 1], [2, 1]]), ceilings=True)
    assert results.ceilings[0].value == pytest.approx(results.mean("greedy-chain").mean) == 4
