"""Users' text: how it is quoted safely, and when two spellings are one name."""

import re
import unicodedata
from collections.abc import Sequence

MAX_QUOTED_LENGTH = 70
UNPRINTABLE_CATEGORIES = ("Cc", "Cs")  # Unicode's control characters and lone surrogates
WHOLE_NUMBER = re.compile(r"\+?0*(?P<digits>\d+)(?:[.,]0{1,2})?", re.ASCII)


def printable(text: str) -> str:
    """Escape control characters, which would otherwise drive a terminal."""
    return "".join(map(_escaped, text))


def short_repr(value: object) -> str:
    """Return a value's repr for a message, shortened if it is long."""
    text = repr(value)
    if len(text) <= MAX_QUOTED_LENGTH:
        return text
    ending = f"...{text[-1]}"  # keeps the closing quote or bracket
    return text[: MAX_QUOTED_LENGTH - len(ending)] + ending


def name_key(text: str) -> str:
    """Return a name without its differences of case, spacing and Unicode form, for comparisons."""
    words = unicodedata.normalize("NFKC", text).casefold().split()
    return " ".join(words)


def state_label(text: str) -> str:
    """Return a state's name, with a whole number in one spelling: 2, 2.0 and 2,00 are all "2"."""
    number = WHOLE_NUMBER.fullmatch(text)
    return number["digits"] if number else text


def label_key(text: str) -> str:
    """Return what all spellings of one state's name have in common."""
    return name_key(state_label(text))


def _escaped(character: str) -> str:
    if unicodedata.category(character) in UNPRINTABLE_CATEGORIES:
        return ascii(character)[1:-1]  # without the quotes
    return character


def listed(words: Sequence[str], conjunction: str = "and", most: int = 6) -> str:
    """Join words as in "a, b and c", and only count those beyond the first few."""
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1:,} more"]
    if len(words) == 1:
        return words[0]
    return f"{', '.join(words[:-1])} {conjunction} {words[-1]}"


def counted(count: int, noun: str) -> str:
    """Return a phrase such as "1 row" or "1,200 rows"."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {noun}s"
