"""The error and the warning that bad input produces."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class InputError(ValueError):
    """An instance, file or option is unusable. The message names the cause and the place."""


class FixableError(InputError):
    """Bad input that other arguments would mend. Each remedy is a dict of them, which the command turns into flags."""

    def __init__(self, problem: str, *remedies: dict[str, Any]) -> None:
        self.problem, self.remedies = problem, remedies
        calls = [
            ", ".join(f"{name}={value!r}" for name, value in remedy.items()) for remedy in remedies
        ]
        super().__init__(
            problem + f"; pass {' or '.join(f'`{call}`' for call in calls)}" * bool(calls)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return FixableError, (self.problem, *self.remedies)


class InputNotice(UserWarning):
    """Input was accepted after an interpretation that its author should know about."""


def notify(message: str) -> None:
    caller = sys._getframe(1)  # noqa: SLF001
    caller = caller.f_back or caller
    # Without a registry, Python does not hide a notice because it has shown the same one before.
    warnings.warn_explicit(
        message,
        InputNotice,
        caller.f_code.co_filename,
        caller.f_lineno,
        caller.f_globals.get("__name__", ""),
    )


@contextmanager
def about(place: object) -> Iterator[None]:
    """Put `place`, usually a file's name, in front of any input error raised inside."""
    try:
        yield
    except FixableError as error:
        raise FixableError(f"{place}: {error.problem}", *error.remedies) from None
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
