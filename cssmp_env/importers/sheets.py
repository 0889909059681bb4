"""Finds the table in a CSV, TSV or xlsx file: its header, and its rows with their numbers."""

import csv
import io
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any

from ..errors import FixableError, InputError, about, notify
from ..formats.numbers import CURRENCY, NumberReader
from ..formats.storage import PathLike, decode, read_bytes
from ..utils.limits import MAX_CELLS, MAX_TOPICS
from ..utils.text import folded, shown
from .workbook import Cell, Percent, Row, workbook_sheets

FIGURE = re.compile(r"[=#]|\W*\d[\W\deE]*$")  # a number, or a formula or error in its place
RULER = re.compile(r"\s*:?-+:?\s*")  # of a Markdown table
SAMPLE_ROWS = 1000
DELIMITERS = (",", ";", "\t", "|")
MOST_TITLE_ROWS = 50
GENRES_100K = (
    *(
        "",
        "Action",
        "Adventure",
        "Animation",
        "Children's",
        "Comedy",
        "Crime",
        "Documentary",
        "Drama",
        "Fantasy",
    ),
    *(
        "Film-Noir",
        "Horror",
        "Musical",
        "Mystery",
        "Romance",
        "Sci-Fi",
        "Thriller",
        "War",
        "Western",
    ),
)  # the first flag means that the genre is unknown
UNITS = re.compile(
    rf"\(.*?\)|\[.*?\]|\bin (?=%|percent|{CURRENCY.pattern})|\bpercent\b|{CURRENCY.pattern}",
    re.IGNORECASE,
)


def title_key(title: str) -> str:
    return re.sub(r"[\W_]+", "", folded(UNITS.sub("", title[:200])))


def as_text(cell: Cell) -> str:
    return (
        unicodedata.normalize("NFC", " ".join(cell.split()))
        if isinstance(cell, str)
        else f"{cell:f}"
    )


