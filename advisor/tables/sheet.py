"""Finds the table in a CSV, TSV, Markdown or xlsx file, and reads its cells.

Which of a workbook's sheets holds the table, and which delimiter splits a text, are one question:
under which of them does a row near the top look most like the header? Captions above the header,
empty rows, repeats of the header and Markdown's rules are no data. A cell that has no title above
it is refused, since an unquoted comma has most likely shifted its row.
"""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from cssmp_env.errors import FixableError, InputError, errors_about, notify
from cssmp_env.formats.numbers import NumberReader
from cssmp_env.formats.storage import read_bytes
from cssmp_env.utils.limits import MAX_CELLS, MAX_TOPICS
from cssmp_env.utils.text import short_repr

from .cells import (
    FIGURE,
    Row,
    RowReader,
    SuffixedPercent,
    UncomputedFormula,
    as_text,
    has_figures,
    is_figure,
    is_filled,
    listed_rows,
    quoted_list,
    readers_by_delimiter,
)
from .source import FrameName, Source
from .units import Unit
from .workbook import readers_by_sheet

MAX_CAPTION_ROWS = 50  # above the header
SAMPLE_CELLS = 20  # of a row that may be the header
SAMPLE_ROWS = 1000
QUOTING_HINT = "put quotes around text or numbers with a comma"


@dataclass(frozen=True)
class HeaderRule:
    """How to recognize the header of one kind of table.

    Attributes:
        score: Given a row's texts, how much they look like the header. 0 is not at all.
        enough: The score that ends the search.
        usable: The score from which a sheet may be the one that is meant, even if another scores
            higher. By default only the best sheets may be.
        is_data: Given a row's texts, whether they are plainly no header.
        may_have_units: Whether the row below the header may hold the columns' units.
    """

    score: Callable[[list[str]], int]
    enough: int
    usable: int | None = None
    is_data: Callable[[list[str]], bool] = lambda texts: False
    may_have_units: bool = False


class _Header(NamedTuple):
    """The row that is most like a header, and what speaks for its sheet or its delimiter.

    In a table without a header, it is the first row of data. The fields compare in order of
    importance.
    """

    score: int = 0
    has_several_columns: bool = False
    is_cleanly_split: bool = False
    n_agreeing_rows: int = 0
    width: int = 0  # the number of filled cells
    row: Row = Row(0, [])

    @property
    def evidence(self) -> tuple[object, ...]:
        return self[:-1]


