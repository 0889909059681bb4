"""Reads a log of runs, and gathers its records into tables of values and costs."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cssmp_env import Instance
from cssmp_env.errors import FixableError, InputError, errors_about
from cssmp_env.formats.numbers import NumberReader
from cssmp_env.formats.storage import PathLike
from cssmp_env.run_log import Runs
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.limits import MAX_LOGGED_ITEMS, MAX_LOGGED_RUNS
from cssmp_env.utils.text import counted, name_key, short_repr, state_label

from ..tables.cells import Row, listed_rows, quoted_list, title_key
from ..tables.labels import Marks, Names, checked_marks
from ..tables.records import NAME_SEPARATOR, WIDE_ROLE, ItemFinder, read_records
from ..tables.source import ColumnRequests, Columns, FileReading, Source, Table, as_file
from ..tables.units import MILLISECONDS, Unit
from .log_cells import CellReader
from .log_columns import CELLS, LogColumns
from .log_roles import ERROR_METRIC, RUN_ROLE_NAMES, RUN_ROLES, SUMMARY

# What a user is told of a log without values, by what it has in their place.
WITHOUT_VALUES = {
    "status": "it has no values, so a run that succeeded by its status is worth 1",
    "cost": "it has no values, so a run with a time counts as solved, and is worth 1",
}


class RecordedRuns(NamedTuple):
    """The runs of a file.

    Attributes:
        runs: The (cases, n) values and costs, with the cases in the file's order.
        items: The items' names.
        reading: How the file was read.
        titles: By role, the titles of the columns that were read, with their units.
        numbers: The reader of its numbers, which knows their decimal mark.
        units: The units of the "value" and the "cost".
    """

    runs: Runs
    items: list[str]
    reading: FileReading
    titles: dict[str, list[str]]
    numbers: NumberReader
    units: dict[str, Unit]


class _Run(NamedTuple):
    case: int
    item: int
    value: float  # NaN if the run failed
    cost: float  # NaN if that was not recorded
    row: int


def read_runs(
    path: PathLike,
    *,
    sheet: str | None,
    columns: Columns | None,
    marks: Marks | None,
    encoding: str | None,
    decimal: str | None = None,
    wide: bool = False,
    items: Sequence[str] = (),
    known_titles: Mapping[str, Sequence[str]] | None = None,
) -> RecordedRuns:
    """Read a log.

    Args:
        path: The file.
        sheet: As in `import_runs`.
        columns: Likewise.
        marks: Likewise.
        encoding: Likewise.
        decimal: Likewise.
        wide: Likewise.
        items: The items, if an earlier log has settled them. Rows of other items are left out.
        known_titles: By role, the titles that the columns had in that log. The amounts are
            converted to their units.

    Returns:
        The runs. Whatever was interpreted or left out is named in a notice.

    Raises:
        InputError: If the file is faulty, or can be read in several ways.
    """
    requests = ColumnRequests(columns, {"runs": RUN_ROLE_NAMES}, ("case", "item", "ignore"))
    marks = checked_marks(marks)
    with errors_about(path):
        source = Source(path, "runs", requests, encoding, sheet)
        roles = LogColumns(source, wide, items, known_titles or {})
        recorded = _RunReader(roles, marks, decimal, items).read()
        _check_measure(roles, known_titles or {})
        return _in_known_units(recorded, roles, known_titles or {})


def read_new_runs(
    instance: Instance,
    path: Table,
    *,
    sheet: str | None = None,
    columns: Columns | None = None,
    marks: Marks | None = None,
    encoding: str | None = None,
) -> RecordedRuns:
    """Read a log of an instance's items as its own log was read, unless the options differ."""
    assert instance.run_log is not None
    return read_runs(
        as_file(path, "replay"),
        sheet=sheet,
        columns=columns,
        marks=instance.run_log.marks | checked_marks(marks),
        encoding=encoding,
        items=[instance.item_name(item) for item in range(instance.n_items)],
        known_titles=instance.run_log.columns,
    )


