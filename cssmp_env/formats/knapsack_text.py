"""Text files of 0/1 knapsacks.

Most hold one: the number of items, the capacity, and a line per item. Public collections put those
two numbers in different places. Each layout that the first lines allow is tried, and one is taken
only if it accounts for every line.

Pisinger's CSV files hold any number of blocks like this one:

    knapPI_1_2_1000_1
    n 2                  (the number of items)
    c 995                (the capacity)
    z 600                (the optimum, which is not read)
    time 0.00
    1,94,485,1           (an index, a value, a weight, and whether the optimum takes the item)
    2,506,326,1
    -----
"""

import re
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ..errors import InputError, errors_about, notify
from ..instance import Instance
from ..objectives.linear import Linear
from ..utils.limits import MAX_ITEMS, check_size
from ..utils.text import short_repr
from .numbers import NumberReader, whole_units
from .storage import MAX_TITLE_LINES, TextLine, Token, split_line

# The words by which a title tells the role of its column.
ROLE_WORDS = {
    "value": re.compile(r"(v|p|value|profit|benefit|reward|payoff|gain|utility)s?"),
    "weight": re.compile(r"(w|weight|size|cost|volume)s?"),
    "count": re.compile(r"(n|count|item|number|num)s?"),
    "capacity": re.compile(r"(c|capacity|budget|limit|wmax)s?"),
}
WIDTH_WITH_ID = 3  # of an item's row that is "id value weight"
PISINGER_FIELD = re.compile(r"(?P<key>n|c|z|time)[\s,;=:]+(?P<value>\S.*)", re.IGNORECASE)

NUMBER_START = re.compile(r"[+\-−]?[.,]?\d")

TitleRole = str | None  # a key of ROLE_WORDS, or None for a title that tells nothing


class _SplitLine(NamedTuple):
    """A line, split into its entries."""

    line_number: int
    cells: list[str]


class _FileLayout(NamedTuple):
    """One way to read a knapsack file.

    Attributes:
        name: How notices speak of this layout.
        n_items: The cell that holds the number of items.
        capacity: The cell that holds the capacity.
        rows: All other lines. An item's value and weight are the last two cells of its row.
        width: The number of cells in an item's row.
    """

    name: str
    n_items: Token
    capacity: Token
    rows: list[_SplitLine]
    width: int = 2


def read_knapsack(lines: list[TextLine], source: str) -> Instance:
    """Read a file's lines as a deterministic instance. Notices call the file `source`."""
    n_title_lines = _count_title_lines(lines)
    if len(lines) > MAX_ITEMS:
        check_size(items=len(lines) - 2 * MAX_TITLE_LINES)  # allowing for lines that are no items

    body = lines[n_title_lines:]
    separator = _find_separator([line for line in body[:6] if NUMBER_START.match(line.text)])
    rows = [_split_row(line, separator) for line in body]
    top_roles: list[TitleRole] = []  # of the titles directly above the first numbers
    if n_title_lines:
        titles = split_line(lines[n_title_lines - 1], separator + "|\t")
        top_roles = [_role_of(title) for title in titles[:4]]
    _refuse_plain_table(rows[0], top_roles)

    column_titles = _find_column_titles(rows)
    if column_titles is not None:
        rows.remove(column_titles)
    layout = _choose_layout(_possible_layouts(rows, top_roles), source)

    understood_lines = 1 if top_roles in (["count", "capacity"], ["capacity", "count"]) else 0
    if n_title_lines > understood_lines:
        notify(f"{source}: the text above line {rows[0].line_number} was taken for a title")
    is_weight_first = _is_weight_first(column_titles, layout.width, source)
    return _build_instance(layout, separator, source, is_weight_first)


def _count_title_lines(lines: list[TextLine]) -> int:
    for position, line in enumerate(lines[: MAX_TITLE_LINES + 1]):
        if NUMBER_START.match(line.text):
            return position
    # This format is the last that is tried, so its message speaks for all.
    raise InputError(
        "not a format that cssmp knows: expected instance JSON, a knapsack file "
        "(first line 'n capacity') or a BMCP file (first line 'm=… n=… knapsack size=…'). "
        "For a table of items, use `cssmp import`"
    )


