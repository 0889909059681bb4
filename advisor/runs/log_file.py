"""Reads a log of runs: the roles of its columns, and its records as tables of values and costs."""

import itertools
import math
from collections.abc import Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from cssmp_env import Instance
from cssmp_env.errors import FixableError, InputError, errors_about
from cssmp_env.formats.numbers import NumberReader
from cssmp_env.formats.storage import PathLike
from cssmp_env.run_log import Runs
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.limits import MAX_COST, MAX_LOGGED_ITEMS, MAX_LOGGED_RUNS
from cssmp_env.utils.text import counted, label_key, name_key, short_repr

from ..tables.case_columns import CASE
from ..tables.cells import Row, has_figures, is_figure, listed_rows, title_key
from ..tables.columns import MAX_GUESSES, Choice, ColumnRoles, Role, roles_named
from ..tables.labels import (
    FAILED,
    FAILURE_WORDS,
    FALSE_WORDS,
    GAP_MARKS,
    TRUE_WORDS,
    Marks,
    checked_marks,
)
from ..tables.records import NAME_SEPARATOR, ItemFinder, read_records
from ..tables.sheet import HeaderRule, Sheet
from ..tables.source import ColumnRequests, Columns, FileReading, Source


def _has_values(texts: list[str]) -> bool:
    words = set(map(name_key, texts))
    return has_figures(words) or not words.isdisjoint(TRUE_WORDS | FALSE_WORDS)


def _has_statuses(texts: list[str]) -> bool:
    return not (TRUE_WORDS | FALSE_WORDS | FAILURE_WORDS).isdisjoint(map(name_key, texts))


_NAMED = "s?(id|name)?"
_ERRORS = "err(or)?(rate)?|loss|r?mse|mae|s?mape|mase|regret|perplexity"
_SUCCESSES = "(is)?(solved|success|succeeded|correct|passed|resolved|ok)"
RUN_ROLES = {
    "case": Role(
        [
            CASE.titles[0],
            f"(dataset|problem|instance|task|question|prompt|substrate|reaction|series){_NAMED}",
        ]
    ),
    "item": Role(
        [
            f"item{_NAMED}",
            "(model|algorithm|algo|solver|method|classifier|learner|llm|condition|pipeline)"
            f"{_NAMED}",
            f"(config|configuration|option|candidate|treatment){_NAMED}",
        ]
    ),
    "value": Role(
        [
            "values?|payoff|reward",
            f"score|acc(uracy)?|auc|f1|r2|yield|quality|performance|objective|{_ERRORS}",
            f".*(score|accuracy|auc|yield|{_ERRORS})",
            f"{_SUCCESSES}|result|outcome",
        ],
        fits=_has_values,
    ),
    "cost": Role(
        [
            "costs?|price",
            "(run|running|wall|cpu|fit|train|training|elapsed)?time(s|ms|sec|secs|seconds)?"
            "|seconds|secs|minutes|hours|duration|elapsed|latency|dollars|.*cost(s|usd|eur)?",
        ],
        fits=has_figures,
    ),
    "status": Role(["(run)?status", f".*status|state|{_SUCCESSES}"], fits=_has_statuses),
}
RUN_ROLE_NAMES = (*RUN_ROLES, "ignore")
ERROR_METRIC = Role([f".*({_ERRORS})"])  # values of which the lowest is the best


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


def read_runs(
    path: PathLike,
    *,
    sheet: str | None,
    columns: Columns | None,
    marks: Marks | None,
    encoding: str | None,
    decimal: str | None = None,
    items: Sequence[str] | None = None,
    known_titles: Mapping[str, Sequence[str]] | None = None,
) -> RecordedRuns:
    """Read a file with a row per run.

    Args:
        path: The file.
        sheet: As in `import_runs`.
        columns: Likewise.
        marks: Likewise.
        encoding: Likewise.
        decimal: Likewise.
        items: The items, if an earlier log has settled them. Rows of other items are left out.
        known_titles: By role, the titles that the columns had in that log.

    Returns:
        The runs. Whatever was interpreted or left out is named in a notice.

    Raises:
        InputError: If the file is faulty, or can be read in several ways.
    """
    requests = ColumnRequests(columns, {"runs": RUN_ROLE_NAMES}, ("case", "item", "ignore"))
    marks = checked_marks(marks)
    with errors_about(path):
        roles = _open(Source(path, "runs", requests, encoding, sheet), known_titles or {})
        return _RunReader(roles, marks, decimal, items).read()


