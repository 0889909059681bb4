"""Gathers the records of past outcomes: into cases, or into a log's counts of each state."""

import itertools
import numbers
from array import array
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cssmp_env import Instance
from cssmp_env.errors import FixableError, InputError, errors_about
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.limits import MAX_CELLS, MAX_VALUE
from cssmp_env.utils.text import counted, label_key, name_key, short_repr

from .case_columns import CASE_ROLE_NAMES, PROBABILITY, SHARE, WEIGHT, CaseColumns
from .cells import Row, as_text, listed_rows, quoted_list, title_key
from .columns import ColumnRoles
from .labels import GAP, MAX_CHECKED_NAMES, Labels, Marks
from .records import WIDE_ROLE, ItemFinder, RowRecord, read_records, says_total
from .source import ColumnRequests, Columns, FileReading, Source, Table, as_file

DEFAULT_SMOOTHING = 1.0
ROUNDING = 0.011  # by how much probabilities such as 0.33 may miss a sum of 1
MIN_WEIGHTED_SAMPLES = 10
NO_ROW = -1  # in place of a state, while a long file has had no row for that case and item


class RecordedCases(NamedTuple):
    """The cases of a file, in its order.

    Attributes:
        states: (cases, n) int16 states, counted from 1, with 0 for a gap.
        weights: (cases,) positive counts or relative weights. They are 1 if the file has none.
        rows: The number of each case's first row.
        reading: How the file was read.
        n_blank: The number of cases or rows that were left out since they record no state.
        is_distribution: Whether the rows are no cases that happened, but a table of joint
            probabilities.
    """

    states: Array
    weights: Array
    rows: list[int]
    reading: FileReading
    n_blank: int
    is_distribution: bool

    @property
    def n_cases(self) -> int:
        """The number of cases, where a row with a count stands for that many."""
        return int(self.weights.sum()) if are_whole(self.weights) else len(self.weights)


def read_cases(source: Source, labels: Labels) -> RecordedCases:
    """Read a file with a column per item, or with the columns case, item and state.

    Returns:
        The cases that record some state. Whatever was left out is named in a notice.

    Raises:
        InputError: If the file is faulty, or can be read in several ways.
    """
    with errors_about(source.path):
        return _CaseReader(CaseColumns.of_cases(source, labels), labels).read()


def read_new_cases(
    instance: Instance,
    path: Table,
    *,
    sheet: str | None = None,
    columns: Columns | None = None,
    marks: Marks | None = None,
    encoding: str | None = None,
) -> RecordedCases:
    """Read cases by the names of an instance's items and states. See `import_table`."""
    requests = ColumnRequests(columns, {"cases": CASE_ROLE_NAMES})
    source = Source(as_file(path, "replay"), "cases", requests, encoding, sheet)
    return read_cases(source, Labels.of_instance(instance, marks))


def read_log(source: Source, labels: Labels) -> tuple[Array, bool]:
    """Read a log with the columns item and state.

    Returns:
        (n, B) how often it has each item's states, and whether those are probabilities.
    """
    with errors_about(source.path):
        roles = CaseColumns.of_log(source, labels)
        roles.finish()
        sheet = roles.sheet
        finder = ItemFinder(roles, labels.find_item)
        count_reader = _CountReader(roles)
        items = []
        states = []
        weights = []
        gap_rows = []
        for record in read_records(roles, "state"):
            row = record.row
            (name,) = record.outcomes  # a log is never wide
            item = finder.find(name, row)
            if item is None:
                continue
            state = labels.read_state(item, sheet, row, roles["state"])
            if state == GAP:
                gap_rows.append(row.number)
            else:
                items.append(item)
                states.append(state - 1)
                weights.append(count_reader.read(row))
        _report_unknown_items(finder, labels)
        labels.check_marks(n_gaps=len(gap_rows), n_cells=len(gap_rows) + len(items))
        if not items:
            raise sheet.empty_error("outcomes")
    if gap_rows:
        sheet.notify(f"left out {listed_rows(gap_rows)}, where no state is recorded")
    counts = np.zeros((len(labels.items), max(map(len, labels.states))))
    np.add.at(counts, (items, states), as_counts(np.array(weights)))
    totals = np.bincount(items, weights)
    return counts, count_reader.are_probabilities(np.array(weights), totals[totals > 0])


