"""Run logs as people save them: their columns' roles, their layouts and their units."""

import datetime
import io
import shlex

import numpy as np
import openpyxl
import pandas as pd
import pytest

from cssmp_advisor import advise, import_runs
from cssmp_agents import evaluate
from cssmp_env import InputError, InputNotice, load_instance
from support import TESTS

pytestmark = pytest.mark.filterwarnings("ignore::cssmp_env.InputNotice")

NAN = np.nan
FILES = {path.stem: path.read_text() for path in (TESTS / "cases" / "advisor").glob("*.csv")}
WIDE = FILES["wide"]
WIDE_VALUES = [[0.9, 0.2, 0.5], [0.1, 0.8, 0.5], [0.7, 0.6, 0.4]]
SOLVED = [[1, NAN], [NAN, 1]]


def log_of(titles, *columns):
    """Return a long log of the cases a and b and the items x and y, with further columns."""
    keys = [("a", "x"), ("a", "y"), ("b", "x"), ("b", "y")]
    rows = [[*key, *cells] for key, *cells in zip(keys, *columns, strict=True)]
    return pd.DataFrame(rows, columns=["dataset", "model", *titles.split(",")]).to_csv(index=False)


def timed(title, *costs):
    return log_of(f"accuracy,{title}", [0.5, 0.6, 0.5, 0.7], costs)


