"""What each method assumes of an instance beyond the rules, and whether an instance meets it."""

from cssmp_env import Instance, Linear
from cssmp_env.engine import Kernel


def has_kernel(instance: Instance) -> bool:
    """Whether the hot loops run compiled. Plain Python affords fewer simulations."""
    return isinstance(instance.objective.kernel(), Kernel)


def scores_only_fall(instance: Instance) -> bool:
    """Lazy greedy needs this. A user's objective may not be submodular, so it is not taken on trust."""
    return has_kernel(instance)


def is_knapsack(instance: Instance) -> bool:
    """The knapsack solver needs sure costs and values that add up."""
    return instance.is_deterministic and isinstance(instance.objective, Linear)
