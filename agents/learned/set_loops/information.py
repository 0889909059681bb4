"""What an item's state would tell of the others, for `set_network.Information`."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from cssmp_env.jit import compiled, inlined, simd, simd_sum
from cssmp_env.utils.arrays import Array

from .. import set_items
from ..set_items import N_CHANNELS, TINY, Items, Observations
from .shared import can_use_loops, gradient_with_graph, row_starts


def gains_given_each_state(obs: Observations, items: Items) -> Tensor:
    """Return `set_items.gains_given_each_state`."""
    likelihoods = obs["likelihoods"]
    weights = obs["scenario_weights"]
    n_rows, n_items, n_states, n_scenarios = likelihoods.shape
    # Compiled code checks no index.
    has_shapes = (
        items.is_open.shape == (n_rows, n_items)
        and items.probabilities.shape == items.gains.shape == (len(items.rows), n_states)
        and weights.shape == (n_rows, n_scenarios)
    )
    if not (has_shapes and can_use_loops(*obs.values())):
        return set_items.gains_given_each_state(obs, items)

    tensors = (likelihoods, weights, items.places % n_items, items.probabilities, items.gains)
    beliefs = _Beliefs._make(tensor.contiguous().numpy() for tensor in tensors)
    by_scenario = np.empty((n_items, n_scenarios), np.float32)
    out = np.zeros((len(items.rows), n_states, n_items), np.float32)
    _write_gains_after(beliefs, row_starts(items.rows.numpy(), n_rows), by_scenario, out)
    return torch.from_numpy(out)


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


def pooled_worths(items: Items, gains_after: Tensor, lines: Tensor) -> Tensor:
    """Return `set_items.pooled_worths`."""
    has_shape = gains_after.shape == (*items.costs.shape, items.is_open.shape[1])
    if not (has_shape and can_use_loops(gains_after, items.costs)):
        return set_items.pooled_worths(items, gains_after, lines)
    return _Worths.apply(items, gains_after, lines.float())


class _Pairs(NamedTuple):
    starts: Array  # (m + 1,)
    items: Array  # (M,) each open item's number in its observation
    remaining: Array  # (M, B) the share of the budget that is left after it
    required: Array  # (M,)
    gains_after: Array  # (M, B, n)
    slopes: Array  # (M, channels)
    intercepts: Array  # (M, channels)


class _Worths(torch.autograd.Function):
    """`pooled_worths`, with the gradient of `lines`."""

    @staticmethod
    def forward(context: Any, items: Items, gains_after: Tensor, lines: Tensor) -> Tensor:
        n_rows, n_items = items.is_open.shape
        slopes, intercepts = np.split(lines.detach().numpy(), 2, axis=1)
        pairs = _Pairs(
            starts=row_starts(items.rows.numpy(), n_rows),
            items=items.places.numpy() % n_items,
            remaining=np.maximum(1 - items.costs.contiguous().numpy(), 0),
            required=items.required.numpy(),
            gains_after=gains_after.contiguous().numpy(),
            slopes=4 + 4 * slopes,
            intercepts=intercepts.copy(),
        )
        highest, total = np.zeros((2, *items.costs.shape, N_CHANNELS), np.float32)
        _write_worths(pairs, highest, total)
        context.save_for_backward(gains_after, lines)
        context.items = items
        context.worked_out = (pairs, highest)
        return torch.from_numpy(np.concatenate([highest, total], axis=2))

    @staticmethod
    def backward(context: Any, gradients: Tensor) -> tuple[None, None, Tensor]:
        if torch.is_grad_enabled():
            return None, None, gradient_with_graph(set_items.pooled_worths, context, gradients)
        pairs, highest = context.worked_out
        of_highest, of_total = (half.copy() for half in np.split(gradients.numpy(), 2, axis=2))
        of_slopes, of_intercepts = np.zeros((2, *pairs.slopes.shape), np.float32)
        _add_to_lines(pairs, highest, of_highest, of_total, of_slopes, of_intercepts)
        return None, None, torch.from_numpy(np.concatenate([4 * of_slopes, of_intercepts], axis=1))


@compiled
@simd
def _write_worths(pairs: _Pairs, highest: Array, total: Array) -> None:
    for row in range(len(pairs.starts) - 1):
        open_items = range(pairs.starts[row], pairs.starts[row + 1])
        for index in open_items:
            for state in range(highest.shape[1]):
                for other in open_items:
                    if _is_ruled_out(pairs, other, index, state):
                        continue
                    gain = pairs.gains_after[index, state, pairs.items[other]]
                    for channel in range(highest.shape[2]):
                        cell = (index, state, channel)
                        worth = _worth(pairs, gain, other, channel)
                        highest[cell] = worth if worth > highest[cell] else highest[cell]
                        total[cell] += worth


@compiled
@simd
def _add_to_lines(
    pairs: _Pairs,
    highest: Array,
    of_highest: Array,
    of_total: Array,
    of_slopes: Array,
    of_intercepts: Array,
) -> None:
    """Pass the gradient back. That of a maximum goes to the first item that attains it."""
    for row in range(len(pairs.starts) - 1):
        open_items = range(pairs.starts[row], pairs.starts[row + 1])
        for index in open_items:
            for state in range(highest.shape[1]):
                for other in open_items:
                    if _is_ruled_out(pairs, other, index, state):
                        continue
                    gain = pairs.gains_after[index, state, pairs.items[other]]
                    for channel in range(highest.shape[2]):
                        cell = (index, state, channel)
                        worth = _worth(pairs, gain, other, channel)
                        taken = (worth == highest[cell]) * of_highest[cell]
                        of_highest[cell] -= taken
                        of_worth = (worth > 0) * (of_total[cell] + taken)
                        of_slopes[other, channel] += gain * of_worth
                        of_intercepts[other, channel] += of_worth


@inlined
def _is_ruled_out(pairs: _Pairs, other: int, index: int, state: int) -> bool:
    """Return whether `other` cannot follow the pick of the open item `index` in this state."""
    return other == index or pairs.required[other] > pairs.remaining[index, state]


@inlined
def _worth(pairs: _Pairs, gain: float, item: int, channel: int) -> Any:
    worth = gain * pairs.slopes[item, channel] + pairs.intercepts[item, channel]
    return worth if worth > 0 else np.float32(0)
