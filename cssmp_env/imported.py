"""What an import records in an instance, beside the problem. None of it changes a rule."""

from typing import NamedTuple

import numpy as np

from .errors import InputError
from .utils.arrays import Array, number_table, read_only
from .utils.limits import MAX_VALUE


class Money(NamedTuple):
    """What is known of the amounts.

    Attributes:
        cost_currency: The sign or code of the costs' currency, such as "$" or "CHF", or "".
        value_currency: The same for the values.
        costs_subtracted: Whether each of the objective's values has had its state's cost taken
            off, so that a return is a profit.
    """

    cost_currency: str = ""
    value_currency: str = ""
    costs_subtracted: bool = False


class Cases(NamedTuple):
    """The m distinct past cases that the scenarios were made from.

    Attributes:
        states: (m, n) Each item's state from 1, or 0 where none was recorded.
        counts: (m,) How often each case happened. Unless all are whole, they are relative weights.
    """

    states: Array
    counts: Array


def checked_cases(cases: Cases, n_items: int, n_states: int) -> Cases:
    """Return the cases as read-only arrays, or raise an `InputError` that names the fault."""
    states = number_table("cases.states", cases.states, ("case", "item"), high=n_states)
    counts = number_table("cases.counts", cases.counts, ("case",), high=MAX_VALUE)
    if states.shape != (len(counts), n_items):
        raise InputError(
            f"cases.states has shape {states.shape}, but there are {len(counts)} counts "
            f"and {n_items} items"
        )
    if (states % 1).any() or not states.any(axis=1).all() or not counts.all():
        raise InputError("cases: each needs a count above 0, and some state as a whole number")
    return Cases(read_only(states.astype(np.int16)), read_only(counts))
