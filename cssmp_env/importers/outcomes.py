"""Reads a table's rows as the outcomes that each item can have."""

import difflib
import re
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np

from ..arrays import Array
from ..errors import InputError, notify
from ..formats.numbers import CURRENCY, NumberReader
from ..limits import MAX_ITEMS, MAX_STATES, check_size
from ..text import folded, label_key, shown, state_label
from .sheets import Sheet, as_text, title_key
from .workbook import Percentage, Row

TITLES = {
    "item": ("item", "items", "itemname", "name"),
    "state": ("state", "states", "statename", "outcome"),
    "probability": ("probability", "probabilities", "prob", "chance"),
    "cost": ("cost", "costs", "price"),
    "value": ("value", "values", "payoff", "reward"),
    "count": ("count",),
}
TOPIC_PREFIX = re.compile(r"topic[\s:_.-]+(?=\S)", re.IGNORECASE)
FIGURE = re.compile(r"[=#]|\W*\d[\W\deE]*$")  # a number, or a formula or error in its place
TOTAL = re.compile(r"((sub|grand)[ -]?)?(total[es]?|totaal|sum|summ[ae]|suma|somme|zwischensumme|gesamt(summe)?)\b")
IN_PERCENT = re.compile(r"(%|\bpercent)[)\]]?$", re.IGNORECASE)
SYMBOLS = {"USD": "$", "EUR": "€", "GBP": "£", "JPY": "¥"}


@dataclass(slots=True)
class Outcome:
    row: int
    name: str
    cost: Decimal
    payoff: Array  # the value, or how much of each topic is covered
    weight: float  # its probability, or how often it was seen


@dataclass(slots=True)
class Item:
    name: str
    outcomes: dict[str, Outcome] = field(default_factory=dict)  # by `label_key`


