"""Reading a log of runs, and the instance that is made of it."""

import json

import gymnasium as gym
import numpy as np
import openpyxl
import pytest

from cssmp_advisor import import_runs
from cssmp_env import InputError, InputNotice, load_instance, save_instance
from cssmp_env.errors import FixableError
from support import FIXTURES

pytestmark = pytest.mark.filterwarnings("ignore::cssmp_env.InputNotice")

NAN = np.nan
HEADER = "case,item,value,cost\n"
CLEAN = HEADER + "a,x,0.5,1.25\na,y,0.75,1200.5\nb,x,0.25,2\nb,y,failed,3\nc,y,1,4\n"
VALUES = [[0.5, 0.75], [0.25, NAN], [NAN, 1]]
COSTS = [[1.25, 1200.5], [2, 3], [NAN, 4]]
FIXTURE = FIXTURES / "instance-v3" / "run-log.json"


@pytest.fixture
def imported(tmp_path):
    def read(content, budget=5, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return import_runs(path, budget, **options)

    return read


def assert_runs(instance, values, costs):
    np.testing.assert_allclose(instance.run_log.values, values)
    np.testing.assert_allclose(instance.run_log.costs, costs)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace("1200.5", '"1,200.50"').replace("0.75", "75%").replace("failed", "TIMEOUT"),
        CLEAN.replace(HEADER, "Results\n\nData set,Model,Accuracy,Time (s)\n"),
        CLEAN.replace(HEADER, HEADER + ",,%,s\n"),
        CLEAN.replace("a,y", ",Y ").replace(",Y ,", ",y,") + "c,x,NA,NA\n",
        CLEAN.replace("failed", ""),
    ],
    ids=["clean", "utf-16", "commas", "spellings", "titles", "units", "blanks", "no value"],
)
def test_a_log_as_users_save_it(imported, content):
    instance = imported(content)
    assert instance.names == ("x", "y")
    assert_runs(instance, VALUES, COSTS)
    assert instance.overflow == "forfeit"


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for line in CLEAN.splitlines():
        book.active.append([float(cell) if cell[0].isdigit() else cell for cell in line.split(",")])
    book.save(tmp_path / "log.xlsx")
    assert_runs(import_runs(tmp_path / "log.xlsx", 5), VALUES, COSTS)


def test_several_columns_name_a_case_or_an_item(imported):
    log = "A,B,C,D,E,F\nd,1,svm,1,0.7,-\nd,1,svm,10,0.8,-\nd,2,svm,1,0.9,-\nd,2,tree,,0.6,-\n"
    with pytest.warns(InputNotice) as notices:
        instance = imported(log, columns={"case": ["A", "B"], "item": ["C", "D"], "value": "E"})
    assert instance.names == ("svm / 1", "svm / 10", "tree / -")
    assert_runs(instance, [[0.7, 0.8, NAN], [0.9, NAN, 0.6]], [[1, 1, NAN], [1, NAN, 1]])
    said = " ".join(str(notice.message) for notice in notices)
    assert "not used: 'F'" in said
    assert "each run costs 1" in said
    assert "no run for 2 of the 6 pairs" in said


def test_truth_values_and_statuses(imported):
    truths = "task,model,correct\n1,x,True\n1,y,no\n2,x,FALSE\n2,y,yes\n"
    assert_runs(imported(truths), [[1, 0], [0, 1]], np.ones((2, 2)))
    statuses = "problem,solver,runtime,status\na,x,1,ok\na,y,9,timeout\nb,x,9,odd\nb,y,2,ok\n"
    with pytest.raises(FixableError, match="row 4, column 'status': 'odd' is no known status"):
        imported(statuses)
    marked = imported(statuses, marks={"odd": "failed"})
    assert_runs(marked, [[1, NAN], [NAN, 1]], [[1, 9], [9, 2]])


