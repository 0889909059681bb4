"""The report's tables, cell by cell, each split into parts that fit the width of an A4 page."""

import json
from collections.abc import Collection, Sequence
from typing import NamedTuple

from cssmp_env.utils.text import printable

from ..estimates import as_dict
from ..provenance import is_users_own
from ..records import models_of
from ..results import Results
from ..tables.cells import margin_text
from ..tables.text import YOURS, Table

# In characters. Longer text wraps, and in print so does a figure with its interval.
PAGE_WIDTH = 136
WIDEST_COLUMN = 24
WIDEST_TITLE = 10
COLUMN_PADDING = 2

OWN = "own"  # the CSS class of all that is about a user's agent


class Cell(NamedTuple):
    """A cell's text, its CSS classes, and any smaller text below."""

    text: str
    classes: str = ""
    below: str = ""


Grid = list[list[Cell]]  # The first row is the header.


def parts_of(table: Table, left: int = 1) -> list[Grid]:
    """Lay out a table, whose first `left` columns hold text and not figures."""
    if table.shows_sources:
        left += 1
    own_rows = {row for row, source in enumerate(table.sources, 1) if source == YOURS}
    table = table.with_source_column()
    grid = [list(map(Cell, row)) for row in (table.header, *table.rows)]
    return _split(_styled(grid, left, own_rows))


def pair_parts(results: Results, number_format: str) -> list[Grid]:
    """Lay out every agent's paired difference to every other."""
    ranking = results.ranking()
    grid = [[Cell(""), *(Cell(printable(agent)) for agent in ranking)]]
    for agent in ranking:
        cells = [_pair_cell(results, agent, other, number_format) for other in ranking]
        grid.append([Cell(printable(agent)), *cells])
    own = _own_positions(results, ranking, first=1)
    return _split(_styled(grid, 1, own_rows=own, own_columns=own))


def instance_parts(results: Results, number_format: str) -> list[Grid]:
    """Lay out each instance's name, its checksum, and every agent's mean return on it."""
    ranking = results.ranking()
    means = [results.records[agent].returns.mean(axis=1) for agent in ranking]
    rows = [["instance", "checksum", *map(printable, ranking)]]
    for position, checksum in enumerate(results.checksums):
        cells = [format(own_means[position], number_format) for own_means in means]
        rows.append([printable(results.instance_names[position]), checksum, *cells])
    grid = [list(map(Cell, row)) for row in rows]
    return _split(_styled(grid, 2, own_columns=_own_positions(results, ranking, first=2)))


def option_parts(results: Results, number_format: str) -> list[Grid]:
    """Lay out the mean return and the details of each agent, or of each of a method's seeds."""
    rows = [["agent", "mean", "settings"]]
    own_rows = set()
    for name, model in models_of(results.records):
        if is_users_own(model):
            own_rows.add(len(rows))
        mean = format(model.returns.mean(), number_format)
        rows.append([printable(name), mean, json.dumps(model.details)])
    return [_styled([list(map(Cell, row)) for row in rows], 3, own_rows)]


def _pair_cell(results: Results, agent: str, other: str, number_format: str) -> Cell:
    if agent == other:
        return Cell("")
    gap = results.difference(agent, other)
    shade = ""
    if gap.excludes_zero:
        shade = "ahead" if gap.mean > 0 else "behind"
    return Cell(f"{gap.mean:+{number_format}}", shade, margin_text(as_dict(gap), number_format))


def _own_positions(results: Results, agents: Sequence[str], first: int) -> set[int]:
    positions = enumerate(agents, first)
    return {position for position, agent in positions if is_users_own(results.records[agent])}


def _styled(
    grid: Grid, left: int, own_rows: Collection[int] = (), own_columns: Collection[int] = ()
) -> Grid:
    def styled(cell: Cell, row: int, column: int) -> Cell:
        classes = cell.classes.split()
        if column < left:
            classes.append("left")
        if len(cell.text) > WIDEST_COLUMN:
            classes.append("long")
        if row in own_rows or column in own_columns:
            classes.append(OWN)
        return cell._replace(classes=" ".join(classes))

    return [
        [styled(cell, row, column) for column, cell in enumerate(cells)]
        for row, cells in enumerate(grid)
    ]


def _split(grid: Grid) -> list[Grid]:
    """Split a table evenly into as few parts as fit the page. Each repeats the first column."""
    widths = [_width_of(column) for column in zip(*grid, strict=True)]
    candidates = [_columns_by_part(widths, room) for room in range(PAGE_WIDTH // 2, PAGE_WIDTH + 1)]
    columns_by_part = min(candidates, key=len)  # the first is the narrowest
    return [[[row[column] for column in columns] for row in grid] for columns in columns_by_part]


def _columns_by_part(widths: Sequence[int], room: int) -> list[list[int]]:
    parts = [[0]]
    for column in range(1, len(widths)):
        if sum(widths[other] for other in parts[-1]) + widths[column] > room:
            parts.append([0])
        parts[-1].append(column)
    return parts


def _width_of(column: Sequence[Cell]) -> int:
    title, *cells = column
    lengths = [len(text) for cell in cells for text in (cell.text, cell.below)]
    longest = max([min(len(title.text), WIDEST_TITLE), *lengths])
    return min(longest, WIDEST_COLUMN) + COLUMN_PADDING
