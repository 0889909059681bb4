"""The parts of `cssmp import` that are for a log of runs."""

from pathlib import Path

import numpy as np

from cssmp_agents.cli.output import show_table
from cssmp_agents.progress import progress_bar
from cssmp_env import Instance
from cssmp_env.run_log import RunLog
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.text import as_amount, counted

from ..runs.runs import RunOptions, read_run_log
from ..runs.validation import verdict
from ..tables.table import Imported


def read_with_progress(path: Path, budget: str, options: RunOptions) -> Imported:
    """Import a log, with a progress bar if stderr is a terminal."""
    with progress_bar() as bar:
        line = bar.add_task("reading the log", total=None)

        def show(share: float) -> None:
            bar.update(line, description="cross-validating", completed=share, total=1)

        return read_run_log(path, budget, options, show)


def show_log(instance: Instance, n_shown: int) -> None:
    """Print the runs of the first few items, how the log is scored, and what `auto` chose."""
    log = instance.run_log
    assert log is not None and log.validation is not None
    items = range(min(instance.n_items, n_shown))
    rows = [[instance.item_name(item), *_figures_of(log, item)] for item in items]
    show_table(["item", "runs", "failed", "median value", "median cost"], rows)
    if instance.n_items > n_shown:
        print(f"… and {instance.n_items - n_shown:,} more")

    best = "lowest" if log.lower_is_better else "highest"
    scoring = "The values add up" if log.payoff == "sum" else f"Only the {best} value counts"
    size = f"{counted(len(log.costs), 'case')} and {counted(instance.n_items, 'item')}"
    print(f"\nThe log has {size}. {scoring}, and a run that overruns the budget pays nothing.")
    print(f"For auto, {verdict(log.validation, log.validation.budget)}.")


def _figures_of(log: RunLog, item: int) -> list[str]:
    values = log.values[:, item]
    costs = log.costs[:, item]
    n_runs = np.count_nonzero(~np.isnan(costs))
    n_failed = n_runs - np.count_nonzero(~np.isnan(values))
    return [f"{n_runs:,}", f"{n_failed:,}", _median(values), _median(costs)]


def _median(numbers: Array) -> str:
    known = numbers[~np.isnan(numbers)]
    return as_amount(float(np.median(known))) if known.size else "-"