def _check_measure(roles: LogColumns, known_titles: Mapping[str, Sequence[str]]) -> None:
    """Ask before errors are replayed in place of an earlier log's scores, or the reverse."""
    if "value" not in known_titles or "value" not in roles or "value" in roles.requested:
        return
    old = known_titles["value"][0]
    new = roles.title("value")
    if title_key(old) in (title_key(new), CELLS):
        return
    problem = f"its values are titled {short_repr(new)}, and the past ones {short_repr(old)}"
    is_plain = any(RUN_ROLES["value"].rank(title) == 0 for title in (old, new))  # as "value" is
    if not is_plain and ERROR_METRIC.matches(old) != ERROR_METRIC.matches(new):
        problem += "; name the column if they measure the same"
        raise FixableError(problem, roles.remedy({"value": roles["value"]}))
    roles.sheet.notify(f"{problem}, which was taken to be the same measure")


def _in_known_units(
    recorded: RecordedRuns, roles: LogColumns, known_titles: Mapping[str, Sequence[str]]
) -> RecordedRuns:
    """Convert times to the unit of an earlier log, and refuse any other change of unit."""
    tables = []
    for role, table in zip(("value", "cost"), recorded.runs, strict=True):
        new = recorded.units[role].name
        old = Unit(known_titles[role][0]).name if role in known_titles else new
        units = f"its {role}s are in {new or 'no stated unit'}, and the past ones in "
        units += old or "no stated unit"
        if old != new and old in MILLISECONDS and new in MILLISECONDS:
            table = table * MILLISECONDS[new] / MILLISECONDS[old]
            roles.sheet.notify(f"{units}, so they were converted")
        elif old != new and old and new:
            raise InputError(f"{units}; convert them")
        elif old != new:
            is_plain = (old or new) == "s" or not re.search(r"[a-z%]", old or new)  # as "$" is
            if not is_plain and role in roles and role not in roles.requested:
                problem = f"{units}; convert them, or name the column if the unit is the same"
                raise FixableError(problem, roles.remedy({role: roles[role]}))
            roles.sheet.notify(f"{units}, which was taken to be the same")
        tables.append(table)
    return recorded._replace(runs=Runs(*tables))


