"""`cssmp import`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .options import Force

TABLE_HELP = "CSV, TSV or xlsx: item, state, probability, cost, and value or topic columns. With --items, ratings."


def import_data(
    table: Annotated[Path, typer.Argument(metavar="TABLE", help=TABLE_HELP)],
    budget: Annotated[str, typer.Option(metavar="X", help="In the units of the costs, such as 250 or 99.50.")],
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="FILE", help="By default TABLE's name with .json, here.")
    ] = None,
    log: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Past outcomes (item, state), in place of probabilities.")
    ] = None,
    smoothing: Annotated[float | None, typer.Option(help="Made-up past outcomes per state; 1 by default.")] = None,
    weight: Annotated[
        list[str] | None, typer.Option(metavar="TOPIC=W", help="A topic's weight, if not 1. Repeatable.")
    ] = None,
    topic_model: Annotated[str | None, typer.Option(help="auto, graded (the paper's) or by-state.")] = None,
    items: Annotated[
        Path | None, typer.Option(metavar="FILE", help="movieId, title, genres: TABLE is then userId, movieId, rating.")
    ] = None,
    user: Annotated[
        str | None, typer.Option(metavar="ID", help="With --items: weigh genres by this user's history.")
    ] = None,
    decimal: Annotated[str | None, typer.Option(metavar="MARK", help="'.' or ',', if the file leaves it open.")] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="Of a workbook with several tables.")] = None,
    encoding: Annotated[str | None, typer.Option(help="If neither Unicode nor Windows-1252.")] = None,
    force: Force = False,
) -> None:
    """Make an instance file from your own table, or from ratings."""
    import shlex

    from cssmp_env import InputError, import_ratings, import_table, save_instance
    from cssmp_env.engine import legal_items, refuse_existing

    from .output import describe, tell

    out = out or Path(f"{table.stem}.json")
    if out.exists() and any(source and source.exists() and out.samefile(source) for source in (table, log, items)):
        raise InputError(f"{out} is an input; give --out another name")
    refuse_existing(out, force)
    shared: dict[str, Any] = {"smoothing": smoothing, "decimal": decimal, "encoding": encoding}
    if items is not None:
        for flag, value in {"--log": log, "--weight": weight, "--topic-model": topic_model, "--sheet": sheet}.items():
            if value:
                raise InputError(f"{flag} is for a table of items, and does not go with --items")
        instance = import_ratings(table, items, budget, user=user, **shared)
    elif user is not None:
        raise InputError("--user is for ratings, which also need --items")
    else:
        shared |= {"log": log, "topic_weights": _weights(weight or []), "topic_model": topic_model or "auto"}
        instance = import_table(table, budget, sheet=sheet, **shared)
    save_instance(instance, out, overwrite=force)
    if not legal_items(instance).any():
        tell("notice: no item's worst-case cost fits this budget, so nothing can be picked")
    tell(f"Wrote {out}: {describe(instance)}.\nNext: cssmp advise {shlex.quote(str(out))}")


def _weights(words: list[str]) -> dict[str, float]:
    from cssmp_env import InputError
    from cssmp_env.engine import NumberReader, about

    weights = {}
    for word in words:
        topic, _, number = word.rpartition("=")
        with about(f"--weight {word}"):
            if not topic or topic in weights:
                raise InputError("expected TOPIC=WEIGHT, once per topic")
            weights[topic] = float(NumberReader().read(number, shares=True))
    return weights
