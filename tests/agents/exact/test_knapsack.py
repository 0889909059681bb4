import itertools
import json
from fractions import Fraction

import numpy as np
import pytest

from cssmp_advisor import advise
from cssmp_agents import evaluate, optimal_value
from cssmp_agents.evaluation.adjusting.guesses import NoGuess, guess_for
from cssmp_agents.evaluation.episode_source import EpisodeSource
from cssmp_agents.evaluation.records import Ceiling
from cssmp_agents.exact import knapsack as solver
from cssmp_agents.exact.knapsack import fill_table
from cssmp_agents.exact.knapsack_search import CoreSearch, count_bound
from cssmp_env import InputError, load_instance, save_instance
from knapsacks import FAMILIES, as_instance, knapsack, meet_in_the_middle
from support import TESTS, case_path

OPTIMA = {
    "wrong-optimum.json": 923250,
    "false-timeout.json": 944842981,
    "solver-prints.json": 627180275,
    "hard-30-items.txt": 98599314,
    "slow-advice.txt": 4894422,
}


@pytest.mark.parametrize("name", OPTIMA)
def test_files_that_defeat_a_milp_solver(cli, name):
    path = TESTS / "cases" / "faults" / name
    summary = json.loads(cli("bench", path, "--agents", "optimal,lookahead", "--json")[1])
    assert summary["ceiling"] == {"kind": "optimum", "mean": OPTIMA[name]}
    assert [row["mean"] for row in summary["agents"].values()] == [OPTIMA[name]] * 2
    assert len(advise(load_instance(path)).runners_up) == 3


@pytest.mark.parametrize("family", FAMILIES)
def test_optima_match_meeting_in_the_middle(family):
    for seed in range(30):
        weights, values, capacity = knapsack(family, seed, 3 + seed)
        items, is_proven = solver.first_packing(as_instance(weights, values, capacity))
        assert is_proven
        assert weights[items].sum() <= capacity
        assert values[items].sum() == meet_in_the_middle(weights, values, capacity)


@pytest.mark.parametrize("family", FAMILIES)
def test_each_part_of_the_solver_is_right_on_its_own(family, monkeypatch):
    monkeypatch.setattr("cssmp_agents.exact.knapsack_search.FIRST_MEETING_WORK", 0)
    for seed in range(25):
        weights, values, capacity = knapsack(family, seed, 16)
        fits = weights <= capacity
        weights = weights[fits]
        values = values[fits]
        if weights.sum() <= capacity:
            continue
        optimum = meet_in_the_middle(weights, values, capacity)
        search = CoreSearch(weights, values, capacity)
        assert search.run(10**6)
        assert values[search.best_items()].sum() == optimum
        assert optimum <= count_bound(weights, values, capacity, optimum - 1)
        if capacity < 10**5:
            assert values[fill_table(weights, values, capacity)].sum() == optimum


@pytest.mark.parametrize("scale", [1e-200, 1, 1e90])
@pytest.mark.parametrize("largest", [50, 10**15])
def test_any_floats_zeros_and_magnitudes_match_enumeration(largest, scale):
    for rng in map(np.random.default_rng, range(5)):
        numbers = rng.random((2, 9)) ** 8 * (rng.random((2, 9)) < 0.85)
        real_weights = numbers[0] * largest
        weights = real_weights.astype(np.int64)
        values = numbers[1] * scale
        capacity = min(int(real_weights.sum() / 2), largest)
        sets = [np.array(chosen) for chosen in itertools.product([False, True], repeat=9)]
        best = max(
            sum(map(Fraction, values[chosen]))
            for chosen in sets
            if weights[chosen].sum() <= capacity
        )
        assert optimal_value(as_instance(weights, values, capacity)) == pytest.approx(
            float(best), rel=1e-15, abs=0
        )


def test_no_long_dynamic_program_is_run_for_a_knapsacks_regrets():
    instance = load_instance(TESTS / "cases" / "faults" / "hard-30-items.txt")
    assert guess_for(instance) == NoGuess("exact")


def test_without_a_proof_only_asking_for_the_optimum_fails(cli, monkeypatch):
    monkeypatch.setattr(solver, "MAX_WORK", 50_000)
    weights, values, capacity = knapsack("subset sum", 1, 60)
    instance = as_instance(weights, values + np.arange(60) % 2, capacity)
    save_instance(instance, "hard.json")
    with pytest.raises(InputError, match="no proof of optimality within the limit of 50,000"):
        optimal_value(instance)
    assert cli("bench", "hard.json", "--agents", "optimal")[0] == 2
    summary = json.loads(cli("bench", "hard.json", "--episodes", 2, "--json")[1])
    assert summary["ceiling"]["kind"] == "bound"
    assert summary["best"] == "lookahead"
    assert "optimal" not in summary["agents"]
    assert len(advise(instance).runners_up) == 3


def test_a_return_above_the_ceiling_without_chance_is_our_error_and_no_share(cli, monkeypatch):
    monkeypatch.setattr(EpisodeSource, "ceiling", lambda *_: Ceiling(3.0, True))
    with pytest.raises(
        RuntimeError, match=r"earned 100, .* came out as 3\. .* an error in cssmp"
    ) as raised:
        evaluate(["greedy-gain"], case_path("ratio-trap"), ceilings=True)
    assert raised.value.results.mean("greedy-gain").mean == 100
    status, out, err = cli("bench", case_path("ratio-trap"), "--agents", "greedy-gain")
    assert (status, "of optimum" in out, "an error in cssmp" in err) == (1, False, True)
