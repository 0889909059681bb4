"""Reads a table's rows as the outcomes that each item can have."""

import re
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np

from ..errors import FixableError, InputError, notify
from ..formats.numbers import CURRENCY, NumberReader, without_noise
from ..utils.arrays import Array
from ..utils.limits import MAX_ITEMS, MAX_STATES
from ..utils.text import folded, label_key, shown, state_label
from .roles import LEVELS
from .sheets import Sheet, as_text
from .workbook import Percent, Percentage, Row

TOTAL = re.compile(
    r"((sub|grand)[ -]?)?(total[es]?|totaal|sum|summ[ae]|suma|somme|zwischensumme|gesamt(summe)?)\b"
)
IN_PERCENT = re.compile(r"(%|\bpercent)[)\]]?$", re.IGNORECASE)
PERT = (1 / 6, 4 / 6, 1 / 6)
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

    def __init__(
        self,
        sheet: Sheet,
        topics: dict[int, str],
        source: object,
        decimal: str | None,
        separate: bool,
        skip: bool,
    ) -> None:
        self.sheet, self._source, self._skip, columns = sheet, source, skip, sheet.columns
        self._costs, values = (
            [columns.get(f"{role}-{level}", columns.get(role, -1)) for level in LEVELS]
            for role in ("cost", "value")
        )
        self.cost_column, self.has_estimates = (
            self._costs[1],
            "cost-low" in columns or "value-low" in columns,
        )
        self.topics, self._payoffs, self._values = (
            list(topics.values()),
            list(topics) or values,
            values,
        )
        if (self.has_estimates or separate) and columns.keys() & {
            "state",
            "count",
            *["probability"] * self.has_estimates,
        }:
            raise InputError(
                "a table with a row per item has no column of states, probabilities or counts"
            )
        sheet.also_needed, self._separate = (
            self._payoffs,
            separate or self.has_estimates or "item" not in columns,
        )
        self._weight = columns.get("probability", columns.get("count"))
        numeric = [
            *{*self._costs, *self._payoffs},
            *([] if self._weight is None else [self._weight]),
        ]
        self.numbers = sheet.number_reader(numeric, decimal)
        self._in_percent = {at for at in numeric if IN_PERCENT.search(sheet.header[at])}
        self.items: dict[str, Item] = {}
        self.repeats, self.currency, self._noticed = False, "", set[str]()
        self._read_rows()

    def check_currency(self, text: str, place: str) -> None:
        if match := CURRENCY.search(text):
            symbol = SYMBOLS.get(match[0], match[0])
            if self.currency not in ("", symbol):
                raise InputError(
                    f"{place}: {shown(text)} is in {symbol}, but other costs are in {self.currency}"
                )
            self.currency = symbol

    def _is_total(self, row: Row, sums: list[Decimal]) -> bool:
        """Whether the row is named like a total, and has no state or about one of these sums as its cost."""
        columns = self.sheet.columns
        name = as_text(row[1][columns["item"]]) if "item" in columns else ""
        if not self.items or not TOTAL.match(folded(name)):
            return False
        if "state" in columns and not as_text(row[1][columns["state"]]):
            return True
        cost = self.sheet.number(self.numbers, row, self.cost_column)
        if any(abs(cost - total) <= total / 200 for total in sums):
            return True
        self._notice(
            name, f"row {row[0]}: {shown(name)} was read as an item; remove it if it is a total"
        )
        return False

    def _read_rows(self) -> None:
        sheet, item, overall, since_total = self.sheet, None, Decimal(0), Decimal(0)
        self.check_currency(sheet.header[self.cost_column], "the header")
        faults: list[tuple[Item, str]] = []
        for row in sheet:
            if self._is_total(row, [overall, since_total]):
                notify(f"{self._source}: row {row[0]} holds totals, so it was left out")
                since_total = Decimal(0)
                continue
            item = self._item_of(row, item)
            try:
                outcomes = self._outcomes_of(row)
            except FixableError:
                raise
            except InputError as error:
                if not self._skip:
                    raise FixableError(str(error), {"skip_bad_rows": True}) from None
                faults.append((item, str(error)))
                continue
            cost = outcomes[len(outcomes) // 2].cost
            overall, since_total = overall + cost, since_total + cost
            for outcome in outcomes:
                # Without a state column, an outcome is known by its figures.
                key = (
                    label_key(outcome.name)
                    or f"{outcome.cost.normalize()} {outcome.payoff.tolist()}"
                )
                if (known := item.outcomes.setdefault(key, outcome)) is not outcome:
                    self._merge(item, known, outcome)
            if len(item.outcomes) > MAX_STATES:
                raise InputError(
                    f"row {row[0]}: {shown(item.name)} has more states than the limit of {MAX_STATES:,}"
                )
        self._leave_out(faults)
        if not self.items:
            raise InputError(
                f"there are no {'good ' * bool(faults)}rows below the header in row {sheet.header_row}"
            )
        if item and len(self.items) > 2 and len(item.outcomes) == 1 and 0 < overall == 2 * cost:
            problem = "costs as much as all rows above together, and was read as an item; remove it if it is a total"
            self._notice(item.name, f"row {outcome.row}: {shown(item.name)} {problem}")

    def split_namesakes(self) -> None:
        """Where rows are neither states nor a log, those that share a name are different items."""
        shared, items, self.items = (
            [item for item in self.items.values() if len(item.outcomes) > 1],
            self.items,
            {},
        )
        pairs = sorted(
            ((one, item.name) for item in items.values() for one in item.outcomes.values()),
            key=lambda pair: pair[0].row,
        )
        for outcome, name in pairs if shared else ():
            self._new_item(name, outcome.row).outcomes[""] = outcome
        self.items = self.items or items

    def _new_item(self, name: str, row: int) -> Item:
        if folded(name) in self.items:
            self._notice(
                "namesakes",
                f"row {row}: there is a second {shown(name)}, so such items have their row in their name",
            )
        while folded(name) in self.items:
            name = f"{name} (row {row})"
        if len(self.items) >= MAX_ITEMS:
            raise InputError(f"row {row}: there are more items than the limit of {MAX_ITEMS:,}")
        return self.items.setdefault(folded(name), Item(name))

    def _item_of(self, row: Row, above: Item | None) -> Item:
        columns = self.sheet.columns
        name = as_text(row[1][columns["item"]]) if "item" in columns else ""
        if not name and "state" in columns:
            if above is None:
                raise InputError(f"{self.sheet.place(row[0], columns['item'])}: it is empty")
            self._notice(
                "blank",
                f"row {row[0]} names no item, so such rows were taken to continue the item above",
            )
            return above
        if not name:
            self._notice(
                "nameless", f"row {row[0]} names no item, so such items are named after their row"
            )
        if not name or self._separate or folded(name) not in self.items:
            return self._new_item(name or f"row {row[0]}", row[0])
        item = self.items[folded(name)]
        if item.name != name:
            self._notice(
                "case", f"row {row[0]}: {shown(name)} was taken to be the item {shown(item.name)}"
            )
        return item

    def _leave_out(self, faults: list[tuple[Item, str]]) -> None:
        """An item without one of its states would be another item, so all its rows go."""
        has_states = "probability" in self.sheet.columns or "state" in self.sheet.columns
        lost = {folded(item.name): item for item, _ in faults if has_states or not item.outcomes}
        self.items = {key: item for key, item in self.items.items() if key not in lost}
        if faults:
            count = f"{len(faults):,} bad row{'s' * (len(faults) > 1)}{', with all rows of their items' * has_states}"
            notify(
                "\n  ".join([f"{self._source}: left out {count}:", *(fault for _, fault in faults)])
            )

    def _outcomes_of(self, row: Row) -> list[Outcome]:
        sheet, columns = self.sheet, self.sheet.columns
        if self.has_estimates:
            levels = zip(LEVELS, self._costs, self._values, PERT, strict=True)
            outcomes = [
                Outcome(row[0], level, self._cost(row, cost), self._payoff(row, value), chance)
                for level, cost, value, chance in levels
            ]
            for what, figures in (
                ("cost", [one.cost for one in outcomes]),
                ("value", [one.payoff[0] for one in outcomes]),
            ):
                if figures != sorted(figures):
                    raise InputError(
                        f"row {row[0]}: the low, likely and high {what} are not in rising order"
                    )
            return outcomes
        name = state_label(sheet.name(row, columns["state"])) if "state" in columns else ""
        cost, payoff, weight = (
            self._cost(row, self.cost_column),
            self._payoff(row, self._values[0]),
            1.0,
        )
        if self._weight is not None:
            weight = (
                self._share(row, self._weight)
                if "probability" in columns
                else count_in(sheet, self.numbers, row)
            )
        return [Outcome(row[0], name, cost, payoff, weight)]

    def _cost(self, row: Row, column: int) -> Decimal:
        written = self.sheet.number(self.numbers, row, column)
        self.check_currency(as_text(row[1][column]), self.sheet.place(row[0], column))
        if (cost := without_noise(written)) != written:
            self._notice(
                "noise",
                f"row {row[0]}: the cost {written} was read as {cost.normalize():f}, and others like it",
            )
        return cost

    def _payoff(self, row: Row, column: int) -> Array:
        if self.topics:
            return np.array([self._coverage(row, topic) for topic in self._payoffs])
        return np.array([float(self.sheet.number(self.numbers, row, column, signed=True))])

    def _share(self, row: Row, column: int) -> float:
        number, cell = self.sheet.number(self.numbers, row, column, shares=True), row[1][column]
        has_sign = isinstance(cell, (Percentage, Percent)) or (
            isinstance(cell, str) and bool(re.search("[%％/]", cell))
        )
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
            raise FixableError(
                f"{error}; {hint}", {"columns": {"value": self.sheet.header[column]}}
            ) from None
        return share

    def _merge(self, item: Item, known: Outcome, repeat: Outcome) -> None:
        if "probability" in self.sheet.columns:
            state = f"state {shown(known.name)}" if known.name else "same outcome"
            raise InputError(
                f"rows {known.row} and {repeat.row} both give the {state} of {shown(item.name)}"
            )
        if not known.name and "count" not in self.sheet.columns:
            self._notice(
                "merged",
                f"rows {known.row} and {repeat.row} are the same, so such rows were merged, as past outcomes of one "
                "item; if each row is an item of its own, pass `separate_rows=True`",
            )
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
        raise InputError(
            f"{sheet.place(row[0], sheet.columns['count'])}: {count} is not a whole number"
        )
    return float(count)
