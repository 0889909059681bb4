"""Reads recorded cases: for each case, the state that each item turned out in."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cssmp_env.errors import FixableError, InputError, errors_about
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.limits import MAX_CELLS
from cssmp_env.utils.text import counted, label_key, name_key, short_repr

from .case_columns import assign_long, assign_wide, case_name_remedies, header_rule, is_wide
from .cells import TOTAL, Row, as_text, listed, listed_rows
from .columns import ColumnRoles, FileReading
from .estimation import are_whole
from .labels import GAP, Labels
from .records import CountReader, ItemColumn, data_rows
from .sheets import Sheet
from .source import Source

NO_ROW = -1  # in place of a state, while a long file has had no row for that case and item
# Over more cases than this, a row of totals has some sum that is no state.
MAX_SUMMED_CASES = 200


class RecordedCases(NamedTuple):
    """The cases of a file, in its order.

    Attributes:
        states: (cases, n) int16 states, counted from 1, with 0 for a gap.
        weights: (cases,) positive counts or relative weights. They are 1 if the file has none.
        rows: The number of each case's first row.
        reading: How the file was read.
        n_blank: The number of cases or rows that were left out since they record no state.
    """

    states: Array
    weights: Array
    rows: list[int]
    reading: FileReading
    n_blank: int

    @property
    def n_cases(self) -> int:
        """The number of cases, where a row with a count stands for that many."""
        return int(self.weights.sum()) if are_whole(self.weights) else len(self.weights)


@dataclass(slots=True)
class _Case:
    first_row: int
    states: Array
    weight: float


def read_cases(source: Source, labels: Labels) -> RecordedCases:
    """Read a file with a column per item, or with the columns case, item and state.

    Args:
        source: The file, whose columns have the roles of `case_columns.CASE_ROLES`.
        labels: The names of the instance's items and states.

    Returns:
        The cases that record some state. Whatever was left out is named in a notice.

    Raises:
        InputError: If the file is faulty, or can be read in several ways.
    """
    with errors_about(source.path):
        sheet = Sheet(source, header_rule(source, labels))
        roles = ColumnRoles(sheet)
        if is_wide(roles, labels):
            column_by_item = assign_wide(roles, labels)
            reading = roles.finish(may_be_empty=["case"])
            cases = _read_wide(roles, labels, column_by_item)
            n_blank = _report_empty_rows(sheet, labels, column_by_item)
        else:
            assign_long(roles, labels)
            reading = roles.finish(may_be_empty=["state", "count"])
            cases = _LongReader(roles, labels).read()
            n_blank = 0
        sheet.report_skipped_rows()
        _check_marks(cases, labels)
        n_blank += sum(not case.states.any() for case in cases)
        cases = _without_empty_cases(cases, sheet)
    recorded = RecordedCases(
        states=np.array([case.states for case in cases]),
        weights=np.array([case.weight for case in cases]),
        rows=[case.first_row for case in cases],
        reading=reading,
        n_blank=n_blank,
    )
    _report_weights_and_gaps(recorded, roles, labels)
    return recorded


def _read_wide(roles: ColumnRoles, labels: Labels, column_by_item: dict[int, int]) -> list[_Case]:
    sheet = roles.sheet
    count_reader = CountReader(roles)
    cases: list[_Case] = []
    rows_by_name: dict[tuple[str, ...], list[int]] = {}
    for row in sheet:
        if _is_total(row, roles, labels, column_by_item, cases_above=cases):
            sheet.notify(f"row {row.number} holds totals, so it was left out")
            continue
        _check_size(len(cases) + 1, len(labels.items))
        states = np.full(len(labels.items), GAP, np.int16)
        for item, column in column_by_item.items():
            states[item] = labels.read_state(item, sheet, row, column)
        cases.append(_Case(row.number, states, count_reader.read(row)))
        name = tuple(as_text(row.cells[column]) for column in roles.all_of("case"))
        if any(name):
            rows_by_name.setdefault(name, []).append(row.number)
    repeats = [number for rows in rows_by_name.values() for number in rows[1:]]
    if repeats:
        sheet.notify(
            f"the name of an earlier case comes again in {listed_rows(repeats)}; "
            "each row was read as a case of its own"
        )
    return cases


def _report_empty_rows(sheet: Sheet, labels: Labels, column_by_item: dict[int, int]) -> int:
    """Name and count the empty rows that may be cases, since an empty cell is a state."""
    has_only_items = len(column_by_item) == len(sheet.header)
    if not (sheet.empty_rows and has_only_items and labels.is_state("")):
        return 0
    sheet.notify(
        f"left out the empty {listed_rows(sheet.empty_rows)}; "
        "to have such rows read as cases, add a column that names the cases"
    )
    return len(sheet.empty_rows)


def _is_total(
    row: Row,
    roles: ColumnRoles,
    labels: Labels,
    column_by_item: dict[int, int],
    cases_above: list[_Case],
) -> bool:
    """Return whether a row is named like a total, and has no states or the sums of those above."""
    label = as_text(row.cells[roles.get("case") or 0])
    if not TOTAL.fullmatch(name_key(label)):
        return False
    texts = [as_text(row.cells[column]) for column in column_by_item.values()]
    if not all(text and labels.is_state(text) for text in texts):
        return True
    # The sums of columns of 0 and 1 can pass for states.
    if not 1 < len(cases_above) <= MAX_SUMMED_CASES:
        return False
    sums = [_sum_of_states(item, labels, cases_above) for item in column_by_item]
    return sums == [label_key(text) for text in texts]


def _sum_of_states(item: int, labels: Labels, cases: list[_Case]) -> str | None:
    """Return the sum of an item's states as a text, or None unless they are whole numbers."""
    names = labels.states[item]
    if not all(name.isdecimal() for name in names):
        return None
    states = [case.states[item] for case in cases if case.states[item] != GAP]
    return str(sum(int(names[state - 1]) for state in states))


