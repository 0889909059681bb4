"""What the knapsack solver and the dynamic program have in common."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from cssmp_env import InputError, Instance
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.pickling import OwnsItsArrays

MOST_REMEMBERED_NUMBERS = 2**21  # realizations × items


class TooHardError(InputError):
    """The optimum is out of reach."""


class Solver(OwnsItsArrays, ABC):
    """Optimal play from one realization on, its *root*. Building one only measures the job.

    Its methods take an (n,) realization that can follow the root, and solve what they need. They
    raise `TooHardError` if they cannot. A solver changes as it is read, so threads cannot share
    one.

    Attributes:
        instance: The problem.
        work: An estimate of the arithmetic steps that solving takes.
        is_feasible: Whether it is worth trying. A knapsack may still turn out too hard.
        solves_all_at_once: Whether that work covers all that can follow the root. If not, each
            realization takes as much again.
    """

    work: float
    is_feasible: bool
    solves_all_at_once: bool

    def __init__(self, instance: Instance, states: Array | None) -> None:
        self.instance = instance
        self._root = np.zeros(instance.n_items, np.int16) if states is None else states.copy()

    @abstractmethod
    def check(self) -> None:
        """Raise `TooHardError` if the root cannot be solved, and say what makes it so."""

    @abstractmethod
    def value(self, states: Array) -> float:
        """Return V*, the expected further return of optimal play."""

    @abstractmethod
    def action_value(self, states: Array, item: int) -> float:
        """Return Q*, the same after a legal item is picked first."""

    @abstractmethod
    def best_items(self, states: Array) -> Array:
        """Return items whose Q* is V*, or none if V* is 0. The first is the one to name as best."""

    @abstractmethod
    def best_action(self, states: Array, allowed: Array) -> int:
        """Return what an agent does: pick one of the (n,) `allowed` items, or stop, which is n."""

    def table_bytes(self) -> int:
        """Return the size of the table in which it keeps the whole solution, if it has one."""
        return 0

    def covering(self, states: Array) -> "Solver":
        """Return a solver for any (n,) realization: this one, if that can follow its root."""
        return self

    @abstractmethod
    def _solve(self, states: Array) -> Array:
        """Return the solution at a realization, in the subclass's own form."""

    def _solution(self, states: Array) -> Array:
        """Return what `_solve` does, from memory if it was asked lately."""
        key = states.tobytes()
        if key not in self._solutions:
            if len(self._solutions) * max(len(states), 64) >= MOST_REMEMBERED_NUMBERS:
                self._solutions.clear()
            self._solutions[key] = self._solve(states)
        return self._solutions[key]

    @cached_property
    def _solutions(self) -> dict[bytes, Array]:
        return {}
