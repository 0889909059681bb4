"""`cssmp import`."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from .options import Force

TABLE_HELP = "CSV, TSV, Markdown or xlsx: item, state, probability, cost, and value or topics. With --items, ratings."
COLUMN_HELP = (
    "Which column has a role, by title or by position from 1. Repeatable. Roles: item, state, probability, cost, "
    "value, count, topic, ignore, and cost-low, cost-likely, cost-high and the same for value."
)
SHOWN_ITEMS = 4


def _file(help: str) -> Any:
    return typer.Option(metavar="FILE", help=help)


def import_data(
    context: typer.Context,
    table: Annotated[Path, typer.Argument(metavar="TABLE", help=TABLE_HELP)],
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
        str, typer.Option(help="sum, or best to count only the best outcome.")
    ] = "sum",
    overflow: Annotated[
        str, typer.Option(help="forbid, or forfeit to allow picks that may not fit.")
    ] = "forbid",
    cases: Annotated[
        Path | None, _file("Past cases, from which to learn what goes together.")
    ] = None,
    blur: Annotated[
        float | None, typer.Option(help="Of each past case, 0 to 1; by default cross-validated.")
    ] = None,
    log: Annotated[
        Path | None, _file("Past outcomes (item, state), in place of probabilities.")
    ] = None,
    smoothing: Annotated[
        float | None, typer.Option(help="Made-up past outcomes per state; 1 by default.")
    ] = None,
    otherwise_nothing: Annotated[
        bool,
        typer.Option("--otherwise-nothing", help="A row's probability is its chance of success."),
    ] = False,
    separate_rows: Annotated[
        bool, typer.Option("--separate-rows", help="Each row is an item, even a repeat.")
    ] = False,
    skip_bad_rows: Annotated[
        bool, typer.Option("--skip-bad-rows", help="Leave them out, and list them.")
    ] = False,
    weight: Annotated[
        list[str] | None,
        typer.Option(metavar="TOPIC=W", help="A topic's weight, if not 1. Repeatable."),
    ] = None,
    topic_model: Annotated[
        str, typer.Option(help="auto, graded (the paper's) or by-state.")
    ] = "auto",
    items: Annotated[
        Path | None, _file("movieId, title, genres: TABLE is then userId, movieId, rating.")
    ] = None,
    user: Annotated[
        str | None,
        typer.Option(metavar="ID", help="With --items: weigh genres by this user's history."),
    ] = None,
    decimal: Annotated[
        str | None, typer.Option(metavar="MARK", help="'.' or ',', if the file leaves it open.")
    ] = None,
    sheet: Annotated[
        str | None, typer.Option(metavar="NAME", help="Of a workbook with several tables.")
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(help="If neither Unicode nor Windows-1252.")
    ] = None,
    force: Force = False,
) -> None:
    """Make an instance file from your own table, or from ratings."""
    from cssmp_env import InputError, import_ratings, save_instance
    from cssmp_env.engine import legal_items
    from cssmp_env.errors import FixableError
    from cssmp_env.formats.storage import refuse_existing
    from cssmp_env.importers.table import read_table

    from .output import describe, tell

    out = out or Path(f"{table.stem}.json")
    if out.exists() and any(
        source and source.exists() and out.samefile(source) for source in (table, log, items, cases)
    ):
        raise InputError(f"{out} is an input; give --out another name")
    refuse_existing(out, force)
    shared: dict[str, Any] = {"smoothing": smoothing, "decimal": decimal, "encoding": encoding}
    given = {
        option.name: context.params[option.name]
        for option in context.command.params
        if option.name and context.params[option.name] not in (option.default, None, (), [])
    }
    try:
        if items is not None:
            for name in given.keys() - {
                "table",
                "budget",
                "out",
                "items",
                "user",
                "force",
                *shared,
            }:
                raise InputError(
                    f"--{name.replace('_', '-')} is for a table of items, and does not go with --items"
                )
            instance, roles = (
                import_ratings(table, items, budget, user=user, **shared),
                RATINGS_ROLES,
            )
        elif user is not None:
            raise InputError("--user is for ratings, which also need --items")
        else:
            shared |= {
                "log": log,
                "cases": cases,
                "blur": blur,
                "sheet": sheet,
                "columns": _columns(column or []),
            }
            shared |= {
                "payoff": payoff.lower(),
                "overflow": overflow.lower(),
                "topic_model": topic_model,
            }
            shared |= {
                "otherwise_nothing": otherwise_nothing,
                "separate_rows": separate_rows,
                "skip_bad_rows": skip_bad_rows,
            }
            instance, roles = read_table(
                table, budget, topic_weights=_weights(weight or []), **shared
            )
    except FixableError as error:
        commands = "".join(f"\n  {_command(given, remedy)}" for remedy in error.remedies)
        lead = (
            "\nRun whichever is right:"
            if len(error.remedies) > 1
            else "\nIf this is right, run it:"
        )
        raise InputError(error.problem + (lead + commands if commands else "")) from None
    save_instance(instance, out, overwrite=force)
    _show_reading(instance, roles)
    if not legal_items(instance).any():
        tell("notice: no item fits this budget, so nothing can be picked")
    tell(f"Wrote {out}: {describe(instance)}.\nNext: cssmp advise {shlex.quote(str(out))}")


RATINGS_ROLES = [("movieId, title", "item"), ("rating", "state, rounded up"), ("genres", "topics")]


def _command(given: dict[str, Any], remedy: dict[str, Any]) -> str:
    """The command as it was given, with the remedy's arguments as flags."""
    options = given | {name: value for name, value in remedy.items() if name != "columns"}
    options["column"] = [
        *given.get("column", ()),
        *(f"{role}={title}" for role, title in remedy.get("columns", {}).items()),
    ]
    words = ["cssmp", "import", str(options.pop("table"))]
    for name, values in options.items():
        for value in values if isinstance(values, (list, tuple)) else [values]:
            words += [f"--{name.replace('_', '-')}", *([] if value is True else [str(value)])]
    return shlex.join(words)


