"""Predicts the runs of a new case, from the past cases and from the runs seen so far.

The constants were chosen by cross-validation on past cases of real logs, where results change
little over a wide range around each.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr, ndtri

from cssmp_env.run_log import Runs, Scoring
from cssmp_env.utils.arrays import Array

SCALE_KNOTS = 64
FILLING_ROUNDS = 5
# What is added to an item's variance, as a share of its variance within a case.
PAYOFF_NOISE = 0.1
COST_NOISE = 0.05
POOLED_SHARE = 0.2  # of that variance, which is taken from the mean over all items
MIN_VARIANCE = 1e-14
DEGREES_OF_FREEDOM = 4  # of Student's t: few, so that a surprising case widens its predictions
LOGISTIC_SLOPE = 1.702  # with it, the logistic distribution is closest to the standard normal
LOG_COST_TOLERANCE = 1e-5  # so that a sure cost fits a remaining budget of just that much
MAX_RUNS_USED = 60  # of a new case. The work grows with their square, and more tell little
COST_DISTANCE_WEIGHT = 0.5
NEIGHBOUR_SHARE = 0.09  # of the past cases. So many of the nearest get half of the weight
MIN_NEIGHBOURS = 6


class NormalScores:
    """A rising map of payoffs to numbers that are about standard normal over the whole log.

    So skewed values, outliers and true or false all suit one model. Beyond the past payoffs, the
    map goes on in a straight line.
    """

    def __init__(self, payoffs: Array) -> None:
        levels, counts = np.unique(payoffs, return_counts=True)
        scores = ndtri((counts.cumsum() - counts / 2) / counts.sum())
        if len(levels) > SCALE_KNOTS:
            evenly_spaced = np.linspace(scores[0], scores[-1], SCALE_KNOTS)
            knots = np.unique(np.searchsorted(scores, evenly_spaced))
            levels = levels[knots]
            scores = scores[knots]
        self.lowest = float(levels[0])
        self.highest = float(levels[-1])
        self._levels = _extended(levels)
        self._scores = _extended(scores)

    def of(self, payoffs: Array | float) -> Array:
        """Return the score of each payoff."""
        return np.asarray(np.interp(payoffs, self._levels, self._scores))

    def payoffs(self, scores: Array) -> Array:
        """Return the payoff of each score."""
        return np.asarray(np.interp(scores, self._scores, self._levels))


def _extended(knots: Array) -> Array:
    """Add a knot at each end, as far out as the knots are wide."""
    width = float(np.ptp(knots)) or max(abs(knots[0]), 1.0)
    return np.concatenate([[knots[0] - width], knots, [knots[-1] + width]])


class PastCases:
    """The past cases as (cases, n) tables without gaps. A missing run is filled with an estimate.

    Attributes:
        scale: The map of payoffs to normal scores.
        scores: The payoffs' normal scores.
        payoffs: The payoffs.
        log_costs: The costs' logarithms.
        costs: The costs.
        least_costs: (n,) Each item's lowest cost.
    """

    def __init__(self, runs: Runs, scoring: Scoring) -> None:
        exist = runs.exist
        payoffs = scoring.payoffs(runs.values)
        self.scale = NormalScores(payoffs[exist])
        self.scores = _filled(self.scale.of(payoffs), exist)
        estimates = np.clip(self.scale.payoffs(self.scores), self.scale.lowest, self.scale.highest)
        self.payoffs = np.where(exist, payoffs, estimates)

        positive_costs = runs.costs[runs.costs > 0]
        self._cost_floor = float(positive_costs.min()) / 2 if positive_costs.size else 1.0
        self.log_costs = _filled(self.log_of(runs.costs), exist)
        self.costs = np.where(exist, runs.costs, np.exp(self.log_costs))
        self.least_costs = self.costs.min(axis=0)

    def log_of(self, costs: Array | float) -> Array:
        """Return the logarithm of each cost, where 0 counts as half of the least positive one."""
        return np.asarray(np.log(np.maximum(costs, self._cost_floor)))

    @cached_property
    def score_model(self) -> "JointModel":
        """The joint distribution of a case's normal scores."""
        return JointModel(self.scores, PAYOFF_NOISE)

    @cached_property
    def cost_model(self) -> "JointModel":
        """The joint distribution of a case's log costs."""
        return JointModel(self.log_costs, COST_NOISE)


def _filled(table: Array, exist: Array) -> Array:
    """Fill the gaps of a (cases, n) table with the item's mean plus the case's offset."""
    if exist.all():
        return table
    overall_mean = table[exist].mean()
    centred = np.where(exist, table - overall_mean, 0.0)
    case_offsets = np.zeros((len(table), 1))
    for _ in range(FILLING_ROUNDS):
        item_totals = ((centred - case_offsets) * exist).sum(axis=0)
        item_offsets = item_totals / np.maximum(exist.sum(axis=0), 1)
        case_totals = ((centred - item_offsets) * exist).sum(axis=1, keepdims=True)
        case_offsets = case_totals / (exist.sum(axis=1, keepdims=True) + 1)  # shrunk towards 0
    return np.where(exist, table, overall_mean + item_offsets + case_offsets)


class Prediction(NamedTuple):
    """What some entries of a new case say of it.

    Attributes:
        means: (n,) The conditional mean of each entry.
        deviations: (n,) Its standard deviation.
        distances: (cases,) How unlike each past case it is in those entries.
    """

    means: Array
    deviations: Array
    distances: Array


