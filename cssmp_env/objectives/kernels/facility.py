"""Facility location. The summary is the service that each client gets from its best site so far.

The table has a row per item and state, with the service that each client would get from it.
"""

from ...jit import inlined, simd, simd_sum
from ...utils.arrays import Array
from .kernel import Kernel, row_slice


@simd_sum
def _improvement(service: Array, best: Array) -> float:
    total = 0.0
    for client in range(len(service)):
        difference = service[client] - best[client]
        total += difference if difference > 0 else 0.0
    return total


@inlined
def write_gains(kernel: Kernel, best: Array, item: int, out: Array) -> None:
    """Write the site's marginal gain in each state."""
    for index in range(kernel.n_states):
        service = kernel.table[row_slice(kernel, item * kernel.n_states + index)]
        out[index] = _improvement(service, best)


@simd
def add(kernel: Kernel, best: Array, item: int, state: int) -> float:
    """Open the site, and return the gain."""
    service = kernel.table[row_slice(kernel, item * kernel.n_states + state - 1)]
    gain = _improvement(service, best)
    for client in range(len(service)):
        best[client] = service[client] if service[client] > best[client] else best[client]
    return gain
