"""Numbers as people type them, read exactly. Not by Babel, which needs the locale, and a file names none."""

import math
import numbers
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from ..errors import FixableError, InputError, notify
from ..utils.arrays import Array
from ..utils.limits import MAX_COST, MAX_VALUE
from ..utils.probabilities import SUM_TOLERANCE
from ..utils.text import shown

CURRENCY = re.compile(r"[$€£¥₹₩]|\b(?:USD|EUR|GBP|CHF|JPY)\b")
_BLANK_GROUPS = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_EXPONENT = r"(?:[eE][+-]?\d{1,3})?"
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d?\d?(?:[{group}]\d\d\d)+)(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}


class NumberReader:
    """Reads one file's numbers. "1,234" can mean two things, so the file's other numbers settle the decimal mark.

    Args:
        texts: the file's numeric cells.
        decimal: "." or ",", when the user has said which.
        point_by_default: whether "1.234" has a decimal point when nothing else in the file tells.
        can_choose: whether the user can give `decimal`, to settle an ambiguous number.
    """

    def __init__(
        self,
        texts: Iterable[str] = (),
        decimal: str | None = None,
        point_by_default: bool = True,
        can_choose: bool = False,
    ) -> None:
        if decimal not in (None, ".", ","):
            raise InputError(f"the decimal mark must be '.' or ',', not {shown(decimal)}")
        self._decimal, self._point_by_default, self._can_choose = (
            decimal,
            point_by_default,
            can_choose,
        )
        self._texts = texts
        self._marks: set[str] | None = None if decimal is None else {decimal}
        self._known: dict[str, Decimal] = {}

    def read(self, text: str, shares: bool = False, signed: bool = False) -> Decimal:
        """A number of at least 0. With `shares`, also 25% and 1/4. If `signed`, also −3 and an accountant's (3)."""
        if signed and (loss := re.fullmatch(r"-\s*([^+-].*)|\(([^+-].*)\)", _bare(text))):
            return -self._plain((loss[1] or loss[2]).strip(), text)
        if text in self._known:
            return self._known[text]
        bare = _bare(text)
        if shares and bare.endswith("%"):
            number = self._plain(bare[:-1].strip(), text).scaleb(-2)
        elif shares and (
            fraction := re.fullmatch(r"(\d{1,15}) ?[/⁄] ?([1-9]\d{0,14})", bare, re.ASCII)
        ):
            number = Decimal(fraction[1]) / Decimal(fraction[2])
        else:
            number = self._known[text] = self._plain(bare, text)
        return number

    def _plain(self, bare: str, text: str) -> Decimal:
        readings = _readings(bare)
        if self._decimal and readings:
            if self._decimal not in readings:
                raise InputError(
                    f"{shown(text)} is not a number with {self._decimal!r} as its decimal mark"
                )
            number = readings[self._decimal]
        elif len(set(readings.values())) == 2:
            number = self._settle(readings, bare, text)
        elif readings:
            number = next(iter(readings.values()))
        else:
            raise InputError(
                f"{shown(text)} is not a number"
                if text.strip()
                else "it is empty; expected a number"
            )
        return self.checked(number, text)

    def exact(self, number: float | Decimal) -> Decimal:
        """A Python number, as the decimal that it prints as."""
        if (
            isinstance(number, bool)
            or not isinstance(number, (numbers.Real, Decimal))
            or not math.isfinite(number)
        ):
            raise InputError(f"{shown(number)} is not a number")
        return self.checked(
            Decimal(f"{number:.15g}" if isinstance(number, float) else str(number)), str(number)
        )

    def checked(self, number: Decimal, text: str) -> Decimal:
        if number < 0:
            raise InputError(f"{shown(text)} is negative")
        if number > MAX_VALUE:
            raise InputError(f"{shown(text)} is above the limit of {MAX_VALUE:g}")
        return number.copy_abs()

    def _settle(self, readings: dict[str, Decimal], bare: str, text: str) -> Decimal:
        if self._marks is None:
            others = (_readings(_bare(other).strip("%() ")) for other in set(self._texts))
            self._marks = {mark for found in others if len(found) == 1 for mark in found}
        if len(self._marks) == 1:
            return readings[next(iter(self._marks))]
        if not self._marks and self._point_by_default and "." in bare:
            return readings["."]
        low, high = sorted(readings.values())
        problem = f"{shown(text)} is ambiguous: it may mean {low} or {high}"
        if self._can_choose:
            raise FixableError(problem, {"decimal": "."}, {"decimal": ","})
        raise InputError(
            f"{problem}; write it without a thousands separator, or with another number of decimals"
        )


