"""Keeps stdout for the one document of `--json`.

Whatever else is printed, even by a C library, a child process or a user's agent, goes to stderr.
"""

import ctypes
import json
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from typing import TextIO

STDOUT_DESCRIPTOR = 1
STDERR_DESCRIPTOR = 2

# Where `show_json` writes: one stream for each `stdout_reserved` that is open.
_json_streams: list[TextIO] = []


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
