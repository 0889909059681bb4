"""The one reader of a table's rows, which the roles of its columns drive.

A *long* file has a row per case and item, and a column that names the item. A *wide* file has a row
per case, and a column for each item. Both give the same records, so whatever gathers those need not
know the layout.
"""

import functools
import itertools
import operator
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from cssmp_env.errors import InputError
from cssmp_env.utils.options import unknown_name_error
from cssmp_env.utils.text import label_key, name_key

from .cells import Cell, Row, as_text, is_filled, listed_rows, quoted_list
from .columns import ColumnRoles

T = TypeVar("T")

WIDE_ROLE = "an item's states"  # the role of each item's column in a wide file
NAME_SEPARATOR = " / "  # between the columns that together name an item
TOTAL = re.compile(
    r"((sub|grand)[ -]?)?(total[es]?|totaal|sum|summ[ae]|suma|somme|zwischensumme|gesamt(summe)?)\b"
)


@dataclass(slots=True)
class RowRecord:
    """What one row tells of one case.

    Attributes:
        row: The row.
        case: What all rows of that case have in common. It is empty in a file without cases.
        outcomes: By an item's name as the file spells it, the column that has its outcome.
    """

    row: Row
    case: tuple[str, ...]
    outcomes: Mapping[str, int]


def read_records(
    roles: ColumnRoles,
    outcome_role: str,
    is_total: Callable[[Row], bool] | None = None,
    spelling: Callable[[str], str] = label_key,
) -> Iterator[RowRecord]:
    """Yield the records of a wide or a long file.

    Args:
        roles: The file's columns.
        outcome_role: The role of the column that has the outcomes in a long file.
        is_total: As in `read_rows`.
        spelling: Gives the same text for the names that are one case.
    """
    if WIDE_ROLE in roles:
        return _wide_records(roles, read_rows(roles, is_total=is_total))
    return _long_records(roles, read_rows(roles, "case", is_total), roles[outcome_role], spelling)


def read_rows(
    roles: ColumnRoles, filled_down: str = "", is_total: Callable[[Row], bool] | None = None
) -> Iterator[Row]:
    """Yield the rows of data, and at the end give the notices about what was left out.

    Args:
        roles: The file's columns.
        filled_down: The role, if any, whose empty cells repeat the cell above.
        is_total: Whether a row holds totals, for a table in which such a row can pass for data. By
            default those rows do that say so, and lack an item or a state.
    """
    sheet = roles.sheet
    is_total = is_total or _total_without_outcome(roles)
    filled_columns = roles.all_of(filled_down)
    filling = (
        f"no {filled_down} is named in {{rows}}, so the {filled_down} above was taken to continue"
    )
    totals = []
    above = None
    for row in sheet:
        if is_total(row):
            totals.append(row.number)
            continue
        for column in filled_columns:
            if is_filled(row.cells[column]):
                continue
            if above is None:
                raise sheet.error(row, column, "it is empty")
            row.cells[column] = above.cells[column]
            sheet.note(row, filling)
        above = row
        yield row
    if len(totals) == 1:
        sheet.notify(f"{listed_rows(totals)} holds totals, so it was left out")
    elif totals:
        sheet.notify(f"{listed_rows(totals)} hold totals, so they were left out")
    sheet.report_notes()


def cached_by(columns: Sequence[int], read: Callable[[Row], T]) -> Callable[[Row], T]:
    """Return `read`, but run only once for all rows that have the same cells in these columns."""
    cells_in = operator.itemgetter(*columns) if columns else lambda cells: ()
    results: dict[object, T] = {}

    def cached(row: Row) -> T:
        cells = cells_in(row.cells)
        if cells not in results:
            results[cells] = read(row)
        return results[cells]

    return cached


def says_total(cell: Cell) -> bool:
    """Return whether a cell is a word such as "Total" or "Summe"."""
    return bool(TOTAL.fullmatch(name_key(as_text(cell))))


def _total_without_outcome(roles: ColumnRoles) -> Callable[[Row], bool]:
    item_columns = roles.all_of("item")
    state_column = roles.get("state")

    def is_total(row: Row) -> bool:
        if state_column is None or is_filled(row.cells[state_column]):
            for column in item_columns:
                if is_filled(row.cells[column]):
                    return False
        return any(map(says_total, row.cells))

    return is_total


def _long_records(
    roles: ColumnRoles, rows: Iterator[Row], outcome_column: int, spelling: Callable[[str], str]
) -> Iterator[RowRecord]:
    sheet = roles.sheet
    case_columns = roles.all_of("case")
    item_columns = roles.all_of("item")

    def case_in(row: Row) -> tuple[str, ...]:
        return tuple(spelling(sheet.text(row, column)) for column in case_columns)

    def outcomes_in(row: Row) -> dict[str, int]:
        parts = [sheet.text(row, column) for column in item_columns]
        if not any(parts):
            raise sheet.error(row, item_columns[0], "it is empty")
        return {NAME_SEPARATOR.join(part or "-" for part in parts): outcome_column}

    case_of = cached_by(case_columns, case_in)
    outcomes_of = cached_by(item_columns, outcomes_in)
    for row in rows:
        yield RowRecord(row, case_of(row), outcomes_of(row))


def _wide_records(roles: ColumnRoles, rows: Iterator[Row]) -> Iterator[RowRecord]:
    sheet = roles.sheet
    case_columns = roles.all_of("case")
    outcomes = {sheet.header[column]: column for column in roles.all_of(WIDE_ROLE)}
    names = set()
    for row in rows:
        name = tuple(as_text(row.cells[column]) for column in case_columns)
        if any(name) and name in names:
            sheet.note(
                row,
                "the name of an earlier case comes again in {rows}; "
                "each row was read as a case of its own",
            )
        names.add(name)
        yield RowRecord(row, (f"row {row.number}",), outcomes)


class ItemFinder:
    """Finds the items that records name, and keeps track of the names that are none.

    Args:
        roles: The file's columns.
        find: Gives the item that a name spells, or None.

    Attributes:
        n_rows: The number of rows of each item.
        unknown_rows: The rows of each name that is no item.
    """

    def __init__(self, roles: ColumnRoles, find: Callable[[str], int | None]) -> None:
        self.n_rows: dict[int, int] = defaultdict(int)
        self.unknown_rows: dict[str, list[int]] = defaultdict(list)
        self._roles = roles
        self._find = functools.cache(find)

    def find(self, name: str, row: Row) -> int | None:
        """Return the item that a row names, or None if there is no such item."""
        item = self._find(name)
        if item is None:
            self.unknown_rows[name].append(row.number)
        else:
            self.n_rows[item] += 1
        return item

    def place_of(self, unknown_name: str) -> str:
        """Name the first cell that has a name which is no item."""
        return self._roles.sheet.place(self.unknown_rows[unknown_name][0], self._roles["item"])

    def report_unknown(self, items: Sequence[str]) -> None:
        """Give a notice of the unknown names, or refuse a file that names none of these items."""
        if not self.unknown_rows:
            return
        if not any(self.n_rows.values()):
            name = next(iter(self.unknown_rows))
            raise InputError(f"{self.place_of(name)}: {unknown_name_error('item', name, items)}")
        rows = listed_rows(itertools.chain.from_iterable(self.unknown_rows.values()))
        names = quoted_list(self.unknown_rows)
        self._roles.sheet.notify(
            f"these are no items, so their rows were not used: {names} ({rows})"
        )
