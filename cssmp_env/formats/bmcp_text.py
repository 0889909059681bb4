"""Budgeted maximum coverage (BMCP) files, in the layout of Li, Wei, Hao and He.

A file of two items and three elements looks like this:

    m=2 n=3 knapsack size=5
    The weight of the items        (a caption, in any words)
    2 4
    The profit of the elements
    1 10 100
    Relation matrix                (a row per item, a flag per element that it covers)
    1 1 0
    0 1 1
"""

import re
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from ..errors import InputError, errors_about
from ..instance import Instance
from ..objectives.coverage import TopicCoverage
from ..utils.arrays import Array
from ..utils.limits import check_size
from ..utils.text import short_repr
from .numbers import NumberReader, whole_units
from .storage import MAX_TITLE_LINES, TextLine, Token, split_line

HEADER = re.compile(
    r"m\s*=\s*(?P<n_items>\d{1,18})[\s,;]+"
    r"n\s*=\s*(?P<n_elements>\d{1,18})[\s,;]+"
    r"knapsack[\s,;_]*size\s*=\s*(?P<capacity>[^\s;]*[^\s;,])",
    re.IGNORECASE,
)


class BmcpHeader(NamedTuple):
    """What the line "m=… n=… knapsack size=…" says."""

    line_number: int
    n_items: int
    n_elements: int
    capacity: str


class _BmcpSections(NamedTuple):
    """The lines under each of the three captions."""

    costs: list[TextLine]
    profits: list[TextLine]
    matrix: list[TextLine]


def find_bmcp_header(lines: list[TextLine]) -> BmcpHeader | None:
    """Return the header among a file's first lines, or None if this is no BMCP file."""
    for line in lines[: MAX_TITLE_LINES + 1]:
        match = HEADER.search(line.text[:500])
        if match:
            return BmcpHeader(
                line_number=line.number,
                n_items=int(match["n_items"]),
                n_elements=int(match["n_elements"]),
                capacity=match["capacity"],
            )
    return None


def read_bmcp(header: BmcpHeader, lines: list[TextLine], source: str) -> Instance:
    """Read a file's lines as a deterministic instance, in which the elements are topics."""
    with errors_about(f"line {header.line_number}"):
        if min(header.n_items, header.n_elements) < 1:
            raise InputError("m and n must be at least 1")
        check_size(items=header.n_items, topics=header.n_elements)

    sections = _split_at_captions([line for line in lines if line.number > header.line_number])
    first_matrix_row = sections.matrix[0].text
    separator = _find_separator(first_matrix_row, header.n_elements)
    cost_cells = _cells_of(sections.costs, separator)
    profit_cells = _cells_of(sections.profits, separator)

    number_texts = [header.capacity] + [cell.text for cell in cost_cells + profit_cells]
    reader = NumberReader(number_texts, point_by_default=";" not in first_matrix_row)
    decimal_costs = _read_numbers(reader, cost_cells, header.n_items, "item cost")
    profits = _read_numbers(reader, profit_cells, header.n_elements, "element profit")
    covers = _read_matrix(reader, sections.matrix, separator, header)
    with errors_about(f"line {header.line_number}, knapsack size"):
        capacity = reader.read(header.capacity)

    def place_of_cost(item: int) -> str:
        return f"line {cost_cells[item].line_number}, cost {item + 1}"

    costs, budget, decimals = whole_units(decimal_costs, capacity, place_of_cost, source)
    return Instance(
        probabilities=np.ones((header.n_items, 1)),
        costs=costs[:, None],
        budget=budget,
        objective=TopicCoverage([float(profit) for profit in profits], covers),
        cost_decimals=decimals,
    )


def _split_at_captions(lines: list[TextLine]) -> _BmcpSections:
    sections: list[list[TextLine]] = []
    for line in lines:
        if _is_caption(line.text):
            sections.append([])
        elif sections:
            sections[-1].append(line)
        else:
            raise InputError(f"line {line.number}: expected a caption above the item costs")
    if len(sections) != len(_BmcpSections._fields) or not all(sections):
        raise InputError(
            "expected three captioned sections: "
            "the item costs, the element profits and the relation matrix"
        )
    return _BmcpSections(*sections)


def _is_caption(text: str) -> bool:
    return text[0].isalpha() and not re.match(r"(nan|inf)\b", text, re.IGNORECASE)


def _find_separator(matrix_row: str, n_elements: int) -> str:
    """Tell the file's separator from a row of flags, in which no comma is a decimal mark."""
    if ", " in matrix_row:
        return r"[\s,]+"
    if n_elements == 1 or re.search(r"[\s;]", matrix_row):
        return r"[\s;]+"
    return ","


def _cells_of(section: list[TextLine], separator: str) -> list[Token]:
    cells: list[Token] = []
    for line in section:
        cells.extend(Token(line.number, text) for text in split_line(line, separator))
    return cells


def _read_numbers(reader: NumberReader, cells: list[Token], count: int, what: str) -> list[Decimal]:
    if len(cells) != count:
        first_line = cells[0].line_number
        raise InputError(f"line {first_line}: expected {count} {what}s, found {len(cells)}")
    numbers = []
    for position, cell in enumerate(cells, start=1):
        with errors_about(f"line {cell.line_number}, {what} {position}"):
            numbers.append(reader.read(cell.text))
    return numbers


def _read_matrix(
    reader: NumberReader, rows: list[TextLine], separator: str, header: BmcpHeader
) -> Array:
    """Return an (items, elements) array with 1 where the item covers the element, and else 0."""
    if len(rows) != header.n_items:
        raise InputError(
            f"line {rows[0].number}: the relation matrix has {len(rows)} rows, "
            f"but m={header.n_items}"
        )
    covers = np.zeros((header.n_items, header.n_elements))
    for item, row in enumerate(rows):
        flags = split_line(row, separator)
        if len(flags) != header.n_elements:
            raise InputError(
                f"line {row.number}: the row has {len(flags)} flags, but n={header.n_elements}"
            )
        for element, flag in enumerate(flags):
            if flag == "0":  # nearly all are, and parsing them would take most of the time
                continue
            with errors_about(f"line {row.number}, flag {element + 1}"):
                number = reader.read(flag)
                if number not in (0, 1):
                    raise InputError(f"expected 0 or 1, found {short_repr(flag)}")
            covers[item, element] = number
    return covers
