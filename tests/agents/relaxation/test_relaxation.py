import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from cssmp_agents import evaluate, make_agent, optimal_value
from cssmp_agents.relaxation import (
    Polytope,
    Relaxation,
    Schedule,
    continuous_greedy,
    resolve_contention,
)
from cssmp_env import InputError, Instance, Overrun, Recommendation
from support import EXPECTED, case, hidden_states, outcomes, random_instance, tiny_instances


def papers_rows(instance):
    """P as printed: the (item, time) of each variable, the rows, and their limits."""
    variables = [
        (i, t)
        for i in range(instance.n_items)
        for t in range(instance.budget - instance.worst_costs[i] + 1)
    ]
    rows = [[i == item for i, _ in variables] for item in range(instance.n_items)]
    for time in range(1, instance.budget + 1):
        truncated = (instance.probabilities * np.minimum(instance.costs, time)).sum(axis=1)
        rows.append([truncated[i] * (t <= time) for i, t in variables])
    limits = [1] * instance.n_items + [2 * t for t in range(1, instance.budget + 1)]
    return variables, np.array(rows, float), np.array(limits)


def rounding_outcomes(instance, schedule):
    """Every (start times, hidden states, probability) of Algorithm 1 under a collapsed schedule."""
    times = np.full(instance.n_items, -1)
    times[schedule.items] = schedule.times
    y = schedule.marginals[:, None]
    for states, probability in outcomes(np.hstack([1 - y, y * instance.probabilities])):
        yield np.where(states > 0, times, -1), states, probability


@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.parametrize(
    ("samples", "tolerance"), [(None, 1e-9), (200_000, 3e-3)], ids=["closed", "sampled"]
)
def test_f_and_the_weights_match_the_exact_cases(name, samples, tolerance):
    expected = EXPECTED[name]
    relaxation = Relaxation(case(name), samples)
    scale = 1 if samples is None else expected["multilinear_at_y"]
    for key, method in (
        ("multilinear", relaxation.value),
        ("cg_weights", relaxation.cg_weights),
        ("scg_weights", relaxation.scg_weights),
    ):
        assert method(expected["y"]) == pytest.approx(
            expected[f"{key}_at_y"], abs=tolerance * scale
        )


def test_sampling_a_plain_function_agrees_with_the_compiled_path_and_repeats():
    base = case("coverage-a")
    y = EXPECTED["coverage-a"]["y"]
    plain = Relaxation(Instance(base.probabilities, base.costs, base.budget, base.value), 100)
    first = plain.scg_weights(y)
    plain.scg_weights(np.full(6, 0.9))
    np.testing.assert_array_equal(plain.scg_weights(y), first)
    np.testing.assert_allclose(first, Relaxation(base, 100).scg_weights(y), atol=1e-12)


def test_sampling_the_fisher_objective_converges():
    instance = random_instance("fisher", 0, n=4)
    y = np.array([[0.2], [0.9], [0.5], [0.0]])
    exact = sum(
        probability * instance.value(states)
        for states, probability in outcomes(np.hstack([1 - y, y * instance.probabilities]))
    )
    assert Relaxation(instance, 100_000).value(y[:, 0]) == pytest.approx(exact, rel=3e-3)


@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.parametrize("form", ["collapsed", "time-indexed"])
def test_the_lp_matches_the_exact_cases(name, form):
    weights = EXPECTED[name]["cg_weights_at_y"]
    value = Polytope(case(name), form).maximize(weights).marginals @ weights
    assert value == pytest.approx(EXPECTED[name]["lp_value_for_cg_weights"], abs=1e-7)


@given(st.integers(0, 10**6), st.integers(8, 25))
def test_both_forms_have_the_optimum_of_the_printed_lp(seed, budget):
    instance = random_instance(
        "linear", seed, n=14, states=3, budget=budget, least_cost=0, gaps=True
    )
    variables, rows, limits = papers_rows(instance)
    polytopes = [Polytope(instance, form) for form in ("collapsed", "time-indexed")]
    for weights in np.random.default_rng(seed).random((2, 14)):
        truth = -linprog(-weights[[item for item, _ in variables]], rows, limits).fun
        assert [
            polytope.maximize(weights).marginals @ weights for polytope in polytopes
        ] == pytest.approx([truth] * 2, abs=1e-7)


