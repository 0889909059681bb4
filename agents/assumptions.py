"""What each method assumes beyond the rules. Where an answer is False, the method gives way.

A planner that is not named here relies on `cssmp_env.core` alone. The upper bound relaxes the
rules, so any further restriction of the legal items leaves it valid.
"""

from cssmp_env import Instance, Linear, SetCoverage
from cssmp_env.core.assumptions import only_budget_restricts
from cssmp_env.instance import broken_assumptions, follows_paper, problem_of
from cssmp_env.objectives.built_in import Kernel


def has_kernel(instance: Instance) -> bool:
    """Return whether the hot loops run compiled. Plain Python affords fewer simulations."""
    return isinstance(instance.objective.kernel(), Kernel)


def scenario_count(instance: Instance) -> int:
    """Return the number of scenarios, which is 0 if the items are independent."""
    return 0 if instance.scenario_weights is None else len(instance.scenario_weights)


def element_count(instance: Instance) -> int:
    """Return the number of a set coverage's elements, or 0 for any other objective."""
    objective = instance.objective
    return len(objective.weights) if isinstance(objective, SetCoverage) else 0


def episode_size(instance: Instance) -> int:
    """Return the number of items, or of as many as take the memory of a set coverage's summary."""
    return max(instance.n_items, element_count(instance) // 8)


def has_restrictions(instance: Instance) -> bool:
    """Return whether anything but the budget can make an unpicked item illegal."""
    return not only_budget_restricts(problem_of(instance, with_objective=False))


def expected_costs_are_fixed(instance: Instance) -> bool:
    """Return whether greedy may divide by the first expected costs, and never stop early.

    An item that is illegal then also stays so, and rollouts drop it for good.
    """
    return follows_paper(instance)


def scores_only_fall(instance: Instance) -> bool:
    """Return whether greedy may be lazy. A user's objective is not trusted to be submodular."""
    return has_kernel(instance) and expected_costs_are_fixed(instance)


def lost_gains_stay_lost(instance: Instance) -> bool:
    """Return whether a search may end where no legal item gains in any state.

    No pick can then make another item legal, or raise its gains.
    """
    return has_kernel(instance) and not has_restrictions(instance)


def suits_belief_search(instance: Instance) -> bool:
    """Return whether a leaf may be valued as a knapsack of the items that are legal there.

    That would overlook what a pick opens, and pack items that exclude each other.
    """
    return scenario_count(instance) > 0 and not has_restrictions(instance)


def why_features_fall_short(instance: Instance) -> str | None:
    """Return what the item features do not show of this instance, or None if they show all."""
    if not has_restrictions(instance):
        return None
    return (
        "the item features show nothing of prerequisites and group limits, so a policy on them "
        "picks legal items but cannot see what a pick opens or rules out"
    )


def picks_never_hurt(instance: Instance) -> bool:
    """Return whether a planner that can gain nothing more goes on picking. If not, it stops."""
    return follows_paper(instance)


def is_knapsack(instance: Instance) -> bool:
    """Return whether costs are sure, values add up, and any set that fits can be picked."""
    is_linear = isinstance(instance.objective, Linear)
    return instance.is_deterministic and is_linear and not has_restrictions(instance)


def why_no_guarantee(instance: Instance) -> str | None:
    """Return why the paper's proof does not hold for this instance, or None if it does."""
    broken = broken_assumptions(instance)
    if not broken:
        return None
    return (
        f"the paper's proof does not cover {', nor '.join(broken)}, so here its agents are "
        "heuristics with no guarantee, which plan on each item's own probabilities"
    )