def _split_row(line: TextLine, separator: str) -> _SplitLine:
    if "\t" in line.text:
        separator = r"\t+"  # the cells may then hold spaces
    return _SplitLine(line.number, split_line(line, separator))


def _role_of(title: str) -> TitleRole:
    """Return the role that the last telling word names, so that "item weight" is a weight."""
    words = re.findall(r"[^\W\d_]+", title[:100].lower())
    for word in reversed(words):
        for role, pattern in ROLE_WORDS.items():
            if pattern.fullmatch(word):
                return role
    return None


def _refuse_plain_table(first_row: _SplitLine, top_roles: list[TitleRole]) -> None:
    """Refuse a file whose first numbers are already an item."""
    width = len(first_row.cells)
    titles_an_item = "value" in top_roles or "weight" in top_roles
    if width > 2 or (width == 2 and titles_an_item and "capacity" not in top_roles):
        raise InputError(
            f"line {first_row.line_number}: this is a table with no capacity, "
            "not a knapsack file; use `cssmp import --budget`"
        )


def _find_column_titles(rows: list[_SplitLine]) -> _SplitLine | None:
    """Find a row of words, such as "weight value", below the first one or two rows of numbers."""
    for row in rows[1:3]:
        if all(cell[:1].isalpha() for cell in row.cells):
            return row
    return None


