"""Printing. Users' text is never read as markup or as terminal codes.

With `--json`, stdout is kept for one document. Whatever else is printed then, even by a C library,
a child process or a user's agent, goes to stderr.
"""

import ctypes
import json
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    from cssmp_env import Instance

STDOUT_DESCRIPTOR = 1
STDERR_DESCRIPTOR = 2

# Where `show_json` writes: one stream for each `stdout_reserved` that is open.
_json_streams: list[TextIO] = []


def print_to_stderr(message: str) -> None:
    """Print a message on stderr."""
    from cssmp_env.utils.text import printable

    lines = [printable(line) for line in message.split("\n")]
    print("\n".join(lines), file=sys.stderr, flush=True)


def describe(instance: "Instance", budget: str = "") -> str:
    """Return an instance's sizes in words, such as "6 items, 3 states, budget 10".

    `budget` is how to write that, if not as a bare number.
    """
    from cssmp_env import SetCoverage, TopicCoverage
    from cssmp_env.utils.text import counted

    parts = [counted(instance.n_items, "item"), counted(instance.n_states, "state")]
    if isinstance(instance.objective, TopicCoverage):
        parts.append(counted(len(instance.objective.weights), "topic"))
    if isinstance(instance.objective, SetCoverage):
        parts.append(counted(len(instance.objective.weights), "element"))
    if instance.scenario_weights is not None:
        parts.append(counted(len(instance.scenario_weights), "scenario"))
    if instance.prerequisites:
        parts.append(counted(len(instance.prerequisites), "prerequisite"))
    if instance.group_limits:
        parts.append(counted(len(instance.group_limits), "group limit"))
    parts.append(f"budget {budget or instance.format_cost(instance.budget)}")
    return ", ".join(parts)


def show_table(header: list[str], rows: list[list[str]], left: int = 1) -> None:
    """Print a table whose first `left` columns are aligned left, and the others right."""
    from ..evaluation.formatting import as_columns

    print(as_columns(header, rows, left))


@contextmanager
def stdout_reserved(until_exit: bool) -> Iterator[None]:
    """Send all output but that of `show_json` to stderr.

    Args:
        until_exit: Whether to leave the file descriptor redirected afterwards, which also covers
            what is printed as the process ends.
    """
    _flush_stdout()
    with ExitStack() as cleanup:
        real_stdout = cleanup.enter_context(open(os.dup(STDOUT_DESCRIPTOR), "w", encoding="utf-8"))
        if sys.stdout is sys.__stdout__:
            _json_streams.append(real_stdout)
        else:
            _json_streams.append(sys.stdout)  # the caller is capturing the output
        cleanup.callback(_json_streams.pop)

        os.dup2(STDERR_DESCRIPTOR, STDOUT_DESCRIPTOR)
        cleanup.enter_context(redirect_stdout(sys.stderr))
        if not until_exit:
            cleanup.callback(os.dup2, real_stdout.fileno(), STDOUT_DESCRIPTOR)
            cleanup.callback(_flush_stdout)
        yield


def show_json(document: object) -> None:
    """Print the document on the stdout that `stdout_reserved` has set aside."""
    text = json.dumps(document, indent=2, allow_nan=False)
    print(text, file=_json_streams[-1], flush=True)


def _flush_stdout() -> None:
    if sys.__stdout__:
        sys.__stdout__.flush()
    with suppress(OSError, TypeError, AttributeError):
        ctypes.CDLL(None).fflush(None)  # C keeps a buffer of its own
