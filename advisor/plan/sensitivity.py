"""One-way sensitivity analysis: how far each estimate may move before the first pick changes."""

import math
from typing import Protocol

import numpy as np

from cssmp_agents.evaluation.statistics import NORMAL_QUANTILE, standard_error
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.ties import TIE

from .best_play import BestPlay
from .estimates import Estimate, estimates_of
from .figures import Limit, Sensitivity
from .outset import Outset
from .progress import Report
from .quick_play import QuickPlay

LEAST_LEAD = 0.005  # as a share of the expected further return
N_RIVALS = 3  # that are played again for each moved estimate, where figures are sampled
SIGNIFICANT_DIGITS = 12  # a multiple of 0.001 is written without a float's rounding error


class Judge(Protocol):
    """Says whether the plan's first action still stands.

    Attributes:
        shares: The shares of the way to an estimate's bound at which to look for a change first.
        cost_shares: The same for a cost. As it moves, sets of items come to fit one after another,
            so the first action may change and change back.
        precision: The share of that way to which a change is then narrowed down.
        work: The arithmetic steps spent so far.
    """

    shares: tuple[float, ...]
    cost_shares: tuple[float, ...]
    precision: float
    work: float

    def first_action(self, moved: Outset, item: int) -> int:
        """Return the plan's first action, or one that beats it now that `item` has changed."""


class ExactJudge:
    """Compares all first actions, with optimal play after them. A tie changes nothing."""

    shares: tuple[float, ...] = (0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0)
    cost_shares = tuple(twentieths / 20 for twentieths in range(1, 21))
    precision = 0.0

    def __init__(self, first: int) -> None:
        self.work = 0.0
        self._first = first

    def first_action(self, moved: Outset, item: int) -> int:
        """See `Judge.first_action`. It may raise TooHardError."""
        best_play = BestPlay(moved)
        self.work += best_play.work
        is_legal = self._first in moved.legal_actions
        if is_legal and best_play.value_of(self._first) >= best_play.value() * (1 - TIE):
            return self._first
        return best_play.best_first_action()


class SampledJudge:
    """Compares the first action with its closest rivals, the moved item and stopping.

    A greedy rule plays on after each. Its picks jump as an estimate moves, so a small lead means
    little. A rival must get ahead by `LEAST_LEAD` and the 95% margin of error. If it is ahead under
    that rule already, it must add that much to its lead.
    """

    shares: tuple[float, ...] = (0.25, 1.0)
    cost_shares = shares
    precision = 0.05

    def __init__(
        self, outset: Outset, first: int, rivals: list[int], quick: QuickPlay, episodes: int
    ) -> None:
        self.work = 0.0
        self._outset = outset
        self._first = first
        self._rivals = rivals[:N_RIVALS]
        self._quick = quick
        self._episodes = episodes
        self._present_values: dict[int, float] = {}

    def first_action(self, moved: Outset, item: int) -> int:
        """See `Judge.first_action`."""
        candidates = dict.fromkeys([self._first, *self._rivals, item, moved.stop])
        actions = [action for action in candidates if action in moved.legal_actions]
        returns = self._play(moved, actions)
        if self._first not in actions:
            return actions[int(returns.mean(axis=1).argmax())]

        least_lead = LEAST_LEAD * abs(returns[0].mean())
        winner = self._first
        best_gain = 0.0
        for rival, leads in zip(actions[1:], returns[1:] - returns[0], strict=True):
            margin = NORMAL_QUANTILE * standard_error(leads) if len(leads) > 1 else 0.0
            gain = leads.mean() - self._present_lead(rival)
            if gain > max(least_lead + margin, best_gain):
                winner = rival
                best_gain = gain
        return winner

    def _present_lead(self, rival: int) -> float:
        """Return how far a rival is ahead with the estimates as they stand, or 0 if it is not."""
        if rival not in self._outset.legal_actions:
            return 0.0
        for action in (self._first, rival):
            if action not in self._present_values:
                self._present_values[action] = float(self._play(self._outset, [action]).mean())
        return max(self._present_values[rival] - self._present_values[self._first], 0.0)

    def _play(self, outset: Outset, actions: list[int]) -> Array:
        self.work += (
            outset.set_up_work + len(actions) * self._episodes * self._quick.work_per_episode
        )
        return self._quick.returns_after(outset, actions, self._quick.greedy_policy, self._episodes)


def find_sensitivities(
    outset: Outset,
    first: int,
    items: list[int],
    judge: Judge,
    work: float,
    report: Report,
) -> tuple[list[Sensitivity], int]:
    """Move the estimates of these items in turn, until the work is spent.

    Returns:
        The findings, with the least room first, and the number of estimates that were not tried.
    """
    belief = outset.given.belief(outset.states)
    estimates = [
        estimate for item in items for estimate in estimates_of(outset, item, belief[item])
    ]
    found: list[Sensitivity] = []
    for estimate in estimates:
        if found and judge.work >= work:
            break
        lower = _find_limit(outset, first, estimate, judge, direction=-1)
        upper = _find_limit(outset, first, estimate, judge, direction=1)
        is_shared_by_all = len(estimate.columns) == np.count_nonzero(belief[estimate.item])
        columns = [] if is_shared_by_all else estimate.columns.tolist()
        sensitivity = Sensitivity(
            item=outset.given.item_name(estimate.item),
            states=tuple(outset.given.state_name(estimate.item, column + 1) for column in columns),
            kind=estimate.kind,
            is_factor=estimate.is_factor,
            estimate=_as_shown(outset, estimate, estimate.value),
            lower=lower,
            upper=upper,
        )
        found.append(sensitivity)
        report(max(judge.work / work, len(found) / len(estimates)))
    return sorted(found, key=lambda sensitivity: sensitivity.room), len(estimates) - len(found)


def _find_limit(
    outset: Outset, first: int, estimate: Estimate, judge: Judge, direction: int
) -> Limit:
    """Move an estimate in growing strides until the first action changes, and then bisect."""

    # Values are counted in steps, with their sign turned so that farther is always higher.
    def value_at(steps: int) -> float:
        return float(f"{direction * steps * estimate.step:.{SIGNIFICANT_DIGITS}g}")

    def action_at(steps: int) -> int:
        moved = outset.changed(**estimate.arguments_at(value_at(steps)))
        return judge.first_action(moved, estimate.item)

    def whole_steps(value: float) -> int:
        return math.floor(round(direction * value / estimate.step, 6))

    start = whole_steps(estimate.value)
    end = whole_steps(estimate.highest if direction > 0 else estimate.lowest)
    if end <= start:
        return Limit(_as_shown(outset, estimate, estimate.value), False, outset.action_name(first))

    shares = judge.cost_shares if estimate.kind == "cost" else judge.shares
    holds = start
    tried = end
    action = first
    for tried in sorted({start + math.ceil(share * (end - start)) for share in shares}):
        action = action_at(tried)
        if action != first:
            break
        holds = tried

    while tried - holds > max(judge.precision * (end - start), 1):
        middle = (holds + tried) // 2
        middle_action = action_at(middle)
        if middle_action == first:
            holds = middle
        else:
            tried = middle
            action = middle_action
    value = _as_shown(outset, estimate, value_at(tried))
    return Limit(value, action != first, outset.action_name(action))


def _as_shown(outset: Outset, estimate: Estimate, value: float) -> float:
    is_cost = estimate.kind == "cost" and not estimate.is_factor
    return outset.in_users_units(value) if is_cost else float(value)