def read_new_runs(
    instance: Instance,
    path: PathLike,
    *,
    sheet: str | None = None,
    columns: Columns | None = None,
    marks: Marks | None = None,
    encoding: str | None = None,
) -> RecordedRuns:
    """Read a log of an instance's items as its own log was read, unless the options differ."""
    assert instance.run_log is not None
    return read_runs(
        path,
        sheet=sheet,
        columns=columns,
        marks=instance.run_log.marks | checked_marks(marks),
        encoding=encoding,
        items=[instance.item_name(item) for item in range(instance.n_items)],
        known_titles=instance.run_log.columns,
    )


def _open(source: Source, known_titles: Mapping[str, Sequence[str]]) -> ColumnRoles:
    """Give the columns their roles: by the user's word, as in an earlier log, or by title."""
    requested = {title_key(title): role for role in known_titles for title in known_titles[role]}
    requested |= source.requested_roles()
    rule = HeaderRule(
        score=lambda texts: len(roles_named(texts, RUN_ROLES, requested)),
        enough=3,
        may_have_units=True,
    )
    roles = ColumnRoles(Sheet(source, rule))
    for role, titles in known_titles.items():
        column_by_key = {title_key(title): column for column, title in roles.free.items()}
        columns = [column_by_key[key] for key in map(title_key, titles) if key in column_by_key]
        if role == "ignore" or (role not in roles and len(columns) == len(titles)):
            for column in dict.fromkeys(columns):
                roles.take(role, column)

    sought = dict(RUN_ROLES)
    if known_titles and "cost" not in known_titles:
        del sought["cost"]  # since the budget is a number of runs
    roles.take_by_title(sought)
    # Without values, a run is worth 1 if its status is that of a success.
    required = ["case", "item"] if "status" in roles else ["case", "item", "value"]
    roles.require(required, lambda: _guesses(roles, required))
    if "cost" in known_titles:
        roles.require(["cost"], lambda: [{"cost": column} for column in roles.free])
    return roles


def _guesses(roles: ColumnRoles, required: Sequence[str]) -> list[Choice]:
    """Guess that names repeat and come first, and that the measurements follow them."""
    name_roles = [role for role in ("case", "item") if role not in roles]
    repeating = [column for column in roles.free if not roles.is_distinct(column)]
    name_columns = sorted(sorted(repeating, key=roles.holds_figures)[: len(name_roles)])
    measured = [
        column
        for column in roles.free
        if column not in name_columns and _has_values(roles.sample[column])
    ]
    number_roles = [role for role in ("value", "cost") if role not in roles][: len(measured)]

    guesses: list[Choice] = []
    for names in itertools.permutations(name_columns):
        for numbers in itertools.permutations(measured[-len(number_roles) :], len(number_roles)):
            guess = dict(zip(name_roles, names, strict=False))
            guess |= zip(number_roles, numbers, strict=True)
            if all(role in guess or role in roles for role in required):
                guesses.append(guess)
    return guesses[:MAX_GUESSES]


