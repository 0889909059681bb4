"""Fisher information, over a pool of nB points.

The table has a row per item and state, with the information that it adds about each point. The
summary's first half is each point's information so far, γ + Σ_L η(z)·(xᵀz)². Its second half is
each point's scaled η while it is unlabelled, and 0 after that.
"""

from ...jit import compiled, inlined, simd, simd_sum
from ...utils.arrays import Array
from .kernel import Kernel, row_slice


@simd_sum
def _gain_from_information(added: Array, information: Array, unlabelled: Array) -> float:
    total = 0.0
    for point in range(len(added)):
        before = information[point]
        total += unlabelled[point] * added[point] / (before * (before + added[point]))
    return total


@inlined
def _gain(kernel: Kernel, summary: Array, item: int, state: int) -> float:
    first_point = item * kernel.n_states
    added = kernel.table[row_slice(kernel, first_point + state - 1)]
    unlabelled = summary[kernel.width :]
    gain = _gain_from_information(added, summary, unlabelled)
    for point in range(first_point, first_point + state):  # these leave the sum over U
        gain += unlabelled[point] / (summary[point] + added[point])
    return gain


@inlined
def write_gains(kernel: Kernel, summary: Array, item: int, out: Array) -> None:
    """Write the batch's marginal gain in each state."""
    for index in range(kernel.n_states):
        out[index] = _gain(kernel, summary, item, index + 1)


@simd
def add(kernel: Kernel, summary: Array, item: int, state: int) -> float:
    """Label the batch's first `state` points, and return the gain."""
    gain = _gain(kernel, summary, item, state)
    first_point = item * kernel.n_states
    added = kernel.table[row_slice(kernel, first_point + state - 1)]
    for point in range(len(added)):
        summary[point] += added[point]
    for point in range(first_point, first_point + state):
        summary[kernel.width + point] = 0.0
    return gain


@compiled
@simd
def write_table(squares: Array, rows: Array, eta: Array, table: Array) -> None:
    """Write the (n, B, nB) table.

    Args:
        squares: (P, P) the squared inner products of some set of points.
        rows: (nB,) where each of the pool's points is in that set.
        eta: (n, B) each point's η.
        table: The output.
    """
    n_items, n_states, n_points = table.shape
    for item in range(n_items):
        for index in range(n_states):
            own_squares = squares[rows[item * n_states + index]]
            own_eta = eta[item, index]
            out = table[item, index]
            for point in range(n_points):
                out[point] = own_eta * own_squares[rows[point]]
            if index > 0:
                earlier = table[item, index - 1]
                for point in range(n_points):
                    out[point] += earlier[point]
