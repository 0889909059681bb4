"""`cssmp import`."""

import inspect
import re
import shlex
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cssmp_agents.cli.options import Encoding, Force, GapFlags, MarkFlags, SheetName

from .reading import (
    describe_reading,
    given_options,
    parse_columns,
    parse_marks,
    remedies_as_commands,
)

if TYPE_CHECKING:
    from cssmp_env import Instance
    from cssmp_env.run_log import RunLog

TABLE_HELP = (
    "CSV, TSV, Markdown or xlsx: item, state, probability, cost, and value or topics. "
    "With --items, ratings."
)
COLUMN_HELP = (
    "Which column has a role, by title or by position from 1. Repeatable. The table's roles are "
    "item, state, probability, cost, value, count, topic, requires, one-of, ignore, and cost-low, "
    "cost-likely, cost-high and the same for value. Past outcomes have case, item, state, count "
    "and ignore. A role such as cases.item or log.item is for that file alone. A log of runs has "
    "case, item, value, cost, status and ignore; repeat case or item if several columns name one."
)
SHOWN_ITEMS = 4
SHOWN_STATES = 6
SHOWN_RULES = 20


def import_data(
    context: typer.Context,
    table: Annotated[Path | None, typer.Argument(metavar="TABLE", help=TABLE_HELP)] = None,
    *,
    runs: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="In place of TABLE, a log of past runs: case, item, value, cost."
        ),
    ] = None,
    budget: Annotated[
        str, typer.Option(metavar="X", help="In the units of the costs, such as 250 or 99.50.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", "-o", metavar="FILE", help="By default TABLE's name with .json, here."
        ),
    ] = None,
    column: Annotated[
        list[str] | None, typer.Option(metavar="ROLE=TITLE", help=COLUMN_HELP)
    ] = None,
    payoff: Annotated[
        str | None,
        typer.Option(
            help="sum, or best to count only the best outcome. By default sum, or best with --runs."
        ),
    ] = None,
    overflow: Annotated[
        str | None,
        typer.Option(
            help="forbid, or forfeit to allow picks that may not fit. By default forbid, or "
            "forfeit with --runs."
        ),
    ] = None,
    lower_is_better: Annotated[
        bool,
        typer.Option("--lower-is-better", help="With --runs: the values are errors or the like."),
    ] = False,
    at_most: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[ENTRY=]N",
            help="How many items with that entry under 'one of' may be picked, if not 1. "
            "Repeatable. N alone is for all entries.",
        ),
    ] = None,
    cases: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Past cases, from which to learn what goes together."),
    ] = None,
    blur: Annotated[
        float | None, typer.Option(help="Of each past case, 0 to 1; by default cross-validated.")
    ] = None,
    log: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Past outcomes (item, state), in place of probabilities."
        ),
    ] = None,
    mark: MarkFlags = None,
    gap: GapFlags = None,
    smoothing: Annotated[
        float | None, typer.Option(help="Made-up past outcomes per state; 1 by default.")
    ] = None,
    otherwise_nothing: Annotated[
        bool,
        typer.Option("--otherwise-nothing", help="A row's probability is that of its success."),
    ] = False,
    separate_rows: Annotated[
        bool, typer.Option("--separate-rows", help="Each row is an item, even a repeat.")
    ] = False,
    skip_bad_rows: Annotated[
        bool, typer.Option("--skip-bad-rows", help="Leave out the table's faulty rows; list them.")
    ] = False,
    weight: Annotated[
        list[str] | None,
        typer.Option(metavar="TOPIC=W", help="A topic's weight, if not 1. Repeatable."),
    ] = None,
    topic_model: Annotated[
        str, typer.Option(help="auto, graded (the paper's) or by-state.")
    ] = "auto",
    items: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="movieId, title, genres: TABLE is then userId, movieId, rating."
        ),
    ] = None,
    user: Annotated[
        str | None,
        typer.Option(metavar="ID", help="With --items: weigh genres by this user's history."),
    ] = None,
    decimal: Annotated[
        str | None, typer.Option(metavar="MARK", help="'.' or ',', if TABLE leaves it open.")
    ] = None,
    sheet: SheetName = None,
    encoding: Encoding = None,
    force: Force = False,
) -> None:
    """Make an instance file from your own table, from a log of runs, or from ratings."""
    from cssmp_agents.progress import progress_bar
    from cssmp_env import InputError, save_instance
    from cssmp_env.formats.storage import refuse_existing

    from .. import import_ratings, import_runs, import_table
    from ..tables.source import Listener, split_sheet

    path = table or runs
    if path is None or (table and runs):
        raise InputError("give either a TABLE of items, or a log of runs with --runs FILE")
    inputs = [Path(split_sheet(file)[0]) for file in (path, log, items, cases) if file]
    out = out or Path(f"{inputs[0].stem}.json")
    if out.exists() and any(file.exists() and out.samefile(file) for file in inputs):
        raise InputError(f"{out} is an input; give --out another name")
    refuse_existing(out, force)
    _check_flags_agree(given_options(context))

    options: dict[str, Any] = {
        "columns": parse_columns(column),
        "decimal": decimal,
        "sheet": sheet,
        "encoding": encoding,
    }
    marks = parse_marks(mark, gap)
    # Each kind of import has its own defaults for these.
    rules: dict[str, Any] = {}
    for name, word in {"payoff": payoff, "overflow": overflow}.items():
        if word is not None:
            rules[name] = word.lower()
    listener = Listener()
    with remedies_as_commands(context), listener.listening():
        if runs:
            with progress_bar() as bar:
                line = bar.add_task("reading the log", total=None)
                listener.progress = lambda share: bar.update(
                    line, description="cross-validating", completed=share, total=1
                )
                instance = import_runs(
                    path, budget, lower_is_better=lower_is_better, marks=marks, **options | rules
                )
        elif items:
            instance = import_ratings(
                path, items, budget, user=user, smoothing=smoothing, **options
            )
            listener.readings.reverse()  # into the order of the command's words
        else:
            instance = import_table(
                path,
                budget,
                log=log,
                smoothing=smoothing,
                topic_weights=_parse_weights(weight or []),
                topic_model=topic_model,
                cases=cases,
                blur=blur,
                marks=marks,
                otherwise_nothing=otherwise_nothing,
                separate_rows=separate_rows,
                skip_bad_rows=skip_bad_rows,
                at_most=_parse_limits(at_most or []),
                **options | rules,
            )
    save_instance(instance, out, overwrite=force)
    for reading in listener.readings:
        print(f"{describe_reading(reading)}\n")
    _report(instance, out)


