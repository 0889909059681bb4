"""The paper's method, in the order in which it runs.

1. `multilinear` has the relaxation F, and the weights that say in which direction it rises.
2. `polytope` has the feasible set P, and the linear program over it.
3. `continuous_greedy` climbs F within P, to a fractional solution.
4. `schedule` rounds that solution to picks, which is the paper's Algorithm 1.
5. `agent` plays those picks, and spends what they leave by a greedy rule.
"""

from .agent import RelaxationAgent
from .continuous_greedy import continuous_greedy
from .multilinear import Relaxation
from .polytope import Polytope
from .schedule import Schedule, resolve_contention

__all__ = [
    "Polytope",
    "Relaxation",
    "RelaxationAgent",
    "Schedule",
    "continuous_greedy",
    "resolve_contention",
]
