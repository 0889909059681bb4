"""`cssmp plan`, and the words of a plan."""

import json
import pickle
import re
import warnings

import numpy as np
import pytest

from cssmp_advisor import advise, import_runs, import_table, make_plan, notation, progress
from cssmp_advisor.plan import Figure
from cssmp_advisor.plan.views.charts import histogram
from cssmp_advisor.plan.views.scale import figure
from cssmp_env import FacilityLocation, InputNotice, Instance, Linear, save_instance
from support import AWKWARD_NAMES, ROOT, SAMPLE_TABLE

pytestmark = pytest.mark.usefixtures("one_estimate")


@pytest.fixture
def plan_bakery(cli, bakery):
    save_instance(bakery, "bakery.json")
    return lambda *arguments: cli("plan", "bakery.json", *arguments)


def test_json_and_a_page_together(plan_bakery, tmp_path, monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", -1)
    status, out, err = plan_bakery("--seen", "taste test=disliked", "--json", "--out", "plan.html")
    assert status == 0
    document = json.loads(out)
    assert document["expected"] == pytest.approx(0.75 * 58_000 + 0.25 * 17_750)
    assert document["tree"]["pick"] == "Permit"
    assert "Following every branch..." in err
    page = (tmp_path / "plan.html").read_text("utf-8")
    assert "<h1>Pick Permit next, for an expected result of 47,938 with 56,000 left.</h1>" in page


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--seen", "Kiosk=busy"], "requires 'Permit'"),
        (["--seen", "Permit"], "expected ITEM=STATE"),
        (["--without", "Kiosc"], "Kiosk"),
        (["--agent", "lookahed"], "lookahead"),
        (["--effort", "0"], "effort"),
        (["--branches", "0"], "branches"),
        (["--out", "bakery.json"], "--force"),
        (["--out", "bakery.json", "--force"], "must end in .html"),
        (["--out", "bakery.json/plan.html"], "cannot write"),
        (["--out", "."], "is a folder"),
    ],
)
def test_bad_input_gets_one_message(plan_bakery, arguments, message):
    status, out, err = plan_bakery(*arguments)
    assert (status, out) == (2, "")
    assert message in err
    assert len(err.splitlines()) == 1


@pytest.mark.parametrize("out", ["bakery.json/plan.html", "/proc/new/plan.html"])
def test_a_page_that_cannot_be_written_is_refused_before_any_work(plan_bakery, out):
    status, _, err = plan_bakery("--seen", "no such item=1", "--out", out)
    assert (status, "cannot write" in err) == (2, True)


def test_estimates_that_were_not_tried_are_told_of_first(bakery):
    plan = make_plan(bakery)
    n_estimates = 1 + plan.methods["sensitivities"].left_out
    opening = f"Only 1 of the {n_estimates} estimates"
    assert str(plan).partition("first pick\n====")[2].lstrip("=\n").startswith(opening)
    assert re.search(f">partial</span></h2>\\s*<p>{opening}", plan.to_html())


def test_where_only_the_best_value_counts_the_words_say_so():
    quality = FacilityLocation([1], [[[0], [4]], [[1], [3]]])
    plan = make_plan(Instance(np.full((2, 2), 0.5), np.ones((2, 2)), 2, quality))
    for view in (str(plan), plan.to_html()):
        assert "for an expected best value of 3 on" in view
        assert "Only the highest value counts" in " ".join(view.split())
        assert "sum of" not in view


@pytest.mark.parametrize(
    ("budget", "seen", "sentence"),
    [
        (350, {}, "Start with Well, for an expected result of 4 on a budget of 3.50."),
        (99, {}, "Pick nothing: nothing can be picked with 0.99 to spend."),
        (
            350,
            {"Well": "oil"},
            "Stop here, with a result of 8: no further pick is expected to gain.",
        ),
        (
            350,
            {"Well": "dry"},
            "Stop here, with a result of 0: the last pick cost more than was left, so it paid "
            "nothing.",
        ),
    ],
)
def test_the_recommendation(budget, seen, sentence):
    instance = Instance(
        [[0.5, 0.5], [1, 0]],
        [[100, 400], [100, 100]],
        budget,
        Linear([[8, -1], [-1, -1]]),
        names=["Well", "Party"],
        state_names=[["oil", "dry"], ["held"]],
        cost_decimals=2,
        overflow="forfeit",
    )
    plan = make_plan(instance, seen)
    assert str(plan).splitlines()[0] == sentence
    assert f"<h1>{sentence}</h1>" in plan.to_html()
    assert json.loads(json.dumps(plan.to_dict(), allow_nan=False)) == plan.to_dict()
    assert pickle.loads(pickle.dumps(plan)).to_dict() == plan.to_dict()


def test_names_stay_text_in_the_terminal_and_whole_in_json(cli):
    count = len(AWKWARD_NAMES)
    table = np.ones((count, 1))
    save_instance(Instance(table, table, count, Linear(table), names=AWKWARD_NAMES), "odd.json")
    _, out, _ = cli("plan", "odd.json")
    assert "\x1b" not in out
    assert all(name.replace("\x1b", r"\x1b") in out for name in AWKWARD_NAMES)
    _, out, _ = cli("plan", "odd.json", "--json", "--seen", "=1+1=1")
    assert json.loads(out)["pick_chances"].keys() == set(AWKWARD_NAMES) - {"=1+1"}


