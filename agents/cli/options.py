"""Options that several commands share."""

from typing import Annotated

import typer

RESUME = "Finished work is kept; repeat the command to go on."

Episodes = Annotated[int, typer.Option(help="Episodes per instance.")]
Seed = Annotated[int, typer.Option(help="The same seed gives the same result.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")]
Force = Annotated[bool, typer.Option("--force", help="Replace what is at --out.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on stdout.")]
AllowPickle = Annotated[
    bool, typer.Option("--allow-pickle", help="Accept an SB3 .zip. Loading one can run any code, so trust its source.")
]
