"""The loads on the budget, for `set_network.Slack`."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from cssmp_env.jit import compiled, simd
from cssmp_env.utils.arrays import Array

from .. import set_items
from ..set_items import N_CHANNELS, Items
from .shared import can_use_loops, gradient_with_graph, row_starts

BEFORE, OWN, AFTER = range(3)  # the loads that an item is told of


def loads_in_own_costs(items: Items, cost: Tensor, wanted: Tensor) -> Tensor:
    """Return `set_items.loads_in_own_costs`."""
    if not can_use_loops(cost, items.required):
        return set_items.loads_in_own_costs(items, cost, wanted)
    return _Loads.apply(items, cost, wanted.float())


class _Queue(NamedTuple):
    """The open items in order of their observation, and then of slack. All are by *position*."""

    starts: Array  # (m + 1,) each observation's first position
    items: Array  # (M,)
    slack: Array  # (M,)
    cost: Array  # (M,)
    firsts: Array  # (M,) the first position that has the same observation and slack
    lasts: Array  # (M,) and the last


class _Loads(torch.autograd.Function):
    """`loads_in_own_costs`, with the gradient of `wanted`."""

    @staticmethod
    def forward(context: Any, items: Items, cost: Tensor, wanted: Tensor) -> Tensor:
        queue = _queue_of(items, cost)
        loads, messages = np.empty((2, len(wanted), 3, N_CHANNELS), np.float32)
        scratch = np.empty((2, N_CHANNELS), np.float32)
        _write_loads(queue, wanted.detach().contiguous().numpy(), loads, scratch[0], scratch[1])
        _write_messages(queue, loads, messages)
        context.save_for_backward(cost, wanted)
        context.items = items
        context.worked_out = (queue, loads)
        return torch.from_numpy(messages.reshape(len(wanted), 3 * N_CHANNELS))

    @staticmethod
    def backward(context: Any, gradients: Tensor) -> tuple[None, None, Tensor]:
        if torch.is_grad_enabled():
            return (
                None,
                None,
                gradient_with_graph(set_items.loads_in_own_costs, context, gradients),
            )
        queue, loads = context.worked_out
        of_loads = np.zeros_like(loads)
        of_wanted = np.empty((len(loads), N_CHANNELS), np.float32)
        scratch = np.empty((2, N_CHANNELS), np.float32)
        _add_to_loads(queue, gradients.contiguous().numpy().reshape(loads.shape), of_loads)
        _write_gradient(queue, loads, of_loads, of_wanted, scratch[0], scratch[1])
        return None, None, torch.from_numpy(of_wanted)


def _queue_of(items: Items, cost: Tensor) -> _Queue:
    rows = items.rows.numpy()
    slack = 1 - items.required.numpy()
    keys = 4.0 * rows + slack  # Slack runs from −1 to 1.
    order = np.argsort(keys)
    firsts, lasts = np.empty((2, len(order)), np.int64)
    _write_runs(keys[order], firsts, lasts)
    starts = row_starts(rows, len(items.is_open))
    return _Queue(starts, order, slack[order], cost.numpy()[order], firsts, lasts)


@compiled
def _write_runs(keys: Array, firsts: Array, lasts: Array) -> None:
    first = 0
    for position in range(len(keys)):
        first = first if keys[position] == keys[first] else position
        firsts[position] = first
    last = len(keys) - 1
    for position in range(len(keys) - 1, -1, -1):
        last = last if keys[position] == keys[last] else position
        lasts[position] = last


@compiled
@simd
def _write_loads(queue: _Queue, wanted: Array, loads: Array, demand: Array, highest: Array) -> None:
    channels = range(len(demand))
    for row in range(len(queue.starts) - 1):
        for channel in channels:
            demand[channel] = 0
            highest[channel] = -1
        for position in range(queue.starts[row], queue.starts[row + 1]):
            item = queue.items[position]
            for channel in channels:
                demand[channel] += queue.cost[position] * wanted[item, channel]
                load = demand[channel] - queue.slack[position]
                loads[position, BEFORE, channel] = highest[channel]
                loads[position, OWN, channel] = load
                highest[channel] = load if load > highest[channel] else highest[channel]

        for channel in channels:
            highest[channel] = -np.inf
        for position in range(queue.starts[row + 1] - 1, queue.starts[row] - 1, -1):
            for channel in channels:
                load = loads[position, OWN, channel]
                highest[channel] = load if load > highest[channel] else highest[channel]
                loads[position, AFTER, channel] = highest[channel]


@compiled
@simd
def _write_messages(queue: _Queue, loads: Array, messages: Array) -> None:
    for position in range(len(loads)):
        item = queue.items[position]
        cost = queue.cost[position]
        scale = np.float32(1 / (cost + 0.01))
        for kind in range(3):
            source = queue.firsts[position] if kind == BEFORE else queue.lasts[position]
            for channel in range(loads.shape[2]):
                messages[item, kind, channel] = scale * (loads[source, kind, channel] - cost)


@compiled
@simd
def _add_to_loads(queue: _Queue, of_messages: Array, of_loads: Array) -> None:
    """Pass the gradient back through `_write_messages`."""
    for position in range(len(of_loads)):
        item = queue.items[position]
        scale = np.float32(1 / (queue.cost[position] + 0.01))
        for kind in range(3):
            source = queue.firsts[position] if kind == BEFORE else queue.lasts[position]
            for channel in range(of_loads.shape[2]):
                of_loads[source, kind, channel] += scale * of_messages[item, kind, channel]


@compiled
@simd
def _write_gradient(
    queue: _Queue, loads: Array, of_loads: Array, of_wanted: Array, carried: Array, total: Array
) -> None:
    """Pass it back through `_write_loads`. A maximum's is carried to the load that attains it."""
    channels = range(len(total))
    for row in range(len(queue.starts) - 1):
        for channel in channels:
            carried[channel] = 0
            total[channel] = 0
        for position in range(queue.starts[row], queue.starts[row + 1]):
            for channel in channels:
                carried[channel] += of_loads[position, AFTER, channel]
                attains = loads[position, OWN, channel] == loads[position, AFTER, channel]
                of_loads[position, OWN, channel] += attains * carried[channel]
                carried[channel] -= attains * carried[channel]

        for position in range(queue.starts[row + 1] - 1, queue.starts[row] - 1, -1):
            item = queue.items[position]
            for channel in channels:
                attains = loads[position, OWN, channel] > loads[position, BEFORE, channel]
                total[channel] += of_loads[position, OWN, channel] + attains * carried[channel]
                carried[channel] += of_loads[position, BEFORE, channel] - attains * carried[channel]
                of_wanted[item, channel] = queue.cost[position] * total[channel]


def asinh(numbers: Tensor) -> Tensor:
    """Return `numbers.asinh()`."""
    return _Asinh.apply(numbers) if can_use_loops(numbers.detach()) else numbers.asinh()


class _Asinh(torch.autograd.Function):
    """`torch.asinh` by its formula. On the CPU, PyTorch's own is not vectorized."""

    @staticmethod
    def forward(context: Any, numbers: Tensor) -> Tensor:
        context.save_for_backward(numbers)
        roots = numbers.square().add_(1).sqrt_()
        return roots.sub_(1).add_(numbers.abs()).log1p_().copysign_(numbers)

    @staticmethod
    def backward(context: Any, gradients: Tensor) -> Tensor:
        (numbers,) = context.saved_tensors
        return gradients * numbers.square().add_(1).rsqrt_()
