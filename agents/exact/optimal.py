"""`optimal_value` and the `optimal` agent."""

import numpy as np

from cssmp_env import Instance
from cssmp_env.arrays import Array
from cssmp_env.formats.files import as_instance
from cssmp_env.formats.storage import PathLike

from ..base import MemoizingAgent
from .dynamic_program import MAX_WORK, DynamicProgram
from .knapsack import KnapsackSolver, is_knapsack


class OptimalAgent(MemoizingAgent):
    """The best adaptive policy. After `reset`, `value` is its expected return."""

    def check(self, instance: Instance) -> None:
        _solver(instance, np.zeros(instance.n_items, np.int16)).require_feasible()

    def _plan(self, instance: Instance) -> None:
        super()._plan(instance)
        start = np.zeros(instance.n_items, np.int16)
        solver = _solver(instance, start)
        self._program: DynamicProgram | None = None
        if isinstance(solver, DynamicProgram):
            self._program = solver
            self.value = float(solver.action_values(start).max(initial=0))
        else:
            self._chosen = np.isin(np.arange(instance.n_items), solver.solve())
            self.value = instance.value(self._chosen * (instance.probabilities.argmax(axis=1) + 1))

    def _decide(self, states: Array, allowed: Array) -> int:
        if self._program is not None and self._program.covers(states):
            values = self._program.action_values(states)
        elif self._program is not None:
            values = DynamicProgram(self.instance, states).action_values(states)
        elif (self._chosen >= (states > 0)).all() and (self._chosen <= (allowed | (states > 0))).all():
            values = self._chosen
        else:  # someone else picked, or ruled out an item of the plan
            left = self.instance.budget - self.instance.spent(states)
            values = np.isin(np.arange(len(states)), KnapsackSolver(self.instance, allowed, left).solve())
        return int(np.where(allowed, values, -np.inf).argmax())


def optimal_value(instance: Instance | PathLike) -> float:
    """The expected return, E[f(r)] − f(0), of the best adaptive policy. Too large an instance raises InputError."""
    agent = OptimalAgent()
    agent.plan(as_instance(instance))
    return agent.value


def is_quick_to_solve(instance: Instance) -> bool:
    """Whether the optimum takes a few seconds at most."""
    solver = _solver(instance, np.zeros(instance.n_items, np.int16))
    if isinstance(solver, KnapsackSolver):
        return solver.fits_table or instance.n_items <= 30
    return solver.is_feasible and solver.work <= MAX_WORK / 4


def _solver(instance: Instance, states: Array) -> DynamicProgram | KnapsackSolver:
    if not is_knapsack(instance):
        return DynamicProgram(instance, states)
    knapsack = KnapsackSolver(instance, instance.legal(states), instance.budget)
    if not knapsack.fits_table and (program := DynamicProgram(instance, states, MAX_WORK / 100)).is_feasible:
        return program
    return knapsack
