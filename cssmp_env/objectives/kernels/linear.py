"""A linear objective. The table holds each item's value in each state, whatever else is picked."""

from ...jit import inlined
from ...utils.arrays import Array
from .kernel import Kernel


@inlined
def write_gains(kernel: Kernel, item: int, out: Array) -> None:
    """Write the item's value in each state."""
    for index in range(kernel.n_states):
        out[index] = kernel.table[item * kernel.n_states + index]


@inlined
def gain(kernel: Kernel, item: int, state: int) -> float:
    """Return the item's value in one state."""
    return kernel.table[item * kernel.n_states + state - 1]
