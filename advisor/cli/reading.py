"""What `import` and `bench --replay` share: the files' options, remedies and readings."""

import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

if TYPE_CHECKING:
    from cssmp_env import Instance

    from ..runs.reading import RecordedRuns
    from ..tables.cases import RecordedCases
    from ..tables.source import FileReading

MAX_SHOWN_COLUMNS = 30


def parse_columns(words: list[str] | None) -> dict[str, list[str]]:
    """Turn --column flags into the `columns` argument."""
    from cssmp_env import InputError

    columns: dict[str, list[str]] = {}
    for word in words or []:
        role, _, title = word.partition("=")
        if not title.strip():
            raise InputError(f"--column {word}: expected ROLE=TITLE, such as cost=Price or cost=2")
        columns.setdefault(role.strip().lower(), []).append(title)
    return columns


def parse_marks(mark: list[str] | None, gap: list[str] | None) -> dict[str, str | None]:
    """Turn --mark and --gap flags into the `marks` argument."""
    from cssmp_env import InputError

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


@contextmanager
def remedies_as_commands(context: typer.Context) -> Iterator[None]:
    """Rewrite a `FixableError` raised inside, so that it lists whole commands to paste."""
    from cssmp_env.errors import FixableError, InputError

    try:
        yield
    except FixableError as error:
        lines = [error.problem]
        if len(error.remedies) > 1:
            lines.append("Run whichever is right:")
        elif error.remedies:
            lines.append("If this is right, run it:")
        lines += [f"  {_command(context, remedy)}" for remedy in error.remedies]
        raise InputError("\n".join(lines)) from None


def given_options(context: typer.Context) -> dict[str, Any]:
    """Return the command's parameters that do not have their default, by name."""
    given = {}
    for parameter in context.command.params:
        value = context.params.get(parameter.name or "")
        if value not in (parameter.default, None, (), []):
            given[parameter.name or ""] = value
    return given


def _command(context: typer.Context, remedy: Mapping[str, Any]) -> str:
    """Return the command as it was given, but with a remedy's arguments."""
    values = given_options(context) | _as_options(remedy)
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


def describe_reading(reading: "FileReading") -> str:
    """Return a table of what each column of a file was read as."""
    from cssmp_agents.evaluation.formatting import as_columns
    from cssmp_env.utils.text import printable

    from ..tables.records import WIDE_ROLE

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
    context: typer.Context, instances_by_run: "dict[str, dict[str, Instance]]"
) -> "RecordedCases | RecordedRuns | Path | None":
    """Read the file of `bench --replay` by the command's flags, and show on stderr how it was read.

    Returns:
        The `replay` argument of `evaluate`.
    """
    from cssmp_agents.cli.output import print_to_stderr

    from ..replay import refuse_file_options
    from ..runs.reading import read_new_runs
    from ..tables.cases import read_new_cases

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
