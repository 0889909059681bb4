"""How the advisor writes numbers and names for a person."""

import math
import unicodedata
from typing import TypeVar

from cssmp_agents.amounts import LARGEST_PLAIN_AMOUNT, as_amount, with_decimals
from cssmp_env import Instance
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.text import printable, short_repr

Cost = TypeVar("Cost", float, Array)

RIGHT_TO_LEFT = frozenset(("R", "AL", "AN", "RLO", "RLE", "RLI", "LRO", "LRE", "LRI", "FSI"))


def in_users_units(instance: Instance, cost: Cost) -> Cost:
    """Convert a cost, or an array of them, from the instance's whole units."""
    return cost / 10**instance.cost_decimals


def without_noise(number: float, digits: int = 12) -> float:
    """Round off a float's last digits, which depend on the order of a sum."""
    return float(f"{number:.{digits}g}")


def round_step(least: float) -> float:
    """Return the smallest number from `least` up that is 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)


def amount(number: float, digits: int = 4, currency: str = "") -> str:
    """Write a result or a mean to about so many significant digits, and from 1,000 up as whole."""
    number = without_noise(number)
    if 1000 <= abs(number) < LARGEST_PLAIN_AMOUNT:
        return with_currency(with_decimals(number, 0), currency)
    if currency and 1 <= abs(number) < 1000:
        number = round(number, 2)
    return with_currency(as_amount(number, digits), currency)


def value_text(instance: Instance, value: float) -> str:
    """Write a result, in the currency of the instance's values."""
    return amount(value, currency=instance.money.value_currency)


def cost_text(instance: Instance, cost: float) -> str:
    """Write a cost in the user's units and currency. A whole one has no decimals."""
    decimals = instance.cost_decimals
    if instance.run_log is not None:  # a measured cost may have any decimals
        text = as_amount(cost, digits=6)
    elif round(float(cost), decimals).is_integer():
        text = with_decimals(cost, 0)
    else:
        text = with_decimals(cost, max(decimals, 2) if cost >= 10 else decimals)  # as `as_amount`
    return with_currency(text, instance.money.cost_currency)


def with_currency(number: str, currency: str) -> str:
    """Put a currency, if there is one, before a written number: "-8.5" becomes "-$8.50"."""
    if not currency:
        return number
    if number[-2:-1] == ".":
        number += "0"
    prefix = f"{currency} " if currency.isalpha() else currency
    return f"-{prefix}{number[1:]}" if number.startswith("-") else f"{prefix}{number}"


def given_amount(number: float) -> str:
    """Write a number that a user has given, with all the digits that it is likely to have."""
    return as_amount(number, digits=7)


def percent(probability: float) -> str:
    """Write a probability. Only an impossible event is 0%, and only a sure one 100%."""
    if 0 < probability < 0.0005:
        return "<0.1%"
    if 0.9995 <= probability < 1 - 1e-12:
        return ">99.9%"
    return f"{probability:.1%}".replace(".0%", "%")


def quoted_item(instance: Instance, item: int) -> str:
    """Return an item's name for a message."""
    return short_repr(instance.item_name(item))


def isolated(text: str) -> str:
    """Return a user's text so that it neither drives a terminal nor reorders other words."""
    text = printable(text)
    if RIGHT_TO_LEFT.isdisjoint(map(unicodedata.bidirectional, text)):
        return text
    return f"\N{FIRST STRONG ISOLATE}{text}\N{POP DIRECTIONAL ISOLATE}"
