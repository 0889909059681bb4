"""The error and the warning that bad input produces."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """An instance, file or option is unusable. The message names the cause and the place."""


class InputNotice(UserWarning):
    """Input was accepted after an interpretation that its author should know about."""


def notify(message: str) -> None:
    caller = sys._getframe(1)  # noqa: SLF001
    caller = caller.f_back or caller
    # Without a registry, Python does not hide a notice because it has shown the same one before.
    warnings.warn_explicit(
        message, InputNotice, caller.f_code.co_filename, caller.f_lineno, caller.f_globals.get("__name__", "")
    )


@contextmanager
def about(place: object) -> Iterator[None]:
    """Put `place`, usually a file's name, in front of any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