class _RunReader:
    """Gathers a file's records into runs. The arguments are those of `read_runs`."""

    def __init__(
        self, roles: LogColumns, marks: Marks, decimal: str | None, items: Sequence[str]
    ) -> None:
        self._roles = roles
        self._sheet = roles.sheet
        self._is_wide = WIDE_ROLE in roles
        self._reading = roles.finish(may_be_empty=["value", "cost", "status", WIDE_ROLE])
        self._cells = CellReader(roles, marks, decimal, can_choose=not items)
        self._items = list(items)
        self._known_items = Names(items, _spelling, _any_spelling) if items else None
        self._item_by_spelling: dict[str, int] = {}
        self._case_by_key: dict[tuple[str, ...], int] = {}

    def read(self) -> RecordedRuns:
        roles = self._roles
        finder = ItemFinder(roles, self._find_item if self._known_items else self._add_item)
        runs = []
        is_total = self._is_summary if self._is_wide else None
        for record in read_records(roles, roles.outcome_role, is_total, spelling=state_label):
            row = record.row
            for name, column in record.outcomes.items():
                if self._is_wide:
                    finder.find(name, row)  # so that the items are in the header's order
                measurement = self._cells.measurement(row, column)
                if measurement is None:
                    if not self._is_wide:
                        self._sheet.note(row, "left out the rows that record no run: {rows}")
                    continue
                item = finder.find(name, row)
                if item is not None:
                    runs.append(_Run(self._case_of(record.case), item, *measurement, row.number))
        finder.report_unknown(self._items)
        if not runs:
            raise self._sheet.empty_error("runs")
        self._cells.check_notations()

        titles = {
            role: [self._sheet.header[column] for column in roles.all_of(role)]
            for role in RUN_ROLE_NAMES
            if role in roles
        }
        units = self._cells.units
        for role in units.keys() & {*titles, roles.outcome_role}:
            titles[role] = [units[role].full_title()]
        if roles.outcome_role != "value":
            self._sheet.notify(WITHOUT_VALUES[roles.outcome_role])
        if "cost" not in titles:
            self._sheet.notify(
                "no column holds the costs, so each run costs 1, and the budget is a number of runs"
            )
        tables = self._as_tables(np.array(runs))
        return RecordedRuns(tables, self._items, self._reading, titles, self._cells.numbers, units)

    def _is_summary(self, row: Row) -> bool:
        return any(SUMMARY.matches(str(row.cells[one])) for one in self._roles.all_of("case"))

    def _find_item(self, name: str) -> int | None:
        assert self._known_items is not None
        meant_name = str(self._cells.meanings.get(name_key(name)) or name)
        item = self._known_items.find(meant_name)
        if item is not None and _spelling(self._items[item]) != _spelling(meant_name):
            known = short_repr(self._items[item])
            self._sheet.notify(f"{short_repr(name)} was taken to be the item {known}")
        return item

    def _add_item(self, name: str) -> int:
        item = self._item_by_spelling.setdefault(_spelling(name), len(self._items))
        if item == MAX_LOGGED_ITEMS:
            raise InputError(f"it has more items than the limit of {MAX_LOGGED_ITEMS:,}")
        if item == len(self._items):
            self._items.append(name)
        return item

    def _case_of(self, key: tuple[str, ...]) -> int:
        case = self._case_by_key.setdefault(key, len(self._case_by_key))
        if len(self._case_by_key) * len(self._items) > MAX_LOGGED_RUNS:
            raise InputError(f"cases × items is above the limit of {MAX_LOGGED_RUNS:,}")
        return case

    def _merged(self, role: str, names: list[str], own: Array, other: Array) -> tuple[Array, Array]:
        """Merge the items or cases whose names differ only in letter case, unless they clash.

        Two items clash if one case has both, as it may have "CO" and "Co", and two cases likewise.

        Args:
            role: "item" or "case".
            names: Their names.
            own: (runs,) The index of each run's name.
            other: (runs,) The index of each run's case, or of its item.

        Returns:
            The indices of the names that are kept, and each run's index among those.
        """
        alike = defaultdict(list)
        for index, name in enumerate(names):
            alike[_any_spelling(name)].append(index)
        groups = [group for group in alike.values() if len(group) > 1]
        partners = defaultdict(set)
        for index, partner in zip(own.tolist(), other.tolist(), strict=True) if groups else ():
            partners[index].add(partner)

        targets = np.arange(len(names))
        spellings: dict[str, list[str]] = defaultdict(list)
        for group in groups:
            sets = [partners[index] for index in group]
            do_clash = len(set().union(*sets)) < sum(map(len, sets))
            if not do_clash:
                targets[group] = group[0]
            verdict = f"are different {role}s" if do_clash else f"were taken for the same {role}"
            spellings[verdict] += [names[index] for index in group]
        for verdict, found in spellings.items():
            self._sheet.notify(
                f"names that differ only in letter case {verdict}: {quoted_list(found)}"
            )
        return np.unique(targets[own], return_inverse=True)

    def _as_tables(self, runs: Array) -> Runs:
        """Turn (runs, 5) rows of `_Run` into tables, with the mean of any repeated runs."""
        cases, items, values, costs, rows = runs.T
        cases = cases.astype(np.int64)
        items = items.astype(np.int64)
        if self._known_items is None:
            kept_items, items = self._merged("item", self._items, items, cases)
            self._items = [self._items[item] for item in kept_items]
        case_names = list(map(NAME_SEPARATOR.join, self._case_by_key))
        kept_cases, cases = self._merged("case", case_names, cases, items)
        rows = rows.astype(np.int64)
        has_value = ~np.isnan(values)
        costs = self._estimated_costs(costs, items, has_value, rows)
        shape = (len(kept_cases), len(self._items))
        cells = cases * shape[1] + items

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
            # Where a time is all there is, a run that has none outlasted every one that has.
            longest = costs[is_known].max() if self._roles.outcome_role != "value" else known.max()
            costs[is_own & ~is_known & ~has_value] = longest
        if not is_known.all():
            whose = "" if self._roles.outcome_role == "value" else " of the log"
            self._sheet.notify(
                "a run without a cost got its item's median cost, or if it failed the highest"
                f"{whose}: {listed_rows(rows[~is_known].tolist())}"
            )
        return costs

    def _report_repeats(self, rows: list[int]) -> None:
        notice = f"{counted(len(rows), 'row')} share their case and item with another"
        notice += ", so such runs were averaged"
        if self._roles.free:
            notice += " (if an unused column tells them apart, give it the role case or item)"
        self._sheet.notify(f"{notice}: {listed_rows(rows)}")


def _spelling(name: str) -> str:
    return NAME_SEPARATOR.join(map(state_label, name.split(NAME_SEPARATOR)))


def _any_spelling(name: str) -> str:
    return name_key(_spelling(name))


def _means(numbers: Array, cells: Array, counts: Array) -> Array:
    """Return the mean of the numbers in each cell, and NaN for a cell that has none."""
    sums = np.bincount(cells, numbers, minlength=len(counts))
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)
