"""Rollouts for any instance: scores can rise, picks can overflow, and stopping can be best."""

from typing import NamedTuple

import numpy as np
from scipy.special import entr

from cssmp_env import Instance
from cssmp_env.core.history import continue_from, undo_picks
from cssmp_env.core.rules import expected_outcome, is_legal
from cssmp_env.core.state import Episode, Problem
from cssmp_env.core.step import pick
from cssmp_env.jit import ZERO, compiled, run
from cssmp_env.utils.arrays import Array, read_only
from cssmp_env.utils.ties import ranked

from ..greedy.chains import count_chain_items
from ..greedy.rules import GreedyRule
from ..greedy.scoring import LEAST_INFORMATION, ScoreTable, best_item
from ..samples import states_from
from ..work import work_per_item
from .deadline import NO_DEADLINE, Deadline
from .rollouts import Policy, Rollouts

SCORE_WORK = 25  # what scoring an item takes besides its gains and probabilities

_best_item = compiled(best_item)


class _Counts(NamedTuple):
    """What a batch of rollouts took."""

    evaluations: int  # of an item's score
    decisions: int  # by the greedy rule
    last_picks: int  # in its last rollout


class BeliefRollouts(Rollouts):
    """Scores every legal item at every step, by the belief.

    A rollout adds up each pick's *expected* reward. That has the same mean as the reward itself,
    and far less variance.
    """

    def __init__(
        self, instance: Instance, states: Array, table: ScoreTable, deadline: Deadline = NO_DEADLINE
    ) -> None:
        super().__init__(instance, states, deadline)
        self._table = table
        self._all_items = np.ones(instance.n_items, np.int8)
        self._work_per_item = work_per_item(instance) + SCORE_WORK
        self._n_chain_items = count_chain_items(instance)
        self._rankings: dict[GreedyRule, Array] = {}

    def draw(self, uniforms: Array) -> Array:
        """Return (m, n) hidden states by the present belief, for (m, n + 1) uniform numbers."""
        problem = self._problem
        if problem.scenarios is not None:
            scenarios = problem.scenarios._replace(prior=read_only(self._posterior()))
            problem = problem._replace(scenarios=scenarios)
        return states_from(problem, uniforms)

    def ranking(self, rule: GreedyRule) -> Array:
        """Return the items that the rule would pick at all, best first."""
        if rule not in self._rankings:
            best = self._score_items(rule)
            scores = self._table.scores
            is_best = np.arange(len(scores)) == best  # with leeway, it need not score highest
            order = np.argsort(-np.where(is_best, np.inf, scores), kind="stable")
            self._rankings[rule] = order[scores[order] > -np.inf]
        return self._rankings[rule]

    def most_informative(self) -> Array:
        """Return the legal items by their information for their cost and expected loss."""
        assert self._problem.scenarios is not None
        table = self._table
        items = self.legal_items
        posterior = self._posterior()
        probabilities = self._problem.scenarios.likelihoods[items] @ posterior
        information = entr(probabilities).sum(axis=1) - table.entropies[items] @ posterior
        information[information <= LEAST_INFORMATION] = 0

        self._score_items(GreedyRule(1.0))  # for the expected gains
        expected_costs = (probabilities * self._problem.costs[items]).sum(axis=1)
        expected_losses = np.maximum(-table.expected_gains[items], 0)
        prices = expected_costs / (self.remaining_budget + 1)
        prices += expected_losses / (table.typical_gain or 1)
        return items[ranked(information / (prices + 1e-9))]

    def _run(self, policy: Policy, samples: Array) -> Array:
        returns = np.empty(len(samples))
        counts = run(
            _roll_out,
            self._problem,
            self._origin,
            self._episode,
            policy,
            self._table,
            self._all_items,
            samples,
            self._picks,
            returns,
        )
        self.last_picks = self._picks[: counts.last_picks].copy()
        evaluations = counts.evaluations + counts.decisions * self._n_chain_items
        self.work += evaluations * self._work_per_item
        return returns

    def _posterior(self) -> Array:
        weights = self._origin.scenario_weights
        return weights[:-1] / weights[-1]

    def _score_items(self, rule: GreedyRule) -> int:
        """Fill in the score table, and return the rule's pick."""
        return run(_best_item, self._problem, self._origin, rule, self._table, self._all_items)


@compiled
def _roll_out(
    problem: Problem,
    origin: Episode,
    episode: Episode,
    policy: Policy,
    table: ScoreTable,
    all_items: Array,
    samples: Array,
    picks: Array,
    returns: Array,
) -> _Counts:
    n_items = len(all_items)
    evaluations = ZERO
    decisions = ZERO
    n_picks = ZERO
    for row in range(len(samples)):
        continue_from(origin, episode)
        total = 0.0
        n_picks = ZERO

        for item in policy.order:
            if is_legal(problem, episode, item):
                total += expected_outcome(problem, episode, item).reward
                pick(problem, episode, item, ZERO + samples[row, item])
                picks[n_picks] = item
                n_picks += 1

        while True:
            item = best_item(problem, episode, policy.rule, table, all_items)
            decisions += 1
            for other in range(n_items):
                evaluations += int(is_legal(problem, episode, other))
            if item == n_items:
                break
            total += table.expected_gains[item]
            pick(problem, episode, item, ZERO + samples[row, item])
            picks[n_picks] = item
            n_picks += 1

        returns[row] = total
        evaluations += 2 * n_picks
        undo_picks(episode, picks, n_picks)
    return _Counts(evaluations, decisions, n_picks)
