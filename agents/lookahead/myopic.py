"""One look at every item: what it would gain, cost and tell if it were picked now."""

from contextlib import suppress

import numpy as np
from scipy.special import entr

from cssmp_env import Instance
from cssmp_env.core.history import episode_after
from cssmp_env.core.rules import fits
from cssmp_env.instance import problem_of
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.ties import TIE, first_best, ranked

from ..assumptions import has_kernel, picks_never_hurt
from ..greedy.scoring import LEAST_INFORMATION
from ..work import PYTHON_CALL_WORK, DecisionDeadline, OutOfTimeError

LEAST_COST = 1e-6  # what a free item counts as, so that its gain per cost is finite
PYTHON_SAFETY = 4  # a search in plain Python spends this much longer per item than its objective


class MyopicValues:
    """The k unpicked items that fit the remaining budget. No other can ever be picked.

    Args:
        instance: The problem.
        states: The (n,) realization.
        deadline: An objective in plain Python is asked item by item until then, and the other items
            seem to gain nothing. The deadline learns from this how slow the objective is.

    Attributes:
        episode: At the realization.
        items: (k,) in rising order.
        probabilities: (k, B) by the belief.
        rewards: (k, B) the marginal gains, or 0 where the item would overflow.
        expected_rewards: (k,).
        expected_costs: (k,) all positive.
    """

    def __init__(self, instance: Instance, states: Array, deadline: DecisionDeadline) -> None:
        self.instance = instance
        problem = problem_of(instance)
        self.episode = episode_after(problem, states)
        budget = self.episode.remaining_budget[0]
        self.items = np.flatnonzero((states == 0) & fits(problem.required_budget, budget))
        costs = instance.costs[self.items]
        self.probabilities = self._belief()[self.items]
        self.rewards = self._marginal_gains(deadline) * fits(costs, budget)
        terms = self.probabilities * self.rewards
        self.expected_rewards = terms.sum(axis=1)
        is_rounding = np.abs(self.expected_rewards) <= TIE * np.abs(terms).sum(axis=1)
        self.expected_rewards[is_rounding] = 0.0
        expected_costs = (self.probabilities * np.minimum(costs, budget)).sum(axis=1)
        self.expected_costs = np.maximum(expected_costs, LEAST_COST)

    def greedy_action(self, allowed: Array) -> int:
        """Return the item of the (n,) `allowed` with the best gain per cost, or n to stop."""
        rates = self.expected_rewards / self.expected_costs
        best = first_best(np.where(allowed[self.items], rates, -np.inf))
        if rates[best] < 0 and not picks_never_hurt(self.instance):
            return self.instance.n_items
        return int(self.items[best])

    def horizon(self) -> int:
        """Return about how many picks are left, if they go by gain per cost."""
        order = ranked(self.expected_rewards / self.expected_costs)
        spent = self.expected_costs[order].cumsum()
        n_fitting = np.count_nonzero(spent <= self.episode.remaining_budget[0] * (1 + TIE))
        return min(int(n_fitting) + 1, len(self.items))

    def posterior(self) -> Array:
        """Return the (S,) probabilities of the scenarios."""
        weights = self.episode.scenario_weights
        return weights[:-1] / weights[-1]

    def likelihoods(self, rows: int | slice | list[int] = slice(None)) -> Array:
        """Return the (..., B, S) probabilities of some items' states in each scenario."""
        scenarios = problem_of(self.instance).scenarios
        assert scenarios is not None
        return scenarios.likelihoods[self.items[rows]]

    def information(self) -> Array:
        """Return (k,) the mutual information between each item's state and the scenario."""
        entropies = entr(self.probabilities).sum(axis=1)
        information = entropies - entr(self.likelihoods()).sum(axis=1) @ self.posterior()
        return np.where(information > LEAST_INFORMATION, information, 0.0)

    def _belief(self) -> Array:
        """Unlike `Instance.belief`, this refuses no realization: a replayed case can be any."""
        problem = problem_of(self.instance)
        if problem.scenarios is None:
            return problem.probabilities
        return problem.scenarios.likelihoods @ self.posterior()

    def _marginal_gains(self, deadline: DecisionDeadline) -> Array:
        objective = self.instance.objective
        if has_kernel(self.instance):
            return objective.gains(self.episode.summary)[self.items]
        gains = np.zeros((len(self.items), self.instance.n_states))
        with suppress(OutOfTimeError):
            for row, item in enumerate(self.items):
                gains[row] = objective.item_gains(self.episode.summary, int(item))
                deadline.check()
        deadline.allow_for_slice(PYTHON_CALL_WORK * self.instance.n_states / PYTHON_SAFETY)
        return gains
