"""Files of past outcomes through `import`, `bench --replay` and their Python calls.

Where a file is refused, the remedies are taken from the message and run as a user would.
"""

import itertools
import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from cssmp_advisor import advise, import_table
from cssmp_advisor.replay.case_source import SAME_CASES
from cssmp_agents import evaluate
from cssmp_env import InputError, InputNotice, load_instance, save_instance
from support import TESTS

MAX_QUESTIONS = 3
IMPORT = ["import", "repairs.csv", "--budget", 3, "--payoff", "best", "-o", "made.json", "--force"]
BENCH = ["bench", "plain.json", "--agents", "greedy-gain", "--no-ceiling", "--json"]
CLEAN = "case,Reboot,Reinstall,Swap cable\nA,yes,yes,no\nB,no,no,yes\nC,no,no,yes\nD,no,no,no\n"
LONG_ROWS = [
    f"{case},{item},{state}"
    for case, *states in (line.split(",") for line in CLEAN.splitlines()[1:])
    for item, state in zip(["Reboot", "Reinstall", "Swap cable"], states, strict=True)
]
LONG = "\n".join(["case,item,state", *LONG_ROWS]) + "\n"
NUMBERED_ROWS = "".join(f"{number},{row}\n" for number, row in enumerate(LONG_ROWS))

# Each of these is refused, and is the same as CLEAN after the first remedy of each message.
DOUBTFUL = {
    "dashes": CLEAN.replace("no", "-"),
    "several dashes": CLEAN.replace("no", "-", 3).replace("no", "—"),
    "none": CLEAN.replace("no", "None"),
    "blanks": CLEAN.replace("no", ""),
    "successes alone": LONG.replace(",no", ",NA"),
    "absent rows": re.sub(r"[ABC],.*,no\n", "", LONG).replace(",no", ","),
    "ones and zeros": CLEAN.replace("yes", "1").replace("no", "0"),
    "truth values": LONG.replace("yes", "TRUE").replace("no", "FALSE"),
    "a misspelled title": CLEAN.replace("Reinstall", "Reinstal"),
    "a misspelled item": LONG.replace("B,Reinstall", "B,Reinstal"),
    "a stray full stop": re.sub("([AB],Reboot)", r"\1.", LONG),
    "other titles": LONG.replace("case,item,state", "Fall,Maßnahme,Ergebnis"),
    "other titles and states": LONG.replace("case,item", "ticket,fix").replace(",no", ",-"),
    "no header": LONG.partition("\n")[2],
    "a row id": "id,ticket,item,state\n" + NUMBERED_ROWS,
    "an untitled case": LONG.removeprefix("case"),
    "two rivals for the case": "problem,episode,item,state\n"
    + "".join(f"{row[0]},{row}\n" for row in LONG_ROWS),
    "a case in two columns": "day,case,item,state\n"
    + "".join(f"{'AB'.count(row[0])},{'AC'.count(row[0])},{row[2:]}\n" for row in LONG_ROWS),
    "a doubtful count": "times,Reboot,Reinstall,Swap cable\n1,yes,yes,no\n2,no,no,yes\n1,no,no,no",
    "a weight that is no count": "weight,case,item,state\n" + NUMBERED_ROWS,
}
pytestmark = pytest.mark.filterwarnings("ignore::cssmp_env.InputNotice")


@pytest.fixture(autouse=True)
def files(cli, tmp_path):
    """Put the faulty files in the working folder, with an instance to replay them on."""
    shutil.copytree(TESTS / "cases" / "faults", tmp_path, dirs_exist_ok=True)
    Path("clean.csv").write_text(CLEAN)
    plain = import_table("repairs.csv", 3, log="long.csv", payoff="best")
    save_instance(plain, "plain.json")


def imported(**options):
    return import_table("repairs.csv", 3, payoff="best", **options)


def replayed(**options):
    return evaluate(["greedy-gain"], "plain.json", **options)


def commands_in(message):
    return [shlex.split(line)[1:] for line in message.splitlines() if line.startswith("  cssmp ")]


