"""Values first picks exactly, with optimal play after them."""

from cssmp_agents.exact.optimal import solve
from cssmp_env.utils.arrays import Array

from .outset import Outset


class BestPlay:
    """The optimal policy from an outset on. Building one only measures the job.

    Attributes:
        outset: Where it starts.
        work: About the arithmetic steps that solving it takes.
        is_feasible: Whether it is worth trying. A knapsack may still turn out too hard.
        is_knapsack: Whether each first pick needs a solution of its own.
    """

    def __init__(self, outset: Outset) -> None:
        self.outset = outset
        self._solver = solve(outset.instance, outset.states)
        self.work = outset.set_up_work + self._solver.work
        self.is_feasible = self._solver.is_feasible
        self.is_knapsack = not self._solver.solves_all_at_once

    def action_at(self, states: Array) -> int:
        """Return the optimal action at an (n,) realization after the outset."""
        return self._solver.best_action(states, self.outset.instance.legal(states))

    def best_first_action(self) -> int:
        """Return an optimal action at the outset."""
        items = sorted(self._solver.best_items(self.outset.states).tolist())
        return int(max(items, key=self.value_of, default=self.outset.stop))

    def value_of(self, action: int) -> float:
        """Return the expected further return of a legal first action, or raise TooHardError."""
        if action == self.outset.stop:
            return 0.0
        return self._solver.action_value(self.outset.states, action)

    def value(self) -> float:
        """Return the highest expected further return, or raise TooHardError."""
        return self._solver.value(self.outset.states)
