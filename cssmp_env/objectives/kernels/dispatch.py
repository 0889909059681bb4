"""The two things that the rules ask of an objective, whether it is built in or plain Python.

A kernel's gains must never rise as picks are added, not even by rounding: lazy greedy relies on it.
"""

from typing import Any

import numpy as np

from ...jit import compiled, compiled_as
from ...utils.arrays import Array
from . import coverage, facility, fisher, linear
from .kernel import (
    COVERAGE_BY_STATE,
    FACILITY_LOCATION,
    FISHER_INFORMATION,
    GRADED_COVERAGE,
    LINEAR,
    Kernel,
)


def _write_kernel_gains(kernel: Kernel, summary: Array, item: Any, out: Array) -> None:
    item = np.int64(item)  # one type of index, so that each branch is compiled once
    if kernel.kind == GRADED_COVERAGE:
        coverage.write_graded_gains(kernel, summary, item, out)
    elif kernel.kind == COVERAGE_BY_STATE:
        coverage.write_gains(kernel, summary, item, out)
    elif kernel.kind == FACILITY_LOCATION:
        facility.write_gains(kernel, summary, item, out)
    elif kernel.kind == FISHER_INFORMATION:
        fisher.write_gains(kernel, summary, item, out)
    elif kernel.kind == LINEAR:
        linear.write_gains(kernel, item, out)
    else:
        out[0] = np.nan


def _add_to_kernel_summary(kernel: Kernel, summary: Array, item: Any, state: int) -> float:
    item = np.int64(item)
    if kernel.kind == GRADED_COVERAGE:
        return coverage.add_graded(kernel, summary, item, state)
    if kernel.kind == COVERAGE_BY_STATE:
        return coverage.add(kernel, summary, item, state)
    if kernel.kind == FACILITY_LOCATION:
        return facility.add(kernel, summary, item, state)
    if kernel.kind == FISHER_INFORMATION:
        return fisher.add(kernel, summary, item, state)
    if kernel.kind == LINEAR:
        return linear.gain(kernel, item, state)
    return np.nan


@compiled_as(_write_kernel_gains)
def write_marginal_gains(objective: Any, summary: Array, item: int, out: Array) -> None:
    """Write what the item would add to f in each of its states into the (B,) `out`."""
    if isinstance(objective, Kernel):
        _write_kernel_gains(objective, summary, item, out)
    else:
        out[: objective.n_states] = objective.item_gains(summary, int(item))


@compiled_as(_add_to_kernel_summary)
def add_to_summary(objective: Any, summary: Array, item: int, state: int) -> float:
    """Put a pick into the objective's summary, in place, and return what it adds to f."""
    if isinstance(objective, Kernel):
        return _add_to_kernel_summary(objective, summary, item, int(state))
    return objective.add(summary, int(item), int(state))


@compiled
def add_one(kernel: Kernel, summary: Array, item: int, state: int) -> float:
    """Do as `add_to_summary`, as machine code for a caller in Python."""
    return add_to_summary(kernel, summary, item, state)


@compiled
def write_all_gains(kernel: Kernel, summary: Array, out: Array) -> None:
    """Write every item's marginal gains into the (n, B) `out`."""
    for item in range(len(out)):
        write_marginal_gains(kernel, summary, item, out[item])
