"""A table of text, how it is aligned and split, and how estimates and times are written in it."""

import io
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import rich.table
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from cssmp_env.utils.text import printable

# Plain data from `Results.summary()` or `Comparison.summary()`, or a part of it. The part for an
# estimate has a "mean" and a "ci95".
Summary = dict[str, Any]

UNLIMITED_WIDTH = 10_000
# Hyphens under the header, since Windows' code pages have no box-drawing characters.
HEADER_RULE = box.Box(str(box.SIMPLE_HEAD).replace("\N{BOX DRAWINGS LIGHT HORIZONTAL}", "-"))

# Whose an agent is, unless it is the paper's.
YOURS = "yours"
CSSMP = "cssmp"


class Table(NamedTuple):
    """The cells of a table, whose first column names the agent, and the text that goes under it.

    Attributes:
        header: The columns' titles.
        rows: The cells of each row.
        note: What explains the table.
        sources: Whose the agent of each row is, if the table shows that.
        warnings: Sentences that qualify the scores, and go wherever the table goes.
    """

    header: list[str]
    rows: list[list[str]]
    note: str = ""
    sources: Sequence[str] = ()
    warnings: Sequence[str] = ()

    @property
    def shows_sources(self) -> bool:
        """Whether any agent is the user's or the paper's."""
        return any(source != CSSMP for source in self.sources)

    def with_source_column(self) -> "Table":
        """Return the table with its sources as the second column, if it shows them."""
        if not self.shows_sources:
            return self
        first_title, *titles = self.header
        pairs = zip(self.rows, self.sources, strict=True)
        rows = [[name, source, *figures] for (name, *figures), source in pairs]
        return self._replace(header=[first_title, "source", *titles], rows=rows)

    def width(self, columns: Sequence[int]) -> int:
        """Return the width of these columns in a terminal, where two spaces set them apart."""
        part = self._part(columns)
        widths = [max(map(cell_len, cells)) for cells in zip(part.header, *part.rows, strict=True)]
        return sum(widths) + 2 * (len(widths) - 1)

    def to_text(self, parts: Iterable[Sequence[int]] | None = None) -> str:
        """Write the table, or a table for each part's columns, and then the note and warnings."""
        paragraphs = []
        for columns in parts or [range(len(self.header))]:
            part = self._part(columns)
            paragraphs.append(as_columns(part.header, part.rows, left=1 + part.shows_sources))
        paragraphs.append(self.note)
        if self.warnings:
            paragraphs.append("\n".join(self.warnings))
        return "\n\n".join(paragraphs)

    def _part(self, columns: Sequence[int]) -> "Table":
        """Return a table of some columns. The sources go with the first column of figures."""
        header = [self.header[column] for column in columns]
        rows = [[row[column] for column in columns] for row in self.rows]
        sources = self.sources if 1 in columns else ()
        return Table(header, rows, sources=sources).with_source_column()


def as_columns(header: list[str], rows: list[list[str]], left: int = 1) -> str:
    """Align a table as text, however wide it is. Cells are never read as markup.

    Args:
        header: The columns' titles.
        rows: The cells of each row.
        left: How many of the first columns are aligned to the left.
    """
    table = rich.table.Table(box=HEADER_RULE, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for position, title in enumerate(header):
        table.add_column(Text(title), justify="left" if position < left else "right", no_wrap=True)
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))

    buffer = io.StringIO()
    console = Console(file=buffer, width=UNLIMITED_WIDTH, color_system=None, force_jupyter=False)
    console.print(table)
    return "\n".join(line.rstrip() for line in buffer.getvalue().splitlines())


def split_columns(
    n_columns: int, width_of: Callable[[list[int]], int], room: int
) -> list[list[int]]:
    """Split a wide table into parts that each repeat its first column, and have at least one more.

    Args:
        n_columns: The table's number of columns.
        width_of: Returns the width of a table of some of those columns.
        room: The most that a part's width should be.

    Returns:
        The columns of each part.
    """
    parts = [[0, 1]]
    for column in range(2, n_columns):
        if width_of([*parts[-1], column]) > room:
            parts.append([0])
        parts[-1].append(column)
    return parts


def estimate_cell(figure: Summary, decimals: int) -> str:
    """Write an estimate as "5.0 ± 1.2", as "5.0 +2.1/-1.2" if it is skewed, or as a bare mean."""
    mean = figure["mean"]
    if mean is None:
        return "n/a"
    needs_exponent = decimals > 8 or abs(mean) >= 1e12
    number_format = ".3e" if needs_exponent else f".{decimals}f"
    return f"{mean:{number_format}} {margin_text(figure, number_format)}".rstrip()


def margin_text(figure: Summary, number_format: str) -> str:
    """Write how far an estimate's interval reaches from its mean, or nothing if it has none.

    An interval whose sides are within a fifth of each other is written as ± its longer side.
    """
    low, high = figure["ci95"]
    if high is None:
        return ""
    below = figure["mean"] - low
    above = high - figure["mean"]
    longer = max(below, above)
    look_alike = format(below, number_format) == format(above, number_format)
    if look_alike or longer <= 1.2 * min(below, above):
        return f"± {longer:{number_format}}"
    return f"+{above:{number_format}}/-{below:{number_format}}"


def duration(seconds: float) -> str:
    """Write a time in s, ms or µs, with a decimal if it has only one digit."""
    units = {"s": 1, "ms": 1e-3, "µs": 1e-6}
    unit = next((unit for unit, size in units.items() if seconds >= size), "µs")
    amount = seconds / units[unit]
    decimals = 1 if round(amount, 1) < 10 else 0
    return f"{amount:.{decimals}f} {unit}"
