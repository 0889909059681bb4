"""Reads the columns `requires` and `one of`, which give prerequisites and group limits."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

from cssmp_env.errors import FixableError, InputError, errors_about
from cssmp_env.restrictions import CircleError, GroupLimit, Prerequisite, as_requires, refuse_circle
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.options import unknown_name_error, whole_number
from cssmp_env.utils.text import label_key, name_key, short_repr

from .cells import Cell, as_text, listed_rows
from .items import TableOfItems
from .labels import AMBIGUOUS_MARKS, GAP_MARKS, Names

AtMost = int | Mapping[str, int] | None
Needs = dict[int, tuple[int, ...] | None]  # the accepted states, by earlier item
T = TypeVar("T")

NOTHING = frozenset({*GAP_MARKS, *AMBIGUOUS_MARKS, "no", "false", "nil", "nat", "\\n", "#nv"})
SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")
ITEM_SEPARATOR = re.compile(r"([;,\r\n])")
STATE_SEPARATOR = re.compile(r"(\s+or\s+|[,|/])", re.IGNORECASE)
MAX_PIECES = 16  # that one entry may span, where names hold separators


class _UnknownNameError(InputError):
    """Stands in for the full message, whose suggestions take too long for every failed attempt."""


class RuleColumns:
    """The rules that a table's cells state.

    Args:
        table: The table, with all its rows read.
        state_names: Each item's states, in the instance's order.
        is_possible: (n, B) Whether each of those has a positive probability.
    """

    def __init__(
        self, table: TableOfItems, state_names: Sequence[Sequence[str]], is_possible: Array
    ) -> None:
        self._table = table
        self._sheet = table.sheet
        self._names = [item.name for item in table.items]
        self._items = Names(self._names, name_key, label_key)  # a spreadsheet may turn 2 into 2.0
        namesakes = (re.fullmatch(r"(.*) \(row \d+\)", name) for name in self._names)
        self._shared_names = {name_key(match[1]) for match in namesakes if match}
        self._state_names = state_names
        self._is_possible = is_possible

    def arguments(self, at_most: AtMost) -> dict[str, Any]:
        """Return the rules as `Instance` takes them. `at_most` is that of `import_table`."""
        prerequisites = self._prerequisites()
        group_limits = self._group_limits(at_most, prerequisites)
        return {
            "requires": as_requires(prerequisites) or None,
            "group_limits": group_limits or None,
        }

    def _prerequisites(self) -> list[Prerequisite]:
        prerequisites = []
        places = {}
        for item, place, needs in self._read("requires", self._needs_in):
            prerequisites += [Prerequisite(item, after, needs[after]) for after in needs]
            places[item] = place
        try:
            refuse_circle(prerequisites, self._quoted)
        except CircleError as error:
            raise InputError(f"{places[error.item]}: {error}") from None
        return prerequisites

    def _group_limits(self, at_most: AtMost, prerequisites: list[Prerequisite]) -> list[GroupLimit]:
        members: dict[str, list[int]] = {}
        groups_of: dict[int, set[str]] = {}
        places = {}
        for item, place, groups in self._read("one-of", self._groups_in):
            groups_of[item] = groups
            places[item] = place
            for group in sorted(groups):
                members.setdefault(group, []).append(item)
        limits = _limits_of(list(members), at_most)

        for item, after, _ in prerequisites:
            shared = groups_of.get(item, set()) & groups_of.get(after, set())
            if any(limits[group] == 1 for group in shared):
                raise InputError(
                    f"{places[item]}: {self._quoted(item)} both requires and excludes "
                    f"{self._quoted(after)}; give the entry only to each alternative's first stage"
                )
        alone = [group for group, items in members.items() if len(items) == 1 and limits[group]]
        if alone:
            (item,) = members[alone[0]]
            self._sheet.notify(
                f"{places[item]}: no other item has the entry {short_repr(alone[0])}, so it "
                "limits nothing; items that exclude each other need the same entry"
            )
        return [
            GroupLimit(tuple(items), limits[group])
            for group, items in members.items()
            if len(items) > 1 or limits[group] == 0
        ]

    def _read(self, role: str, parse: Callable[[Cell], T]) -> Iterator[tuple[int, str, T]]:
        """Yield each item that has an entry, its place, and what it says.

        The entry may be in any of the item's rows, or the same in several.
        """
        column = self._table.roles.get(role)
        if column is None:
            return
        for item, table_item in enumerate(self._table.items):
            meanings = {}
            for row in table_item.rule_rows():
                self._sheet.text(row, column)  # refuses a formula that was never computed
                with errors_about(self._sheet.place(row.number, column)):
                    if meaning := parse(row.cells[column]):
                        meanings[row.number] = meaning
            if not meanings:
                continue
            first, *others = meanings
            for other in others:
                if meanings[other] != meanings[first]:
                    raise InputError(
                        f"{listed_rows([first, other])}, column "
                        f"{short_repr(self._sheet.header[column])}: the entries of "
                        f"{self._quoted(item)} differ; write all in one cell, separated by ';'"
                    )
            yield item, self._sheet.place(first, column), meanings[first]

    def _needs_in(self, cell: Cell) -> Needs:
        text = as_text(cell)
        if _is_nothing(text) and self._items.find(text) is None:
            return {}
        # `as_text` turns a line break, which separates entries, into a space.
        lines = cell if isinstance(cell, str) else text
        try:
            entries = _parse_list(lines, ITEM_SEPARATOR, self._need_in)
        except _UnknownNameError as error:
            raise self._unknown_item(str(error)) from None
        needs: Needs = {}
        for after, states in entries:
            if after in needs:
                raise InputError(
                    f"{self._quoted(after)} is named twice; to accept either of two states, "
                    "write NAME = STATE or STATE"
                )
            needs[after] = states
        return needs

    def _need_in(self, text: str) -> tuple[int, tuple[int, ...] | None]:
        """Read "NAME" or "NAME = STATES". The name may hold an "=" itself."""
        ends = [len(text), *(sign.start() for sign in re.finditer("=", text))]
        for end in ends:
            name = text[:end].strip()
            if name_key(name) in self._shared_names:
                raise InputError(f"several items are called {short_repr(name)}; rename them")
            after = self._items.find(name)
            if after is None:
                continue
            if end == len(text):
                return after, None
            states = _parse_list(text[end + 1 :], STATE_SEPARATOR, partial(self._state, after))
            if not states:
                raise InputError(f"a state of {self._quoted(after)} must follow the '='")
            return after, tuple(sorted(set(states)))
        raise _UnknownNameError(text.partition("=")[0].strip())

    def _unknown_item(self, name: str) -> InputError:
        if name_key(name) in self._table.left_out:
            return InputError(f"it requires {short_repr(name)}, which was left out for a bad row")
        roles = self._table.roles
        problem = (
            f"{unknown_name_error('item', name, self._names)} List all that an item needs, as in "
            "'Permit; Phase 1 = success'"
        )
        if "requires" in roles.requested:
            return InputError(problem)
        remedy = roles.remedy({"ignore": roles["requires"]})
        return FixableError(f"{problem}. Or leave the column out, if it names no items", remedy)

    def _state(self, item: int, name: str) -> int:
        names = self._state_names[item]
        if not all(names):
            raise InputError(f"the states of {self._quoted(item)} have no names; leave out the '='")
        column = Names(names, label_key).find(name)
        if column is None:
            raise unknown_name_error(f"state of {self._quoted(item)}:", name, names)
        if not self._is_possible[item, column]:
            raise InputError(
                f"{self._quoted(item)} cannot turn out {short_repr(name)}: its probability is 0"
            )
        return column + 1

    def _groups_in(self, cell: Cell) -> set[str]:
        texts = re.split(r"[;\r\n]", cell) if isinstance(cell, str) else [as_text(cell)]
        for text in texts:
            if SPREADSHEET_ERROR.fullmatch(text.strip()):
                raise InputError(f"{short_repr(text.strip())} is a formula's error, and no group")
            name, sign, _ = text.partition("=")
            if sign and self._items.find(name) is not None:
                raise InputError(
                    f"{short_repr(text.strip())} looks like a prerequisite; if it belongs to the "
                    "cell before, put that cell in double quotes"
                )
        keys = {label_key(text.strip()) for text in texts}
        return {key for key in keys if not _is_nothing(key)}

    def _quoted(self, item: int) -> str:
        return short_repr(self._names[item])


def _is_nothing(text: str) -> bool:
    """Return whether a text is how people or programs write an empty cell."""
    return name_key(text).strip("-–—") in NOTHING


def _parse_list(text: str, separator: re.Pattern[str], parse: Callable[[str], T]) -> list[T]:
    """Parse the entries of a list, each as long as it can be, since a name may hold a separator."""
    parts = separator.split(text)  # a piece, a separator, a piece, ...
    entries = []
    start = 0
    while start < len(parts):
        if not parts[start].strip():
            start += 2
            continue
        for end in range(min(start + 2 * MAX_PIECES - 1, len(parts)), start, -2):
            try:
                entries.append(parse(as_text("".join(parts[start:end]))))
            except InputError:
                if end == start + 1:
                    raise
            else:
                break
        start = end + 1
    return entries


def _limits_of(groups: list[str], at_most: AtMost) -> dict[str, int]:
    if not isinstance(at_most, Mapping):
        limit = 1 if at_most is None else whole_number("the limit of a group", at_most, least=0)
        return dict.fromkeys(groups, limit)
    limits = dict.fromkeys(groups, 1)
    for name, limit in at_most.items():
        group = label_key(str(name).strip())
        if group not in limits:
            raise unknown_name_error("group", name, groups)
        limits[group] = whole_number(f"the limit of {short_repr(name)}", limit, least=0)
    return limits
