"""Gathers the rows of a table into items, each with the states that it can turn out in."""

import re
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from cssmp_env.errors import FixableError, InputError
from cssmp_env.formats.numbers import decimal_places
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.limits import MAX_COST, MAX_ITEMS, MAX_STATES
from cssmp_env.utils.text import counted, label_key, name_key, short_repr, state_label

from .cells import FormattedPercent, Row, SuffixedPercent, is_filled, title_key
from .item_columns import ESTIMATE_ROLES, LEVELS, RULE_ROLES, ItemColumns
from .records import TOTAL, read_rows
from .units import Unit

PERT_PROBABILITIES = (1 / 6, 4 / 6, 1 / 6)  # of the low, likely and high estimate
TOTAL_TOLERANCE = Decimal("0.005")  # a total may add up costs before they were rounded
# After a bad row, reading goes on this far to see whether leaving it out would leave any item.
ROWS_AFTER_FAULT = 1000
COVERAGE_HINT = (
    "a topic's coverage lies between 0 and 1. If this column is the payoff, title it 'value'; "
    "if only some columns are topics, title those 'topic: NAME'"
)


@dataclass(slots=True)
class ItemState:
    """One state of one item.

    Attributes:
        row: The number of the first row that gives it.
        name: The state's name, which is empty in a table without states.
        cost: The cost, in the user's units.
        payoff: (1,) the value, or (topics,) how much of each topic is covered.
        weight: The probability, or how often the state was seen.
        rule_rows: Those of its rows that have a prerequisite or a group.
    """

    row: int
    name: str
    cost: Decimal
    payoff: Array
    weight: float
    rule_rows: list[Row] = field(default_factory=list)


@dataclass(slots=True)
class Item:
    """An item and its states, by the `label_key` of their names or else by their figures."""

    name: str
    states: dict[str, ItemState] = field(default_factory=dict)

    def ordered_states(self) -> list[ItemState]:
        """Return the states by their numbers if they have such names, else by cost and payoff."""
        states = list(self.states.values())
        if all(state.name.isascii() and state.name.isdigit() for state in states):
            return sorted(states, key=lambda state: (len(state.name), state.name))
        return sorted(states, key=lambda state: (state.cost, state.payoff.sum()))

    def rule_rows(self) -> list[Row]:
        """Return those of its rows that have a prerequisite or a group."""
        return [row for state in self.states.values() for row in state.rule_rows]


class _Fault(NamedTuple):
    item: Item
    row: int
    message: str


