"""Sample files and made-up ones, in a temporary folder, and the instances imported from them."""

import contextlib
import csv
import functools
import io
import json
import shutil
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np

from cssmp_agents.cli import main
from cssmp_env import (
    InputNotice,
    import_ratings,
    import_runs,
    import_table,
    load_instance,
    save_instance,
)

CASES = Path(__file__).parents[1] / "cases"

TEXTS = {
    "estimates.csv": """Kosten;Name;value low;value likely;value high
1.200,50 €;Messe;10;40;90
300,00 €;Flyer;-5;12;20
850,25 €;Radio;0;30;35
2.350,75 €;Total;;;
""",
    "choices.md": """| item | state | probability | cost | value | requires | one of |
| --- | --- | --- | --- | --- | --- | --- |
| Survey | good | 1/4 | 2 | 0 | | |
| | fair | 1/4 | 2 | 0 | | |
| | poor | 1/2 | 3 | -1 | | |
| North | open | 1 | 4 | 9 | Survey = good or fair | Stand |
| South | open | 1 | 5 | 12 | Survey | Stand |
| East | open | 1 | 3 | 5 | - | Stand |
""",
    "graded.tsv": "item\tstate\tprobability\tcost\tnews\tsport\n"
    "A\t1\t0.33\t1\t0.9\t0.1\n\t2\t0.33\t2\t0.9\t0.1\n\t3\t0.33\t4\t0.9\t0.1\n"
    "B\t1\t0.5\t2\t\t0.7\n\t2\t0.25\t2\t\t0.7\n\t3\t0.25\t3\t\t0.7\n",
    "no-header.csv": "Tent,2,5\nRope,3,4\nLamp,1,2\n",
    "bad-row.csv": "item,cost,value\nTent,2,5\nRope,-3,4\nLamp,1,2\n",
    "repeats.csv": "item,state,cost,value\nA,low,2,1\nA,low,3,2\nA,high,4,7\nB,low,1,1\n",
    "counts.csv": "item,state,count,cost,value\nA,low,7,2,1\nA,high,2,4,7\nB,low,3,1,1\n",
    "outcomes.csv": "item,state,n\nReboot,yes,3\nReboot,no,9\nReinstall,ok,2\nSwap cable,?,1\n",
    "weighted.csv": "weight,Reboot,Reinstall,Swap cable\n"
    "0.5,yes,yes,no\n1.25,no,,yes\n0.25,no,no,no\n2.5,no,no,yes\n",
    "crowded.csv": "count,Reboot,Reinstall,Swap cable\n"
    "150000,yes,yes,no\n70001,no,no,yes\n9000,no,no,no\n30011,yes,no,no\n",
    "movies.csv": "movieId,title,genres\n1,Up,Family|Comedy\n2,Heat,Crime\n"
    "3,Fargo,Crime|Comedy|Drama\n4,Shorts,(no genres listed)\n",
    "ratings.csv": "userId,movieId,rating,timestamp\n"
    "1,1,4.5,0\n1,3,2,0\n2,1,3.5,0\n2,2,5,0\n3,2,0.5,0\n3,3,3,0\n3,4,1,0\n",
    "movies.dat": "1::Up::Family|Comedy\n2::Heat::Crime\n",
    "ratings.dat": "1::1::4::0\n1::2::2::0\n2::2::5::0\n",
    "untidy-runs.csv": """day;machine;learner;depth;f_measure;time
1;a;tree;2;0,61;1,5
1;a;tree;2;0,65;2,5
1;a;tree;5;oops;4
1;a;net;5;0,8;
1;b;tree;2;0,5;1
1;b;tree;5;0,72;3
1;b;net;5;skipped;
2;a;tree;2;failed;
2;a;tree;5;0,7;3,25
2;a;net;5;;9
2;b;net;5;0,9;6
""",
    "answers.csv": "question,model,correct\n"
    "q1,small,yes\n,medium,no\n,large,TRUE\nq2,small,false\n,medium,no\n,large,yes\n"
    "q3,small,no\n,medium,yes\n,large,no\n",
    "free-runs.csv": "case,item,value,cost\n"
    "a,guess,0.2,0\na,lookup,0.5,0\na,fit,0.9,2\nb,guess,0.3,0\nb,lookup,0.4,0\nb,fit,0.7,2\n"
    "a,peek,0.6,2e-10\nb,peek,0.5,2e-10\n",
    "tiny-runs.csv": "case,item,value,cost\na,x,1,4e-15\na,y,2,9e-15\nb,x,3,5e-15\nb,y,1,7e-15\n",
    "free-items.csv": "item,cost,value\nMap,0,1\nTent,1,1000000000\nTip,0,2\n",
    "hundreds.csv": "count,Reboot,Reinstall,Swap cable\n"
    "500,yes,yes,no\n300,no,no,yes\n147,no,no,no\n3,yes,no,no\n",
    "lopsided.csv": "count,Reboot,Reinstall,Swap cable\n"
    "1500000,yes,yes,yes\n700000,no,no,yes\n1,no,no,no\n1,yes,no,no\n",
}