class Sheet:
    """One table. Iterating yields (row number, a cell per column) for each row below the header that is not empty.

    Args:
        score: how many of the wanted columns a row's cells name. The best row near the top is the header.
        enough: the score that ends the search.
        unheaded: the titles of a MovieLens file, which has "::" or tabs between its cells and no header.

    Attributes:
        has_header: if not, the columns are titled "1", "2" and so on.
        columns, extras: for the reader to set: the positions that each row of a text file must reach, by role; and
            the titles of the other columns, by position.
        also_needed: more such positions, since a left-out cell shifts the rest.
    """

    header: list[str]
    has_header: bool

    def __init__(
        self,
        path: PathLike,
        score: Callable[[list[str]], int],
        enough: int,
        *,
        sheet: str | None = None,
        encoding: str | None = None,
        unheaded: Sequence[str] = (),
        most_rows: int | None = None,
    ) -> None:
        self._score, self._enough, self._skipped_row = score, enough, 0
        self.columns: dict[str, int] = {}
        self.extras: dict[int, str] = {}
        self.also_needed: Sequence[int] = ()
        data, self.delimiter = read_bytes(path), ""
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(
                "this is an old .xls or a password-protected workbook; save it as .xlsx or CSV"
            )
        if data.startswith(b"PK\x03\x04"):
            self._choose(workbook_sheets(data, sheet, most_rows), is_workbook=True)
            return
        if sheet is not None:
            raise InputError("a sheet was named, but this is not an xlsx workbook")
        text = re.sub(
            r"(?m)^```\w*$", "", decode(data, encoding)
        )  # a table pasted with its Markdown fence
        if most_rows is not None and text.count("\n") > most_rows + MOST_TITLE_ROWS:
            raise InputError(f"it has more rows than the limit of {most_rows:,}")
        if unheaded and (
            mark := re.match(
                r"\s*\d+(::|\t(?=\d+\t)|\|(?=.*(\|[01]){19}$))", text[:2000], re.MULTILINE
            )
        ):
            self._choose({mark[1]: lambda: _unheaded_rows(text, unheaded, mark[1])})
        else:
            present = [mark for mark in DELIMITERS if mark in text[:100_000]] or [","]
            self._choose({mark: _text_rows(text, mark) for mark in present})
        if text.count(self.delimiter) > MAX_CELLS:
            raise InputError(f"it has more cells than the limit of {MAX_CELLS:,}")

    @classmethod
    def with_titles(
        cls,
        path: PathLike,
        titles: Mapping[str, Sequence[str]],
        required: Sequence[str],
        **options: Any,
    ) -> "Sheet":
        """For a file whose columns go by fixed titles: by role, those that it may have, without case or spaces."""
        roles = {title: role for role, spellings in titles.items() for title in spellings}
        sheet = cls(
            path,
            lambda row: len({roles.get(title_key(title)) for title in row} & {*required}),
            len(required),
            **options,
        )
        for position, title in enumerate(sheet.header):
            role = roles.get(title_key(title))
            if role is not None and sheet.columns.setdefault(role, position) != position:
                both = f"{shown(sheet.header[sheet.columns[role]])} and {shown(title)}"
                raise InputError(
                    f"row {sheet.header_row}: the columns {both} could both be the {role}; rename one"
                )
            if role is None and title:
                sheet.extras[position] = title
        if missing := [role for role in required if role not in sheet.columns]:
            if not sheet.has_header:
                raise InputError(
                    f"no header in the first {MOST_TITLE_ROWS} rows: expected the columns {', '.join(required)}"
                )
            found = ", ".join(map(shown, sheet.header[:20]))
            raise InputError(
                f"row {sheet.header_row}: no column is titled {missing[0]!r}; rename one of {found}"
            )
        return sheet

    def __iter__(self) -> Iterator[Row]:
        width, lengths, needed = (
            len(self.header),
            set(),
            1 + max([0, *self.columns.values(), *self.also_needed]),
        )
        for number, cells in self._rows():
            if (
                number <= self.header_row
                or cells == self._header_cells
                or not any(map(_is_filled, cells))
            ):
                continue
            if number == self._skipped_row or (self.delimiter == "|" and _is_ruler(cells)):
                continue
            if self._has_gaps or len(cells) != width:
                self._check_untitled(number, cells)
            if self.delimiter and len(cells) < needed:
                raise InputError(
                    f"row {number} has only {len(cells)} of the header's {width} cells"
                )
            lengths.add(len(cells))
            # An unquoted comma pushes cells along. If the last column may be empty, only the count shows it.
            if (
                self.delimiter == ","
                and max(lengths) > width
                and (len(lengths) > 1 or width - 1 in self.extras)
            ):
                raise InputError(
                    f"row {number} has {len(cells)} cells, unlike the header or the rows above; "
                    "put quotes around text or numbers with a comma"
                )
            yield number, cells if len(cells) >= width else [*cells, *[""] * (width - len(cells))]

    def place(self, row: int, column: int) -> str:
        return f"row {row}, column {shown(self.header[column])}"

    def number_reader(self, columns: Sequence[int], decimal: str | None) -> NumberReader:
        texts = (
            cell
            for _, cells in self
            for column in columns
            if isinstance(cell := cells[column], str)
        )
        return NumberReader(
            texts, decimal, point_by_default=self.delimiter in (",", "::"), can_choose=True
        )

    def number(
        self,
        reader: NumberReader,
        row: Row,
        column: int,
        shares: bool = False,
        signed: bool = False,
    ) -> Decimal:
        cell = row[1][column]
        try:
            if isinstance(cell, str):
                return reader.read(cell, shares, signed)
            number = reader.checked(abs(cell) if signed else cell, as_text(cell))
        except InputError:
            with about(self.place(row[0], column)):
                raise
        return (
            -number
            if cell < 0
            else number / 100
            if shares and isinstance(cell, Percent)
            else number
        )

    def column_kinds(self) -> tuple[set[int], set[int]]:
        """The columns that hold text and never a figure, and those that hold some figure."""
        filled, figures = set[int](), set[int]()
        for _, cells in itertools.islice(self, SAMPLE_ROWS):
            texts = {
                at: text
                for at, cell in enumerate(cells[: len(self.header)])
                if at not in figures and (text := as_text(cell))
            }
            filled |= texts.keys()
            figures |= {at for at, text in texts.items() if FIGURE.match(CURRENCY.sub("", text))}
        return filled - figures, figures

    def is_distinct(self, column: int) -> bool:
        """Whether each row has an entry of its own there."""
        texts = [as_text(cells[column]) for _, cells in itertools.islice(self, SAMPLE_ROWS)]
        return len(set(texts) - {""}) == len(texts)

    def exceeds_one(self, column: int) -> bool:
        """Whether a column plainly holds more than shares."""
        texts = (as_text(cells[column]) for _, cells in itertools.islice(self, SAMPLE_ROWS))
        is_in_percent = re.search(r"%|percent", self.header[column], re.IGNORECASE)
        return not is_in_percent and any(
            re.fullmatch(r"\D{0,4}0*([2-9]|[1-9]\d)[^%/]*", text)
            and not re.match(r"\D*0?[.,]", text)
            for text in texts
        )

    def take_units_row(self, source: object) -> None:
        """A first row of words under columns of figures, with no name, gives their units. They join the titles."""
        rows = list(itertools.islice(self, 2)) if self.has_header else []
        if len(rows) == 2:
            units, below = (
                [as_text(cell) for cell in cells[: len(self.header)]] for _, cells in rows
            )
            is_figure = [bool(FIGURE.match(CURRENCY.sub("", text))) for text in below]
            names = [unit for unit, figure in zip(units, is_figure, strict=True) if not figure]
            if (
                any(is_figure)
                and not re.search(r"\d|=", "".join(units))
                and all(re.fullmatch(r"\W*|units?|[(\[].*", name, re.IGNORECASE) for name in names)
            ):
                self._skipped_row = rows[0][0]
                self.header = [
                    f"{title} ({unit.strip('()[]')})" if title and unit and figure else title
                    for title, unit, figure in zip(self.header, units, is_figure, strict=True)
                ]
                notify(f"{source}: row {self._skipped_row} was read as the columns' units")

    def name(self, row: Row, column: int) -> str:
        if not (text := as_text(row[1][column])):
            raise InputError(f"{self.place(row[0], column)}: it is empty")
        return text

    def _choose(
        self, candidates: Mapping[str, Callable[[], Iterator[Row]]], is_workbook: bool = False
    ) -> None:
        """The one sheet, or the delimiter, under which a row near the top is most like a header."""
        nearest = {name: self._likeliest_header(rows) for name, rows in candidates.items()}
        name = max(nearest, key=lambda name: nearest[name][0])
        (found, *_), (number, cells) = nearest[name]
        if (
            is_workbook
            and found
            and len(rivals := [other for other in nearest if nearest[other][0][0] == found]) > 1
        ):
            problem = f"the sheets {' and '.join(map(shown, rivals))} both hold such a table"
            raise FixableError(problem, *({"sheet": rival} for rival in rivals))
        if len(cells) > MAX_TOPICS + 100:
            raise InputError(
                f"row {number}: {len(cells):,} columns are above the limit of {MAX_TOPICS:,} topics"
            )
        self._rows, self.delimiter = candidates[name], "" if is_workbook else name
        self.header = [as_text(cell) for cell in cells]
        self.has_header = found > 0 or not any(
            FIGURE.match(CURRENCY.sub("", title)) for title in self.header
        )
        self.header_row, self._header_cells = (
            (number, cells) if self.has_header else (number - 1, [])
        )
        if not self.has_header:
            used = range(
                int(self.delimiter == "|" and not self.header[0]),
                max(at for at, text in enumerate(self.header) if text) + 1,
            )
            self.header = [""] * used.start + [str(at + 1) for at in used]
        self._has_gaps = not all(
            self.header[1:]
        )  # an untitled first column is a data frame's index

    def _likeliest_header(self, rows: Callable[[], Iterator[Row]]) -> tuple[tuple[int, ...], Row]:
        """By known titles. Failing those, it is the first row that is as wide as most are."""
        top: list[tuple[int, int, Row]] = []
        try:
            for row in itertools.islice(rows(), MOST_TITLE_ROWS + 1):
                titles = [as_text(cell) for cell in row[1][: 2 * MAX_TOPICS]]
                if any(titles):
                    figures = sum(bool(FIGURE.match(title)) for title in titles[:20])
                    score = self._score(
                        titles
                    )  # a row of data may happen to hold a title, but only one
                    top.append(
                        (
                            0 if figures and score < min(2, self._enough) else score,
                            sum(map(bool, titles)),
                            row,
                        )
                    )
                    if top[-1][0] >= self._enough and top[-1][1] > 1:
                        break
        except (
            InputError
        ):  # the wrong delimiter can make quotes look broken; with the right one it is raised again
            pass
        if not top:
            return (0, 0, 0), (0, [])
        usual, agreeing = Counter(width for _, width, _ in top[::-1]).most_common(1)[0]
        score, width, row = max(
            top, key=lambda entry: (entry[0] * (entry[1] > 1 or usual == 1), entry[1] >= usual)
        )
        # Under the wrong delimiter, such as a decimal comma, cells hold the right one.
        is_clean = not any(re.search("[;|\t]", str(cell).strip()) for cell in row[1][:20])
        return (score, width > 1, is_clean, agreeing, width), row

    def _check_untitled(self, number: int, cells: list[Cell]) -> None:
        for position, cell in enumerate(cells):
            if (
                position
                and _is_filled(cell)
                and (position >= len(self.header) or not self.header[position])
            ):
                hint = (
                    "; put quotes around text or numbers with a comma"
                    if self.delimiter == ","
                    else ""
                )
                raise InputError(
                    f"row {number}, column {position + 1}: {shown(as_text(cell))} has no title above it{hint}"
                )


