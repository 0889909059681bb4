"""Text files that hold one 0/1 knapsack: the number of items, the capacity, and a line per item.

Public collections put those two numbers in different places. Each layout that the first lines allow
is tried, and one is taken only if it accounts for every line.
"""

import re

from ..errors import InputError, notify
from ..instance import Instance
from ..utils.limits import MAX_ITEMS, check_size
from .knapsack_layout import (
    Layout,
    Row,
    build_instance,
    count_items,
    find_separator,
    starts_with_number,
)
from .text_lines import MAX_TITLE_LINES, Cell, Line, split_line

# The words by which a title tells the role of its column.
ROLE_WORDS = {
    "value": re.compile(r"(v|p|value|profit|benefit|reward|payoff|gain|utility)s?"),
    "weight": re.compile(r"(w|weight|size|cost|volume)s?"),
    "count": re.compile(r"(n|count|item|number|num)s?"),
    "capacity": re.compile(r"(c|capacity|budget|limit|wmax)s?"),
}
WORD = re.compile(r"[^\W\d_]+")
MAX_TITLES = 4
MAX_TITLE_LENGTH = 100
LINES_SAMPLED = 6  # for the separator
WIDTH_WITH_ID = 3  # of an item's row that is "id value weight"

Role = str | None  # a key of ROLE_WORDS, or None for a title that tells nothing


def read_knapsack(lines: list[Line], source: str) -> Instance:
    """Read a file's lines as a deterministic instance. Notices call the file `source`."""
    n_title_lines = _count_title_lines(lines)
    if len(lines) > MAX_ITEMS:
        check_size(items=len(lines) - 2 * MAX_TITLE_LINES)  # allowing for lines that are no items

    body = lines[n_title_lines:]
    separator = find_separator([line for line in body[:LINES_SAMPLED] if starts_with_number(line)])
    rows = [_split_row(line, separator) for line in body]
    top_roles: list[Role] = []  # of the titles directly above the first numbers
    if n_title_lines:
        top_roles = _roles_of(split_line(lines[n_title_lines - 1], separator + "|\t"))
    _refuse_plain_table(rows[0], top_roles)

    column_titles = _find_column_titles(rows)
    if column_titles is not None:
        rows.remove(column_titles)
    layout = _choose_layout(_possible_layouts(rows, top_roles), source)

    understood_lines = 1 if top_roles in (["count", "capacity"], ["capacity", "count"]) else 0
    if n_title_lines > understood_lines:
        notify(f"{source}: the text above line {rows[0].line_number} was taken for a title")
    is_weight_first = _is_weight_first(column_titles, layout.width, source)
    return build_instance(layout, separator, source, is_weight_first)


def _count_title_lines(lines: list[Line]) -> int:
    for position, line in enumerate(lines[: MAX_TITLE_LINES + 1]):
        if starts_with_number(line):
            return position
    # This format is the last that is tried, so its message speaks for all.
    raise InputError(
        "not a format that cssmp knows: expected instance JSON, a knapsack file "
        "(first line 'n capacity') or a BMCP file (first line 'm=… n=… knapsack size=…'). "
        "For a table of items, use `cssmp import`"
    )


def _split_row(line: Line, separator: str) -> Row:
    if "\t" in line.text:
        separator = r"\t+"  # the cells may then hold spaces
    return Row(line.number, split_line(line, separator))


def _roles_of(titles: list[str]) -> list[Role]:
    return [_role_of(title) for title in titles[:MAX_TITLES]]


def _role_of(title: str) -> Role:
    """Return the role that the last telling word names, so that "item weight" is a weight."""
    words = WORD.findall(title[:MAX_TITLE_LENGTH].lower())
    for word in reversed(words):
        for role, pattern in ROLE_WORDS.items():
            if pattern.fullmatch(word):
                return role
    return None


def _refuse_plain_table(first_row: Row, top_roles: list[Role]) -> None:
    """Refuse a file whose first numbers are already an item."""
    width = len(first_row.cells)
    titles_an_item = "value" in top_roles or "weight" in top_roles
    if width > 2 or (width == 2 and titles_an_item and "capacity" not in top_roles):
        raise InputError(
            f"line {first_row.line_number}: this is a table with no capacity, "
            "not a knapsack file; use `cssmp import --budget`"
        )


