"""Options that several commands share."""

from typing import Annotated

import typer

OWN_PROCESS = "own process"  # as the context's object: the process ends with the command
RESUME = "Finished work is kept; repeat the command to go on."
# Messages name Python arguments, in backquotes. The command shows the flag in their place.
FLAGS = {f"`{name}`": f"--{name}" for name in ("log", "cases", "blur")} | {
    "`overwrite=True`": "--force",
    "`separate_rows=True`": "--separate-rows",
    "`otherwise_nothing=True`": "--otherwise-nothing",
    "`groups`": "--group NAME=PATTERN",
    "`reuse=True`": "--reuse",
    "`resume=True`": "--resume",
    "`broad=True`": "--broad",
    '`topic_model="by-state"`': "--topic-model by-state",
}


def with_flags(message: str) -> str:
    for argument, flag in FLAGS.items():
        message = message.replace(argument, flag)
    return message


def _reserve_stdout(context: typer.Context, asked: bool) -> bool:
    if asked:
        from .stdout import stdout_reserved

        context.with_resource(stdout_reserved(for_good=context.obj == OWN_PROCESS))
    return asked


Episodes = Annotated[int, typer.Option(help="Episodes per instance.")]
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
        "--baselines", help="Add the shipped results of every built-in agent, without playing them."
    ),
]
