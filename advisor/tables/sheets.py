"""Finds the table in a CSV, TSV, Markdown or xlsx file, and reads its cells."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal

from cssmp_env.errors import FixableError, InputError, notify
from cssmp_env.formats.numbers import NumberReader
from cssmp_env.formats.storage import decode, read_bytes
from cssmp_env.utils.limits import MAX_CELLS, MAX_TOPICS
from cssmp_env.utils.text import short_repr

from .cells import (
    Row,
    RowReader,
    SuffixedPercent,
    UncomputedFormula,
    as_text,
    is_figure,
    is_filled,
    listed,
    listed_rows,
)
from .headers import MAX_TITLE_ROWS, Header, HeaderRule, find_header
from .source import Source
from .text_rows import readers_by_delimiter
from .workbook import readers_by_sheet

XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
XLSX_SIGNATURE = b"PK\x03\x04"
MARKDOWN_RULE = re.compile(r"\s*:?-+:?\s*")
MAX_COLUMNS = MAX_TOPICS + 100
SAMPLE_ROWS = 1000
QUOTING_HINT = "put quotes around text or numbers with a comma"
ROW_NAMES_HINT = "if each row starts with its name or number, add a title for that column"


class Sheet:
    """One table. Iterating yields each row of data, with at least a cell per column.

    Args:
        source: The file.
        rule: How to recognize the header.
        movielens_titles: The titles to supply for a MovieLens file, which has no header.
        max_rows: The limit on the number of rows.

    Attributes:
        header: The columns' titles. Without a header, they are "1", "2" and so on.
        has_header: Whether the file has a header.
        header_row: The number of the last row above the data.
        name: The sheet's name in a workbook, and otherwise None.
        delimiter: What separates the cells of a text file, and otherwise "".
        units_row: The number of a row below the header that holds units and no data.
        empty_rows: The numbers of the empty rows that were met between rows of data, and of those
            at the end of a text file that have a cell for each column.
    """

    def __init__(
        self,
        source: Source,
        rule: HeaderRule,
        *,
        movielens_titles: Sequence[str] = (),
        max_rows: int | None = None,
    ) -> None:
        self.source = source
        self.name: str | None = None
        self.delimiter = ""
        self.units_row: int | None = None
        self.empty_rows: set[int] = set()
        self._repeated_headers: set[int] = set()
        self._min_cells = 1
        self._is_last_column_optional = False

        file, named_sheet = source.file_and_sheet()
        data = read_bytes(file)
        if data.startswith(XLS_SIGNATURE):
            raise InputError(
                "this is an old .xls or a password-protected workbook; save it as .xlsx or CSV"
            )
        if data.startswith(XLSX_SIGNATURE):
            header = self._choose_sheet(readers_by_sheet(data, named_sheet, max_rows), rule)
        elif named_sheet is not None:
            raise InputError("a sheet was named, but this is not an xlsx workbook")
        else:
            header = self._choose_delimiter(self._decode(data), rule, movielens_titles, max_rows)
        self._set_header(header)

    def __iter__(self) -> Iterator[Row]:
        width = len(self.header)
        lengths: set[int] = set()
        for row in self._data_rows():
            length = len(row.cells)
            if self._has_untitled_columns or length != width:
                self._check_untitled_cells(row)
            if self.delimiter and length < self._min_cells:
                raise InputError(
                    f"row {row.number} has only {length} of the header's {width} cells"
                )
            if length not in lengths:
                lengths.add(length)
                self._check_lengths(row, lengths)
            if length < width:
                row = Row(row.number, row.cells + [""] * (width - length))
            yield row

    def expect(self, required: Iterable[int], optional: Iterable[int]) -> None:
        """Say which columns each row of a text file must reach, and which may be empty."""
        self._min_cells = 1 + max(required, default=0)
        self._is_last_column_optional = len(self.header) - 1 in optional

    def sample(self) -> list[list[str]]:
        """Return the texts of the first rows, column by column."""
        rows = list(itertools.islice(self, SAMPLE_ROWS))
        return [[as_text(row.cells[column]) for row in rows] for column in range(len(self.header))]

    def place(self, row_number: int, column: int) -> str:
        """Name a cell for a message."""
        return f"row {row_number}, column {short_repr(self.header[column])}"

    def text(self, row: Row, column: int) -> str:
        """Return a cell's text, which may be empty."""
        cell = row.cells[column]
        if isinstance(cell, UncomputedFormula):
            raise self._uncomputed(row, column, "value")
        return as_text(cell)

    def filled_text(self, row: Row, column: int) -> str:
        """Return a cell's text, and refuse an empty one."""
        text = self.text(row, column)
        if not text:
            raise InputError(f"{self.place(row.number, column)}: it is empty")
        return text

    def number_reader(
        self, columns: Sequence[int], decimal: str | None = None, can_choose: bool = True
    ) -> NumberReader:
        """Return a reader that takes the decimal mark from these columns. See `NumberReader`."""
        cells = (row.cells[column] for row in self for column in columns)
        texts = (cell for cell in cells if isinstance(cell, str))
        point_by_default = self.delimiter in (",", "::")
        return NumberReader(texts, decimal, point_by_default, can_choose)

    def number(
        self,
        reader: NumberReader,
        row: Row,
        column: int,
        shares: bool = False,
        signed: bool = False,
    ) -> Decimal:
        """Return a cell's number. `shares` and `signed` are those of `NumberReader.read`."""
        cell = row.cells[column]
        if isinstance(cell, UncomputedFormula):
            raise self._uncomputed(row, column, "number")
        try:
            if isinstance(cell, str):
                return reader.read(cell, shares, signed)
            magnitude = reader.checked(abs(cell) if signed else cell, as_text(cell))
        except FixableError as error:
            problem = f"{self.place(row.number, column)}: {error.problem}"
            raise FixableError(problem, *error.remedies) from None
        except InputError as error:
            raise InputError(f"{self.place(row.number, column)}: {error}") from None
        if cell < 0:
            return -magnitude
        if shares and isinstance(cell, SuffixedPercent):
            return magnitude / 100
        return magnitude

    def notify(self, message: str) -> None:
        """Give a notice about this file."""
        notify(f"{self.source.path}: {message}")

    def report_skipped_rows(self) -> None:
        """Name the rows that held something and were not data. Call it after reading them all."""
        top = itertools.takewhile(lambda row: row.number < self._first_row, self._read_rows())
        captions = [row.number for row in top if any(map(is_filled, row.cells))]
        if captions:
            self.notify(f"left out {listed_rows(captions)}, above the table")
        if self._repeated_headers:
            self.notify(f"left out {listed_rows(self._repeated_headers)}, where the header repeats")

    def _decode(self, data: bytes) -> str:
        encoding = self.source.encoding
        if encoding is not None and self.source.shares_encoding and _is_plainly_utf8(data):
            encoding = "utf-8"
        return decode(data, encoding)

    def _choose_delimiter(
        self, text: str, rule: HeaderRule, movielens_titles: Sequence[str], max_rows: int | None
    ) -> Header:
        if max_rows is not None and text.count("\n") > max_rows + MAX_TITLE_ROWS:
            raise InputError(f"it has more rows than the limit of {max_rows:,}")
        readers = readers_by_delimiter(text, movielens_titles)
        headers = {delimiter: find_header(reader, rule) for delimiter, reader in readers.items()}
        self.delimiter = max(headers, key=lambda delimiter: headers[delimiter].evidence)
        if text.count(self.delimiter) > MAX_CELLS:
            raise InputError(f"it has more cells than the limit of {MAX_CELLS:,}")
        self._read_rows = readers[self.delimiter]
        return headers[self.delimiter]

    def _choose_sheet(self, readers: dict[str, RowReader], rule: HeaderRule) -> Header:
        if len(readers) > 1:
            readers.pop(self.source.taken_sheet or "", None)
        headers = {name: find_header(reader, rule) for name, reader in readers.items()}
        filled = [name for name, header in headers.items() if header.evidence.width > 0]
        self.name = max(headers, key=lambda name: headers[name].evidence)
        best_score = headers[self.name].evidence.score
        least_score = min(best_score, rule.usable or best_score)
        rivals = [name for name in filled if headers[name].evidence.score >= least_score]
        if best_score > 0 and len(rivals) > 1:
            names = " and ".join(map(short_repr, rivals))
            quantifier = "both" if len(rivals) == 2 else "all"
            remedies = [self.source.sheet_remedy(name) for name in rivals]
            raise FixableError(f"the sheets {names} {quantifier} hold such a table", *remedies)
        others = [name for name in filled if name != self.name]
        if others:
            self.notify(
                f"the sheet {short_repr(self.name)} was read as the {self.source.name}, "
                f"and not {listed(others)}"
            )
        self._read_rows = readers[self.name]
        return headers[self.name]

    def _set_header(self, header: Header) -> None:
        number, cells = header.row
        if len(cells) > MAX_COLUMNS:
            raise InputError(
                f"row {number}: {len(cells):,} columns are above the limit of {MAX_TOPICS:,} topics"
            )
        texts = [as_text(cell) for cell in cells]
        self._first_row = number
        self.has_header = not header.is_data
        if self.has_header:
            self.header = texts
            self.header_row = number
        else:
            self.header = self._numbered_titles(texts)
            self.header_row = number - 1
        # A row of data can equal a header that has only figures.
        has_words = any(text and not is_figure(text) for text in texts)
        self._header_cells = cells if self.has_header and has_words else None
        # An untitled first column is a data frame's index, or the edge of a Markdown table.
        self._has_untitled_columns = not all(self.header[1:])

    def _numbered_titles(self, first_row: list[str]) -> list[str]:
        last_filled = max(column for column, text in enumerate(first_row) if text)
        titles = [str(column + 1) for column in range(last_filled + 1)]
        if self.delimiter == "|" and not first_row[0]:
            titles[0] = ""
        return titles

    def _data_rows(self) -> Iterator[Row]:
        empty_rows = []
        for row in self._read_rows():
            if row.number <= self.header_row or row.number == self.units_row:
                continue
            if not any(map(is_filled, row.cells)):
                empty_rows.append(row.number)
                if self.delimiter and len(row.cells) == len(self.header):
                    self.empty_rows.add(row.number)
            elif row.cells == self._header_cells:
                self._repeated_headers.add(row.number)
            elif self.delimiter != "|" or not self._is_markdown_rule(row):
                while empty_rows:
                    self.empty_rows.add(empty_rows.pop())
                yield row

    def _is_markdown_rule(self, row: Row) -> bool:
        texts = [as_text(cell) for cell in row.cells if is_filled(cell)]
        if not all(MARKDOWN_RULE.fullmatch(text) for text in texts):
            return False
        # Single dashes may be data, except where a Markdown table must have its rule.
        is_in_place = row.number == self.header_row + 1 and not self.header[0]
        return is_in_place or set(texts) != {"-"}

    def _check_lengths(self, row: Row, lengths: set[int]) -> None:
        """Refuse an unquoted comma. If the last column may be empty, only the length shows it."""
        may_be_shifted = len(lengths) > 1 or self._is_last_column_optional
        if self.delimiter == "," and max(lengths) > len(self.header) and may_be_shifted:
            raise InputError(
                f"row {row.number} has {len(row.cells)} cells, unlike the header or the rows "
                f"above; {QUOTING_HINT}"
            )

    def _check_untitled_cells(self, row: Row) -> None:
        for column, cell in enumerate(row.cells[1:], start=1):
            has_title = column < len(self.header) and self.header[column]
            if is_filled(cell) and not has_title:
                problem = f"{short_repr(as_text(cell))} has no title above it"
                if self.delimiter == ",":
                    problem += f"; {QUOTING_HINT}"
                if self._lacks_first_title(row):
                    problem += f"; {ROW_NAMES_HINT}"
                raise InputError(f"row {row.number}, column {column + 1}: {problem}")

    def _lacks_first_title(self, row: Row) -> bool:
        """Return whether the first row of data has one cell too many, as R writes row names."""
        is_first = self.has_header and row.number == self.header_row + 1
        return bool(self.delimiter) and is_first and len(row.cells) == len(self.header) + 1

    def _uncomputed(self, row: Row, column: int, expected: str) -> InputError:
        return InputError(
            f"{self.place(row.number, column)}: "
            f"{short_repr(row.cells[column])} is not a {expected}, "
            "but a formula that was never computed; open and save the workbook in a spreadsheet "
            "program"
        )


def _is_plainly_utf8(data: bytes) -> bool:
    """Return whether the data has characters beyond ASCII, all of them valid UTF-8."""
    try:
        return not data.decode("utf-8").isascii() and b"\0" not in data
    except UnicodeError:
        return False