def graded_runs(seed, n_cases, n_items, *, missing=0.0, failing=0.0, shift=0.0):
    """Return runs whose values and costs tell of each other, as those of classifiers do."""
    rng = np.random.default_rng(seed)
    shape = (n_cases, n_items)
    suitability = rng.normal(size=(n_cases, 2)) @ rng.normal(size=(2, n_items))
    values = shift + 5 + suitability + 0.3 * rng.normal(size=shape)
    log_costs = rng.normal(size=(n_cases, 1)) + rng.normal(size=n_items) + rng.normal(size=shape)
    costs = np.exp(0.5 * log_costs)
    is_missing = rng.random(shape) < missing
    has_failed = rng.random(shape) < failing
    rows = [["case", "item", "value", "cost"]]
    for case, item in np.argwhere(~is_missing):
        value = "failed" if has_failed[case, item] else f"{values[case, item]:.3f}"
        rows.append([f"c{case}", f"i{item}", value, f"{costs[case, item]:.6f}"])
    return rows


def diverging_runs():
    """Return errors, of which some are far above the others, and the highest are wild."""
    rows = graded_runs(3, 34, 5, failing=0.05)
    for row, error in zip(rows[1::20], (400, 460, 530, 610, 700, 800, 920), strict=False):
        row[2] = error
    return rows


def percent_runs():
    """Return runs without costs, whose values go from 0 to 100."""
    values = np.random.default_rng(8).permutation(np.linspace(0, 100, 21)).reshape(3, 7)
    rows = [[f"c{case}", f"i{item}", value] for (case, item), value in np.ndenumerate(values)]
    return [["case", "item", "value"], *rows]


def solver_runs(seed, n_cases, n_items):
    """Return runs that succeed, or else last until their item's time limit."""
    rng = np.random.default_rng(seed)
    shape = (n_cases, n_items)
    hardness = rng.normal(size=(n_cases, 2)) @ rng.normal(size=(2, n_items))
    seconds = np.exp(1.5 + hardness + 0.5 * rng.normal(size=shape))
    limits = np.geomspace(1, 9, n_items)
    rows = [["problem", "solver", "runtime", "runstatus"]]
    for case, item in np.ndindex(shape):
        status = "ok" if seconds[case, item] < limits[item] else "timeout"
        runtime = min(seconds[case, item], limits[item])
        rows.append([f"c{case}", f"i{item}", f"{runtime:.2f}", status])
    return rows


def lengthy_runs():
    """Return two cases in which over 200 runs fit a budget of 1000, and eight in which none do."""
    header, *rows = graded_runs(5, 10, 205)
    for row in rows[2 * 205 :]:
        row[3] = str(float(row[3]) + 2000)
    return [header, *rows]


def fault_cases(seed, n_cases, n_items, noise):
    """Return a row per case, in which one of three causes decides which items work."""
    rng = np.random.default_rng(seed)
    works = (rng.random((3, n_items)) < 0.3)[rng.integers(3, size=n_cases)]
    works ^= rng.random(works.shape) < noise
    return [[f"i{item}" for item in range(n_items)], *np.where(works, "yes", "no").tolist()]


def fault_items(n_items):
    rows = [["item", "state", "cost", "value"]]
    for item in range(n_items):
        rows += [[f"i{item}", "no", 2 + item, 0], [f"i{item}", "yes", 2 + item, 1]]
    return rows