def _check_flags_agree(given: dict[str, Any]) -> None:
    """Refuse a flag that belongs to another kind of import: a table, ratings or runs."""
    from cssmp_env import InputError

    from .. import import_ratings, import_runs

    if "runs" in given:
        _refuse_other_flags(given, import_runs, "does not go with --runs")
    elif "lower_is_better" in given:
        raise InputError("--lower-is-better is for a log of runs, which --runs names")
    elif "items" in given:
        # A table's defaults are also the rules of ratings.
        defaults = [("payoff", "sum"), ("overflow", "forbid")]
        flags = [name for name, value in given.items() if (name, value) not in defaults]
        reason = "is for a table of items, and does not go with --items"
        _refuse_other_flags(flags, import_ratings, reason)
    elif "user" in given:
        raise InputError("--user is for ratings, which also need --items")


def _refuse_other_flags(flags: Iterable[str], function: Callable[..., object], reason: str) -> None:
    """Refuse a flag that neither names a file nor stands for an argument of the function."""
    from cssmp_env import InputError

    known = {"table", "runs", "out", "force", *inspect.signature(function).parameters}
    argument_by_flag = {"column": "columns", "mark": "marks", "gap": "marks"}
    for flag in flags:
        if argument_by_flag.get(flag, flag) not in known:
            raise InputError(f"--{flag.replace('_', '-')} {reason}")


def _parse_weights(words: list[str]) -> dict[str, float]:
    from cssmp_env import InputError
    from cssmp_env.errors import errors_about
    from cssmp_env.formats.numbers import NumberReader

    weights = {}
    for word in words:
        topic, _, number = word.rpartition("=")
        with errors_about(f"--weight {word}"):
            if not topic or topic in weights:
                raise InputError("expected TOPIC=WEIGHT, once per topic")
            weights[topic] = float(NumberReader().read(number, shares=True))
    return weights


