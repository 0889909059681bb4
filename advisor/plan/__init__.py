"""`make_plan`: the whole plan from now on, with its risk and what would change it.

1. `planner` has `make_plan` and its `Plan`, whose parts are in `figures`. For a run log, it
   begins at a `measured_start`.
2. `tree` is an agent's decision tree, and `distribution` follows it to its ends, for the expected
   result and the chances of a loss and of an overflow.
3. `comparisons` tries other first picks and budgets, and `sensitivity` moves the user's estimates.
   Both are written once, for either of the two `evaluators`: exact, or sampled.
4. `views/` shows a plan as text and as a page.
"""

from .figures import Alternative, BudgetPoint, Figure, Limit, Method, Node, Outcome, Sensitivity
from .planner import Plan, make_plan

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
