"""Reads one row of a table of items as the outcomes that it gives."""

import re
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from cssmp_env.errors import FixableError, InputError
from cssmp_env.formats.numbers import CURRENCY, without_noise
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.text import short_repr, state_label

from .cells import FormattedPercent, Row, SuffixedPercent, as_text
from .item_columns import ESTIMATE_ROLES, LEVELS, ItemTableRoles

PERCENT_TITLE = re.compile(r"(%|\bpercent)[)\]]?$", re.IGNORECASE)
PERT_PROBABILITIES = (1 / 6, 4 / 6, 1 / 6)  # of the low, likely and high estimate
CURRENCY_SYMBOLS = {"USD": "$", "EUR": "€", "GBP": "£", "JPY": "¥"}
COVERAGE_HINT = (
    "a topic's coverage lies between 0 and 1. If this column is the payoff, title it 'value'; "
    "if only some columns are topics, title those 'topic: NAME'"
)


@dataclass(slots=True)
class Outcome:
    """One state of one item.

    Attributes:
        row: The number of the row that gives it.
        name: The state's name, which is empty in a table without states.
        cost: The cost, in the user's units.
        payoff: (1,) the value, or (topics,) how much of each topic is covered.
        weight: The probability, or how often the state was seen.
    """

    row: int
    name: str
    cost: Decimal
    payoff: Array
    weight: float


class OutcomeParser:
    """Turns the cells of a row into outcomes.

    Attributes:
        numbers: The reader of the table's numbers.
        cost_column: The column of the cost, or of its likely estimate.
        has_estimates: Whether each row gives low, likely and high estimates.
    """

    def __init__(self, roles: ItemTableRoles, decimal: str | None) -> None:
        self._roles = roles
        self._sheet = roles.sheet
        self.has_estimates = "cost-low" in roles or "value-low" in roles
        self.cost_column = self._column_of("cost", "likely")
        numeric_roles = ["cost", "value", "topic", "probability", "count"]
        numeric_roles += ESTIMATE_ROLES["cost"] + ESTIMATE_ROLES["value"]
        columns = [column for role in numeric_roles for column in roles.all_of(role)]
        self.numbers = self._sheet.number_reader(columns, decimal)
        self._percent_columns = {
            column for column in columns if PERCENT_TITLE.search(self._sheet.header[column])
        }
        self._currency = ""
        self._has_reported_noise = False
        self.check_currency(self._sheet.header[self.cost_column], "the header")

    def parse(self, row: Row) -> list[Outcome]:
        """Return a row's one outcome, or the three of its estimates."""
        if self.has_estimates:
            return self._parse_estimates(row)
        name = ""
        if "state" in self._roles:
            name = state_label(self._sheet.filled_text(row, self._roles["state"]))
        cost = self._cost(row, self.cost_column)
        payoff = self._payoff(row, "likely")
        return [Outcome(row.number, name, cost, payoff, self._weight(row))]

    def check_currency(self, text: str, place: str) -> None:
        """Refuse an amount in another currency than the costs so far."""
        match = CURRENCY.search(text)
        if not match:
            return
        symbol = CURRENCY_SYMBOLS.get(match[0], match[0])
        if self._currency not in ("", symbol):
            raise InputError(
                f"{place}: {short_repr(text)} is in {symbol}, but other "
                f"costs are in {self._currency}"
            )
        self._currency = symbol

    def _parse_estimates(self, row: Row) -> list[Outcome]:
        outcomes = []
        for level, probability in zip(LEVELS, PERT_PROBABILITIES, strict=True):
            cost = self._cost(row, self._column_of("cost", level))
            payoff = self._payoff(row, level)
            outcomes.append(Outcome(row.number, level, cost, payoff, probability))
        estimates = {
            "cost": [outcome.cost for outcome in outcomes],
            "value": [outcome.payoff[0] for outcome in outcomes],
        }
        for quantity, figures in estimates.items():
            if figures != sorted(figures):
                raise InputError(
                    f"row {row.number}: the low, likely and high {quantity} are not in rising order"
                )
        return outcomes

    def _column_of(self, quantity: str, level: str) -> int:
        estimate = f"{quantity}-{level}"
        return self._roles[estimate if estimate in self._roles else quantity]

    def _cost(self, row: Row, column: int) -> Decimal:
        written = self._sheet.number(self.numbers, row, column)
        text = as_text(row.cells[column])
        if CURRENCY.search(text):
            self.check_currency(text, self._sheet.place(row.number, column))
        cost = without_noise(written)
        if cost != written and not self._has_reported_noise:
            self._has_reported_noise = True
            self._sheet.notify(
                f"row {row.number}: the cost {written} was read as {cost.normalize():f}, "
                "and others like it"
            )
        return cost

    def _payoff(self, row: Row, level: str) -> Array:
        if "topic" in self._roles:
            return np.array([self._coverage(row, column) for column in self._roles.all_of("topic")])
        value = self._sheet.number(self.numbers, row, self._column_of("value", level), signed=True)
        return np.array([float(value)])

    def _weight(self, row: Row) -> float:
        if "probability" in self._roles:
            return self._share(row, self._roles["probability"])
        if "count" not in self._roles:
            return 1.0
        column = self._roles["count"]
        count = self._sheet.number(self.numbers, row, column)
        if count != count.to_integral_value():
            place = self._sheet.place(row.number, column)
            raise InputError(f"{place}: {count} is not a whole number")
        return float(count)

    def _share(self, row: Row, column: int) -> float:
        number = self._sheet.number(self.numbers, row, column, shares=True)
        if column not in self._percent_columns:
            return float(number)
        cell = row.cells[column]
        if isinstance(cell, str):
            is_already_scaled = bool(re.search("[%％/]", cell))
        else:
            is_already_scaled = isinstance(cell, (FormattedPercent, SuffixedPercent))
        return float(number if is_already_scaled else number / 100)

    def _coverage(self, row: Row, column: int) -> float:
        if not as_text(row.cells[column]):
            return 0.0
        try:
            share = self._share(row, column)
        except FixableError:
            raise
        except InputError as error:
            if not self._is_signed_number(row, column):
                raise InputError(f"{error}; {COVERAGE_HINT}") from None
            raise self._not_a_topic(str(error), column) from None
        if share > 1:
            place = self._sheet.place(row.number, column)
            raise self._not_a_topic(f"{place}: {share:g} is above 1", column)
        return share

    def _is_signed_number(self, row: Row, column: int) -> bool:
        try:
            self._sheet.number(self.numbers, row, column, signed=True)
        except InputError:
            return False
        return True

    def _not_a_topic(self, problem: str, column: int) -> InputError:
        """Return the error for a number that is no coverage, and may be the payoff."""
        problem = f"{problem}; {COVERAGE_HINT}"
        if not self._roles.has_default_topics:
            return InputError(problem)
        choices = [{"value": column}]
        if len(self._roles.all_of("topic")) > 1:
            choices.append({"ignore": column})
        return FixableError(problem, *map(self._roles.remedy, choices))
