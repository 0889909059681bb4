"""How a plan's names and numbers are written."""

import math
import unicodedata

from cssmp_env import Instance
from cssmp_env.utils.text import LARGEST_PLAIN_AMOUNT, as_amount, printable

from ..figures import Figure

SMALLEST_WHOLE_AMOUNT = 1000  # from here up, a mean is written without decimals
TRUSTED_DIGITS = 12  # later ones depend on the order of a sum, and must not tip the rounding
RIGHT_TO_LEFT = frozenset(("R", "AL", "AN", "RLO", "RLE", "RLI", "LRO", "LRE", "LRI", "FSI"))


def text(name: str) -> str:
    """Return a user's text so that it neither drives a terminal nor reorders other words."""
    name = printable(name)
    if RIGHT_TO_LEFT.isdisjoint(map(unicodedata.bidirectional, name)):
        return name
    return f"\N{FIRST STRONG ISOLATE}{name}\N{POP DIRECTIONAL ISOLATE}"


def item(instance: Instance, name: str) -> str:
    """Return an item's name for use in a sentence, where a bare number would not do."""
    return text(name) if instance.names else f"item {name}"


def state(instance: Instance, name: str) -> str:
    """Return a state's name for use in a sentence."""
    return text(name) if instance.state_names else f"state {name}"


def amount(number: float, digits: int = 4) -> str:
    """Write a result or a mean, to about so many significant digits."""
    number = float(f"{number:.{TRUSTED_DIGITS}g}")
    if SMALLEST_WHOLE_AMOUNT <= abs(number) < LARGEST_PLAIN_AMOUNT:
        return f"{number:,.0f}"
    return as_amount(number, digits)


def given_amount(number: float) -> str:
    """Write a number that a user has given, with all the digits that it is likely to have."""
    return as_amount(number, digits=7)


def cost(instance: Instance, number: float) -> str:
    """Write a cost that is in the user's units, without decimals if it is whole."""
    return f"{number:,.{0 if float(number).is_integer() else instance.cost_decimals}f}"


def percent(probability: float) -> str:
    """Write a probability. Only an impossible event is 0%, and only a sure one 100%."""
    if 0 < probability < 0.0005:
        return "<0.1%"
    if 0.9995 <= probability < 1 - 1e-12:
        return ">99.9%"
    return f"{probability:.1%}".replace(".0%", "%")


def figure(number: Figure, digits: int = 4) -> str:
    """Write a mean, with its margin of error if it is sampled."""
    if number.is_exact:
        return amount(number.value, digits)
    if number.interval is None:
        return f"about {amount(number.value, digits)}"
    low, high = number.interval
    margin = max(number.value - low, high - number.value)
    decimals = 1 - math.floor(math.log10(margin))  # the margin gets two digits
    if abs(decimals) > 9:
        return f"{amount(number.value)} ± {amount(margin)}"
    value = round(number.value, decimals) + 0.0  # −0.0 becomes 0.0
    margin = round(margin, decimals)
    return f"{value:,.{max(decimals, 0)}f} ± {margin:,.{max(decimals, 0)}f}"


def chance(probability: Figure) -> tuple[str, str]:
    """Write a probability, and its interval if it is sampled."""
    if probability.interval is None:
        return percent(probability.value), ""
    low, high = map(percent, probability.interval)
    return percent(probability.value), f"({low} to {high})"


def listed(words: list[str], conjunction: str = "and", most: int = 6) -> str:
    """Join words as in "a, b and c", and only count those beyond the first few."""
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1:,} more"]
    if len(words) == 1:
        return words[0]
    return f"{', '.join(words[:-1])} {conjunction} {words[-1]}"