class _LongReader:
    """Gathers the rows of a long file into cases."""

    def __init__(self, roles: ColumnRoles, labels: Labels) -> None:
        self._roles = roles
        self._sheet = roles.sheet
        self._labels = labels
        self._item_column = ItemColumn(roles, labels)
        self._count_reader = CountReader(roles)
        self._cases: dict[tuple[str, ...], _Case] = {}
        self._nameless_rows: list[int] = []
        self._repeated_rows: list[int] = []

    def read(self) -> list[_Case]:
        name: tuple[str, ...] = ()
        for row in data_rows(self._roles):
            name = self._case_name(row, name_above=name)
            case = self._case_of(row, name)
            item = self._item_column.read(row)
            if item is not None:
                self._enter(row, name, case, item)
        self._item_column.report_unknown()
        self._fill_absent_rows()
        if self._nameless_rows:
            self._sheet.notify(
                f"no case is named in {listed_rows(self._nameless_rows)}, "
                "so the case above was taken to continue"
            )
        if self._repeated_rows:
            self._sheet.notify(
                f"left out {listed_rows(self._repeated_rows)}, where a case has an item again"
            )
        return list(self._cases.values())

    def _case_name(self, row: Row, name_above: tuple[str, ...]) -> tuple[str, ...]:
        columns = self._roles.all_of("case")
        if not name_above:
            return tuple(label_key(self._sheet.filled_text(row, column)) for column in columns)
        parts = [label_key(self._sheet.text(row, column)) for column in columns]
        if not all(parts):
            self._nameless_rows.append(row.number)
        return tuple(part or above for part, above in zip(parts, name_above, strict=True))

    def _case_of(self, row: Row, name: tuple[str, ...]) -> _Case:
        counts = self._count_reader
        n_items = len(self._labels.items)
        if name not in self._cases:
            _check_size(len(self._cases) + 1, n_items)
            states = np.full(n_items, NO_ROW, np.int16)
            self._cases[name] = _Case(row.number, states, counts.read(row))
        case = self._cases[name]
        has_count = counts.column is not None and self._sheet.text(row, counts.column)
        if has_count and counts.read(row) != case.weight:
            raise counts.refusal(
                f"{self._sheet.place(row.number, self._roles['count'])}: a case has one count, "
                f"but row {case.first_row} gives this case {case.weight:g}"
            )
        return case

    def _enter(self, row: Row, name: tuple[str, ...], case: _Case, item: int) -> None:
        state = self._labels.read_state(item, self._sheet, row, self._roles["state"])
        earlier = case.states[item]
        if earlier in (NO_ROW, GAP):
            case.states[item] = state
        elif state in (earlier, GAP):
            self._repeated_rows.append(row.number)
        else:
            raise FixableError(
                f"row {row.number}: the case {short_repr(', '.join(name))} "
                "already has another state "
                f"of {short_repr(self._labels.items[item])}",
                *case_name_remedies(self._roles),
            )

    def _fill_absent_rows(self) -> None:
        """Read an item that a case does not list as an empty cell of a wide file is read."""
        empty_states: dict[int, int] = {}
        for case in self._cases.values():
            for item in np.flatnonzero(case.states == NO_ROW).tolist():
                if item not in empty_states:
                    place = f"the case in row {case.first_row}"
                    empty_states[item] = self._labels.resolve(item, "", place)
                case.states[item] = empty_states[item]


