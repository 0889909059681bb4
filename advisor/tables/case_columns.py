"""Finds the layout of a file of cases, and the roles of its columns.

A wide file has a row per case and a column per item. A long file has a row per case and item.
"""

import itertools
from collections.abc import Iterator, Sequence

from cssmp_env.errors import FixableError, InputError
from cssmp_env.utils.text import label_key, short_repr

from .cells import title_key
from .columns import Choice, ColumnRoles, roles_named, title_rank
from .headers import HeaderRule
from .item_columns import USUAL_TITLES
from .labels import Labels
from .records import (
    COUNT_TITLES,
    ITEM_TITLES,
    MAX_CHECKED_NAMES,
    STATE_TITLES,
    WEIGHT_TITLES,
    guess_item_and_state,
    holds_items,
    holds_states,
    is_record,
    take_count,
    take_item_and_state,
)
from .source import Source

CASE_ROLES = ("case", "item", "state", "count", "ignore")
CASE_TITLES = (
    "case(s|id|name|no|nr|number)?",
    "(scenario|episode|problem|instance)(id|name)?",
    "id",  # which as often numbers the rows
)
LONG_TITLES = {"case": CASE_TITLES, "item": ITEM_TITLES, "state": STATE_TITLES}
WIDE_ROLE = "an item's states"
MAX_GUESSES = 4


def header_rule(source: Source, labels: Labels) -> HeaderRule:
    """Return how to recognize the header of either layout."""
    requested = source.requested_roles()
    usable = len(LONG_TITLES)
    perfect = usable + len(labels.items)

    def score(texts: list[str]) -> int:
        long_roles = roles_named(texts, LONG_TITLES, requested)
        if len(long_roles) == len(LONG_TITLES):
            return perfect
        n_items = len({labels.find_item(text) for text in texts} - {None})
        # One item's name proves little, since each row of a long file has one.
        if n_items >= min(2, len(labels.items)) and not (n_items == 1 and is_record(texts, labels)):
            return usable + n_items
        return 0 if _has_costs(texts) else len(long_roles)

    return HeaderRule(score, perfect, usable, is_data=lambda texts: is_record(texts, labels))


def is_wide(roles: ColumnRoles, labels: Labels) -> bool:
    """Return whether the file has a column per item."""
    if not roles.sheet.has_header or "item" in roles or "state" in roles:
        return False
    titles = list(roles.free.values())
    other_titles = [title for title in titles if labels.find_item(title) is None]
    has_long_titles = {"item", "state"} <= roles_named(other_titles, LONG_TITLES, {})
    n_item_columns = len(titles) - len(other_titles)
    return n_item_columns > (1 if has_long_titles else 0)


def assign_wide(roles: ColumnRoles, labels: Labels) -> dict[int, int]:
    """Give a wide file's columns their roles, and return the column of each item that has one."""
    column_by_item: dict[int, int] = {}
    for column, title in list(roles.free.items()):
        item = labels.find_item(title)
        if item in column_by_item:
            raise InputError(
                f"row {roles.sheet.header_row}: two columns are titled {short_repr(title)}"
            )
        if item is not None:
            column_by_item[item] = column
            roles.take(WIDE_ROLE, column)
    _check_misspelled_titles(roles, labels, column_by_item)
    take_count(roles, COUNT_TITLES + WEIGHT_TITLES)
    # The cases' names change no state here, so there is no need to ask which column has them.
    named = [column for column, title in roles.free.items() if _is_case_title(title)]
    if named and "case" not in roles:
        roles.take("case", named[0])
    return column_by_item


def assign_long(roles: ColumnRoles, labels: Labels) -> None:
    """Give a long file's columns their roles."""
    take_item_and_state(roles, labels)
    roles.take_by_title("case", CASE_TITLES)
    if any(role not in roles for role in LONG_TITLES):
        _check_layout(roles, labels)
    roles.require(list(LONG_TITLES), lambda: _guess_long_roles(roles, labels))
    if "case" not in roles.requested:
        _check_row_ids(roles)
    take_count(roles, COUNT_TITLES + WEIGHT_TITLES)


