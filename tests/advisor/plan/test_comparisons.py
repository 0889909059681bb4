"""Other first picks, other budgets and moved estimates, against enumeration."""

import functools

import numpy as np
import pytest

from cssmp_advisor import make_plan
from cssmp_advisor.advice.seen import instance_with, state_after
from cssmp_advisor.plan.evaluators import ExactEvaluator
from cssmp_advisor.plan.sensitivity import parameters_of
from cssmp_agents.exact.solver import TooHardError
from cssmp_env import Instance, Linear, TopicCoverage
from general import Truth, general_instance, rules_case


def first_pick_values(instance):
    """Return the optimal value of each first pick by its name, and of stopping under None."""
    ways = Truth(instance).ways

    def value_of(outcomes):
        return sum(one.probability * (one.gain + best(one.next_states)) for one in outcomes)

    @functools.cache
    def best(states):
        return 0 if states is None else max([0, *map(value_of, ways(states).values())])

    first_ways = ways((0,) * instance.n_items)
    return {None: 0} | {instance.item_name(item): value_of(way) for item, way in first_ways.items()}


def with_estimate(instance, found, value):
    """Return an instance of two states an item, with the number changed that a finding names."""
    item = instance.names.index(found.item)
    columns = [instance.state_names[item].index(state) for state in found.states] or [0, 1]
    probabilities = instance.probabilities.copy()
    costs = instance.costs.copy()
    values = instance.objective.values.copy()
    if found.kind == "probability":
        probabilities[item] = 1 - value
    {"probability": probabilities, "cost": costs, "payoff": values}[found.kind][item, columns] = (
        value
    )
    return instance_with(
        instance, probabilities=probabilities, costs=costs, objective=Linear(values)
    )


def test_other_first_picks_and_budgets(bakery, bakery_plan):
    values = first_pick_values(bakery)
    alternatives = bakery_plan.alternatives
    assert {other.pick: other.expected.value for other in alternatives} == pytest.approx(values)
    losses = [other.loss.value for other in alternatives]
    assert losses == pytest.approx(
        sorted(values["Taste test"] - value for value in values.values())
    )
    assert [point.budget for point in bakery_plan.budgets] == list(range(0, 120_001, 10_000))
    for point in bakery_plan.budgets[::2]:
        optimum = Truth(instance_with(bakery, budget=point.budget)).value()
        assert point.expected.value == pytest.approx(optimum)


def test_the_first_pick_changes_at_each_limit_and_not_a_step_before(bakery, bakery_plan):
    decisive = [found for found in bakery_plan.sensitivities if np.isfinite(found.room)]
    assert {found.kind for found in decisive} == {"probability", "payoff", "cost"}
    assert [found.room for found in decisive] == sorted(found.room for found in decisive)
    for found in decisive:
        step = 0.001 if found.kind == "probability" else 10 ** int(np.log10(found.estimate) - 2)
        for limit, direction in ((found.lower, -1), (found.upper, 1)):
            holds_at = limit.value
            if limit.changes:
                values = first_pick_values(with_estimate(bakery, found, limit.value))
                assert max(values.values()) == pytest.approx(values[limit.pick])
                assert values[limit.pick] > values.get("Taste test", -np.inf)
                holds_at -= direction * step
            values = first_pick_values(with_estimate(bakery, found, holds_at))
            assert max(values.values()) == pytest.approx(values["Taste test"])


def test_a_change_that_comes_and_goes_as_a_cost_falls_is_found():
    instance = rules_case("pipeline")
    plan = make_plan(instance)
    (found,) = [one for one in plan.sensitivities if (one.item, one.kind) == ("2", "cost")]
    assert (found.estimate, found.lower.value, found.lower.changes) == (10, 4, True)

    def is_best(pick, cost):
        costs = instance.costs.copy()
        costs[2] = cost
        values = first_pick_values(instance_with(instance, costs=costs))
        return values[pick] == pytest.approx(max(values.values()))

    assert [is_best(plan.tree.pick, cost) for cost in (5, 4, 2)] == [True, False, True]
    assert is_best(found.lower.pick, 4)


