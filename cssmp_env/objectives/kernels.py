"""Compiled marginal gains of the built-in objectives.

Hot loops call `add` and `item_gains`. From Python they go to the objective's own methods; in compiled code they are
replaced by the branches below. Gains are exactly monotone in floating point, which lazy greedy relies on.
"""

from typing import Any

import numpy as np
from numba.extending import overload, register_jitable

from ..arrays import Array
from ..compiled import OPTIONS, compiled, shared
from .base import COVERAGE, FACILITY, FISHER, GRADED_COVERAGE, LINEAR

# Reordering a sum lets it use SIMD; the order is still the same on every call.
SUMS = {**OPTIONS, "fastmath": {"reassoc"}}
INLINED = {**OPTIONS, "forceinline": True}


def add(kernel: Any, summary: Array, item: int, state: int) -> float:
    """Put an item into `summary` and return the gain."""
    return kernel.add(summary, int(item), int(state))


def item_gains(kernel: Any, summary: Array, item: int, out: Array) -> None:
    """Write the item's gain in each state into `out`."""
    out[: kernel.n_states] = kernel.item_gains(summary, int(item))


@register_jitable(**SUMS)
def covered(row: Array, uncovered: Array) -> float:
    total = 0.0
    for topic in range(len(row)):
        total += row[topic] * uncovered[topic]
    return total


@register_jitable(**SUMS)
def _improvement(row: Array, best: Array) -> float:
    total = 0.0
    for client in range(len(row)):
        step = row[client] - best[client]
        total += step if step > 0 else 0.0
    return total


@register_jitable(**SUMS)
def _informed(row: Array, information: Array, unlabelled: Array) -> float:
    total = 0.0
    for point in range(len(row)):
        total += unlabelled[point] * row[point] / (information[point] * (information[point] + row[point]))
    return total


@shared
def _gain(kernel: Any, summary: Array, item: int, state: int) -> float:
    width, first = kernel.width, item * kernel.n_states
    start = (first + state - 1) * width
    row = kernel.table[start : start + width]
    if kernel.kind == COVERAGE:
        return covered(row, summary)
    if kernel.kind == FACILITY:
        return _improvement(row, summary)
    gain = _informed(row, summary, summary[width:])
    for point in range(first, first + state):  # the labelled points leave the sum over U
        gain += summary[width + point] / (summary[point] + row[point])
    return gain


@register_jitable(**INLINED)
def _item_gains(kernel: Any, summary: Array, item: Any, out: Array) -> None:
    if kernel.kind == GRADED_COVERAGE:
        whole = covered(kernel.table[item * kernel.width : (item + 1) * kernel.width], summary) / kernel.n_states
        for state in range(kernel.n_states):
            out[state] = whole * (state + 1)
    elif kernel.kind == LINEAR:
        for state in range(kernel.n_states):
            out[state] = kernel.table[item * kernel.n_states + state]
    else:
        for state in range(kernel.n_states):
            out[state] = _gain(kernel, summary, item, state + 1)


@shared
def _add(kernel: Any, summary: Array, item: Any, state: Any) -> float:
    width, first = kernel.width, item * kernel.n_states
    if kernel.kind == LINEAR:
        return kernel.table[first + state - 1]
    if kernel.kind == GRADED_COVERAGE:
        row, level = kernel.table[item * width : (item + 1) * width], state / kernel.n_states
        gain = covered(row, summary) / kernel.n_states * state
        for topic in range(width):
            summary[topic] *= 1 - level * row[topic]
        return gain
    gain = _gain(kernel, summary, item, state)
    row = kernel.table[(first + state - 1) * width : (first + state) * width]
    if kernel.kind == COVERAGE:
        for topic in range(width):
            summary[topic] *= 1 - row[topic]
    elif kernel.kind == FACILITY:
        for client in range(width):
            summary[client] = row[client] if row[client] > summary[client] else summary[client]
    elif kernel.kind == FISHER:
        for point in range(width):
            summary[point] += row[point]
        for point in range(first, first + state):
            summary[width + point] = 0.0
    return gain


# Casting the indices first means that each body is compiled once, not once per integer type.
@overload(item_gains, jit_options=INLINED, strict=False)
def _compiled_item_gains(kernel: Any, summary: Any, item: Any, out: Any) -> Any:
    return lambda kernel, summary, item, out: _item_gains(kernel, summary, np.int64(item), out)


@overload(add, jit_options=INLINED, strict=False)
def _compiled_add(kernel: Any, summary: Any, item: Any, state: Any) -> Any:
    return lambda kernel, summary, item, state: _add(kernel, summary, np.int64(item), np.int64(state))


@shared
def copy_into(target: Array, source: Array) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@shared
def summarize(kernel: Any, start: Array, states: Array, summary: Array) -> float:
    """Rebuild `summary` from a realization, and return f − f(0)."""
    copy_into(summary, start)
    value = 0.0
    for item in range(len(states)):
        if states[item] > 0:
            value += add(kernel, summary, item, states[item])
    return value


@compiled
def add_one(kernel: Any, summary: Array, item: int, state: int) -> float:
    return add(kernel, summary, item, state)


@compiled
def all_gains(kernel: Any, summary: Array, out: Array) -> None:
    for item in range(len(out)):
        item_gains(kernel, summary, item, out[item])
