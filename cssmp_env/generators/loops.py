"""The compiled loops of the generators."""

import math

from ..jit import compiled, inlined, simd
from ..utils.arrays import Array
from ..utils.randomness import child_key

# A uniform knapsack's costs are counted in millionths.
KNAPSACK_DECIMALS = 6
KNAPSACK_UNIT = 10**KNAPSACK_DECIMALS


@compiled
@simd
def write_likelihoods(if_poor: Array, if_rich: Array, region_bits: Array, out: Array) -> None:
    """Write the probability of each well's and survey's two states in each scenario.

    A scenario's number has a bit for each region, which is set if the region is rich.

    Args:
        if_poor: (m, n) The probability of an item's second state if all its regions are poor.
        if_rich: (m, n) The same if one of them is rich.
        region_bits: (m, n) The bits of the regions that each item depends on.
        out: (m, n, 2, S) The array to fill.
    """
    n_instances, n_items, _, n_scenarios = out.shape
    for instance in range(n_instances):
        for item in range(n_items):
            poor = if_poor[instance, item]
            rich = if_rich[instance, item]
            bits = region_bits[instance, item]
            first_state = out[instance, item, 0]
            second_state = out[instance, item, 1]
            for scenario in range(n_scenarios):
                probability = rich if scenario & bits else poor
                first_state[scenario] = 1 - probability
                second_state[scenario] = probability


@compiled
@simd
def write_qualities(clients: Array, sites: Array, reaches: Array, out: Array) -> None:
    """Write max(1 − distance / reach, 0) for each site, reach and client.

    Args:
        clients: (m, 2, K) Their coordinates.
        sites: (m, n, 2) Their coordinates.
        reaches: (m, n, B) Each site's reach in each state.
        out: (m, n, B, K) The array to fill.
    """
    n_instances, n_sites, n_states, n_clients = out.shape
    for instance in range(n_instances):
        client_x = clients[instance, 0]
        client_y = clients[instance, 1]
        for site in range(n_sites):
            x = sites[instance, site, 0]
            y = sites[instance, site, 1]
            distances = out[instance, site, n_states - 1]  # until that row is written
            for client in range(n_clients):
                dx = x - client_x[client]
                dy = y - client_y[client]
                distances[client] = math.sqrt(dx * dx + dy * dy)
            for index in range(n_states - 1):
                qualities = out[instance, site, index]
                reach = reaches[instance, site, index]
                for client in range(n_clients):
                    qualities[client] = _quality(distances[client], reach)
            reach = reaches[instance, site, n_states - 1]
            for client in range(n_clients):
                distances[client] = _quality(distances[client], reach)


@inlined
def _quality(distance: float, reach: float) -> float:
    quality = 1 - distance / reach
    return quality if quality > 0 else 0.0


@compiled
@simd
def write_uniform_knapsacks(
    keys: Array, rows: Array, values: Array, costs: Array, required_budget: Array
) -> None:
    """Write the knapsack of each key into its row of three (m, n) arrays.

    An item's value in (0, 1) and its cost from 1 to `KNAPSACK_UNIT` − 1 take 32 random bits each.
    """
    for index in range(len(rows)):
        key = keys[index]
        own_values = values[rows[index]]
        own_costs = costs[rows[index]]
        own_required_budget = required_budget[rows[index]]
        for item in range(len(own_costs)):
            bits = child_key(key, item)
            low_half = bits & 0xFFFFFFFF
            high_half = (bits >> 32) & 0xFFFFFFFF
            cost = 1 + ((high_half * (KNAPSACK_UNIT - 1)) >> 32)
            own_values[item] = (low_half + 0.5) * 2.0**-32
            own_costs[item] = cost
            own_required_budget[item] = cost
