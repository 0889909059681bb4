"""The one scale on which a plan's results are shown: its name, its direction and its currency."""

import math
from dataclasses import replace

from cssmp_agents.amounts import with_decimals
from cssmp_env import Instance, Linear
from cssmp_env.run_log import Scoring

from ...notation import amount, given_amount, value_text, with_currency
from ..figures import Figure
from ..sensitivity import payoff_table

DIFFERENCE_DIGITS = 3


class Scale:
    """Writes the results of one instance. Those of a run log are put in the units of its values.

    Attributes:
        scoring: How a result becomes the value that is shown.
        noun: What that value is called.
        meaning: Sentences that define it.
        is_reversed: Whether a lower value is better.
    """

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        log = instance.run_log
        adds_up = isinstance(instance.objective, Linear)
        self.scoring = Scoring(adds_up, sign=1, baseline=0.0) if log is None else log.scoring
        self.is_reversed = self.scoring.sign < 0
        if instance.money.costs_subtracted:
            self.noun = "profit"
            self.meaning = ["The profit is what all picks pay, less what they cost."]
            return

        if adds_up:
            self.noun = "result" if log is None else "total"
            self.meaning = [f"The {self.noun} is the sum of the picks' values."]
        elif payoff_table(instance) is not None:
            self.noun = "best value"
            best = "lowest" if self.is_reversed else "highest"
            nothing = self.result(0.0)
            self.meaning = [f"Only the {best} value counts, and having none counts as {nothing}."]
        else:
            self.noun = "result"
            self.meaning = ["The result is what the picks are worth as a set."]
        self.meaning.append(f"Costs use up the budget, but are not taken off the {self.noun}.")

    def result(self, result: float) -> str:
        """Write a result."""
        return value_text(self._instance, self.scoring.value_of(result))

    def given(self, value: float) -> str:
        """Write a value that the user has given, or a round one, with all its digits."""
        return with_currency(given_amount(value), self._instance.money.value_currency)

    def shown(self, result: Figure) -> Figure:
        """Return an expected result as the value that is shown."""
        value = self.scoring.value_of(result.value)
        if result.interval is None:
            return replace(result, value=value)
        low, high = sorted(map(self.scoring.value_of, result.interval))
        return replace(result, value=value, interval=(low, high))

    def expected(self, result: Figure) -> str:
        """Write an expected result."""
        return figure(self.shown(result), self._instance.money.value_currency)

    def change(self, size: Figure, is_better: bool) -> str:
        """Write a difference of results, such as "20 less". The sign of `size` is dropped."""
        text = figure(size, self._instance.money.value_currency, DIFFERENCE_DIGITS)
        text = text.replace("-", "", 1) if size.value < 0 else text
        if self.is_reversed:
            return f"{text} {'less (better)' if is_better else 'more (worse)'}"
        return f"{text} {'more' if is_better else 'less'}"


def figure(number: Figure, currency: str = "", digits: int = 4) -> str:
    """Write a mean, with its margin of error if it is sampled."""
    mean = amount(number.value, digits, currency)
    if number.is_exact:
        return mean
    if number.interval is None:
        return f"about {mean}"
    low, high = number.interval
    margin = max(number.value - low, high - number.value)
    decimals = 1 - math.floor(math.log10(margin))  # the margin gets two digits
    if abs(decimals) > 9:
        return f"{mean} ± {amount(margin, currency=currency)}"
    texts = [
        with_currency(with_decimals(one, decimals), currency) for one in (number.value, margin)
    ]
    return " ± ".join(texts)
