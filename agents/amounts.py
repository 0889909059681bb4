"""How an amount is written, in the benchmark's tables and in the advisor."""

import math

# Amounts outside this range are written with an exponent.
SMALLEST_PLAIN_AMOUNT = 1e-9
LARGEST_PLAIN_AMOUNT = 1e18


def as_amount(number: float, digits: int = 4) -> str:
    """Format a number as people write amounts: with thousands separators, and no exponent.

    Args:
        number: The amount.
        digits: The least number of significant digits. Trailing zeros are dropped, except that an
            amount of 10 or more that is not whole has at least two decimals, as money does.
    """
    size = abs(number)
    if not SMALLEST_PLAIN_AMOUNT < size < LARGEST_PLAIN_AMOUNT:
        return f"{number + 0.0:.{digits}g}"  # adding 0.0 turns -0.0 into 0.0

    least_decimals = 2 if size >= 10 else 0
    exponent = math.floor(math.log10(size))
    decimals = max(digits - 1 - exponent, least_decimals)
    whole, _, fraction = with_decimals(number, decimals).partition(".")
    fraction = fraction.rstrip("0")
    if not fraction:
        return whole
    return f"{whole}.{fraction.ljust(least_decimals, '0')}"


def with_decimals(number: float, decimals: int) -> str:
    """Write a number with so many decimals. With −1 it is rounded to tens."""
    return f"{round(float(number), decimals):z,.{max(decimals, 0)}f}"
