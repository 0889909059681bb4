"""The figures of docs/run-logs.md.

python benchmarks/run_logs.py fields         auto against fixed-order, on made-up logs
python benchmarks/run_logs.py speed          the time and memory of an import, advice and a replay
python benchmarks/run_logs.py real FOLDER    the loss on FOLDER/new.csv, given FOLDER/past.csv
"""

import argparse
import resource
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from made_up_logs import FIELDS, forecasts, write_csv
from measuring import markdown, with_margin

from cssmp_advisor import advise, import_runs
from cssmp_agents import evaluate
from cssmp_env import InputNotice

AGENTS = ["fixed-order", "auto"]
SIZES = ((20, 15), (30, 220), (60, 50), (250, 100))  # past cases and items
NEW_CASES = 200
SPEED_SIZES = ((210, 220), (2100, 220), (210, 2200))
REAL_BUDGETS = (2, 10, 60)
REAL_AGENTS = ["greedy-ratio-of-means", "greedy-gain", *AGENTS]


def losses(agents, instance, new_cases):
    """Return the mean of hindsight, and by agent how far each case falls short of that mean."""
    results = evaluate(agents, instance, replay=new_cases, ceilings=True)
    hindsight = results.ceilings[0].value
    return hindsight, {name: hindsight - table[0] for name, table in results.returns.items()}


def made_up_files(folder, field, n_cases, n_items):
    log = field(np.random.default_rng([n_cases, n_items]), n_cases + NEW_CASES, n_items)
    write_csv(folder / "past.csv", log, slice(n_cases))
    write_csv(folder / "new.csv", log, slice(n_cases, None))
    return log


def fields(folder):
    """Print what share of the fixed order's loss against hindsight auto avoids."""
    rows = []
    for field in FIELDS:
        row = [field.__name__.replace("_", " ")]
        for size in SIZES:
            log = made_up_files(folder, field, *size)
            instance = import_runs(
                folder / "past.csv", log.budget, lower_is_better=log.lower_is_better
            )
            _, loss = losses(AGENTS, instance, folder / "new.csv")
            gain, margin = with_margin(loss["fixed-order"] - loss["auto"])
            whole = loss["fixed-order"].mean()
            is_fixed = instance.run_log.validation.method == "fixed-order"
            row.append("same" if is_fixed else f"{gain / whole:+.0%} ± {margin / whole:.0%}")
        rows.append(row)
    print(markdown(["log", *(f"{cases} × {items}" for cases, items in SIZES)], rows))


def timed(work, *arguments, **options):
    started = time.process_time()
    result = work(*arguments, **options)
    return result, time.process_time() - started


def slowest_advice(instance, log):
    """Follow the advice on the last made-up case, and return the longest that an answer took."""
    seen = {}
    slowest = 0.0
    while True:
        advice, seconds = timed(advise, instance, seen)
        slowest = max(slowest, seconds)
        if advice.pick is None:
            return slowest
        item = int(advice.pick.item.removeprefix("item "))
        seen[advice.pick.item] = (log.values[-1, item], log.costs[-1, item])


def speed(folder):
    """Print CPU times, and the most memory that the process has held so far."""
    rows = []
    for n_cases, n_items in SPEED_SIZES:
        log = made_up_files(folder, forecasts, n_cases, n_items)
        instance, importing = timed(
            import_runs, folder / "past.csv", log.budget, lower_is_better=True
        )
        advising = slowest_advice(instance, log)
        _, replaying = timed(losses, AGENTS, instance, folder / "new.csv")
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        times = [f"{importing:.1f} s", f"{advising:.3f} s", f"{replaying:.1f} s"]
        rows.append([f"{n_cases:,} × {n_items:,}", *times, f"{megabytes:.0f} MB"])
    print(markdown(["cases × items", "import", "slowest advice", "replay", "memory"], rows))


def real(folder):
    """Print 100 × the mean loss against hindsight, at each budget."""
    rows = []
    for budget in REAL_BUDGETS:
        instance, importing = timed(import_runs, folder / "past.csv", budget)
        (hindsight, loss), replaying = timed(losses, REAL_AGENTS, instance, folder / "new.csv")
        gain, margin = with_margin(100 * (loss["fixed-order"] - loss["auto"]))
        row = [f"{budget} s", f"{100 * hindsight:.2f}"]
        row += [f"{100 * loss[name].mean():.3f}" for name in REAL_AGENTS]
        rows.append(
            [*row, f"{gain:.2f} ± {margin:.2f}", f"{importing:.0f} s", f"{replaying:.0f} s"]
        )
    print(markdown(["budget", "hindsight", *REAL_AGENTS, "auto's lead", "import", "replay"], rows))


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("part", choices=["fields", "speed", "real"])
    parser.add_argument("folder", type=Path, nargs="?")
    options = parser.parse_args()
    if (options.part == "real") != (options.folder is not None):
        parser.error("real needs a folder, and the other parts take none")
    warnings.simplefilter("ignore", InputNotice)
    if options.part == "real":
        real(options.folder)
        return
    with tempfile.TemporaryDirectory() as folder:
        {"fields": fields, "speed": speed}[options.part](Path(folder))


if __name__ == "__main__":
    main()
