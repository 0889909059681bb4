"""The cells and rows of a table, and how a text file splits into them."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import partial

from cssmp_env.errors import InputError
from cssmp_env.formats.numbers import CURRENCY
from cssmp_env.utils.text import name_key, short_repr

Cell = str | Decimal  # a workbook's numbers need no guess about their decimal mark

FIGURE = re.compile(r"[=#]|\W*\d[\W\deE]*$")  # a number, or a formula or error in its place
UNITS = re.compile(
    rf"\(.*?\)|\[.*?\]|\bin (?=%|percent|{CURRENCY.pattern})|\bpercent\b|{CURRENCY.pattern}",
    re.IGNORECASE,
)


@dataclass(slots=True)
class Row:
    """A row's cells, and its number as a spreadsheet shows it."""

    number: int
    cells: list[Cell]


RowReader = Callable[[], Iterator[Row]]  # each call starts again from the first row


class FormattedPercent(Decimal):
    """A number that its cell formats as a percentage: 0.25 is shown as 25%."""


class SuffixedPercent(Decimal):
    """A number to which its cell merely appends a % sign: 25 is shown as 25%."""


class FormattedMoney(Decimal):
    """A number whose cell's format, its `style`, has a currency."""

    style: str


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


def has_figures(texts: Iterable[str]) -> bool:
    """Return whether any of these texts is a figure."""
    return any(map(is_figure, texts))


def title_key(title: str) -> str:
    """Return a column's title without its case, spacing, punctuation and unit."""
    without_unit = UNITS.sub("", title[:200])  # the pattern is slow on a very long text
    return re.sub(r"[\W_]+", "", name_key(without_unit))


def quoted_list(values: Iterable[object], most: int = 20) -> str:
    """Quote the first few values for a message, and count the rest."""
    values = list(values)
    text = ", ".join(short_repr(value) for value in values[:most])
    if len(values) > most:
        text += f" and {len(values) - most:,} more"
    return text


def listed_rows(numbers: Iterable[int]) -> str:
    """Return a phrase such as "row 3" or "rows 3, 7"."""
    numbers = sorted(numbers)
    noun = "row" if len(numbers) == 1 else "rows"
    return f"{noun} {quoted_list(numbers)}"


def readers_by_delimiter(text: str) -> dict[str, RowReader]:
    """Return a reader of the rows of CSV, TSV or Markdown, for each delimiter that it may have."""
    start = text[:100_000]
    delimiters = [delimiter for delimiter in ",;\t|" if delimiter in start] or [","]
    return {delimiter: partial(_delimited_rows, text, delimiter) for delimiter in delimiters}


def _delimited_rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    number = 0
    try:
        for number, cells in enumerate(reader, start=1):
            has_multiline_cells = reader.line_num > number
            if has_multiline_cells and any(
                "\n" in cell and cell.count(delimiter) > 1 for cell in cells
            ):
                raise InputError(
                    f"row {number}: a quotation mark opens a cell that swallows the rows below"
                )
            yield Row(number, cells)  # type: ignore[arg-type]
    except csv.Error as error:
        raise InputError(f"row {number + 1}: {error}; is a quotation mark left open?") from None
