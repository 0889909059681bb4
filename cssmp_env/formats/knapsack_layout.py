"""What the 0/1 knapsack formats share: where a file has its numbers, and the instance they make."""

import re
from typing import NamedTuple

import numpy as np

from ..errors import InputError, errors_about
from ..instance import Instance
from ..objectives.linear import Linear
from ..utils.limits import check_size
from ..utils.text import short_repr
from .numbers import NumberReader, whole_units
from .text_lines import Cell, Line

NUMBER_START = re.compile(r"[+\-−]?[.,]?\d")
COUNT_WITH_DECIMAL_COMMA = re.compile(r"\d+(\.\d{3})+|\d+,0{1,2}")  # such as 1.000 or 50,00


class Row(NamedTuple):
    """A line, split into its entries."""

    line_number: int
    cells: list[str]


class Layout(NamedTuple):
    """One way to read a knapsack file.

    Attributes:
        name: How notices speak of this layout.
        n_items: The cell that holds the number of items.
        capacity: The cell that holds the capacity.
        rows: All other lines. An item's value and weight are the last two cells of its row.
        width: The number of cells in an item's row.
    """

    name: str
    n_items: Cell
    capacity: Cell
    rows: list[Row]
    width: int = 2


def starts_with_number(line: Line) -> bool:
    """Return whether the line begins as a number does."""
    return NUMBER_START.match(line.text) is not None


def find_separator(lines: list[Line]) -> str:
    """Return the regular expression that separates the cells of these lines of numbers."""
    text = "\n".join(line.text for line in lines)
    if ";" in text:
        return r"\s*;\s*"
    if " " in text or "\t" in text:
        return r",?\s+"
    return ","


def count_items(layout: Layout) -> int:
    """Read and check the number of items that the file announces."""
    text = layout.n_items.text
    decimal_mark = "," if COUNT_WITH_DECIMAL_COMMA.fullmatch(text) else "."
    with errors_about(f"line {layout.n_items.line_number}, number of items"):
        count = NumberReader(decimal=decimal_mark).read(text)
        if count != int(count) or count < 1:
            raise InputError(f"{short_repr(text)} is not a whole number of at least 1")
        check_size(items=int(count))
    return int(count)


def build_instance(
    layout: Layout, separator: str, source: str, is_weight_first: bool = False
) -> Instance:
    """Make the deterministic instance that a layout describes.

    Args:
        layout: A layout whose rows have been checked against its count and its width.
        separator: What `find_separator` gave. Files with semicolons tend to have decimal commas.
        source: The file's name, for notices.
        is_weight_first: Whether an item's weight comes before its value.
    """
    rows = layout.rows[: count_items(layout)]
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
