"""Users' text: how it is quoted safely, and when two spellings are one name."""

import math
import re
import unicodedata


def printable(text: str) -> str:
    """Escape control characters, which would otherwise drive a terminal."""
    return "".join(
        ascii(char)[1:-1] if unicodedata.category(char) in ("Cc", "Cs") else char for char in text
    )


def shown(value: object) -> str:
    """A value as messages quote it: on one line, and short."""
    text = repr(value)
    return text if len(text) <= 70 else f"{text[:66]}...{text[-1]}"


def as_amount(number: float, digits: int = 4) -> str:
    """As people write it: with thousands separators, no exponent, and at least this many significant digits."""
    if not 1e-9 < abs(number) < 1e18:
        return f"{number + 0.0:.{digits}g}"
    places = max(digits - 1 - math.floor(math.log10(abs(number))), 2 if abs(number) >= 10 else 0)
    whole, _, part = f"{number:,.{places}f}".partition(".")
    part = part.rstrip("0")
    return f"{whole}.{part.ljust(2, '0') if abs(number) >= 10 else part}" if part else whole


def folded(text: str) -> str:
    """What two spellings of one name have in common."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def state_label(text: str) -> str:
    """A state's name. A number reads the same however it was typed: 2, 2.0 and 2,00 are all "2"."""
    return (
        match[1] if (match := re.fullmatch(r"\+?0*(\d+)(?:[.,]0{1,2})?", text, re.ASCII)) else text
    )


def label_key(text: str) -> str:
    return folded(state_label(text))
