"""The flags that say how to read a file, for `cssmp import` and `cssmp bench --replay`.

Flags become Python arguments, and the remedies of a refused file become flags again.
"""

import inspect
import re
import shlex
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer

import cssmp_advisor
from cssmp_agents.cli.output import print_to_stderr
from cssmp_agents.evaluation.formatting import as_columns
from cssmp_env import Instance
from cssmp_env.errors import FixableError, InputError, errors_about
from cssmp_env.formats.numbers import NumberReader
from cssmp_env.utils.text import printable

from ..runs.log_file import RecordedRuns, read_new_runs
from ..tables.cases import RecordedCases, read_new_cases
from ..tables.columns import BEFORE_REMEDIES
from ..tables.records import WIDE_ROLE
from ..tables.source import FileReading

MAX_SHOWN_COLUMNS = 30


def parse_columns(words: list[str] | None) -> dict[str, list[str]]:
    """Turn --column flags into the `columns` argument."""
    columns: dict[str, list[str]] = {}
    for word in words or []:
        role, _, title = word.partition("=")
        if not title.strip():
            raise InputError(f"--column {word}: expected ROLE=TITLE, such as cost=Price or cost=2")
        columns.setdefault(role.strip().lower(), []).append(title)
    return columns


def parse_marks(mark: list[str] | None, gap: list[str] | None) -> dict[str, str | None]:
    """Turn --mark and --gap flags into the `marks` argument."""
    marks: dict[str, str | None] = dict.fromkeys(gap or [])
    for word in mark or []:
        # The text may itself be a sign such as "=" or "<=", and so may start a state such as ">=5".
        text, _, meaning = word.partition("=")
        if meaning.startswith("="):
            text += "="
        meaning = meaning.removeprefix("=").strip()
        if not meaning:
            raise InputError(f"--mark {word}: expected TEXT=STATE, such as -=no")
        if marks.setdefault(text, meaning) != meaning:
            raise InputError(f"--mark {word}: {text!r} already has another meaning")
    return marks


def parse_weights(words: list[str] | None) -> dict[str, float]:
    """Turn --weight flags into the `topic_weights` argument."""
    weights = {}
    for word in words or []:
        topic, _, number = word.rpartition("=")
        with errors_about(f"--weight {word}"):
            if not topic or topic in weights:
                raise InputError("expected TOPIC=WEIGHT, once per topic")
            weights[topic] = float(NumberReader().read(number, shares=True))
    return weights


def parse_limits(words: list[str] | None) -> dict[str, int] | int | None:
    """Turn --at-most flags into the `at_most` argument."""
    limits = {}
    for word in words or []:
        entry, _, number = word.rpartition("=")
        if not re.fullmatch("[0-9]{1,9}", number.strip()) or entry in limits:
            raise InputError(f"--at-most {word}: expected ENTRY=N once per entry, or N for all")
        limits[entry] = int(number)
    if "" in limits and len(limits) > 1:
        raise InputError("give --at-most either one N for all entries, or ENTRY=N for each")
    return limits.get("", limits or None)


def check_flags_agree(context: typer.Context) -> None:
    """Refuse a flag that belongs to another kind of import: a table, ratings or runs."""
    given = _given_options(context)
    if "runs" in given:
        _refuse_other_flags(given, cssmp_advisor.import_runs, "does not go with --runs")
    elif for_runs := [name for name in ("lower_is_better", "wide") if name in given]:
        raise InputError(
            f"--{for_runs[0].replace('_', '-')} is for a log of runs, which --runs names"
        )
    elif "items" in given:
        # A table's defaults are also the rules of ratings.
        defaults = [("payoff", "sum"), ("overflow", "forbid")]
        flags = [name for name, value in given.items() if (name, value) not in defaults]
        reason = "is for a table of items, and does not go with --items"
        _refuse_other_flags(flags, cssmp_advisor.import_ratings, reason)
    elif "user" in given:
        raise InputError("--user is for ratings, which also need --items")


def _refuse_other_flags(flags: Iterable[str], function: Callable[..., object], reason: str) -> None:
    """Refuse a flag that neither names a file nor stands for an argument of the function."""
    known = {"table", "runs", "out", "force", *inspect.signature(function).parameters}
    argument_by_flag = {"column": "columns", "mark": "marks", "gap": "marks"}
    for flag in flags:
        if argument_by_flag.get(flag, flag) not in known:
            raise InputError(f"--{flag.replace('_', '-')} {reason}")


