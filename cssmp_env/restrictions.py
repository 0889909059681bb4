"""Prerequisites and group limits: from what a user writes to the tables that `core/` reads."""

import graphlib
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .core.state import NO_ENTRY, Restrictions
from .errors import InputError, errors_about
from .utils.arrays import Array, read_only
from .utils.limits import check_cells
from .utils.options import unknown_name_error, whole_number
from .utils.text import short_repr

Name = str | int
Requires = Mapping[Any, Mapping[Any, Iterable[Name] | Name | None]]
GroupLimits = Iterable[tuple[Iterable[Name], int]]

MAX_CIRCLE_SHOWN = 8


class Prerequisite(NamedTuple):
    """`item` is legal only once `after` has been picked, and turned out in one of `states`."""

    item: int
    after: int
    states: tuple[int, ...] | None  # counted from 1; None stands for any


class GroupLimit(NamedTuple):
    """At most `at_most` of `items` are picked."""

    items: tuple[int, ...]
    at_most: int


class CircleError(InputError):
    """Some items require each other. `item` is the lowest of them."""

    item: int


class NameLookup:
    """Finds an instance's items and states by name or by number.

    Args:
        n_items: The number of items.
        n_states: The number of states.
        item_name: Returns an item's name.
        state_name: Returns the name of an item's state.
    """

    def __init__(
        self,
        n_items: int,
        n_states: int,
        item_name: Callable[[int], str],
        state_name: Callable[[int, int], str],
    ) -> None:
        self._items = {item_name(item): item for item in range(n_items)}
        self._states = range(1, n_states + 1)
        self._item_name = item_name
        self._state_name = state_name

    def item(self, name: object) -> int:
        """Return the index of an item."""
        return _find("item", name, self._items, first=0, last=len(self._items) - 1)

    def state(self, item: int, name: object) -> int:
        """Return the number of one of an item's states."""
        states: dict[str, int] = {}
        for state in self._states:
            states.setdefault(self._state_name(item, state), state)  # a given name comes first
        return _find("state", name, states, first=1, last=len(self._states))

    def quoted(self, item: int) -> str:
        """Return an item's name for a message."""
        return short_repr(self._item_name(item))


def checked_prerequisites(requires: object, lookup: NameLookup) -> tuple[Prerequisite, ...]:
    """Check the argument `requires` of an `Instance`, and return it sorted and in numbers."""
    found: dict[tuple[int, int], Prerequisite] = {}
    with errors_about("requires"):
        for name, needs in _entries(requires, "{item: {earlier item: its states, or None}}"):
            item = lookup.item(name)
            with errors_about(f"item {lookup.quoted(item)}"):
                for earlier, states in _entries(needs, "{earlier item: its states, or None}"):
                    after = lookup.item(earlier)
                    if (item, after) in found:
                        raise InputError(f"it requires {lookup.quoted(after)} twice")
                    accepted = _checked_states(states, after, lookup)
                    found[item, after] = Prerequisite(item, after, accepted)
    prerequisites = tuple(found[pair] for pair in sorted(found))
    with errors_about("requires"):
        refuse_circle(prerequisites, lookup.quoted)
    return prerequisites


def checked_group_limits(group_limits: object, lookup: NameLookup) -> tuple[GroupLimit, ...]:
    """Check the argument `group_limits` of an `Instance`, and return it in numbers."""
    with errors_about("group_limits"):
        groups = _as_list(group_limits, "a list of pairs (items, at most)")
    checked = []
    for position, group in enumerate(groups):
        with errors_about(f"group_limits[{position}]"):
            checked.append(_checked_group(group, lookup))
    return tuple(checked)


def as_requires(prerequisites: Iterable[Prerequisite]) -> dict[int, dict[int, Any]]:
    """Return prerequisites as the argument `requires` of an `Instance`."""
    requires: dict[int, dict[int, Any]] = {}
    for item, after, states in prerequisites:
        requires.setdefault(item, {})[after] = states
    return requires


def earliest_first(prerequisites: Iterable[Prerequisite]) -> list[int]:
    """Return the items that these name, each after all that it requires."""
    return list(graphlib.TopologicalSorter(as_requires(prerequisites)).static_order())


