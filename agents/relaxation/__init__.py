"""The paper's method in parts: the relaxation F, the polytope P, continuous greedy, and the rounding."""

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
