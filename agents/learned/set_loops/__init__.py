"""The work of `set_items` as compiled loops, for the CPU.

In PyTorch it is a hundred operations on rows of a few numbers, which take longer than all the
network's matrix products. That form is the definition, and the tests hold this one equal to it.
Each function here falls back on it on any other device.
"""

from .edges import edges_of
from .information import gains_given_each_state, pooled_worths
from .inputs import items_and_inputs
from .loads import asinh, loads_in_own_costs

__all__ = [
    "asinh",
    "edges_of",
    "gains_given_each_state",
    "items_and_inputs",
    "loads_in_own_costs",
    "pooled_worths",
]
