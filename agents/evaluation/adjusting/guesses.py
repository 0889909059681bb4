"""Chooses the guess V̂ for an instance, by counted work and never by the clock.

| the instance              | V̂                                                                  |
| ------------------------- | ------------------------------------------------------------------ |
| is quick to solve exactly | the optimal value                                                  |
| has no chance in it       | none is needed                                                     |
| can afford rollouts       | a greedy rule's mean return in them                                |
| is any other              | none, as for an objective in plain Python, or very many scenarios  |
"""

import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from cssmp_env import InputError, Instance
from cssmp_env.core.rules import fits
from cssmp_env.instance import affordable_items, most_picks
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.ties import TIE

from ...assumptions import is_knapsack
from ...exact.optimal import QUICK_WORK, solve
from ...exact.solver import Solver
from ..records import GuessKind
from ..regret import KINDS
from .returns import Adjusted, Trajectory, kind_of
from .rollout_guess import RolloutGuess, rollout_count, tuned_rule

# A knapsack is solved again after every pick. This limits picks × items × budget in an episode.
MOST_KNAPSACK_WORK = 2e7
KNAPSACK_ROW_WORK = 5000  # what an item takes besides its row of Bellman's table
MOST_MISTAKES_PER_TASK = 4096
MOST_KEPT_BYTES = 2**30  # of the solvers' tables, in one `KeptGuesses`

# The bytes of an (n,) int16 realization, and the action there, as in `Adjusted.mistakes`.
StateAction = tuple[bytes, int]

# A solver changes as it is read, so threads cannot share one.
_thread = threading.local()


def guess_for(instance: Instance) -> "Guess":
    """Return the instance's guess.

    Tasks come instance by instance, so the last guess is kept for the next agent and the ceiling.
    Only one is kept, since a dynamic program's table can take hundreds of megabytes.
    """
    if getattr(_thread, "instance", None) is not instance:
        forget_guess()
        kept = getattr(_thread, "kept", None)
        _thread.guess = _new_guess(instance) if kept is None else kept.guess_for(instance)
        _thread.instance = instance
    return _thread.guess


def forget_guess() -> None:
    """Free the guess that this thread used last."""
    _thread.instance = None
    _thread.guess = None


class KeptGuesses:
    """A context whose evaluations solve each instance, or tune its rule, only once.

    It is for scoring one policy after another on the same instances, and can be entered again.

    Args:
        may_solve: If not, no guess is exact. That saves seconds, and leaves more variance.
    """

    def __init__(self, may_solve: bool = True) -> None:
        self._new_guess = _new_guess if may_solve else _guess_without_solving
        self._by_id: dict[int, tuple[Instance, Guess]] = {}  # A kept instance keeps its id.
        self._room = MOST_KEPT_BYTES

    def __enter__(self) -> None:
        _thread.kept = self

    def __exit__(self, *exception: object) -> None:
        _thread.kept = None

    def guess_for(self, instance: Instance) -> "Guess":
        """Return the instance's guess, and keep it if there is room."""
        if id(instance) in self._by_id:
            _, guess = self._by_id[id(instance)]
            return guess
        guess = self._new_guess(instance)
        size = guess.table_bytes if isinstance(guess, ExactGuess) else 0
        if size <= self._room:
            self._room -= size
            self._by_id[id(instance)] = (instance, guess)
        return guess


def _new_guess(instance: Instance) -> "Guess":
    # A knapsack's returns need no adjusting. Its regrets alone are not worth a wait.
    most_work = MOST_KNAPSACK_WORK if is_knapsack(instance) else QUICK_WORK
    solver = solve(instance, most_work=most_work, use_knapsack_solver=_is_small_knapsack(instance))
    if solver.is_feasible:
        # A user's objective may fail at some realization, which play may never reach.
        with suppress(InputError):
            return ExactGuess(solver)
    return _guess_without_solving(instance)


def _guess_without_solving(instance: Instance) -> "RolloutGuess | NoGuess":
    if instance.is_deterministic:
        return NoGuess("exact")
    n_rollouts = rollout_count(instance)
    if n_rollouts == 0:
        return NoGuess("none")
    return RolloutGuess(instance, tuned_rule(instance), n_rollouts)


def _is_small_knapsack(instance: Instance) -> bool:
    # The solver counts in the largest unit that divides the costs.
    unit = max(int(np.gcd.reduce(instance.least_costs[affordable_items(instance)])), 1)
    capacity = min(instance.budget, instance.least_costs.sum(dtype=float)) // unit
    solve_work = instance.n_items * (capacity + KNAPSACK_ROW_WORK)
    return bool(max(most_picks(instance), 1) * solve_work <= MOST_KNAPSACK_WORK)


