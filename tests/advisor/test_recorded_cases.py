"""An instance records its past cases, and nothing infers them."""

import json

import numpy as np
import pandas as pd
import pytest

from cssmp_advisor import advise, import_table, make_plan
from cssmp_advisor.runs.method_choice import methods_for
from cssmp_agents import evaluate, optimal_value
from cssmp_env import InputError, Instance, Linear, load_instance, save_instance
from support import FIXTURES, TESTS

pytestmark = pytest.mark.filterwarnings("ignore::cssmp_env.InputNotice")

BARN = TESTS / "cases" / "advisor" / "barn.csv"
FIXTURE = FIXTURES / "instance-v4" / "cases-and-money.json"
ITEMS = pd.DataFrame(
    {"item": list("aabbcc"), "state": ["no", "yes"] * 3, "cost": 1, "value": [0, 1] * 3}
)
PATTERNS = pd.DataFrame(np.where(np.eye(3), "yes", "no"), columns=list("abc"))


def barn(title, weights):
    rows = {title: weights, "Inspect": ["rot", "sound"], "Buy barn": ["rot", "sound"]}
    return import_table(BARN, 200, cases=pd.DataFrame(rows), columns={"count": title})


@pytest.mark.parametrize(
    ("title", "weights"),
    [
        ("probability", [0.3, 0.7]),
        ("Probability (%)", [30, 70]),
        ("share", ["30%", "70%"]),
        ("weight", [0.3, 0.7]),
        ("Anteil", ["3/10", "7/10"]),
    ],
)
def test_joint_probabilities_are_no_samples(title, weights):
    instance = barn(title, weights)
    plan = make_plan(instance)
    assert (plan.tree.pick, plan.expected.value) == ("Inspect", pytest.approx(46))
    assert instance.cases is None


def test_counts_are_samples_and_probabilities_must_sum_to_one():
    assert barn("n", [30, 70]).cases.counts.tolist() == [30, 70]
    with pytest.raises(InputError, match=r"'probability' sums to 0\.9, not 1"):
        barn("probability", [0.3, 0.6])


def test_probabilities_in_a_log_are_not_smoothed():
    log = ITEMS[["item", "state"]].assign(p=[0.9, 0.1, 0.5, 0.5, 0.25, 0.75])
    instance = import_table(ITEMS, 1, log=log, columns={"count": "p"})
    assert instance.probabilities[:, 1] == pytest.approx([0.1, 0.5, 0.75])


def test_scenarios_that_look_like_blurred_cases_are_none():
    tables = [[[0.6, 0.4]] * 3, [[0.4, 0.6]] * 3]
    instance = Instance(tables, [[1, 1]] * 3, 3, Linear([[-1, 3]] * 3), scenario_weights=[0.9, 0.1])
    assert "records no past cases" in advise(instance, agent="auto").note
    results = evaluate(["auto", "optimal"], instance, 20)
    np.testing.assert_array_equal(results.returns["auto"], results.returns["optimal"])
    assert optimal_value(instance) == pytest.approx(2.04)


def test_equal_cases_all_count_and_an_older_file_has_none(tmp_path):
    cases = PATTERNS.loc[np.repeat([0, 1, 2], 100)]
    instance = import_table(ITEMS, 2, cases=cases, payoff="best", blur=0)
    save_instance(instance, tmp_path / "new.json")
    assert "300 held-out cases" in advise(tmp_path / "new.json", agent="auto").note
    assert any("flatter" in one for one in evaluate(["random"], instance, replay=cases).warnings())

    document = json.loads((tmp_path / "new.json").read_text())
    del document["cases"]
    (tmp_path / "old.json").write_text(json.dumps(document | {"version": 2}))
    old = load_instance(tmp_path / "old.json")
    assert (old == instance, old.checksum) == (True, instance.checksum)
    assert "records no past cases" in advise(old, agent="auto").note


def test_relative_weights_tell_no_number_of_cases():
    instance = import_table(ITEMS, 2, cases=PATTERNS.assign(weight=[0.1, 5, 20]), blur=0.1)
    assert methods_for(instance) is None
    assert "whole counts" in advise(instance, agent="auto").note


def test_a_data_frame_of_states_numbers_is_still_an_array():
    instance = import_table(ITEMS, 3, cases=PATTERNS, blur=0.5)
    for frame in (PATTERNS, pd.DataFrame(1 + np.eye(3, dtype=int), columns=list("abc"))):
        assert evaluate(["greedy-gain"], instance, replay=frame).mean("greedy-gain").mean == 1


def test_version_4_opens(tmp_path):
    instance = load_instance(FIXTURE)
    assert instance.money == ("€", "€", True)
    assert instance.cases.states.tolist() == [[1, 1], [2, 2], [2, 0]]
    assert instance.cases.counts.tolist() == [3, 6, 1]
    assert instance.objective.values.tolist() == [[-10, -10], [-100, 80.5]]
    save_instance(instance, tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == FIXTURE.read_bytes()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, 'needs "version": 4'),
        ({"cases": {"states": [[1, 3]], "counts": [1]}}, "cases.states, case 0, item 1"),
        ({"cases": {"states": [[1, 1]], "counts": [1, 1]}}, "there are 2 counts"),
        ({"cases": {"states": [[1, 1]], "counts": [0]}}, "a count above 0"),
        ({"objective": {"type": "topic_coverage", "weights": [1], "topics": [[1], [1]]}}, "linear"),
    ],
)
def test_a_damaged_version_4_is_refused(tmp_path, change, message):
    (tmp_path / "bad.json").write_text(json.dumps(json.loads(FIXTURE.read_bytes()) | change))
    with pytest.raises(InputError, match=message):
        load_instance(tmp_path / "bad.json")