class Sheet:
    """One table. Iterating yields each row of data, with at least a cell per column.

    Args:
        source: The file.
        rule: How to recognize the header.
        max_rows: The limit on the number of rows.
        split_text: Gives a reader of a text's rows for each delimiter that it may have.

    Attributes:
        header: The columns' titles. Without a header, they are "1", "2" and so on.
        has_header: Whether the file has a header.
        header_row: The number of the last row above the data.
        name: The sheet's name in a workbook, and otherwise None.
        delimiter: What separates the cells of a text file, and otherwise "".
        empty_rows: The numbers of the empty rows that were met between rows of data, and of those
            at the end of a text file that have a cell for each column.
    """

    def __init__(
        self,
        source: Source,
        rule: HeaderRule,
        max_rows: int | None = None,
        split_text: Callable[[str], dict[str, RowReader]] = readers_by_delimiter,
    ) -> None:
        self.source = source
        self.name: str | None = None
        self.delimiter = ""
        self.empty_rows: set[int] = set()
        self._units_row: int | None = None
        self._min_cells = 1
        self._is_last_column_optional = False
        self._rows_by_note: dict[str, set[int]] = defaultdict(set)
        self._notified: set[str] = set()

        file, named_sheet = source.file_and_sheet()
        data = source.path.csv if isinstance(source.path, FrameName) else read_bytes(file)
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(
                "this is an old .xls or a password-protected workbook; save it as .xlsx or CSV"
            )
        if data.startswith(b"PK\x03\x04"):
            header = self._choose_sheet(readers_by_sheet(data, named_sheet, max_rows), rule)
        elif named_sheet is not None:
            raise InputError("a sheet was named, but this is not an xlsx workbook")
        else:
            text = re.sub(r"(?m)^```\w*$", "", source.decode(data))  # Markdown's fences
            if max_rows is not None and text.count("\n") > max_rows + MAX_CAPTION_ROWS:
                raise InputError(f"it has more rows than the limit of {max_rows:,}")
            header = self._choose_delimiter(split_text(text), rule)
            if text.count(self.delimiter) > MAX_CELLS:
                raise InputError(f"it has more cells than the limit of {MAX_CELLS:,}")
        self._set_header(header, rule)
        if rule.may_have_units:
            self._take_units_row()

    def __iter__(self) -> Iterator[Row]:
        width = len(self.header)
        # An untitled first column is a data frame's index, or the edge of a Markdown table.
        has_untitled_columns = not all(self.header[1:])
        lengths: set[int] = set()
        for row in self._data_rows():
            length = len(row.cells)
            if has_untitled_columns or length != width:
                self._check_untitled_cells(row)
            if length not in lengths:
                lengths.add(length)
                self._check_lengths(row, lengths)
            if length < width:
                row.cells.extend([""] * (width - length))
            yield row

    def expect(self, required: Iterable[int], optional: Iterable[int]) -> None:
        """Say which columns each row of a text file must reach, and which may be empty."""
        self._min_cells = 1 + max(required, default=0)
        self._is_last_column_optional = len(self.header) - 1 in optional

    def sample(self, n_rows: int = SAMPLE_ROWS) -> list[list[str]]:
        """Return the texts of the first rows, column by column."""
        rows = list(itertools.islice(self, n_rows))
        return [[as_text(row.cells[column]) for row in rows] for column in range(len(self.header))]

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
            raise self.error(row, column, "it is empty")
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
        unit: Unit | None = None,
    ) -> Decimal:
        """Return a cell's number, and tell its column's unit of any currency.

        `shares` and `signed` are those of `NumberReader.read`.
        """
        cell = row.cells[column]
        if isinstance(cell, UncomputedFormula):
            raise self._uncomputed(row, column, "number")
        try:
            if unit is not None:
                unit.meet(cell)
            if isinstance(cell, str):
                return reader.read(cell, shares, signed)
            magnitude = reader.checked(abs(cell) if signed else cell, as_text(cell))
        except InputError:
            with errors_about(self.place(row.number, column)):
                raise
        if cell < 0:
            return -magnitude
        if shares and isinstance(cell, SuffixedPercent):
            return magnitude / 100
        return magnitude

    def place(self, row_number: int, column: int) -> str:
        """Name a cell for a message."""
        return f"row {row_number}, column {short_repr(self.header[column])}"

    def error(self, row: Row, column: int, problem: str) -> InputError:
        """Return the error for a faulty cell."""
        return InputError(f"{self.place(row.number, column)}: {problem}")

    def empty_error(self, what: str) -> InputError:
        """Return the error for a table that has no rows, outcomes or runs."""
        return InputError(f"there are no {what} below the header in row {self.header_row}")

    def notify(self, message: str) -> None:
        """Give a notice about this file."""
        notify(f"{self.source.path}: {message}")

    def notify_once(self, kind: str, message: str) -> None:
        """Give a notice, unless one of its kind has been given."""
        if kind not in self._notified:
            self._notified.add(kind)
            self.notify(message)

    def note(self, row: Row, message: str) -> None:
        """Add a row to the "{rows}" of a notice that `report_notes` will give."""
        self._rows_by_note[message].add(row.number)

    def report_notes(self) -> None:
        """Give the notices that list rows. Call it once, after reading them all."""
        for row in itertools.takewhile(lambda row: row.number < self._first_row, self._read_rows()):
            if any(map(is_filled, row.cells)):
                self.note(row, "left out {rows}, above the table")
        for message, numbers in self._rows_by_note.items():
            self.notify(message.format(rows=listed_rows(numbers)))

    def _choose_delimiter(self, readers: dict[str, RowReader], rule: HeaderRule) -> _Header:
        headers = {delimiter: _find_header(reader, rule) for delimiter, reader in readers.items()}
        self.delimiter = max(headers, key=lambda delimiter: headers[delimiter].evidence)
        self._read_rows = readers[self.delimiter]
        return headers[self.delimiter]

    def _choose_sheet(self, readers: dict[str, RowReader], rule: HeaderRule) -> _Header:
        if len(readers) > 1:
            readers.pop(self.source.taken_sheet or "", None)
        headers = {name: _find_header(reader, rule) for name, reader in readers.items()}
        filled = [name for name, header in headers.items() if header.width > 0]
        self.name = max(headers, key=lambda name: headers[name].evidence)
        best_score = headers[self.name].score
        least_score = min(best_score, rule.usable or best_score)
        rivals = [name for name in filled if headers[name].score >= least_score]
        if best_score > 0 and len(rivals) > 1:
            names = " and ".join(map(short_repr, rivals))
            quantifier = "both" if len(rivals) == 2 else "all"
            remedies = [self.source.sheet_remedy(name) for name in rivals]
            raise FixableError(f"the sheets {names} {quantifier} hold such a table", *remedies)
        others = [name for name in filled if name != self.name]
        if others:
            self.notify(
                f"the sheet {short_repr(self.name)} was read as the {self.source.name}, "
                f"and not {quoted_list(others)}"
            )
        self._read_rows = readers[self.name]
        return headers[self.name]

    def _set_header(self, header: _Header, rule: HeaderRule) -> None:
        number = header.row.number
        cells = header.row.cells
        if len(cells) > MAX_TOPICS + 100:
            raise InputError(
                f"row {number}: {len(cells):,} columns are above the limit of {MAX_TOPICS:,} topics"
            )
        texts = [as_text(cell) for cell in cells]
        self._first_row = number
        self.has_header = header.score > 0 or not (has_figures(texts) or rule.is_data(texts))
        # A row of data can equal a header that has only figures.
        has_words = any(text and not is_figure(text) for text in texts)
        self._header_cells = cells if self.has_header and has_words else None
        if self.has_header:
            self.header = texts
            self.header_row = number
            return
        last_filled = max(column for column, text in enumerate(texts) if text)
        self.header = [str(column + 1) for column in range(last_filled + 1)]
        self.header_row = number - 1
        if self.delimiter == "|" and not texts[0]:
            self.header[0] = ""

    def _take_units_row(self) -> None:
        """Join a first row of units to the titles. It has words above figures, and no name."""
        sample = self.sample(n_rows=2)
        if not self.has_header or not sample or len(sample[0]) < 2:
            return
        units = {}
        for column, (above, below) in enumerate(sample):
            if re.search(r"\d|=", above):
                return
            if is_figure(below):
                units[column] = above
            elif not re.fullmatch(r"(?i)\W*|units?|[(\[].*", above):
                return
        if not units:
            return
        self._units_row = next(iter(self)).number
        for column, unit in units.items():
            if self.header[column] and unit:
                self.header[column] += f" ({unit.strip('()[]')})"
        self.notify(f"row {self._units_row} was read as the columns' units")

    def _data_rows(self) -> Iterator[Row]:
        empty_rows = []
        for row in self._read_rows():
            if row.number <= self.header_row or row.number == self._units_row:
                continue
            if not any(map(is_filled, row.cells)):
                empty_rows.append(row.number)
                if self.delimiter and len(row.cells) == len(self.header):
                    self.empty_rows.add(row.number)
            elif row.cells == self._header_cells:
                self.note(row, "left out {rows}, where the header repeats")
            elif self.delimiter != "|" or not self._is_markdown_rule(row):
                while empty_rows:
                    self.empty_rows.add(empty_rows.pop())
                yield row

    def _is_markdown_rule(self, row: Row) -> bool:
        texts = [as_text(cell) for cell in row.cells if is_filled(cell)]
        if not all(re.fullmatch(":?-+:?", text) for text in texts):
            return False
        # Single dashes may be data, except where a Markdown table must have its rule.
        is_in_place = row.number == self.header_row + 1 and not self.header[0]
        return is_in_place or set(texts) != {"-"}

    def _check_lengths(self, row: Row, lengths: set[int]) -> None:
        """Refuse a row of a text file whose length, the latest of these, is a fault."""
        length = len(row.cells)
        width = len(self.header)
        if self.delimiter and length < self._min_cells:
            raise InputError(f"row {row.number} has only {length} of the header's {width} cells")
        # If the last column may be empty, only the length shows an unquoted comma.
        may_be_shifted = len(lengths) > 1 or self._is_last_column_optional
        if self.delimiter == "," and max(lengths) > width and may_be_shifted:
            raise InputError(
                f"row {row.number} has {length} cells, unlike the header or the rows above; "
                f"{QUOTING_HINT}"
            )

    def _check_untitled_cells(self, row: Row) -> None:
        for column, cell in enumerate(row.cells[1:], start=1):
            has_title = column < len(self.header) and self.header[column]
            if has_title or not is_filled(cell):
                continue
            problem = f"{short_repr(as_text(cell))} has no title above it"
            if self.delimiter == ",":
                problem += f"; {QUOTING_HINT}"
            # R writes no title for its row names.
            is_first = self.has_header and row.number == self.header_row + 1
            if self.delimiter and is_first and len(row.cells) == len(self.header) + 1:
                problem += (
                    "; if each row starts with its name or number, add a title for that column"
                )
            raise InputError(f"row {row.number}, column {column + 1}: {problem}")

    def _uncomputed(self, row: Row, column: int, expected: str) -> InputError:
        problem = (
            f"{short_repr(row.cells[column])} is not a {expected}, but a formula that was never "
            "computed; open and save the workbook in a spreadsheet program"
        )
        return self.error(row, column, problem)


