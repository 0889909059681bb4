"""The upper bound holds whatever the magnitudes, and whatever the solver does."""

import itertools

import numpy as np
import pytest

from cssmp_agents import optimal_value, upper_bound
from cssmp_agents.linear_program import LinearProgram, SolverError
from cssmp_env import FacilityLocation, Instance, Linear, TopicCoverage
from general import Truth, general_instance

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SMALLEST_FLOAT = 5e-324
TINY = (1e-9, 1e-17, 1e-25, 1e-99, 1e-101, 1e-200, 1e-310, SMALLEST_FLOAT)


def with_a_rare_scenario(weight, seed):
    rng = np.random.default_rng(seed)
    successes = rng.uniform(0.05, 0.9, (3, 4))
    costs = rng.integers(1, 5, (4, 1)).repeat(2, axis=1)
    values = rng.integers(1, 10, (4, 1)) * [0, 1]
    tables = np.stack([1 - successes, successes], axis=-1)
    return Instance(tables, costs, 4, Linear(values), scenario_weights=[weight, 0.5, 0.5])


def extreme_instance(seed):
    """Tiny weights and probabilities, beside tiny and huge values and losses."""
    rng = np.random.default_rng(seed)
    n_scenarios = int(rng.integers(1, 5))

    def distributions(*shape):
        numbers = rng.uniform(0.1, 1, shape)
        is_tiny = (rng.random(shape) < 0.5) & (numbers < numbers.max(axis=-1, keepdims=True))
        numbers[is_tiny] = rng.choice([0, *TINY], is_tiny.sum())
        return numbers / numbers.sum(axis=-1, keepdims=True)

    def values(*shape):
        magnitudes = rng.choice([1e-300, 1e-30, 1, 1, 1e9, 1e25, 1e99], 2)
        return rng.random(shape) * rng.choice([0, *magnitudes], shape)

    objectives = [
        Linear(values(4, 2)),
        Linear(values(4, 2) * rng.choice([-1, 1], (4, 2))),
        TopicCoverage(values(3), rng.random((4, 2, 3))),
        FacilityLocation(rng.random(3), np.minimum(values(4, 2, 3), 1e50)),
    ]
    return Instance(
        distributions(n_scenarios, 4, 2),
        rng.integers(0, 6, (4, 2)),
        int(rng.integers(3, 12)),
        objectives[seed % len(objectives)],
        overflow=str(rng.choice(["forbid", "forfeit"])),
        scenario_weights=distributions(n_scenarios),
    )


@pytest.mark.parametrize("weight", [1e-20, 1e-25, 1e-200, SMALLEST_FLOAT])
def test_a_tiny_scenario_weight_gives_a_valid_bound_that_is_still_tight(weight):
    for seed in range(12):
        instance = with_a_rare_scenario(weight, seed)
        without_it = upper_bound(with_a_rare_scenario(0, seed))
        assert Truth(instance).value() <= upper_bound(instance) <= 1.01 * without_it


def test_the_bound_holds_at_any_magnitudes():
    for seed in range(120):
        instance = extreme_instance(seed)
        # Below the smallest normal float, numbers have too few digits to compare.
        assert optimal_value(instance) - 1e-307 <= upper_bound(instance) < np.inf, seed


@pytest.mark.parametrize("period", [1, 2, 3, 7])
def test_the_bound_holds_when_the_solver_fails(period, monkeypatch):
    solve = LinearProgram.solve
    calls = itertools.count(1)

    def failing_solve(program):
        if next(calls) % period == 0:
            raise SolverError("a failure on purpose")
        return solve(program)

    monkeypatch.setattr(LinearProgram, "solve", failing_solve)
    for kind, seed in itertools.product(["linear", "coverage-by-state"], range(4)):
        instance = general_instance(kind, seed)
        assert Truth(instance).value() <= upper_bound(instance) < np.inf


def test_rows_that_the_solver_refuses_are_not_dropped_silently():
    program = LinearProgram(np.ones(1))
    with pytest.raises(SolverError, match="refused new rows"):
        program.add_rows(np.array([[1e30]]), np.ones(1))