@pytest.fixture
def saved(tmp_path):
    def save(content, name="log.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


@pytest.fixture
def read(saved):
    return lambda content, budget=60, **options: import_runs(saved(content), budget, **options)


@pytest.fixture
def offers(cli, saved):
    """Return a function that gives a refusal's message, and the log that each command imports."""

    def run(content, *flags):
        saved(content)
        status, _, err = cli("import", "--runs", "log.csv", "--budget", 60, "--force", *flags)
        assert status == 2
        instances = []
        for line in err.splitlines():
            if line.startswith("  cssmp "):
                assert cli(*shlex.split(line)[1:]).status == 0, line
                instances.append(load_instance("log.json"))
        return err, instances

    return run


def assert_runs(instance, values=None, costs=None):
    for found, expected in zip(instance.run_log.runs, (values, costs), strict=True):
        if expected is not None:
            np.testing.assert_allclose(found.ravel(), np.ravel(expected))


# Roles


@pytest.mark.parametrize("count", ["50", "20"])
def test_a_count_is_not_taken_for_the_item(offers, count):
    message, (named, _) = offers(FILES["count-as-item"].replace("Birch,50", f"Birch,{count}"))
    assert "'framework': 'Larch', 'Birch', 'Guess'" in message
    assert named.names == ("Larch", "Birch", "Guess")


def test_runs_that_a_name_tells_apart_are_not_averaged_unasked(offers, read):
    rows = [f"{case},svm,{kernel},{len(kernel)}\n" for case in "ab" for kernel in ("rbf", "poly")]
    _, (by_item, by_case, averaged) = offers("case,model,kernel,value\n" + "".join(rows))
    assert (by_item.names, by_case.run_log.values.shape) == (("svm / rbf", "svm / poly"), (4, 1))
    assert averaged == read("case,model,seed,value\n" + "".join(rows))


def test_of_several_measures_none_is_guessed(offers):
    message, instances = offers(FILES["several-measures"])
    assert (instances, "column 'loss_min': '0.1', '0.2'" in message) == ([], True)
    _, (with_times, without) = offers(FILES["several-measures"], "--column", "value=acc_mean")
    assert_runs(with_times, costs=[5, 1, 6, 2])
    assert_runs(without, costs=[1] * 4)


@pytest.mark.parametrize("title", ["total_time", "wallClock", "fit [ms]", "Dauer", "price per run"])
def test_a_column_that_may_be_the_cost_is_not_dropped(offers, title):
    _, (taken, _) = offers(timed(title, 2, 3, 4, 5))
    assert_runs(taken, costs=[2, 3, 4, 5])


def test_a_cost_that_is_no_number_is_not_dropped_but_a_timestamp_is(read):
    with pytest.raises(InputError, match="is the cost among 'duration'"):
        read(timed("duration", "short", "long", "short", "long"))
    with pytest.raises(InputError, match="is the cost among 'seconds'"):
        read(timed("seconds", "", "", "", ""))
    assert_runs(read(timed("time", *["2026-01-02 10:00:00"] * 4)), costs=[1] * 4)


def test_a_score_is_not_dropped_for_a_status(offers):
    _, (scored, _) = offers(log_of("f_measure,status", [0.1, 0.2, 0.3, 0.4], ["ok"] * 4))
    assert_runs(scored, [0.1, 0.2, 0.3, 0.4])


def test_letter_case_tells_apart_only_the_names_that_meet(read):
    with pytest.warns(InputNotice, match="are different items: 'CO', 'Co'"):
        instance = read(FILES["letter-case"], 1)
    assert advise(instance).pick.item == "Co"
    assert advise(instance, {"CO": 11}).best_item == "CO"
    assert_runs(read("case,item,value\nCO,x,1\nCO,y,2\nCo,x,3\nCo,y,4\n"), [1, 2, 3, 4])
    with pytest.warns(InputNotice, match="taken for the same item: 'x', 'X'"):
        assert read("case,item,value\na,x,1\nA,y,2\nb,X,3\nb,y,4\n").names == ("x", "y")


# Numbers


@pytest.mark.parametrize(
    ("content", "costs"),
    [
        (FILES["timedelta"], [2.25, 200.5, 3.1, 300.75]),
        (FILES["units-in-cells"], [0.2, 15, 2, 60]),
        (
            timed("time", "0:00:02", "01:00:00", "1 day, 0:00:01", "1:00,5"),
            [2, 3600, 86401, 60.5],
        ),
        (timed("Duration", "1.5min", "1h 2m 3s", "2.0d", "1,5 s"), [90, 3723, 172_800, 1.5]),
        (timed("time (ms)", "200ms", "15s", "40", "1min"), [200, 15_000, 40, 60_000]),
    ],
    ids=["pandas", "units", "clocks", "MLflow", "a unit in the title"],
)
def test_durations(read, content, costs):
    assert_runs(read(content), costs=costs)


def test_a_workbooks_time_cells(read):
    book = openpyxl.Workbook()
    book.active.append(["case", "item", "value", "time"])
    times = [datetime.time(0, 0, 2), datetime.timedelta(seconds=200.5), 1.5, 0.25]
    for case, item, time in zip("aabb", "xyxy", times, strict=True):
        book.active.append([case, item, 1, time])
    book.active["D4"].number_format = book.active["D5"].number_format = "h:mm:ss"
    book.save(file := io.BytesIO())
    assert_runs(read(file.getvalue()), costs=[2, 200.5, 36 * 3600, 6 * 3600])


def test_a_budget_and_a_reported_run_may_be_durations(read):
    instance = read(timed("time [ms]", 2, 3, 4, 5), "2s")
    assert advise(instance, {"x": "0.5@0.5s"}).budget_left == 1500


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (FILES["percent-mixed"], "row 3, column 'accuracy': '60' has no % sign"),
        (timed("time", "2s", "30", "1s", "1s"), "row 3, column 'time': '30' has no unit"),
        (timed("time", "1:30", "2:00", "0:10", "0:20"), "row 2, column 'time': '1:30' may be in"),
        (
            log_of("time", ["1,500 ms", "2s", "1s", "1s"]),
            "row 2, column 'time': '1,500' is ambiguous",
        ),
        (timed("cost", "5M", "2", "1", "1"), "row 2, column 'cost': '5M' is not a number"),
        (timed("cost", "$1", "2s", "$1", "$1"), "row 3, column 'cost': '2s' is a duration"),
    ],
    ids=["percent", "bare", "two parts", "comma", "million", "money"],
)
def test_numbers_that_can_be_read_in_two_ways(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_signed_percentages(read):
    assert_runs(read(FILES["negative-percent"]), [0.05, -0.03, 0.02, 0.04])
    assert_runs(read(log_of("value", ["+5 %", "−3%", "(2%)", "-1/4"])), [0.05, -0.03, -0.02, -0.25])


# Solvers


@pytest.mark.parametrize(
    ("content", "costs"),
    [
        (FILES["times-only"], [0.5, 7.25, 7.25, 7.25]),
        (log_of("runtime,seed", [0.5, ">300", "T/O", 7.25], [1] * 4), [0.5, 300, 300, 7.25]),
        (log_of("result", ["SAT", "TIMEOUT", "UNKNOWN", "UNSAT"]), [1] * 4),
        (log_of("verdict,cpu time", ["sat", "unknown", "MO", "unsat"], [1, 9, 3, 2]), [1, 9, 3, 2]),
    ],
    ids=["times", "limits", "verdicts", "both"],
)
def test_a_solved_run_is_worth_one(read, content, costs):
    assert_runs(read(content), SOLVED, costs)


@pytest.mark.parametrize(
    "content",
    [
        log_of(
            "time,status,result", [1, 9, 3, 2], ["complete"] * 4, ["SAT", *["UNKNOWN"] * 2, "UNSAT"]
        ),
        log_of("time,timed_out", [1, 9, 3, 2], [False, True, True, False]),
    ],
    ids=["verdicts", "flags"],
)
def test_a_column_that_tells_of_failures_is_not_dropped(offers, content):
    _, (taken, ignored) = offers(content)
    assert_runs(taken, SOLVED, [1, 9, 3, 2])
    assert_runs(ignored, [1] * 4)


def test_the_mark_of_an_exit_code_leaves_the_times_alone(read):
    content = log_of("time,exit code", [1, 9, 3, 0], [0, 1, 1, 0])
    with pytest.raises(InputError, match="which runs were solved: 'exit code'"):
        read(content)
    instance = read(content, columns={"status": "exit code"}, marks={"0": "ok", "1": "failed"})
    assert_runs(instance, SOLVED, [1, 9, 3, 0])


def test_a_time_limit_that_is_marked_is_still_charged(read):
    instance = read(log_of("time", [1, 5000, 5000, 2.5]), marks={"5000": "failed"})
    assert_runs(instance, SOLVED, [1, 5000, 5000, 2.5])


def test_what_a_log_of_times_leaves_open_is_asked(offers):
    message, (failed, missing) = offers(log_of("time", [1, "", 3, 2]))
    assert "row 3, column 'time': it is empty. Did the run fail" in message
    assert (failed.run_log.costs[0, 1], missing.run_log.runs.exist[0, 1]) == (3, False)
    _, (graded,) = offers(log_of("time,bleu", [1, 2, 3, 4], [20, 30, 25, 35]))
    assert_runs(graded, [20, 30, 25, 35])


# Wide logs


@pytest.mark.parametrize(
    "content",
    [
        WIDE,
        "task" + WIDE,
        "Aufgabe" + WIDE.replace(",", ";").replace(".", ","),
        "Results,2026\n\n" + WIDE.replace("\n", "\r\n\r\n"),
        WIDE.replace(",", "\t").encode("utf-16"),
        WIDE + "Mean,0.57,0.53,0.47\n",
        pd.read_csv(io.StringIO(WIDE), index_col=0).assign(notes="redo").to_csv(index=False),
        "".join(f"|{line.replace(',', '|')}|\n" for line in ("task" + WIDE).splitlines()),
        "task" + WIDE.replace("\n", "\n,-,-,-\n", 1),
    ],
    ids=["index", "titled", "commas", "title", "utf-16", "mean", "no cases", "markdown", "units"],
)
def test_a_wide_log(read, content):
    instance = read(content, wide=True)
    assert instance.names == ("walk", "jump", "swim")
    assert_runs(instance, WIDE_VALUES, np.ones((3, 3)))


def test_a_wide_log_without_the_flag_is_offered_it(offers):
    _, (instance,) = offers(WIDE)
    assert_runs(instance, WIDE_VALUES)


@pytest.mark.parametrize(
    ("content", "question", "values"),
    [
        ("n,x,y\n1,5,6\n2,7,8\n", "does 'n' name the cases", [5, 6, 7, 8]),
        (",x,y,mean\na,5,7,6\nb,7,9,8\n", "an item: 'mean'", [5, 7, 7, 9]),
        (",x,y,All\na,5,7,6\nb,7,9,8\nAll,6,8,7\n", "an item: 'All'", [5, 7, 7, 9]),
        (",x,y,VBS\na,5,7,7\nb,7,9,9\n", "an item: 'VBS'", [5, 7, 7, 9]),
        (",x,y,known\na,5,7,sat\nb,7,9,unsat\n", "an item: 'known'", [5, 7, 7, 9]),
        (",x,y\na,0.5,TIMEOUT\nb,TIMEOUT,7.25\n", "the times of solved runs", SOLVED),
    ],
)
def test_what_a_wide_log_leaves_open_is_asked(offers, content, question, values):
    message, (first, _) = offers(content, "--wide")
    assert question in message
    assert_runs(first, values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,,y\n0.5,a,0.6\n0.7,b,0.8\n", "row 2: are '0.5', '0.6' the names of items"),
        ("a,5,timeout\nb,7,8\n", "row 1: are '5', 'timeout' the names of items"),
        (",x,y\n", "no runs below the header"),
        (",x (s),y (ms)\na,1,2\n", "several units: 'ms', 's'"),
    ],
)
def test_a_faulty_wide_log(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, wide=True)


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (",x,y\na,,2\nb,3,4\n", ("x", "y")),
        ("task,0.1,0.01\na,1,2\nb,3,4\n", ("0.1", "0.01")),
        (",yolo (s),yolo (l)\na,1,2\nb,3,4\n", ("yolo (s)", "yolo (l)")),
    ],
)
def test_the_items_of_a_wide_log_are_its_titles(read, content, names):
    instance = read(content, wide=True)
    assert (instance.names, np.nanmax(instance.run_log.costs)) == (names, 1)