def command_outputs(cli, command, depth=0):
    """Run a command and, if it is refused, every remedy. Return what each success printed."""
    status, out, err = cli(*command)
    if status == 0:
        return [load_instance("made.json") if command[0] == "import" else json.loads(out)]
    remedies = commands_in(err)
    assert status == 2 and remedies and depth < MAX_QUESTIONS, err
    return [result for remedy in remedies for result in command_outputs(cli, remedy, depth + 1)]


def call_results(function, depth=0, **options):
    """Do the same for a Python call."""
    try:
        return [function(**options)]
    except InputError as error:
        message = str(error)
    remedies = re.findall("`(.*?)`", message.partition("; pass ")[2])
    assert remedies and depth < MAX_QUESTIONS, message
    merged = [options | eval(f"dict({remedy})") for remedy in remedies]
    return [result for one in merged for result in call_results(function, depth + 1, **one)]


@pytest.mark.parametrize("name", DOUBTFUL)
def test_every_remedy_for_cases_works(cli, name):
    Path("my file.csv").write_text(DOUBTFUL[name], "utf-8")
    with pytest.raises(InputError):
        imported(cases="my file.csv")
    instances = call_results(imported, cases="my file.csv", blur=0.1)
    assert instances[0] == imported(cases="clean.csv", blur=0.1)
    assert command_outputs(cli, [*IMPORT, "--cases", "my file.csv", "--blur", 0.1]) == instances

    runs = call_results(replayed, replay="my file.csv")
    assert runs[0].replay == replayed(replay="clean.csv").replay
    summaries = command_outputs(cli, [*BENCH, "--replay", "my file.csv"])
    assert [summary["episodes"] for summary in summaries] == [run.episodes for run in runs]


@pytest.mark.parametrize(
    "name", ["truth values", "a misspelled item", "other titles", "no header", "successes alone"]
)
def test_every_remedy_for_a_log_works(cli, name):
    Path("log.csv").write_text(DOUBTFUL[name], "utf-8")
    instances = call_results(imported, log="log.csv")
    assert instances[0].probabilities[:, 1] == pytest.approx([2 / 6, 2 / 6, 3 / 6])
    assert command_outputs(cli, [*IMPORT, "--log", "log.csv"]) == instances


@pytest.mark.parametrize(
    "table",
    [
        "Sache;Kosten;Nutzen\na;2;5\n",
        "item,chance,outlay,amount\na,0.5,2,5\n",
        "item,cost,price,weight\na,2,5,1\n",
        "item,cost,sport,year\na,1,0.5,2020\n",
        "item,cost,sport\na,1,0.5\nb,1,half\n",
        "item;cost;value\na;1.234;2\n",
        "item,cost,value\na,1,2\nb,soon,2\n",
        "item,probabilty,cost,value\na,1,2,3\n",
        "2,a,5\n3,b,4\n",
    ],
)
def test_every_remedy_for_a_table_works(cli, table):
    Path("table.csv").write_text(table)
    with pytest.raises(InputError):
        import_table("table.csv", 6)
    command = ["import", "table.csv", "--budget", 6, "-o", "made.json", "--force"]
    assert command_outputs(cli, command) == call_results(import_table, path="table.csv", budget=6)


def test_the_title_that_says_cost_is_suggested_first(cli):
    first, second = command_outputs(
        cli, ["import", "total-cost.csv", "--budget", 6, "-o", "made.json", "--force"]
    )
    assert (first.costs[:, 0].tolist(), second.costs[:, 0].tolist()) == ([2, 5], [33, 142])


def test_a_row_id_is_not_the_case():
    with pytest.warns(InputNotice, match="10 cases"):
        instance = imported(cases="long-with-id.csv")
    assert instance == imported(cases="long.csv")
    assert advise(instance, {"Reboot": "no"}).pick.item == "Swap cable"
    assert replayed(replay="long-with-id.csv").episodes == 10


