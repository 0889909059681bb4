"""The optimal adaptive policy, by dynamic programming over realizations.

It assumes nothing about the rules but what `cssmp_env.core.assumptions` grants every method.
"""

from functools import cached_property

import numpy as np

from cssmp_env import InputError, Instance
from cssmp_env.core.history import episode_after
from cssmp_env.core.rules import fits
from cssmp_env.core.state import Episode
from cssmp_env.instance import problem_of
from cssmp_env.jit import run
from cssmp_env.reasons import broken_rule
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.pickling import OwnsItsArrays
from cssmp_env.utils.randomness import child_keys

from ..work import work_per_item
from .counting import count_realizations
from .depth_first import FRAME, ValueTable, search

MAX_REALIZATIONS = 2**25
MAX_WORK = 2e10  # in arithmetic steps; under a minute


class DynamicProgram(OwnsItsArrays):
    """Solves all that can follow a realization. Building one only measures the job.

    Args:
        instance: The problem.
        states: The (n,) realization to start from; by default that of no picks.
        most_work: The most arithmetic steps that count as feasible.

    Attributes:
        realizations: At least the number of realizations at which a choice is left. The counting
            stops once they are too many.
        work: An estimate of the arithmetic steps needed.
        is_feasible: Whether both are within their limits.
    """

    def __init__(
        self, instance: Instance, states: Array | None = None, most_work: float = MAX_WORK
    ) -> None:
        self.instance = instance
        self._problem = problem_of(instance)
        self._root = np.zeros(instance.n_items, np.int16) if states is None else states.copy()
        remaining_budget = instance.budget - instance.spent(self._root)
        required_budget = self._problem.required_budget
        # These are all that can ever be picked. Some may not be legal yet.
        self._items = np.flatnonzero((self._root == 0) & fits(required_budget, remaining_budget))
        least_required = required_budget[self._items].min(initial=max(remaining_budget, 0))
        self._least_required = int(least_required)

        self._work_per_realization = max(len(self._items), 1) * work_per_item(instance)
        self._most_realizations = min(
            float(MAX_REALIZATIONS), most_work / self._work_per_realization
        )
        self._spendable = max(remaining_budget - self._least_required, 0)
        self.realizations = count_realizations(
            instance, self._root, self._items, self._spendable, enough=self._most_realizations
        )
        self.work = self.realizations * self._work_per_realization
        self.is_feasible = self.realizations <= MAX_REALIZATIONS and self.work <= most_work

    def require_feasible(self) -> None:
        """Raise InputError if the job is too large, and say what makes it so."""
        if self.is_feasible:
            return
        n_items = len(self._items)
        most_states = int(np.count_nonzero(self.instance.probabilities[self._items], axis=1).max())
        cheapest_first = np.sort(self.instance.least_costs[self._items])
        most_picks = (
            int(np.searchsorted(cheapest_first.cumsum(), self._spendable, side="right")) + 1
        )
        limit = f"the limit of {int(self._most_realizations):,}"
        if self._most_realizations < MAX_REALIZATIONS:
            limit += f" at {self._cost_of_a_realization()}"
        raise InputError(
            f"too large to solve exactly: {n_items:,} items fit the budget, with up to "
            f"{most_states:,} states each and up to {min(most_picks, n_items):,} picks in an "
            f"episode. That makes more realizations than {limit}. Use the agent lookahead, with "
            "upper_bound to judge it; or lower the budget, or keep fewer items or states (12 items "
            "with 3 states fit a built-in objective at any budget)"
        )

    def covers(self, states: Array) -> bool:
        """Return whether an (n,) realization is the root plus picks that can follow it."""
        added = np.flatnonzero(states != self._root)
        probabilities = self.instance.probabilities[added, states[added] - 1]
        are_possible = (states[added] > 0) & (probabilities > 0)
        if not (are_possible.all() and np.isin(added, self._items).all()):
            return False
        # The table has no room for what follows picks that break a rule.
        return all(broken_rule(self.instance, states, item) is None for item in added.tolist())

    def action_values(self, states: Array) -> Array:
        """Return Q* for a covered (n,) realization.

        Returns:
            (n,) the expected further return from picking each item and then playing optimally, or
            −∞ if the item is not legal.
        """
        table = self._value_table
        episode = episode_after(self._problem, states)
        cheapest_first = np.sort(self.instance.least_costs[self._items])
        budget = episode.remaining_budget[0]
        depth = int(np.searchsorted(cheapest_first.cumsum(), budget, side="right")) + 2
        frames = np.zeros(depth, FRAME)
        frames[0]["key"] = (table.codes * states[self._items]).sum()
        values = np.full(len(states), -np.inf)
        run(search, self._problem, _repeated(episode, depth), frames, table, values)
        return values

    def _cost_of_a_realization(self) -> str:
        """Name what makes each realization slow to evaluate."""
        if not self._problem.is_compilable:
            return "this size with an objective in plain Python"
        if self.instance.scenario_weights is not None:
            return f"this size with {len(self.instance.scenario_weights):,} scenarios"
        return "this size and objective"

    @cached_property
    def _value_table(self) -> ValueTable:
        """A realization's key is its number in base B + 1, or a hash if that exceeds 63 bits."""
        self.require_feasible()
        base = self.instance.n_states + 1
        n_items = len(self._items)
        keys_are_exact = n_items < 63 and base**n_items < 2**63
        codes = base ** np.arange(n_items) if keys_are_exact else child_keys(0, 0, n_items)
        hashed_size = 2 ** int(1.5 * self.realizations + 2).bit_length()
        if keys_are_exact and base**n_items <= 2 * hashed_size:
            keys = np.zeros(0, np.int64)
            values = np.full(base**n_items, np.nan)
        else:
            keys = np.zeros(hashed_size, np.int64)
            values = np.full(hashed_size, np.nan)
        return ValueTable(self._items, self._least_required, codes, keys, values)


def _repeated(episode: Episode, count: int) -> Episode:
    """Return an episode whose arrays, but for `states`, have a row for each depth of the search."""

    def rows(array: Array) -> Array:
        return np.tile(array, (count, 1))

    weights = episode.scenario_weights
    return Episode(
        states=episode.states,
        remaining_budget=rows(episode.remaining_budget),
        summary=rows(episode.summary),
        scenario_weights=None if weights is None else rows(weights),
        gains=rows(episode.gains),
        probabilities=episode.probabilities,
    )
