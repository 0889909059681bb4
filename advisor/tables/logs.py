"""Reads a log of past outcomes, whose rows each give an item and its state."""

from typing import NamedTuple

import numpy as np

from cssmp_env.errors import InputError, errors_about
from cssmp_env.utils.arrays import Array

from .case_columns import is_wide
from .cells import listed_rows
from .columns import ColumnRoles, FileReading, roles_named
from .estimation import as_counts
from .headers import HeaderRule
from .labels import GAP, Labels
from .records import (
    COUNT_TITLES,
    ITEM_TITLES,
    STATE_TITLES,
    CountReader,
    ItemColumn,
    count_question,
    data_rows,
    guess_item_and_state,
    is_record,
    may_count_rows,
    take_count,
    take_item_and_state,
)
from .sheets import Sheet
from .source import Source

LOG_ROLES = ("item", "state", "count", "ignore")
REQUIRED_TITLES = {"item": ITEM_TITLES, "state": STATE_TITLES}


class OutcomeLog(NamedTuple):
    """The (n, B) counts of each item's states in a log, and how the file was read."""

    counts: Array
    reading: FileReading


def read_log(source: Source, labels: Labels) -> OutcomeLog:
    """Count how often a log has each item in each state."""
    requested = source.requested_roles()
    rule = HeaderRule(
        score=lambda texts: len(roles_named(texts, REQUIRED_TITLES, requested)),
        enough=len(REQUIRED_TITLES),
        is_data=lambda texts: is_record(texts, labels),
    )
    with errors_about(source.path):
        roles = ColumnRoles(Sheet(source, rule))
        take_item_and_state(roles, labels)
        if is_wide(roles, labels):
            raise InputError("it has a column per item, so give it as `cases`, and not as `log`")
        roles.require(list(REQUIRED_TITLES), lambda: guess_item_and_state(roles, labels))
        take_count(roles, COUNT_TITLES)
        _check_tally(roles, labels)
        reading = roles.finish()
        counts = _count_rows(roles, labels)
        roles.sheet.report_skipped_rows()
    return OutcomeLog(counts, reading)


def _check_tally(roles: ColumnRoles, labels: Labels) -> None:
    """Ask for the counts of a log that has each state of each item just once, as a tally has."""
    if "count" in roles or not roles.free:
        return
    outcomes = list(zip(roles.sample[roles["item"]], roles.sample[roles["state"]], strict=True))
    n_possible = sum(map(len, labels.states))
    if not len(set(outcomes)) == len(outcomes) == n_possible:
        return
    for column in roles.free:
        if all(map(str.isdigit, roles.sample[column])) and may_count_rows(roles, column):
            raise count_question(roles, column)


def _count_rows(roles: ColumnRoles, labels: Labels) -> Array:
    sheet = roles.sheet
    item_column = ItemColumn(roles, labels)
    count_reader = CountReader(roles)
    items = []
    states = []
    weights = []
    gap_rows = []
    for row in data_rows(roles):
        item = item_column.read(row)
        if item is None:
            continue
        state = labels.read_state(item, sheet, row, roles["state"])
        if state == GAP:
            gap_rows.append(row.number)
        else:
            items.append(item)
            states.append(state - 1)
            weights.append(count_reader.read(row))
    item_column.report_unknown()
    labels.check_marks(n_gaps=len(gap_rows), n_cells=len(gap_rows) + len(items))
    if not items:
        raise InputError(f"there are no outcomes below the header in row {sheet.header_row}")
    if gap_rows:
        sheet.notify(f"left out {listed_rows(gap_rows)}, where no state is recorded")
    counts = np.zeros((len(labels.items), max(map(len, labels.states))))
    np.add.at(counts, (items, states), as_counts(np.array(weights)))
    return counts
