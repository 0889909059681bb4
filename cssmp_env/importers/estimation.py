"""Probabilities from counts of past outcomes."""

import numbers

import numpy as np

from ..errors import InputError, about
from ..formats.storage import PathLike
from ..utils.arrays import Array
from ..utils.limits import MAX_VALUE
from ..utils.options import unknown
from ..utils.text import folded, label_key, shown
from .outcomes import Item, count_in
from .roles import TITLES
from .sheets import Sheet


def checked_smoothing(smoothing: float | None) -> float:
    if smoothing is not None and not (
        isinstance(smoothing, numbers.Real) and 0 <= smoothing <= MAX_VALUE
    ):
        raise InputError(f"smoothing must be a number of at least 0, not {shown(smoothing)}")
    return 1.0 if smoothing is None else float(smoothing)


def smoothed(counts: Array, made_up: Array) -> Array:
    """(n, B) frequencies after adding the `made_up` counts. A row with neither kind stays 0."""
    totals = (counts + made_up).sum(axis=1, keepdims=True)
    return (counts + made_up) / np.where(totals > 0, totals, 1)


def count_log(path: PathLike, items: dict[str, Item], encoding: str | None) -> None:
    """Set each outcome's weight to the number of times that a log with the columns item and state has it."""
    for item in items.values():
        for outcome in item.outcomes.values():
            outcome.weight = 0.0
    with about(path):
        sheet = Sheet.with_titles(
            path,
            {role: TITLES[role] for role in ("item", "state", "count")},
            ("item", "state"),
            encoding=encoding,
        )
        item_column, state_column = sheet.columns["item"], sheet.columns["state"]
        reader = sheet.number_reader(
            [sheet.columns["count"]] if "count" in sheet.columns else [], None
        )
        for row in sheet:
            name, state = sheet.name(row, item_column), sheet.name(row, state_column)
            if folded(name) not in items:
                error = unknown("item", name, (item.name for item in items.values()))
                raise InputError(f"{sheet.place(row[0], item_column)}: {error}")
            outcomes = items[folded(name)].outcomes
            if label_key(state) not in outcomes:
                error = unknown(
                    f"state of {shown(name)}:",
                    state,
                    (outcome.name for outcome in outcomes.values()),
                )
                raise InputError(f"{sheet.place(row[0], state_column)}: {error}")
            outcomes[label_key(state)].weight += count_in(sheet, reader, row)
