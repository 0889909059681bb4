"""`fixed-order` and `auto`."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from cssmp_agents.base import BatchAgent
from cssmp_agents.lookahead.agent import LookaheadAgent
from cssmp_env import Instance
from cssmp_env.run_log import FIXED_ORDER, Runs
from cssmp_env.utils.arrays import Array

from .history import History, history_of
from .sampled_order import SampledOrderAgent
from .state_numbers import runs_in, tables_of
from .validation import verdict

NO_PAST_CASES = (
    "the instance has no past cases that cross-validation can use, or too few, so the picks are "
    "those of lookahead"
)


class MethodAgent(BatchAgent):
    """Plays a method that is fitted to the instance's past cases, or without those a stand-in."""

    deterministic = True

    def warm_up(self) -> None:
        """Do nothing, since its own methods have no compiled loops."""

    def choose_by_measurements(self, seen: Runs, is_legal: Array) -> int:
        """Choose an action in one case of an instance with a run log.

        Args:
            seen: The (n,) true values and costs of the picks so far.
            is_legal: (n,) The items that may be picked.

        Returns:
            An item, or n to stop.
        """
        item = self._method.choose(seen, is_legal)
        return self.instance.n_items if item is None else item

    def choose(self, states: Array, masks: Array) -> Array:
        """Return (m,) actions, by the numbers that the states stand for."""
        if self._stand_in is not None:
            return self._stand_in.choose(states, masks)
        is_legal = masks[:, :-1] > 0
        payoffs, costs = runs_in(states, self._tables)
        seen = Runs(self._scoring.value_of(payoffs), costs)
        actions = np.full(len(states), self.instance.n_items)
        for row in np.flatnonzero(self._can_gain(payoffs, is_legal)):
            actions[row] = self.choose_by_measurements(seen.of_cases(row), is_legal[row])
        return actions

    def _plan(self, instance: Instance) -> None:
        history = history_of(instance)
        self._stand_in: BatchAgent | None = None
        if history is None:
            self._stand_in = self._new_stand_in()
            self._stand_in.plan(instance)
        else:
            self._method = history.method(self._method_name(history))
            self._scoring = history.terms.scoring
            self._tables = tables_of(instance)

    def _begin(self, rngs: Sequence[np.random.Generator]) -> None:
        if self._stand_in is not None:
            self._stand_in.reset_batch(self.instance, rngs)

    def _can_gain(self, payoffs: Array, is_legal: Array) -> Array:
        """Return (m,) whether some legal item has a state that would add to the return."""
        highest = (self._tables.payoffs * self._tables.is_possible).max(axis=1)
        to_beat = 0.0 if self._scoring.adds_up else np.nan_to_num(payoffs).max(axis=1)[:, None]
        return (is_legal & (highest > to_beat)).any(axis=1)

    @abstractmethod
    def _method_name(self, history: History) -> str:
        """Return which of `METHODS` to play."""

    @abstractmethod
    def _new_stand_in(self) -> BatchAgent:
        """Return the agent for an instance without past cases."""


class FixedOrderAgent(MethodAgent):
    """Tries the items in one order, whatever their outcomes, and skips those that cannot fit.

    The order is built greedily by gain per cost: on the instance's past cases, or without those on
    cases drawn from its probabilities.
    """

    def _method_name(self, history: History) -> str:
        return FIXED_ORDER

    def _new_stand_in(self) -> BatchAgent:
        return SampledOrderAgent()


class AutoAgent(MethodAgent):
    """Plays the method that did best in cross-validation on the instance's past cases.

    Without past cases the instance's probabilities are all that is known, and it plays as
    `lookahead` does.
    """

    _has_warned = True  # its caveat is no warning, so it goes with results and not with each reset

    def caveat(self, instance: Instance) -> str:
        """Say in a line what it plays on this instance, and why."""
        history = history_of(instance)
        if history is None:
            return NO_PAST_CASES
        return verdict(history.validation(), history.terms.budget)

    def _method_name(self, history: History) -> str:
        return history.validation().method

    def _new_stand_in(self) -> BatchAgent:
        return LookaheadAgent()
