"""Reads numbers as people type them, exactly.

Babel could parse them, but it needs the locale, and a file names none.
"""

import math
import numbers
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from typing import NamedTuple

import numpy as np

from ..errors import FixableError, InputError, notify
from ..utils.arrays import Array
from ..utils.limits import MAX_COST, MAX_VALUE
from ..utils.probabilities import SUM_TOLERANCE
from ..utils.text import short_repr

CURRENCY = re.compile(r"[$€£¥₹₩]|\b(?:USD|EUR|GBP|CHF|JPY)\b")
BLANK_SEPARATOR = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")  # as in 1 000 or 1'000
NEGATIVE = re.compile(r"-\s*([^+-].*)|\(([^+-].*)\)")  # -3, or an accountant's (3)
FRACTION = re.compile(r"(\d{1,15}) ?[/⁄] ?([1-9]\d{0,14})", re.ASCII)
THOUSANDS_SEPARATORS = {".": ",", ",": "."}  # by decimal mark
MAX_TEXT_LENGTH = 400
MAX_NUMBER_LENGTH = 100

MAX_DECIMALS = 15  # of an instance's costs
ROUNDED_DIGITS = 6  # the significant digits that a cost keeps when costs must be rounded
MAX_ROUNDING_ERROR = 0.05  # in the sum of an item's probabilities


def _number_pattern(mark: str, separator: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d?\d?(?:[{separator}]\d\d\d)+"
    mantissa = rf"(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[+-]?(?:{mantissa})(?:[eE][+-]?\d{{1,3}})?", re.ASCII)


NUMBER_PATTERNS = {
    mark: _number_pattern(mark, separator) for mark, separator in THOUSANDS_SEPARATORS.items()
}


class NumberReader:
    """Reads one file's numbers. Its other numbers settle what an ambiguous "1,234" means.

    Args:
        texts: The file's numeric cells. They are only looked at if a number is ambiguous.
        decimal: The decimal mark, "." or ",", if the user has said which.
        point_by_default: Whether "1.234" has a decimal point if nothing else in the file tells.
        can_choose: Whether the user can give `decimal`, to settle an ambiguous number.
    """

    def __init__(
        self,
        texts: Iterable[str] = (),
        decimal: str | None = None,
        point_by_default: bool = True,
        can_choose: bool = False,
    ) -> None:
        if decimal not in (None, ".", ","):
            raise InputError(f"the decimal mark must be '.' or ',', not {short_repr(decimal)}")
        self._texts = texts
        self._decimal = decimal
        self._point_by_default = point_by_default
        self._can_choose = can_choose
        self._marks_in_file: set[str] | None = None
        self._cache: dict[str, Decimal] = {}

    def read(self, text: str, shares: bool = False, signed: bool = False) -> Decimal:
        """Return the number that a text spells.

        Args:
            text: The text, which may have a currency sign and thousands separators.
            shares: Whether to accept 25% and 1/4.
            signed: Whether to accept −3 and (3). Otherwise a negative number is refused.
        """
        if text in self._cache:
            return self._cache[text]
        bare = _bare(text)
        negative = NEGATIVE.fullmatch(bare) if signed else None
        sign = -1 if negative else 1
        if negative:
            bare = (negative[1] or negative[2]).strip()
        if shares:
            if bare.endswith("%"):
                return sign * self._read_bare(bare[:-1].strip(), text).scaleb(-2)
            fraction = FRACTION.fullmatch(bare)
            if fraction:
                return sign * Decimal(fraction[1]) / Decimal(fraction[2])
        if negative:
            return -self._read_bare(bare, text)
        self._cache[text] = self._read_bare(bare, text)
        return self._cache[text]

    def amount(self, amount: str | float | Decimal) -> Decimal:
        """Read an argument: a text, or a Python number as the decimal that it prints as."""
        if isinstance(amount, str):
            return self.read(amount)
        is_number = isinstance(amount, (numbers.Real, Decimal)) and not isinstance(amount, bool)
        if not is_number or not math.isfinite(amount):
            raise InputError(f"{short_repr(amount)} is not a number")
        digits = f"{amount:.15g}" if isinstance(amount, float) else str(amount)
        return self.checked(Decimal(digits), str(amount))

    def checked(self, number: Decimal, text: str) -> Decimal:
        """Return the number, unless it is negative or too large. Messages quote `text`."""
        if number < 0:
            raise InputError(f"{short_repr(text)} is negative")
        if number > MAX_VALUE:
            raise InputError(f"{short_repr(text)} is above the limit of {MAX_VALUE:g}")
        return number.copy_abs()  # which turns −0 into 0

    def _read_bare(self, bare: str, text: str) -> Decimal:
        readings = _readings(bare)
        if not readings:
            if not text.strip():
                raise InputError("it is empty; expected a number")
            raise InputError(f"{short_repr(text)} is not a number")
        if self._decimal is not None:
            mark = self._decimal
        elif len(set(readings.values())) > 1:
            mark = self._likely_mark(readings, bare, text)
        else:
            mark = next(iter(readings))
        if mark not in readings:
            raise InputError(
                f"{short_repr(text)} is not a number with {mark!r} as its decimal mark"
            )
        return self.checked(readings[mark], text)

    def _likely_mark(self, readings: dict[str, Decimal], bare: str, text: str) -> str:
        """Return the decimal mark of an ambiguous number, if the rest of the file shows it."""
        if self._marks_in_file is None:
            self._marks_in_file = _unambiguous_marks(self._texts)
        if len(self._marks_in_file) == 1:
            return next(iter(self._marks_in_file))
        if not self._marks_in_file and self._point_by_default and "." in bare:
            return "."
        low, high = sorted(readings.values())
        problem = f"{short_repr(text)} is ambiguous: it may mean {low} or {high}"
        if self._can_choose and not self._marks_in_file:
            raise FixableError(problem, {"decimal": "."}, {"decimal": ","})
        if self._marks_in_file:
            problem += ", and the file uses both decimal marks"
        raise InputError(
            f"{problem}; write it without a thousands separator, or with another number of decimals"
        )


