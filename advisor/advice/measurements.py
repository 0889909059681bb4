"""Reads the values and costs that a user reports for an instance with a run log."""

import math
import numbers
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from cssmp_agents.amounts import as_amount
from cssmp_env import InputError, Instance
from cssmp_env.errors import errors_about
from cssmp_env.formats.numbers import NumberReader
from cssmp_env.utils.limits import MAX_VALUE
from cssmp_env.utils.options import unknown_name_error
from cssmp_env.utils.text import name_key, short_repr

from ..notation import quoted_item
from ..runs.episode import MeasuredEpisode, terms_of_instance
from ..runs.states import OVER_BUDGET
from ..tables.labels import FAILED, FAILURE_WORDS, FALSE_WORDS, SOLVED_WORDS, TRUE_WORDS
from ..tables.units import Unit
from .seen import Seen, find_item, picks_in

HOW_TO_REPORT = "VALUE@COST, such as 0.83@1.7 or failed@3"


class Measurement(NamedTuple):
    """One run. Its value is NaN if it failed, and its cost infinite if it was "over budget"."""

    value: float
    cost: float

    def __str__(self) -> str:
        if math.isinf(self.cost):
            return OVER_BUDGET
        value = FAILED if math.isnan(self.value) else f"{self.value:.15g}"
        return f"{value}@{self.cost:.15g}"


def episode_after_runs(
    instance: Instance, seen: Seen, without: Iterable[str | int] = ()
) -> MeasuredEpisode:
    """Check a user's runs.

    Args:
        instance: An instance with a run log.
        seen: Items and their runs, in the order of the picks; see `measurement_of`.
        without: Items that are not available.

    Returns:
        The episode after those runs.

    Raises:
        InputError: A name or a number is faulty, an item is repeated, or a run follows an overflow.
    """
    episode = MeasuredEpisode(terms_of_instance(instance))
    for item, report in picks_in(instance, seen):
        if episode.overflowed:
            raise InputError(
                f"the runs before {quoted_item(instance, item)} cost more than the budget "
                f"of {as_amount(episode.terms.budget)}. Only the last may overflow."
            )
        episode.pick(item, *measurement_of(instance, item, report))
    for name in without:
        episode.is_available[find_item(instance, name)] = False
    return episode


def measurement_of(instance: Instance, item: int, report: object) -> Measurement:
    """Read one run.

    Args:
        instance: An instance with a run log.
        item: The item that was run.
        report: {"value": 0.83, "cost": 1.7}, the pair (0.83, 1.7), or the text "0.83@1.7", which
            is how states are named. The value alone will do if the item has always cost the same.
    """
    assert instance.run_log is not None
    with errors_about(f"the run of {quoted_item(instance, item)}"):
        if isinstance(report, str) and name_key(report) == OVER_BUDGET:
            return Measurement(math.nan, math.inf)
        given_value, given_cost = _parts_of(report)
        value = _read_value(given_value, instance.run_log.marks)
        if given_cost is not None:
            with errors_about("its cost"):
                unit = Unit(instance.run_log.columns.get("cost", [""])[0])
                return Measurement(value, float(unit.amount(given_cost, NumberReader())))
        cost = constant_cost(instance, item)
        if cost is None:
            raise InputError(f"its cost is missing; give {HOW_TO_REPORT}")
        return Measurement(value, cost)


def constant_cost(instance: Instance, item: int) -> float | None:
    """Return what the item cost in every past case, or None if that varied."""
    assert instance.run_log is not None
    costs = instance.run_log.costs[:, item]
    distinct = np.unique(costs[~np.isnan(costs)])
    return float(distinct[0]) if len(distinct) == 1 else None


def _parts_of(report: object) -> tuple[Any, Any]:
    """Return a report's value, and its cost or None."""
    if isinstance(report, Mapping):
        fields = ("value", "cost")
        for field in report:
            if field not in fields:
                raise unknown_name_error("field", field, fields)
        if "value" not in report:
            raise InputError('it has no "value"; give None if the run failed')
        return report["value"], report.get("cost")
    parts: list[Any] = [report]
    if isinstance(report, str):
        parts = re.split(r"@|;|,\s", report)  # a comma alone may be a decimal mark
    elif isinstance(report, (tuple, list)):
        parts = list(report)
    if len(parts) not in (1, 2):
        raise InputError(f"expected {HOW_TO_REPORT}, found {short_repr(report)}")
    return parts[0], parts[1] if len(parts) == 2 else None


def _read_value(value: object, marks: Mapping[str, str | None]) -> float:
    if value is None:
        return math.nan
    if isinstance(value, str):
        return _read_text(value, marks)
    if not isinstance(value, (numbers.Real, Decimal, np.bool_)):
        raise InputError(f"its value, {short_repr(value)}, is not a number")
    if abs(value) > MAX_VALUE and abs(value) != math.inf:  # type: ignore[operator]
        raise InputError(f"its value is above the limit of {MAX_VALUE:g}")
    number = float(value)
    return number if math.isfinite(number) else math.nan  # as in a log, a fit that diverged failed


def _read_text(text: str, marks: Mapping[str, str | None]) -> float:
    meanings = {name_key(mark): meaning for mark, meaning in marks.items()}
    word = name_key(meanings.get(name_key(text)) or text)
    if word in FAILURE_WORDS or word == "nan":
        return math.nan
    if word in TRUE_WORDS | SOLVED_WORDS | FALSE_WORDS:
        return float(word not in FALSE_WORDS)
    try:
        return float(NumberReader().read(word, shares=True, signed=True))
    except InputError as error:
        raise InputError(f"{error}; give {HOW_TO_REPORT}") from None
