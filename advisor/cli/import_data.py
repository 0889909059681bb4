"""`cssmp import`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from cssmp_agents.cli.options import Encoding, Force, GapFlags, MarkFlags, SheetName

TABLE_HELP = (
    "CSV, TSV, Markdown or xlsx: item, state, probability, cost, and value or topics. "
    "With --items, ratings."
)
COLUMN_HELP = (
    "Which column has a role, by title or by position from 1. Repeatable. The table's roles are "
    "item, state, probability, cost, value, count, topic, requires, one-of, ignore, and cost-low, "
    "cost-likely, cost-high and the same for value. Past outcomes have case, item, state, count "
    "and ignore. A role such as cases.item or log.item is for that file alone. A log of runs has "
    "case, item, value, cost, status and ignore; repeat case or item if several columns name one. "
    "With --wide, cost=cells says that the cells are times."
)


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
    wide: Annotated[
        bool, typer.Option("--wide", help="With --runs: a row per case, and a column per item.")
    ] = False,
    subtract_costs: Annotated[
        bool,
        typer.Option(
            "--subtract-costs", help="Each pick pays its value less its cost: plan for profit."
        ),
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
    import cssmp_advisor
    from cssmp_agents.progress import progress_bar
    from cssmp_env import InputError, save_instance
    from cssmp_env.formats.storage import refuse_existing

    from ..tables.source import Listener, split_sheet
    from . import file_options
    from .import_summary import show_import

    path = table or runs
    if path is None or (table and runs):
        raise InputError("give either a TABLE of items, or a log of runs with --runs FILE")
    inputs = [Path(split_sheet(file)[0]) for file in (path, log, items, cases) if file]
    out = out or Path(f"{inputs[0].stem}.json")
    if out.exists() and any(file.exists() and out.samefile(file) for file in inputs):
        raise InputError(f"{out} is an input; give --out another name")
    refuse_existing(out, force)
    file_options.check_flags_agree(context)

    options: dict[str, Any] = {
        "columns": file_options.parse_columns(column),
        "decimal": decimal,
        "sheet": sheet,
        "encoding": encoding,
    }
    marks = file_options.parse_marks(mark, gap)
    # Each kind of import has its own defaults for these.
    rules: dict[str, Any] = {}
    for name, word in {"payoff": payoff, "overflow": overflow}.items():
        if word is not None:
            rules[name] = word.lower()
    listener = Listener()
    with file_options.remedies_as_commands(context), listener.listening():
        if runs:
            with progress_bar() as bar:
                line = bar.add_task("reading the log", total=None)
                listener.progress = lambda share: bar.update(
                    line, description="cross-validating", completed=share, total=1
                )
                instance = cssmp_advisor.import_runs(
                    path,
                    budget,
                    lower_is_better=lower_is_better,
                    marks=marks,
                    wide=wide,
                    **options | rules,
                )
        elif items:
            instance = cssmp_advisor.import_ratings(
                path, items, budget, user=user, smoothing=smoothing, **options
            )
            listener.readings.reverse()  # into the order of the command's words
        else:
            instance = cssmp_advisor.import_table(
                path,
                budget,
                log=log,
                smoothing=smoothing,
                topic_weights=file_options.parse_weights(weight),
                topic_model=topic_model,
                cases=cases,
                blur=blur,
                marks=marks,
                otherwise_nothing=otherwise_nothing,
                separate_rows=separate_rows,
                skip_bad_rows=skip_bad_rows,
                at_most=file_options.parse_limits(at_most),
                subtract_costs=subtract_costs,
                **options | rules,
            )
    save_instance(instance, out, overwrite=force)
    for reading in listener.readings:
        print(f"{file_options.describe_reading(reading)}\n")
    show_import(instance, out)