@pytest.mark.parametrize(
    ("file", "successes", "total"), [("count-first.csv", 5, 95), ("long-with-count.csv", 2, 92)]
)
def test_counts_weight_the_cases(file, successes, total):
    assert imported(cases=file).probabilities[0, 1] == pytest.approx(successes / total, abs=0.005)
    only_reboot = import_table("repairs.csv", 1, log="long.csv")
    returns = evaluate(["greedy-gain"], only_reboot, replay=file).returns["greedy-gain"]
    assert (returns.sum(), returns.size) == (successes, total)


@pytest.mark.parametrize("weights", [(0.25, 0.75), (0.333333, 0.666667), (0.123457, 0.718281)])
def test_relative_weights_weight_a_replay(weights):
    Path("weighted.csv").write_text("weight,Reboot\n{},yes\n{},no\n".format(*weights))
    only_reboot = import_table("repairs.csv", 1, log="long.csv")
    with pytest.warns(InputNotice, match="intervals .* too narrow"):
        results = evaluate(["greedy-gain"], only_reboot, replay="weighted.csv")
    assert results.returns["greedy-gain"].mean() == pytest.approx(
        weights[0] / sum(weights), abs=1e-4
    )


def test_dashes_are_asked_about(cli):
    status, _, err = cli(*IMPORT, "--cases", "dashes.csv")
    assert status == 2
    assert "row 2, column 'Reinstall': what does '-' mean?" in err
    results = replayed(replay="dashes.csv", marks={"-": "no"}, ceilings=True)
    assert (results.episodes, results.ceilings[0].value) == (30, pytest.approx(20 / 30))
    with pytest.warns(InputNotice, match="left out 10 cases with no recorded state: rows 22, 23"):
        replayed(replay="dashes.csv", marks={"-": None})


def test_other_titles_and_further_items(cli):
    expected = imported(cases="titled-task.csv")
    assert expected.belief([2, 0, 0])[:, 1].round().tolist() == [1, 1, 0]
    columns = ["case=instance_id", "item=algorithm", "state=runstatus"]
    flags = [word for column in columns for word in ("--column", column)]
    assert command_outputs(cli, [*IMPORT, "--cases", "other-titles.csv", *flags]) == [expected]
    assert command_outputs(cli, [*IMPORT, "--cases", "other-titles.csv"]) == [expected]
    assert (
        command_outputs(cli, [*BENCH, "--replay", "other-titles.csv", *flags])[0]["episodes"] == 2
    )
    with pytest.warns(InputNotice, match="rows were not used: 'Call vendor'"):
        assert imported(cases="extra-item.csv") == expected


def test_each_files_reading_is_shown(cli):
    _, out, _ = cli(*IMPORT, "--cases", "long-with-id.csv")
    assert re.search(r"repairs.csv:.*long-with-id.csv:.*id +not used\s+case +case", out, re.DOTALL)
    _, _, err = cli(*BENCH, "--replay", "three-sheets.xlsx#New")
    assert re.search(r"sheet 'New':.*Reboot and 2 more +an item's states", err, re.DOTALL)


@pytest.mark.parametrize("book", ["three-sheets.xlsx", "new-lacks-a-column.xlsx"])
def test_each_files_sheet_can_be_named(cli, book):
    instances = call_results(import_table, path=book, budget=3, cases=book)
    assert instances == [import_table(book, 3, cases=f"{book}#{name}") for name in ("Past", "New")]
    command = ["import", book, "--budget", 3, "--cases", book, "-o", "made.json", "--force"]
    assert command_outputs(cli, command) == instances
    assert [run.episodes for run in call_results(replayed, replay=book)] == [10, 5]
    assert [one["episodes"] for one in command_outputs(cli, [*BENCH, "--replay", book])] == [10, 5]


def test_a_log_beside_its_table_needs_no_sheet_name():
    book = openpyxl.Workbook()
    for name in ("repairs", "long"):
        sheet = book.create_sheet(name)
        for line in Path(f"{name}.csv").read_text().splitlines():
            sheet.append(line.split(","))
    book.save("book #1.xlsx")
    with pytest.warns(
        InputNotice, match="the sheet 'repairs' was read as the table, and not 'long'"
    ):
        instance = import_table("book #1.xlsx", 3, log="book #1.xlsx", payoff="best")
    assert instance == imported(log="book #1.xlsx#long") == load_instance("plain.json")


