"""`--json`: stdout carries one document, whatever a C library, a child process or a user's agent prints."""

import ctypes
import json
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from typing import Any, TextIO

_reserved: list[TextIO] = []


@contextmanager
def stdout_reserved(for_good: bool) -> Iterator[None]:
    """Send all output but `show_json`'s to stderr. `for_good` also covers what is printed as the process ends."""
    _flush()
    with ExitStack() as undo:
        real = undo.enter_context(open(os.dup(1), "w", encoding="utf-8"))
        _reserved.append(real if sys.stdout is sys.__stdout__ else sys.stdout)
        undo.callback(_reserved.pop)
        os.dup2(2, 1)
        undo.enter_context(redirect_stdout(sys.stderr))
        if not for_good:
            undo.callback(os.dup2, real.fileno(), 1)
            undo.callback(_flush)
        yield


def show_json(document: Any) -> None:
    print(json.dumps(document, indent=2, allow_nan=False), file=_reserved[-1], flush=True)


def _flush() -> None:
    if sys.__stdout__:
        sys.__stdout__.flush()
    with suppress(OSError, TypeError, AttributeError):  # C keeps a buffer of its own
        ctypes.CDLL(None).fflush(None)
