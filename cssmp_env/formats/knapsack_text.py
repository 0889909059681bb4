"""The public layouts of 0/1 knapsack files. A layout is taken only if it accounts for every line."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..errors import InputError, about, notify
from ..instance import Instance
from ..objectives.linear import Linear
from ..utils.limits import MAX_ITEMS, check_size
from ..utils.text import shown
from .numbers import NumberReader, whole_units
from .text_lines import MOST_TITLE_LINES, Line, cells_of

Row = tuple[int, list[str]]
NUMERIC = re.compile(r"[+\-−]?[.,]?\d")
WORDS = {
    "value": r"v|p|value|profit|benefit|reward|payoff|gain|utility",
    "weight": r"w|weight|size|cost|volume",
    "count": r"n|count|item|number|num",
    "capacity": r"c|capacity|budget|limit|wmax",
}
PISINGER_FIELD = re.compile(r"(n|c|z|time)[\s,;=:]+(\S.*)", re.IGNORECASE)
UNKNOWN = (
    "not a format that cssmp knows: expected instance JSON, a knapsack file (first line 'n capacity') or a BMCP "
    "file (first line 'm=… n=… knapsack size=…'). For a table of items, use `cssmp import`"
)


class Layout(NamedTuple):
    name: str
    n_items: tuple[int, str]  # a line's number, and the cell
    capacity: tuple[int, str]
    rows: list[Row]  # all other lines
    width: int = 2


def read_knapsacks(lines: list[Line], source: object) -> dict[str, Instance]:
    """By name; a file that holds just one knapsack gives it the name ""."""
    if any(
        (field := PISINGER_FIELD.fullmatch(line[:200])) and field[1] in "zZ"
        for _, line in lines[:20]
    ):
        return dict(_pisinger_blocks(lines))
    first = next(
        (at for at, (_, line) in enumerate(lines[: MOST_TITLE_LINES + 1]) if NUMERIC.match(line)),
        None,
    )
    if first is None:
        raise InputError(UNKNOWN)
    check_size(max(len(lines) - 2 * MOST_TITLE_LINES, 1) if len(lines) > MAX_ITEMS else 1)
    separator = _separator([line for _, line in lines[first : first + 6] if NUMERIC.match(line)])
    rows = [
        (number, cells_of(line, r"\t+" if "\t" in line else separator))
        for number, line in lines[first:]
    ]
    above = _roles(cells_of(lines[first - 1][1], separator + "|\t")) if first else []
    if len(rows[0][1]) > 2 or (
        {"value", "weight"} & set(above) and "capacity" not in above and len(rows[0][1]) > 1
    ):
        raise InputError(
            f"line {rows[0][0]}: this is a table with no capacity, not a knapsack file; use `cssmp import --budget`"
        )
    titles = next((row for row in rows[1:3] if all(cell[:1].isalpha() for cell in row[1])), None)
    if titles:
        rows.remove(titles)
    layouts = list(_layouts(rows, above))
    misfits = [_misfit(layout) for layout in layouts]
    if all(misfits):
        raise InputError(misfits[0])
    chosen, *others = (
        layout for layout, misfit in zip(layouts, misfits, strict=True) if not misfit
    )
    if others := [other for other in others if other.capacity[1] != chosen.capacity[1]]:
        notify(
            f"{source}: it was read as '{chosen.name}', though '{others[0].name}' would fit its lines too"
        )
    if first > (above in (["count", "capacity"], ["capacity", "count"])):
        notify(f"{source}: the text above line {rows[0][0]} was taken for a title")
    return {
        "": _instance(chosen, _is_weight_first(titles, chosen.width, source), ";" not in separator)
    }


def _separator(lines: list[str]) -> str:
    text = "\n".join(lines)
    return r"\s*;\s*" if ";" in text else r",?\s+" if re.search(r"[ \t]", text) else ","


def _roles(titles: list[str]) -> list[str | None]:
    words = [re.findall(r"[^\W\d_]+", title[:100].lower()) for title in titles[:4]]
    patterns = {role: re.compile(f"({names})s?") for role, names in WORDS.items()}
    return [
        next((role for word in own[::-1] for role in WORDS if patterns[role].fullmatch(word)), None)
        for own in words
    ]


def _layouts(rows: list[Row], titles: list[str | None]) -> Iterator[Layout]:
    """Those that the first lines allow, the most usual first."""
    number, head = rows[0]
    if len(head) == 2:
        left, right = (number, head[0]), (number, head[1])
        if titles[:1] != ["capacity"]:
            yield Layout("n capacity", left, right, rows[1:])
        if titles[1:] != ["capacity"]:
            yield Layout("capacity n", right, left, rows[1:])
    elif len(rows) > 1 and len(rows[1][1]) == 1:
        top, second = (number, head[0]), (rows[1][0], rows[1][1][0])
        yield Layout("n, then the capacity", top, second, rows[2:])
        yield Layout("the capacity, then n", second, top, rows[2:])
    elif len(rows) > 2 and len(rows[-1][1]) == 1:
        last = rows[-1][0], rows[-1][1][0]
        yield Layout(
            "n, the items, then the capacity",
            (number, head[0]),
            last,
            rows[1:-1],
            min(len(rows[1][1]), 3),
        )
    else:
        raise InputError(
            f"line {number} holds one number, but neither the next line nor the last holds the capacity"
        )


def _count(layout: Layout) -> int:
    number, cell = layout.n_items
    with about(f"line {number}, number of items"):
        count = NumberReader(
            decimal="," if re.fullmatch(r"\d+(\.\d{3})+|\d+,0{1,2}", cell) else "."
        ).read(cell)
        if count != int(count) or count < 1:
            raise InputError(f"{shown(cell)} is not a whole number of at least 1")
        check_size(int(count))
    return int(count)


def _misfit(layout: Layout) -> str | None:
    try:
        count = _count(layout)
    except InputError as error:
        return str(error)
    for number, cells in layout.rows[:count]:
        if len(cells) != layout.width:
            wanted = "an id, " * (layout.width > 2) + "a value and a weight"
            return f"line {number}: expected {wanted}, found {len(cells)} entries"
    announced = f"line {layout.n_items[0]} announces {count} items"
    if len(layout.rows) < count:
        return f"{announced}, but the file has {len(layout.rows)}"
    for position, (number, cells) in enumerate(layout.rows[count : count + 2]):
        if (
            position or len(cells) != count or not set(cells) <= {"0", "1"}
        ):  # one line of solution flags may follow
            return f"line {number}: {announced}, but the file goes on after them"
    return None


def _is_weight_first(titles: Row | None, width: int, source: object) -> bool:
    if titles is None:
        return False
    roles = _roles(titles[1][-2:]) if len(titles[1]) == width else []
    forward, backward = (
        roles[:1] == ["value"] or roles[1:] == ["weight"],
        roles[:1] == ["weight"] or roles[1:] == ["value"],
    )
    if forward and backward:
        raise InputError(
            f"line {titles[0]}: both columns could be the {roles[0]}; title them 'value' and 'weight'"
        )
    if not forward and not backward:
        notify(
            f"{source}: the titles in line {titles[0]} are unknown, so the value was taken to precede the weight"
        )
    return backward


def _instance(layout: Layout, is_weight_first: bool, point_by_default: bool) -> Instance:
    rows = [
        (number, cells[-2:][:: -1 if is_weight_first else 1])
        for number, cells in layout.rows[: _count(layout)]
    ]
    reader = NumberReader(
        [layout.capacity[1], *(cell for _, cells in rows for cell in cells)], None, point_by_default
    )
    values, weights = [], []
    for number, (value, weight) in rows:
        with about(f"line {number}, value"):
            values.append([float(reader.read(value))])
        with about(f"line {number}, weight"):
            weights.append(reader.read(weight))
    with about(f"line {layout.capacity[0]}, capacity"):
        capacity = reader.read(layout.capacity[1])
    costs, budget, decimals = whole_units(
        weights, capacity, lambda item: f"line {rows[item][0]}, weight"
    )
    return Instance(
        np.ones((len(rows), 1)), costs[:, None], budget, Linear(values), cost_decimals=decimals
    )


def _pisinger_blocks(lines: list[Line]) -> Iterator[tuple[str, Instance]]:
    """A name; the fields n, c, z and time; rows of index, value, weight and flag; and a line of dashes."""
    blocks: list[list[Line]] = [[]]
    for line in lines:
        if re.fullmatch(r"'?-{3,}", line[1]):
            blocks.append([])
        else:
            blocks[-1].append(line)
    names: set[str] = set()
    for block in filter(None, blocks):
        heads = next(
            (at for at, (_, line) in enumerate(block) if at and NUMERIC.match(line)), len(block)
        )
        found = [(number, PISINGER_FIELD.fullmatch(line)) for number, line in block[:heads]]
        fields = {field[1].lower(): (number, field[2]) for number, field in found if field}
        named = next((at for at, (_, field) in enumerate(found) if field), 0) - 1
        if named < 0 or len(fields) != heads - named - 1 or not {"n", "c"} <= fields.keys():
            raise InputError(
                f"line {block[0][0]}: expected a name, and then the lines 'n', 'c', 'z' and 'time'"
            )
        if (name := block[named][1]) in names:
            raise InputError(f"line {block[named][0]}: a second instance is named {shown(name)}")
        names.add(name)
        separator = _separator([line for _, line in block[heads : heads + 5]])
        rows = [(number, cells_of(line, separator)) for number, line in block[heads:]]
        for number, cells in rows:
            if len(cells) != 4:
                raise InputError(
                    f"line {number}: expected an index, a value, a weight and a flag, found {len(cells)} entries"
                )
        layout = Layout(
            "Pisinger's", fields["n"], fields["c"], [(number, cells[1:3]) for number, cells in rows]
        )
        if len(rows) != _count(layout):
            raise InputError(
                f"line {fields['n'][0]} announces {_count(layout)} items, but its block has {len(rows)}"
            )
        yield name, _instance(layout, False, ";" not in separator)