@pytest.fixture
def logged(tmp_path):
    rows = [f"c{case},slow,2,4\nc{case},quick,5,1\n" for case in range(6)]
    (tmp_path / "runs.csv").write_text("case,item,value,cost\n" + "".join(rows))
    with warnings.catch_warnings(action="ignore", category=InputNotice):
        return import_runs(tmp_path / "runs.csv", 4, lower_is_better=True)


def test_the_plan_of_a_run_log_opens_in_the_units_of_its_values(logged):
    plan = make_plan(logged)
    assert (plan.agent, plan.tree.pick) == ("auto", advise(logged).pick.item)
    assert plan.expected.value == pytest.approx(5 - 2, abs=0.1)  # the cases are blurred
    best_value = notation.amount(5 - plan.expected.value)
    assert str(plan).startswith(f"Start with slow, for an expected best value of {best_value} on")
    assert plan.budgets[-1].budget == 4
    text = " ".join(str(plan).split())
    assert "Only the lowest value counts, and having none counts as 5." in text
    assert f"Expected best value {best_value} Range 2 to 5 " in text
    assert f"slow {best_value} this plan" in text
    assert "more (worse)" in text
    assert [row.label for row in histogram(plan)] == ["5", "2"]
    assert "pay together" not in text + plan.to_html()


@pytest.mark.parametrize(
    ("run", "shown", "so_far", "left"),
    [
        ({"value": 4.6, "cost": 1.2}, "4.6@1.2", 0.4, 2.8),
        ("0.25@0.012345", "0.25@0.012345", 4.75, 3.987655),
        ("failed@1", "failed@1", 0, 3),
        ("over budget", "over budget", 0, 0),
    ],
)
def test_a_plan_starts_from_the_measured_numbers(logged, run, shown, so_far, left):
    plan = make_plan(logged, {"quick": run})
    assert plan.seen == (("quick", shown),)
    assert (plan.result_so_far, plan.budget_left) == (pytest.approx(so_far), left)
    assert plan.distribution[0][0] >= so_far - 1e-12
    assert f"quick: {shown}" in plan.to_html()


def test_the_plan_of_a_run_log_begins_with_the_advised_pick(tmp_path):
    rng = np.random.default_rng(0)
    rows = [
        f"c{case},m{item},{rng.random():.2f},{rng.lognormal(0, 0.7):.2f}\n"
        for case in range(12)
        for item in range(3)
    ]
    (tmp_path / "runs.csv").write_text("case,item,value,cost\n" + "".join(rows))
    with warnings.catch_warnings(action="ignore", category=InputNotice):
        instance = import_runs(tmp_path / "runs.csv", 4)
    least_cost = instance.run_log.costs[:, 1:].min()
    # A value above every level, a budget below every level, and none at all.
    for run in [(0.4, 1.03), (1.5, 0.5), (None, 2), (0.1, 4 - least_cost), (0.1, 4)]:
        plan = make_plan(instance, {"m0": run})
        advice = advise(instance, {"m0": run})
        assert plan.tree.pick == (advice.pick and advice.pick.item)
        assert plan.budget_left == pytest.approx(advice.budget_left)
        assert plan.expected.value >= advice.value - 1e-12


def test_a_sure_pick_reads_as_the_next_step():
    instance = Instance(
        [[0.5, 0.5], [1, 0], [1, 0]],
        np.ones((3, 2)),
        3,
        Linear([[0, 0], [1, 1], [2, 2]]),
        requires={1: {0: [1]}, 2: {1: None}},
    )
    assert str(make_plan(instance)).split("\n\n")[3].splitlines() == [
        "Pick item 0",
        "  item 0: state 1 (50%) -> pick item 1",
        "    then pick item 2",
        "    then stop, with a result of 3",
        "  item 0: state 2 (50%) -> stop, with a result of 0",
    ]


def test_no_range_of_the_histogram_mixes_losses_and_gains():
    values = [[-1e-11, *np.arange(-3, 16)]]
    plan = make_plan(Instance(np.full((1, 20), 0.05), np.ones((1, 20)), 1, Linear(values)))
    rows = histogram(plan)
    assert [row.label for row in rows[:3]] == ["-4 to < -2", "-2 to < 0", "0 to < 2"]
    assert sum(row.probability for row in rows if row.is_negative) == pytest.approx(0.2)
    assert plan.loss_chance.value == pytest.approx(0.2)
    assert rows[2].or_better == pytest.approx(0.8)


def test_numbers_claim_no_more_than_is_known():
    assert [notation.percent(p) for p in (0, 1e-9, 0.125, 0.99999, 1)] == [
        "0%",
        "<0.1%",
        "12.5%",
        ">99.9%",
        "100%",
    ]
    assert figure(Figure(12345.678, False, (12000.0, 12600.0))) == "12,350 ± 350"
    assert figure(Figure(0.5, False, None)) == "about 0.5"


def test_the_manuals_example_has_the_samples_table_and_its_plans_figures(monkeypatch):
    monkeypatch.undo()  # all estimates are moved
    table_file = SAMPLE_TABLE.parent / "bakery.csv"
    plan = make_plan(import_table(table_file, 60_000, subtract_costs=True))
    manual = (ROOT / "docs" / "plan.md").read_text("utf-8")
    assert table_file.read_text("utf-8") in manual
    table = manual.partition("| part | what it tells the bakery |")[2].partition("\n\n")[0]
    number = r"-?\$?\d[\d,.]*\d%?"
    figures = set(re.findall(number, table.replace("\\", "")))
    assert len(figures) >= 10
    assert figures <= set(re.findall(number, str(plan)))
    assert all(f"`{key}`" in plan.to_dict.__doc__ for key in plan.to_dict())
