"""Reads the cells of a run log: numbers, percentages, durations, and words for how a run ended."""

import math
import re
from enum import Enum, auto

from cssmp_env.errors import FixableError, InputError, errors_about
from cssmp_env.formats.numbers import NumberReader
from cssmp_env.utils.limits import MAX_COST
from cssmp_env.utils.text import label_key, name_key, short_repr

from ..tables.cells import FormattedPercent, Row, SuffixedPercent, is_figure
from ..tables.labels import (
    FAILED,
    FAILURE_WORDS,
    FALSE_WORDS,
    GAP_MARKS,
    SOLVED_WORDS,
    TRUE_WORDS,
    Marks,
)
from ..tables.records import WIDE_ROLE
from ..tables.units import MILLISECONDS
from .log_columns import LogColumns
from .log_roles import FAILURE_FLAG

TIME_LIMIT = re.compile(r"[>≥]=? ?(\d.*)")  # of a run that was stopped there
YES_WORDS = ("true", "t", "yes", "y")


class _Word(Enum):
    """What a cell may hold in place of a number."""

    FAILED = auto()
    BLANK = auto()  # it is empty, or says NA
    NOT_RUN = auto()  # the user has said so


class CellReader:
    """Reads the value and the cost of each run.

    Args:
        roles: The log's columns.
        marks: As in `import_runs`.
        decimal: Likewise.
        can_choose: Whether the user can give `decimal`.

    Attributes:
        numbers: The reader of the log's numbers.
        units: The units of the "value" and the "cost", as far as the cells so far show them.
        meanings: The marks, by their `name_key`.
    """

    def __init__(
        self, roles: LogColumns, marks: Marks, decimal: str | None, can_choose: bool
    ) -> None:
        self._roles = roles
        self._sheet = roles.sheet
        self._marks = marks
        measured = roles.all_of("value", "cost", WIDE_ROLE)
        self.numbers = roles.sheet.number_reader(measured, decimal, can_choose)
        self.units = {role: roles.unit_of(role) for role in ("value", "cost")}
        self.meanings = {name_key(str(text)): meaning for text, meaning in marks.items()}
        statuses = roles.sample[roles["status"]] if "status" in roles else []
        self._exit_codes = set(filter(is_figure, statuses))  # whose marks are for that column alone
        self._flags_failures = "status" in roles and FAILURE_FLAG.matches(roles.title("status"))
        self._titled_times = {role for role in self.units if self.units[role].name in MILLISECONDS}
        # By role and notation, the largest number that is written so, and where it is.
        self._largest: dict[tuple[str, str], tuple[float, Row, int]] = {}

    def measurement(self, row: Row, column: int) -> tuple[float, float] | None:
        """Return a run's value and cost, given the column of its outcome, or None for no run.

        The value is NaN if the run failed, and the cost if that was not recorded.
        """
        outcome_role = self._roles.outcome_role
        status_column = self._roles.get("status")
        cost_column = column if outcome_role == "cost" else self._roles.get("cost")
        status = _Word.BLANK if status_column is None else self._cell(row, status_column, "status")
        if cost_column is None:
            cost: float | _Word = 1.0
        elif outcome_role != "value" and (limit := self._time_limit(row, cost_column)):
            return math.nan, limit
        else:
            cost = self._cell(row, cost_column, "cost")
        if outcome_role == "value":
            value = self._cell(row, column, "value")
        elif outcome_role == "status":
            value = status
        elif cost is _Word.BLANK:
            raise self._ask_about(row, column, "cost")  # unsolved, or never run?
        else:
            value = 1.0

        if _Word.NOT_RUN in (status, value, cost):
            return None
        if _Word.FAILED in (status, cost) or status == 0:
            value = _Word.FAILED
        elif value is _Word.BLANK:
            if cost_column is None or cost is _Word.BLANK:
                return None
            self._sheet.note(row, "a run with a cost and no value was taken to have failed: {rows}")
        return _as_number(value), _as_number(cost)

    def check_notations(self) -> None:
        """Refuse bare numbers that need not be on the scale of the other cells. Call it last."""
        for role in self.units:
            size, row, column = self._largest.get((role, "bare"), (0, Row(0, []), 0))
            if size == 0:
                continue
            text = short_repr(self._sheet.text(row, column))
            if (role, "duration") in self._largest and role not in self._titled_times:
                problem = f"{text} has no unit, unlike other cells; put it in the title, as in (s)"
                raise self._sheet.error(row, column, problem)
            if (role, "percentage") not in self._largest:
                continue
            problem = f"{text} has no % sign, unlike other cells"
            if size > 1:
                raise self._sheet.error(row, column, f"{problem}; write all in one way")
            place = self._sheet.place(row.number, column)
            self._sheet.notify(f"{place}: {problem}, so it was read as {100 * size:g}%")

    def _time_limit(self, row: Row, column: int) -> float | None:
        """Return the time of a run that was stopped: ">300", or a time that is marked as failed."""
        text = self._sheet.text(row, column)
        meaning = self.meanings.get(name_key(text)) or self.meanings.get(label_key(text)) or ""
        if (
            name_key(str(meaning)) in FAILURE_WORDS
            and text[:1].isdigit()
            and text not in self._exit_codes
        ):
            return self._amount(row, column, "cost")
        match = TIME_LIMIT.fullmatch(text)
        if match is None or name_key(text) in self.meanings:
            return None
        limit = Row(row.number, [*row.cells[:column], match[1]])
        return self._amount(limit, column, "cost")

    def _cell(self, row: Row, column: int, role: str) -> float | _Word:
        text = self._sheet.text(row, column)
        word = name_key(text)
        is_marked = word in self.meanings and (role == "status" or text not in self._exit_codes)
        meaning = self.meanings[word] if is_marked else word
        if meaning is None:
            return _Word.NOT_RUN
        meaning = name_key(str(meaning))
        if role == "status" and self._flags_failures and meaning in (*YES_WORDS, *FALSE_WORDS):
            return float(meaning not in YES_WORDS)
        is_verdict = role == self._roles.outcome_role == "status"
        if meaning in FAILURE_WORDS or (is_verdict and meaning == "unknown"):
            return _Word.FAILED
        if meaning in GAP_MARKS:
            return _Word.BLANK
        if role != "cost" and (meaning in TRUE_WORDS or meaning in FALSE_WORDS):
            return float(meaning in TRUE_WORDS)
        if role != "cost" and meaning in SOLVED_WORDS and not self._roles.holds_figures(column):
            return 1.0
        if is_marked:
            with errors_about(f"the meaning of {short_repr(text)}"):
                return float(NumberReader().read(meaning, signed=role == "value"))
        if role == "status":  # such as 0, which may be an exit code or a truth value
            raise self._ask_about(row, column, role)
        return self._amount(row, column, role)

    def _amount(self, row: Row, column: int, role: str) -> float:
        text = self._sheet.text(row, column)
        unit = self.units[role]
        try:
            number = unit.duration(text, self.numbers)
        except InputError:
            with errors_about(self._sheet.place(row.number, column)):
                raise
        notation = "duration"
        if number is None:
            if not is_figure(text) or text.startswith((">", "#")):
                raise self._ask_about(row, column, role)
            is_value = role == "value"
            number = float(self._sheet.number(self.numbers, row, column, is_value, is_value, unit))
            is_percent = isinstance(row.cells[column], FormattedPercent | SuffixedPercent)
            notation = "percentage" if is_percent or "%" in text else "bare"
        if role == "cost" and number > MAX_COST:
            problem = f"{short_repr(text)} is above the limit of {MAX_COST:,}"
            raise self._sheet.error(row, column, problem)
        if abs(number) >= self._largest.get((role, notation), (0,))[0]:
            self._largest[role, notation] = (abs(number), row, column)
        return number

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
        problem = f"{short_repr(text)} is {expected}. What is it?"
        if not text:
            problem = "it is empty. Did the run fail, or was it never made?"
        return FixableError(f"{self._sheet.place(row.number, column)}: {problem}", *remedies)


def _as_number(entry: float | _Word) -> float:
    return math.nan if isinstance(entry, _Word) else entry
