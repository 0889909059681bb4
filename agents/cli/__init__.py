"""The `cssmp` command.

`bench`, `train`, `report` and `reproduce` have a file each, and `catalogue` has `list` and
`generate`. They share their `options` and their `output`, and `specs` loads the agents that a user
names. A command imports what it needs only when it runs, which keeps `--help` quick.
"""

import gc
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from ..compat import advisor
from .bench import bench
from .catalogue import generate, list_all
from .options import OWN_PROCESS, with_flags
from .output import print_to_stderr
from .report import report
from .reproduce import reproduce
from .train import train

app = typer.Typer(
    help="Choose items under a budget when payoff and cost are revealed only once an item is "
    "picked.",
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
if advisor.IS_INSTALLED:
    app.command("import")(advisor.import_command)
    app.command()(advisor.advise_command)
    app.command()(advisor.plan_command)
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
    """Declare --version, whose callback does the work."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command, and exit.

    The exit status is 0 on success, 1 if an agent, a worker or cssmp failed, 2 for bad input, and
    130 after Ctrl-C.

    Args:
        arguments: The words after `cssmp`. By default they are this process's own.
    """
    # Importing and compiling make millions of objects that stay, and rescanning them often is slow.
    gc.set_threshold(100_000)
    # A name that does not fit the terminal's encoding gives an escape, and not a traceback.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    context_object = OWN_PROCESS if arguments is None else None
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(args=arguments, prog_name="cssmp", obj=context_object)
        except Exception as error:
            from cssmp_env import InputError

            from ..evaluation.workers import WorkerError

            if not isinstance(error, (WorkerError, InputError, OSError)):
                raise  # it is a bug, which needs a traceback
            print_to_stderr(f"error: {with_flags(str(error))}")
            sys.exit(1 if isinstance(error, WorkerError) else 2)
        finally:
            if context_object == OWN_PROCESS:
                gc.freeze()  # or Python would spend a second on the libraries' objects as it exits


def _show_warning(message: Warning | str, *details: object, **more_details: object) -> None:
    """Print a warning as one notice, without the source line that Python would add."""
    print_to_stderr(f"notice: {with_flags(str(message))}")
