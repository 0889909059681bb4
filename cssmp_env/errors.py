"""The errors and the warning that bad input produces."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class InputError(ValueError):
    """An instance, file or option is unusable. The message names the cause and the place."""


class FixableError(InputError):
    """The input is unusable as it is, but other arguments would make it usable.

    Args:
        problem: What is wrong.
        *remedies: Alternative fixes, each a dict of keyword arguments. The message shows them as
            Python, and the command line shows them as flags.
    """

    def __init__(self, problem: str, *remedies: dict[str, Any]) -> None:
        self.problem = problem
        self.remedies = remedies
        message = problem
        if remedies:
            alternatives = " or ".join(f"`{_as_arguments(remedy)}`" for remedy in remedies)
            message += f"; pass {alternatives}"
        super().__init__(message)

    def __reduce__(self) -> tuple[Any, ...]:
        return FixableError, (self.problem, *self.remedies)


class InputNotice(UserWarning):
    """Input was accepted after an interpretation that its author should know about."""


def notify(message: str) -> None:
    """Issue an `InputNotice`, even if the same one has been issued before."""
    caller = sys._getframe(1)  # noqa: SLF001
    if caller.f_back is not None:
        caller = caller.f_back
    # warnings.warn would hide a repeated notice; warn_explicit without a registry does not.
    warnings.warn_explicit(
        message,
        category=InputNotice,
        filename=caller.f_code.co_filename,
        lineno=caller.f_lineno,
        module=caller.f_globals.get("__name__", ""),
    )


@contextmanager
def errors_about(place: object) -> Iterator[None]:
    """Put `place`, such as a file's name or a line, in front of any input error raised inside."""
    try:
        yield
    except FixableError as error:
        raise FixableError(f"{place}: {error.problem}", *error.remedies) from None
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _as_arguments(remedy: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in remedy.items())
