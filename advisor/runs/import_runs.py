"""`import_runs`, which makes an instance of a log with a row per run."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from cssmp_env.errors import InputError, errors_about, notify
from cssmp_env.formats.storage import PathLike
from cssmp_env.imported import Money
from cssmp_env.instance import Instance
from cssmp_env.run_log import RunLog
from cssmp_env.utils.limits import MAX_COST
from cssmp_env.utils.text import short_repr

from ..progress import Report
from ..tables.import_table import check_choices, value_objective
from ..tables.labels import Marks
from ..tables.source import Columns, Listener, Table, as_file
from .episode import terms_of_log
from .forecast import PastCases
from .log_file import read_runs
from .log_roles import ERROR_METRIC
from .method_choice import cross_validate
from .states import choose_states, cost_decimals, nearest_states, scenarios, state_names


def import_runs(
    path: Table,
    budget: str | float | Decimal,
    *,
    payoff: str = "best",
    overflow: str = "forfeit",
    lower_is_better: bool = False,
    columns: Columns | None = None,
    marks: Marks | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    wide: bool = False,
) -> Instance:
    """Make an instance of a log of past runs.

    The instance has states and scenarios like any other. It also keeps the measured numbers, and
    the method that cross-validation chose for the agent `auto`. Whatever is interpreted or left
    out is reported as an `InputNotice`.

    Args:
        path: A CSV, TSV, Markdown or xlsx file, or a pandas DataFrame. It has a row per run, and
            the columns case, item, value and cost. Without costs, each run costs 1. Without values,
            a run that succeeded is worth 1.
        budget: What may be spent on one case, in the units of the costs. If those are times, it
            may also be a duration, such as "2min".
        payoff: "best" counts only the best value of a case, and "sum" adds up its values.
        overflow: Under "forfeit", any item may be tried, and a run that overruns the budget pays
            nothing. Under "forbid", the item's highest past cost must also fit.
        lower_is_better: Whether the values are errors or the like. A run then pays as much as its
            value lies below the worst of the log.
        columns: By role, the title of its column or its position from 1. The roles are case, item,
            value, cost, status and ignore. Case, item and ignore may each have a list.
        marks: What other texts stand for: "failed", "true", "false", "ok" or a number, or None for
            a run that was not made.
        decimal: The decimal mark, "." or ",", if the file leaves that open.
        sheet: The sheet, in a workbook that holds several logs.
        encoding: The encoding of a text file that is neither Unicode nor Windows-1252.
        wide: Whether the log has a row per case and a column per item. Its cells are values, or
            with `columns={"cost": "cells"}` the times of solved runs.

    Returns:
        The instance.

    Raises:
        InputError: If the file is faulty or can be read in several ways. The message names the
            place, and any arguments that would settle it.
    """
    check_choices({"payoff": payoff, "overflow": overflow})
    path = as_file(path, "path")
    recorded = read_runs(
        path,
        sheet=sheet,
        columns=columns,
        marks=marks,
        encoding=encoding,
        decimal=decimal,
        wide=wide,
    )
    with errors_about("the budget"):
        exact_budget = recorded.units["cost"].amount(budget, recorded.numbers)
        if not 0 < exact_budget < MAX_COST:
            raise InputError(f"it must be above 0 and below {MAX_COST:,}, not {budget}")
    with errors_about(path):
        log = RunLog(
            *recorded.runs,
            payoff=payoff,
            lower_is_better=lower_is_better,
            columns=recorded.titles,
            marks={
                str(text): None if meaning is None else str(meaning)
                for text, meaning in (marks or {}).items()
            },
        )
        _check_log(log)
    _report_log(log, path)
    progress = Listener.current().progress
    money = Money(recorded.units["cost"].currency, recorded.units["value"].currency)
    return instance_from_log(log, recorded.items, exact_budget, overflow, progress, money)


def instance_from_log(
    log: RunLog,
    names: Sequence[str] | None,
    budget: Decimal,
    overflow: str,
    progress: Report | None = None,
    money: Money | None = None,
) -> Instance:
    """Choose states, scenarios and a method for a log. `progress` hears of the last and slowest."""
    decimals = cost_decimals(log.costs, budget)
    budget_units = int(budget.scaleb(decimals))
    terms = terms_of_log(log, budget_units / 10**decimals, overflow)
    tables = choose_states(log.runs, terms, decimals, rounds_up=overflow == "forbid")
    states = nearest_states(tables, log.runs, terms)
    past = PastCases(log.runs, terms.scoring)
    weights, probabilities = scenarios(states, tables.is_possible, past)
    return Instance(
        probabilities,
        np.round(tables.costs * 10**decimals),
        budget_units,
        value_objective(tables.payoffs[:, :, None], log.payoff),
        names,
        state_names=state_names(tables, terms),
        cost_decimals=decimals,
        overflow=overflow,
        scenario_weights=weights,
        run_log=log.replaced(validation=cross_validate(log.runs, terms, progress)),
        money=money,
    )


def _check_log(log: RunLog) -> None:
    n_cases, n_items = log.values.shape
    if n_cases < 2:
        raise InputError("it has a single case; at least two are needed to tell what goes together")
    if n_items > 1 and log.runs.exist.sum(axis=1).max() == 1:
        title = short_repr(log.columns["case"][0]) if "case" in log.columns else "a row"
        raise InputError(
            f"each case has a single run, so {title} can hardly name the cases; give that role to "
            "a column that the runs of one case share"
        )
    if log.scoring.payoffs(log.values).max() <= 0:
        if log.payoff == "sum":
            raise InputError(
                "if the values add up, no run is better than none; count the best only"
            )
        raise InputError("no run did better than any other, so there is nothing to learn")


def _report_log(log: RunLog, path: PathLike) -> None:
    exist = log.runs.exist
    n_failed = np.count_nonzero(exist & np.isnan(log.values))
    if n_failed:
        notify(f"{path}: {n_failed:,} of the {exist.sum():,} runs failed; such runs pay nothing")
    if not exist.all():
        notify(
            f"{path}: it has no run for {(~exist).sum():,} of the {exist.size:,} pairs of a case "
            "and an item"
        )
    for title in log.columns.get("value", []):
        if ERROR_METRIC.matches(title) and not log.lower_is_better:
            notify(
                f"{path}: a higher {short_repr(title)} was taken to be better; "
                "if it is not, give `lower_is_better=True`"
            )
    longest = np.nanmax(log.costs)
    n_longest = np.count_nonzero((log.costs == longest) & ~np.isnan(log.values))
    if n_longest > 1 and log.columns.keys().isdisjoint({"value", "status"}):
        notify(
            f"{path}: {n_longest:,} runs took the longest time, {longest:g}, and count as solved; "
            "if that is a time limit, mark it as 'failed'"
        )
    scoring = log.scoring
    if scoring.baseline != 0:
        side = "below" if log.lower_is_better else "above"
        notify(
            f"{path}: a run pays as much as its value lies {side} {scoring.baseline:g}, "
            "the worst of the log"
        )