@contextmanager
def remedies_as_commands(context: typer.Context) -> Iterator[None]:
    """Rewrite a `FixableError` raised inside, so that it lists whole commands to paste."""
    try:
        yield
    except FixableError as error:
        lines = [error.problem.removesuffix(f"\n{BEFORE_REMEDIES}")]
        if len(error.remedies) > 1:
            lines.append("Run whichever is right:")
        elif error.remedies:
            lines.append("If this is right, run it:")
        lines += [f"  {_command(context, remedy)}" for remedy in error.remedies]
        raise InputError("\n".join(lines)) from None


def _given_options(context: typer.Context) -> dict[str, Any]:
    """Return the command's parameters that do not have their default, by name."""
    given = {}
    for parameter in context.command.params:
        value = context.params.get(parameter.name or "")
        if value not in (parameter.default, None, (), []):
            given[parameter.name or ""] = value
    return given


def _command(context: typer.Context, remedy: Mapping[str, Any]) -> str:
    """Return the command as it was given, but with a remedy's arguments."""
    values = _given_options(context) | _as_options(remedy)
    words = context.command_path.split()
    for parameter in context.command.params:
        if parameter.name not in values:
            continue
        value = values[parameter.name]
        flag = parameter.opts[0]
        if value is True:
            words.append(flag)
        elif value is False:
            words.append(parameter.secondary_opts[0])
        else:
            for entry in value if isinstance(value, (list, tuple)) else [value]:
                words += [flag, str(entry)] if flag.startswith("-") else [str(entry)]
    return shlex.join(words)


def _as_options(remedy: Mapping[str, Any]) -> dict[str, Any]:
    """Turn Python arguments into values of the command's parameters."""
    options = dict(remedy)
    if "columns" in options:
        options["column"] = []
        for role, titles in options.pop("columns").items():
            for title in titles if isinstance(titles, list) else [titles]:
                options["column"].append(f"{role}={title}")
    if "marks" in options:
        marks = options.pop("marks")
        options["gap"] = [text for text in marks if marks[text] is None]
        options["mark"] = [f"{text}={marks[text]}" for text in marks if marks[text] is not None]
    return options


def describe_reading(reading: FileReading) -> str:
    """Return a table of what each column of a file was read as."""
    item_titles = [title for title, role in reading.columns if role == WIDE_ROLE]
    rows = [[title, role] for title, role in reading.columns if role != WIDE_ROLE]
    if len(rows) > MAX_SHOWN_COLUMNS:
        rows[MAX_SHOWN_COLUMNS:] = [[f"… and {len(rows) - MAX_SHOWN_COLUMNS:,} more", ""]]
    if len(item_titles) > 1:
        rows.append([f"{item_titles[0]} and {len(item_titles) - 1:,} more", WIDE_ROLE])
    elif item_titles:
        rows.append([item_titles[0], WIDE_ROLE])
    caption = reading.path
    if reading.sheet is not None:
        caption += f", sheet {reading.sheet!r}"
    return f"{printable(caption)}:\n{as_columns(['column', 'read as'], rows, 2)}"


def read_replay_file(
    context: typer.Context, instances_by_run: dict[str, dict[str, Instance]]
) -> RecordedCases | RecordedRuns | Path | None:
    """Read the file of `bench --replay` by the command's flags, and show on stderr how it was read.

    Returns:
        The `replay` argument of `evaluate`.
    """
    from ..replay import refuse_file_options  # slow to import, and `import` needs none of it

    flags = context.params
    reading = {
        "sheet": flags["sheet"],
        "columns": parse_columns(flags["column"]),
        "marks": parse_marks(flags["mark"], flags["gap"]),
        "encoding": flags["encoding"],
    }
    if flags["replay"] is None:
        refuse_file_options(reading)
        return None
    instances = [one for run in instances_by_run.values() for one in run.values()]
    if len(instances) != 1:
        return Path(flags["replay"])  # `evaluate` refuses that
    (instance,) = instances
    read = read_new_cases if instance.run_log is None else read_new_runs
    with remedies_as_commands(context):
        cases = read(instance, flags["replay"], **reading)
    print_to_stderr(f"{describe_reading(cases.reading)}\n")
    return cases