def test_a_unit_in_all_titles_is_that_of_the_cells(read, saved):
    instance = read(",x (s),y (s)\na,1,9\nb,9,1\n", 2, wide=True)
    assert instance.names == ("x", "y")
    results = evaluate(["auto"], instance, replay=saved(",x [ms],y [ms]\nc,1500,1500\n"))
    assert results.returns["auto"].tolist() == [[1]]


def test_a_data_frame_is_read_as_its_csv(read):
    frame = pd.read_csv(io.StringIO(FILES["timedelta"]))
    frame["duration"] = pd.to_timedelta(frame.duration)
    instance = import_runs(frame, 60)
    assert instance == read(FILES["timedelta"])
    assert evaluate(["auto"], instance, replay=frame).episodes == 2
    assert_runs(import_runs(frame.set_index(["dataset", "model"]).duration, 60), [1] * 4)
    times = frame.pivot(index="dataset", columns="model", values="duration")
    assert_runs(import_runs(times, 60, wide=True), [1] * 4, instance.run_log.costs)
    assert import_runs(pd.DataFrame(WIDE_VALUES), 60, wide=True).names == ("0", "1", "2")
    with pytest.raises(InputError, match="its columns have several levels"):
        import_runs(frame.pivot(index="dataset", columns="model"), 60, wide=True)


