"""Budgeted maximum coverage files, in the layout of Li, Wei, Hao and He."""

import re
from collections.abc import Iterable
from decimal import Decimal

import numpy as np

from ..errors import InputError, about
from ..instance import Instance
from ..objectives.coverage import TopicCoverage
from ..utils.limits import check_size
from ..utils.text import shown
from .numbers import NumberReader, whole_units
from .text_lines import Line, cells_of

BMCP_HEADER = re.compile(
    r"m\s*=\s*(\d{1,18})[\s,;]+n\s*=\s*(\d{1,18})[\s,;]+knapsack[\s,;_]*size\s*=\s*([^\s;]*[^\s;,])",
    re.IGNORECASE,
)


def read_bmcp(first: int, header: re.Match[str], lines: Iterable[Line]) -> Instance:
    n_items, n_elements = int(header[1]), int(header[2])
    with about(f"line {first}"):
        if min(n_items, n_elements) < 1:
            raise InputError("m and n must be at least 1")
        check_size(n_items, 1, n_elements)
    sections: list[list[Line]] = []
    for number, line in lines:
        if line[0].isalpha() and not re.match(r"(nan|inf)\b", line, re.IGNORECASE):
            sections.append([])
        elif not sections:
            raise InputError(f"line {number}: expected a caption above the item costs")
        else:
            sections[-1].append((number, line))
    if len(sections) != 3 or not all(sections):
        raise InputError(
            "expected three captioned sections: the item costs, the element profits and the relation matrix"
        )
    separator = r"[\s;]+" if re.search(r"[\s;]", sections[2][0][1]) or n_elements == 1 else ","
    separator = r"[\s,]+" if ", " in sections[2][0][1] else separator
    cost_cells, profit_cells = (
        [(number, cell) for number, line in section for cell in cells_of(line, separator)]
        for section in sections[:2]
    )
    reader = NumberReader(
        [header[3], *(cell for _, cell in cost_cells + profit_cells)],
        None,
        ";" not in sections[2][0][1],
    )
    prices = _read_section(reader, cost_cells, n_items, "item cost")
    profits = _read_section(reader, profit_cells, n_elements, "element profit")
    if len(sections[2]) != n_items:
        raise InputError(
            f"line {sections[2][0][0]}: the relation matrix has {len(sections[2])} rows, but m={n_items}"
        )
    covers = np.zeros((n_items, n_elements))
    for item, (number, line) in enumerate(sections[2]):
        flags = cells_of(line, separator)
        if len(flags) != n_elements:
            raise InputError(f"line {number}: the row has {len(flags)} flags, but n={n_elements}")
        for column, flag in enumerate(flags):
            if flag != "0":
                with about(f"line {number}, flag {column + 1}"):
                    if reader.read(flag) not in (0, 1):
                        raise InputError(f"expected 0 or 1, found {shown(flag)}")
                    covers[item, column] = reader.read(flag)
    with about(f"line {first}, knapsack size"):
        capacity = reader.read(header[3])
    costs, budget, decimals = whole_units(
        prices, capacity, lambda item: f"line {cost_cells[item][0]}, cost {item + 1}"
    )
    objective = TopicCoverage([float(profit) for profit in profits], covers)
    return Instance(
        np.ones((n_items, 1)), costs[:, None], budget, objective, cost_decimals=decimals
    )


def _read_section(
    reader: NumberReader, cells: list[Line], expected: int, what: str
) -> list[Decimal]:
    if len(cells) != expected:
        raise InputError(f"line {cells[0][0]}: expected {expected} {what}s, found {len(cells)}")
    numbers = []
    for position, (number, cell) in enumerate(cells, start=1):
        with about(f"line {number}, {what} {position}"):
            numbers.append(reader.read(cell))
    return numbers
