"""Values first picks exactly, with optimal play after them."""

from functools import cached_property

import numpy as np

from cssmp_agents.assumptions import is_knapsack
from cssmp_agents.exact.dynamic_program import DynamicProgram
from cssmp_agents.exact.knapsack import best_packing
from cssmp_agents.exact.optimal import best_action
from cssmp_env.utils.arrays import Array

from .outset import Outset

# In arithmetic steps, as in work.py.
PACKING_WORK_PER_ITEM = 1e5  # about what the knapsack solver takes, unless the instance is hard


class TooHardError(Exception):
    """The optimum is out of reach."""


class BestPlay:
    """The optimal policy from an outset on. Building one only measures the job.

    Attributes:
        outset: Where it starts.
        work: About the arithmetic steps that solving it takes.
    """

    def __init__(self, outset: Outset) -> None:
        self.outset = outset
        self._program: DynamicProgram | None = None
        if is_knapsack(outset.instance):
            self.work = outset.set_up_work + PACKING_WORK_PER_ITEM * outset.instance.n_items
        else:
            self._program = DynamicProgram(outset.instance, outset.states)
            self.work = outset.set_up_work + self._program.work

    @property
    def is_knapsack(self) -> bool:
        """Whether each first pick needs a solution of its own."""
        return self._program is None

    @property
    def is_feasible(self) -> bool:
        """Whether it is worth trying. A knapsack may still turn out too hard."""
        return self._program is None or self._program.is_feasible

    def action_at(self, states: Array) -> int:
        """Return the optimal action at an (n,) realization after the outset. Not for knapsacks."""
        assert self._program is not None
        return best_action(self._program, states, self.outset.instance.legal(states))

    def best_first_action(self) -> int:
        """Return an optimal action at the outset."""
        if self._program is not None:
            values = self._action_values
            return int(values.argmax()) if values.max() > 0 else self.outset.stop
        return int(self._packing[0]) if len(self._packing) else self.outset.stop

    def value_of(self, action: int) -> float:
        """Return the expected further return of a legal first action.

        Raises:
            TooHardError: If it cannot be computed.
        """
        if action == self.outset.stop:
            return 0.0
        if self._program is not None:
            return float(self._action_values[action])
        if action in self._packing:
            return float(self._sure_gains[self._packing].sum())
        return float(self._sure_gains[[action, *self._packing_after([action])]].sum())

    def value(self) -> float:
        """Return the highest expected further return, or raise TooHardError."""
        return self.value_of(self.best_first_action())

    @cached_property
    def _action_values(self) -> Array:
        assert self._program is not None
        if not self._program.is_feasible:
            raise TooHardError
        return self._program.action_values(self.outset.states)

    @cached_property
    def _sure_gains(self) -> Array:
        instance = self.outset.instance
        return (instance.gains(self.outset.states) * instance.probabilities).sum(axis=1)

    @cached_property
    def _packing(self) -> Array:
        return self._packing_after([])

    def _packing_after(self, first_items: list[int]) -> Array:
        """Return the best items to add to these."""
        instance = self.outset.instance
        is_free = self.outset.states == 0
        is_free[first_items] = False
        spent = self.outset.spent + int(instance.worst_costs[first_items].sum())
        packing = best_packing(instance, is_free, instance.budget - spent)
        if not packing.is_proven:
            raise TooHardError
        return np.asarray(packing.items)
