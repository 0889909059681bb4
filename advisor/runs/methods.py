"""The five methods that pick items for a new case, given the past ones. `auto` plays one of them.

Two keep one order for all cases. The other three adapt to the runs that a case has shown so far.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from cssmp_env.run_log import FIXED_ORDER, Runs
from cssmp_env.utils.arrays import Array

from .episode import Terms
from .forecast import Forecast, PastCases

# Below 1, since only the best result counts: many cheap gains do not add up to one dear gain.
COST_EXPONENT = 0.7
LONGEST_GREEDY_ORDER = 250  # few cases get further, and the work grows with the square of it
MIN_COST = 1e-12  # stands in for 0 in a gain per cost, as a share of the budget
PERFECT_VALUES = {1: (1, 100), -1: (0,)}  # by `Scoring.sign`: true, 100%, or no error


class Estimates(NamedTuple):
    """(n,) Each item's expected marginal gain and cost, and the probability that it fits."""

    gains: Array
    costs: Array
    fit_chances: Array


class SelectionMethod(ABC):
    """Picks the items of new cases.

    Args:
        past: The past cases.
        terms: What new cases are played under.

    Attributes:
        description: What a user is told it is.
    """

    description: str

    def __init__(self, past: PastCases, terms: Terms) -> None:
        self._past = past
        self._terms = terms

    def choose(self, seen: Runs, is_legal: Array) -> int:
        """Return the next pick, or n to stop, given a case's (n,) runs so far."""
        may_fit = self._terms.fits(self._past.least_costs, self._remaining_budget(seen))
        candidates = is_legal & may_fit
        if not candidates.any() or self._is_perfect(seen):
            return len(is_legal)
        priorities = np.where(candidates, self._priorities(seen), -np.inf)
        item = int(priorities.argmax())
        if self._terms.scoring.adds_up and priorities[item] <= 0:
            return len(is_legal)
        return item

    def estimates(self, seen: Runs) -> Estimates:
        """Return what each item would bring next, by the joint model."""
        forecast = self._forecast(seen)
        gains = forecast.model_gains * forecast.fit_chances
        return Estimates(gains, forecast.expected_costs, forecast.fit_chances)

    @abstractmethod
    def _priorities(self, seen: Runs) -> Array:
        """Return (n,) numbers, highest for the best pick and positive for any that is worth it."""

    def _forecast(self, seen: Runs) -> Forecast:
        return Forecast(self._past, self._terms.scoring, seen, self._remaining_budget(seen))

    def _remaining_budget(self, seen: Runs) -> float:
        return max(self._terms.budget - float(np.nansum(seen.costs)), 0.0)

    def _is_perfect(self, seen: Runs) -> bool:
        """Return whether the case has a value that is plainly the best there can be."""
        scoring = self._terms.scoring
        highest = self._past.scale.highest
        is_bounded = scoring.value_of(highest) in PERFECT_VALUES[scoring.sign]
        return is_bounded and not scoring.adds_up and scoring.return_of(seen.values) == highest

    def _per_cost(self, gains: Array, costs: Array, exponent: float = 1.0) -> Array:
        budget_shares = costs / (self._terms.budget or 1.0)
        return gains / np.maximum(budget_shares, MIN_COST) ** exponent


