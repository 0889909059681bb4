"""A table of text, and how it is aligned for a terminal."""

import io
from collections.abc import Sequence
from typing import NamedTuple

import rich.table
from rich import box
from rich.console import Console
from rich.text import Text

from cssmp_env.utils.text import printable

UNLIMITED_WIDTH = 10_000
# Hyphens under the header, since Windows' code pages have no box-drawing characters.
HEADER_RULE = box.Box(str(box.SIMPLE_HEAD).replace("\N{BOX DRAWINGS LIGHT HORIZONTAL}", "-"))

# Whose an agent is.
YOURS = "yours"
PAPER = "paper"
CSSMP = "cssmp"


class Table(NamedTuple):
    """The cells of a table, whose first column names the agent, and the note that goes under it.

    `sources` says whose the agent of each row is, if the table shows that.
    """

    header: list[str]
    rows: list[list[str]]
    note: str
    sources: Sequence[str] = ()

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


def aligned(table: Table, start: int = 1, stop: int | None = None) -> str:
    """Align the agents' names with the columns from `start` up to `stop`.

    The sources go with the first of a table's parts.
    """
    header = [table.header[0], *table.header[start:stop]]
    rows = [[row[0], *row[start:stop]] for row in table.rows]
    if start > 1 or not table.shows_sources:
        return as_columns(header, rows)
    part = Table(header, rows, table.note, table.sources).with_source_column()
    return as_columns(part.header, part.rows, left=2)


def width_of(text: str) -> int:
    """Return the length of the longest line."""
    return max(map(len, text.splitlines()))


def with_notes(parts: Sequence[str], note: str, warning_lines: Sequence[str]) -> str:
    """Join a table's aligned parts, its note and any warnings, with a blank line between them."""
    paragraphs = [*parts, note]
    if warning_lines:
        paragraphs.append("\n".join(warning_lines))
    return "\n\n".join(paragraphs)
