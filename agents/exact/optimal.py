"""`optimal_value` and the `optimal` agent."""

import numpy as np

from cssmp_env import InputError, Instance
from cssmp_env.formats.files import as_instance
from cssmp_env.formats.storage import PathLike
from cssmp_env.objectives.check import require_consistent
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.ties import TIE, first_best, rounded

from ..assumptions import is_knapsack, picks_never_hurt
from ..base import MemoizingAgent
from ..greedy.scoring import chain_gains
from . import knapsack
from .dynamic_program import MAX_WORK, DynamicProgram
from .knapsack import best_packing, first_packing

QUICK_WORK = MAX_WORK / 4  # a few seconds


class OptimalAgent(MemoizingAgent):
    """The best adaptive policy, from a knapsack solver where that applies, else a dynamic program.

    Attributes:
        value: After `reset`, its expected return.
    """

    def check(self, instance: Instance) -> None:
        """Raise InputError if the instance is too large or too hard to solve."""
        if is_knapsack(instance):
            self._items_of(first_packing(instance))
        else:
            DynamicProgram(instance).require_feasible()

    def _plan(self, instance: Instance) -> None:
        super()._plan(instance)
        self._program: DynamicProgram | None = None
        if is_knapsack(instance):
            self._packed = _as_booleans(first_packing(instance).items, instance.n_items)
            sure_states = instance.probabilities.argmax(axis=1) + 1
            self.value = instance.value(np.where(self._packed, sure_states, 0))
        else:
            self._program = DynamicProgram(instance)
            action_values = self._program.action_values(np.zeros(instance.n_items, np.int16))
            self.value = float(action_values.max(initial=0))

    def decide(self, states: Array, allowed: Array) -> int:
        """Return the best action; see `MemoizingAgent.decide`."""
        if self._program is None:
            return self._next_packed_item(states, allowed)
        if self._program.covers(states):
            return best_action(self._program, states, allowed)
        return best_action(DynamicProgram(self.instance, states), states, allowed)

    def _next_packed_item(self, states: Array, allowed: Array) -> int:
        instance = self.instance
        packed = self._packed
        picked = states > 0
        has_other_picks = (picked & ~packed).any()
        is_ruled_out = (packed & ~picked & ~allowed).any()
        if has_other_picks or is_ruled_out:
            packing = best_packing(instance, allowed, instance.budget - instance.spent(states))
            packed = _as_booleans(self._items_of(packing), instance.n_items)
        if not (packed & allowed).any() and not picks_never_hurt(instance):
            return instance.n_items
        return first_best(np.where(allowed, packed, -np.inf))

    def _items_of(self, packing: knapsack.Packing) -> Array:
        if not packing.is_proven:
            raise InputError(
                "too hard to solve exactly: this knapsack has no proof of optimality within the "
                f"limit of {knapsack.MAX_WORK:,} partial packings. Use the agent lookahead, which "
                "plays the best packing found, with upper_bound to judge it"
            )
        return packing.items


class BestEffortAgent(OptimalAgent):
    """Plays the best packing found where none could be proven optimal."""

    def _items_of(self, packing: knapsack.Packing) -> Array:
        return packing.items


def _as_booleans(items: Array, n_items: int) -> Array:
    return np.isin(np.arange(n_items), items)


def best_action(program: DynamicProgram, states: Array, allowed: Array) -> int:
    """Return the optimal action among the (n,) `allowed` items and stopping, which is n."""
    instance = program.instance
    action_values = np.where(allowed, program.action_values(states), -np.inf)
    best_value = action_values.max()
    if picks_never_hurt(instance):
        value_so_far = instance.value(states)
        if rounded(value_so_far + best_value) < rounded(value_so_far):
            return instance.n_items  # a user's objective is not monotone after all
        return first_best(action_values)
    if best_value <= 0:
        return instance.n_items
    # With budget to spare, a useless survey is as good a pick as any. Ties go to the higher gain.
    is_best = action_values >= best_value * (1 - TIE)
    expected_gains = (instance.gains(states) * instance.belief(states)).sum(axis=1)
    if instance.prerequisites and is_best.sum() > 1:
        expected_gains = np.maximum(expected_gains, chain_gains(instance, states))
    return first_best(np.where(is_best, expected_gains, -np.inf))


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
    agent = OptimalAgent()
    agent.plan(instance)
    return agent.value


def is_quick_to_solve(instance: Instance) -> bool:
    """Return whether the optimum takes a few seconds at most."""
    if is_knapsack(instance):
        return first_packing(instance).is_proven
    return DynamicProgram(instance, most_work=QUICK_WORK).is_feasible