class FixedOrder(SelectionMethod):
    """One order for all cases, built greedily on the past ones by gain per cost.

    Attributes:
        order: The items, in the order in which they are tried.
    """

    description = "the fixed order"
    EXPONENT = 1.0  # of the cost

    def __init__(self, past: PastCases, terms: Terms) -> None:
        super().__init__(past, terms)
        self.order: list[int] = []
        # A new case may outlast the past ones. The order goes on as if those were begun again.
        while further_items := self._greedy_order():
            self.order += further_items
            if len(self.order) > LONGEST_GREEDY_ORDER:
                self.order += self._rest_by_gain_per_cost()
                break
        self._places_from_the_end = np.zeros(past.payoffs.shape[1])
        self._places_from_the_end[self.order] = np.arange(len(self.order), 0, -1)

    def _priorities(self, seen: Runs) -> Array:
        return self._places_from_the_end

    def _rest_by_gain_per_cost(self) -> list[int]:
        """Rank the items that are not yet in the order, each as if it came first."""
        budget = self._terms.budget
        gains = self._past.payoffs * self._terms.fits(self._past.costs, budget)
        costs = np.minimum(self._past.costs, budget)
        ratios = self._per_cost(gains.mean(axis=0), costs.mean(axis=0), self.EXPONENT)
        ratios[self.order] = 0
        return [int(item) for item in np.argsort(-ratios, kind="stable") if ratios[item] > 0]

    def _greedy_order(self) -> list[int]:
        """Play all past cases at once with the items not yet in the order, until none gains."""
        terms = self._terms
        items = np.setdiff1d(np.arange(self._past.payoffs.shape[1]), self.order)
        costs = self._past.costs[:, items]
        gains = self._past.payoffs[:, items]
        required_budget = np.maximum(terms.required_budget, self._past.least_costs)[items]
        remaining_budget = np.full((len(costs), 1), terms.budget)

        order: list[int] = []
        while len(order) < len(items):
            is_tried = terms.fits(required_budget, remaining_budget)
            paid_gains = gains * (is_tried & terms.fits(costs, remaining_budget))
            paid_costs = np.minimum(costs, remaining_budget) * is_tried
            ratios = self._per_cost(paid_gains.mean(axis=0), paid_costs.mean(axis=0), self.EXPONENT)
            best = int(ratios.argmax())
            if ratios[best] <= 0:
                break
            order.append(int(items[best]))
            required_budget[best] = np.inf
            remaining_budget = remaining_budget - paid_costs[:, [best]]
            if not terms.scoring.adds_up:
                gains = np.maximum(gains - paid_gains[:, [best]], 0)
        return order


class BoldOrder(FixedOrder):
    """One order too, but by gain per square root of the cost.

    It suits cases that end with the first success, where cheap tries can use up the budget that a
    dear and likelier one needs.
    """

    description = "an order that tries dear items sooner"
    EXPONENT = 0.5


class JointModelRule(SelectionMethod):
    """Expected improvement × the probability to fit / expected cost, all by the joint model."""

    description = "a joint model of values and costs"

    def _priorities(self, seen: Runs) -> Array:
        gains, costs, _ = self.estimates(seen)
        return self._per_cost(gains, costs, 1.0 if self._terms.scoring.adds_up else COST_EXPONENT)


class Blend(JointModelRule):
    """The same rule, but most of the gain is what the item added in the nearest past cases.

    Those know of the rare case in which an odd item wins, to which no bell curve does justice. The
    joint model knows what the past cases happen not to show.
    """

    description = "a blend of the nearest past cases and a joint model"
    MODEL_SHARE = 1 / 6

    def estimates(self, seen: Runs) -> Estimates:
        """Return what each item would bring next."""
        forecast = self._forecast(seen)
        gains = _mixed(
            forecast.case_weights @ forecast.past_gains, forecast.model_gains, self.MODEL_SHARE
        )
        fit_chances = forecast.fit_chances
        return Estimates(gains * fit_chances, forecast.expected_costs, fit_chances)


class NearestCases(SelectionMethod):
    """Gain per cost, both as they were in the nearest past cases.

    It suits solvers, whose runs either succeed early or last until a time limit.
    """

    description = "the nearest past cases"
    MODEL_SHARE = 0.05  # decides where the past cases have nothing more to say

    def estimates(self, seen: Runs) -> Estimates:
        """Return what each item would bring next."""
        forecast = self._forecast(seen)
        weights = forecast.case_weights
        remaining_budget = self._remaining_budget(seen)
        fits = self._terms.fits(self._past.costs, remaining_budget)
        model_gains = forecast.model_gains * forecast.fit_chances
        return Estimates(
            gains=_mixed(weights @ (forecast.past_gains * fits), model_gains, self.MODEL_SHARE),
            costs=weights @ np.minimum(self._past.costs, remaining_budget),
            fit_chances=weights @ fits,
        )

    def _priorities(self, seen: Runs) -> Array:
        gains, costs, _ = self.estimates(seen)
        return self._per_cost(gains, costs)


def _mixed(by_cases: Array, by_model: Array, model_share: float) -> Array:
    return (1 - model_share) * by_cases + model_share * by_model


# Instance files hold these names. Where the evidence leaves it open, an earlier one is chosen.
METHODS: dict[str, type[SelectionMethod]] = {
    FIXED_ORDER: FixedOrder,
    "blend": Blend,
    "nearest-cases": NearestCases,
    "joint-model": JointModelRule,
    "bold-order": BoldOrder,
}
