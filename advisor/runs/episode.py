"""The second game: an episode on measured values and costs, in place of states.

The game in `cssmp_env.core` knows B states an item, and whole costs. A new run has a value and a
cost that no past run had, so advice and replays on a run log play by these rules instead. They have
the same budget and the same overflow, but no prerequisites and no group limits.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from cssmp_env import Instance
from cssmp_env.run_log import RunLog, Runs, Scoring
from cssmp_env.utils.arrays import Array

from ..notation import in_users_units

# Sums of floats are inexact, yet three runs of 0.1 must fit a budget of 0.3.
BUDGET_TOLERANCE = 1e-12


class Terms(NamedTuple):
    """What a case is played under.

    Attributes:
        scoring: How values become a return.
        budget: The budget, in the user's units.
        required_budget: (n,) What must remain for each item to be legal.
    """

    scoring: Scoring
    budget: float
    required_budget: Array

    def fits(self, cost: Any, remaining_budget: Any) -> Any:
        """Return whether a cost can be paid. An exact fit is no overflow."""
        return cost <= remaining_budget + BUDGET_TOLERANCE * self.budget


def terms_of_log(log: RunLog, budget: float, overflow: str) -> Terms:
    """Return the terms of new cases.

    Under "forbid" an item's highest past cost must fit. Under "forfeit" any budget will do, since
    a new run may be cheaper than all past ones.
    """
    if overflow == "forbid":
        required_budget = np.nan_to_num(np.fmax.reduce(log.costs), nan=np.inf)
    else:
        any_budget = 2 * BUDGET_TOLERANCE * budget
        required_budget = np.fmin(np.fmin.reduce(log.costs), any_budget)
    return Terms(log.scoring, budget, required_budget)


def terms_of_instance(instance: Instance) -> Terms:
    """Return the terms of new cases of an instance with a run log."""
    assert instance.run_log is not None
    budget = in_users_units(instance, instance.budget)
    return terms_of_log(instance.run_log, budget, instance.overflow)


class MeasuredEpisode:
    """One case under way.

    Attributes:
        terms: What it is played under.
        seen: The (n,) values and costs of the picks so far, and NaN for the other items. A pick
            that overflowed is not among them. Each pick changes these arrays in place.
        is_available: (n,) False for the items that have been picked, or cannot be had.
        spent: The cost so far.
        overflowed: Whether the last pick cost more than remained, which ends the case.
        was_illegal: Whether `play` ended at a pick that was not legal.
    """

    def __init__(self, terms: Terms) -> None:
        n_items = len(terms.required_budget)
        self.terms = terms
        self.seen = Runs(np.full(n_items, np.nan), np.full(n_items, np.nan))
        self.is_available = np.ones(n_items, bool)
        self.spent = 0.0
        self.overflowed = False
        self.was_illegal = False

    @property
    def remaining_budget(self) -> float:
        """What is left to spend."""
        return max(self.terms.budget - self.spent, 0.0)

    @property
    def earned(self) -> float:
        """The return so far."""
        return self.terms.scoring.return_of(self.seen.values)

    def legal(self) -> Array:
        """Return (n,) whether each item may be picked now."""
        is_affordable = self.terms.fits(self.terms.required_budget, self.remaining_budget)
        return self.is_available & is_affordable & (not self.overflowed)

    def pick(self, item: int, value: float, cost: float) -> None:
        """Take in a run. If its cost is NaN, the item was not to be had, and nothing is spent."""
        self.is_available[item] = False
        if np.isnan(cost):
            return
        if self.terms.fits(cost, self.remaining_budget):
            self.seen.values[item] = value
            self.seen.costs[item] = cost
            self.spent += cost
        else:
            self.overflowed = True
            self.spent = self.terms.budget

    def play(self, case: Runs, choose: Callable[[Array], int]) -> Iterator[int]:
        """Play a recorded case to its end, and yield each item once it is picked.

        Args:
            case: The (n,) runs that the picks reveal.
            choose: Takes (n,) whether each item is legal, and returns an item, or n to stop.
        """
        while (is_legal := self.legal()).any():
            item = choose(is_legal)
            if item == len(is_legal):
                return
            if not is_legal[item]:
                self.was_illegal = True
                return
            self.pick(item, case.values[item], case.costs[item])
            yield item


def best_with_hindsight(terms: Terms, cases: Runs) -> Array:
    """Return each case's highest payoff among the runs that fit the budget, or 0."""
    payoffs = terms.scoring.payoffs(cases.values)
    return np.where(terms.fits(cases.costs, terms.budget), payoffs, 0).max(axis=-1, initial=0)
