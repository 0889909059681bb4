import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import LogisticRegression

from cssmp_agents import evaluate, optimal_value, upper_bound
from cssmp_env import (
    FacilityLocation,
    FisherInformation,
    InputError,
    Instance,
    Linear,
    Objective,
    TopicCoverage,
    check_objective,
)
from support import (
    BUILT_IN_KINDS,
    KINDS,
    outcomes,
    random_instance,
    root_of_weighted_sum,
    tiny_instances,
)


def replaced(states, item, state):
    return np.where(np.arange(len(states)) == item, state, states)


def test_values_worked_by_hand():
    coverage = TopicCoverage([0.6, 0.4], [[1.0, 0.0], [0.3, 0.7]], n_states=2)
    assert coverage.value(np.array([1, 2])) == pytest.approx(0.6 * (1 - 0.5 * 0.7) + 0.4 * 0.7)
    facility = FacilityLocation([1, 10], [[[1, 0], [3, 1]], [[2, 2], [2, 5]]])
    assert facility.value(np.array([2, 1])) == 3 + 20


@pytest.mark.parametrize("normalized", [False, True])
def test_fisher_information_equals_its_formula(normalized):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(4, 3, 5))
    eta = rng.random((4, 3)) / 4
    gamma = 0.01
    objective = FisherInformation(points, eta, gamma, normalized)
    everything = list(np.ndindex(4, 3))
    for states in rng.integers(4, size=(30, 4)):
        labelled = [(item, place) for item, place in everything if place < states[item]]
        direct = eta.sum() / gamma - sum(
            eta[x] / (gamma + sum(eta[z] * (points[x] @ points[z]) ** 2 for z in labelled))
            for x in everything
            if x not in labelled
        )
        assert objective.value(states) == pytest.approx(
            direct * gamma / eta.sum() if normalized else direct, abs=1e-10
        )


def test_the_test_error_is_that_of_a_refitted_classifier():
    rng = np.random.default_rng(1)
    points = rng.normal(size=(3, 2, 2))
    first = rng.normal(size=(4, 2))
    test = rng.normal(size=(200, 2))
    refit = {
        "labels": [[0, 0], [1, 0], [0, 1]],
        "first_points": first,
        "first_labels": [1, 0, 0, 0],
    }
    refit |= {"test_points": test, "test_labels": test[:, 0] > 0}
    objective = FisherInformation(points, np.full((3, 2), 0.2), 1.0, refit=refit)
    # One positive point leaves nothing to cross-validate, so C is 1.
    model = LogisticRegression(tol=1e-10).fit(
        [*first, *points[0], points[2, 0]], [1, 0, 0, 0, 0, 0, 0]
    )
    assert objective.metrics(np.array([2, 0, 1]))["test_error"] == pytest.approx(
        1 - model.score(test, test[:, 0] > 0)
    )


@given(tiny_instances(), st.integers(0, 100))
def test_incremental_gains_equal_differences_of_values(instance, seed):
    rng = np.random.default_rng(seed)
    states = rng.integers(1, instance.n_states + 1, instance.n_items) * (
        rng.random(instance.n_items) < 0.5
    )
    gains = instance.gains(states)
    for item, state in np.ndindex(gains.shape):
        after = instance.value(states if states[item] else replaced(states, item, state + 1))
        assert gains[item, state] == pytest.approx(after - instance.value(states), abs=1e-12)


@given(tiny_instances([kind for kind in BUILT_IN_KINDS if kind != "fisher"]), st.integers(0, 100))
def test_closed_forms_equal_enumeration(instance, seed):
    y = np.random.default_rng(seed).choice([0, 0.3, 0.8, 1], (instance.n_items, 1))
    draws = list(outcomes(np.hstack([1 - y, y * instance.probabilities])))
    value, gains = instance.objective.expectations(y * instance.probabilities)
    assert value == pytest.approx(
        sum(chance * instance.value(states) for states, chance in draws), abs=1e-9
    )
    for item, state in np.ndindex(gains.shape):
        steps = [
            [instance.value(replaced(states, item, level)) for level in (0, state + 1)]
            for states, _ in draws
        ]
        assert gains[item, state] == pytest.approx(
            np.diff(steps)[:, 0] @ [chance for _, chance in draws], abs=1e-9
        )


