"""Checks of single arguments, with the error that each gives."""

import difflib
import numbers
from collections.abc import Iterable

from ..errors import InputError
from .text import shown


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest ones."""
    choices = {choice.casefold(): choice for choice in known}
    close = difflib.get_close_matches(str(name).casefold()[:200], choices, n=3)
    close = (
        close
        or [choice for choice in choices if len(str(name)) > 2 and str(name).casefold() in choice][
            :3
        ]
    )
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
    number = (
        float(value) if isinstance(value, numbers.Real) and not isinstance(value, bool) else 0.0
    )
    if not 0 < number <= most or number == float("inf"):
        ceiling = f" and at most {most:g}" if most < float("inf") else ""
        raise InputError(f"{name} must be a number above 0{ceiling}, not {shown(value)}")
    return number


def number_between(name: str, value: object, least: float, most: float) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not least <= float(value) <= most
    ):
        raise InputError(f"{name} must be a number from {least:g} to {most:g}, not {shown(value)}")
    return float(value)