@given(
    st.integers(0, 10**6),
    st.sampled_from(["scg", "cg"]),
    st.sampled_from([0.25, 1]),
    st.sampled_from(["collapsed", "time-indexed"]),
)
def test_x_over_b_lies_in_p(seed, variant, stopping_time, form):
    instance = random_instance("coverage", seed, n=12, least_cost=0, gaps=True)
    x = continuous_greedy(instance, variant, stopping_time, lp=form).scaled(1 / stopping_time)
    variables, rows, limits = papers_rows(instance)
    columns = [variables.index(pair) for pair in zip(x.items, x.times, strict=True)]
    assert (x.chances >= 0).all()
    assert (rows[:, columns] @ x.chances <= limits + 1e-7).all()
    assert Polytope(instance).contains(x)
    assert not Polytope(instance).contains(x.scaled(100))


@given(tiny_instances(), st.sampled_from(["scg", "cg"]))
def test_the_papers_guarantees_hold_exactly(instance, variant):
    schedule = continuous_greedy(instance, variant, 0.25)
    drawn, kept = np.zeros((2, instance.n_items, instance.n_states + 1))
    items = np.arange(instance.n_items)
    empty = instance.objective.empty_value()
    relaxed = 0.0
    earned = 0.0
    for starts, states, probability in rounding_outcomes(instance, schedule):
        realization = resolve_contention(instance, starts, states)
        drawn[items, states] += probability
        kept[items, realization] += probability
        relaxed += probability * (instance.value(states) - empty)
        earned += probability * (instance.value(realization) - empty)
    assert (kept[:, 1:] >= drawn[:, 1:] / 2 - 1e-12).all()
    assert earned >= relaxed / 2 - 1e-12
    assert earned >= (0.11 if variant == "scg" else 0.069) * optimal_value(instance) - 1e-12


@pytest.mark.parametrize("generator", [Recommendation(), Overrun()], ids=repr)
def test_the_guarantees_hold_at_full_size(generator):
    rng = np.random.default_rng(0)
    agent = make_agent("crs")
    instance = generator(rng)
    results = evaluate({"crs": agent}, instance, 2000)
    assert results.mean("crs").low >= Relaxation(instance).value(agent.schedule.marginals) / 2
    drawn, kept = np.zeros((2, instance.n_items))
    for _ in range(1500):
        starts = agent.schedule.draw(rng)
        thresholds = instance.probabilities.cumsum(axis=1)[:, :-1]
        states = 1 + (rng.random((instance.n_items, 1)) > thresholds).sum(axis=1)
        drawn += starts >= 0
        kept += resolve_contention(instance, starts, states) > 0
    assert (kept >= drawn / 2)[drawn >= 20].all()


def test_the_agent_is_algorithm_1():
    instance = random_instance("linear", 3, n=6, budget=10)
    agent = make_agent("crs", stopping_time=1)
    agent.plan(instance)
    exact = sum(
        probability * instance.value(resolve_contention(instance, starts, states))
        for starts, states, probability in rounding_outcomes(instance, agent.schedule)
    )
    measured = evaluate({"crs": agent}, instance, 20_000).mean("crs")
    assert measured.mean == pytest.approx(exact, abs=2 * (measured.high - measured.mean))


def test_contention_is_resolved_by_start_time():
    instance = random_instance("linear", 0, n=4, budget=30)
    for states, _ in hidden_states(instance):
        first_cost = instance.costs[2, states[2] - 1]
        starts = [first_cost, first_cost - 1, 0, -1]
        assert (
            resolve_contention(instance, starts, states).tolist()
            == (states * [1, 0, 1, 0]).tolist()
        )


def test_start_times_are_drawn_with_their_probabilities():
    schedule = Schedule(2, np.array([0, 0, 1]), np.array([0, 4, 2]), np.array([0.1, 0.6, 0.5]))
    rng = np.random.default_rng(0)
    draws = np.array([schedule.draw(rng) for _ in range(5000)])
    shares = [(draws[:, item] == time).mean() for item, time in [(0, 0), (0, 4), (0, -1), (1, 2)]]
    assert shares == pytest.approx([0.1, 0.6, 0.3, 0.5], abs=0.025)


def test_the_collapsed_lp_does_not_grow_with_the_budget():
    base = random_instance("coverage", 0, n=20, budget=15)
    scaled = Instance(base.probabilities, base.costs * 10**9, base.budget * 10**9, base.objective)
    np.testing.assert_allclose(
        continuous_greedy(scaled).marginals, continuous_greedy(base).marginals, atol=1e-6
    )
    with pytest.raises(InputError, match="above the limit"):
        Polytope(scaled, "time-indexed")
