"""The lines and cells of the public text formats."""

import re
from collections.abc import Iterator

Line = tuple[int, str]
MOST_TITLE_LINES = 10


def lines_of(text: str) -> Iterator[Line]:
    """Numbered; without blank lines, comments, code fences, or the quotes and separators that a spreadsheet adds."""
    for number, match in enumerate(re.finditer(r"^.*$", text, re.MULTILINE), start=1):
        line = match[0].replace('"', "").strip().strip(";,").strip()
        if line and not line.startswith(("#", "```")):
            yield number, line


def cells_of(line: str, separator: str) -> list[str]:
    return [cell.strip() for cell in re.split(separator, line)]