def _bare(text: str) -> str:
    """Strip a currency sign, blank thousands separators and a spreadsheet's leading apostrophe."""
    text = unicodedata.normalize("NFKC", text[:MAX_TEXT_LENGTH])
    text = CURRENCY.sub("", text, count=1)
    text = text.replace("−", "-").strip().removeprefix("'")
    return BLANK_SEPARATOR.sub("", text)


def _readings(bare: str) -> dict[str, Decimal]:
    """Return the number's value under each decimal mark that fits it."""
    readings = {}
    if len(bare) <= MAX_NUMBER_LENGTH:
        for mark, separator in THOUSANDS_SEPARATORS.items():
            if NUMBER_PATTERNS[mark].fullmatch(bare):
                readings[mark] = Decimal(bare.replace(separator, "").replace(mark, "."))
    return readings


def _unambiguous_marks(texts: Iterable[str]) -> set[str]:
    marks: set[str] = set()
    for text in set(texts):
        readings = _readings(_bare(text).strip("%() "))
        if len(readings) == 1:
            marks.update(readings)
    return marks


def decimal_places(number: Decimal) -> int:
    """Return the number of decimals, without trailing zeros."""
    _, _, decimals = f"{number:f}".partition(".")
    return len(decimals.rstrip("0"))


class WholeUnits(NamedTuple):
    """The int64 costs and the budget, in units of 10 ** -decimals."""

    costs: Array
    budget: int
    decimals: int


def whole_units(
    costs: Sequence[Decimal], budget: Decimal, place_of: Callable[[int], str], source: str
) -> WholeUnits:
    """Scale the costs and the budget by the least power of ten that makes all of them whole.

    If that would pass the limit on costs, then the costs are rounded up and the budget down, with
    a notice. So nothing that did not fit comes to fit.

    Args:
        costs: The costs.
        budget: The budget.
        place_of: Names the place of the cost with a given index, for messages.
        source: Names the file, for the notice. An error leaves that to the caller's `about`.
    """
    amounts = [*dict.fromkeys(costs), budget]

    def place(amount: Decimal) -> str:
        return place_of(costs.index(amount)) if amount in costs else "the budget"

    largest = max(amounts)
    if largest > MAX_COST:
        raise InputError(f"{place(largest)}: {largest:g} is above the limit of {MAX_COST:,}")
    max_decimals = max(
        decimals for decimals in range(MAX_DECIMALS + 1) if largest.scaleb(decimals) <= MAX_COST
    )
    finest = max(amounts, key=decimal_places)
    decimals = decimal_places(finest)
    if decimals > max_decimals:
        decimals = min(max(map(_decimals_worth_keeping, amounts)), max_decimals)
        notify(
            f"{source}: {place(finest)}: {finest:g} has too many decimals to be scaled exactly, "
            f"so costs were rounded up, and the budget down, to {decimals} decimals"
        )
    units = {cost: _in_units(cost, decimals, ROUND_CEILING) for cost in amounts}
    whole_costs = np.array([units[cost] for cost in costs], dtype=np.int64)
    return WholeUnits(whole_costs, _in_units(budget, decimals, ROUND_FLOOR), decimals)


def _decimals_worth_keeping(amount: Decimal) -> int:
    """Keep a short amount exact, and a long one to some significant digits and at least cents."""
    places = decimal_places(amount)
    if places <= ROUNDED_DIGITS:
        return places
    return min(places, max(ROUNDED_DIGITS - 1 - amount.adjusted(), 2))


def _in_units(amount: Decimal, decimals: int, rounding: str) -> int:
    rounded = amount.quantize(Decimal(1).scaleb(-decimals), rounding)
    return int(rounded.scaleb(decimals))


def rescale_rounded(probabilities: Array, source: object, name_of: Callable[[int], str]) -> Array:
    """Rescale, with a notice, the rows that miss a sum of 1 by no more than rounding explains.

    Args:
        probabilities: (rows, B) probabilities.
        source: The file, for the notice.
        name_of: Names the row with a given index.

    Returns:
        The probabilities. If some row misses 1 by more, it is the first that is left so, for the
        caller to refuse.
    """
    sums = probabilities.sum(axis=1)
    inexact = np.flatnonzero(np.abs(sums - 1) > SUM_TOLERANCE).tolist()
    if not inexact:
        return probabilities
    rescaled = probabilities.copy()
    for row in inexact:
        if abs(sums[row] - 1) > _rounding_error(probabilities[row]):
            return rescaled
        rescaled[row] /= sums[row]
    first = inexact[0]
    others = f" and {len(inexact) - 1} more" if len(inexact) > 1 else ""
    notify(
        f"{source}: the probabilities of {name_of(first)} (sum {sums[first]:.6g}){others} "
        "look rounded, so they were rescaled to sum to 1"
    )
    return rescaled


def _rounding_error(probabilities: Array) -> float:
    """Return how far rounding can move the sum: half a unit in the last place for each entry."""
    positive = probabilities[probabilities > 0]
    places = max((decimal_places(Decimal(f"{entry:.12g}")) for entry in positive), default=0)
    places = min(max(places, 2), 6)  # a figure such as 0.3 counts as 0.30
    return min(len(positive) * 0.5 * 10.0**-places, MAX_ROUNDING_ERROR) + 1e-12
