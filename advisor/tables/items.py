"""Gathers the rows of a table into items, each with the outcomes that it can have."""

from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from cssmp_env.errors import FixableError, InputError
from cssmp_env.utils.limits import MAX_ITEMS, MAX_STATES
from cssmp_env.utils.text import counted, label_key, name_key, short_repr

from .cells import TOTAL, Row, is_filled, title_key
from .item_columns import RULE_TITLES, ItemTableRoles
from .outcomes import Outcome, OutcomeParser

TOTAL_TOLERANCE = Decimal("0.005")  # a total may add up costs before they were rounded
# After a bad row, reading goes on this far to see whether leaving it out would leave any item.
ROWS_AFTER_FAULT = 1000


@dataclass(slots=True)
class Item:
    """An item and its outcomes, by the `label_key` of their state or else by their figures."""

    name: str
    outcomes: dict[str, Outcome] = field(default_factory=dict)

    def ordered_outcomes(self) -> list[Outcome]:
        """Return the outcomes by their numbers if they have such names, else by cost and payoff."""
        outcomes = list(self.outcomes.values())
        if all(outcome.name.isascii() and outcome.name.isdigit() for outcome in outcomes):
            return sorted(outcomes, key=lambda outcome: (len(outcome.name), outcome.name))
        return sorted(outcomes, key=lambda outcome: (outcome.cost, outcome.payoff.sum()))


class _Fault(NamedTuple):
    item: Item
    row: int
    message: str


