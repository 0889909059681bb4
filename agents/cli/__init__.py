"""The `cssmp` command. Commands import their machinery when they run, which keeps `--help` quick."""

import gc
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from .advise import advise
from .bench import bench
from .catalogue import generate, list_all
from .importing import import_data
from .options import OWN_PROCESS, with_flags
from .report import report
from .reproduce import reproduce
from .train import train

app = typer.Typer(
    help="Choose items under a budget when payoff and cost are revealed only once an item is picked.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(bench)
app.command()(train)
app.command()(reproduce)
app.command()(report)
app.command("import")(import_data)
app.command()(advise)
app.command()(generate)
app.command("list")(list_all)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"cssmp {version('cssmp')}")
        raise typer.Exit


@app.callback()
def _shared_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Only declares --version."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit status: 0 on success, 1 if an agent, a worker or cssmp failed, 2 for bad input, 130 after Ctrl-C."""
    gc.set_threshold(
        100_000
    )  # importing and compiling make millions of objects that stay; rescanning them is slow
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(
                errors="backslashreplace"
            )  # a name may not fit the terminal's encoding
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(args=arguments, prog_name="cssmp", obj=OWN_PROCESS if arguments is None else None)
        except Exception as error:
            from cssmp_env import InputError

            from ..evaluation.executors import WorkerError
            from .output import tell

            if not isinstance(error, (InputError, WorkerError, OSError)):
                raise
            tell(f"error: {with_flags(str(error))}")
            sys.exit(1 if isinstance(error, WorkerError) else 2)


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    from .output import tell

    tell(f"notice: {with_flags(str(message))}")
