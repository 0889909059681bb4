"""Simulations for any instance, where scores can rise with the belief, picks can overflow, and stopping can be best."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import entr

from cssmp_env import Instance
from cssmp_env.engine import (
    Episode,
    Problem,
    Scenarios,
    apply,
    branch,
    compiled,
    expected,
    is_legal,
    ranked,
    run,
)
from cssmp_env.utils.arrays import Array

from ..exact.dynamic_program import work_per_item
from ..samples import states_from
from ..scoring import Rule, Scoreboard, best_item
from .rollouts import Policy, Simulator

SCORE_WORK = 25  # what scoring an item takes besides its gains and chances


class _Trial(NamedTuple):
    order: Array
    rule: Rule
    board: Scoreboard
    allowed: Array
    picks: Array


class GeneralSimulator(Simulator):
    """A rollout adds up each pick's *expected* gain. That has the same mean as the real gain, and far less noise."""

    def __init__(self, instance: Instance, states: Array, board: Scoreboard) -> None:
        super().__init__(instance, states)
        self._board, self._everything = board, np.ones(instance.n_items, np.int8)
        self._work_per_item = work_per_item(instance) + SCORE_WORK
        self._orders: dict[Rule, Array] = {}

    def draw(self, uniforms: Array) -> Array:
        """Hidden states by the belief at this point, for (m, n + 1) uniform numbers."""
        problem, weights = self._problem, self._origin.weights
        if problem.scenarios is not None:
            belief = weights[:-1] / weights[-1]
            belief.flags.writeable = False
            problem = problem._replace(scenarios=Scenarios(belief, problem.scenarios.likelihoods))
        return states_from(problem, uniforms)

    def ranking(self, rule: Rule) -> Array:
        """The items that the rule would pick at all, best first."""
        if rule not in self._orders:
            best, scores = (
                run(_best_item, self._problem, self._origin, rule, self._board, self._everything),
                self._board.scores,
            )
            order = np.argsort(
                -np.where(np.arange(len(scores)) == best, np.inf, scores), kind="stable"
            )
            self._orders[rule] = order[scores[order] > -np.inf]
        return self._orders[rule]

    def most_telling(self) -> Array:
        """The legal items by what they tell of the scenario, for their cost and their expected loss. Best first."""
        assert self._problem.scenarios is not None
        board, items, weights = (
            self._board,
            self.legal,
            self._origin.weights[:-1] / self._origin.weights[-1],
        )
        run(
            _best_item, self._problem, self._origin, Rule(1.0), board, self._everything
        )  # writes the gains
        chances = self._problem.scenarios.likelihoods[items] @ weights
        told = entr(chances).sum(axis=1) - board.entropies[items] @ weights
        price = (chances * self._problem.costs[items]).sum(axis=1) / (self.left + 1)
        price += np.maximum(-board.gains[items], 0) / (board.usual_gain or 1)
        return items[ranked(np.where(told > 1e-9, told, 0) / (price + 1e-9))]

    def run(self, policy: Policy, samples: Array) -> Array:
        values = np.empty(len(samples))
        trial = _Trial(policy.order, policy.rule, self._board, self._everything, self._picks)
        scored, count = run(
            _roll_out, self._problem, self._origin, self._episode, trial, samples, values
        )
        self.picks = self._picks[:count].copy()
        self.work += scored * self._work_per_item
        return values


@compiled
def _best_item(
    problem: Problem, episode: Episode, rule: Rule, board: Scoreboard, allowed: Array
) -> int:
    return best_item(problem, episode, rule, board, allowed)


@compiled
def _roll_out(
    problem: Problem,
    origin: Episode,
    episode: Episode,
    trial: _Trial,
    samples: Array,
    values: Array,
) -> tuple[int, int]:
    """Down the order, then by the rule. Returns how many items were scored, and the last row's number of picks."""
    order, rule, board, allowed, picks = trial
    zero: Any = np.int64(0)
    scored = count = zero
    for row in range(len(samples)):
        branch(episode, origin)
        values[row], count, next_in_order = 0.0, zero, 0
        while True:
            while next_in_order < len(order) and not is_legal(
                problem, episode, order[next_in_order]
            ):
                next_in_order += 1
            if next_in_order < len(order):
                pick, next_in_order = order[next_in_order], next_in_order + 1
                values[row] += expected(problem, episode, pick)[0]
            else:
                pick = best_item(problem, episode, rule, board, allowed)
                for item in range(len(allowed)):
                    scored += is_legal(problem, episode, item)
                if pick == len(allowed):
                    break
                values[row] += board.gains[pick]
            apply(problem, episode, pick, np.int64(samples[row, pick]))
            picks[count], count, scored = pick, count + 1, scored + 2
        for index in range(count):
            episode.states[picks[index]] = 0
    return scored, count
