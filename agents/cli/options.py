"""Options that several commands share, the advisor's among them."""

from typing import Annotated

import typer

from .output import stdout_reserved

# The Typer context holds this object if the process ends with the command, as it does in a shell.
OWN_PROCESS = "own process"

RESUME = "Finished work is kept; repeat the command to go on."

# Messages name Python arguments, in backquotes. The command shows the flag in their place.
FLAGS = {
    "`log`": "--log",
    "`cases`": "--cases",
    "`blur`": "--blur",
    "`columns={ROLE: TITLE}`": "--column ROLE=TITLE",
    "`subtract_costs=True`": "--subtract-costs",
    "`folds`": "--folds",
    "`lower_is_better=True`": "--lower-is-better",
    "`overwrite=True`": "--force",
    "`separate_rows=True`": "--separate-rows",
    "`otherwise_nothing=True`": "--otherwise-nothing",
    "`reuse=True`": "--reuse",
    "`resume=True`": "--resume",
    "`broad=True`": "--broad",
    '`topic_model="by-state"`': "--topic-model by-state",
}


def with_flags(message: str) -> str:
    """Replace the Python arguments that a message names with the command's flags."""
    for argument, flag in FLAGS.items():
        message = message.replace(argument, flag)
    return message


def _reserve_stdout(context: typer.Context, asked: bool) -> bool:
    """Keep stdout for the JSON document from the moment that --json is parsed."""
    if asked:
        is_own_process = context.obj == OWN_PROCESS
        context.with_resource(stdout_reserved(until_exit=is_own_process))
    return asked


InstanceFile = Annotated[
    str, typer.Argument(metavar="INSTANCE", help="An instance file, such as `cssmp import` writes.")
]
Seen = Annotated[
    list[str] | None,
    typer.Option(
        metavar="ITEM=STATE",
        help="A pick and its outcome. Repeat it, in the order of the picks. For an instance from a "
        "log of runs, give what was measured, as in forest=0.83@1.7.",
    ),
]
Without = Annotated[
    list[str] | None,
    typer.Option(metavar="ITEM", help="An item that is not to be had. Repeatable."),
]
Seed = Annotated[int, typer.Option(help="The same seed gives the same result.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]
Force = Annotated[bool, typer.Option("--force", help="Replace what is at --out.")]
AsJson = Annotated[
    bool,
    typer.Option(
        "--json", callback=_reserve_stdout, help="Print JSON, and nothing else, on stdout."
    ),
]
AllowPickle = Annotated[
    bool,
    typer.Option(
        "--allow-pickle",
        help="Accept an SB3 .zip. Loading one can run any code, so trust its source.",
    ),
]
Groups = Annotated[
    list[str] | None,
    typer.Option(
        "--group",
        metavar="NAME=PATTERN",
        help="Agents that match are seeds of one method. Repeatable.",
    ),
]
Baselines = Annotated[
    bool,
    typer.Option(
        "--baselines",
        help="Add the shipped results of every built-in agent, without playing them. "
        "With --no-adjust, also those of the stock SB3 models.",
    ),
]
Adjust = Annotated[
    bool,
    typer.Option(help="Score by adjusted returns, which have the same mean and far less noise."),
]

# How the advisor is to read a file
SheetName = Annotated[
    str | None,
    typer.Option(
        "--sheet", metavar="NAME", help="The sheet of a workbook. FILE#NAME names any file's sheet."
    ),
]
Encoding = Annotated[
    str | None,
    typer.Option("--encoding", help="Of a text file that is neither Unicode nor Windows-1252."),
]
MarkFlags = Annotated[
    list[str] | None,
    typer.Option(
        "--mark",
        metavar="TEXT=STATE",
        help="What a text in the recorded outcomes stands for, as in -=no. Repeatable.",
    ),
]
GapFlags = Annotated[
    list[str] | None,
    typer.Option(
        "--gap", metavar="TEXT", help="A text that means that nothing was recorded. Repeatable."
    ),
]
ReplayColumnFlags = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="ROLE=TITLE",
        help="Which column of the replayed file has a role, by title or by position from 1. "
        "Repeatable. The roles are case, item, state, count and ignore, or for a log of runs "
        "those of `cssmp import --runs`.",
    ),
]
