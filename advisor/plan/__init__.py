"""`make_plan`: the whole plan from now on, with its risk and what would change it.

In the order that data flows: `policy` asks the agent, `distribution` and `tree` follow its answers,
`comparisons` and `sensitivity` value other decisions by `best_play` or `quick_play`, `figures`
holds the results, and `views/` shows them.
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
