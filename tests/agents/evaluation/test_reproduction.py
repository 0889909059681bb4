"""The reading of the paper in which costs are rounded down."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from cssmp_agents import load_results
from cssmp_agents.evaluation.reports.plots import scatter_plots
from cssmp_agents.evaluation.reproduction import load_study, read_study, with_costs_rounded_down
from cssmp_env import ActiveLearning, Instance, Recommendation, TopicCoverage
from support import FIXTURES

LABEL = "costs rounded down"


@pytest.mark.parametrize(
    ("generator", "state_factors"),
    [
        (Recommendation(30, 5, 5, 0.1), 1),
        (ActiveLearning(4, max_pool=40), 1),
        (ActiveLearning(4, "value-by-state", "paper", max_pool=40), np.arange(1, 5) / 4),
    ],
)
def test_only_the_rounding_of_the_costs_changes(generator, state_factors):
    printed = generator(np.random.default_rng(0))
    states = range(1, printed.n_states + 1)
    items = np.eye(printed.n_items, dtype=int)
    alone = np.array([[printed.value(item * state) for state in states] for item in items])
    unrounded = np.maximum(100 * alone * state_factors, 1)

    rounded_down = with_costs_rounded_down(printed, generator)

    np.testing.assert_array_equal(printed.costs, np.ceil(unrounded))
    np.testing.assert_array_equal(rounded_down.costs, np.floor(unrounded))
    assert (rounded_down.costs < printed.costs).any()
    assert (
        Instance(rounded_down.probabilities, printed.costs, 100, rounded_down.objective) == printed
    )


def test_a_rounding_error_does_not_lower_a_whole_cost():
    assert 100 * 0.29 < 29
    instance = Instance([[1]], [[29]], 100, TopicCoverage([0.29], [[1]]))
    assert with_costs_rounded_down(instance, Recommendation()).costs.tolist() == [[29]]


def test_the_label_reaches_the_study_its_runs_and_every_report(cli):
    command = ["reproduce", "--only", "recommendation", "--episodes", 1, "--jobs", 1, "--out", "s"]
    status, out, _ = cli(*command, "--cost-rounding", "down")
    assert status == 0
    assert f"ours, {LABEL}" in out
    assert "conjecture" in Path("s/report.html").read_text("utf-8")
    assert json.loads(Path("s/study.json").read_text())["cost_rounding"] == "down"
    results = load_results("s/recommendation")
    assert all(LABEL in name for name in results.instance_names)
    assert results.suite is None  # Its scores do not pass for the suite's.

    status, _, err = cli(*command)
    assert status == 2
    assert "cost_rounding" in err


def test_an_unknown_rounding_is_refused(cli):
    status, _, err = cli("reproduce", "--cost-rounding", "nearest")
    assert status == 2
    assert "Choose from: up, down" in err


def test_a_study_of_version_1_rounds_up():
    assert read_study(FIXTURES / "study-v1").cost_rounding == "up"


def test_a_stored_study_of_version_2_keeps_its_label(cli):
    stored = Path(shutil.copytree(FIXTURES / "study-v2", "stored"))
    assert cli("report", stored)[0] == 0
    assert f"ours, {LABEL}" in (stored / "report.html").read_text("utf-8")
    plots = scatter_plots(load_study(stored), "down")
    assert [plot.figure.axes[0].get_title() for plot in plots] == [LABEL, LABEL]