def checked_smoothing(smoothing: float | None, is_distribution: bool = False) -> float:
    """Return the `smoothing` argument as a float, or its default. Given probabilities need none."""
    if smoothing is None:
        return 0.0 if is_distribution else DEFAULT_SMOOTHING
    if not isinstance(smoothing, numbers.Real) or not 0 <= smoothing <= MAX_VALUE:
        raise InputError(f"smoothing must be a number of at least 0, not {short_repr(smoothing)}")
    return float(smoothing)


def smoothed(counts: Array, pseudocounts: Array) -> Array:
    """Return (n, B) frequencies after adding the pseudocounts. A row with neither stays 0."""
    counts = counts + pseudocounts
    totals = counts.sum(axis=1, keepdims=True)
    return counts / np.where(totals > 0, totals, 1)


def are_whole(weights: Array) -> bool:
    """Return whether these are counts, and not merely relative weights."""
    return bool((weights == np.round(weights)).all())


def as_counts(weights: Array) -> Array:
    """Return counts as they are, and scale relative weights so that the mean row counts once."""
    return weights if are_whole(weights) else weights / weights.mean()


@dataclass(slots=True)
class _Case:
    first_row: int
    weight: float
    states: "array[int]"


class _CaseReader:
    """Gathers a file's records into cases."""

    def __init__(self, roles: CaseColumns, labels: Labels) -> None:
        self._roles = roles
        self._sheet = roles.sheet
        self._labels = labels
        self._is_wide = WIDE_ROLE in roles
        self._reading = roles.finish(may_be_empty=["case"] if self._is_wide else ["state", "count"])
        self._finder = ItemFinder(roles, labels.find_item)
        self._count_reader = _CountReader(roles)
        self._cases: dict[tuple[str, ...], _Case] = {}

    def read(self) -> RecordedCases:
        is_total = self._is_wide_total if self._is_wide else None
        for record in read_records(self._roles, "state", is_total):
            self._enter(record)
        _report_unknown_items(self._finder, self._labels)
        if not self._cases:
            raise self._sheet.empty_error("outcomes")
        states = np.array([case.states for case in self._cases.values()], np.int16)
        weights = np.array([case.weight for case in self._cases.values()])
        rows = np.array([case.first_row for case in self._cases.values()])
        self._fill_unlisted_items(states, rows)
        n_empty_rows = self._report_empty_rows()
        is_gap = _gaps_of_recorded_items(states)
        self._labels.check_marks(n_gaps=int(is_gap.sum()), n_cells=is_gap.size)

        is_blank = ~states.any(axis=1)
        is_uncounted = ~is_blank & (weights == 0)
        is_kept = ~is_blank & ~is_uncounted
        if not is_kept.any():
            raise self._sheet.empty_error("outcomes")
        self._report_left_out(rows[is_blank], "no recorded state")
        self._report_left_out(rows[is_uncounted], "a count of 0")
        n_blank = n_empty_rows + int(is_blank.sum())
        is_distribution = self._count_reader.are_probabilities(weights, weights.sum(keepdims=True))
        if is_distribution:
            weights = weights / weights.sum()
        cases = RecordedCases(
            states=states[is_kept],
            weights=weights[is_kept],
            rows=rows[is_kept].tolist(),
            reading=self._reading,
            n_blank=n_blank,
            is_distribution=is_distribution,
        )
        self._report_weights_and_gaps(cases)
        return cases

    def _enter(self, record: RowRecord) -> None:
        row = record.row
        states = self._case_of(record).states
        for name, column in record.outcomes.items():
            item = self._finder.find(name, row)
            if item is None:
                continue
            state = self._labels.read_state(item, self._sheet, row, column)
            if states[item] in (NO_ROW, GAP):
                states[item] = state
            elif state in (states[item], GAP):
                self._sheet.note(row, "left out {rows}, where a case has an item again")
            else:
                raise FixableError(
                    f"row {row.number}: the case {short_repr(', '.join(record.case))} already has "
                    f"another state of {short_repr(self._labels.items[item])}",
                    *self._roles.case_name_remedies(),
                )

    def _case_of(self, record: RowRecord) -> _Case:
        row = record.row
        counts = self._count_reader
        case = self._cases.get(record.case)
        if case is None:
            n_items = len(self._labels.items)
            if (len(self._cases) + 1) * n_items > MAX_CELLS:
                raise InputError(f"cases × items is above the limit of {MAX_CELLS:,}")
            unlisted = GAP if self._is_wide else NO_ROW
            case = _Case(row.number, counts.read(row), array("h", [unlisted]) * n_items)
            self._cases[record.case] = case
        elif counts.is_given(row) and counts.read(row) != case.weight:
            problem = (
                f"a case has one count, but row {case.first_row} gives this case {case.weight:g}"
            )
            raise counts.refusal(self._sheet.error(row, self._roles["count"], problem))
        return case

    def _is_wide_total(self, row: Row) -> bool:
        """Return whether a row is named like a total, and has no states or the sums of those."""
        if not says_total(row.cells[self._roles.get("case") or 0]):
            return False
        texts = {column: as_text(row.cells[column]) for column in self._roles.all_of(WIDE_ROLE)}
        if not all(text and self._labels.is_state(text) for text in texts.values()):
            return True
        # The sums of columns of 0 and 1 can pass for states, but not over many cases.
        if not 1 < len(self._cases) <= 200:
            return False
        return all(label_key(text) == self._sum_above(column) for column, text in texts.items())

    def _sum_above(self, column: int) -> str | None:
        """Return the sum of a column's states as a text, or None unless they are whole numbers."""
        item = self._labels.find_item(self._sheet.header[column])
        assert item is not None
        names = self._labels.states[item]
        if not all(name.isdecimal() for name in names):
            return None
        states = [case.states[item] for case in self._cases.values()]
        return str(sum(int(names[state - 1]) for state in states if state != GAP))

    def _fill_unlisted_items(self, states: Array, rows: Array) -> None:
        """Read an item that a long file's case does not list as an empty cell is read."""
        is_unlisted = states == NO_ROW
        first_rows = rows[is_unlisted.argmax(axis=0)]
        items = np.flatnonzero(is_unlisted.any(axis=0)).tolist()
        for item in sorted(items, key=lambda item: first_rows[item]):
            place = f"the case in row {first_rows[item]}"
            states[is_unlisted[:, item], item] = self._labels.resolve(item, "", place)

    def _report_empty_rows(self) -> int:
        """Name and count the empty rows that may be cases, since an empty cell is a state."""
        sheet = self._sheet
        has_only_items = len(self._roles.all_of(WIDE_ROLE)) == len(sheet.header)
        if not (sheet.empty_rows and has_only_items and self._labels.is_state("")):
            return 0
        sheet.notify(
            f"left out the empty {listed_rows(sheet.empty_rows)}; "
            "to have such rows read as cases, add a column that names the cases"
        )
        return len(sheet.empty_rows)

    def _report_left_out(self, rows: Array, reason: str) -> None:
        if len(rows):
            self._sheet.notify(
                f"left out {counted(len(rows), 'case')} with {reason}: {listed_rows(rows.tolist())}"
            )

    def _report_weights_and_gaps(self, cases: RecordedCases) -> None:
        sheet = self._sheet
        if "count" in self._roles:
            title = short_repr(self._roles.title("count"))
            if cases.is_distribution:
                sheet.notify(f"{title} was read as each row's probability, and not as past cases")
            elif are_whole(cases.weights):
                total = counted(cases.n_cases, "case")
                sheet.notify(f"{title} was read as how often each case happened: {total} in all")
            else:
                sheet.notify(
                    f"{title} was read as the cases' relative weights; if it holds exact "
                    "probabilities, title it 'probability'"
                )
        absent_items = np.flatnonzero(~cases.states.any(axis=0)).tolist()
        absent = [self._labels.items[item] for item in absent_items]
        if absent:
            sheet.notify(f"no case has an outcome of {quoted_list(absent)}")
        is_gap = _gaps_of_recorded_items(cases.states)
        if is_gap.any():
            first_row = cases.rows[is_gap.any(axis=1).argmax()]
            sheet.notify(
                f"it has {counted(int(is_gap.sum()), 'gap')} among {is_gap.size:,} states, "
                f"where nothing was recorded; the first is in the case of row {first_row}"
            )