class JointModel:
    """A multivariate Student's t distribution, fitted to the rows of a (cases, n) table.

    scikit-learn's estimators shrink a covariance towards each item's whole variance, most of which
    is common to a case. That would drown the differences between items, which decide a pick.
    """

    def __init__(self, table: Array, noise: float) -> None:
        self._means = table.mean(axis=0)
        self._centred = table - self._means
        within_cases = self._centred - self._centred.mean(axis=1, keepdims=True)
        variances = within_cases.var(axis=0)
        variances = (1 - POOLED_SHARE) * variances + POOLED_SHARE * variances.mean()
        self._covariance = self._centred.T @ self._centred / len(table)
        diagonal = np.diag_indices_from(self._covariance)
        self._covariance[diagonal] *= 1 + 1e-9  # keeps it invertible if items move in lockstep
        self._covariance[diagonal] += noise * variances + MIN_VARIANCE

    def given(self, items: Array, entries: Array) -> Prediction:
        """Condition on the (k,) entries of k items."""
        rows = self._covariance[items]
        whitening = np.linalg.inv(np.linalg.cholesky(rows[:, items]))
        loadings = whitening @ rows  # (k, n)
        surprises = whitening @ (entries - self._means[items])  # (k,)
        past_surprises = self._centred[:, items] @ whitening.T  # (cases, k)

        variances = self._covariance.diagonal() - (loadings**2).sum(axis=0)
        widening = (DEGREES_OF_FREEDOM + surprises @ surprises) / (DEGREES_OF_FREEDOM + len(items))
        squared_distances = ((past_surprises - surprises) ** 2).sum(axis=1)
        return Prediction(
            means=self._means + surprises @ loadings,
            deviations=np.sqrt(widening * np.maximum(variances, MIN_VARIANCE)),
            distances=np.log1p(squared_distances / DEGREES_OF_FREEDOM),
        )


class Forecast:
    """What each item would bring next in one case, by a joint model and by the nearest past cases.

    Args:
        past: The past cases.
        scoring: How values become a return.
        seen: The (n,) runs of this case so far.
        remaining_budget: What is left to spend.
    """

    def __init__(
        self, past: PastCases, scoring: Scoring, seen: Runs, remaining_budget: float
    ) -> None:
        self._past = past
        self._adds_up = scoring.adds_up
        self._earned = scoring.return_of(seen.values)
        self._remaining_budget = remaining_budget
        self._picked = np.flatnonzero(seen.exist)

        payoffs = scoring.payoffs(seen.values)
        best_first = np.argsort(-payoffs[self._picked], kind="stable")
        used = self._picked[best_first[:MAX_RUNS_USED]]
        self._scores = past.score_model.given(used, past.scale.of(payoffs[used]))
        self._log_costs = past.cost_model.given(used, past.log_of(seen.costs[used]))

    @cached_property
    def model_gains(self) -> Array:
        """(n,) Each item's expected marginal gain if it fits, by the joint model."""
        scale = self._past.scale
        means, deviations, _ = self._scores
        if self._adds_up:
            quantiles = ndtri(np.linspace(0.05, 0.95, 10))[:, None]
            payoffs = scale.payoffs(means + quantiles * deviations)
            return np.clip(payoffs, scale.lowest, scale.highest).mean(axis=0)
        # The expected improvement, under a logistic distribution for its heavier tail.
        best_score = scale.of(self._earned)
        spreads = deviations / LOGISTIC_SLOPE
        leads = np.maximum((means - best_score) / spreads, -200)
        chances = expit(leads)
        scores_if_better = best_score + spreads * np.logaddexp(0, leads) / chances
        return chances * (scale.payoffs(scores_if_better) - scale.payoffs(best_score))

    @cached_property
    def fit_chances(self) -> Array:
        """(n,) The probability that each item's cost fits, by the joint model."""
        return ndtr(self._budget_in_deviations)

    @cached_property
    def expected_costs(self) -> Array:
        """(n,) Each item's expected cost by the joint model. An overflow costs what remains."""
        means, deviations, _ = self._log_costs
        mean_costs = np.exp(np.minimum(means + deviations**2 / 2, 200))
        cost_if_it_fits = mean_costs * ndtr(self._budget_in_deviations - deviations)
        return cost_if_it_fits + self._remaining_budget * (1 - self.fit_chances)

    @cached_property
    def past_gains(self) -> Array:
        """(cases, n) Each item's marginal gain in each past case, after the same picks."""
        payoffs = self._past.payoffs
        if self._adds_up:
            return payoffs
        earned = payoffs[:, self._picked].max(axis=1, initial=0, keepdims=True)
        return np.maximum(payoffs - earned, 0)

    @cached_property
    def case_weights(self) -> Array:
        """(cases,) Weights that sum to 1, and fall with a past case's rank by distance."""
        distances = self._scores.distances + COST_DISTANCE_WEIGHT * self._log_costs.distances
        distances = np.round(distances, 9)
        n_nearer = np.searchsorted(np.sort(distances), distances)  # the same for equal distances
        n_neighbours = max(NEIGHBOUR_SHARE * len(distances), MIN_NEIGHBOURS)
        weights = 1 / (n_neighbours + n_nearer) ** 2
        return weights / weights.sum()

    @cached_property
    def _budget_in_deviations(self) -> Array:
        log_budget = self._past.log_of(self._remaining_budget) + LOG_COST_TOLERANCE
        return (log_budget - self._log_costs.means) / self._log_costs.deviations