def made_up_tables():
    tables = {
        "diverging.csv": diverging_runs(),
        "percent.csv": percent_runs(),
        "bold.csv": solver_runs(4, 24, 6),
        "lengthy.csv": lengthy_runs(),
        "many-cases.csv": graded_runs(4, 2300, 2),
        "many-items.csv": graded_runs(6, 3, 300),
        "nine-cases.csv": graded_runs(7, 9, 4),
        "ten-cases.csv": graded_runs(7, 10, 4),
        "four-items.csv": fault_items(4),
        "twelve-items.csv": fault_items(12),
        "noisy-cases.csv": fault_cases(0, 40, 12, noise=0.1),
        "clean-cases.csv": fault_cases(1, 1500, 4, noise=0.001),
    }
    logs = {
        "graded": graded_runs(0, 36, 7),
        "gaps": graded_runs(1, 36, 6, missing=0.2, failing=0.1),
        "losses": graded_runs(2, 36, 6, shift=-4.5),
        "solvers": solver_runs(0, 36, 6),
    }
    for name, (header, *rows) in logs.items():
        tables[f"{name}-past.csv"] = [header, *(row for row in rows if int(row[0][1:]) < 24)]
        tables[f"{name}-new.csv"] = [header, *(row for row in rows if int(row[0][1:]) >= 24)]
    return tables


def cssmp(*arguments):
    """Run a command in this process, and return what it printed."""
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(io.StringIO()) as errors:
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as exit_:
            assert not exit_.code, errors.getvalue()
    return printed.getvalue()


@functools.cache
def folder():
    """Return the folder of all files. It lasts as long as the process."""
    temporary = tempfile.TemporaryDirectory()
    with contextlib.chdir(temporary.name):
        shutil.copytree(CASES / "faults", "faults")
        shutil.copy(CASES / "rules" / "bakery.csv", ".")
        for sample in ("sample", "repairs", "models"):
            cssmp("generate", sample)
        for name, text in TEXTS.items():
            Path(name).write_text(text, "utf-8")
        for name, rows in made_up_tables().items():
            with open(name, "w", newline="") as file:
                csv.writer(file).writerows(rows)
    return temporary


@contextlib.contextmanager
def among_the_files():
    with (
        contextlib.chdir(folder().name),
        warnings.catch_warnings(action="ignore", category=InputNotice),
    ):
        yield


def repairs(cases, **options):
    return partial(import_table, "faults/repairs.csv", 4, cases=cases, payoff="best", **options)


FAULTY_TABLES = (
    "expensive-failure",
    "float-noise",
    "item-weight-value",
    "namesakes",
    "no-names",
    "profit",
    "same-row-twice",
    "units-row",
)
FAULTY_CASES = ("count-first", "extra-item", "long", "long-with-count", "long-with-id")