class OutcomeReader:
    """Reads all rows when it is made.

    Attributes:
        items: by their folded names, in the order of the table.
        topics: the topics' names; empty if the table has a value column.
        repeats: whether some outcome has more than one row, as in a log.
    """

    def __init__(self, sheet: Sheet, source: object, decimal: str | None) -> None:
        self.sheet, self._source, columns = sheet, source, sheet.columns
        if "probability" in columns and "count" in columns:
            sheet.extras[columns["count"]] = sheet.header[columns.pop("count")]
        topics = self._topic_columns()
        self.topics, self._payoffs = list(topics.values()), list(topics) or [columns["value"]]
        sheet.also_needed = self._payoffs
        self._weight = columns.get("probability", columns.get("count"))
        numeric = [columns["cost"], *self._payoffs, *([] if self._weight is None else [self._weight])]
        self.numbers = sheet.number_reader(numeric, decimal)
        self._in_percent = {at for at in numeric if IN_PERCENT.search(sheet.header[at])}
        self.items: dict[str, Item] = {}
        self.repeats, self.currency, self._noticed = False, "", set[str]()
        self._read_rows()

    def check_currency(self, text: str, place: str) -> None:
        if match := CURRENCY.search(text):
            symbol = SYMBOLS.get(match[0], match[0])
            if self.currency not in ("", symbol):
                raise InputError(f"{place}: {shown(text)} is in {symbol}, but other costs are in {self.currency}")
            self.currency = symbol

    def _topic_columns(self) -> dict[int, str]:
        sheet = self.sheet
        marked = {
            at: title[match.end() :] for at, title in sheet.extras.items() if (match := TOPIC_PREFIX.match(title))
        }
        absent = [role for role in TITLES if role not in sheet.columns and role != "count"]
        for at, title in sheet.extras.items():
            if at not in marked and (close := difflib.get_close_matches(title_key(title), absent, 1, 0.8)):
                raise InputError(
                    f"{sheet.place(sheet.header_row, at)}: did you mean {close[0]!r}? "
                    f"If it is a topic, title it {shown('topic: ' + title)}"
                )
        if "value" in sheet.columns and marked:
            raise InputError(f"row {sheet.header_row}: give either a value column or topic columns, not both")
        topics = {} if "value" in sheet.columns else marked or self._without_remarks(sheet.extras)
        if not topics and "value" not in sheet.columns:
            raise InputError(f"row {sheet.header_row}: there is neither a 'value' column nor a column per topic")
        if len({folded(title) for title in topics.values()}) < len(topics):
            raise InputError(f"row {sheet.header_row}: two topic columns have the same title")
        check_size(1, 1, len(topics))
        if topics and not marked:
            titles = ", ".join(map(shown, list(topics.values())[:20]))
            notify(f"{self._source}: no column is titled 'value', so these were read as topics to cover: {titles}")
        if ignored := [shown(title) for at, title in sheet.extras.items() if at not in topics]:
            notify(f"{self._source}: these columns were not used: {', '.join(ignored[:20])}")
        return topics

    def _without_remarks(self, columns: dict[int, str]) -> dict[int, str]:
        """Leaves out columns that hold text and never a figure."""
        undecided, worded = set(columns), set[int]()
        for _, cells in self.sheet:
            filled = {at: text for at in undecided if (text := as_text(cells[at]))}
            worded |= filled.keys()
            undecided -= {at for at, text in filled.items() if FIGURE.match(text)}
            if not undecided:
                break
        remarks = worded & undecided
        return {at: title for at, title in columns.items() if at not in remarks}

    def _is_total(self, row: Row, sums: list[Decimal]) -> bool:
        """Whether the row is named like a total, and has no state or about one of these sums as its cost."""
        columns = self.sheet.columns
        name = as_text(row[1][columns["item"]])
        if not self.items or not TOTAL.match(folded(name)):
            return False
        if "state" in columns and not as_text(row[1][columns["state"]]):
            return True
        cost = self.sheet.number(self.numbers, row, columns["cost"])
        if any(abs(cost - total) <= total / 200 for total in sums):
            return True
        self._notice(name, f"row {row[0]}: {shown(name)} was read as an item; remove it if it is a total")
        return False

    def _read_rows(self) -> None:
        sheet, item, overall, since_total = self.sheet, None, Decimal(0), Decimal(0)
        self.check_currency(sheet.header[sheet.columns["cost"]], "the header")
        for row in sheet:
            if self._is_total(row, [overall, since_total]):
                notify(f"{self._source}: row {row[0]} holds totals, so it was left out")
                since_total = Decimal(0)
                continue
            item = self._item_of(row, item)
            outcome = self._outcome_of(row)
            overall, since_total = overall + outcome.cost, since_total + outcome.cost
            # Without a state column, an outcome is known by its figures.
            key = label_key(outcome.name) or f"{outcome.cost.normalize()} {outcome.payoff.tolist()}"
            known = item.outcomes.setdefault(key, outcome)
            if known is not outcome:
                self._merge(item, known, outcome)
            if len(item.outcomes) > MAX_STATES:
                raise InputError(f"row {row[0]}: {shown(item.name)} has more states than the limit of {MAX_STATES:,}")
        if not self.items:
            raise InputError(f"there are no rows below the header in row {sheet.header_row}")
        if item and len(self.items) > 2 and len(item.outcomes) == 1 and 0 < overall == 2 * outcome.cost:
            problem = "costs as much as all rows above together, and was read as an item; remove it if it is a total"
            self._notice(item.name, f"row {outcome.row}: {shown(item.name)} {problem}")

    def _item_of(self, row: Row, above: Item | None) -> Item:
        column = self.sheet.columns["item"]
        if above is not None and "state" in self.sheet.columns and not as_text(row[1][column]):
            self._notice("blank", f"row {row[0]} names no item, so such rows were taken to continue the item above")
            return above
        name = self.sheet.name(row, column)
        item = self.items.get(folded(name)) or self.items.setdefault(folded(name), Item(name))
        if item.name != name:
            self._notice("case", f"row {row[0]}: {shown(name)} was taken to be the item {shown(item.name)}")
        if len(self.items) > MAX_ITEMS:
            raise InputError(f"row {row[0]}: there are more items than the limit of {MAX_ITEMS:,}")
        return item

    def _outcome_of(self, row: Row) -> Outcome:
        sheet, columns = self.sheet, self.sheet.columns
        name = state_label(sheet.name(row, columns["state"])) if "state" in columns else ""
        cost = sheet.number(self.numbers, row, columns["cost"])
        self.check_currency(as_text(row[1][columns["cost"]]), sheet.place(row[0], columns["cost"]))
        if self.topics:
            payoff = [self._coverage(row, column) for column in self._payoffs]
        else:
            payoff = [float(sheet.number(self.numbers, row, columns["value"]))]
        weight = 1.0
        if self._weight is not None:
            weight = self._share(row, self._weight) if "probability" in columns else count_in(sheet, self.numbers, row)
        return Outcome(row[0], name, cost, np.array(payoff), weight)

    def _share(self, row: Row, column: int) -> float:
        number, cell = self.sheet.number(self.numbers, row, column, shares=True), row[1][column]
        has_sign = isinstance(cell, Percentage) or (isinstance(cell, str) and bool(re.search("[%％/]", cell)))
        return float(number / 100 if column in self._in_percent and not has_sign else number)

    def _coverage(self, row: Row, column: int) -> float:
        try:
            share = self._share(row, column) if as_text(row[1][column]) else 0.0
            if share > 1:
                raise InputError(f"{self.sheet.place(row[0], column)}: {share:g} is above 1")
        except InputError as error:
            hint = (
                "a topic's coverage lies between 0 and 1. If this column is the payoff, title it 'value'; "
                "if only some columns are topics, title those 'topic: NAME'"
            )
            raise InputError(f"{error}; {hint}") from None
        return share

    def _merge(self, item: Item, known: Outcome, repeat: Outcome) -> None:
        if "probability" in self.sheet.columns:
            state = f"state {shown(known.name)}" if known.name else "same outcome"
            raise InputError(f"rows {known.row} and {repeat.row} both give the {state} of {shown(item.name)}")
        self.repeats, total = True, known.weight + repeat.weight
        if known.cost != repeat.cost or (known.payoff != repeat.payoff).any():
            self._notice(
                "differ",
                f"rows {known.row} and {repeat.row} give other figures for the same state of {shown(item.name)}; "
                "each such state got its highest cost and its mean payoff",
            )
            known.cost = max(known.cost, repeat.cost)
            known.payoff += (repeat.payoff - known.payoff) * repeat.weight / (total or 1)
        known.weight = total

    def _notice(self, kind: str, message: str) -> None:
        if kind not in self._noticed:
            self._noticed.add(kind)
            notify(f"{self._source}: {message}")


def count_in(sheet: Sheet, numbers: NumberReader, row: Row) -> float:
    """How many times a log's row happened: 1, or what its count column says."""
    if "count" not in sheet.columns:
        return 1.0
    count = sheet.number(numbers, row, sheet.columns["count"])
    if count != count.to_integral_value():
        raise InputError(f"{sheet.place(row[0], sheet.columns['count'])}: {count} is not a whole number")
    return float(count)
