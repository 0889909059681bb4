"""The error and the warning that bad input produces, and helpers to word them."""

import difflib
import numbers
import sys
import unicodedata
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """An instance, file or option is unusable. The message names the cause and the place."""


class InputNotice(UserWarning):
    """Input was accepted after an interpretation that its author should know about."""


def notify(message: str) -> None:
    caller = sys._getframe(1)
    caller = caller.f_back or caller
    # Without a registry, Python does not hide a notice because it has shown the same one before.
    warnings.warn_explicit(
        message, InputNotice, caller.f_code.co_filename, caller.f_lineno, caller.f_globals.get("__name__", "")
    )


def printable(text: str) -> str:
    """Escape control characters, which would otherwise drive a terminal."""
    return "".join(ascii(char)[1:-1] if unicodedata.category(char) in ("Cc", "Cs") else char for char in text)


def shown(value: object) -> str:
    """A value as messages quote it: on one line, and short."""
    text = repr(value)
    return text if len(text) <= 70 else f"{text[:66]}...{text[-1]}"


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest ones."""
    choices = {choice.casefold(): choice for choice in known}
    close = difflib.get_close_matches(str(name).casefold()[:200], choices, n=3)
    close = close or [choice for choice in choices if len(str(name)) > 2 and str(name).casefold() in choice][:3]
    message = f"unknown {kind} {shown(name)}."
    if close:
        message += f" Did you mean {' or '.join(shown(choices[match]) for match in close)}?"
    if 0 < len(choices) <= 20:
        message += f" Choose from: {', '.join(choices.values())}."
    return InputError(message)


def whole_number(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    """`value` as an int, or an InputError about the option `name`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {shown(value)}")
    if most is not None and int(value) > most:
        raise InputError(f"{name} is {shown(value)}, above the limit of {most:,}")
    return int(value)


def positive_number(name: str, value: object, most: float = float("inf")) -> float:
    """`value` as a finite float in (0, most], or an InputError about the option `name`."""
    number = float(value) if isinstance(value, numbers.Real) and not isinstance(value, bool) else 0.0
    if not 0 < number <= most or number == float("inf"):
        ceiling = f" and at most {most:g}" if most < float("inf") else ""
        raise InputError(f"{name} must be a number above 0{ceiling}, not {shown(value)}")
    return number