IMPORTS = {
    "table, sample": partial(import_table, "sample.csv", 600),
    "table, weighted topics": partial(
        import_table, "sample.csv", "450.50", topic_weights={"students": 2}, payoff="best"
    ),
    "table, bakery": partial(import_table, "bakery.csv", 60_000),
    "table, estimates": partial(import_table, "estimates.csv", 1600, columns={"cost": "Kosten"}),
    "table, choices": partial(import_table, "choices.md", 9, at_most=2, overflow="forfeit"),
    "table, forfeit": partial(import_table, "faults/expensive-failure.csv", 8, overflow="forfeit"),
    "table, graded": partial(import_table, "graded.tsv", 5),
    "table, by state": partial(import_table, "graded.tsv", 5, topic_model="by-state"),
    "table, free": partial(import_table, "free-items.csv", 1),
    "table, no header": partial(import_table, "no-header.csv", 5),
    "table, bad row": partial(import_table, "bad-row.csv", 5, skip_bad_rows=True),
    "table, separate rows": partial(
        import_table, "faults/same-row-twice.csv", 5, separate_rows=True
    ),
    "table, chance of success": partial(
        import_table, "faults/chance-of-success.csv", 9, otherwise_nothing=True
    ),
    "table, total cost": partial(
        import_table, "faults/total-cost.csv", 9, columns={"cost": "total_cost"}
    ),
    "table, unrounded": partial(import_table, "faults/unrounded.csv", 150, columns={"cost": 3}),
    "table, weight and price": partial(
        import_table, "faults/weight-and-price.csv", 1, columns={"cost": "weight", "value": "price"}
    ),
    **{f"table, {name}": partial(import_table, f"faults/{name}.csv", 9) for name in FAULTY_TABLES},
    "log, repeated rows": partial(import_table, "repeats.csv", 5),
    "log, counts": partial(import_table, "counts.csv", 5, smoothing=0.5),
    "log, of cases": partial(import_table, "faults/repairs.csv", 4, log="faults/long.csv"),
    "log, marks": partial(
        import_table,
        "faults/repairs.csv",
        4,
        log="outcomes.csv",
        columns={"log.count": "n"},
        marks={"ok": "yes"},
    ),
    "cases, repairs": partial(
        import_table, "repairs.csv", 100, cases="repairs-past.csv", payoff="best"
    ),
    "cases, noisy": partial(import_table, "twelve-items.csv", 20, cases="noisy-cases.csv"),
    "cases, clean": partial(
        import_table, "four-items.csv", 8, cases="clean-cases.csv", smoothing=0
    ),
    "cases, numbered": partial(
        import_table, "faults/numbered.csv", 3, cases="faults/numbered-past.csv", smoothing=0
    ),
    **{f"cases, {name}": repairs(f"faults/{name}.csv") for name in FAULTY_CASES},
    "cases, titled task": repairs("faults/titled-task.csv", blur=0.25),
    "cases, dashes": repairs("faults/dashes.csv", marks={"-": "no"}),
    "cases, gaps": repairs("faults/dashes.csv", marks={"-": None}),
    "cases, other titles": repairs(
        "faults/other-titles.csv",
        columns={"case": "instance_id", "cases.item": "algorithm", "cases.state": "runstatus"},
    ),
    "cases, weighted": repairs("weighted.csv"),
    "cases, hundreds": repairs("hundreds.csv"),
    "cases, lopsided": repairs("lopsided.csv"),
    "cases, crowded": repairs("crowded.csv"),
    "cases, workbook": partial(
        import_table, "faults/three-sheets.xlsx", 4, cases="faults/three-sheets.xlsx#Past"
    ),
    "ratings, everyone": partial(import_ratings, "ratings.csv", "movies.csv"),
    "ratings, one user": partial(
        import_ratings, "ratings.csv", "movies.csv", 60, user=1, smoothing=0.5
    ),
    "ratings, no header": partial(import_ratings, "ratings.dat", "movies.dat"),
    "runs, models": partial(import_runs, "models-past.csv", 6),
    "runs, graded": partial(import_runs, "graded-past.csv", 4),
    "runs, forbid": partial(import_runs, "graded-past.csv", "9.5", overflow="forbid"),
    "runs, gaps": partial(import_runs, "gaps-past.csv", 3),
    "runs, sum": partial(import_runs, "losses-past.csv", 4, payoff="sum"),
    "runs, negative": partial(import_runs, "losses-past.csv", 3),
    "runs, lower is better": partial(import_runs, "gaps-past.csv", 3, lower_is_better=True),
    "runs, diverging": partial(import_runs, "diverging.csv", 3, lower_is_better=True),
    "runs, solvers": partial(import_runs, "solvers-past.csv", 10),
    "runs, bold": partial(import_runs, "bold.csv", 10),
    "runs, nine cases": partial(import_runs, "nine-cases.csv", 3),
    "runs, ten cases": partial(import_runs, "ten-cases.csv", 3),
    "runs, many cases": partial(import_runs, "many-cases.csv", 1),
    "runs, many items": partial(import_runs, "many-items.csv", 1000),
    "runs, lengthy": partial(import_runs, "lengthy.csv", 1000, payoff="sum"),
    "runs, true or false": partial(import_runs, "answers.csv", 2),
    "runs, percent": partial(import_runs, "percent.csv", 3),
    "runs, percent wrong": partial(import_runs, "percent.csv", 3, lower_is_better=True),
    "runs, tiny costs": partial(import_runs, "tiny-runs.csv", "0.0000000000000123"),
    "runs, free": partial(import_runs, "free-runs.csv", 2),
    "runs, untidy": partial(
        import_runs,
        "untidy-runs.csv",
        7,
        columns={"case": ["day", "machine"], "item": ["learner", "depth"], "value": "f_measure"},
        marks={"oops": "failed", "skipped": None},
    ),
}


@functools.cache
def imported_with_notices(name):
    with among_the_files(), warnings.catch_warnings(record=True, action="always") as notices:
        instance = IMPORTS[name]()
    return instance, [str(notice.message) for notice in notices]


def instance_named(name):
    """Return one of `IMPORTS`, or an instance in tests/cases."""
    if name not in IMPORTS:
        return load_instance(CASES / f"{name}.json")
    instance, _ = imported_with_notices(name)
    return instance


def as_saved(instance):
    path = Path(folder().name, "saved.json")
    path.unlink(missing_ok=True)
    save_instance(instance, path)
    return json.loads(path.read_text("utf-8"))


def with_method(name, method):
    """Return a run log's instance, as if its cross-validation had chosen this method."""
    document = as_saved(instance_named(name))
    document["run_log"]["validation"]["method"] = method
    path = Path(folder().name, "edited.json")
    path.write_text(json.dumps(document), "utf-8")
    return load_instance(path)