def _show_reading(instance: Any, roles: list[tuple[str, str]]) -> None:
    import numpy as np

    from cssmp_env.utils.text import as_amount

    from .output import show_table

    show_table(["column", "read as"], [list(pair) for pair in roles[:30]], left=2)
    rows, nothing = [], np.zeros(instance.n_items, int)
    for item in range(min(instance.n_items, SHOWN_ITEMS)):
        for at in np.flatnonzero(instance.probabilities[item])[:6]:
            alone = instance.value(np.where(np.arange(instance.n_items) == item, at + 1, nothing))
            figures = (
                f"{instance.probabilities[item, at]:.1%}",
                instance.format_cost(instance.costs[item, at]),
                as_amount(alone),
            )
            rows.append([instance.item_name(item), instance.state_name(item, at + 1), *figures])
    print()
    show_table(["item", "state", "chance", "cost", "value alone"], rows, left=2)
    print(
        f"… and {instance.n_items - SHOWN_ITEMS:,} more\n"
        if instance.n_items > SHOWN_ITEMS
        else "",
        flush=True,
    )


def _columns(words: list[str]) -> dict[str, list[str]]:
    from cssmp_env import InputError

    columns: dict[str, list[str]] = {}
    for word in words:
        role, _, title = word.partition("=")
        if not title.strip():
            raise InputError(f"--column {word}: expected ROLE=TITLE, such as cost=Price or cost=2")
        columns.setdefault(role.strip().lower(), []).append(title)
    return columns


def _weights(words: list[str]) -> dict[str, float]:
    from cssmp_env import InputError
    from cssmp_env.errors import about
    from cssmp_env.formats.numbers import NumberReader

    weights = {}
    for word in words:
        topic, _, number = word.rpartition("=")
        with about(f"--weight {word}"):
            if not topic or topic in weights:
                raise InputError("expected TOPIC=WEIGHT, once per topic")
            weights[topic] = float(NumberReader().read(number, shares=True))
    return weights
