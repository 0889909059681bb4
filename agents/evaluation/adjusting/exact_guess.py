"""The optimal values V* as the guess.

The surprises then telescope, and an adjusted return is the optimum less the episode's regrets.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cssmp_env.core.rules import fits
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.ties import TIE

from ...exact.solver import Solver
from ..regret import KINDS
from .tally import MISTAKE, Tally
from .trajectory import Pick, Trajectory

MOST_MISTAKES_PER_TASK = 4096


class Decision(NamedTuple):
    """An action, and the situation in which it was taken.

    Attributes:
        realization: The bytes of the (n,) int16 states.
        action: An item, or n to stop, or n + 1 for an illegal action. An episode that ends because
            no item is legal ends with a stop, which has no regret.
    """

    realization: bytes
    action: int


class ExactGuess:
    """Finds the regret of decisions.

    Attributes:
        optimum: The optimal expected return of a whole episode.
    """

    def __init__(self, solver: Solver) -> None:
        self.instance = solver.instance
        self._solver = solver
        # A value's last bits depend on the path by which the search first meets it. Solving from
        # the start makes them the same whichever episodes are asked about.
        self.optimum = solver.value(np.zeros(self.instance.n_items, np.int16))

    def tally(self, trajectories: Sequence[Trajectory], returns: Array) -> Tally:
        """Adjust the (m,) returns of m episodes, and say where they lost."""
        decision_counts: Counter[Decision] = Counter()
        regrets: dict[Decision, float] = {}
        regret_by_trajectory = {}
        regret_table = np.zeros((self.instance.n_items + 1, len(KINDS)))
        n_steps = 0
        for trajectory, count in Counter(trajectories).items():
            total = 0.0
            for step, decision in enumerate(self._decisions(trajectory)):
                if decision not in regrets:
                    regrets[decision] = self._regret(decision)
                decision_counts[decision] += count
                regret = regrets[decision]
                if regret > 0:
                    total += regret
                    kind = kind_of(decision.action, self.instance.n_items)
                    regret_table[step, kind] += count * regret
                    n_steps = max(n_steps, step + 1)
            regret_by_trajectory[trajectory] = total

        if not self.instance.is_deterministic:  # if it is, these are the raw returns anyway
            returns = self.optimum - np.array([regret_by_trajectory[one] for one in trajectories])
        mistakes, situations = self._costliest_mistakes(decision_counts, regrets)
        return Tally(
            method="exact",
            returns=returns,
            covers_every_outcome=self._covers_every_outcome(list(decision_counts)),
            optimum=self.optimum,
            regret_table=regret_table[:n_steps].copy(),
            mistakes=mistakes,
            situations=situations,
        )

    def _decisions(self, trajectory: Trajectory) -> Iterator[Decision]:
        instance = self.instance
        states = np.zeros(instance.n_items, np.int16)
        remaining_budget = instance.budget
        for item, state in trajectory.picks:
            yield Decision(states.tobytes(), item)
            cost = instance.costs[item, state - 1]
            if not fits(cost, remaining_budget):
                return
            states[item] = state
            remaining_budget -= cost
        last_action = instance.n_items + 1 if trajectory.was_illegal else instance.n_items
        yield Decision(states.tobytes(), last_action)

    def _regret(self, decision: Decision) -> float:
        states = _states_of(decision.realization)
        best_value = self._solver.value(states)
        if decision.action >= self.instance.n_items:
            return best_value
        regret = best_value - self._solver.action_value(states, decision.action)
        return regret if regret > 2 * TIE * best_value else 0.0  # the optimal agent's ties

    def _costliest_mistakes(
        self, counts: Counter[Decision], regrets: dict[Decision, float]
    ) -> tuple[Array, Array]:
        """Return `Tally.mistakes` and `Tally.situations`."""
        costly = [decision for decision in counts if regrets[decision] > 0]
        costly.sort(key=lambda decision: -counts[decision] * regrets[decision])
        costly = costly[:MOST_MISTAKES_PER_TASK]
        mistakes = np.zeros(len(costly), MISTAKE)
        situations = np.zeros((len(costly), self.instance.n_items), np.int16)
        for row, decision in enumerate(costly):
            situations[row] = _states_of(decision.realization)
            best = next(iter(self._solver.best_items(situations[row])), self.instance.n_items)
            mistakes[row] = (decision.action, best, regrets[decision], counts[decision])
        return mistakes, situations

    def _covers_every_outcome(self, decisions: Sequence[Decision]) -> bool:
        """Return whether no state of these picks leads to an unvisited situation that matters."""
        instance = self.instance
        if instance.is_deterministic:
            return True
        visited = {decision.realization for decision in decisions}
        for realization, item in decisions:
            if item >= instance.n_items:
                continue
            states = _states_of(realization)
            remaining_budget = instance.budget - instance.spent(states)
            is_possible = instance.belief(states)[item] > 0
            for index in np.flatnonzero(is_possible & fits(instance.costs[item], remaining_budget)):
                after = _after(realization, Pick(item, int(index) + 1))
                if after not in visited and instance.legal(_states_of(after)).any():
                    return False
        return True


def kind_of(action: int, n_items: int) -> int:
    """Return the position in `KINDS` of a mistake with this `Decision.action`."""
    if action < n_items:
        return KINDS.index("wrong item")
    return KINDS.index("stopped early" if action == n_items else "illegal action")


def _states_of(realization: bytes) -> Array:
    return np.frombuffer(realization, np.int16).copy()


def _after(realization: bytes, pick: Pick) -> bytes:
    states = _states_of(realization)
    states[pick.item] = pick.state
    return states.tobytes()
