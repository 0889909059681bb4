"""Values a decision, under the user's instance or a changed one: exactly, or by sampling."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from cssmp_agents.assumptions import scenario_count
from cssmp_agents.evaluation.statistics import NORMAL_QUANTILE, standard_error
from cssmp_agents.exact.optimal import solve
from cssmp_agents.exact.solver import Solver
from cssmp_agents.rollouts import RolloutPolicy, Rollouts, find_base_policies
from cssmp_agents.work import SAMPLE_WORK
from cssmp_env import Instance
from cssmp_env.simulator import State
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.randomness import generator_for, named_key
from cssmp_env.utils.ties import TIE

from .distribution import MIN_EPISODES, exact_pick_chances
from .figures import Limit, Method, Shift
from .tree import PREREQUISITE_WORK, OptimalTree

TUNING_WORK = 1e8  # in arithmetic steps, as in work.py
TUNING_EPISODES = 1024
MAX_EPISODES = 4000
MAX_SAMPLED_STATES = 2**22  # episodes × items
MIN_LEAD = 0.005  # of a sampled rival, as a share of the expected further return
# The decisions that are followed to tell what a moved estimate changes: of one plan, and in all.
DECISIONS_PER_SHIFT = 5000
ALL_SHIFT_DECISIONS = 40_000


class Evaluator(ABC):
    """Gives further returns from one state on.

    Args:
        instance: The instance as it stands.
        state: Where the plan starts.

    Attributes:
        is_optimal: Whether play is optimal after the first action.
        is_exact: Whether a single return tells all.
        work_spent: The arithmetic steps that `first_action` has taken.
    """

    is_optimal: bool
    is_exact: bool

    def __init__(self, instance: Instance, state: State) -> None:
        self.instance = instance
        self.states = state.states.copy()  # compiled code is typed for arrays that it may write
        self.stop = instance.n_items
        self.work_spent = 0.0

    def legal_actions(self, instance: Instance) -> list[int]:
        """Return the legal items, and then stopping."""
        return [*np.flatnonzero(instance.legal(self.states)).tolist(), self.stop]

    def method(self, episodes: int, left_out: int) -> Method:
        """Describe a comparison that played so many episodes for each figure."""
        return Method(self.is_optimal, None if self.is_exact else episodes, left_out)

    def explained(self, limit: Limit, moved: Instance) -> Limit:
        """Return a limit at which the first pick changes, with what else is known of it."""
        return limit

    @abstractmethod
    def affordable_episodes(self, work: float) -> int:
        """Return how many episodes, m, to play for a figure that may take so many steps."""

    @abstractmethod
    def affordable_actions(self, work: float) -> float:
        """Return how many first actions can be valued in so many steps."""

    @abstractmethod
    def returns_after(self, item: int, episodes: int) -> Array:
        """Return the (m,) further returns after a legal first pick."""

    @abstractmethod
    def returns_under(self, instance: Instance, episodes: int) -> Array:
        """Return the (m,) further returns under another budget."""

    @abstractmethod
    def first_action(self, moved: Instance, candidates: list[int], episodes: int) -> int:
        """Return the first of the candidates, unless an action beats it under a moved estimate."""


class ExactEvaluator(Evaluator):
    """Plays optimally. Building one only measures the job, and its methods raise TooHardError.

    Attributes:
        solver: For the instance as it stands.
        work_per_solution: About the arithmetic steps that solving it takes.
    """

    is_optimal = True
    is_exact = True

    def __init__(self, instance: Instance, state: State) -> None:
        super().__init__(instance, state)
        self.solver = solve(instance, self.states)
        self.work_per_solution = _solving_work(self.solver)
        self._state = state
        self._decisions_followed = 0.0

    def affordable_episodes(self, work: float) -> int:
        """Return 1, for the expected return."""
        return 1

    def affordable_actions(self, work: float) -> float:
        """See `Evaluator`. In a knapsack, each first pick needs a solution of its own."""
        return math.inf if self.solver.solves_all_at_once else work / self.work_per_solution

    def affordable_solutions(self, instances: Iterable[Instance], work: float) -> int:
        """Return how many of these instances, from the first on, take at most so many steps."""
        count = 0
        for instance in instances:
            if instance is not self.instance:
                solver = solve(instance, self.states)
                work -= _solving_work(solver)
                if work < 0 or not solver.is_feasible:
                    break
            count += 1
        return count

    def returns_after(self, item: int, episodes: int) -> Array:
        """See `Evaluator`."""
        return np.array([self.solver.action_value(self.states, item)])

    def returns_under(self, instance: Instance, episodes: int) -> Array:
        """See `Evaluator`."""
        solver = self.solver if instance is self.instance else solve(instance, self.states)
        return np.array([solver.value(self.states)])

    def first_action(self, moved: Instance, candidates: list[int], episodes: int) -> int:
        """Compare all first actions. A tie changes nothing."""
        solver = solve(moved, self.states)
        self.work_spent += _solving_work(solver)
        first = candidates[0]
        if first in self.legal_actions(moved):
            value = 0.0 if first == self.stop else solver.action_value(self.states, first)
            if value >= solver.value(self.states) * (1 - TIE):
                return first
        best_items = sorted(solver.best_items(self.states).tolist())
        return max(best_items, key=partial(solver.action_value, self.states), default=self.stop)

    def explained(self, limit: Limit, moved: Instance) -> Limit:
        """Add the picks that tie, and how the best plan has shifted."""
        solver = solve(moved, self.states)
        names = map(moved.item_name, sorted(solver.best_items(self.states).tolist()))
        limit = replace(limit, ties=tuple(name for name in names if name != limit.pick))
        before = self._present_pick_chances
        after = None if before is None else self._pick_chances(solver)
        if before is None or after is None:
            return limit
        shifts = [
            Shift(moved.item_name(item), before.get(item, 0.0), after.get(item, 0.0))
            for item in sorted(before | after)
            if not math.isclose(before.get(item, 0.0), after.get(item, 0.0))
        ]
        shifts.sort(key=lambda shift: -round(abs(shift.after - shift.before), 9))
        return replace(limit, shifts=tuple(shifts))

    @cached_property
    def _present_pick_chances(self) -> dict[int, float] | None:
        return self._pick_chances(self.solver)

    def _pick_chances(self, solver: Solver) -> dict[int, float] | None:
        if self._decisions_followed > ALL_SHIFT_DECISIONS:
            return None
        tree = OptimalTree(solver, self._state)
        chances = exact_pick_chances(tree, DECISIONS_PER_SHIFT)
        self._decisions_followed += tree.n_decisions
        return chances


class SampledEvaluator(Evaluator):
    """Plays one of `lookahead`'s base policies, where the optimum is out of reach.

    A planner itself would be too slow for the many thousands of episodes that comparisons need.
    Every first pick, budget and moved estimate meets the same random numbers, so their differences
    are far less noisy than they are themselves. The policies are tuned on other numbers.
    """

    is_optimal = False

    def __init__(self, instance: Instance, state: State, seed: int) -> None:
        super().__init__(instance, state)
        self.is_exact = instance.is_deterministic
        self._tuning_key = named_key("plan tuning", seed)
        affordable = max(MAX_SAMPLED_STATES // instance.n_items, MIN_EPISODES)
        shape = (1 if self.is_exact else min(affordable, MAX_EPISODES), instance.n_items + 1)
        self._uniforms = generator_for(named_key("plan comparisons", seed)).random(shape)
        self._present_values: dict[int, float] = {}

        self._policy = self._tuned_to(instance)
        # Unlike a fixed order, the greedy rule alone reacts to a moved estimate.
        self._greedy_policy = RolloutPolicy.greedy(self._policy.rule)
        rollouts, samples = _rollouts(instance, self.states, self._uniforms[:MIN_EPISODES])
        rollout_work = rollouts.work_per_rollout(self._greedy_policy, samples)
        self._work_per_episode = rollout_work + SAMPLE_WORK * instance.n_items

    def affordable_episodes(self, work: float) -> int:
        """See `Evaluator`."""
        return min(max(int(work / self._work_per_episode), MIN_EPISODES), len(self._uniforms))

    def affordable_actions(self, work: float) -> float:
        """See `Evaluator`."""
        return work / self._work_per_episode / MIN_EPISODES

    def returns_after(self, item: int, episodes: int) -> Array:
        """See `Evaluator`."""
        return self._play(self.instance, [item], self._policy, episodes)[0]

    def returns_under(self, instance: Instance, episodes: int) -> Array:
        """Play a policy that is tuned to that budget."""
        rollouts, samples = _rollouts(instance, self.states, self._uniforms[:episodes])
        return rollouts.run(self._tuned_to(instance), samples)

    def first_action(self, moved: Instance, candidates: list[int], episodes: int) -> int:
        """Compare only the candidates, with a greedy rule after each.

        Its picks jump as an estimate moves, so a small lead means little. A rival must get ahead
        by `MIN_LEAD` and the 95% margin of error. If it is ahead under that rule already, it
        must add that much to its lead.
        """
        first = candidates[0]
        legal_actions = self.legal_actions(moved)
        actions = [action for action in candidates if action in legal_actions]
        returns = self._play_greedily(moved, actions, episodes)
        if first not in actions:
            return actions[int(returns.mean(axis=1).argmax())]

        least_lead = MIN_LEAD * abs(returns[0].mean())
        winner = first
        best_gain = 0.0
        for rival, leads in zip(actions[1:], returns[1:] - returns[0], strict=True):
            margin = NORMAL_QUANTILE * standard_error(leads) if len(leads) > 1 else 0.0
            gain = leads.mean() - self._present_lead(rival, first, episodes)
            if gain > max(least_lead + margin, best_gain):
                winner = rival
                best_gain = gain
        return winner

    def _present_lead(self, rival: int, first: int, episodes: int) -> float:
        """Return how far a rival is ahead with the estimates as they stand, or 0 if it is not."""
        if rival not in self.legal_actions(self.instance):
            return 0.0
        for action in (first, rival):
            if action not in self._present_values:
                returns = self._play_greedily(self.instance, [action], episodes)
                self._present_values[action] = float(returns.mean())
        return max(self._present_values[rival] - self._present_values[first], 0.0)

    def _tuned_to(self, instance: Instance) -> RolloutPolicy:
        rng = generator_for(self._tuning_key)
        uniforms = rng.random(self._uniforms[:TUNING_EPISODES].shape)
        rollouts, samples = _rollouts(instance, np.zeros_like(self.states), uniforms)
        return find_base_policies(rollouts, samples, rng, TUNING_WORK)[0]

    def _play_greedily(self, instance: Instance, actions: list[int], episodes: int) -> Array:
        playing_work = len(actions) * episodes * self._work_per_episode
        self.work_spent += _set_up_work(instance) + playing_work
        return self._play(instance, actions, self._greedy_policy, episodes)

    def _play(
        self, instance: Instance, actions: list[int], policy: RolloutPolicy, episodes: int
    ) -> Array:
        """Return the (k, m) further returns of k legal first actions, each followed by a policy."""
        rollouts, samples = _rollouts(instance, self.states, self._uniforms[:episodes])
        returns = np.zeros((len(actions), episodes))
        for row, action in enumerate(actions):
            if action != self.stop:
                returns[row] = rollouts.run(policy.after(action), samples)
        return returns


def _rollouts(instance: Instance, states: Array, uniforms: Array) -> tuple[Rollouts, Array]:
    """Return the rollouts from a realization, and the (m, n) hidden states of these numbers."""
    rollouts = Rollouts(instance, states)
    return rollouts, rollouts.draw(uniforms)


def _solving_work(solver: Solver) -> float:
    return _set_up_work(solver.instance) + solver.work


def _set_up_work(instance: Instance) -> float:
    """Return about the steps to build a changed instance, and a solver or rollouts for it."""
    n_probabilities = instance.costs.size * max(scenario_count(instance), 1)
    return 2e6 + 100 * n_probabilities + 2 * PREREQUISITE_WORK * len(instance.prerequisites)
