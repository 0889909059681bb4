"""The lines and cells of the public text formats."""

import re
from collections.abc import Iterator
from typing import NamedTuple

MAX_TITLE_LINES = 10  # how many lines of other text may stand above a file's content


class Line(NamedTuple):
    """A line of a file, with its number counted from 1."""

    number: int
    text: str


class Cell(NamedTuple):
    """One entry of a line, with that line's number."""

    line_number: int
    text: str


def content_lines(text: str) -> Iterator[Line]:
    """Yield the lines that are not blank, comments or code fences.

    The quotes and the outer separators that a spreadsheet adds are removed.
    """
    for number, raw_line in enumerate(text.split("\n"), start=1):
        line = raw_line.replace('"', "").strip().strip(";,").strip()
        if line and not line.startswith(("#", "```")):
            yield Line(number, line)


def split_line(line: Line, separator: str) -> list[str]:
    """Split a line at the regular expression `separator`, and strip each part."""
    return [part.strip() for part in re.split(separator, line.text)]