def test_numbered_states_are_names_and_no_positions():
    instance = import_table("numbered.csv", 3, cases="numbered-past.csv")
    results = evaluate(["optimal"], instance, replay="numbered-new.csv")
    assert results.returns["optimal"].tolist() == [[5, 1]]
    assert advise(instance, {"Stall": "3"}).pick.item == "Flyer"


@pytest.mark.parametrize(
    ("past", "smoothing", "new", "expected"),
    [
        ("long.csv", None, "long.csv", [SAME_CASES]),
        ("count-first.csv", None, "count-first.csv", [SAME_CASES]),
        ("gaps.csv", None, "gaps.csv", [SAME_CASES]),
        ("weights.csv", None, "weights.csv", [SAME_CASES]),
        ("long.csv", 0.5, "long.csv", [SAME_CASES]),
        ("three-sheets.xlsx#Past", None, "three-sheets.xlsx#New", []),
        ("long.csv", None, "long-with-count.csv", []),
    ],
)
def test_a_replay_of_merged_past_cases_is_noticed(past, smoothing, new, expected):
    Path("gaps.csv").write_text("Reboot,Reinstall\nyes,no\n,no\nyes,yes\nyes,yes\n")
    Path("weights.csv").write_text("weight,Reboot,Reinstall\n0.3,yes,no\n1.7,no,yes\n")
    results = evaluate(["greedy-gain"], imported(cases=past, smoothing=smoothing), replay=new)
    assert [warning for warning in results.warnings() if "flatter" in warning] == expected


def test_the_sheet_argument_is_for_the_only_workbook(cli):
    command = [*IMPORT, "--cases", "three-sheets.xlsx"]
    past, new = command_outputs(cli, command)
    assert past != new
    assert command_outputs(cli, [*command, "--sheet", "New"]) == [new]


def test_a_file_of_another_kind_is_called_by_its_name():
    with pytest.raises(InputError, match="a column per item, so give it as `cases`"):
        imported(log="clean.csv")
    with pytest.raises(InputError, match="seems to be a table of items"):
        replayed(replay="repairs.csv")


def test_options_without_a_file_to_replay_are_refused(cli):
    assert cli(*BENCH, "--gap", "-")[0] == 2
    with pytest.raises(InputError, match="'sheet' applies only to a file"):
        replayed(replay=[[1, 1, 1]], sheet="New")


def test_many_cases_merge_and_give_the_best_pick():
    rng = np.random.default_rng(0)
    skills = np.linspace(-1, 1.5, 11)
    costs = np.array([3, 4, 5, 7, 10, 14, 19, 27, 37, 51, 70])
    draws = rng.random((20_000, 11))
    solved = draws < 1 / (1 + np.exp(-(skills + 2 * rng.normal(size=(20_000, 1)))))
    rows = [f"M{item},{state},{costs[item]},{state}" for item in range(11) for state in (0, 1)]
    Path("items.csv").write_text("\n".join(["item,state,cost,value", *rows]))
    header = ",".join(f"M{item}" for item in range(11))
    np.savetxt("past.csv", solved, fmt="%d", delimiter=",", header=header, comments="")

    instance = import_table("items.csv", 120, cases="past.csv", payoff="best", blur=0.001)
    assert len(instance.scenario_weights) == len(np.unique(solved, axis=0))
    unsolved = solved[~solved[:, 0]]
    subsets = [
        list(one) for size in range(1, 9) for one in itertools.combinations(range(1, 11), size)
    ]
    affordable = [subset for subset in subsets if costs[subset].sum() <= 120 - costs[0]]
    best = max(affordable, key=lambda subset: unsolved[:, subset].any(axis=1).mean())
    assert 8 in best
    assert advise(instance, {"M0": "0"}, agent="optimal").pick.item == "M8"
