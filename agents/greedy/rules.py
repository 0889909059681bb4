"""The family of greedy rules, and the members that the tuned agents choose among."""

from itertools import product
from typing import NamedTuple


class GreedyRule(NamedTuple):
    """Scores an item by (E[gain] + bonus) / E[cost]^exponent, and never picks one with E[gain] < 0.

    Attributes:
        exponent: 0 ranks by gain, and 1 by gain per cost.
        mean_ratio: Whether to score by E[gain / cost^exponent] instead.
        caution: The score is multiplied by the item's worst-case cost to this power.
        leeway: Among the items that reach this share of the best score, the one with the highest
            worst-case cost is picked, as it would be the first to stop fitting.
        curiosity: The bonus for each nat of information about the scenario, in typical gains.
        horizon: The bonus fades to 0 as this share of the budget is spent.
    """

    exponent: float
    mean_ratio: bool = False
    caution: float = 0.0
    leeway: float = 1.0
    curiosity: float = 0.0
    horizon: float = 1.0

    @property
    def is_plain(self) -> bool:
        """Whether it only divides gains by costs."""
        return self == GreedyRule(self.exponent, self.mean_ratio)


# In each of these, a tie goes to the earlier rule.
EXPONENT_RULES = tuple(
    GreedyRule(exponent)
    for exponent in (0.5, 0.375, 0.625, 0.25, 0.75, 0.125, 0.875, 0.0, 1.0, 1.25)
)
SLACK_RULES = (
    *(GreedyRule(exponent) for exponent in (0.5, 0.0, 0.25, 0.75, 1.0)),
    *(
        GreedyRule(exponent, caution=caution)
        for exponent, caution in product((0.5, 1.0, 1.5), (0.1, 0.25, 0.5, 1.0, 2.0, 4.0))
    ),
    *(
        GreedyRule(exponent, leeway=leeway)
        for exponent, leeway in product((0.0, 0.5, 1.0), (0.9, 0.8, 0.7, 0.6, 0.5, 0.3))
    ),
    GreedyRule(1.0, leeway=0.0),
)
PROBE_RULES = (
    *EXPONENT_RULES,
    *(
        GreedyRule(exponent, curiosity=curiosity, horizon=horizon)
        for exponent, curiosity, horizon in product(
            (1.0, 0.5, 0.0), (0.25, 0.5, 1.0, 2.0, 4.0, 16.0), (1.0, 0.5, 0.25, 0.1)
        )
    ),
)
