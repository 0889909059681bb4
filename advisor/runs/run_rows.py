"""Reads the rows of a run log into a table of values and a table of costs."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from cssmp_env.errors import FixableError, InputError, errors_about
from cssmp_env.formats.numbers import NumberReader
from cssmp_env.formats.storage import PathLike
from cssmp_env.run_log import Runs
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.limits import MAX_COST, MAX_LOGGED_ITEMS, MAX_LOGGED_RUNS
from cssmp_env.utils.options import unknown_name_error
from cssmp_env.utils.text import counted, label_key, name_key, short_repr

from ..tables.cells import TOTAL, Row, as_text, is_figure, listed, listed_rows
from ..tables.columns import ColumnRoles, FileReading
from ..tables.item_columns import take_units_row
from ..tables.labels import GAP_MARKS, Marks
from ..tables.sheets import Sheet
from ..tables.source import ColumnRequests, Columns, Source
from .run_columns import (
    REPEATABLE_RUN_ROLES,
    RUN_ROLES,
    KnownTitles,
    assign_roles,
    header_rule,
    titles_by_role,
)
from .run_words import FAILED, FAILURE_WORDS, FALSE_WORDS, TRUE_WORDS

NAME_SEPARATOR = " / "  # between the columns that together name an item
EMPTY_PART = "-"


class RecordedRuns(NamedTuple):
    """The runs of a file.

    Attributes:
        runs: The (cases, n) values and costs, with the cases in the file's order.
        items: The items' names.
        reading: How the file was read.
        titles: By role, the titles of the columns that were read.
        numbers: The reader of its numbers, which knows their decimal mark.
    """

    runs: Runs
    items: list[str]
    reading: FileReading
    titles: dict[str, list[str]]
    numbers: NumberReader


class _Word(Enum):
    """What a cell may hold in place of a number."""

    FAILED = auto()
    BLANK = auto()  # it is empty, or says NA
    NOT_RUN = auto()  # the user has said so


class _Run(NamedTuple):
    case: int
    item: int
    value: float  # NaN if the run failed
    cost: float  # NaN if that was not recorded
    row: int


def run_source(
    path: PathLike, columns: Columns | None, sheet: str | None, encoding: str | None
) -> Source:
    """Return the source for a run log and the user's options."""
    requests = ColumnRequests(columns, {"runs": RUN_ROLES}, REPEATABLE_RUN_ROLES)
    return Source(path, "runs", requests, encoding, sheet, has_sheet_argument=True)


def read_runs(
    source: Source,
    marks: Marks | None,
    decimal: str | None = None,
    items: Sequence[str] | None = None,
    known_titles: KnownTitles | None = None,
) -> RecordedRuns:
    """Read a file with a row per run.

    Args:
        source: The file, from `run_source`.
        marks: What other texts stand for.
        decimal: The decimal mark, if the user has said which.
        items: The items, if an earlier log has settled them. Rows of other items are left out.
        known_titles: The titles that the columns had in that log.

    Returns:
        The runs. Whatever was interpreted or left out is named in a notice.

    Raises:
        InputError: If the file is faulty, or can be read in several ways.
    """
    if not isinstance(marks, Mapping | None):
        raise InputError(f"marks must map texts to meanings, not be {short_repr(marks)}")
    with errors_about(source.path):
        sheet = Sheet(source, header_rule(source, known_titles or {}))
        take_units_row(sheet)
        roles = ColumnRoles(sheet)
        assign_roles(roles, known_titles or {})
        if "cost" not in roles and "cost" in (known_titles or {}):
            roles.require(["cost"], lambda: [{"cost": column} for column in roles.free])
        reading = roles.finish(may_be_empty=["value", "cost", "status"])
        measured = [*roles.all_of("value"), *roles.all_of("cost")]
        numbers = sheet.number_reader(measured, decimal, can_choose=items is None)
        reader = _RowReader(roles, numbers, marks or {}, items)
        runs = reader.read()
        sheet.report_skipped_rows()
    return RecordedRuns(runs, reader.items, reading, titles_by_role(roles), numbers)


