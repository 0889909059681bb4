"""Reads the values and costs that a user reports for an instance with a run log."""

import math
import numbers
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from cssmp_env import InputError, Instance
from cssmp_env.errors import errors_about
from cssmp_env.formats.numbers import NumberReader
from cssmp_env.utils.limits import MAX_VALUE
from cssmp_env.utils.options import unknown_name_error
from cssmp_env.utils.text import as_amount, name_key, short_repr

from ..runs.measured_case import MeasuredCase
from ..runs.run_words import FAILED, FAILURE_WORDS, FALSE_WORDS, TRUE_WORDS
from ..runs.states import OVER_BUDGET
from .names import find_item

SeenRuns = Mapping[Any, Any] | Iterable[tuple[Any, Any]]  # see `measurement_of`

FIELDS = ("value", "cost")
SEPARATOR = re.compile(r"@|;|,\s")  # a comma alone may be a decimal mark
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


def case_after(
    instance: Instance, seen: SeenRuns, without: Iterable[str | int] = ()
) -> MeasuredCase:
    """Check a user's runs.

    Args:
        instance: An instance with a run log.
        seen: A mapping, or pairs, of an item and its run, in the order of the picks.
        without: Items that are not available.

    Returns:
        The case after those runs.

    Raises:
        InputError: A name or a number is faulty, an item is repeated, or a run follows an overflow.
    """
    case = MeasuredCase(instance)
    for name, report in seen.items() if isinstance(seen, Mapping) else seen:
        item = find_item(instance, name)
        quoted_name = short_repr(instance.item_name(item))
        if not case.is_available[item]:
            raise InputError(f"{quoted_name} is given twice, but an item is picked only once.")
        if case.overflowed:
            raise InputError(
                f"the runs before {quoted_name} cost more than the budget of "
                f"{as_amount(case.terms.budget)}. Only the last may overflow."
            )
        case.pick(item, *measurement_of(instance, item, report))
    for name in without:
        case.is_available[find_item(instance, name)] = False
    return case


def measurement_of(instance: Instance, item: int, report: object) -> Measurement:
    """Read one run.

    Args:
        instance: An instance with a run log.
        item: The item that was run.
        report: {"value": 0.83, "cost": 1.7}, the pair (0.83, 1.7), or the text "0.83@1.7". The
            value alone will do if the item has always cost the same.
    """
    with errors_about(f"the run of {short_repr(instance.item_name(item))}"):
        if isinstance(report, str) and name_key(report) == OVER_BUDGET:
            return Measurement(math.nan, math.inf)
        value, cost = _parts_of(report)
        assert instance.run_log is not None
        measured_value = _read_value(value, instance.run_log.marks)
        if cost is None:
            return Measurement(measured_value, _usual_cost(instance, item))
        with errors_about("its cost"):
            return Measurement(measured_value, float(NumberReader().amount(cost)))


def constant_cost(instance: Instance, item: int) -> float | None:
    """Return what the item cost in every past case, or None if that varied."""
    assert instance.run_log is not None
    costs = instance.run_log.costs[:, item]
    distinct = np.unique(costs[~np.isnan(costs)])
    return float(distinct[0]) if len(distinct) == 1 else None


def _usual_cost(instance: Instance, item: int) -> float:
    cost = constant_cost(instance, item)
    if cost is None:
        raise InputError(f"its cost is missing; give {HOW_TO_REPORT}")
    return cost


def _parts_of(report: object) -> tuple[Any, Any]:
    """Return a report's value, and its cost or None."""
    if isinstance(report, Mapping):
        for field in report:
            if field not in FIELDS:
                raise unknown_name_error("field", field, FIELDS)
        if "value" not in report:
            raise InputError('it has no "value"; give None if the run failed')
        return report["value"], report.get("cost")
    parts: list[Any] = [report]
    if isinstance(report, str):
        parts = SEPARATOR.split(report)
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
    if word in TRUE_WORDS or word in FALSE_WORDS:
        return float(word in TRUE_WORDS)
    try:
        return float(NumberReader().read(word, shares=True, signed=True))
    except InputError as error:
        raise InputError(f"{error}; give {HOW_TO_REPORT}") from None