@given(tiny_instances(), st.integers(0, 100))
def test_cuts_lie_above_f_at_every_realization(instance, seed):
    y = np.random.default_rng(seed).random((instance.n_items, 1))
    intercepts, slopes = instance.objective.cuts(y * instance.probabilities)
    slopes = np.pad(slopes.sum(axis=0).reshape(instance.costs.shape), ((0, 0), (1, 0)))
    empty = instance.objective.empty_value()
    for states, _ in outcomes(np.ones(slopes.shape)):
        assert (
            instance.value(states) - empty
            <= intercepts.sum() + slopes[np.arange(len(states)), states].sum() + 1e-9
        )


@pytest.mark.parametrize("kind", KINDS)
def test_good_objectives_pass_the_check(kind):
    assert check_objective(random_instance(kind, 0, states=3), samples=500)


def test_the_check_allows_rising_returns_along_one_item():
    assert check_objective(lambda states: float((states**2).sum()), 4, 3)


@pytest.mark.parametrize(
    ("function", "violated"),
    [
        (lambda states: states.sum() ** 2, "lattice-submodular"),
        (lambda states: float(states[0] == 2 and states[3] == 2), "lattice-submodular"),
        (lambda states: 10 - states[1], "monotone"),
        (lambda states: states.sum() - 1, "non-negative"),
    ],
)
def test_the_check_shows_a_real_counterexample(function, violated):
    check = check_objective(function, 4, 2)
    assert not check
    assert f"f is not {violated}" in str(check)
    assert list(check.values) == [function(np.array(states)) for states in check.realizations]
    if violated == "lattice-submodular":
        low, first, second, high = np.array(check.realizations)
        np.testing.assert_array_equal(
            [low, high], [np.minimum(first, second), np.maximum(first, second)]
        )
        assert function(first) + function(second) < function(low) + function(high)


def test_a_function_that_returns_no_number_is_reported():
    with pytest.raises(InputError, match=r"returned nan for \[0\]"):
        Instance([[1]], [[1]], 1, lambda states: float("nan")).value([0])


def test_an_incremental_objective_of_a_user_plays_like_the_plain_function():
    class RootOfSum(Objective):
        def value(self, realization):
            return root_of_weighted_sum(realization)

        def start(self):
            return np.zeros(1)

        def add(self, summary, item, state):
            gain = self.gains(summary)[item, state - 1]
            summary[0] += (item + 1) * state
            return gain

        def gains(self, summary):
            loads = np.outer(np.arange(1, self.n_items + 1), np.arange(1, self.n_states + 1))
            return np.sqrt(summary[0] + loads) - np.sqrt(summary[0])

    plain = random_instance("function", 3)
    quick = Instance(plain.probabilities, plain.costs, plain.budget, RootOfSum())
    assert optimal_value(quick) == pytest.approx(optimal_value(plain))
    first, second = (
        evaluate(["greedy-mean-ratio", "scg", "ppo"], one, 10).returns for one in (plain, quick)
    )
    for name in first:
        np.testing.assert_allclose(first[name], second[name])


def test_the_bound_leaves_a_users_own_table_alone():
    base = random_instance("linear", 0)

    class Additive(Objective):
        table = base.objective.values.copy()

        def value(self, realization):
            return base.value(realization)

        def gains(self, summary):
            return self.table

    assert upper_bound(
        Instance(base.probabilities, base.costs, base.budget, Additive())
    ) >= optimal_value(base)
    np.testing.assert_array_equal(Additive.table, base.objective.values)


def test_overriding_the_value_of_a_built_in_is_refused_rather_than_ignored():
    class Capped(Linear):
        def value(self, realization):
            return min(super().value(realization), 5)

    with pytest.raises(InputError, match="Capped overrides value"):
        Instance([[1]], [[1]], 1, Capped([[9]]))
