"""The cells and rows of a table, whichever kind of file they come from."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from typing import NamedTuple

from cssmp_env.formats.numbers import CURRENCY
from cssmp_env.utils.text import name_key, short_repr

Cell = str | Decimal  # a workbook's numbers need no guess about their decimal mark

FIGURE = re.compile(r"[=#]|\W*\d[\W\deE]*$")  # a number, or a formula or error in its place
UNITS = re.compile(
    rf"\(.*?\)|\[.*?\]|\bin (?=%|percent|{CURRENCY.pattern})|\bpercent\b|{CURRENCY.pattern}",
    re.IGNORECASE,
)
TOTAL = re.compile(
    r"((sub|grand)[ -]?)?(total[es]?|totaal|sum|summ[ae]|suma|somme|zwischensumme|gesamt(summe)?)\b"
)
MAX_TITLE_LENGTH = 200
MAX_LISTED = 20  # names or rows in one message


class Row(NamedTuple):
    """A row's cells, and its number as a spreadsheet shows it."""

    number: int
    cells: list[Cell]


RowReader = Callable[[], Iterator[Row]]  # each call starts again from the first row


class FormattedPercent(Decimal):
    """A number that its cell formats as a percentage: 0.25 is shown as 25%."""


class SuffixedPercent(Decimal):
    """A number to which its cell merely appends a % sign: 25 is shown as 25%."""


class UncomputedFormula(str):
    """The text of a formula whose result the workbook does not hold."""


class CoveredCell(str):
    """An empty cell under a merged cell, whose text is the `caption`."""

    __slots__ = ("caption",)
    caption: str


def as_text(cell: Cell) -> str:
    """Return a cell's text, with its spacing and accents normalized."""
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", " ".join(cell.split()))
    return f"{cell:f}"


def is_filled(cell: Cell) -> bool:
    """Return whether a cell holds more than white space."""
    return not isinstance(cell, str) or bool(cell.strip())


def is_figure(text: str) -> bool:
    """Return whether a text looks like a number or an amount of money."""
    return bool(FIGURE.match(CURRENCY.sub("", text)))


def title_key(title: str) -> str:
    """Return a column's title without its case, spacing, punctuation and unit."""
    without_unit = UNITS.sub("", title[:MAX_TITLE_LENGTH])
    return re.sub(r"[\W_]+", "", name_key(without_unit))


def listed(values: Iterable[object]) -> str:
    """Quote the first few values for a message, and count the rest."""
    values = list(values)
    text = ", ".join(short_repr(value) for value in values[:MAX_LISTED])
    if len(values) > MAX_LISTED:
        text += f" and {len(values) - MAX_LISTED:,} more"
    return text


def listed_rows(numbers: Iterable[int]) -> str:
    """Return a phrase such as "row 3" or "rows 3, 7"."""
    numbers = sorted(numbers)
    noun = "row" if len(numbers) == 1 else "rows"
    return f"{noun} {listed(numbers)}"
