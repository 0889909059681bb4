"""Pisinger's CSV files of 0/1 knapsacks.

A file holds any number of blocks like this one:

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
from typing import NamedTuple

from ..errors import InputError
from ..instance import Instance
from ..utils.text import short_repr
from .knapsack_layout import (
    Layout,
    Row,
    build_instance,
    count_items,
    find_separator,
    starts_with_number,
)
from .text_lines import Cell, Line, split_line

FIELD = re.compile(r"(?P<key>n|c|z|time)[\s,;=:]+(?P<value>\S.*)", re.IGNORECASE)
END_OF_BLOCK = re.compile(r"'?-{3,}")  # a spreadsheet may put an apostrophe in front
ROW_WIDTH = 4

# How much of a file is searched for the field "z", and how much of a block for its separator.
LINES_SEARCHED = 20
CHARACTERS_SEARCHED = 200
ROWS_SAMPLED = 5


class Block(NamedTuple):
    """The parts of one knapsack."""

    name: Line
    n_items: Cell
    capacity: Cell
    item_lines: list[Line]


def is_pisinger_file(lines: list[Line]) -> bool:
    """Return whether the file's first lines have the field "z", which no other format has."""
    for line in lines[:LINES_SEARCHED]:
        field = FIELD.fullmatch(line.text[:CHARACTERS_SEARCHED])
        if field and field["key"].lower() == "z":
            return True
    return False


def read_pisinger(lines: list[Line], source: str) -> dict[str, Instance]:
    """Read every block of a file, and return the instances by name."""
    instances = {}
    for block_lines in _split_into_blocks(lines):
        block = _parse_block(block_lines)
        name = block.name.text
        if name in instances:
            raise InputError(
                f"line {block.name.number}: a second instance is named {short_repr(name)}"
            )
        instances[name] = _read_items(block, source)
    return instances


def _split_into_blocks(lines: list[Line]) -> list[list[Line]]:
    blocks: list[list[Line]] = [[]]
    for line in lines:
        if END_OF_BLOCK.fullmatch(line.text):
            blocks.append([])
        else:
            blocks[-1].append(line)
    return [block for block in blocks if block]


def _parse_block(lines: list[Line]) -> Block:
    first_item = 1  # the name may begin with a digit
    while first_item < len(lines) and not starts_with_number(lines[first_item]):
        first_item += 1

    # The fields stand together above the items, and the name directly above them.
    fields = {}
    first_field = first_item
    for position, line in enumerate(lines[:first_item]):
        match = FIELD.fullmatch(line.text)
        if match:
            fields[match["key"].lower()] = Cell(line.number, match["value"])
            first_field = min(first_field, position)

    has_name = first_field > 0
    has_one_field_per_line = len(fields) == first_item - first_field
    if not (has_name and has_one_field_per_line and "n" in fields and "c" in fields):
        raise InputError(
            f"line {lines[0].number}: expected a name, and then the lines 'n', 'c', 'z' and 'time'"
        )
    return Block(
        name=lines[first_field - 1],
        n_items=fields["n"],
        capacity=fields["c"],
        item_lines=lines[first_item:],
    )


def _read_items(block: Block, source: str) -> Instance:
    separator = find_separator(block.item_lines[:ROWS_SAMPLED])
    rows = []
    for line in block.item_lines:
        cells = split_line(line, separator)
        if len(cells) != ROW_WIDTH:
            raise InputError(
                f"line {line.number}: expected an index, a value, a weight and a flag, "
                f"found {len(cells)} entries"
            )
        _index, value, weight, _flag = cells
        rows.append(Row(line.number, [value, weight]))

    layout = Layout("Pisinger's", block.n_items, block.capacity, rows)
    count = count_items(layout)
    if len(rows) != count:
        raise InputError(
            f"line {block.n_items.line_number} announces {count} items, "
            f"but its block has {len(rows)}"
        )
    return build_instance(layout, separator, source)
