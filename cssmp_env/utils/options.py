"""Checks of single arguments, with the error that each gives."""

import difflib
import math
import numbers
from collections.abc import Collection, Iterable

from ..errors import InputError
from .text import short_repr

MAX_SUGGESTIONS = 3


def unknown_name_error(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Build the error for a name that is not known, with suggestions.

    Args:
        kind: What the name should have been the name of, such as "agent".
        name: The name that was given.
        known: The valid names.

    Returns:
        The error, for the caller to raise.
    """
    choices = {choice.casefold(): choice for choice in known}
    message = f"unknown {kind} {short_repr(name)}."
    similar = _similar_names(str(name), choices)
    if similar:
        suggestions = " or ".join(short_repr(choices[match]) for match in similar)
        message += f" Did you mean {suggestions}?"
    if 0 < len(choices) <= 20:
        message += f" Choose from: {', '.join(choices.values())}."
    return InputError(message)


def whole_number(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    """Return `value` as an int in [least, most], or raise an InputError about the option `name`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(
            f"{name} must be a whole number of at least {least}, not {short_repr(value)}"
        )
    if most is not None and int(value) > most:
        raise InputError(f"{name} is {short_repr(value)}, above the limit of {most:,}")
    return int(value)


def positive_number(name: str, value: object, most: float = math.inf) -> float:
    """Return `value` as a finite float in (0, most], or raise an InputError about `name`."""
    number = _as_float(value)
    if math.isfinite(number) and 0 < number <= most:
        return number
    requirement = "a number above 0"
    if most < math.inf:
        requirement += f" and at most {most:g}"
    raise InputError(f"{name} must be {requirement}, not {short_repr(value)}")


def number_between(name: str, value: object, least: float, most: float) -> float:
    """Return `value` as a float in [least, most], or raise an InputError about `name`."""
    number = _as_float(value)
    if not least <= number <= most:
        raise InputError(
            f"{name} must be a number from {least:g} to {most:g}, not {short_repr(value)}"
        )
    return number


def _as_float(value: object) -> float:
    """Return a real number as a float, and anything else as NaN, which is in no range."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return math.nan
    return float(value)


def _similar_names(name: str, choices: Collection[str]) -> list[str]:
    """Return the case-folded `choices` that are spelled like `name`, or else that contain it."""
    wanted = name.casefold()
    start = wanted[:200]  # difflib takes quadratic time
    close = difflib.get_close_matches(start, choices, n=MAX_SUGGESTIONS)
    if close or len(name) < 3:  # a shorter text is part of too many names
        return close
    containing = [choice for choice in choices if wanted in choice]
    return containing[:MAX_SUGGESTIONS]
