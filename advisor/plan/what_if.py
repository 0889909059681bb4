"""Chooses how each comparison is computed: exactly where the work allows, and else by sampling."""

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cssmp_agents.exact.solver import TooHardError
from cssmp_env.utils.arrays import Array

from .best_play import BestPlay
from .comparisons import exact_alternatives, exact_budgets, sampled_alternatives, sampled_budgets
from .distribution import Distribution
from .figures import Alternative, BudgetPoint, Method, Sensitivity
from .progress import Stages
from .quick_play import QuickPlay
from .sensitivity import N_RIVALS, ExactJudge, SampledJudge, find_sensitivities

# In arithmetic steps at effort 1, as in work.py.
ALTERNATIVES_WORK = 4e9
EXACT_BUDGETS_WORK = 6e9
SAMPLED_BUDGETS_WORK = 2e9
SENSITIVITY_WORK = 1.2e10

FEWEST_EXACT_MOVES = 100  # of estimates; with fewer, sampling tells more
SAMPLED_MOVES = 150


class Comparisons(NamedTuple):
    """The parts of a `Plan` that have these names."""

    alternatives: list[Alternative]
    budgets: list[BudgetPoint]
    sensitivities: list[Sensitivity]
    methods: dict[str, Method]


class WhatIf:
    """Compares the plan's first action with others, and under other budgets and estimates."""

    def __init__(
        self, best_play: BestPlay, first: int, effort: float, seed: int, stages: Stages
    ) -> None:
        self._best_play = best_play
        self._outset = best_play.outset
        self._first = first
        self._effort = effort
        self._seed = seed
        self._stages = stages

    def compare(self, distribution: Distribution) -> Comparisons:
        """Make the comparisons that apply to the plan whose results these are."""
        methods: dict[str, Method] = {}
        if self._outset.overflowed:
            return Comparisons([], [], [], methods)
        alternatives, methods["alternatives"] = self._alternatives()
        budgets, methods["budgets"] = self._budgets()
        is_beaten = methods["alternatives"].is_optimal and alternatives[0].loss.value < 0
        if is_beaten:  # then no estimate has to move for another pick to be better
            return Comparisons(alternatives, budgets, [], methods)
        sensitivities, methods["sensitivities"] = self._sensitivities(
            alternatives, distribution.pick_chances
        )
        return Comparisons(alternatives, budgets, sensitivities, methods)

    def _alternatives(self) -> tuple[list[Alternative], Method]:
        """Return what each first action would bring, from the best down."""
        report = self._stages.begin("Trying other first picks")
        work = self._effort * ALTERNATIVES_WORK
        with suppress(TooHardError):
            return exact_alternatives(self._outset, self._first, self._best_play, work, report)
        return sampled_alternatives(self._outset, self._first, self._quick, work, report)

    def _budgets(self) -> tuple[list[BudgetPoint], Method]:
        """Return the expected result under several budgets, from the lowest up."""
        report = self._stages.begin("Trying other budgets")
        if self._best_play.is_feasible:
            work = self._effort * EXACT_BUDGETS_WORK
            with suppress(TooHardError):
                return exact_budgets(self._best_play, work, report)
        work = self._effort * SAMPLED_BUDGETS_WORK
        return sampled_budgets(self._outset, self._quick, work, report)

    def _sensitivities(
        self, alternatives: list[Alternative], pick_chances: Array
    ) -> tuple[list[Sensitivity], Method]:
        """Return how far the estimates may move, with the least room first."""
        report = self._stages.begin("Moving the estimates")
        outset = self._outset
        first = self._first
        work = self._effort * SENSITIVITY_WORK
        actions_by_name = {outset.action_name(action): action for action in outset.legal_actions}
        ranking = [actions_by_name[alternative.pick] for alternative in alternatives]
        rivals = [action for action in ranking if action not in (first, outset.stop)]
        items = self._items_by_relevance(rivals, pick_chances)

        if self._best_play.work * FEWEST_EXACT_MOVES <= work:
            with suppress(TooHardError):
                exact_judge = ExactJudge(first)
                found, left_out = find_sensitivities(
                    outset, first, items, exact_judge, work, report
                )
                return found, Method(is_optimal=True, episodes=None, left_out=left_out)
        episodes = self._quick.affordable_episodes(work / SAMPLED_MOVES / (N_RIVALS + 1))
        judge = SampledJudge(outset, first, rivals, self._quick, episodes)
        found, left_out = find_sensitivities(outset, first, items, judge, work, report)
        return found, self._quick.method(episodes, left_out)

    @cached_property
    def _quick(self) -> QuickPlay:
        return QuickPlay(self._outset, self._seed)

    def _items_by_relevance(self, rivals: list[int], pick_chances: Array) -> list[int]:
        """Return the first pick, its closest rival, and the other open items, likeliest first."""
        outset = self._outset
        likeliest_first = np.argsort(-pick_chances, kind="stable").tolist()
        planned = [item for item in likeliest_first if pick_chances[item] > 0]
        items = dict.fromkeys([self._first, *rivals[:1], *planned, *rivals, *likeliest_first])
        closed = {outset.stop, *outset.unavailable, *np.flatnonzero(outset.states).tolist()}
        return [item for item in items if item not in closed]