# Replays


def test_a_replay_may_have_the_other_layout(read, saved):
    long = pd.read_csv(io.StringIO("case" + WIDE)).melt("case", var_name="item")
    for instance in (read(WIDE, 3, wide=True), import_runs(long, 3)):
        for replay in (long, saved(WIDE)):
            returns = evaluate(["fixed-order"], instance, replay=replay).returns["fixed-order"]
            assert returns.tolist() == [[0.9, 0.8, 0.7]]


@pytest.mark.parametrize(
    ("past", "new"),
    [
        (FILES["past-seconds"], FILES["new-milliseconds"]),
        (FILES["past-seconds"].replace("time [s]", "seconds"), FILES["new-milliseconds"]),
        (FILES["timedelta"], FILES["new-milliseconds"].replace("time [ms]", "time_ms")),
        (FILES["past-seconds"], FILES["new-milliseconds"].replace("000\n", "000ms\n")),
    ],
    ids=["brackets", "words", "durations before", "durations after"],
)
def test_a_replay_in_another_unit_of_time_is_converted(read, saved, past, new):
    results = evaluate(["auto"], read(past, 400), replay=saved(new), ceilings=True)
    assert results.ceilings[0].value == pytest.approx(0.85)


@pytest.mark.parametrize(
    ("old", "new", "units"),
    [
        ("time [ms]", "cost ($)", r"costs are in \$, and the past ones in s"),
        ("accuracy", "accuracy (%)", "values are in %, and the past ones in no stated unit"),
    ],
)
def test_a_replay_in_any_other_unit_is_refused(read, saved, old, new, units):
    instance = read(FILES["past-seconds"], 400)
    with pytest.raises(InputError, match=units):
        evaluate(["auto"], instance, replay=saved(FILES["new-milliseconds"].replace(old, new)))


def test_a_replay_of_another_measure(read, saved):
    instance = read(timed("time", 1, 2, 3, 4))
    with pytest.raises(InputError, match="titled 'error', and the past ones 'accuracy'"):
        evaluate(["auto"], instance, replay=saved(log_of("error,time", [1] * 4, [1] * 4)))
    with pytest.warns(InputNotice, match="titled 'auc', and the past ones 'accuracy'"):
        evaluate(["auto"], instance, replay=saved(log_of("auc,time", [1] * 4, [1] * 4)))


def test_a_replay_of_far_other_sizes_gets_a_warning(read, saved):
    instance = read(FILES["past-seconds"].replace(" [s]", ""), 400)
    results = evaluate(
        ["auto"], instance, replay=saved(FILES["new-milliseconds"].replace(" [ms]", ""))
    )
    assert any("if they are in other units" in warning for warning in results.warnings())
