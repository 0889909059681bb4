"""`make_plan`: the whole plan from now on, with its risk and what would change it.

1. `planner` has `make_plan` and its `Plan`, whose parts are in `results`.
2. `tree` is an agent's decision tree, and `distribution` follows it to its ends.
3. `comparisons` tries other first picks and budgets, and `sensitivity` moves the user's estimates.
   Both are written once, for either of the two `evaluators`: exact, or sampled.
4. `views/` shows a plan as text and as a page.
"""

from .planner import Plan, make_plan
from .results import Alternative, BudgetPoint, Figure, Limit, Method, Node, Outcome, Sensitivity

__all__ = [
    "Alternative",
    "BudgetPoint",
    "Figure",
    "Limit",
    "Method",
    "Node",
    "Outcome",
    "Plan",
    "Sensitivity",
    "make_plan",
]
