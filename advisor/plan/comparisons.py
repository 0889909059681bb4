"""What other first picks, other budgets and other estimates would bring.

Each comparison is exact where the work allows, and else sampled.
"""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from fractions import Fraction
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from cssmp_agents.exact.solver import TooHardError
from cssmp_env import Instance
from cssmp_env.utils.limits import MAX_COST
from cssmp_env.utils.ties import TIE

from ..advice.seen import instance_with, without_items
from ..notation import in_users_units, round_step
from ..progress import Begin, Report
from .evaluators import Evaluator, ExactEvaluator, SampledEvaluator
from .figures import Alternative, BudgetPoint, Figure, Method, Sensitivity, mean_of
from .sensitivity import parameters_of, sensitivity_of
from .tree import PlanTree, action_name

# In arithmetic steps at effort 1, as in work.py.
ALTERNATIVES_WORK = 4e9
EXACT_BUDGETS_WORK = 6e9
SAMPLED_BUDGETS_WORK = 2e9
SENSITIVITY_WORK = 1.2e10

BUDGET_STEPS = 12  # the most, between no budget left and twice as much as now
MIN_EXACT_MOVES = 100  # of estimates; with fewer, sampling tells more
SAMPLED_MOVES = 150
N_RIVALS = 3  # that are played again for each moved estimate, where figures are sampled

Finding = TypeVar("Finding")


