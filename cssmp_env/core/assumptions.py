"""What a shortcut may assume about the rules. A method that needs an assumption asks here first.

agents/assumptions.py says which planner needs which. tests/agents/test_rules_alone.py fails if an
answer here is not true of the rules, or if a planner assumes more than it asked.
"""

from ..jit import inlined
from .state import Problem


@inlined
def only_budget_restricts(problem: Problem) -> bool:
    """Return whether every unpicked item is legal while its required budget remains.

    Legal items then only vanish, and only as the budget falls. The env relies on that to update the
    action mask in place of computing it again, rollouts to drop an illegal item for good, and the
    knapsack solver to ignore the order of the picks. Where this is False, all of them give way to
    methods that ask `is_legal` about every item at every step.

    Any method may assume the converse: a picked item, or one that does not fit, is never legal.
    """
    return problem.restrictions is None
