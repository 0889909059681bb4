"""Lets any agent play a case whose values and costs are measured numbers.

`fixed-order` and `auto` go by those numbers. Other agents are shown each run's nearest state.
"""

from typing import Any

import numpy as np

from cssmp_agents.base import BatchAgent, is_built_in
from cssmp_agents.observations import LazyObservation, Observer
from cssmp_env import Instance
from cssmp_env.observations.builder import basic_entries
from cssmp_env.run_log import Runs
from cssmp_env.runtime.episode_batch import checked_action
from cssmp_env.utils.arrays import Array

from .agents import MethodAgent
from .episode import MeasuredEpisode
from .state_numbers import tables_of, terms_for
from .states import nearest_states_of


class MeasuredObservation(LazyObservation):
    """An observation with two further entries, which are not among its keys.

    They are "measured_values" and "measured_costs": (n,) the true numbers, with NaN for an item
    that has not been run. A failed run has a cost and no value.
    """

    measured: Runs | None = None

    def __missing__(self, name: str) -> Array:
        if self.measured is not None and name == "measured_values":
            return self.measured.values.copy()
        if self.measured is not None and name == "measured_costs":
            return self.measured.costs.copy()
        return super().__missing__(name)


class MeasuredCase(MeasuredEpisode):
    """A case under way on an instance with a run log."""

    def __init__(self, instance: Instance) -> None:
        super().__init__(terms_for(instance))
        self._instance = instance
        self._tables = tables_of(instance)
        self._states = np.zeros(instance.n_items, np.int16)

    def pick(self, item: int, value: float, cost: float) -> None:
        """Take in a run; see `MeasuredEpisode.pick`."""
        super().pick(item, value, cost)
        if self.seen.exist[item]:
            run = Runs(np.array(value), np.array(cost))
            self._states[item] = nearest_states_of(item, run, self._tables, self.terms)

    def ask(
        self, agent: Any, is_offered: Array, observer: Observer | None, listed: tuple[str, ...]
    ) -> int:
        """Return an agent's action. It must have been reset.

        Args:
            agent: The agent.
            is_offered: (n,) The items that it may pick.
            observer: Computes optional entries. Not needed if the agent `reads_measurements`.
            listed: The optional entries that the observation lists.

        Returns:
            An item, which need not be among those offered, or n to stop.
        """
        if reads_measurements(agent):
            return int(agent.choose_by_measurements(self.seen, is_offered))
        states = self._states_that_leave_room(is_offered)
        if isinstance(agent, BatchAgent):  # it works out the remaining budget from the states
            is_offered = is_offered & self._instance.legal(states)
        entries = basic_entries(
            states=states,
            budget_share=np.array([self.remaining_budget / (self.terms.budget or 1)], np.float32),
            action_mask=np.append(is_offered, True).astype(np.int8),
        )
        observation = MeasuredObservation(entries, observer, listed)
        observation.measured = self.seen
        return checked_action(agent.act(observation), len(is_offered))

    def _states_that_leave_room(self, is_offered: Array) -> Array:
        """Return the runs' states, less the worst of them if those would use up the budget.

        The states' costs are only near the true ones. An agent that counts by them must neither
        stop while budget remains, nor be shown a realization that overspends.
        """
        states = self._states.copy()
        picked = np.flatnonzero(states)
        payoffs = self.terms.scoring.payoffs(self.seen.values[picked])
        for item in picked[np.argsort(payoffs, kind="stable")]:
            if (is_offered & self._instance.legal(states)).any():
                break
            states[item] = 0
        return states


def reads_measurements(agent: Any) -> bool:
    """Return whether it is `fixed-order` or `auto`, unaltered."""
    return isinstance(agent, MethodAgent) and is_built_in(agent)
