"""The optimal adaptive policy, by dynamic programming over realizations.

The search is expectimax, depth first, with a table of the values found so far. It assumes nothing
about the rules but what `cssmp_env.core.assumptions` grants every method.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from cssmp_env import Instance
from cssmp_env.core.belief import state_probability
from cssmp_env.core.history import continue_from, episode_after
from cssmp_env.core.rules import fits, is_legal, outcome
from cssmp_env.core.state import Episode, Problem
from cssmp_env.core.step import pick
from cssmp_env.instance import problem_of
from cssmp_env.jit import ZERO, compiled, inlined, part_of, run
from cssmp_env.objectives.dispatch import write_marginal_gains
from cssmp_env.reasons import broken_rule
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.randomness import child_key, child_keys
from cssmp_env.utils.ties import TIE, first_best, rounded

from ..assumptions import picks_never_hurt
from ..greedy.scoring import chain_gains
from ..work import copy_work, work_per_item
from .counting import count_realizations
from .solver import Solver, TooHardError

MAX_REALIZATIONS = 2**25
MAX_WORK = 2e10  # in arithmetic steps; under a minute

# Where the search stands at one realization. numba cannot cache a recursive function, so the search
# keeps its own stack of these.
FRAME = np.dtype(
    [
        ("position", np.int64),  # in `ValueTable.items`, of the item that is being tried
        ("state", np.int64),  # the state of it to go on with, or 0 if none has been looked at
        ("key", np.int64),  # of this realization
        ("slot", np.int64),  # where its value will be kept
        ("action_value", np.float64),  # summed over the item's states so far
        ("best_value", np.float64),  # among stopping and the earlier items
    ]
)


class ValueTable(NamedTuple):
    """The optimal values V* of the realizations solved so far."""

    items: Array  # those that can still be picked at the root
    least_required: int  # with less budget, none of them can
    codes: Array  # a realization's key is Σ codes · states over `items`
    keys: Array  # by slot; empty if a key is itself the slot
    values: Array  # by slot; NaN where unsolved


class DynamicProgram(Solver):
    """Solves all that can follow a realization.

    Args:
        instance: The problem.
        states: The (n,) realization to start from; by default that of no picks.
        most_work: The most arithmetic steps that count as feasible.

    Attributes:
        realizations: At least the number of realizations at which a choice is left. The counting
            stops once they are too many.
    """

    solves_all_at_once = True

    def __init__(
        self, instance: Instance, states: Array | None = None, most_work: float = MAX_WORK
    ) -> None:
        super().__init__(instance, states)
        self._problem = problem_of(instance)
        remaining_budget = instance.budget - instance.spent(self._root)
        required_budget = self._problem.required_budget
        # These are all that can ever be picked. Some may not be legal yet.
        self._items = np.flatnonzero((self._root == 0) & fits(required_budget, remaining_budget))
        least_required = required_budget[self._items].min(initial=max(remaining_budget, 0))
        self._least_required = int(least_required)

        scoring_work = max(len(self._items), 1) * work_per_item(instance)
        self._work_per_realization = scoring_work + copy_work(instance)
        self._most_realizations = min(
            float(MAX_REALIZATIONS), most_work / self._work_per_realization
        )
        self._spendable = max(remaining_budget - self._least_required, 0)
        self.realizations = count_realizations(
            instance, self._root, self._items, self._spendable, enough=self._most_realizations
        )
        self.work = self.realizations * self._work_per_realization
        self.is_feasible = self.realizations <= MAX_REALIZATIONS and self.work <= most_work

    def check(self) -> None:
        """Raise `TooHardError` if the job is too large, and say what makes it so."""
        if self.is_feasible:
            return
        n_items = len(self._items)
        most_states = int(np.count_nonzero(self.instance.probabilities[self._items], axis=1).max())
        most_picks = self._most_picks(self._spendable) + 1
        limit = f"the limit of {int(self._most_realizations):,}"
        if self._most_realizations < MAX_REALIZATIONS:
            limit += f" at this size {self._why_slow()}"
        raise TooHardError(
            f"too large to solve exactly: {n_items:,} items fit the budget, with up to "
            f"{most_states:,} states each and up to {min(most_picks, n_items):,} picks in an "
            f"episode. That makes more realizations than {limit}. Use the agent lookahead, with "
            "upper_bound to judge it; or lower the budget, or keep fewer items or states (12 items "
            "with 3 states fit a built-in objective at any budget)"
        )

    def value(self, states: Array) -> float:
        """Return V*; see `Solver.value`."""
        return float(self._solution(states).max(initial=0))

    def action_value(self, states: Array, item: int) -> float:
        """Return Q*; see `Solver.action_value`."""
        return float(self._solution(states)[item])

    def best_items(self, states: Array) -> Array:
        """Return all the items that tie for best, in rising order; see `Solver.best_items`."""
        values = rounded(np.maximum(self._solution(states), 0))
        return np.flatnonzero((values == values.max()) & (values > 0))

    def best_action(self, states: Array, allowed: Array) -> int:
        """Return the optimal action; see `Solver.best_action`."""
        instance = self.instance
        action_values = np.where(allowed, self.action_values(states), -np.inf)
        best_value = action_values.max()
        if picks_never_hurt(instance):
            value_so_far = instance.value(states)
            if rounded(value_so_far + best_value) < rounded(value_so_far):
                return instance.n_items  # a user's objective is not monotone after all
            return first_best(action_values)
        if best_value <= 0:
            return instance.n_items
        # With budget to spare, a useless survey is as good as any pick. Ties go to the higher gain.
        is_best = action_values >= best_value * (1 - TIE)
        expected_gains = (instance.gains(states) * instance.belief(states)).sum(axis=1)
        if instance.prerequisites and is_best.sum() > 1:
            expected_gains = np.maximum(expected_gains, chain_gains(instance, states))
        return first_best(np.where(is_best, expected_gains, -np.inf))

    def table_bytes(self) -> int:
        """Return the size of the table of values; see `Solver.table_bytes`."""
        return self._value_table.keys.nbytes + self._value_table.values.nbytes

    def covering(self, states: Array) -> Solver:
        """Return this program, or a new one if its table has no room for the realization."""
        instance = self.instance
        added = np.flatnonzero(states != self._root)
        are_possible = (states[added] > 0) & (instance.probabilities[added, states[added] - 1] > 0)
        can_follow_root = (
            are_possible.all()
            and np.isin(added, self._items).all()
            and all(broken_rule(instance, states, item) is None for item in added.tolist())
        )
        return self if can_follow_root else DynamicProgram(instance, states)

    def action_values(self, states: Array) -> Array:
        """Return the (n,) Q* at a realization that can follow the root: −∞ for illegal items."""
        table = self._value_table
        episode = episode_after(self._problem, states)
        depth = self._most_picks(episode.remaining_budget[0]) + 2
        frames = np.zeros(depth, FRAME)
        frames[0]["key"] = (table.codes * states[self._items]).sum()
        values = np.full(len(states), -np.inf)
        run(search, self._problem, _repeated(episode, depth), frames, table, values)
        return values

    def _solve(self, states: Array) -> Array:
        return self.action_values(states)

    def _most_picks(self, budget: int) -> int:
        cheapest_first = np.sort(self.instance.least_costs[self._items])
        return int(np.searchsorted(cheapest_first.cumsum(), budget, side="right"))

    def _why_slow(self) -> str:
        """Name what makes each realization slow to evaluate."""
        if not self._problem.is_compilable:
            return "with an objective in plain Python"
        if self.instance.scenario_weights is not None:
            return f"with {len(self.instance.scenario_weights):,} scenarios"
        return "and objective"

    @cached_property
    def _value_table(self) -> ValueTable:
        """A realization's key is its number in base B + 1, or a hash if that exceeds 63 bits."""
        self.check()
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