class _RowReader:
    """Gathers the rows' runs. The arguments are those of `read_runs`."""

    def __init__(
        self, roles: ColumnRoles, numbers: NumberReader, marks: Marks, items: Sequence[str] | None
    ) -> None:
        self._roles = roles
        self._sheet = roles.sheet
        self._numbers = numbers
        self._marks = marks
        self._meanings = {name_key(str(text)): meaning for text, meaning in marks.items()}
        self.items = list(items or [])
        self._takes_new_items = items is None
        self._item_by_key = {_item_key(name): item for item, name in enumerate(self.items)}
        self._item_by_name: dict[str, int | None] = {}  # a cache
        self._case_by_key: dict[tuple[str, ...], int] = {}
        self._case_above: tuple[str, ...] = ()
        self._rows_by_notice: dict[str, list[int]] = defaultdict(list)

    def read(self) -> Runs:
        runs = [run for row in self._sheet if (run := self._read_row(row)) is not None]
        unknown_items = [name for name, item in self._item_by_name.items() if item is None]
        if unknown_items and not runs:
            raise unknown_name_error("item", unknown_items[0], self.items)
        if not runs:
            raise InputError(f"there are no runs below the header in row {self._sheet.header_row}")
        if unknown_items:
            self._sheet.notify(
                f"these are no items, so their rows were not used: {listed(unknown_items)}"
            )
        if "cost" not in self._roles:
            self._sheet.notify("no column holds the costs, so each run costs 1")
        tables = self._as_tables(np.array(runs))
        for notice, rows in self._rows_by_notice.items():
            self._sheet.notify(f"{notice}: {listed_rows(rows)}")
        return tables

    def _read_row(self, row: Row) -> _Run | None:
        name = self._item_name(row)
        if name is None:
            return None
        case_key = self._case_key(row)
        value, cost = self._measurement(row)
        if value is _Word.NOT_RUN:
            self._note(row, "left out the rows that record no run")
            return None
        item = self._item_of(name)
        if item is None:
            return None
        case = self._case_by_key.setdefault(case_key, len(self._case_by_key))
        if len(self._case_by_key) * len(self.items) > MAX_LOGGED_RUNS:
            raise InputError(f"cases × items is above the limit of {MAX_LOGGED_RUNS:,}")
        return _Run(case, item, _as_number(value), _as_number(cost), row.number)

    def _item_name(self, row: Row) -> str | None:
        """Return the name of a row's item, or None for a row of totals."""
        columns = self._roles.all_of("item")
        parts = [self._sheet.text(row, column) for column in columns]
        if any(parts):
            return NAME_SEPARATOR.join(part or EMPTY_PART for part in parts)
        if not any(TOTAL.fullmatch(name_key(as_text(cell))) for cell in row.cells):
            raise InputError(f"{self._sheet.place(row.number, columns[0])}: it is empty")
        self._note(row, "left out the totals")
        return None

    def _item_of(self, name: str) -> int | None:
        if name not in self._item_by_name:
            meant_name = self._meanings.get(name_key(name)) or name
            key = _item_key(name if self._takes_new_items else str(meant_name))
            if self._takes_new_items and key not in self._item_by_key:
                if len(self.items) == MAX_LOGGED_ITEMS:
                    raise InputError(f"it has more items than the limit of {MAX_LOGGED_ITEMS:,}")
                self._item_by_key[key] = len(self.items)
                self.items.append(name)
            self._item_by_name[name] = self._item_by_key.get(key)
        return self._item_by_name[name]

    def _case_key(self, row: Row) -> tuple[str, ...]:
        columns = self._roles.all_of("case")
        read = self._sheet.text if self._case_above else self._sheet.filled_text
        key = tuple(label_key(read(row, column)) for column in columns)
        if not all(key):
            self._note(row, "where no case is named, the case above was taken to continue")
            key = tuple(part or above for part, above in zip(key, self._case_above, strict=True))
        self._case_above = key
        return key

    def _measurement(self, row: Row) -> tuple[float | _Word, float | _Word]:
        """Return a row's value, which is a number, FAILED or NOT_RUN, and its cost."""
        roles = self._roles
        status = self._cell(row, "status") if "status" in roles else _Word.BLANK
        value = self._cell(row, "value") if "value" in roles else status
        cost = self._cell(row, "cost") if "cost" in roles else 1.0
        if _Word.NOT_RUN in (status, value, cost):
            return _Word.NOT_RUN, cost
        if _Word.FAILED in (status, cost) or status == 0:
            return _Word.FAILED, cost
        if value is _Word.BLANK:
            if "cost" not in roles or cost is _Word.BLANK:
                return _Word.NOT_RUN, cost
            self._note(row, "a run with a cost and no value was taken to have failed")
            return _Word.FAILED, cost
        return value, cost

    def _cell(self, row: Row, role: str) -> float | _Word:
        column = self._roles[role]
        text = self._sheet.text(row, column)
        word = name_key(text)
        meaning = self._meanings.get(word, word)
        if meaning is None:
            return _Word.NOT_RUN
        meaning = name_key(str(meaning))
        if meaning in FAILURE_WORDS:
            return _Word.FAILED
        if meaning in GAP_MARKS:
            return _Word.BLANK
        if role != "cost" and (meaning in TRUE_WORDS or meaning in FALSE_WORDS):
            return float(meaning in TRUE_WORDS)
        if word in self._meanings:
            with errors_about(f"the meaning of {short_repr(text)}"):
                return float(NumberReader().read(meaning, signed=role == "value"))
        # A status such as 0 may be an exit code or a truth value.
        if role == "status" or not is_figure(text) or text.startswith((">", "#")):
            raise self._ask_about(text, row, role)
        is_value = role == "value"
        number = self._sheet.number(self._numbers, row, column, shares=is_value, signed=is_value)
        if not is_value and number > MAX_COST:
            place = self._sheet.place(row.number, column)
            raise InputError(f"{place}: {short_repr(text)} is above the limit of {MAX_COST:,}")
        return float(number)

    def _ask_about(self, text: str, row: Row, role: str) -> FixableError:
        column = self._roles[role]
        meanings: list[str | None] = [FAILED, None]
        if role == "status":
            meanings.insert(0, "ok")
        elif role == "value" and not self._roles.holds_figures(column):
            meanings = ["true", "false", *meanings]
        remedies: list[dict[str, object]] = [
            {"marks": {**self._marks, text: meaning}} for meaning in meanings
        ]
        if role == "status" and role not in self._roles.requested:
            remedies.append(self._roles.remedy({"ignore": column}))
        expected = "no known status" if role == "status" else "not a number"
        place = self._sheet.place(row.number, column)
        return FixableError(f"{place}: {short_repr(text)} is {expected}. What is it?", *remedies)

    def _as_tables(self, runs: Array) -> Runs:
        """Turn (runs, 5) rows of `_Run` into tables, with the mean of any repeated runs."""
        cases, items, values, costs, rows = runs.T
        items = items.astype(np.int64)
        rows = rows.astype(np.int64)
        has_value = ~np.isnan(values)
        costs = self._estimated_costs(costs, items, has_value, rows)
        shape = (len(self._case_by_key), len(self.items))
        cells = cases.astype(np.int64) * shape[1] + items

        n_runs = np.bincount(cells, minlength=math.prod(shape))
        n_values = np.bincount(cells[has_value], minlength=len(n_runs))
        mean_values = _means(values[has_value], cells[has_value], n_values)
        mean_values[2 * n_values < n_runs] = np.nan  # most of its repeats failed
        if n_runs.max() > 1:
            self._report_repeats(rows[n_runs[cells] > 1].tolist())
        return Runs(mean_values.reshape(shape), _means(costs, cells, n_runs).reshape(shape))

    def _estimated_costs(self, costs: Array, items: Array, has_value: Array, rows: Array) -> Array:
        """Fill in the costs that were not recorded. A failed run may well have timed out."""
        is_known = ~np.isnan(costs)
        if not is_known.any():
            raise InputError("the column of costs has no number")
        for item in np.unique(items[~is_known]):
            is_own = items == item
            known = costs[is_known & is_own] if (is_known & is_own).any() else costs[is_known]
            costs[is_own & ~is_known & has_value] = np.median(known)
            costs[is_own & ~is_known & ~has_value] = known.max()
        if not is_known.all():
            notice = "a run without a cost got its item's median cost, or if it failed the highest"
            self._rows_by_notice[notice] = rows[~is_known].tolist()
        return costs

    def _report_repeats(self, rows: list[int]) -> None:
        notice = f"{counted(len(rows), 'row')} share their case and item with another"
        notice += ", so such runs were averaged"
        if self._roles.free:
            notice += " (if an unused column tells them apart, give it the role case or item)"
        self._rows_by_notice[notice] = rows

    def _note(self, row: Row, notice: str) -> None:
        self._rows_by_notice[notice].append(row.number)


def _item_key(name: str) -> tuple[str, ...]:
    return tuple(label_key(part) for part in name.split(NAME_SEPARATOR))


def _as_number(entry: float | _Word) -> float:
    return math.nan if isinstance(entry, _Word) else entry


def _means(numbers: Array, cells: Array, counts: Array) -> Array:
    """Return the mean of the numbers in each cell, and NaN for a cell that has none."""
    sums = np.bincount(cells, numbers, minlength=len(counts))
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)
