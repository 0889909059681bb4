"""What other first picks and other budgets would bring."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from cssmp_agents.exact.solver import TooHardError
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.limits import MAX_COST
from cssmp_env.utils.ties import TIE

from .best_play import BestPlay
from .figures import Alternative, BudgetPoint, Figure, Method, mean_of
from .outset import Outset
from .progress import Report
from .quick_play import FEWEST_EPISODES, QuickPlay

BUDGET_STEPS = 12  # the most, between no budget left and twice as much as now


def exact_alternatives(
    outset: Outset, first: int, best_play: BestPlay, work: float, report: Report
) -> tuple[list[Alternative], Method]:
    """Value each first action with optimal play after it, or raise TooHardError."""
    count = work / best_play.work if best_play.is_knapsack else math.inf
    actions = _most_promising(outset, first, count)
    returns = np.zeros((len(actions), 1))
    for row, action in enumerate(actions):
        returns[row] = best_play.value_of(action)
        report(row / len(actions))
    method = Method(
        is_optimal=True, episodes=None, left_out=len(outset.legal_actions) - len(actions)
    )
    return _alternatives(outset, actions, returns, is_exact=True), method


def sampled_alternatives(
    outset: Outset, first: int, quick: QuickPlay, work: float, report: Report
) -> tuple[list[Alternative], Method]:
    """Value each first action with a quick policy after it."""
    actions = _most_promising(outset, first, work / quick.work_per_episode / FEWEST_EPISODES)
    episodes = quick.affordable_episodes(work / len(actions))
    returns = np.zeros((len(actions), episodes))
    for row, action in enumerate(actions):
        (returns[row],) = quick.returns_after(outset, [action], quick.policy, episodes)
        report(row / len(actions))
    method = quick.method(episodes, left_out=len(outset.legal_actions) - len(actions))
    return _alternatives(outset, actions, returns, quick.is_exact), method


def exact_budgets(
    best_play: BestPlay, work: float, report: Report
) -> tuple[list[BudgetPoint], Method]:
    """Return the optimum under each budget, without the larger ones that are too much work.

    Args:
        best_play: That of the present budget, which is solved already.
        work: The most arithmetic steps for all the others.
        report: Is told the share of the work that is done.

    Raises:
        TooHardError: If that leaves no budget above the present one.
    """
    outset = best_play.outset
    present = outset.given.budget
    budgets = _budgets_to_try(outset)
    affordable = []
    for budget in budgets:
        if budget != present:
            job = BestPlay(outset.changed(budget=budget))
            work -= job.work
            if work < 0 or not job.is_feasible:
                break
        affordable.append(budget)
    left_out = len(budgets) - len(affordable)
    if left_out and max(affordable, default=0) <= present:
        raise TooHardError

    points = []
    for budget in affordable:
        # Each is built again, so that only one table of values is in memory at a time.
        job = best_play if budget == present else BestPlay(outset.changed(budget=budget))
        expected = Figure(outset.result + job.value())
        points.append(BudgetPoint(outset.in_users_units(budget), expected))
        report(len(points) / len(affordable))
    return points, Method(is_optimal=True, episodes=None, left_out=left_out)


def sampled_budgets(
    outset: Outset, quick: QuickPlay, work: float, report: Report
) -> tuple[list[BudgetPoint], Method]:
    """Return the expected result of a quick policy that is tuned to each budget."""
    budgets = _budgets_to_try(outset)
    episodes = quick.affordable_episodes(work / len(budgets))
    points = []
    for budget in budgets:
        changed = outset.changed(budget=budget)
        if changed.legal_actions == [outset.stop]:
            expected = Figure(outset.result)
        else:
            returns = quick.returns(changed, quick.tuned_to(changed), episodes)
            expected = mean_of(outset.result + returns, quick.is_exact)
        points.append(BudgetPoint(outset.in_users_units(budget), expected))
        report(len(points) / len(budgets))
    return points, quick.method(episodes)


def round_step(least: float) -> float:
    """Return the smallest number from `least` up that is 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)


def _budgets_to_try(outset: Outset) -> list[int]:
    """Return the present budget, and round ones from nothing left to twice what is left."""
    instance = outset.given
    left = instance.budget - outset.spent
    if outset.legal_actions == [outset.stop]:  # then show what it would take to go on
        unpicked_costs = instance.worst_costs[outset.states == 0]
        left = max(left, int(unpicked_costs.min(initial=instance.worst_costs.max())))
    highest = min(outset.spent + 2 * left, MAX_COST - 1)  # an unavailable item costs 1 more
    if instance.run_log is not None:  # its states leave out what runs over the budget have paid
        highest = instance.budget
    step = round(round_step(max((highest - outset.spent) / BUDGET_STEPS, 1)))
    lowest = math.ceil(Fraction(outset.spent, step)) * step
    return sorted({instance.budget, *range(lowest, highest + 1, step)})


def _most_promising(outset: Outset, first: int, count: float) -> list[int]:
    """Return the plan's first action, stopping, and up to `count` items by gain per cost."""
    instance = outset.instance
    items = np.array(outset.legal_actions[:-1], int)
    if len(items) > count:
        belief = instance.belief(outset.states)
        gains = (instance.gains(outset.states) * belief).sum(axis=1)
        ratios = gains[items] / np.maximum(instance.expected_costs[items], 1)
        items = items[np.argsort(-ratios, kind="stable")[: max(int(count), 2)]]
    return list(dict.fromkeys([first, *items.tolist(), outset.stop]))


def _alternatives(
    outset: Outset, actions: list[int], returns: Array, is_exact: bool
) -> list[Alternative]:
    """Compare (k, m) further returns with their first row, and sort them from the best down."""
    size = float(np.abs(returns[0]).max())
    alternatives = []
    for action, own_returns in zip(actions, returns, strict=True):
        losses = returns[0] - own_returns
        losses[np.abs(losses) <= TIE * size] = 0
        loss = mean_of(losses, is_exact, size)
        expected = mean_of(outset.result + own_returns, is_exact or action == outset.stop)
        if action == actions[0]:
            loss = replace(loss, is_exact=True)
        alternatives.append(Alternative(outset.action_name(action), expected, loss))
    return sorted(alternatives, key=lambda alternative: alternative.loss.value)
