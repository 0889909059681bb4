"""`optimal_value` and the `optimal` agent."""

import numpy as np

from cssmp_env import InputError, Instance
from cssmp_env.engine import TIE, first_best, rounded
from cssmp_env.formats.files import as_instance
from cssmp_env.formats.storage import PathLike
from cssmp_env.objectives.check import require_consistent
from cssmp_env.utils.arrays import Array

from ..assumptions import is_knapsack, picks_never_hurt
from ..base import MemoizingAgent
from . import knapsack
from .dynamic_program import MAX_WORK, DynamicProgram
from .knapsack import best_packing, first_packing


class OptimalAgent(MemoizingAgent):
    """The best adaptive policy. After `reset`, `value` is its expected return."""

    def check(self, instance: Instance) -> None:
        if is_knapsack(instance):
            self._accept(first_packing(instance))
        else:
            DynamicProgram(instance).require_feasible()

    def _accept(self, packing: knapsack.Packing) -> Array:
        if not packing.is_proven:
            raise InputError(
                f"too hard to solve exactly: no proof of optimality within the limit of {knapsack.MAX_WORK:,} partial "
                "packings; use upper_bound and the lookahead agent"
            )
        return packing.items

    def _plan(self, instance: Instance) -> None:
        super()._plan(instance)
        self._program = None if is_knapsack(instance) else DynamicProgram(instance)
        if self._program is not None:
            self.value = float(
                self._program.action_values(np.zeros(instance.n_items, np.int16)).max(initial=0)
            )
        else:
            self._chosen = np.isin(np.arange(instance.n_items), first_packing(instance).items)
            self.value = instance.value(self._chosen * (instance.probabilities.argmax(axis=1) + 1))

    def decide(self, states: Array, allowed: Array) -> int:
        if self._program is not None:
            program = (
                self._program
                if self._program.covers(states)
                else DynamicProgram(self.instance, states)
            )
            return best_action(program, states, allowed)
        chosen = self._chosen
        if not ((chosen >= (states > 0)).all() and (chosen <= (allowed | (states > 0))).all()):
            # Someone else picked, or ruled out an item of the plan.
            packing = best_packing(
                self.instance, allowed, self.instance.budget - self.instance.spent(states)
            )
            chosen = np.isin(np.arange(len(states)), self._accept(packing))
        if not (chosen & allowed).any() and not picks_never_hurt(self.instance):
            return len(states)
        return first_best(np.where(allowed, chosen, -np.inf))


class BestEffortAgent(OptimalAgent):
    """Plays the best packing found where none could be proven optimal."""

    def _accept(self, packing: knapsack.Packing) -> Array:
        return packing.items


def best_action(program: DynamicProgram, states: Array, allowed: Array) -> int:
    values, value = (
        np.where(allowed, program.action_values(states), -np.inf),
        program.instance.value(states),
    )
    if picks_never_hurt(program.instance):  # unless a user's objective is not monotone after all
        return len(states) if rounded(value + values.max()) < rounded(value) else first_best(values)
    if values.max() <= 0:
        return len(states)
    # With budget to spare, a useless survey is as good a first pick as any. So ties go to the higher gain.
    gains = (program.instance.gains(states) * program.instance.belief(states)).sum(axis=1)
    return first_best(np.where(values >= values.max() * (1 - TIE), gains, -np.inf))


def optimal_value(instance: Instance | PathLike) -> float:
    """The expected return, E[f(r)] − f(0), of the best adaptive policy. Too hard an instance raises InputError."""
    agent, instance = OptimalAgent(), as_instance(instance)
    require_consistent(instance)
    agent.plan(instance)
    return agent.value


def is_quick_to_solve(instance: Instance) -> bool:
    """Whether the optimum takes a few seconds at most."""
    if is_knapsack(instance):
        return first_packing(instance).is_proven
    return DynamicProgram(instance, most_work=MAX_WORK / 4).is_feasible