def _possible_layouts(rows: list[_SplitLine], top_roles: list[TitleRole]) -> list[_FileLayout]:
    """List the layouts that the first and last rows allow, the most usual first."""
    first = _cell(rows[0])

    if len(rows[0].cells) == 2:
        second = _cell(rows[0], column=1)
        layouts = []
        if top_roles[:1] != ["capacity"]:
            layouts.append(_FileLayout("n capacity", n_items=first, capacity=second, rows=rows[1:]))
        if top_roles[1:] != ["capacity"]:
            layouts.append(_FileLayout("capacity n", n_items=second, capacity=first, rows=rows[1:]))
        if not layouts:
            raise InputError(
                f"line {first.line_number}: both numbers are titled as the capacity; "
                "title them 'n' and 'capacity'"
            )
        return layouts

    if len(rows) > 1 and len(rows[1].cells) == 1:
        second = _cell(rows[1])
        return [
            _FileLayout("n, then the capacity", n_items=first, capacity=second, rows=rows[2:]),
            _FileLayout("the capacity, then n", n_items=second, capacity=first, rows=rows[2:]),
        ]

    if len(rows) > 2 and len(rows[-1].cells) == 1:
        layout = _FileLayout(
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


def _cell(row: _SplitLine, column: int = 0) -> Token:
    return Token(row.line_number, row.cells[column])


def _choose_layout(layouts: list[_FileLayout], source: str) -> _FileLayout:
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


def _check_fit(layout: _FileLayout) -> None:
    """Raise an InputError unless the layout accounts for every line."""
    count = _count_items(layout)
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


def _is_solution(row: _SplitLine, n_items: int) -> bool:
    """Return whether the row is a flag per item, which some files add to give the optimum."""
    return len(row.cells) == n_items and set(row.cells) <= {"0", "1"}


def _is_weight_first(column_titles: _SplitLine | None, width: int, source: str) -> bool:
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


def is_pisinger_file(lines: list[TextLine]) -> bool:
    """Return whether the file's first lines have the field "z", which no other format has."""
    fields = (PISINGER_FIELD.fullmatch(line.text[:200]) for line in lines[:20])
    return any(field and field["key"].lower() == "z" for field in fields)


def read_pisinger(lines: list[TextLine], source: str) -> dict[str, Instance]:
    """Read every block of a file, and return the instances by name."""

    def ends_block(line: TextLine) -> bool:
        return re.fullmatch(r"'?-{3,}", line.text) is not None  # a spreadsheet may add the '

    instances = {}
    for is_end, block in groupby(lines, ends_block):
        if is_end:
            continue
        name, fields, item_lines = _split_block(list(block))
        if name.text in instances:
            raise InputError(
                f"line {name.number}: a second instance is named {short_repr(name.text)}"
            )
        instances[name.text] = _read_block(fields["n"], fields["c"], item_lines, source)
    return instances


def _split_block(lines: list[TextLine]) -> tuple[TextLine, dict[str, Token], list[TextLine]]:
    """Return the line with its name, its fields by their keys, and its items' lines."""
    first_item = 1  # the name may begin with a digit
    while first_item < len(lines) and not NUMBER_START.match(lines[first_item].text):
        first_item += 1

    # The fields stand together above the items, and the name directly above them.
    fields = {}
    first_field = first_item
    for position, line in enumerate(lines[:first_item]):
        match = PISINGER_FIELD.fullmatch(line.text)
        if match:
            fields[match["key"].lower()] = Token(line.number, match["value"])
            first_field = min(first_field, position)

    has_name = first_field > 0
    has_one_field_per_line = len(fields) == first_item - first_field
    if not (has_name and has_one_field_per_line and "n" in fields and "c" in fields):
        raise InputError(
            f"line {lines[0].number}: expected a name, and then the lines 'n', 'c', 'z' and 'time'"
        )
    return lines[first_field - 1], fields, lines[first_item:]


def _read_block(
    n_items: Token, capacity: Token, item_lines: list[TextLine], source: str
) -> Instance:
    separator = _find_separator(item_lines[:5])
    rows = []
    for line in item_lines:
        cells = split_line(line, separator)
        if len(cells) != 4:
            raise InputError(
                f"line {line.number}: expected an index, a value, a weight and a flag, "
                f"found {len(cells)} entries"
            )
        _index, value, weight, _flag = cells
        rows.append(_SplitLine(line.number, [value, weight]))

    layout = _FileLayout("Pisinger's", n_items, capacity, rows)
    count = _count_items(layout)
    if len(rows) != count:
        raise InputError(
            f"line {n_items.line_number} announces {count} items, but its block has {len(rows)}"
        )
    return _build_instance(layout, separator, source)


def _find_separator(lines: list[TextLine]) -> str:
    """Return the regular expression that separates the cells of these lines of numbers."""
    text = "\n".join(line.text for line in lines)
    if ";" in text:
        return r"\s*;\s*"
    if " " in text or "\t" in text:
        return r",?\s+"
    return ","


def _count_items(layout: _FileLayout) -> int:
    """Read and check the number of items that the file announces."""
    text = layout.n_items.text
    has_decimal_comma = re.fullmatch(r"\d+(\.\d{3})+|\d+,0{1,2}", text)  # such as 1.000 or 50,00
    decimal_mark = "," if has_decimal_comma else "."
    with errors_about(f"line {layout.n_items.line_number}, number of items"):
        count = NumberReader(decimal=decimal_mark).read(text)
        if count != int(count) or count < 1:
            raise InputError(f"{short_repr(text)} is not a whole number of at least 1")
        check_size(items=int(count))
    return int(count)


def _build_instance(
    layout: _FileLayout, separator: str, source: str, is_weight_first: bool = False
) -> Instance:
    """Make the deterministic instance that a layout describes.

    Args:
        layout: A layout whose rows have been checked against its count and its width.
        separator: What `_find_separator` gave. Files with semicolons tend to have decimal commas.
        source: The file's name, for notices.
        is_weight_first: Whether an item's weight comes before its value.
    """
    rows = layout.rows[: _count_items(layout)]
    value_column = -1 if is_weight_first else -2
    weight_column = -2 if is_weight_first else -1

    number_texts = [layout.capacity.text]
    for row in rows:
        number_texts += [row.cells[value_column], row.cells[weight_column]]
    reader = NumberReader(number_texts, point_by_default=";" not in separator)

    values = []
    weights = []
    for row in rows:
        with errors_about(f"line {row.line_number}, value"):
            values.append(float(reader.read(row.cells[value_column])))
        with errors_about(f"line {row.line_number}, weight"):
            weights.append(reader.read(row.cells[weight_column]))
    with errors_about(f"line {layout.capacity.line_number}, capacity"):
        capacity = reader.read(layout.capacity.text)

    def place_of_weight(item: int) -> str:
        return f"line {rows[item].line_number}, weight"

    costs, budget, decimals = whole_units(weights, capacity, place_of_weight, source)
    return Instance(
        probabilities=np.ones((len(rows), 1)),
        costs=costs[:, None],
        budget=budget,
        objective=Linear(np.array(values)[:, None]),
        cost_decimals=decimals,
    )
