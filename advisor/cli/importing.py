"""`cssmp import`."""

import re
import shlex
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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

    from ..tables.table import Imported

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
# The parameters that go with --items.
RATINGS_PARAMETERS = (
    "table",
    "budget",
    "out",
    "items",
    "user",
    "smoothing",
    "decimal",
    "encoding",
    "column",
    "sheet",
    "force",
)
# Those that go with --runs.
RUNS_PARAMETERS = (
    "runs",
    "budget",
    "out",
    "column",
    "payoff",
    "overflow",
    "lower_is_better",
    "mark",
    "gap",
    "decimal",
    "sheet",
    "encoding",
    "force",
)
TABLE_DEFAULTS = (("payoff", "sum"), ("overflow", "forbid"))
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
    from cssmp_env import InputError, save_instance
    from cssmp_env.formats.storage import refuse_existing

    from ..runs.runs import RunOptions
    from ..tables.ratings import read_ratings
    from ..tables.source import split_sheet
    from ..tables.table import TableOptions, read_table
    from .run_import import read_with_progress

    if (table is None) == (runs is None):
        raise InputError("give either a TABLE of items, or a log of runs with --runs FILE")
    inputs = [Path(split_sheet(path)[0]) for path in (table, runs, log, items, cases) if path]
    out = out or Path(f"{inputs[0].stem}.json")
    _refuse_input_as_output(out, inputs)
    refuse_existing(out, force)
    _check_flags_agree(context)
    with remedies_as_commands(context):
        if table is None:
            assert runs is not None
            run_options = RunOptions(
                payoff=_lowered(payoff, default="best"),
                overflow=_lowered(overflow, default="forfeit"),
                lower_is_better=lower_is_better,
                columns=parse_columns(column),
                marks=parse_marks(mark, gap),
                decimal=decimal,
                sheet=sheet,
                encoding=encoding,
            )
            imported = read_with_progress(runs, budget, run_options)
        elif items is not None:
            imported = read_ratings(
                table,
                items,
                budget,
                user=user,
                smoothing=smoothing,
                decimal=decimal,
                encoding=encoding,
                columns=parse_columns(column),
                sheet=sheet,
            )
        else:
            options = TableOptions(
                log=log,
                smoothing=smoothing,
                topic_weights=_parse_weights(weight or []),
                topic_model=topic_model,
                decimal=decimal,
                sheet=sheet,
                encoding=encoding,
                columns=parse_columns(column),
                payoff=_lowered(payoff, default="sum"),
                overflow=_lowered(overflow, default="forbid"),
                cases=cases,
                blur=blur,
                marks=parse_marks(mark, gap),
                otherwise_nothing=otherwise_nothing,
                separate_rows=separate_rows,
                skip_bad_rows=skip_bad_rows,
                at_most=_parse_limits(at_most or []),
            )
            imported = read_table(table, budget, options)
    save_instance(imported.instance, out, overwrite=force)
    _report(imported, out)


def _lowered(word: str | None, default: str) -> str:
    return default if word is None else word.lower()


def _refuse_input_as_output(out: Path, inputs: list[Path]) -> None:
    from cssmp_env import InputError

    if out.exists() and any(path.exists() and out.samefile(path) for path in inputs):
        raise InputError(f"{out} is an input; give --out another name")


def _check_flags_agree(context: typer.Context) -> None:
    """Refuse a flag that belongs to another kind of import: a table, ratings or runs."""
    from cssmp_env import InputError

    given = given_options(context)
    if "runs" in given:
        _refuse_other_flags(given, RUNS_PARAMETERS, "does not go with --runs")
        return
    if "lower_is_better" in given:
        raise InputError("--lower-is-better is for a log of runs, which --runs names")
    if "items" not in given:
        if "user" in given:
            raise InputError("--user is for ratings, which also need --items")
        return
    # A table's defaults are also the rules of ratings.
    flags = [name for name, value in given.items() if (name, value) not in TABLE_DEFAULTS]
    _refuse_other_flags(
        flags, RATINGS_PARAMETERS, "is for a table of items, and does not go with --items"
    )


def _refuse_other_flags(given: Iterable[str], allowed: tuple[str, ...], reason: str) -> None:
    from cssmp_env import InputError

    for name in given:
        if name not in allowed:
            raise InputError(f"--{name.replace('_', '-')} {reason}")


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


def _report(imported: "Imported", out: Path) -> None:
    """Show how each file was read, the first few items, and what to do next."""
    from cssmp_agents.cli.output import describe, print_to_stderr, show_table
    from cssmp_env.reasons import describe_rules

    from .run_import import show_log

    instance = imported.instance
    for reading in imported.readings:
        print(f"{describe_reading(reading)}\n")
    if instance.run_log is not None:
        show_log(instance, SHOWN_ITEMS)
    else:
        header = ["item", "state", "chance", "cost", "value alone"]
        show_table(header, _first_items(instance), left=2)
        if instance.n_items > SHOWN_ITEMS:
            print(f"… and {instance.n_items - SHOWN_ITEMS:,} more")
    _show_rules(instance)
    print(flush=True)
    if not instance.legal([0] * instance.n_items).any():
        none = "no item that may come first" if describe_rules(instance) else "no item"
        print_to_stderr(f"notice: {none} fits this budget, so nothing can be picked")
    print_to_stderr(
        f"Wrote {out}: {describe(instance)}.\nNext: cssmp advise {shlex.quote(str(out))}"
    )


def _show_rules(instance: "Instance") -> None:
    from cssmp_env.reasons import describe_rules
    from cssmp_env.utils.text import printable

    sentences = describe_rules(instance)
    if sentences:
        print()
    for sentence in sentences[:SHOWN_RULES]:
        print(printable(sentence))
    if len(sentences) > SHOWN_RULES:
        print(f"… and {len(sentences) - SHOWN_RULES:,} more")


def _first_items(instance: "Instance") -> list[list[str]]:
    import numpy as np

    from cssmp_env.utils.text import as_amount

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
