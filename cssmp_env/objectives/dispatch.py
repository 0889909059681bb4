"""The two things that the rules ask of an objective, whether it is built in or plain Python.

A built-in objective has a branch in the first two functions, for a kind that no other has.
"""

from typing import Any

import numpy as np

from ..jit import compiled_as
from ..utils.arrays import Array
from . import coverage, facility, fisher, linear, set_coverage
from .built_in import Kernel


def _write_kernel_gains(kernel: Kernel, summary: Array, item: Any, out: Array) -> None:
    item = np.int64(item)  # one type of index, so that each branch is compiled once
    if kernel.kind == coverage.GRADED_COVERAGE or kernel.kind == coverage.COVERAGE_BY_STATE:
        coverage.write_gains(kernel, summary, item, out)
    elif kernel.kind == facility.FACILITY_LOCATION:
        facility.write_gains(kernel, summary, item, out)
    elif kernel.kind == fisher.FISHER_INFORMATION:
        fisher.write_gains(kernel, summary, item, out)
    elif kernel.kind == linear.LINEAR:
        linear.write_gains(kernel, summary, item, out)
    elif kernel.kind == set_coverage.SET_COVERAGE:
        set_coverage.write_gains(kernel, summary, item, out)
    else:
        out[0] = np.nan


def _add_to_kernel_summary(kernel: Kernel, summary: Array, item: Any, state: int) -> float:
    item = np.int64(item)
    if kernel.kind == coverage.GRADED_COVERAGE or kernel.kind == coverage.COVERAGE_BY_STATE:
        return coverage.add(kernel, summary, item, state)
    if kernel.kind == facility.FACILITY_LOCATION:
        return facility.add(kernel, summary, item, state)
    if kernel.kind == fisher.FISHER_INFORMATION:
        return fisher.add(kernel, summary, item, state)
    if kernel.kind == linear.LINEAR:
        return linear.add(kernel, summary, item, state)
    if kernel.kind == set_coverage.SET_COVERAGE:
        return set_coverage.add(kernel, summary, item, state)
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
