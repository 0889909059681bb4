"""The rules of the game. Each takes NumPy arrays or single numbers, and the compiled kernels compile this very code."""

from typing import Any

from .arrays import Array


def is_legal(state: Any, worst_cost: Any, budget_left: Any) -> Any:
    """An item may be picked once, and only if its worst-case cost fits (the paper's Assumption 2)."""
    return (state == 0) & (worst_cost <= budget_left)


def state_at(probabilities: Array, uniform: float) -> int:
    """The state in 1..B that a uniform number in [0, 1) stands for. Never a state of probability 0."""
    state = 0
    for index in range(len(probabilities)):
        if probabilities[index] > 0:
            state = index + 1
            uniform -= probabilities[index]
            if uniform < 0:
                break
    return state
