"""What each method assumes of an instance beyond the rules, and whether an instance meets it."""

from cssmp_env import Instance, Linear
from cssmp_env.engine import Kernel
from cssmp_env.instance import broken_assumptions, follows_paper


def has_kernel(instance: Instance) -> bool:
    """Whether the hot loops run compiled. Plain Python affords fewer simulations."""
    return isinstance(instance.objective.kernel(), Kernel)


def scenario_count(instance: Instance) -> int:
    """0 if the items are independent."""
    return 0 if instance.scenario_weights is None else len(instance.scenario_weights)


def suits_quick_greedy(instance: Instance) -> bool:
    """Greedy's quick loops, in the agent and in rollouts, divide by expected costs from the start, and never stop."""
    return follows_paper(instance)


def scores_only_fall(instance: Instance) -> bool:
    """Lazy greedy needs this. A user's objective may not be submodular, so it is not taken on trust."""
    return has_kernel(instance) and suits_quick_greedy(instance)


def picks_never_hurt(instance: Instance) -> bool:
    """If so, a planner goes on picking when it can gain nothing more. If not, it stops."""
    return follows_paper(instance)


def why_no_guarantee(instance: Instance) -> str | None:
    """The paper's proof needs all three of its assumptions."""
    if broken := broken_assumptions(instance):
        return (
            f"the paper's proof does not cover {', nor '.join(broken)}, so here its agents are heuristics with no "
            "guarantee, which plan on each item's own probabilities"
        )
    return None


def is_knapsack(instance: Instance) -> bool:
    """The knapsack solver needs sure costs and values that add up."""
    return instance.is_deterministic and isinstance(instance.objective, Linear)