class NoGuess(NamedTuple):
    """Leaves returns as they are."""

    method: GuessKind

    def adjust(self, trajectories: Sequence[Trajectory], returns: Array) -> Adjusted:
        """Return the (m,) returns as they are."""
        return Adjusted(self.method, returns)


class ExactGuess:
    """The optimal values V* as the guess.

    The surprises then telescope, and an adjusted return is the optimum less the episode's regrets.

    Attributes:
        optimum: The optimal expected return of a whole episode.
        table_bytes: The memory that the solution takes.
    """

    def __init__(self, solver: Solver) -> None:
        self.instance = solver.instance
        self._solver = solver
        # A value's last bits depend on the path by which the search first meets it. Solving from
        # the start makes them the same whichever episodes are asked about.
        self.optimum = solver.value(np.zeros(self.instance.n_items, np.int16))
        self.table_bytes = solver.table_bytes()

    def adjust(self, trajectories: Sequence[Trajectory], returns: Array) -> Adjusted:
        """Adjust the (m,) returns of m episodes, and say where they lost."""
        n_items = self.instance.n_items
        counts: Counter[StateAction] = Counter()
        regrets: dict[StateAction, float] = {}
        regret_by_trajectory = {}
        regret_table = np.zeros((n_items + 1, len(KINDS)))
        n_steps = 0
        for trajectory, count in Counter(trajectories).items():
            total = 0.0
            for step, decision in enumerate(self._decisions(trajectory)):
                realization, action = decision
                if decision not in regrets:
                    regrets[decision] = self._regret(_states_of(realization), action)
                counts[decision] += count
                regret = regrets[decision]
                if regret > 0:
                    total += regret
                    regret_table[step, KINDS.index(kind_of(action, n_items))] += count * regret
                    n_steps = max(n_steps, step + 1)
            regret_by_trajectory[trajectory] = total

        if not self.instance.is_deterministic:  # if it is, these are the raw returns anyway
            returns = self.optimum - np.array([regret_by_trajectory[one] for one in trajectories])
        return Adjusted(
            method="exact",
            returns=returns,
            covers_every_outcome=self._covers_every_outcome(list(counts)),
            optimum=self.optimum,
            regret_table=regret_table[:n_steps].copy(),
            mistakes=self._costliest_mistakes(counts, regrets),
        )

    def _decisions(self, trajectory: Trajectory) -> Iterator[StateAction]:
        """Yield an episode's decisions. Where no item is legal it stops, which has no regret."""
        instance = self.instance
        states = np.zeros(instance.n_items, np.int16)
        remaining_budget = instance.budget
        for item, state in trajectory.picks:
            yield states.tobytes(), item
            cost = instance.costs[item, state - 1]
            if not fits(cost, remaining_budget):
                return
            states[item] = state
            remaining_budget -= cost
        last_action = instance.n_items + 1 if trajectory.was_illegal else instance.n_items
        yield states.tobytes(), last_action

    def _regret(self, states: Array, action: int) -> float:
        best_value = self._solver.value(states)
        if action >= self.instance.n_items:
            return best_value
        regret = best_value - self._solver.action_value(states, action)
        return regret if regret > 2 * TIE * best_value else 0.0  # the optimal agent's ties

    def _costliest_mistakes(
        self, counts: Counter[StateAction], regrets: dict[StateAction, float]
    ) -> Array:
        n_items = self.instance.n_items
        costly = [decision for decision in counts if regrets[decision] > 0]
        costly.sort(key=lambda decision: -counts[decision] * regrets[decision])
        records = []
        for decision in costly[:MOST_MISTAKES_PER_TASK]:
            realization, action = decision
            states = _states_of(realization)
            best = next(iter(self._solver.best_items(states)), n_items)
            records.append((states, action, best, regrets[decision], counts[decision]))
        fields = [
            ("states", np.int16, (n_items,)),
            ("action", np.int64),
            ("best", np.int64),
            ("regret", np.float64),
            ("count", np.int64),
        ]
        return np.array(records, fields)

    def _covers_every_outcome(self, decisions: Sequence[StateAction]) -> bool:
        """Return whether no state of these picks leads to an unvisited situation that matters."""
        instance = self.instance
        if instance.is_deterministic:
            return True
        visited = {realization for realization, _ in decisions}
        for realization, item in decisions:
            if item >= instance.n_items:
                continue
            states = _states_of(realization)
            remaining_budget = instance.budget - instance.spent(states)
            is_possible = instance.belief(states)[item] > 0
            for index in np.flatnonzero(is_possible & fits(instance.costs[item], remaining_budget)):
                states[item] = index + 1
                if states.tobytes() not in visited and instance.legal(states).any():
                    return False
        return True


Guess = ExactGuess | RolloutGuess | NoGuess


def _states_of(realization: bytes) -> Array:
    return np.frombuffer(realization, np.int16).copy()