class ItemTable:
    """The items of a table. It reads all rows when it is made.

    Args:
        roles: The table's columns.
        decimal: As in `import_table`.
        otherwise_nothing: As in `import_table`.
        separate_rows: As in `import_table`.
        skip_bad_rows: As in `import_table`.

    Attributes:
        parser: The reader of single rows, which knows the table's decimal mark and currency.
        reading: How the file was read.
        has_repeats: Whether some outcome has several rows, as in a log.
        left_out: The folded names of the items that were left out for a bad row.
    """

    def __init__(
        self,
        roles: ItemTableRoles,
        *,
        decimal: str | None,
        otherwise_nothing: bool,
        separate_rows: bool,
        skip_bad_rows: bool,
    ) -> None:
        self.roles = roles
        self.sheet = roles.sheet
        self.reading = roles.finish(may_be_empty=list(RULE_TITLES))
        self.parser = OutcomeParser(roles, decimal)
        self.has_repeats = False
        self.left_out: set[str] = set()
        self._rule_columns = [roles[role] for role in RULE_TITLES if role in roles]
        self._rule_rows: dict[int, list[Row]] = {}  # by the first row of their outcome
        self._items: dict[str, Item] = {}  # by their folded names
        self._reported: set[str] = set()

        can_fail = self._gives_successes(otherwise_nothing)
        has_row_per_item = separate_rows or can_fail or self.parser.has_estimates
        if has_row_per_item:
            self._check_row_per_item()
        self._keeps_rows_apart = has_row_per_item or "item" not in roles
        self._read_rows(skip_bad_rows)
        self.sheet.report_skipped_rows()
        if can_fail:
            self._add_failures()
        if self.parser.has_estimates:
            self._report_estimates()

    @property
    def items(self) -> list[Item]:
        """The items, in the table's order."""
        return list(self._items.values())

    def rows_with_rules(self) -> list[list[Row]]:
        """Return, for each item, those of its rows that have a prerequisite or a group."""
        rows_by_item = []
        for item in self.items:
            first_rows = sorted({outcome.row for outcome in item.outcomes.values()})
            rows_by_item.append([row for one in first_rows for row in self._rule_rows.get(one, [])])
        return rows_by_item

    def split_namesakes(self) -> None:
        """Make each row an item of its own. This is for rows that are neither states nor a log."""
        if all(len(item.outcomes) == 1 for item in self.items):
            return
        outcomes = [outcome for item in self.items for outcome in item.outcomes.values()]
        name_by_row = {one.row: item.name for item in self.items for one in item.outcomes.values()}
        self._items = {}
        for outcome in sorted(outcomes, key=lambda outcome: outcome.row):
            item = self._new_item(name_by_row[outcome.row], outcome.row)
            item.outcomes[""] = outcome

    def _gives_successes(self, otherwise_nothing: bool) -> bool:
        """Return whether each row is an item's success, beside which it can fail."""
        roles = self.roles
        if "probability" in roles and "state" not in roles:
            title = title_key(self.sheet.header[roles["probability"]])
            return otherwise_nothing or "success" in title
        if otherwise_nothing:
            raise InputError(
                "`otherwise_nothing=True` needs a row per item: a probability column, "
                "and no state column"
            )
        return False

    def _check_row_per_item(self) -> None:
        roles = self.roles
        has_two_distributions = self.parser.has_estimates and "probability" in roles
        if "state" in roles or "count" in roles or has_two_distributions:
            raise InputError(
                "a table with a row per item has no column of states, probabilities or counts"
            )

    def _read_rows(self, skip_bad_rows: bool) -> None:
        faults: list[_Fault] = []
        try:
            self._gather(faults, skip_bad_rows)
        except InputError:
            if skip_bad_rows or not faults:
                raise
            # The first fault in the file is the one to report.
        lost = self._items_lost_to(faults)
        if faults and len(lost) == len(self._items):
            raise InputError(f"{faults[0].message}; no item is free of such faults")
        if faults and not skip_bad_rows:
            raise FixableError(faults[0].message, {"skip_bad_rows": True})
        if not self._items:
            raise InputError(f"there are no rows below the header in row {self.sheet.header_row}")
        if faults:
            self.left_out = lost
            self._items = {key: item for key, item in self._items.items() if key not in lost}
            self._report_faults(faults)

    def _gather(self, faults: list[_Fault], skip_bad_rows: bool) -> None:
        """Enter each row's outcomes in its item, or its fault in `faults`."""
        item = None
        total = Decimal(0)
        subtotal = Decimal(0)
        for row in self.sheet:
            if faults and not skip_bad_rows and row.number > faults[0].row + ROWS_AFTER_FAULT:
                return
            if self._is_total(row, [total, subtotal]):
                self.sheet.notify(f"row {row.number} holds totals, so it was left out")
                subtotal = Decimal(0)
                continue
            item = self._item_of(row, item_above=item)
            try:
                outcomes = self.parser.parse(row)
            except FixableError:
                raise
            except InputError as error:
                faults.append(_Fault(item, row.number, str(error)))
                continue
            likely_cost = outcomes[len(outcomes) // 2].cost
            total += likely_cost
            subtotal += likely_cost
            for outcome in outcomes:
                first_row = self._enter(item, outcome)
            if any(is_filled(row.cells[column]) for column in self._rule_columns):
                self._rule_rows.setdefault(first_row, []).append(row)
        if item is not None:
            self._check_unnamed_total(item, total)

    def _name_in(self, row: Row) -> str:
        return self.sheet.text(row, self.roles["item"]) if "item" in self.roles else ""

    def _is_total(self, row: Row, sums: list[Decimal]) -> bool:
        """Return whether a row is named like a total, and has no state or costs such a sum."""
        name = self._name_in(row)
        if not self._items or not TOTAL.match(name_key(name)):
            return False
        if "state" in self.roles and not self.sheet.text(row, self.roles["state"]):
            return True
        cost = self.sheet.number(self.parser.numbers, row, self.parser.cost_column)
        if any(abs(cost - total) <= total * TOTAL_TOLERANCE for total in sums):
            return True
        self._notify_once(
            name,
            f"row {row.number}: {short_repr(name)} was read as an item; remove it if it is a total",
        )
        return False

    def _check_unnamed_total(self, last_item: Item, total: Decimal) -> None:
        """Warn of a last row that may be a total, in a language that `TOTAL` does not know."""
        if len(self._items) <= 2 or len(last_item.outcomes) != 1:
            return
        (outcome,) = last_item.outcomes.values()
        if total > 0 and total == 2 * outcome.cost:
            self._notify_once(
                last_item.name,
                f"row {outcome.row}: {short_repr(last_item.name)} costs as much as all rows above "
                "together, and was read as an item; remove it if it is a total",
            )

    def _item_of(self, row: Row, item_above: Item | None) -> Item:
        name = self._name_in(row)
        place = f"row {row.number}"
        if not name and "state" in self.roles:
            if item_above is None:
                raise InputError(f"{self.sheet.place(row.number, self.roles['item'])}: it is empty")
            self._notify_once(
                "continued",
                f"{place} names no item, so such rows were taken to continue the item above",
            )
            return item_above
        if not name:
            self._notify_once(
                "nameless", f"{place} names no item, so such items are named after their row"
            )
            return self._new_item(place, row.number)
        if self._keeps_rows_apart or name_key(name) not in self._items:
            return self._new_item(name, row.number)
        item = self._items[name_key(name)]
        if item.name != name:
            self._notify_once(
                "spelling",
                f"{place}: {short_repr(name)} was taken to be the item {short_repr(item.name)}",
            )
        return item

    def _new_item(self, name: str, row_number: int) -> Item:
        if name_key(name) in self._items:
            self._notify_once(
                "namesakes",
                f"row {row_number}: there is a second {short_repr(name)}, "
                "so such items have their row in their name",
            )
        while name_key(name) in self._items:
            name = f"{name} (row {row_number})"
        if len(self._items) >= MAX_ITEMS:
            raise InputError(
                f"row {row_number}: there are more items than the limit of {MAX_ITEMS:,}"
            )
        item = Item(name)
        self._items[name_key(name)] = item
        return item

    def _enter(self, item: Item, outcome: Outcome) -> int:
        """Add an outcome to its item, and return the first row that gave this outcome."""
        key = label_key(outcome.name) or f"{outcome.cost.normalize()} {outcome.payoff.tolist()}"
        if key in item.outcomes:
            self._merge(item, item.outcomes[key], outcome)
            return item.outcomes[key].row
        item.outcomes[key] = outcome
        if len(item.outcomes) > MAX_STATES:
            raise InputError(
                f"row {outcome.row}: {short_repr(item.name)} has more states than the limit of "
                f"{MAX_STATES:,}"
            )
        return outcome.row

    def _merge(self, item: Item, known: Outcome, repeat: Outcome) -> None:
        """Count a further row of an outcome, as in a log."""
        rows = f"rows {known.row} and {repeat.row}"
        if "probability" in self.roles:
            state = f"state {short_repr(known.name)}" if known.name else "same outcome"
            raise InputError(f"{rows} both give the {state} of {short_repr(item.name)}")
        if not known.name and "count" not in self.roles:
            self._notify_once(
                "merged",
                f"{rows} are the same, so such rows were merged, as past outcomes of one item; "
                "if each row is an item of its own, pass `separate_rows=True`",
            )
        self.has_repeats = True
        total_weight = known.weight + repeat.weight
        if known.cost != repeat.cost or (known.payoff != repeat.payoff).any():
            self._notify_once(
                "different",
                f"{rows} give other figures for the same state of {short_repr(item.name)}; "
                "each such state got its highest cost and its mean payoff",
            )
            known.cost = max(known.cost, repeat.cost)
            known.payoff += (repeat.payoff - known.payoff) * repeat.weight / (total_weight or 1)
        known.weight = total_weight

    def _has_states(self) -> bool:
        return "probability" in self.roles or "state" in self.roles

    def _items_lost_to(self, faults: list[_Fault]) -> set[str]:
        """Return the items that go with the bad rows. One without a state would be another item."""
        items = [fault.item for fault in faults]
        return {name_key(item.name) for item in items if self._has_states() or not item.outcomes}

    def _report_faults(self, faults: list[_Fault]) -> None:
        summary = f"left out {counted(len(faults), 'bad row')}"
        if self._has_states():
            summary += ", with all rows of their items"
        lines = [f"{summary}:", *(fault.message for fault in faults)]
        self.sheet.notify("\n  ".join(lines))

    def _add_failures(self) -> None:
        """Give each item a failure, which costs the same as its success and pays nothing."""
        successes = [outcome for item in self.items for outcome in item.outcomes.values()]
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
            failure = Outcome(success.row, "failure", success.cost, nothing, 1 - success.weight)
            item.outcomes = {"failure": failure, "success": success}

    def _report_estimates(self) -> None:
        message = "low, likely and high became three states with the chances 1/6, 4/6 and 1/6"
        if "cost-low" in self.roles and "value-low" in self.roles:
            message += ", with cost and value low or high together"
        self.sheet.notify(message)

    def _notify_once(self, kind: str, message: str) -> None:
        if kind not in self._reported:
            self._reported.add(kind)
            self.sheet.notify(message)
