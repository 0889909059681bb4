"""Reads recorded cases: for each case, the state that each item turned out in."""

import difflib
from collections.abc import Sequence

import numpy as np

from ..errors import InputError, about, notify
from ..formats.storage import PathLike
from ..utils.arrays import Array
from ..utils.limits import check_scenarios
from ..utils.options import unknown
from ..utils.text import folded, label_key, shown
from .sheets import Sheet, as_text, title_key

LONG_TITLES = {
    "case": (
        "case",
        "cases",
        "caseid",
        "casename",
        "scenario",
        "episode",
        "problem",
        "instance",
        "id",
    ),
    "item": ("item", "items", "itemname", "name"),
    "state": ("state", "states", "statename", "outcome", "result"),
}
GAPS = ("", "na", "n/a", "#n/a", "nan", "null", "none", "?", "-", "–", "—", "unknown", "missing")


def read_cases(
    path: PathLike,
    items: Sequence[str],
    states: Sequence[Sequence[str]],
    encoding: str | None = None,
) -> Array:
    """(cases, n) int16, with 0 for a gap. The file has a column per item, or rows of case, item and state."""
    reader = _CaseReader(items, states)
    roles = {title: role for role, titles in LONG_TITLES.items() for title in titles}

    def header_score(titles: list[str]) -> int:
        is_long = len({roles.get(title_key(title)) for title in titles} - {None}) == 3
        return max(sum(reader.find_item(title) is not None for title in titles), 3 * is_long)

    with about(path):
        sheet = Sheet(path, header_score, min(len(items), 3), encoding=encoding)
        if not sheet.has_header or not header_score(sheet.header):
            raise InputError(
                f"no header: expected a column per item, such as {shown(items[0])}, or the columns case, item and state"
            )
        columns = {
            roles.get(title_key(title)): at for at, title in reversed(list(enumerate(sheet.header)))
        }
        is_long = (
            LONG_TITLES.keys() <= columns.keys()
            and reader.find_item(sheet.header[columns["item"]]) is None
        )
        cases = (
            reader.long(sheet, *map(columns.__getitem__, LONG_TITLES))
            if is_long
            else reader.wide(sheet, path)
        )
        if not np.any(cases):
            raise InputError(f"there are no outcomes below the header in row {sheet.header_row}")
    table = np.array(cases, np.int16)
    if absent := [shown(items[item]) for item in np.flatnonzero(~table.any(axis=0)).tolist()]:
        notify(
            f"{path}: no case has an outcome of {', '.join(absent[:10])}{' and more' * (len(absent) > 10)}"
        )
    return table[table.any(axis=1)]


class _CaseReader:
    def __init__(self, items: Sequence[str], states: Sequence[Sequence[str]]) -> None:
        self._items, self._states, self._width = items, states, max(map(len, states))
        self._positions = {label_key(name): item for item, name in enumerate(items)} | {
            name: item for item, name in enumerate(items)
        }
        self._known = [
            {label_key(name): state for state, name in enumerate(own, 1)} for own in states
        ]

    def find_item(self, text: str) -> int | None:
        return self._positions.get(text, self._positions.get(label_key(text)))

    def wide(self, sheet: Sheet, source: object) -> list[Array]:
        found, others = dict[int, int](), []
        for at, title in enumerate(sheet.header):
            if (item := self.find_item(title)) is None:
                others += [at] * bool(title)
            elif found.setdefault(item, at) != at:
                raise InputError(f"row {sheet.header_row}: two columns are titled {shown(title)}")
        absent = {folded(name): name for item, name in enumerate(self._items) if item not in found}
        for at in others[:100]:
            if close := difflib.get_close_matches(
                folded(sheet.header[at]), list(absent)[:2000], 1, 0.8
            ):
                raise InputError(
                    f"{sheet.place(sheet.header_row, at)}: did you mean the item {shown(absent[close[0]])}?"
                )
        if unused := [
            shown(sheet.header[at]) for at in others if at
        ]:  # the first may name the case
            notify(
                f"{source}: these columns are no items, and were not used: {', '.join(unused[:20])}"
            )
        sheet.columns, cases = {str(item): at for item, at in found.items()}, list[Array]()
        for number, cells in sheet:
            case = self._new_case(cases)
            for item, at in found.items():
                case[item] = self._state(item, as_text(cells[at]), sheet, number, at)
        return cases

    def long(
        self, sheet: Sheet, case_column: int, item_column: int, state_column: int
    ) -> list[Array]:
        cases, by_name, name = list[Array](), dict[str, Array](), ""
        sheet.columns = {"case": case_column, "item": item_column}
        for row in sheet:
            name = label_key(as_text(row[1][case_column]) or name or sheet.name(row, case_column))
            case = (
                by_name[name]
                if name in by_name
                else by_name.setdefault(name, self._new_case(cases))
            )
            if (item := self.find_item(text := sheet.name(row, item_column))) is None:
                raise InputError(
                    f"{sheet.place(row[0], item_column)}: {unknown('item', text, self._items)}"
                )
            state = self._state(item, as_text(row[1][state_column]), sheet, row[0], state_column)
            if state and case[item] not in (0, state):
                raise InputError(
                    f"row {row[0]}: the case {shown(name)} already has another state of {shown(text)}"
                )
            case[item] = state or case[item]
        return cases

    def _new_case(self, cases: list[Array]) -> Array:
        check_scenarios(len(cases) + 1, len(self._items), self._width)
        cases.append(np.zeros(len(self._items), np.int16))
        return cases[-1]

    def _state(self, item: int, text: str, sheet: Sheet, row: int, column: int) -> int:
        known = self._known[item]
        if text not in known:
            key = label_key(text)
            if key not in known and key not in GAPS:
                error = unknown(f"state of {shown(self._items[item])}:", text, self._states[item])
                raise InputError(f"{sheet.place(row, column)}: {error}")
            known[text] = known.get(key, 0)
        return known[text]
