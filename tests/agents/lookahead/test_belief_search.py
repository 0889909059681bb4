import json
import os
import subprocess
import sys

import numpy as np
import pytest

from cssmp_advisor import advise
from cssmp_agents import make_agent, optimal_value
from cssmp_agents.exact.dynamic_program import DynamicProgram
from cssmp_agents.lookahead.belief_search import MOST_ITEMS, BeliefSearch
from cssmp_agents.lookahead.myopic import MyopicValues
from cssmp_agents.work import NO_DEADLINE
from cssmp_env import SUITES, FacilityLocation, Instance, Linear, Prospects
from support import KINDS, random_objective


def search_from_start(instance, work, n_items=MOST_ITEMS):
    states = np.zeros(instance.n_items, np.int16)
    search = BeliefSearch(
        MyopicValues(instance, states, NO_DEADLINE), instance.legal(states), n_items
    )
    action = search.best_action(work, NO_DEADLINE)
    return action, search.value


def true_value(agent, instance, states):
    """Return the agent's expected further return, by following every outcome of its picks."""
    mask = np.append(instance.legal(states), True)
    item = agent.act({"states": states, "action_mask": mask})
    if item == instance.n_items:
        return 0.0
    value = 0.0
    for index, probability in enumerate(instance.belief(states)[item]):
        after = states.copy()
        after[item] = index + 1
        if probability > 0 and instance.spent(after) <= instance.budget:
            reward = instance.value(after) - instance.value(states)
            value += probability * (reward + true_value(agent, instance, after))
    return value


def past_cases(n_cases, n_items=11):
    """Return methods of rising cost and skill, of which one must work, with a scenario a case."""
    rng = np.random.default_rng(0)
    skills = np.linspace(-1, 1.5, n_items) + 2 * rng.normal(size=(n_cases, 1))
    worked = rng.random((n_cases, n_items)) < 1 / (1 + np.exp(-skills))
    successes = 0.999 * worked + 0.001 * worked.mean(axis=0)
    costs = np.rint(np.geomspace(3, 70, n_items)).astype(int)
    return Instance(
        np.stack([1 - successes, successes], axis=2),
        np.stack([costs, costs], axis=1),
        120,
        FacilityLocation([1.0], np.tile([[0.0], [1.0]], (n_items, 1, 1))),
        scenario_weights=np.full(n_cases, 1 / n_cases),
    )


@pytest.mark.parametrize("overflow", ["forbid", "forfeit"])
@pytest.mark.parametrize("kind", KINDS)
def test_with_enough_work_it_finds_the_optimum(kind, overflow):
    rng = np.random.default_rng(0)
    instance = Instance(
        rng.dirichlet([0.4] * 3, (4, 5)),
        rng.integers(0, 6, (5, 3)),
        8,
        random_objective(kind, rng, 5, 3),
        overflow=overflow,
        scenario_weights=rng.dirichlet([1] * 4),
    )
    action, value = search_from_start(instance, work=1e11)
    best_values = DynamicProgram(instance).action_values(np.zeros(5, np.int16))
    assert value == pytest.approx(best_values.max())
    assert best_values[action] == pytest.approx(value)


def test_it_pursues_items_that_pay_only_together():
    def both(realization):
        return float(realization[0] > 0 and realization[1] > 0)

    instance = Instance([[[1.0]] * 3] * 2, [[1]] * 3, 2, both, scenario_weights=[0.5, 0.5])
    assert search_from_start(instance, work=1e9) == (0, pytest.approx(1))


@pytest.mark.parametrize("setting", ["frontier, dear surveys", "frontier, poor surveys"])
def test_a_tenth_of_its_effort_comes_near_the_optimum_on_frontiers(setting):
    for seed in range(2):
        instance = SUITES["prospects"].settings[setting](np.random.default_rng(seed))
        agent = make_agent("lookahead", effort=0.1, endgame=False)
        agent.reset(instance, np.random.default_rng(0))
        value = true_value(agent, instance, np.zeros(instance.n_items, np.int16))
        assert value >= 0.99 * optimal_value(instance)


def test_it_pays_for_two_clues_that_tell_nothing_alone():
    # Two bits are hidden. Each clue shows one, and their parity says which bet wins.
    bits = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    parities = bits.sum(axis=1) % 2
    states = np.column_stack([parities, 1 - parities, bits])
    values = [[-20, 10], [-20, 10], [-1, -1], [-1, -1]]
    instance = Instance(
        np.eye(2)[states], np.ones((4, 2)), 3, Linear(values), scenario_weights=[0.25] * 4
    )
    agent = make_agent("lookahead", endgame=False)
    agent.reset(instance, np.random.default_rng(0))
    assert true_value(agent, instance, np.zeros(4, np.int16)) == pytest.approx(8)


def test_a_shortlist_keeps_the_survey_and_the_wells_that_it_would_reveal():
    # Only the last two items matter: a survey, and a well that loses unless the survey finds oil.
    tables = np.full((2, 200, 2), 0.5)
    tables[:, -2:] = np.eye(2)[:, None]
    values = np.array([[0, 1]] * 198 + [[0, 0], [-50, 100]])
    costs = np.array([[10, 10]] * 198 + [[1, 1], [10, 10]])
    instance = Instance(tables, costs, 11, Linear(values), scenario_weights=[0.8, 0.2])
    action, value = search_from_start(instance, work=1e6, n_items=8)
    assert action == 198
    assert value == pytest.approx(0.2 * 100 + 0.8 * 0.5)


def test_among_thousands_of_unmerged_cases_its_advice_is_optimal():
    instance = past_cases(4000)
    states = np.eye(11, dtype=np.int16)[0]
    best_values = DynamicProgram(instance, states).action_values(states)
    advice = advise(instance, {0: 1}, make_agent("lookahead", endgame=False), runners_up=0)
    assert best_values[advice.pick.index] == pytest.approx(best_values.max())


def test_the_order_of_the_scenarios_changes_no_pick():
    """Reordering them changes only how sums round, as another processor would."""
    instance = Prospects(n_regions=4, n_wells=12, n_surveys=6, budget=60)(np.random.default_rng(0))
    turned = Instance(
        instance.scenario_probabilities[::-1],
        instance.costs,
        instance.budget,
        instance.objective,
        scenario_weights=instance.scenario_weights[::-1],
    )
    for work in (1e5, 1e6, 1e7):
        action, value = search_from_start(instance, work)
        assert search_from_start(turned, work) == (action, pytest.approx(value, rel=1e-12))


def test_it_searches_alike_without_the_compiler():
    script = (
        "import json, numpy as np, test_belief_search as t;"
        "instances = t.Prospects(3, 6, 3, 50)(np.random.default_rng(0)), t.past_cases(10, 7);"
        "print(json.dumps([t.search_from_start(one, 1e5) for one in instances]))"
    )
    paths = os.pathsep.join([os.path.dirname(__file__), *sys.path])
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": paths}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment)
    instances = Prospects(3, 6, 3, 50)(np.random.default_rng(0)), past_cases(10, 7)
    expected = [search_from_start(instance, 1e5) for instance in instances]
    np.testing.assert_allclose(json.loads(printed), expected, rtol=1e-12)
