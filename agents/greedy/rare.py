"""Greedy for a set coverage, with a preference for elements that few other good sets cover."""

import numpy as np
from scipy import sparse

from cssmp_env import Instance, SetCoverage
from cssmp_env.runtime.problem_batch import ProblemBatch
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.ties import rounded

from .agent import GreedyAgent
from .scoring import Scorer, new_scorer

# Powers from 2 to 16 earned about the same on `PlantedCover`, and a power of 1 less.
USEFULNESS_POWER = 4


class RareGreedyAgent(GreedyAgent):
    """Favours the sets whose uncovered elements would be hard to cover otherwise.

    An item's usefulness is its E[gain] / E[cost] over the best item's, to the fourth power. Each
    uncovered element is shared out among the legal items, in proportion to their usefulness and to
    their prior probability of covering it. An item's score is its E[gain] / E[cost] times the mean
    share that it gets of its elements. With any objective but `SetCoverage` this is `GreedyAgent`.
    """

    def __init__(self) -> None:
        super().__init__()

    def _plan(self, instance: Instance) -> None:
        super()._plan(instance)
        if isinstance(instance.objective, SetCoverage):
            rows = np.arange(instance.costs.size)
            items = rows // instance.n_states
            means = sparse.csr_array((instance.probabilities.ravel(), (items, rows)))
            self._covers = means @ instance.objective.matrix  # (n, K) probabilities
            self._problems = ProblemBatch.of(instance)

    def _new_scorer(self, instance: Instance) -> Scorer:
        """Every legal item's score is needed, so none may be skipped."""
        return new_scorer(instance, self.rule, has_fixed_costs=False, follows_chains=False)

    def choose(self, states: Array, masks: Array) -> Array:
        """Return (m,) actions; see `BatchAgent.choose`."""
        actions = super().choose(states, masks)
        objective = self.instance.objective
        if not isinstance(objective, SetCoverage):
            return actions
        # Plain greedy's pick stands where it stops, gains nothing, or finds a free item.
        best_ratios = self._memory.scores.max(axis=1)
        is_open = (actions < objective.n_items) & (best_ratios > 0) & (best_ratios < np.inf)
        (rows,) = is_open.nonzero()
        ratios = self._memory.scores[rows].clip(min=0) / best_ratios[rows, None]
        episodes, _ = self._problems.episodes_after(states[rows])
        shares = self._mean_shares(ratios**USEFULNESS_POWER, uncovered=episodes.summaries)
        scores = rounded(ratios * shares)
        actions[rows] = np.where(scores.max(axis=1) > 0, scores.argmax(axis=1), actions[rows])
        return actions

    def _mean_shares(self, usefulness: Array, uncovered: Array) -> Array:
        """Return (m, n) each item's share of its elements, for (m, n) and (m, K) arguments."""
        supply = usefulness @ self._covers
        claimed = usefulness * (_divided(uncovered, supply) @ self._covers.T)
        return _divided(claimed, uncovered @ self._covers.T)


def _divided(dividends: Array, divisors: Array) -> Array:
    """Return the quotients, or 0 where a divisor is so small that they could overflow."""
    return np.divide(dividends, divisors, out=np.zeros_like(divisors), where=divisors > 1e-200)
