"""The policies that rollouts play, and their rollouts from one realization."""

from typing import NamedTuple

import numpy as np

from cssmp_env import Instance
from cssmp_env.core.history import episode_after
from cssmp_env.instance import problem_of
from cssmp_env.jit import run
from cssmp_env.utils.arrays import Array, read_only

from ..assumptions import expected_costs_are_fixed, has_kernel
from ..greedy.chains import count_chain_items
from ..greedy.scoring import GreedyRule, Scorer, cost_divisors, made_lazy, new_scorer, score_items
from ..samples import states_from
from ..work import NO_DEADLINE, SCORE_WORK, SLICE_WORK, DecisionDeadline, copy_work, work_per_item
from .loop import PickCounts, new_rollout, roll_out

# In arithmetic steps.
LEAST_ROLLOUT_WORK = 100.0
VISIT_WORK = 2  # for lazy greedy to pass over an item
PYTHON_VISIT_WORK = 100


class RolloutPolicy(NamedTuple):
    """Goes down `order` and picks each item that is legal, and is then greedy by `rule`."""

    order: Array
    rule: GreedyRule

    @classmethod
    def greedy(cls, rule: GreedyRule) -> "RolloutPolicy":
        """Return the policy that is greedy from its first pick."""
        return cls(np.zeros(0, np.int64), rule)

    def after(self, item: int) -> "RolloutPolicy":
        """Return the policy that picks this item first."""
        return RolloutPolicy(np.append(item, self.order), self.rule)


class Rollouts:
    """Plays policies on from a realization, on hidden states that the caller has made up.

    In the paper's model the greedy rules are lazy. Outside it they score every legal item at every
    step, by the belief, and a rollout adds up each pick's expected reward.

    Args:
        instance: The problem.
        states: The (n,) realization.
        deadline: When `run` must give up.
        scorer: That of earlier rollouts of the instance, which spares working it out again.

    Attributes:
        remaining_budget: What remains at the realization.
        legal_items: The items that are legal there.
        is_lazy: Whether the greedy rules are.
        work: The arithmetic steps spent so far.
        last_picks: After `run`, the items that were picked in its last rollout.
    """

    def __init__(
        self,
        instance: Instance,
        states: Array,
        deadline: DecisionDeadline = NO_DEADLINE,
        scorer: Scorer | None = None,
    ) -> None:
        self.instance = instance
        self.deadline = deadline
        if scorer is None:
            scorer = new_scorer(instance, GreedyRule(1.0), expected_costs_are_fixed(instance))
        self.scorer = scorer
        self.is_lazy = scorer.belief_terms is None
        self._problem = problem_of(instance)
        self._origin = episode_after(self._problem, states)
        self._rollout = new_rollout(self._problem, self._origin)
        self.states = self._origin.states
        self.remaining_budget = int(self._origin.remaining_budget[0])
        self.legal_items = np.flatnonzero(instance.legal(states))
        self.work = 0.0
        self.last_picks = np.zeros(0, np.int64)

        self._rules: dict[GreedyRule, tuple[Scorer, Array]] = {}
        self._work_per_item = work_per_item(instance)
        self._copy_work = copy_work(instance)
        self._visit_work = VISIT_WORK if has_kernel(instance) else PYTHON_VISIT_WORK
        self._n_chain_items = count_chain_items(instance)
        self._rollouts_per_slice = 1

    def draw(self, uniforms: Array) -> Array:
        """Return (m, n) hidden states by the present belief, for (m, n + 1) uniform numbers."""
        problem = self._problem
        if problem.scenarios is not None:
            weights = self._origin.scenario_weights
            scenarios = problem.scenarios._replace(prior=read_only(weights[:-1] / weights[-1]))
            problem = problem._replace(scenarios=scenarios)
        return states_from(problem, uniforms)

    def run(self, policy: RolloutPolicy, samples: Array) -> Array:
        """Return the policy's (m,) further returns on (m, n) hidden states.

        Raises:
            OutOfTimeError: If the deadline comes first.
        """
        if not self.deadline.is_set:
            return self._run(policy, samples)
        returns = np.empty(len(samples))
        done = 0
        while done < len(samples):
            self.deadline.check()
            batch = samples[done : done + self._rollouts_per_slice]
            work_before = self.work
            returns[done : done + len(batch)] = self._run(policy, batch)
            done += len(batch)
            work_each = max((self.work - work_before) / len(batch), LEAST_ROLLOUT_WORK)
            affordable = min(SLICE_WORK, self.deadline.affordable_work()) / work_each
            self._rollouts_per_slice = min(max(int(affordable), 1), 2 * self._rollouts_per_slice)
        return returns

    def work_per_rollout(self, policy: RolloutPolicy, samples: Array) -> float:
        """Return the work of one rollout of the policy, as measured on a few."""
        trial_samples = samples[:4]
        work_before = self.work
        self.run(policy, trial_samples)
        return max((self.work - work_before) / len(trial_samples), LEAST_ROLLOUT_WORK)

    def ranking(self, rule: GreedyRule) -> Array:
        """Return the items that a greedy rule would consider now, best first."""
        _, ranking = self._scorer_and_ranking(rule)
        return ranking

    def first_pick(self, policy: RolloutPolicy, allowed: Array) -> int:
        """Return the policy's pick among the (n,) `allowed` items, or n if it would stop."""
        preferences = np.append(policy.order, self.ranking(policy.rule))
        allowed_preferences = preferences[allowed[preferences]]
        if len(allowed_preferences) == 0:
            return len(allowed)
        return int(allowed_preferences[0])

    def _scorer_and_ranking(self, rule: GreedyRule) -> tuple[Scorer, Array]:
        if rule not in self._rules:
            scorer = self.scorer._replace(rule=rule, divisors=cost_divisors(self.instance, rule))
            best, scores = score_items(self._problem, scorer, self.states)
            if self.is_lazy:
                scorer = made_lazy(scorer, scores)
            is_best = np.arange(len(scores)) == best  # with leeway, it need not score highest
            order = np.argsort(-np.where(is_best, np.inf, scores), kind="stable")
            self._rules[rule] = (scorer, order[scores[order] > -np.inf])
        return self._rules[rule]

    def _run(self, policy: RolloutPolicy, samples: Array) -> Array:
        scorer, _ = self._scorer_and_ranking(policy.rule)
        scorer.n_scored[0] = 0
        scorer.n_visited[0] = 0
        returns = np.empty(len(samples))
        picked = run(
            roll_out,
            self._problem,
            self._origin,
            self._rollout,
            policy.order,
            scorer,
            None,
            samples,
            returns,
        )
        self.last_picks = self._rollout.picks[: picked.in_last_rollout].copy()
        self.work += self._work_of(scorer, picked, len(samples)) + len(samples) * self._copy_work
        return returns

    def _work_of(self, scorer: Scorer, picked: PickCounts, n_rollouts: int) -> float:
        n_scored = scorer.n_scored.item()
        n_picks = picked.by_order + picked.by_rule
        if self.is_lazy:
            n_visited = scorer.n_visited.item() + n_rollouts * len(self.legal_items)
            return (n_scored + n_picks) * self._work_per_item + n_visited * self._visit_work
        n_decisions = picked.by_rule + n_rollouts  # each ends by deciding to stop
        n_scored += n_decisions * self._n_chain_items
        return (n_scored + 2 * n_picks) * (self._work_per_item + SCORE_WORK)