def _find_header(read_rows: RowReader, rule: HeaderRule) -> _Header:
    """Find the header by its titles. Failing that, take the first row that is as wide as most."""
    candidates = _top_rows(read_rows, rule)
    if not candidates:
        return _Header()
    widths = Counter(candidate.width for candidate in reversed(candidates))
    usual_width, n_agreeing_rows = widths.most_common(1)[0]

    def merit(candidate: _Header) -> tuple[int, bool]:
        is_caption = candidate.width == 1 and usual_width > 1
        score = 0 if is_caption else candidate.score
        has_blank_corner = not is_filled(candidate.row.cells[0]) and not is_caption  # of an index
        return score, candidate.width + has_blank_corner >= usual_width

    best = max(candidates, key=merit)
    # Under the wrong delimiter, such as a decimal comma, cells still hold the right one.
    holds_delimiter = any(
        re.search("[;|\t]", str(cell).strip()) for cell in best.row.cells[:SAMPLE_CELLS]
    )
    return best._replace(
        has_several_columns=best.width > 1,
        is_cleanly_split=not holds_delimiter,
        n_agreeing_rows=n_agreeing_rows,
    )


def _top_rows(read_rows: RowReader, rule: HeaderRule) -> list[_Header]:
    """Score the filled rows at the top, down to the first that is surely the header."""
    candidates: list[_Header] = []
    # The wrong delimiter can make quotes look broken. With the right one, the error comes again.
    with suppress(InputError):
        for row in itertools.islice(read_rows(), MAX_CAPTION_ROWS + 1):
            texts = [as_text(cell) for cell in row.cells[: 2 * MAX_TOPICS]]
            width = sum(map(bool, texts))
            if width == 0:
                continue
            follows_full_row = bool(candidates) and candidates[-1].width >= width
            score = _score(texts, rule, follows_full_row)
            candidates.append(_Header(score, width=width, row=row))
            if score >= rule.enough and width > 1:
                break
    return candidates


def _score(texts: list[str], rule: HeaderRule, follows_full_row: bool) -> int:
    are_figures = [bool(FIGURE.match(text)) for text in texts[:SAMPLE_CELLS] if text]
    # Where items are numbered, a row of data can pass for a header.
    if follows_full_row and (all(are_figures) or rule.is_data(texts)):
        return 0
    score = rule.score(texts)
    # A row of data may happen to hold a title, but only one.
    if any(are_figures) and score < min(2, rule.enough):
        return 0
    return score
