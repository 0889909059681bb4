"""A plan as a fixed policy: one action for each realization, which is chosen once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cssmp_env import Simulator
from cssmp_env.simulator import State

from .outset import Outset

ROUNDING = 1e-12  # of a sum, relative to its terms


class Position(NamedTuple):
    """A point that the plan can come to, and the last step on the way there.

    Two paths of a fixed policy part where one item turns out in two ways, so they never meet again.

    Attributes:
        state: The simulator's state.
        result: The return so far.
        spent: The cost so far, in whole units.
        chance: The probability of coming here.
        parent: The position before it, or None at the outset.
        probability: The probability of the last outcome, given the parent.
        reward: What the last pick paid.
        overflowed: Whether the last pick overflowed.
    """

    state: State
    result: float
    spent: int
    chance: float = 1.0
    parent: "Position | None" = None
    probability: float = 1.0
    reward: float = 0.0
    overflowed: bool = False


class Decision(NamedTuple):
    """An action, and as how many decisions of the usual work it counts."""

    action: int
    weight: float = 1.0


class Policy:
    """Remembers every action, so that the tree and all figures are those of one and the same plan.

    Args:
        outset: Where it starts.
        choose: Gives the decision at a position where some item is legal.

    Attributes:
        start: The position at the outset.
        actions: The decisions made so far.
        n_decisions: Their number, in which a slow one counts as several.
    """

    def __init__(self, outset: Outset, choose: Callable[[Position], Decision]) -> None:
        self.outset = outset
        self.actions: dict[State, int] = {}
        self.n_decisions = 0.0
        self._choose = choose
        self._simulator = Simulator(outset.instance)
        is_over = outset.legal_actions == [outset.stop]
        state = State(outset.states.astype(np.int16).tobytes(), terminated=is_over)
        self.start = Position(state, outset.result, outset.spent)

    def action(self, position: Position) -> int:
        """Return the item to pick, or n to stop."""
        state = position.state
        if state.terminated:
            return self.outset.stop
        if state not in self.actions:
            decision = self._choose(position)
            self.actions[state] = decision.action
            self.n_decisions += decision.weight
        return self.actions[state]

    def children(self, position: Position, item: int) -> list[Position]:
        """Return where a pick can lead, in the order of the item's states."""
        instance = self.outset.instance
        children = []
        for probability, state, reward, _ in self._simulator.outcomes(position.state, item):
            revealed = state.states[item]
            overflowed = bool(revealed == 0)
            if overflowed:
                spent = instance.budget
            else:
                spent = position.spent + int(instance.costs[item, revealed - 1])
            child = Position(
                state=state,
                result=_sum_of(position.result, reward),
                spent=spent,
                chance=position.chance * probability,
                parent=position,
                probability=probability,
                reward=reward,
                overflowed=overflowed,
            )
            children.append(child)
        return children


def path_to(position: Position) -> list[Position]:
    """Return the positions from the outset up to this one."""
    path = [position]
    while (parent := path[-1].parent) is not None:
        path.append(parent)
    return path[::-1]


def _sum_of(result: float, reward: float) -> float:
    """Add a reward, so that 0.3 − 0.1 − 0.2 is 0 and not a tiny loss."""
    total = result + reward
    return 0.0 if abs(total) <= ROUNDING * abs(reward) else total