def _find_column_titles(rows: list[Row]) -> Row | None:
    """Find a row of words, such as "weight value", below the first one or two rows of numbers."""
    for row in rows[1:3]:
        if all(cell[:1].isalpha() for cell in row.cells):
            return row
    return None


def _possible_layouts(rows: list[Row], top_roles: list[Role]) -> list[Layout]:
    """List the layouts that the first and last rows allow, the most usual first."""
    first = _cell(rows[0])

    if len(rows[0].cells) == 2:
        second = _cell(rows[0], column=1)
        layouts = []
        if top_roles[:1] != ["capacity"]:
            layouts.append(Layout("n capacity", n_items=first, capacity=second, rows=rows[1:]))
        if top_roles[1:] != ["capacity"]:
            layouts.append(Layout("capacity n", n_items=second, capacity=first, rows=rows[1:]))
        if not layouts:
            raise InputError(
                f"line {first.line_number}: both numbers are titled as the capacity; "
                "title them 'n' and 'capacity'"
            )
        return layouts

    if len(rows) > 1 and len(rows[1].cells) == 1:
        second = _cell(rows[1])
        return [
            Layout("n, then the capacity", n_items=first, capacity=second, rows=rows[2:]),
            Layout("the capacity, then n", n_items=second, capacity=first, rows=rows[2:]),
        ]

    if len(rows) > 2 and len(rows[-1].cells) == 1:
        layout = Layout(
            "n, the items, then the capacity",
            n_items=first,
            capacity=_cell(rows[-1]),
            rows=rows[1:-1],
            width=min(len(rows[1].cells), WIDTH_WITH_ID),
        )
        return [layout]

    raise InputError(
        f"line {first.line_number} holds one number, "
        "but neither the next line nor the last holds the capacity"
    )


def _cell(row: Row, column: int = 0) -> Cell:
    return Cell(row.line_number, row.cells[column])


def _choose_layout(layouts: list[Layout], source: str) -> Layout:
    """Return the first layout that fits, with a notice if a later one fits and differs."""
    fitting = []
    errors = []
    for layout in layouts:
        try:
            _check_fit(layout)
        except InputError as error:
            errors.append(error)
        else:
            fitting.append(layout)
    if not fitting:
        raise errors[0]

    chosen, *others = fitting
    for other in others:
        if other.capacity.text != chosen.capacity.text:
            notify(
                f"{source}: it was read as '{chosen.name}', "
                f"though '{other.name}' would fit its lines too"
            )
    return chosen


def _check_fit(layout: Layout) -> None:
    """Raise an InputError unless the layout accounts for every line."""
    count = count_items(layout)
    expected = "a value and a weight"
    if layout.width == WIDTH_WITH_ID:
        expected = f"an id, {expected}"
    for row in layout.rows[:count]:
        if len(row.cells) != layout.width:
            raise InputError(
                f"line {row.line_number}: expected {expected}, found {len(row.cells)} entries"
            )

    announcement = f"line {layout.n_items.line_number} announces {count} items"
    if len(layout.rows) < count:
        raise InputError(f"{announcement}, but the file has {len(layout.rows)}")
    extra_rows = layout.rows[count:]
    if extra_rows and _is_solution(extra_rows[0], count):
        extra_rows = extra_rows[1:]
    if extra_rows:
        raise InputError(
            f"line {extra_rows[0].line_number}: {announcement}, but the file goes on after them"
        )


def _is_solution(row: Row, n_items: int) -> bool:
    """Return whether the row is a flag per item, which some files add to give the optimum."""
    return len(row.cells) == n_items and set(row.cells) <= {"0", "1"}


def _is_weight_first(column_titles: Row | None, width: int, source: str) -> bool:
    if column_titles is None:
        return False
    left_role = None
    right_role = None
    if len(column_titles.cells) == width:
        left_role = _role_of(column_titles.cells[-2])
        right_role = _role_of(column_titles.cells[-1])

    says_value_first = left_role == "value" or right_role == "weight"
    says_weight_first = left_role == "weight" or right_role == "value"
    if says_value_first and says_weight_first:
        raise InputError(
            f"line {column_titles.line_number}: both columns could be the {left_role}; "
            "title them 'value' and 'weight'"
        )
    if not says_value_first and not says_weight_first:
        notify(
            f"{source}: the titles in line {column_titles.line_number} are unknown, "
            "so the value was taken to precede the weight"
        )
    return says_weight_first
