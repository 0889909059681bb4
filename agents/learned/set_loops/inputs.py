"""The open items, and the network's inputs for each."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from cssmp_env.jit import compiled, inlined, simd
from cssmp_env.utils.arrays import Array

from .. import set_items
from ..set_items import N_STATISTICS, TINY, Items, Observations
from .shared import can_use_loops, row_starts


def items_and_inputs(obs: Observations) -> tuple[Items, Tensor]:
    """Return `set_items.open_items` and their `set_items.item_inputs`."""
    n_rows, n_items, n_states = shape = obs["costs"].shape
    # Compiled code checks no index.
    shapes = [shape, shape, shape, (n_rows, n_items + 1), (n_rows, 1), (n_rows, 1)]
    has_shapes = [obs[name].shape for name in _Entries._fields] == shapes
    if not (has_shapes and can_use_loops(*obs.values())):
        items = set_items.open_items(obs)
        return items, set_items.item_inputs(obs, items)

    entries = _Entries._make(obs[name].contiguous().numpy() for name in _Entries._fields)
    is_open = set_items.which_are_open(obs)
    places = np.flatnonzero(is_open.numpy())
    probabilities, gains, costs = np.empty((3, len(places), n_states), np.float32)
    out = _Description(
        rows=places // n_items,
        places=places,
        gain_units=np.empty(n_rows, np.float32),
        probabilities=probabilities,
        gains=gains,
        costs=costs,
        required=np.empty(len(places), np.float32),
        inputs=np.empty((len(places), 2 * N_STATISTICS), np.float32),
    )
    _describe(entries, row_starts(out.rows, n_rows), out, np.empty((2, N_STATISTICS)))
    *fields, inputs = map(torch.from_numpy, out)
    return Items(is_open, *fields), inputs


class _Entries(NamedTuple):
    """The entries of m observations that describe their items."""

    probabilities: Array  # (m, n, B)
    gains: Array  # (m, n, B)
    costs: Array  # (m, n, B)
    action_mask: Array  # (m, n + 1)
    budget_left: Array  # (m, 1)
    forfeit: Array  # (m, 1)


class _Description(NamedTuple):
    """The fields of `Items` after the first, and the network's inputs."""

    rows: Array
    places: Array
    gain_units: Array
    probabilities: Array
    gains: Array
    costs: Array
    required: Array
    inputs: Array  # (M, 2 N_STATISTICS)


@compiled
def _describe(entries: _Entries, starts: Array, out: _Description, scratch: Array) -> None:
    for row in range(len(starts) - 1):
        open_items = range(starts[row], starts[row + 1])
        out.gain_units[row] = TINY
        for index in open_items:
            _write_states(entries, out, row, index)
        for index in open_items:
            _write_statistics(entries, out, row, index)
        _write_z_scores(out.inputs[starts[row] : starts[row + 1]], scratch[0], scratch[1])


@inlined
def _write_states(entries: _Entries, out: _Description, row: int, index: int) -> None:
    """Write an open item's states, with gains that are not yet in the observation's units."""
    item = out.places[index] - row * entries.costs.shape[1]
    budget_left = max(entries.budget_left[row, 0], np.float32(TINY))
    for state in range(entries.costs.shape[2]):
        probability = entries.probabilities[row, item, state]
        cost = min(entries.costs[row, item, state] / budget_left, 2)
        gain = entries.gains[row, item, state] if probability > 0 and cost <= 1 else 0
        out.probabilities[index, state] = probability
        out.costs[index, state] = cost
        out.gains[index, state] = gain
        out.gain_units[row] = max(out.gain_units[row], abs(gain))


@inlined
def _write_statistics(entries: _Entries, out: _Description, row: int, index: int) -> None:
    """Put an open item's gains in the observation's units, and sum up its states."""
    mean_gain = 0.0
    mean_absolute_gain = 0.0
    mean_cost = 0.0
    overflow_probability = 0.0
    worst_cost = 0.0
    best_gain = -np.inf
    least_cost = 2.0
    for state in range(out.costs.shape[1]):
        out.gains[index, state] /= out.gain_units[row]
        probability = out.probabilities[index, state]
        gain = out.gains[index, state]
        cost = out.costs[index, state]
        best_gain = max(best_gain, gain)
        if probability > 0:
            mean_gain += probability * gain
            mean_absolute_gain += probability * abs(gain)
            mean_cost += probability * min(cost, 1)
            overflow_probability += probability * (cost > 1)
            worst_cost = max(worst_cost, cost)
            least_cost = min(least_cost, cost)
    forfeit = entries.forfeit[row, 0]
    required = least_cost if forfeit > 0 else worst_cost
    slack = max(1 - required, 0)

    out.required[index] = required
    inputs = out.inputs[index]
    inputs[0] = mean_gain
    inputs[1] = _log_share(max(mean_gain, 0))
    inputs[2] = mean_absolute_gain
    inputs[3] = best_gain
    inputs[4] = mean_cost
    inputs[5] = _log_share(mean_cost)
    inputs[6] = worst_cost
    inputs[7] = overflow_probability
    inputs[8] = slack
    inputs[9] = _log_share(slack)
    inputs[10] = entries.action_mask[row, out.places[index] - row * entries.costs.shape[1]]
    inputs[11] = forfeit


@inlined
def _log_share(share: float) -> float:
    return math.log(np.float32(share + 0.01)) / 2 + 1


@simd
def _write_z_scores(inputs: Array, means: Array, scales: Array) -> None:
    """Fill the second half of one observation's inputs from the first."""
    weight = 1 / max(len(inputs), 1)
    for column in range(len(means)):
        means[column] = 0.0
        scales[column] = 1e-4
    for index in range(len(inputs)):
        for column in range(len(means)):
            means[column] += weight * inputs[index, column]
    for index in range(len(inputs)):
        for column in range(len(means)):
            scales[column] += weight * (inputs[index, column] - means[column]) ** 2
    for column in range(len(means)):
        scales[column] = 1 / math.sqrt(scales[column])
    for index in range(len(inputs)):
        for column in range(len(means)):
            deviation = inputs[index, column] - means[column]
            inputs[index, N_STATISTICS + column] = scales[column] * deviation
