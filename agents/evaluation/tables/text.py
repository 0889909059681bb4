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


class Table(NamedTuple):
    """The cells of a table, whose first column names the agent, and the note that goes under it."""

    header: list[str]
    rows: list[list[str]]
    note: str


def as_columns(header: list[str], rows: list[list[str]], left: int = 1) -> str:
    """Align a table as text, however wide it is. Cells are never read as markup.

    Args:
        header: The columns' titles.
        rows: The cells of each row.
        left: How many of the first columns are aligned to the left.
    """
    table = rich.table.Table(
        box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1)
    )
    for position, title in enumerate(header):
        table.add_column(Text(title), justify="left" if position < left else "right", no_wrap=True)
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))

    buffer = io.StringIO()
    console = Console(file=buffer, width=UNLIMITED_WIDTH, color_system=None, force_jupyter=False)
    console.print(table)
    return "\n".join(line.rstrip() for line in buffer.getvalue().splitlines())


def aligned_part(table: Table, start: int, stop: int) -> str:
    """Align the agents' names with the columns from `start` up to `stop`."""
    header = [table.header[0], *table.header[start:stop]]
    rows = [[row[0], *row[start:stop]] for row in table.rows]
    return as_columns(header, rows)


def width_of(text: str) -> int:
    """Return the length of the longest line."""
    return max(map(len, text.splitlines()))


def with_notes(parts: Sequence[str], note: str, warning_lines: Sequence[str]) -> str:
    """Join a table's aligned parts, its note and any warnings, with a blank line between them."""
    paragraphs = [*parts, note]
    if warning_lines:
        paragraphs.append("\n".join(warning_lines))
    return "\n\n".join(paragraphs)