def refuse_circle(prerequisites: Sequence[Prerequisite], quoted: Callable[[int], str]) -> None:
    """Raise a `CircleError` if items require each other. `quoted` names an item in it."""
    try:
        earliest_first(prerequisites)
    except graphlib.CycleError as cycle:
        circle = cycle.args[1][:0:-1]  # each requires the next, and the last the first
        start = circle.index(min(circle))
        circle = circle[start:] + circle[:start]
        first, *others = map(quoted, circle[:MAX_CIRCLE_SHOWN])
        last = first if len(circle) <= MAX_CIRCLE_SHOWN else f"more, and in the end {first}"
        chain = ", which requires ".join([*others, last])
        error = CircleError(f"a circle can never start: {first} requires {chain}")
        error.item = circle[0]
        raise error from None


def restriction_tables(
    n_items: int,
    n_states: int,
    prerequisites: Sequence[Prerequisite],
    group_limits: Sequence[GroupLimit],
) -> Restrictions | None:
    """Return the tables of these rules, or None if there are no rules."""
    if not prerequisites and not group_limits:
        return None
    requires = as_requires(prerequisites)
    earlier_items = _padded_table("prerequisites", requires, n_items)
    check_cells("prerequisites (items × the most of one × states)", earlier_items.size * n_states)
    accepted_states = np.zeros((*earlier_items.shape, n_states), bool)
    for item, needs in requires.items():
        for position, states in enumerate(needs.values()):
            columns = slice(None) if states is None else np.subtract(states, 1)
            accepted_states[item, position, columns] = True

    members = {group: limit.items for group, limit in enumerate(group_limits)}
    groups: dict[int, list[int]] = {}
    for group, items in members.items():
        for item in items:
            groups.setdefault(item, []).append(group)
    return Restrictions(
        earlier_items=earlier_items,
        accepted_states=read_only(accepted_states),
        groups=_padded_table("group limits", groups, n_items),
        members=_padded_table("group limits", members, len(group_limits)),
        limits=read_only(np.array([limit.at_most for limit in group_limits], np.int64)),
    )


def _padded_table(what: str, rows: Mapping[int, Any], n_rows: int) -> Array:
    width = max(map(len, rows.values()), default=0)
    check_cells(f"{what} ({n_rows:,} rows × {width:,} in the longest)", n_rows * width)
    table = np.full((n_rows, width), NO_ENTRY, np.int64)
    for row, entries in rows.items():
        table[row, : len(entries)] = list(entries)
    return read_only(table)


def _checked_states(states: object, after: int, lookup: NameLookup) -> tuple[int, ...] | None:
    if states is None:
        return None
    with errors_about(f"after {lookup.quoted(after)}"):
        is_single = isinstance(states, str | numbers.Real)
        names = [states] if is_single else _as_list(states, "a list of states, or None")
        if not names:
            raise InputError("the list of states is empty; leave it out (None) to accept any state")
        return tuple(sorted({lookup.state(after, name) for name in names}))


def _checked_group(group: object, lookup: NameLookup) -> GroupLimit:
    pair = _as_list(group, "a pair (items, at most)")
    if len(pair) != 2:
        raise InputError(f"expected a pair (items, at most), found {short_repr(group)}")
    names, at_most = pair
    items: set[int] = set()
    for name in _as_list(names, "a list of items"):
        item = lookup.item(name)
        if item in items:
            raise InputError(f"item {lookup.quoted(item)} appears more than once")
        items.add(item)
    if not items:
        raise InputError("the group has no items")
    limit = whole_number("at_most", _int_if_whole(at_most), least=0, most=np.iinfo(np.int32).max)
    return GroupLimit(tuple(sorted(items)), limit)


def _find(kind: str, name: object, known: Mapping[str, int], first: int, last: int) -> int:
    """Return the number that a name or a number stands for. Text is always a name."""
    if isinstance(name, str):
        if name not in known:
            raise unknown_name_error(kind, name, known)
        return known[name]
    number = _int_if_whole(name)
    is_whole = isinstance(number, int | np.integer) and not isinstance(number, bool)
    if not (is_whole and first <= number <= last):
        raise InputError(
            f"{short_repr(name)} is no {kind}; give its name, or its number from {first} to {last}"
        )
    return int(number)


def _int_if_whole(number: Any) -> Any:
    """JSON may give a whole number as a float."""
    return int(number) if isinstance(number, float) and number.is_integer() else number


def _entries(value: object, expected: str) -> Iterable[tuple[Any, Any]]:
    if not isinstance(value, Mapping):
        raise InputError(f"expected a dict {expected}, found {short_repr(value)}")
    return value.items()


def _as_list(value: object, expected: str) -> list[Any]:
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        raise InputError(f"expected {expected}, found {short_repr(value)}")
    return list(value)
