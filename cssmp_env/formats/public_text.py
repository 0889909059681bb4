"""Two public text formats: 0/1 knapsack (Pisinger's layout) and budgeted maximum coverage (Li, Wei, Hao and He)."""

import itertools
import re
from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from ..errors import InputError, about
from ..instance import Instance
from ..limits import check_size
from ..objectives.coverage import TopicCoverage
from ..objectives.linear import Linear
from ..text import shown
from .numbers import NumberReader, whole_units

Line = tuple[int, str]
MOST_TITLE_LINES = 10
BMCP_HEADER = re.compile(
    r"m\s*=\s*(\d{1,18})[\s,;]+n\s*=\s*(\d{1,18})[\s,;]+knapsack[\s,;_]*size\s*=\s*([^\s;]*[^\s;,])", re.IGNORECASE
)


def read_public_text(text: str) -> Instance:
    lines = _lines(text)
    for number, line in itertools.islice(lines, MOST_TITLE_LINES + 1):
        if header := BMCP_HEADER.search(line[:500]):
            return _read_bmcp(number, header, lines)
        separator = r"\s*;\s*" if ";" in line else r"\t+" if "\t" in line else r",?\s+" if " " in line else ","
        cells = _cells(line[:500], separator)
        if len(cells) == 2 and all(re.fullmatch(r"[+-]?\d[\d.,' eE+-]*", cell) for cell in cells):
            return _read_knapsack(number, cells, lines, r"\s+" if "\t" in line else separator)
    raise InputError(
        "not a format that cssmp knows: expected instance JSON, a knapsack file (first line 'n capacity') or a BMCP "
        "file (first line 'm=… n=… knapsack size=…'). For a table of items, use `cssmp import`"
    )


def _lines(text: str) -> Iterator[Line]:
    for number, match in enumerate(re.finditer(r"^.*$", text, re.MULTILINE), start=1):
        line = match[0].replace('"', "").strip().strip(";,").strip()
        if line and not line.startswith("#"):
            yield number, line


def _cells(line: str, separator: str) -> list[str]:
    return [cell.strip() for cell in re.split(separator, line)]


def _read_knapsack(first: int, header: list[str], lines: Iterator[Line], separator: str) -> Instance:
    with about(f"line {first}, number of items"):
        count = NumberReader(decimal="," if re.fullmatch(r"\d+(\.\d{3})+|\d+,0{1,2}", header[0]) else ".").read(
            header[0]
        )
        if count != int(count) or count < 1:
            raise InputError(f"{shown(header[0])} is not a whole number of at least 1")
        check_size(n_items := int(count))
    rows = [(number, _cells(line, separator)) for number, line in itertools.islice(lines, n_items + 3)]
    if rows and all(cell[:1].isalpha() for cell in rows[0][1]):  # column titles
        rows.pop(0)
    rows, rest = rows[:n_items], rows[n_items:]
    reader = NumberReader([header[1], *(cell for _, cells in rows for cell in cells)], None, ";" not in separator)
    values, weights = [], []
    for number, cells in rows:
        if len(cells) != 2:
            raise InputError(f"line {number}: expected a value and a weight, found {len(cells)} entries")
        with about(f"line {number}, value"):
            values.append([float(reader.read(cells[0]))])
        with about(f"line {number}, weight"):
            weights.append(reader.read(cells[1]))
    if len(rows) < n_items:
        raise InputError(f"line {first} announces {n_items} items, but the file has {len(rows)}")
    for position, (number, cells) in enumerate(rest):
        if position or len(cells) != n_items or not set(cells) <= {"0", "1"}:  # one line of solution flags may follow
            raise InputError(f"line {number}: line {first} announces {n_items} items, but the file goes on after them")
    with about(f"line {first}, capacity"):
        capacity = reader.read(header[1])
    costs, budget, decimals = whole_units(weights, capacity, lambda item: f"line {rows[item][0]}, weight")
    return Instance(np.ones((n_items, 1)), costs[:, None], budget, Linear(values), cost_decimals=decimals)


def _read_bmcp(first: int, header: re.Match[str], lines: Iterator[Line]) -> Instance:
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
        [(number, cell) for number, line in section for cell in _cells(line, separator)] for section in sections[:2]
    )
    reader = NumberReader(
        [header[3], *(cell for _, cell in cost_cells + profit_cells)], None, ";" not in sections[2][0][1]
    )
    prices = _read_section(reader, cost_cells, n_items, "item cost")
    profits = _read_section(reader, profit_cells, n_elements, "element profit")
    if len(sections[2]) != n_items:
        raise InputError(f"line {sections[2][0][0]}: the relation matrix has {len(sections[2])} rows, but m={n_items}")
    covers = np.zeros((n_items, n_elements))
    for item, (number, line) in enumerate(sections[2]):
        flags = _cells(line, separator)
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
    costs, budget, decimals = whole_units(prices, capacity, lambda item: f"line {cost_cells[item][0]}, cost {item + 1}")
    objective = TopicCoverage([float(profit) for profit in profits], covers)
    return Instance(np.ones((n_items, 1)), costs[:, None], budget, objective, cost_decimals=decimals)


def _read_section(reader: NumberReader, cells: list[Line], expected: int, what: str) -> list[Decimal]:
    if len(cells) != expected:
        raise InputError(f"line {cells[0][0]}: expected {expected} {what}s, found {len(cells)}")
    numbers = []
    for position, (number, cell) in enumerate(cells, start=1):
        with about(f"line {number}, {what} {position}"):
            numbers.append(reader.read(cell))
    return numbers