def _check_size(n_cases: int, n_items: int) -> None:
    if n_cases * n_items > MAX_CELLS:
        raise InputError(f"cases × items is above the limit of {MAX_CELLS:,}")


def _check_marks(cases: list[_Case], labels: Labels) -> None:
    if cases:
        is_gap = np.array([case.states for case in cases]) == GAP
        is_gap = is_gap[:, ~is_gap.all(axis=0)]  # items without any outcome get their own notice
        labels.check_marks(n_gaps=int(is_gap.sum()), n_cells=is_gap.size)


def _without_empty_cases(cases: list[_Case], sheet: Sheet) -> list[_Case]:
    kept = []
    rows_by_reason: dict[str, list[int]] = {}
    for case in cases:
        if not case.states.any():
            rows_by_reason.setdefault("no recorded state", []).append(case.first_row)
        elif case.weight == 0:
            rows_by_reason.setdefault("a count of 0", []).append(case.first_row)
        else:
            kept.append(case)
    if not kept:
        raise InputError(f"there are no outcomes below the header in row {sheet.header_row}")
    for reason, rows in rows_by_reason.items():
        sheet.notify(f"left out {counted(len(rows), 'case')} with {reason}: {listed_rows(rows)}")
    return kept


def _report_weights_and_gaps(cases: RecordedCases, roles: ColumnRoles, labels: Labels) -> None:
    sheet = roles.sheet
    if "count" in roles:
        title = short_repr(sheet.header[roles["count"]])
        if are_whole(cases.weights):
            total = counted(cases.n_cases, "case")
            sheet.notify(f"{title} was read as how often each case happened: {total} in all")
        else:
            sheet.notify(f"{title} was read as the cases' relative weights")
    is_gap = cases.states == GAP
    is_absent = is_gap.all(axis=0)
    if is_absent.any():
        names = [labels.items[item] for item in np.flatnonzero(is_absent).tolist()]
        sheet.notify(f"no case has an outcome of {listed(names)}")
    is_gap = is_gap[:, ~is_absent]
    if is_gap.any():
        first_row = cases.rows[is_gap.any(axis=1).argmax()]
        sheet.notify(
            f"it has {counted(int(is_gap.sum()), 'gap')} among {is_gap.size:,} states, "
            f"where nothing was recorded; the first is in the case of row {first_row}"
        )
