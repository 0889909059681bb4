"""A built-in objective's numbers, in one form for all kinds, so that each loop is compiled once."""

from typing import NamedTuple

import numpy as np

from ...jit import inlined
from ...utils.arrays import Array, read_only

# The kinds of kernel. Each has a branch in both functions of dispatch.py.
NO_KIND = -1
GRADED_COVERAGE = 0
COVERAGE_BY_STATE = 1
FACILITY_LOCATION = 2
FISHER_INFORMATION = 3
LINEAR = 4


class Kernel(NamedTuple):
    """A table of numbers, and the kind of objective that says how to read it."""

    kind: int
    n_states: int
    width: int
    table: Array  # flat and read-only; each row has `width` numbers


NO_KERNEL = Kernel(kind=NO_KIND, n_states=0, width=0, table=read_only(np.zeros(0)))


def make_kernel(kind: int, table: Array, n_states: int, batch_size: int | None = None) -> Kernel:
    """Return the kernel of an objective, or of a batch of objectives.

    Args:
        kind: Which kind of objective it is.
        table: Its numbers. The last axis is a row.
        n_states: B.
        batch_size: The length of a first axis of `table` that is kept, with an objective each.
    """
    shape = (-1,) if batch_size is None else (batch_size, -1)
    flat = read_only(np.ascontiguousarray(table).reshape(shape))
    return Kernel(kind=kind, n_states=n_states, width=table.shape[-1], table=flat)


@inlined
def row_slice(kernel: Kernel, row: int) -> slice:
    """Return where a row lies in `kernel.table`."""
    return slice(row * kernel.width, (row + 1) * kernel.width)