@compiled
def search(problem: Problem, path: Episode, frames: Array, table: ValueTable, out: Array) -> None:
    """Write the root's action values into the (n,) `out`.

    Args:
        problem: The problem.
        path: The root's episode, with a row of each array for each depth, but one `states`.
        frames: A `FRAME` for each depth. The first has the root's key.
        table: It gains the value of every realization that is met.
        out: The entries of illegal items are left as they are.
    """
    items = table.items
    depth = ZERO
    while True:
        frame = frames[depth]
        episode = _at_depth(path, depth)
        position = frame["position"]
        while position < len(items) and not is_legal(problem, episode, items[position]):
            position += 1

        if position == len(items):  # this realization is solved: go back to its parent
            if depth == 0:
                return
            table.values[frame["slot"]] = frame["best_value"]
            depth -= 1
            episode.states[items[frames[depth]["position"]]] = 0
            continue

        item = items[position]
        first_state = frame["state"]
        action_value = frame["action_value"]
        if first_state == 0:
            write_marginal_gains(problem.objective, episode.summary, item, episode.gains)
            first_state = 1
            action_value = 0.0

        for state in range(first_state, len(episode.gains) + 1):
            result = outcome(problem, episode, item, state)
            budget_after = episode.remaining_budget[0] - result.cost
            may_go_on = not result.overflows and fits(table.least_required, budget_after)
            if result.reward == 0 and not may_go_on:
                continue  # it adds nothing, and its probability takes long with many scenarios
            probability = state_probability(
                problem.scenarios, episode.scenario_weights, problem.probabilities, item, state
            )
            future_value = 0.0
            if probability > 0 and may_go_on:
                key = _key_after(frame["key"], table.codes[position], state)
                slot = _hashed_slot(table.keys, table.values, key) if len(table.keys) else key
                future_value = table.values[slot]
                if np.isnan(future_value):  # solve the child first, and then come back here
                    frame["position"] = position
                    frame["state"] = state
                    frame["action_value"] = action_value
                    table.values[slot] = 0.0  # holds the slot meanwhile
                    depth += 1
                    child = frames[depth]
                    child["position"] = 0
                    child["state"] = 0
                    child["key"] = key
                    child["slot"] = slot
                    child["best_value"] = 0.0
                    child_episode = _at_depth(path, depth)
                    continue_from(episode, child_episode)
                    pick(problem, child_episode, item, state)
                    break
            action_value += probability * (result.reward + future_value)
        else:  # every state of this item is summed
            frame["position"] = position + 1
            frame["state"] = 0
            frame["best_value"] = max(frame["best_value"], action_value)
            if depth == 0:
                out[item] = action_value


@inlined
def _at_depth(path: Episode, depth: int) -> Episode:
    (scenario_weights,) = part_of(path.scenario_weights, depth)
    return Episode(
        states=path.states,
        remaining_budget=path.remaining_budget[depth],
        summary=path.summary[depth],
        scenario_weights=scenario_weights,
        gains=path.gains[depth],
        probabilities=path.probabilities,
    )


@compiled
def _key_after(key: int, code: int, state: int) -> int:
    """This is compiled even for an objective in plain Python, since hashed keys wrap around."""
    return key + code * state


@compiled
def _hashed_slot(keys: Array, values: Array, key: int) -> int:
    """Return where a realization's value is or will be kept, by linear probing."""
    last_slot = len(keys) - 1  # the length is a power of two
    slot = child_key(key, ZERO) & last_slot
    while not np.isnan(values[slot]) and keys[slot] != key:
        slot = (slot + 1) & last_slot
    keys[slot] = key
    return slot