class TableOfItems:
    """The items of a table. It reads all rows when it is made. See `import_table` for the options.

    Attributes:
        parser: The reader of single rows, which knows the table's decimal mark and currency.
        has_repeats: Whether some state has several rows, as in a log.
        left_out: The `name_key`s of the items that were left out for a bad row.
    """

    def __init__(
        self,
        roles: ItemColumns,
        decimal: str | None,
        otherwise_nothing: bool,
        separate_rows: bool,
        skip_bad_rows: bool,
    ) -> None:
        self.roles = roles
        self.sheet = roles.sheet
        self.parser = RowParser(roles, decimal)
        self.has_repeats = False
        self.left_out: set[str] = set()
        self._items: dict[str, Item] = {}  # by `name_key`
        self._total = Decimal(0)  # of the costs so far
        self._subtotal = Decimal(0)  # of those since the last row of totals

        can_fail = self._gives_successes(otherwise_nothing)
        self._has_row_per_item = separate_rows or can_fail or roles.has_estimates
        has_two_distributions = roles.has_estimates and "probability" in roles
        if self._has_row_per_item and (roles.all_of("state", "count") or has_two_distributions):
            raise InputError(
                "a table with a row per item has no column of states, probabilities or counts"
            )
        self._read(skip_bad_rows)
        if can_fail:
            self._add_failures()
        if roles.has_estimates:
            message = "low, likely and high became three states with the chances 1/6, 4/6 and 1/6"
            if "cost-low" in roles and "value-low" in roles:
                message += ", with cost and value low or high together"
            self.sheet.notify(message)

    @property
    def items(self) -> list[Item]:
        """The items, in the table's order."""
        return list(self._items.values())

    def split_namesakes(self) -> None:
        """Make each row an item of its own. This is for rows that are neither states nor a log."""
        rows = [(state, item.name) for item in self.items for state in item.states.values()]
        if len(rows) > len(self._items):
            self._items = {}
            for state, name in sorted(rows, key=lambda pair: pair[0].row):
                self._new_item(name, state.row).states[""] = state

    def _gives_successes(self, otherwise_nothing: bool) -> bool:
        """Return whether each row is an item's success, beside which it can fail."""
        if "probability" in self.roles and "state" not in self.roles:
            return otherwise_nothing or "success" in title_key(self.roles.title("probability"))
        if otherwise_nothing:
            raise InputError(
                "`otherwise_nothing=True` needs a row per item: a probability column, "
                "and no state column"
            )
        return False

    def _read(self, skip_bad_rows: bool) -> None:
        faults: list[_Fault] = []
        try:
            self._gather(faults, skip_bad_rows)
        except InputError:
            if skip_bad_rows or not faults:  # else the first fault in the file is the one to report
                raise
        if not self._items:
            raise self.sheet.empty_error("rows")
        if not faults:
            return

        # An item that lacked one of its states would be another item.
        has_states = bool(self.roles.all_of("probability", "state"))
        self.left_out = {
            name_key(fault.item.name) for fault in faults if has_states or not fault.item.states
        }
        if len(self.left_out) == len(self._items):
            raise InputError(f"{faults[0].message}; no item is free of such faults")
        if not skip_bad_rows:
            raise FixableError(faults[0].message, {"skip_bad_rows": True})
        for key in self.left_out:
            del self._items[key]
        summary = f"left out {counted(len(faults), 'bad row')}"
        if has_states:
            summary += ", with all rows of their items"
        self.sheet.notify("\n  ".join([f"{summary}:", *(fault.message for fault in faults)]))

    def _gather(self, faults: list[_Fault], skip_bad_rows: bool) -> None:
        """Enter each row's states in its item, or its fault in `faults`."""
        rule_columns = self.roles.all_of(*RULE_ROLES)
        filled_down = "item" if "state" in self.roles else ""
        item = None
        for row in read_rows(self.roles, filled_down, self._is_total):
            if faults and not skip_bad_rows and row.number > faults[0].row + ROWS_AFTER_FAULT:
                return
            item = self._item_of(row)
            try:
                states = self.parser.parse(row)
            except FixableError:
                raise
            except InputError as error:
                faults.append(_Fault(item, row.number, str(error)))
                continue
            likely_cost = states[len(states) // 2].cost
            self._total += likely_cost
            self._subtotal += likely_cost
            entered = [self._enter(item, state) for state in states]
            if any(is_filled(row.cells[column]) for column in rule_columns):
                entered[0].rule_rows.append(row)
        if item is not None:
            self._check_unnamed_total(item)

    def _name_in(self, row: Row) -> str:
        return self.sheet.text(row, self.roles["item"]) if "item" in self.roles else ""

    def _is_total(self, row: Row) -> bool:
        """Return whether a row is named like a total, and has no state or costs such a sum."""
        name = self._name_in(row)
        if not self._items or not TOTAL.match(name_key(name)):
            return False
        if "state" not in self.roles or self.sheet.text(row, self.roles["state"]):
            cost = self.sheet.number(self.parser.numbers, row, self.parser.cost_column)
            sums = (self._total, self._subtotal)
            if all(abs(cost - total) > total * TOTAL_TOLERANCE for total in sums):
                self._warn_of_total(row.number, name, "was read as an item")
                return False
        self._subtotal = Decimal(0)
        return True

    def _check_unnamed_total(self, last_item: Item) -> None:
        """Warn of a last row that may be a total, in a language that `TOTAL` does not know."""
        if len(self._items) <= 2 or len(last_item.states) != 1:
            return
        (state,) = last_item.states.values()
        if self._total > 0 and self._total == 2 * state.cost:
            doubt = "costs as much as all rows above together, and was read as an item"
            self._warn_of_total(state.row, last_item.name, doubt)

    def _warn_of_total(self, row_number: int, name: str, doubt: str) -> None:
        message = f"row {row_number}: {short_repr(name)} {doubt}; remove it if it is a total"
        self.sheet.notify_once(f"total {name}", message)

    def _item_of(self, row: Row) -> Item:
        name = self._name_in(row)
        place = f"row {row.number}"
        if not name:
            self.sheet.notify_once(
                "nameless", f"{place} names no item, so such items are named after their row"
            )
            return self._new_item(place, row.number)
        item = self._items.get(name_key(name))
        if item is None or self._has_row_per_item:
            return self._new_item(name, row.number)
        if item.name != name:
            self.sheet.notify_once(
                "spelling",
                f"{place}: {short_repr(name)} was taken to be the item {short_repr(item.name)}",
            )
        return item

    def _new_item(self, name: str, row_number: int) -> Item:
        while name_key(name) in self._items:
            self.sheet.notify_once(
                "namesakes",
                f"row {row_number}: there is a second {short_repr(name)}, "
                "so such items have their row in their name",
            )
            name = f"{name} (row {row_number})"
        if len(self._items) >= MAX_ITEMS:
            raise InputError(
                f"row {row_number}: there are more items than the limit of {MAX_ITEMS:,}"
            )
        return self._items.setdefault(name_key(name), Item(name))

    def _enter(self, item: Item, state: ItemState) -> ItemState:
        """Add a state to its item, or merge it into the same one there, and return that entry."""
        key = label_key(state.name) or f"{state.cost.normalize()} {state.payoff.tolist()}"
        known = item.states.setdefault(key, state)
        if known is not state:
            self._merge(item, known, state)
        if len(item.states) > MAX_STATES:
            raise InputError(
                f"row {state.row}: {short_repr(item.name)} has more states than the limit of "
                f"{MAX_STATES:,}"
            )
        return known

    def _merge(self, item: Item, known: ItemState, repeat: ItemState) -> None:
        """Count a further row of a state, as in a log."""
        rows = f"rows {known.row} and {repeat.row}"
        if "probability" in self.roles:
            state = f"state {short_repr(known.name)}" if known.name else "same outcome"
            raise InputError(f"{rows} both give the {state} of {short_repr(item.name)}")
        if not known.name and "count" not in self.roles:
            self.sheet.notify_once(
                "merged",
                f"{rows} are the same, so such rows were merged, as past outcomes of one item; "
                "if each row is an item of its own, pass `separate_rows=True`",
            )
        self.has_repeats = True
        total_weight = known.weight + repeat.weight
        if known.cost != repeat.cost or (known.payoff != repeat.payoff).any():
            self.sheet.notify_once(
                "different",
                f"{rows} give other figures for the same state of {short_repr(item.name)}; "
                "each such state got its highest cost and its mean payoff",
            )
            known.cost = max(known.cost, repeat.cost)
            known.payoff += (repeat.payoff - known.payoff) * repeat.weight / (total_weight or 1)
        known.weight = total_weight

    def _add_failures(self) -> None:
        """Give each item a failure, which costs the same as its success and pays nothing."""
        successes = [state for item in self.items for state in item.states.values()]
        positive = [success.weight for success in successes if success.weight > 0]
        are_percentages = bool(positive) and min(positive) > 1
        if are_percentages:
            self.sheet.notify("the chances are above 1, so they were read as percentages")
        for item, success in zip(self.items, successes, strict=True):
            success.name = "success"
            if are_percentages:
                success.weight /= 100
            if success.weight > 1:
                place = self.sheet.place(success.row, self.roles["probability"])
                raise InputError(f"{place}: it is above 1")
            nothing = np.zeros_like(success.payoff)
            failure = ItemState(success.row, "failure", success.cost, nothing, 1 - success.weight)
            item.states = {"failure": failure, "success": success}


class RowParser:
    """Turns the cells of a row into the states that it gives.

    Attributes:
        numbers: The reader of the table's numbers.
        cost_column: The column of the cost, or of its likely estimate.
        cost_unit: The unit of the costs, as far as the rows so far show it.
        value_unit: That of the values.
    """

    def __init__(self, roles: ItemColumns, decimal: str | None) -> None:
        self._roles = roles
        self._sheet = roles.sheet
        self._topic_columns = roles.all_of("topic")
        self.cost_column = roles.estimate("cost", "likely")
        columns = roles.all_of("cost", "value", "topic", "probability", "count")
        columns += roles.all_of(*ESTIMATE_ROLES["cost"], *ESTIMATE_ROLES["value"])
        self.numbers = self._sheet.number_reader(columns, decimal)
        header = self._sheet.header
        self._percent_columns = {
            column for column in columns if re.search(r"(?i)(%|\bpercent)[)\]]?$", header[column])
        }
        self.cost_unit = Unit(header[self.cost_column])
        value_title = "" if self._topic_columns else header[roles.estimate("value", "likely")]
        self.value_unit = Unit(value_title)

    def parse(self, row: Row) -> list[ItemState]:
        """Return a row's one state, or the three of its estimates."""
        if self._roles.has_estimates:
            return self._parse_estimates(row)
        name = ""
        if "state" in self._roles:
            name = state_label(self._sheet.filled_text(row, self._roles["state"]))
        cost = self._cost(row, self.cost_column)
        payoff = self._payoff(row, "likely")
        return [ItemState(row.number, name, cost, payoff, self._weight(row))]

    def _parse_estimates(self, row: Row) -> list[ItemState]:
        states = []
        for level, probability in zip(LEVELS, PERT_PROBABILITIES, strict=True):
            cost = self._cost(row, self._roles.estimate("cost", level))
            states.append(ItemState(row.number, level, cost, self._payoff(row, level), probability))
        estimates = {
            "cost": [state.cost for state in states],
            "value": [state.payoff[0] for state in states],
        }
        for quantity, figures in estimates.items():
            if figures != sorted(figures):
                raise InputError(
                    f"row {row.number}: the low, likely and high {quantity} are not in rising order"
                )
        return states

    def _cost(self, row: Row, column: int) -> Decimal:
        written = self._sheet.number(self.numbers, row, column, unit=self.cost_unit)
        cost = _without_noise(written)
        if cost != written:
            self._sheet.notify_once(
                "noise",
                f"row {row.number}: the cost {written} was read as {cost.normalize():f}, "
                "and others like it",
            )
        return cost

    def _payoff(self, row: Row, level: str) -> Array:
        if self._topic_columns:
            return np.array([self._coverage(row, column) for column in self._topic_columns])
        column = self._roles.estimate("value", level)
        value = self._sheet.number(self.numbers, row, column, signed=True, unit=self.value_unit)
        return np.array([float(value)])

    def _weight(self, row: Row) -> float:
        if "probability" in self._roles:
            return self._share(row, self._roles["probability"])
        if "count" not in self._roles:
            return 1.0
        count = self._sheet.number(self.numbers, row, self._roles["count"])
        if count != count.to_integral_value():
            raise self._sheet.error(row, self._roles["count"], f"{count} is not a whole number")
        return float(count)

    def _share(self, row: Row, column: int) -> float:
        number = self._sheet.number(self.numbers, row, column, shares=True)
        if column not in self._percent_columns:
            return float(number)
        cell = row.cells[column]
        is_scaled = isinstance(cell, FormattedPercent | SuffixedPercent)
        return float(number if is_scaled or re.search("[%％/]", str(cell)) else number / 100)

    def _coverage(self, row: Row, column: int) -> float:
        if not is_filled(row.cells[column]):
            return 0.0
        try:
            share = self._share(row, column)
            if share > 1:
                raise self._sheet.error(row, column, f"{share:g} is above 1")
        except FixableError:
            raise
        except InputError as error:
            problem = f"{error}; {COVERAGE_HINT}"
            if not (self._roles.has_default_topics and self._is_number(row, column)):
                raise InputError(problem) from None
            choices = [{"value": column}]
            if len(self._topic_columns) > 1:
                choices.append({"ignore": column})
            raise FixableError(problem, *map(self._roles.remedy, choices)) from None
        return share

    def _is_number(self, row: Row, column: int) -> bool:
        try:
            self._sheet.number(self.numbers, row, column, shares=True, signed=True)
        except InputError:
            return False
        return True


def _without_noise(number: Decimal) -> Decimal:
    """Undo the noise of floating point.

    Both 0.30000000000000004, from a float's arithmetic, and 0.30000001192092896, from a float32's
    storage, become 0.3.
    """
    has_all_digits_of_a_float = len(number.as_tuple().digits) >= 15
    if not has_all_digits_of_a_float or decimal_places(number) < 6:
        return number
    shortened = Decimal(f"{number:.11g}")
    if abs(shortened - number) <= number * Decimal("1e-14"):
        return shortened
    single = np.float32(min(float(number), MAX_COST))
    if abs(float(single) - float(number)) <= 1e-14 * float(number):
        return Decimal(str(single))
    return number
