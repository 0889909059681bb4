"""Finds the table in a CSV, TSV or xlsx file: its header, and its rows with their numbers."""

import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from decimal import Decimal

from ..errors import InputError
from ..formats.numbers import CURRENCY, NumberReader
from ..formats.storage import PathLike, decode, read_bytes
from ..limits import MAX_CELLS, MAX_TOPICS
from ..text import folded, shown
from .workbook import Cell, Row, workbook_sheets

Titles = Mapping[str, Sequence[str]]  # a column's role → the titles it may have, without case, spaces or units
DELIMITERS = (",", ";", "\t", "|")
MOST_TITLE_ROWS = 50
UNITS = re.compile(
    rf"\(.*?\)|\[.*?\]|\bin (?=%|percent|{CURRENCY.pattern})|\bpercent\b|{CURRENCY.pattern}", re.IGNORECASE
)


def title_key(title: str) -> str:
    return re.sub(r"[\W_]+", "", folded(UNITS.sub("", title[:200])))


def as_text(cell: Cell) -> str:
    return unicodedata.normalize("NFC", " ".join(cell.split())) if isinstance(cell, str) else f"{cell:f}"


class Sheet:
    """One table. Iterating yields (row number, a cell per column) for each row below the header that is not empty.

    Args:
        titles: the columns to look for.
        required: the roles that mark a row as the header.
        unheaded: the titles of a file in MovieLens' older layout, with "::" between cells and no header.

    Attributes:
        columns: the position of each role that was found.
        extras: the titles of the other columns, by position.
        also_needed: other columns that each row of a text file must reach, since a left-out cell shifts the rest.
    """

    def __init__(
        self,
        path: PathLike,
        titles: Titles,
        required: Sequence[str],
        *,
        sheet: str | None = None,
        encoding: str | None = None,
        unheaded: Sequence[str] = (),
        most_rows: int | None = None,
    ) -> None:
        self._roles = {title: role for role, spellings in titles.items() for title in spellings}
        data, self.delimiter = read_bytes(path), ""
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError("this is an old .xls or a password-protected workbook; save it as .xlsx or CSV")
        if data.startswith(b"PK\x03\x04"):
            self._choose(workbook_sheets(data, sheet, most_rows), required, is_workbook=True)
            return
        if sheet is not None:
            raise InputError("a sheet was named, but this is not an xlsx workbook")
        text = decode(data, encoding)
        if most_rows is not None and text.count("\n") > most_rows + MOST_TITLE_ROWS:
            raise InputError(f"it has more rows than the limit of {most_rows:,}")
        if unheaded and text[:2000].partition("\n")[0].count("::") >= 2:
            self._choose({"::": lambda: _unheaded_rows(text, unheaded)}, required)
        else:
            present = [mark for mark in DELIMITERS if mark in text[:100_000]] or [","]
            self._choose({mark: _text_rows(text, mark) for mark in present}, required)
        if text.count(self.delimiter) > MAX_CELLS:
            raise InputError(f"it has more cells than the limit of {MAX_CELLS:,}")

    def __iter__(self) -> Iterator[Row]:
        width, lengths, needed = len(self.header), set(), 1 + max([*self.columns.values(), *self.also_needed])
        for number, cells in self._rows():
            if number <= self.header_row or cells == self._header_cells or not any(map(_is_filled, cells)):
                continue
            if self._has_gaps or len(cells) != width:
                self._check_untitled(number, cells)
            if self.delimiter and len(cells) < needed:
                raise InputError(f"row {number} has only {len(cells)} of the header's {width} cells")
            lengths.add(len(cells))
            # An unquoted comma pushes cells along. If the last column may be empty, only the count shows it.
            if self.delimiter == "," and max(lengths) > width and (len(lengths) > 1 or width - 1 in self.extras):
                raise InputError(
                    f"row {number} has {len(cells)} cells, unlike the header or the rows above; "
                    "put quotes around text or numbers with a comma"
                )
            yield number, cells if len(cells) >= width else [*cells, *[""] * (width - len(cells))]

    def place(self, row: int, column: int) -> str:
        return f"row {row}, column {shown(self.header[column])}"

    def number_reader(self, columns: Sequence[int], decimal: str | None) -> NumberReader:
        texts = (cell for _, cells in self for column in columns if isinstance(cell := cells[column], str))
        remedy = "say which mark is the decimal one with `decimal`"
        return NumberReader(texts, decimal, point_by_default=self.delimiter in (",", "::"), remedy=remedy)

    def number(self, reader: NumberReader, row: Row, column: int, shares: bool = False) -> Decimal:
        cell = row[1][column]
        try:
            return reader.read(cell, shares) if isinstance(cell, str) else reader.checked(cell, as_text(cell))
        except InputError as error:
            raise InputError(f"{self.place(row[0], column)}: {error}") from None

    def name(self, row: Row, column: int) -> str:
        if not (text := as_text(row[1][column])):
            raise InputError(f"{self.place(row[0], column)}: it is empty")
        return text

    def _choose(
        self, candidates: Mapping[str, Callable[[], Iterator[Row]]], required: Sequence[str], is_workbook: bool = False
    ) -> None:
        """The one sheet, or the delimiter, under which a row near the top has the required titles."""
        nearest = {name: self._likeliest_header(rows, required) for name, rows in candidates.items()}
        name = max(nearest, key=lambda name: nearest[name][0])
        (found, _), (number, cells) = nearest[name]
        if found < len(required):
            raise self._no_header(required, number, cells if found or len(cells) > 2 else [])
        if is_workbook and len(rivals := [other for other in nearest if nearest[other][0][0] == found]) > 1:
            raise InputError(
                f"the sheets {' and '.join(map(shown, rivals))} both hold such a table; name one with `sheet`"
            )
        if len(cells) > MAX_TOPICS + 100:
            raise InputError(f"row {number}: {len(cells):,} columns are above the limit of {MAX_TOPICS:,} topics")
        self._rows, self.delimiter = candidates[name], "" if is_workbook else name
        self.header_row, self._header_cells, self.header = number, cells, [as_text(cell) for cell in cells]
        self._has_gaps = not all(self.header[1:])  # an untitled first column is a data frame's index
        self.columns: dict[str, int] = {}
        self.extras: dict[int, str] = {}
        self.also_needed: Sequence[int] = ()
        for position, title in enumerate(self.header):
            role = self._roles.get(title_key(title))
            if role in self.columns:
                both = f"{shown(self.header[self.columns[role]])} and {shown(title)}"
                raise InputError(f"row {number}: the columns {both} could both be the {role}; rename one")
            if role:
                self.columns[role] = position
            elif title:
                self.extras[position] = title

    def _likeliest_header(
        self, rows: Callable[[], Iterator[Row]], required: Sequence[str]
    ) -> tuple[tuple[int, int], Row]:
        best: tuple[tuple[int, int], Row] = (0, 0), (0, [])
        try:
            for row in itertools.islice(rows(), MOST_TITLE_ROWS + 1):
                roles = {self._roles.get(title_key(as_text(cell))) for cell in row[1][: 2 * MAX_TOPICS]} - {None}
                words = sum(as_text(cell)[:1].isalpha() for cell in row[1][:20])
                best = max(
                    best, ((len(roles & set(required)), 20 * len(roles) + words), row), key=lambda entry: entry[0]
                )
                if best[0][0] == len(required):
                    break
        except InputError:  # the wrong delimiter can make quotes look broken; with the right one it is raised again
            pass
        return best

    def _no_header(self, required: Sequence[str], number: int, cells: list[Cell]) -> InputError:
        if not cells:
            return InputError(
                f"no header in the first {MOST_TITLE_ROWS} rows: expected the columns {', '.join(required)}"
            )
        titles = [as_text(cell) for cell in cells[:20]]
        missing = next(role for role in required if role not in {self._roles.get(title_key(title)) for title in titles})
        return InputError(
            f"row {number}: no column is titled {missing!r}; rename one of {', '.join(map(shown, titles))}"
        )

    def _check_untitled(self, number: int, cells: list[Cell]) -> None:
        for position, cell in enumerate(cells):
            if position and _is_filled(cell) and (position >= len(self.header) or not self.header[position]):
                hint = "; put quotes around text or numbers with a comma" if self.delimiter == "," else ""
                raise InputError(
                    f"row {number}, column {position + 1}: {shown(as_text(cell))} has no title above it{hint}"
                )


def _is_filled(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(cell.strip())


def _text_rows(text: str, delimiter: str) -> Callable[[], Iterator[Row]]:
    def rows() -> Iterator[Row]:
        reader, number = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), 0
        try:
            for number, cells in enumerate(reader, start=1):
                if reader.line_num > number and any(cell.count(delimiter) > 1 and "\n" in cell for cell in cells):
                    raise InputError(f"row {number}: a quotation mark opens a cell that swallows the rows below")
                yield number, cells  # type: ignore[misc]
        except csv.Error as error:
            raise InputError(f"row {number + 1}: {error}; is a quotation mark left open?") from None

    return rows


def _unheaded_rows(text: str, titles: Sequence[str]) -> Iterator[Row]:
    yield 0, [*titles]
    for number, line in enumerate(io.StringIO(text), start=1):
        yield number, [*line.rstrip("\n").split("::")]
