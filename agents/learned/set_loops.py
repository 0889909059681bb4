"""The work of `set_items` as compiled loops, for the CPU.

In PyTorch it is a hundred operations on rows of a few numbers, which take longer than all the
network's matrix products. That form is the definition, and the tests hold this one equal to it. It
runs on any other device, and wherever PyTorch has to see each operation.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from cssmp_env.jit import compiled, inlined, simd, simd_sum
from cssmp_env.utils.arrays import Array

from . import set_items
from .set_items import N_CHANNELS, N_STATISTICS, TINY, Items, Observations

BEFORE, OWN, AFTER = range(3)  # the loads that an item is told of


def items_and_inputs(obs: Observations) -> tuple[Items, Tensor]:
    """Return `set_items.open_items` and their `set_items.item_inputs`."""
    n_rows, n_items, n_states = shape = obs["costs"].shape
    # Compiled code checks no index.
    shapes = [shape, shape, shape, (n_rows, n_items + 1), (n_rows, 1), (n_rows, 1)]
    has_shapes = [obs[name].shape for name in _Entries._fields] == shapes
    if not (has_shapes and _suit_loops(*obs.values())):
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
    _describe(entries, _row_starts(out.rows, n_rows), out, np.empty((2, N_STATISTICS)))
    *fields, inputs = map(torch.from_numpy, out)
    return Items(is_open, *fields), inputs


def gains_given_each_state(obs: Observations, items: Items) -> Tensor:
    """Return `set_items.gains_given_each_state`."""
    likelihoods = obs["likelihoods"]
    weights = obs["scenario_weights"]
    n_rows, n_items, n_states, n_scenarios = likelihoods.shape
    has_shapes = likelihoods.shape[:3] == obs["costs"].shape and weights.shape == (
        n_rows,
        n_scenarios,
    )
    if not (has_shapes and _suit_loops(*obs.values())):
        return set_items.gains_given_each_state(obs, items)

    tensors = (likelihoods, weights, items.places % n_items, items.probabilities, items.gains)
    beliefs = _Beliefs._make(tensor.contiguous().numpy() for tensor in tensors)
    by_scenario = np.empty((n_items, n_scenarios), np.float32)
    out = np.zeros((len(items.rows), n_states, n_items), np.float32)
    _write_gains_after(beliefs, _row_starts(items.rows.numpy(), n_rows), by_scenario, out)
    return torch.from_numpy(out)


def loads_in_own_costs(items: Items, cost: Tensor, wanted: Tensor) -> Tensor:
    """Return `set_items.loads_in_own_costs`."""
    if not _suit_loops(cost, items.required):
        return set_items.loads_in_own_costs(items, cost, wanted)
    return _Loads.apply(items, cost, wanted.float())


def _suit_loops(*tensors: Tensor) -> bool:
    is_recorded = torch.jit.is_tracing() or torch.compiler.is_compiling()
    return not is_recorded and all(one.is_cpu and not one.requires_grad for one in tensors)


def _row_starts(rows: Array, n_rows: int) -> Array:
    """Return (m + 1,) where each observation's open items begin, and where the last ones end."""
    return np.searchsorted(rows, np.arange(n_rows + 1))


# The items and their inputs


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


# The gains after each state


class _Beliefs(NamedTuple):
    likelihoods: Array  # (m, n, B, S)
    scenario_weights: Array  # (m, S)
    items: Array  # (M,) each open item's number in its observation
    probabilities: Array  # (M, B)
    gains: Array  # (M, B)


@compiled
def _write_gains_after(beliefs: _Beliefs, starts: Array, by_scenario: Array, out: Array) -> None:
    """Unlike a matrix product, this spends nothing on closed items or on padding."""
    for row in range(len(starts) - 1):
        open_items = range(starts[row], starts[row + 1])
        likelihoods = beliefs.likelihoods[row]
        weights = beliefs.scenario_weights[row]
        count = len(weights)
        while count > 0 and weights[count - 1] == 0:
            count -= 1

        for index in open_items:
            item = beliefs.items[index]
            _write_by_scenario(likelihoods[item], beliefs.gains[index], weights, by_scenario[item])
        for index in open_items:
            for state in range(out.shape[1]):
                seen = likelihoods[beliefs.items[index], state]
                scale = 1 / max(beliefs.probabilities[index, state], TINY)
                for other in beliefs.items[starts[row] : starts[row + 1]]:
                    out[index, state, other] = scale * _dot(seen, by_scenario[other], count)


@simd
def _write_by_scenario(likelihoods: Array, gains: Array, weights: Array, out: Array) -> None:
    """Write an item's expected gain in each scenario, times the scenario's weight."""
    for scenario in range(len(out)):
        out[scenario] = 0
    for state in range(len(gains)):
        for scenario in range(len(out)):
            out[scenario] += weights[scenario] * likelihoods[state, scenario] * gains[state]


@simd_sum
def _dot(first: Array, second: Array, count: int) -> float:
    total: Any = np.float32(0)
    for index in range(count):
        total += first[index] * second[index]
    return total


# The loads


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
        context.worked_out = (items, queue, loads)
        return torch.from_numpy(messages.reshape(len(wanted), 3 * N_CHANNELS))

    @staticmethod
    def backward(context: Any, gradients: Tensor) -> tuple[None, None, Tensor]:
        items, queue, loads = context.worked_out
        cost, wanted = context.saved_tensors
        if torch.is_grad_enabled():  # The gradient is to be differentiated in turn.
            messages = set_items.loads_in_own_costs(items, cost, wanted)
            (gradient,) = torch.autograd.grad(messages, wanted, gradients, create_graph=True)
            return None, None, gradient

        of_loads = np.zeros_like(loads)
        of_wanted = np.empty(wanted.shape, np.float32)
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
    starts = _row_starts(rows, len(items.is_open))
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