class _RunReader:
    """Gathers a file's records into runs. The arguments are those of `read_runs`."""

    def __init__(
        self, roles: ColumnRoles, marks: Marks, decimal: str | None, items: Sequence[str] | None
    ) -> None:
        self._roles = roles
        self._sheet = roles.sheet
        self._reading = roles.finish(may_be_empty=["value", "cost", "status"])
        self._takes_new_items = items is None
        measured = roles.all_of("value", "cost")
        self._numbers = self._sheet.number_reader(measured, decimal, can_choose=items is None)
        self._marks = marks
        self._meanings = {name_key(str(text)): meaning for text, meaning in marks.items()}
        self._items = list(items or [])
        self._item_by_key = {_item_key(name): item for item, name in enumerate(self._items)}
        self._case_by_key: dict[tuple[str, ...], int] = {}

    def read(self) -> RecordedRuns:
        roles = self._roles
        finder = ItemFinder(roles, self._add_item if self._takes_new_items else self._find_item)
        runs = []
        outcome_role = "value" if "value" in roles else "status"
        for record in read_records(roles, outcome_role):
            row = record.row
            for name, column in record.outcomes.items():
                measurement = self._measurement(row, column)
                if measurement is None:
                    self._sheet.note(row, "left out the rows that record no run: {rows}")
                    continue
                item = finder.find(name, row)
                if item is not None:
                    runs.append(_Run(self._case_of(record.case), item, *measurement, row.number))
        finder.report_unknown(self._items)
        if not runs:
            raise self._sheet.empty_error("runs")
        if "cost" not in roles:
            self._sheet.notify("no column holds the costs, so each run costs 1")
        tables = self._as_tables(np.array(runs))
        titles = {
            role: [self._sheet.header[column] for column in roles.all_of(role)]
            for role in RUN_ROLE_NAMES
            if role in roles
        }
        return RecordedRuns(tables, self._items, self._reading, titles, self._numbers)

    def _find_item(self, name: str) -> int | None:
        meant_name = self._meanings.get(name_key(name)) or name
        return self._item_by_key.get(_item_key(str(meant_name)))

    def _add_item(self, name: str) -> int:
        item = self._item_by_key.setdefault(_item_key(name), len(self._items))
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

    def _measurement(self, row: Row, column: int) -> tuple[float, float] | None:
        """Return the value and cost as in `_Run`, given the outcome's column. None is no run."""
        status_column = self._roles.get("status")
        cost_column = self._roles.get("cost")
        status = _Word.BLANK if status_column is None else self._cell(row, status_column, "status")
        value = status if column == status_column else self._cell(row, column, "value")
        cost = 1.0 if cost_column is None else self._cell(row, cost_column, "cost")
        if _Word.NOT_RUN in (status, value, cost):
            return None
        if _Word.FAILED in (status, cost) or status == 0:
            value = _Word.FAILED
        elif value is _Word.BLANK:
            if cost_column is None or cost is _Word.BLANK:
                return None
            self._sheet.note(row, "a run with a cost and no value was taken to have failed: {rows}")
        return _as_number(value), _as_number(cost)

    def _cell(self, row: Row, column: int, role: str) -> float | _Word:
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
            raise self._ask_about(row, column, role)
        is_value = role == "value"
        number = self._sheet.number(self._numbers, row, column, shares=is_value, signed=is_value)
        if not is_value and number > MAX_COST:
            problem = f"{short_repr(text)} is above the limit of {MAX_COST:,}"
            raise self._sheet.error(row, column, problem)
        return float(number)

    def _ask_about(self, row: Row, column: int, role: str) -> FixableError:
        text = self._sheet.text(row, column)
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
        shape = (len(self._case_by_key), len(self._items))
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
            self._sheet.notify(
                "a run without a cost got its item's median cost, or if it failed the highest: "
                f"{listed_rows(rows[~is_known].tolist())}"
            )
        return costs

    def _report_repeats(self, rows: list[int]) -> None:
        notice = f"{counted(len(rows), 'row')} share their case and item with another"
        notice += ", so such runs were averaged"
        if self._roles.free:
            notice += " (if an unused column tells them apart, give it the role case or item)"
        self._sheet.notify(f"{notice}: {listed_rows(rows)}")


def _item_key(name: str) -> tuple[str, ...]:
    return tuple(label_key(part) for part in name.split(NAME_SEPARATOR))


def _as_number(entry: float | _Word) -> float:
    return math.nan if isinstance(entry, _Word) else entry


def _means(numbers: Array, cells: Array, counts: Array) -> Array:
    """Return the mean of the numbers in each cell, and NaN for a cell that has none."""
    sums = np.bincount(cells, numbers, minlength=len(counts))
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)