def _parse_limits(words: list[str]) -> dict[str, int] | int | None:
    from cssmp_env import InputError

    limits = {}
    for word in words:
        entry, _, number = word.rpartition("=")
        if not re.fullmatch("[0-9]{1,9}", number.strip()) or entry in limits:
            raise InputError(f"--at-most {word}: expected ENTRY=N once per entry, or N for all")
        limits[entry] = int(number)
    if "" in limits and len(limits) > 1:
        raise InputError("give --at-most either one N for all entries, or ENTRY=N for each")
    return limits.get("", limits or None)


def _report(instance: "Instance", out: Path) -> None:
    """Show the first few items, the rules, and what to do next."""
    from cssmp_agents.cli.output import describe, print_to_stderr, show_table
    from cssmp_env.reasons import describe_rules
    from cssmp_env.utils.text import printable

    log = instance.run_log
    if log is None:
        show_table(["item", "state", "chance", "cost", "value alone"], _first_items(instance), 2)
    else:
        header = ["item", "runs", "failed", "median value", "median cost"]
        show_table(header, _first_logged_items(instance, log))
    if instance.n_items > SHOWN_ITEMS:
        print(f"… and {instance.n_items - SHOWN_ITEMS:,} more")
    if log is not None:
        _show_scoring(log)

    rules = describe_rules(instance)
    if rules:
        print("", *map(printable, rules[:SHOWN_RULES]), sep="\n")
    if len(rules) > SHOWN_RULES:
        print(f"… and {len(rules) - SHOWN_RULES:,} more")
    print(flush=True)
    if not instance.legal([0] * instance.n_items).any():
        none = "no item that may come first" if rules else "no item"
        print_to_stderr(f"notice: {none} fits this budget, so nothing can be picked")
    print_to_stderr(
        f"Wrote {out}: {describe(instance)}.\nNext: cssmp advise {shlex.quote(str(out))}"
    )


def _first_items(instance: "Instance") -> list[list[str]]:
    import numpy as np

    from cssmp_agents.amounts import as_amount

    rows = []
    for item in range(min(instance.n_items, SHOWN_ITEMS)):
        for column in np.flatnonzero(instance.probabilities[item])[:SHOWN_STATES]:
            state = column + 1
            realization = np.zeros(instance.n_items, int)
            realization[item] = state
            row = [
                instance.item_name(item),
                instance.state_name(item, state),
                f"{instance.probabilities[item, column]:.1%}",
                instance.format_cost(instance.costs[item, column]),
                as_amount(instance.value(realization)),
            ]
            rows.append(row)
    return rows


def _first_logged_items(instance: "Instance", log: "RunLog") -> list[list[str]]:
    import numpy as np

    from cssmp_agents.amounts import as_amount

    rows = []
    for item in range(min(instance.n_items, SHOWN_ITEMS)):
        values = log.values[~np.isnan(log.values[:, item]), item]
        costs = log.costs[~np.isnan(log.costs[:, item]), item]
        row = [instance.item_name(item), f"{len(costs):,}", f"{len(costs) - len(values):,}"]
        for numbers in (values, costs):
            row.append(as_amount(float(np.median(numbers))) if len(numbers) else "-")
        rows.append(row)
    return rows


def _show_scoring(log: "RunLog") -> None:
    """Print how a log is scored, and what `auto` chose."""
    from cssmp_env.utils.text import counted

    from ..runs.validation import verdict

    assert log.validation is not None
    n_cases, n_items = log.costs.shape
    best = "lowest" if log.lower_is_better else "highest"
    scoring = "The values add up" if log.payoff == "sum" else f"Only the {best} value counts"
    size = f"{counted(n_cases, 'case')} and {counted(n_items, 'item')}"
    print(f"\nThe log has {size}. {scoring}, and a run that overruns the budget pays nothing.")
    print(f"For auto, {verdict(log.validation, log.validation.budget)}.")
