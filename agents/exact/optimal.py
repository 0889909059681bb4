"""`solve`, which chooses the exact method, and `optimal_value` and the agent `optimal`."""

import numpy as np

from cssmp_env import Instance
from cssmp_env.formats.files import as_instance
from cssmp_env.formats.storage import PathLike
from cssmp_env.objectives.check import require_consistent
from cssmp_env.utils.arrays import Array

from ..assumptions import is_knapsack
from ..base import MemoizingAgent
from .dynamic_program import MAX_WORK, DynamicProgram
from .knapsack import KnapsackSolver
from .solver import Solver, TooHardError

QUICK_WORK = MAX_WORK / 4  # a few seconds


def solve(
    instance: Instance,
    states: Array | None = None,
    most_work: float = MAX_WORK,
    *,
    use_knapsack_solver: bool = True,
    needs_proof: bool = True,
) -> Solver:
    """Return the exact solver that suits an instance. It solves nothing until it is asked.

    Args:
        instance: The problem.
        states: The (n,) realization to start from; by default that of no picks.
        most_work: The most arithmetic steps for a dynamic program. A knapsack's work is not known
            beforehand, and its solver has a limit of its own, of a few seconds.
        use_knapsack_solver: Whether the caller can afford that. If not, a knapsack gets the
            dynamic program too.
        needs_proof: Whether a packing must be proven optimal. If not, the best one found will do.
    """
    if use_knapsack_solver and is_knapsack(instance):
        return KnapsackSolver(instance, states, needs_proof)
    return DynamicProgram(instance, states, most_work)


def is_quick_to_solve(instance: Instance) -> bool:
    """Return whether the optimum takes a few seconds at most."""
    try:
        solve(instance, most_work=QUICK_WORK).check()
    except TooHardError:
        return False
    return True


def optimal_value(instance: Instance | PathLike) -> float:
    """Solve an instance exactly.

    Args:
        instance: An instance, or the path of its file.

    Returns:
        The expected return, E[f(r)] − f(0), of the best adaptive policy.

    Raises:
        InputError: If the instance is too large. About 12 items fit, and far more in a knapsack
            with sure costs and values.
    """
    instance = as_instance(instance)
    require_consistent(instance)
    return solve(instance).value(np.zeros(instance.n_items, np.int16))


class OptimalAgent(MemoizingAgent):
    """The best adaptive policy, from a knapsack solver where that applies, else a dynamic program.

    Attributes:
        value: After `reset`, its expected return.
    """

    def check(self, instance: Instance) -> None:
        """Raise InputError if the instance is too large or too hard to solve."""
        solve(instance).check()

    def _plan(self, instance: Instance) -> None:
        super()._plan(instance)
        self._solver = solve(instance)
        self.value = self._solver.value(np.zeros(instance.n_items, np.int16))

    def decide(self, states: Array, allowed: Array) -> int:
        """Return the best action; see `MemoizingAgent.decide`."""
        return self._solver.covering(states).best_action(states, allowed)