def test_a_moved_probability_is_the_one_under_the_present_belief():
    instance = general_instance("linear", seed=2, states=3)
    states = state_after(instance, {0: int(instance.probabilities[0].argmax()) + 1}).states
    belief = instance.belief(states)
    estimates = [one for one in parameters_of(instance, 1, belief[1]) if one.kind == "probability"]
    assert len(estimates) == 3
    for estimate in estimates:
        (column,) = estimate.columns
        for target in (0.002, 0.99):
            moved = estimate.instance_at(target).belief(states)
            expected = belief.copy()
            expected[1] *= (1 - target) / (1 - belief[1, column])
            expected[1, column] = target
            assert moved == pytest.approx(expected)


def test_coverage_and_items_of_many_states_are_scaled():
    coverage = TopicCoverage([1, 1], [[0.5, 0.3], [0.305, 0.2]])
    plan = make_plan(Instance([[1], [1]], [[1], [1]], 1, coverage))
    found = plan.sensitivities[0]
    assert (found.item, found.kind, found.is_factor) == ("0", "coverage", True)
    assert (found.lower.value, found.lower.pick) == (0.63, "1")  # 0.63 · 0.8 < 0.505 < 0.64 · 0.8

    values = [np.arange(10), np.full(10, 3)]
    plan = make_plan(Instance(np.full((2, 10), 0.1), np.full((2, 10), 100), 120, Linear(values)))
    limits = {(found.item, found.kind): found for found in plan.sensitivities}
    assert len(limits) == len(plan.sensitivities) == 4
    assert limits["0", "payoff"].lower.value == 0.66  # 0.66 · 4.5 < 3
    assert limits["0", "cost"].upper.value == 1.21


def test_a_plan_to_stop_says_what_would_make_a_pick_worthwhile():
    plan = make_plan(Instance([[0.7, 0.3]], [[2, 2]], 5, Linear([[-10, 15]]), names=["Well"]))
    assert plan.to_dict()["tree"] == {"pick": None, "outcomes": []}
    assert plan.distribution == ((0, 1),)
    assert [(other.pick, other.loss.value) for other in plan.alternatives] == [
        (None, 0),
        ("Well", 2.5),
    ]
    found = plan.sensitivities[0]
    assert (found.kind, found.upper.value, found.upper.pick) == ("probability", 0.401, "Well")


def test_no_limits_are_given_for_a_first_pick_that_is_beaten_already(bakery):
    plan = make_plan(bakery, agent="greedy-gain")
    assert plan.alternatives[0].pick == "Taste test"
    assert plan.alternatives[0].loss.value < 0
    assert plan.sensitivities == ()
    assert "The best plan has an expected result of 76,910" in " ".join(str(plan).split())


def test_sampled_comparisons_agree_with_exact_ones_where_a_greedy_rule_is_optimal(monkeypatch):
    # Two of the items fit, and one outcome tells of the others.
    probabilities = [[[0.9, 0.1], [0.8, 0.2], [0.2, 0.8], [0.5, 0.5]]]
    probabilities.append([[0.2, 0.8], [0.1, 0.9], [0.9, 0.1], [0.5, 0.5]])
    values = Linear([[0, 0], [0, 20], [0, 14], [4, 5]])
    instance = Instance(probabilities, np.full((4, 2), 10), 30, values, scenario_weights=[0.5, 0.5])
    exact = make_plan(instance, {0: 2})

    def refuse(*arguments):
        raise TooHardError

    monkeypatch.setattr(ExactEvaluator, "affordable_episodes", refuse)
    sampled = make_plan(instance, {0: 2}, effort=0.05)
    assert not any(method.is_optimal for method in sampled.methods.values())
    assert "take these figures as a guide" in " ".join(str(sampled).split())

    truths = {other.pick: other.expected.value for other in exact.alternatives}
    truths |= {point.budget: point.expected.value for point in exact.budgets}
    figures = {other.pick: other.expected for other in sampled.alternatives}
    figures |= {point.budget: point.expected for point in sampled.budgets}
    assert figures.keys() == truths.keys()
    for key, figure in figures.items():
        assert figure.value == pytest.approx(truths[key], abs=0.2)
    assert figures["1"].interval is not None

    def lowest_payoff(plan):
        (found,) = [one for one in plan.sensitivities if (one.item, one.kind) == ("1", "payoff")]
        assert found.lower.changes
        return found.lower.value

    assert lowest_payoff(exact) - 2 < lowest_payoff(sampled) <= lowest_payoff(exact)