class _CountReader:
    """Reads the column of counts or weights, if there is one."""

    def __init__(self, roles: ColumnRoles) -> None:
        self._roles = roles
        self._sheet = roles.sheet
        self._column = roles.get("count")
        self._numbers = roles.sheet.number_reader(roles.all_of("count"), can_choose=False)
        self._must_be_whole = "count" in roles and "count" in title_key(roles.title("count"))

    def is_given(self, row: Row) -> bool:
        return self._column is not None and bool(self._sheet.text(row, self._column))

    def read(self, row: Row) -> float:
        """Return how often a row happened, which is once if there is no such column."""
        if self._column is None:
            return 1.0
        try:
            count = self._sheet.number(self._numbers, row, self._column, shares=True)
            if self._must_be_whole and count != count.to_integral_value():
                raise self._sheet.error(row, self._column, f"{count} is not a whole number")
        except InputError as error:
            raise self.refusal(error) from None
        return float(count)

    def are_probabilities(self, weights: Array, totals: Array) -> bool:
        """Return whether the rows' weights are probabilities, given the sums that would be 1."""
        if self._column is None:
            return False
        title = self._roles.title("count")
        sum_to_one = np.allclose(totals, 1, rtol=ROUNDING, atol=0)
        sum_to_hundred = np.allclose(totals, 100, rtol=ROUNDING, atol=0)
        if PROBABILITY.matches(title) and not (sum_to_one or sum_to_hundred):
            total = totals[np.abs(totals - 1).argmax()]
            raise InputError(f"the column {short_repr(title)} sums to {total:.6g}, not 1")
        if PROBABILITY.matches(title) or SHARE.matches(title):
            return sum_to_one or sum_to_hundred
        # The weights of a sample are often scaled to sum to 1 too.
        is_sample = WEIGHT.matches(title) and len(weights) >= MIN_WEIGHTED_SAMPLES
        return sum_to_one and not are_whole(weights) and not is_sample

    def refusal(self, error: InputError) -> InputError:
        """Return the error for a bad count. A column that the user did not name may be ignored."""
        if "count" in self._roles.requested:
            return error
        return FixableError(str(error), self._roles.remedy({"ignore": self._roles["count"]}))


def _gaps_of_recorded_items(states: Array) -> Array:
    """Return where the gaps are, leaving out the items that have no outcome at all."""
    return states[:, states.any(axis=0)] == GAP


def _report_unknown_items(finder: ItemFinder, labels: Labels) -> None:
    """Ask about the unknown names that look like typos, and name the others in a notice."""
    for text, rows in itertools.islice(finder.unknown_rows.items(), MAX_CHECKED_NAMES):
        item = labels.misspelled_item(text, among=range(len(labels.items)))
        if item is None:
            continue
        name = labels.items[item]
        # A further item, such as M10 beside M1, has about as many rows as its look-alike.
        is_rare = 2 * len(rows) <= finder.n_rows[item]
        if finder.n_rows[item] == 0 or is_rare or _alphanumerics(text) == _alphanumerics(name):
            raise FixableError(
                f"{finder.place_of(text)}: unknown item {short_repr(text)}. "
                f"Did you mean {short_repr(name)}?",
                labels.remedy({text: name}),
                labels.remedy({text: None}),
            )
    finder.report_unknown(labels.items)


def _alphanumerics(text: str) -> str:
    return "".join(filter(str.isalnum, name_key(text)))