def _bare(text: str) -> str:
    text = CURRENCY.sub("", unicodedata.normalize("NFKC", text[:400]), count=1)
    return _BLANK_GROUPS.sub("", text.replace("−", "-").strip().removeprefix("'"))


def _readings(bare: str) -> dict[str, Decimal]:
    """The number's value under each decimal mark that fits it."""
    if len(bare) > 100:
        return {}
    return {
        mark: Decimal(bare.replace("," if mark == "." else ".", "").replace(",", "."))
        for mark, form in _FORMS.items()
        if form.fullmatch(bare)
    }


def decimal_places(number: Decimal) -> int:
    return len(f"{number:f}".partition(".")[2].rstrip("0"))


def without_noise(number: Decimal) -> Decimal:
    """0.3 for the 0.30000000000000004 of a float's arithmetic, or the 0.30000001192092896 of a float32's storage."""
    if len(number.as_tuple().digits) < 15 or decimal_places(number) < 6:
        return number
    if abs((short := Decimal(f"{number:.11g}")) - number) <= number * Decimal("1e-14"):
        return short
    single = np.float32(min(float(number), MAX_COST))
    return (
        Decimal(str(single))
        if abs(float(single) - float(number)) <= 1e-14 * float(number)
        else number
    )


def whole_units(
    costs: Sequence[Decimal], budget: Decimal, place_of: Callable[[int], str]
) -> tuple[Array, int, int]:
    """Scale by the least power of ten that makes all whole. Returns the costs, the budget and that power."""
    distinct = {*costs, budget}
    finest, largest = max(distinct, key=decimal_places), max(distinct)
    decimals = decimal_places(finest)

    def place(number: Decimal) -> str:
        return place_of(costs.index(number)) if number in costs else "the budget"

    if largest > MAX_COST:
        raise InputError(f"{place(largest)}: {largest:g} is above the limit of {MAX_COST:,}")
    if decimals > 15 or largest.scaleb(decimals) > MAX_COST:
        raise InputError(
            f"{place(finest)}: {finest:g} has too many decimals to be scaled exactly; round it"
        )
    units = {number: int(number.scaleb(decimals)) for number in distinct}
    return np.array([units[cost] for cost in costs], dtype=np.int64), units[budget], decimals


def rescale_rounded(probabilities: Array, source: object, name_of: Callable[[int], str]) -> Array:
    """Rescale, with a notice, rows that miss 1 by no more than rounding explains. Other rows are left to be refused."""
    sums = probabilities.sum(axis=1)
    rounded: list[Any] = []
    for item in np.flatnonzero(np.abs(sums - 1) > SUM_TOLERANCE):
        row = probabilities[item][probabilities[item] > 0]
        places = max((decimal_places(Decimal(f"{chance:.12g}")) for chance in row), default=0)
        # Half a unit in the last place each; one-decimal figures such as 0.3 count as 0.30.
        if (
            abs(sums[item] - 1)
            > min(len(row) * 0.5 * 10.0 ** -min(max(places, 2), 6), 0.05) + 1e-12
        ):
            return (
                probabilities / np.where(np.isin(np.arange(len(sums)), rounded), sums, 1)[:, None]
            )
        rounded.append(item)
    if not rounded:
        return probabilities
    others = f" and {len(rounded) - 1} more" if len(rounded) > 1 else ""
    notify(
        f"{source}: the probabilities of {name_of(int(rounded[0]))} (sum {sums[rounded[0]]:.6g}){others} "
        "look rounded, so they were rescaled to sum to 1"
    )
    probabilities = probabilities.copy()
    probabilities[rounded] /= sums[rounded, None]
    return probabilities