def _is_filled(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(cell.strip())


def _is_ruler(cells: list[Cell]) -> bool:
    return all(RULER.fullmatch(str(cell)) for cell in cells if _is_filled(cell))


def _text_rows(text: str, delimiter: str) -> Callable[[], Iterator[Row]]:
    def rows() -> Iterator[Row]:
        reader, number = (
            csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True),
            0,
        )
        try:
            for number, cells in enumerate(reader, start=1):
                if reader.line_num > number and any(
                    cell.count(delimiter) > 1 and "\n" in cell for cell in cells
                ):
                    raise InputError(
                        f"row {number}: a quotation mark opens a cell that swallows the rows below"
                    )
                yield number, cells  # type: ignore[misc]
        except csv.Error as error:
            raise InputError(f"row {number + 1}: {error}; is a quotation mark left open?") from None

    return rows


def _unheaded_rows(text: str, titles: Sequence[str], mark: str) -> Iterator[Row]:
    yield 0, [*titles]
    for number, line in enumerate(io.StringIO(text), start=1):
        cells = line.rstrip("\n").split(mark)
        if (
            mark == "|" and line.strip()
        ):  # u.item: an id, a title, two dates, a link, and a flag per genre
            if len(cells) != 5 + len(GENRES_100K) or not {flag.strip() for flag in cells[5:]} <= {
                "0",
                "1",
            }:
                raise InputError(
                    f"row {number}: expected 5 fields and {len(GENRES_100K)} flags, as in MovieLens' u.item"
                )
            cells[2:] = [
                "|".join(
                    genre for genre, flag in zip(GENRES_100K, cells[5:], strict=True) if int(flag)
                )
            ]
        yield number, [*cells]
