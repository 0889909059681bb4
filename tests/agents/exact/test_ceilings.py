import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cssmp_agents import evaluate, make_agent, optimal_value, upper_bound
from cssmp_agents.exact.optimal import is_quick_to_solve
from cssmp_env import InputError, Instance, Recommendation, load_suite
from support import (
    EXPECTED,
    KINDS,
    PLANNERS,
    brute_force_optimum,
    case,
    case_path,
    exact_return,
    random_instance,
    tiny_instances,
)


@pytest.mark.parametrize("name", EXPECTED)
def test_the_optimum_matches_the_exact_cases_and_the_agent_earns_it(name):
    expected = pytest.approx(EXPECTED[name]["optimal_value"], abs=1e-9)
    assert optimal_value(case(name)) == expected
    assert exact_return(make_agent("optimal"), case(name)) == expected


@pytest.mark.parametrize("ceiling", [optimal_value, upper_bound])
def test_a_ceiling_takes_a_path_and_explains_anything_else(ceiling):
    assert ceiling(case_path("linear-a")) == ceiling(case("linear-a"))
    with pytest.raises(InputError, match="must be an Instance or a path, not 5"):
        ceiling(5)


@settings(max_examples=150)
@given(tiny_instances())
def test_the_optimum_is_brute_forces_and_lies_under_the_bound(instance):
    optimum = optimal_value(instance)
    assert optimum == pytest.approx(brute_force_optimum(instance), abs=1e-9)
    assert optimum <= upper_bound(instance) + 1e-12


@settings(max_examples=15)
@given(tiny_instances())
def test_no_agent_expects_more_than_the_optimum(instance):
    optimum = optimal_value(instance)
    for name in PLANNERS:
        assert exact_return(make_agent(name), instance) <= optimum + 1e-9, name


@given(st.sampled_from(KINDS[:-1]), st.integers(0, 10**6))
def test_the_bound_holds_when_costs_are_rounded_to_levels(kind, seed):
    base = random_instance(kind, seed, n=7)
    rng = np.random.default_rng(seed)
    costs = np.sort(rng.integers(0, 10**9, (7, 2)) // rng.choice([1, 10, 1000], (7, 1)), axis=1)
    instance = Instance(base.probabilities, costs, int(rng.integers(10**9)), base.objective)
    assert optimal_value(instance) <= upper_bound(instance) + 1e-12


def test_many_items_with_few_picks_are_solved_through_hashing():
    instance = random_instance("coverage", 0, n=70, budget=13, least_cost=6)
    assert optimal_value(instance) == pytest.approx(brute_force_optimum(instance))


def test_the_bound_is_tight_enough_to_be_of_use():
    small = list(load_suite("small").instances("train").values())
    assert all(map(is_quick_to_solve, small))
    ratios = [optimal_value(instance) / upper_bound(instance) for instance in small[::3]]
    assert 0.9 < np.mean(ratios) <= max(ratios) <= 1
    results = evaluate(
        ["greedy-tuned"],
        list(load_suite("recommendation").instances("train").values())[::6],
        1000,
        ceilings=True,
    )
    assert not results.ceilings[0].exact
    assert 0.94 < results.share("greedy-tuned").mean < 1


def test_too_large_an_instance_is_refused_with_the_limit():
    instance = Recommendation()(np.random.default_rng(0))
    with pytest.raises(
        InputError, match=r"too large to solve exactly: 100 items.*limit of \d.*lookahead"
    ):
        optimal_value(instance)
    with pytest.raises(InputError, match="agent 'optimal' cannot play"):
        evaluate(["random", "optimal"], instance)