def case_name_remedies(roles: ColumnRoles) -> list[dict[str, object]]:
    """Return remedies for cases that have an item twice: a further column may tell them apart."""
    choices = [[*roles.all_of("case"), column] for column in roles.free]
    fitting = [columns for columns in choices if _groups_rows(roles, columns, roles["item"])]
    return [roles.remedy({"case": columns}) for columns in fitting[:MAX_GUESSES]]


def _has_costs(titles: Sequence[str]) -> bool:
    """Return whether a header has a cost, as that of a table of items has."""
    return any(title_rank(title, [USUAL_TITLES["cost"]]) is not None for title in titles)


def _is_case_title(title: str) -> bool:
    return title_rank(title, CASE_TITLES) is not None


def _check_misspelled_titles(
    roles: ColumnRoles, labels: Labels, column_by_item: dict[int, int]
) -> None:
    absent = [item for item in range(len(labels.items)) if item not in column_by_item]
    for column, title in itertools.islice(roles.free.items(), MAX_CHECKED_NAMES):
        item = labels.similar_item(title, among=absent)
        if item is not None and not labels.is_explained(title):
            place = roles.sheet.place(roles.sheet.header_row, column)
            raise FixableError(
                f"{place}: did you mean the item {short_repr(labels.items[item])}?",
                labels.remedy({title: labels.items[item]}),
                roles.remedy({"ignore": column}),
            )


def _check_layout(roles: ColumnRoles, labels: Labels) -> None:
    """Refuse a file that no choice of roles would make a long file of cases."""
    item_columns = roles.all_of("item")
    item_columns = item_columns or [one for one in roles.free if holds_items(roles, labels, one)]
    if not item_columns:
        raise InputError(
            f"no header names the items: expected a column per item, such as "
            f"{short_repr(labels.items[0])}, or the columns case, item and state"
        )
    if "item" in roles and "state" in roles and _has_costs(roles.sheet.header):
        outcomes = list(zip(roles.sample[roles["item"]], roles.sample[roles["state"]], strict=True))
        if len(set(outcomes)) == len(outcomes):
            raise InputError("this seems to be a table of items, since no column names the cases")
    state_columns = [column for column in roles.free if holds_states(roles, labels, column)]
    if "state" not in roles and len(state_columns) > 1 and roles.is_distinct(item_columns[0]):
        raise InputError(
            "it seems to have a row per item and a column per case; transpose it, "
            "so that each case is a row"
        )


def _check_row_ids(roles: ColumnRoles) -> None:
    """Ask before a column that differs in every row is taken to name the cases."""
    column = roles["case"]
    if len(roles.sample[column]) > 1 and roles.is_distinct(column):
        others = _case_candidates(roles, roles["item"], excluded=[])
        title = roles.sheet.header[column]
        if others or title_key(title) == "id":
            raise roles.ask(
                f"{short_repr(title)} differs in every row, so each case "
                "would have a single outcome. "
                "Which column names the cases?",
                [{"case": candidate} for candidate in [*others, column]],
            )


def _guess_long_roles(roles: ColumnRoles, labels: Labels) -> list[Choice]:
    guesses: list[Choice] = []
    for guess in guess_item_and_state(roles, labels)[:MAX_GUESSES]:
        if "case" in roles:
            guesses.append(guess)
            continue
        item_column = guess["item"] if "item" in guess else roles["item"]
        for column in _case_candidates(roles, item_column, excluded=list(guess.values())):
            guesses.append({"case": column, **guess})
    return guesses[:MAX_GUESSES]


def _case_candidates(roles: ColumnRoles, item_column: int, excluded: list[int]) -> list[int]:
    columns = [column for column in roles.free if column not in excluded]
    if not roles.sheet.header[0]:
        columns.insert(0, 0)  # a data frame's index
    return [column for column in columns if _groups_rows(roles, [column], item_column)]


def _filled_down(texts: list[str]) -> Iterator[str]:
    """Yield the texts, with each empty one replaced by the one above."""
    above = ""
    for text in texts:
        above = text or above
        yield above


def _groups_rows(roles: ColumnRoles, columns: Sequence[int], item_column: int) -> bool:
    """Return whether these columns divide the rows into groups in which no item repeats."""
    names = list(zip(*(_filled_down(roles.sample[column]) for column in columns), strict=True))
    pairs = set(zip(names, map(label_key, roles.sample[item_column]), strict=True))
    return len(set(names)) < len(names) == len(pairs)