class Comparisons:
    """Compares a plan's first action with others, and under other budgets and estimates.

    Args:
        given: The user's instance.
        unavailable: Its items that are ruled out.
        tree: The plan, for the instance without those.
        exact: The exact evaluator for that.
        effort: Scales the work.
        seed: Of the samples.

    Attributes:
        alternatives: As in a `Plan`, like `budgets`, `sensitivities` and `methods`. All four are
            empty until `make` is called.
    """

    def __init__(
        self,
        given: Instance,
        unavailable: tuple[int, ...],
        tree: PlanTree,
        exact: ExactEvaluator,
        effort: float,
        seed: int,
    ) -> None:
        self.alternatives: list[Alternative] = []
        self.budgets: list[BudgetPoint] = []
        self.sensitivities: list[Sensitivity] = []
        self.methods: dict[str, Method] = {}
        self._given = given
        self._unavailable = unavailable
        self._instance = tree.instance
        self._root = tree.root
        self._first = tree.action(tree.root)
        self._stop = tree.stop
        self._legal_actions = exact.legal_actions(tree.instance)
        self._exact = exact
        self._effort = effort
        self._seed = seed

    def make(self, planned: Iterable[int], begin: Begin) -> None:
        """Make the comparisons that apply, given the plan's items with the likeliest first."""
        report = begin("Trying other first picks")
        self.alternatives = self._compare("alternatives", self._alternatives, report)
        self.budgets = self._compare("budgets", self._budgets, begin("Trying other budgets"))
        if self.methods["alternatives"].is_optimal and self.alternatives[0].loss.value < 0:
            return  # no estimate has to move for another pick to be better
        compare = partial(self._sensitivities, planned)
        self.sensitivities = self._compare("sensitivities", compare, begin("Moving the estimates"))

    def _compare(
        self,
        part: str,
        compare: Callable[[Evaluator, Report], tuple[list[Finding], Method]],
        report: Report,
    ) -> list[Finding]:
        with suppress(TooHardError):
            findings, self.methods[part] = compare(self._exact, report)
            return findings
        findings, self.methods[part] = compare(self._sampled, report)
        return findings

    @cached_property
    def _sampled(self) -> SampledEvaluator:
        return SampledEvaluator(self._instance, self._root.state, self._seed)

    # Other first picks

    def _alternatives(
        self, evaluator: Evaluator, report: Report
    ) -> tuple[list[Alternative], Method]:
        """Return what each first action would bring, from the best down."""
        work = self._effort * ALTERNATIVES_WORK
        actions = self._most_promising(evaluator.affordable_actions(work))
        episodes = evaluator.affordable_episodes(work / len(actions))
        returns = np.zeros((len(actions), episodes))
        for row, action in enumerate(actions):
            if action != self._stop:
                returns[row] = evaluator.returns_after(action, episodes)
            report(row / len(actions))

        size = float(np.abs(returns[0]).max())
        alternatives = []
        for action, own_returns in zip(actions, returns, strict=True):
            losses = returns[0] - own_returns
            losses[np.abs(losses) <= TIE * size] = 0
            loss = mean_of(losses, evaluator.is_exact or action == self._first, size)
            is_exact = evaluator.is_exact or action == self._stop
            expected = mean_of(self._root.result + own_returns, is_exact)
            alternatives.append(Alternative(action_name(self._instance, action), expected, loss))
        alternatives.sort(key=lambda alternative: alternative.loss.value)
        return alternatives, evaluator.method(episodes, len(self._legal_actions) - len(actions))

    def _most_promising(self, count: float) -> list[int]:
        """Return the plan's first action, stopping, and up to `count` items by gain per cost."""
        instance = self._instance
        states = self._root.state.states
        items = np.array(self._legal_actions[:-1], int)
        if len(items) > count:
            gains = (instance.gains(states) * instance.belief(states)).sum(axis=1)
            ratios = gains[items] / np.maximum(instance.expected_costs[items], 1)
            items = items[np.argsort(-ratios, kind="stable")[: max(int(count), 2)]]
        return list(dict.fromkeys([self._first, *items.tolist(), self._stop]))

    # Other budgets

    def _budgets(self, evaluator: Evaluator, report: Report) -> tuple[list[BudgetPoint], Method]:
        """Return the expected result under several budgets, from the lowest up."""
        budgets = self._budgets_to_try()
        count = self._solvable_count(budgets) if evaluator.is_optimal else len(budgets)
        episodes = evaluator.affordable_episodes(self._effort * SAMPLED_BUDGETS_WORK / count)
        points = []
        for budget in budgets[:count]:
            instance = self._with_budget(budget)
            expected = Figure(self._root.result)
            if evaluator.legal_actions(instance) != [self._stop]:
                returns = evaluator.returns_under(instance, episodes)
                expected = mean_of(self._root.result + returns, evaluator.is_exact)
            points.append(BudgetPoint(in_users_units(instance, budget), expected))
            report(len(points) / count)
        return points, evaluator.method(episodes, len(budgets) - count)

    def _budgets_to_try(self) -> list[int]:
        """Return the present budget, and round ones from nothing left to twice what is left."""
        instance = self._given
        spent = self._root.spent
        left = instance.budget - spent
        if self._legal_actions == [self._stop]:  # then show what it would take to go on
            unpicked_costs = instance.worst_costs[self._root.state.states == 0]
            left = max(left, int(unpicked_costs.min(initial=instance.worst_costs.max())))
        highest = min(spent + 2 * left, MAX_COST - 1)  # an unavailable item costs 1 more
        if instance.run_log is not None:  # its states leave out what runs over the budget have paid
            highest = instance.budget
        step = round(round_step(max((highest - spent) / BUDGET_STEPS, 1)))
        lowest = math.ceil(Fraction(spent, step)) * step
        return sorted({instance.budget, *range(lowest, highest + 1, step)})

    def _solvable_count(self, budgets: list[int]) -> int:
        """Return how many of the lowest budgets to solve. They must go beyond the present one."""
        self._exact.solver.check()
        work = self._effort * EXACT_BUDGETS_WORK
        count = self._exact.affordable_solutions(map(self._with_budget, budgets), work)
        if count < len(budgets) and max(budgets[:count], default=0) <= self._instance.budget:
            raise TooHardError("the larger budgets are too much work")
        return count

    def _with_budget(self, budget: int) -> Instance:
        if budget == self._instance.budget:
            return self._instance  # which is solved already
        return without_items(instance_with(self._given, budget=budget), self._unavailable)

    # Other estimates

    def _sensitivities(
        self, planned: Iterable[int], evaluator: Evaluator, report: Report
    ) -> tuple[list[Sensitivity], Method]:
        """Move estimates until the work is spent, and return those with the least room first."""
        instance = self._instance
        states = evaluator.states
        work = self._effort * SENSITIVITY_WORK
        if evaluator.is_optimal and self._exact.work_per_solution * MIN_EXACT_MOVES > work:
            raise TooHardError("too few estimates could be moved")
        episodes = evaluator.affordable_episodes(work / SAMPLED_MOVES / (N_RIVALS + 1))

        actions = {action_name(instance, action): action for action in self._legal_actions}
        ranking = [actions[alternative.pick] for alternative in self.alternatives]
        rivals = [action for action in ranking if action not in (self._first, self._stop)]
        by_relevance = [self._first, *rivals[:1], *planned, *rivals, *range(instance.n_items)]
        closed = {self._stop, *self._unavailable, *np.flatnonzero(states).tolist()}
        belief = instance.belief(states)
        parameters = [
            parameter
            for item in dict.fromkeys(by_relevance)
            if item not in closed
            for parameter in parameters_of(instance, item, belief[item])
        ]

        contenders = [self._first, *rivals[:N_RIVALS]]
        found: list[Sensitivity] = []
        for parameter in parameters:
            if found and evaluator.work_spent >= work:
                break
            found.append(sensitivity_of(parameter, contenders, evaluator, episodes))
            report(max(evaluator.work_spent / work, len(found) / len(parameters)))
        found.sort(key=lambda sensitivity: sensitivity.room)
        return found, evaluator.method(episodes, len(parameters) - len(found))
