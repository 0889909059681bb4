"""Users' text: how it is quoted safely, and when two spellings are one name."""

import math
import re
import unicodedata

MAX_QUOTED_LENGTH = 70
UNPRINTABLE_CATEGORIES = ("Cc", "Cs")  # Unicode's control characters and lone surrogates
WHOLE_NUMBER = re.compile(r"\+?0*(?P<digits>\d+)(?:[.,]0{1,2})?", re.ASCII)

# Amounts outside this range are written with an exponent.
SMALLEST_PLAIN_AMOUNT = 1e-9
LARGEST_PLAIN_AMOUNT = 1e18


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


def as_amount(number: float, digits: int = 4) -> str:
    """Format a number as people write amounts: with thousands separators, and no exponent.

    Args:
        number: The amount.
        digits: The least number of significant digits. Trailing zeros are dropped, except that an
            amount of 10 or more that is not whole has at least two decimals, as money does.
    """
    size = abs(number)
    if not SMALLEST_PLAIN_AMOUNT < size < LARGEST_PLAIN_AMOUNT:
        return f"{number + 0.0:.{digits}g}"  # adding 0.0 turns -0.0 into 0.0

    least_decimals = 2 if size >= 10 else 0
    exponent = math.floor(math.log10(size))
    decimals = max(digits - 1 - exponent, least_decimals)
    whole, _, fraction = f"{number:,.{decimals}f}".partition(".")
    fraction = fraction.rstrip("0")
    if not fraction:
        return whole
    return f"{whole}.{fraction.ljust(least_decimals, '0')}"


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


def counted(count: int, noun: str) -> str:
    """Return a phrase such as "1 row" or "1,200 rows"."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {noun}s"