def test_repeated_runs_are_averaged_and_fail_if_most_do(imported):
    repeats = "a,x,1,1\na,x,3,2\na,y,4,1\na,y,error,1\na,y,error,4\nb,x,1,\nb,y,2,1\n"
    with pytest.warns(InputNotice, match="averaged"):
        instance = imported(HEADER + repeats)
    assert_runs(instance, [[2, NAN], [1, 2]], [[1.5, 2], [1.5, 1]])


def test_errors_pay_by_how_far_they_lie_below_the_worst(imported):
    log = "case,item,rmse,cost\na,x,3,1\na,y,1,1\nb,x,2,1\nb,y,2.5,1\n"
    with pytest.warns(InputNotice, match="a higher 'rmse' was taken to be better"):
        imported(log)
    instance = imported(log, lower_is_better=True)
    state = instance.state_names[1].index("1@1") + 1
    assert instance.value([0, state]) == 2


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (HEADER, {}, "there are no runs"),
        (HEADER + "a,x,1,1\na,y,2,1\n", {}, "single case"),
        (HEADER + "a,x,1,1\nb,y,2,1\n", {}, "each case has a single run"),
        (CLEAN.replace("1.25", "-1"), {}, "row 2, column 'cost': '-1' is negative"),
        (CLEAN.replace("0.5,", "good,"), {}, "row 2, column 'value': 'good' is not a number"),
        (CLEAN.replace(HEADER, "A,B,C,D\n"), {}, "column 'C': '0.5', '0.75', '0.25'"),
        ("case,item,train score,test score\na,x,1,1\n", {}, "could both be the value"),
        (CLEAN, {"budget": 0}, "the budget: it must be above 0"),
        (CLEAN, {"payoff": "bset"}, "Did you mean 'best'"),
        (CLEAN, {"payoff": "sum", "lower_is_better": True}, "no run is better than none"),
    ],
)
def test_bad_logs(imported, content, options, message):
    with pytest.raises(InputError, match=message):
        imported(content, **options)


def test_the_instance_is_an_env_in_which_no_outcome_rules_out_another(imported):
    rng = np.random.default_rng(0)
    rows = [
        f"{case},item {item},{rng.random():.3f},{rng.lognormal():.2f}\n"
        for case in range(9)
        for item in range(4)
    ]
    instance = imported(HEADER + "".join(rows))
    is_possible = instance.probabilities > 0
    assert (instance.scenario_probabilities[:, is_possible] > 0).all()

    env = gym.make("CSSMP-v0", instance=instance)
    observation, _ = env.reset(seed=0)
    observation, reward, *_ = env.step(0)
    assert reward == instance.value(observation["states"]) > 0


def test_the_file_keeps_the_runs_and_the_choice(imported, tmp_path):
    instance = imported(CLEAN, marks={"x?": None})
    save_instance(instance, tmp_path / "log.json")
    assert json.loads((tmp_path / "log.json").read_text())["version"] == 3
    loaded = load_instance(tmp_path / "log.json")
    assert loaded == instance
    assert loaded.run_log.validation == instance.run_log.validation
    assert loaded.run_log.marks == {"x?": None}
    assert loaded != imported(CLEAN.replace("1200.5", "1200.6"))


def test_a_released_file_opens():
    instance = load_instance(FIXTURE)
    assert_runs(instance, VALUES, COSTS)
    assert instance.run_log.validation.method == "fixed-order"
    assert instance.run_log.columns["value"] == ["value"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"costs": [[1, 1]] * 2}, "values has shape"),
        ({"costs": [[None, 1]] * 3}, "a value but no cost"),
        ({"values": [[1]], "costs": [[1]]}, "it has 1 items, but the instance 2"),
        ({"payoff": "most"}, "payoff must be"),
    ],
)
def test_a_damaged_run_log_is_refused(change, message, tmp_path):
    content = json.loads(FIXTURE.read_text())
    content["run_log"] |= change
    (tmp_path / "bad.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=message):
        load_instance(tmp_path / "bad.json")
