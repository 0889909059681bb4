"""The unit of a column's amounts: a currency or a unit of time, from its title and its cells."""

import re
from decimal import Decimal

import pytimeparse2

from cssmp_env.errors import InputError
from cssmp_env.formats.numbers import CURRENCY, NumberReader
from cssmp_env.utils.text import short_repr

from .cells import Cell, FormattedMoney, as_text

CURRENCY_SIGNS = {"USD": "$", "EUR": "€", "GBP": "£", "JPY": "¥"}
SCALES = {
    "cents": r"cents?|pence",
    "thousands": r"k|000s?|thousands?",
    "millions": r"m|mn|mio|millions?",
    "billions": r"bn|billions?",
}
# By unit, its length and its words in a title. The shortest words need brackets, or an "in".
MILLISECONDS = {"ms": 1, "s": 1000, "min": 60_000, "h": 3_600_000, "d": 86_400_000}
TIME_WORDS = {
    "ms": r"ms|msecs?|millis|milliseconds?",
    "s": r"s|secs?|seconds?",
    "min": r"in min|mins|minutes?",  # "min" alone may be a minimum
    "h": r"h|hrs?|hours?",
    "d": r"in d|days?",
}
DURATION = re.compile(r"\d:\d\d[:.,]\d|\d ?(?!M$)[a-zA-Z]+$")  # 5M is more likely a million


class Unit:
    """The unit of one column.

    Args:
        title: The column's title.

    Attributes:
        name: A key of `MILLISECONDS`, "%", a currency's sign with any scale, or "".
        scale: A key of `SCALES`, or "".
        sign: The currency's sign, or "".
        currency: The currency as the user wrote it, or "" if the amounts are not plainly in one.
    """

    def __init__(self, title: str) -> None:
        self._title = title
        words = title_words(title)
        self.scale = next((one for one in SCALES if re.search(rf"\b({SCALES[one]})\b", words)), "")
        self.sign = ""
        self.currency = ""
        self.name = "%" if re.search(r"%|\bpercent\b", words) else ""
        for unit, pattern in TIME_WORDS.items():
            if re.search(rf"(?<!per )(?<!\d )\b({pattern})\b", words):
                self.name = unit
        self.meet(words.upper())

    def meet(self, cell: Cell) -> None:
        """Take in a cell's currency, and refuse another one than the column has had."""
        match = CURRENCY.search(cell.style if isinstance(cell, FormattedMoney) else str(cell))
        if not match:
            return
        sign = CURRENCY_SIGNS.get(match[0], match[0])
        if not self.sign:
            self.sign = sign
            self.name = f"{sign} {self.scale}".strip()
            self.currency = "" if self.scale else match[0]
        elif sign != self.sign:
            raise InputError(
                f"{short_repr(as_text(cell))} is in {sign}, but other amounts are in {self.sign}"
            )

    def duration(self, text: str, numbers: NumberReader) -> float | None:
        """Return a duration in this unit, or None if the text is none.

        A column that has no unit of time is in seconds from then on.
        """
        if re.fullmatch(r"\d+:\d\d", text):
            raise InputError(
                f"{short_repr(text)} may be in minutes or in hours; write 0:{text:0>5} or {text}:00"
            )
        seconds = seconds_in(text, numbers)
        if seconds is None:
            return None
        if self.name not in ("", *MILLISECONDS):
            raise InputError(f"{short_repr(text)} is a duration, but the unit is {self.name}")
        self.name = self.name or "s"
        return float(1000 * Decimal(str(seconds)) / MILLISECONDS[self.name])

    def amount(self, amount: str | float | Decimal, numbers: NumberReader) -> Decimal:
        """Return an argument, such as a budget, in this unit. It may have a unit of its own."""
        if not isinstance(amount, str):
            return numbers.amount(amount)
        if self.scale and CURRENCY.search(amount):
            raise InputError(f"the costs are in {self.scale}, so give it in those, without a sign")
        self.meet(amount)
        duration = self.duration(amount.strip(), numbers) if self.name in MILLISECONDS else None
        return numbers.amount(amount if duration is None else duration)

    def may_equal(self, other: "Unit") -> bool:
        """Return whether two units are the same, but for a currency that only one of them names."""
        if self.sign and other.sign:
            return self.name == other.name
        names = {"" if unit.sign else unit.name for unit in (self, other)}
        return len(names) == 1 and self.scale == other.scale

    def __str__(self) -> str:
        return self.name or self.scale or "no stated unit"

    def full_title(self) -> str:
        """Return the title, with the unit added if only the cells gave that."""
        is_told = Unit(self._title).name == self.name
        return self._title if is_told else f"{self._title} ({self.name})"


def title_words(title: str) -> str:
    """Return a title's words in lower case, such as "fit time in ms" for "fitTime [ms]"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title[:200]).lower().replace("'s", "")
    spaced = re.sub(r"[(\[]", " in ", spaced)
    return " ".join(re.findall(r"[^\W_]+|[%$€£¥₹₩]", spaced))


def seconds_in(text: str, numbers: NumberReader) -> float | None:
    """Return the seconds of a text such as "200ms", "1h 5min" or "0 days 00:00:02.25", or None."""
    if len(text) > 100 or not text[:1].isdigit() or not DURATION.search(text):
        return None
    if ":" in text:
        text = re.sub(r",(?=\d+$)", ".", text)
    elif pytimeparse2.parse(re.sub(r"[\d.,]*\d", "1", text)) is not None:
        text = re.sub(r"[\d.,]*\d", lambda number: f"{numbers.read(number[0]):f}", text)
    seconds: float | None = pytimeparse2.parse(text)
    return seconds
