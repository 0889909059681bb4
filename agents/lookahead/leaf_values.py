"""The value of a realization that the search has not expanded: a knapsack of expected gains.

It is about what an agent would earn that packs the remaining budget now, by the present belief,
and learns nothing more. All value of information therefore comes from the search above it.
"""

from typing import Any, NamedTuple

import numpy as np

from cssmp_env.core.belief import posterior_mean
from cssmp_env.core.rules import fits, is_legal, outcome
from cssmp_env.core.state import Episode, Problem
from cssmp_env.jit import ZERO, compiled, inlined, simd
from cssmp_env.objectives.dispatch import write_marginal_gains
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.ties import TIE

from .myopic import LEAST_COST

# A legal item that gains in some state.
OFFER = np.dtype(
    [
        ("item", np.int64),
        ("cost", np.float64),  # expected
        ("room", np.float64),  # the budget that must remain for it to pay
    ]
)
# An offer that fits at a leaf, and is expected to gain there.
CHOICE = np.dtype(
    [
        ("row", np.int64),  # among the offers
        ("gain", np.float64),  # expected
        ("room", np.float64),
        ("divisor", np.float64),  # of its gain, for its score
        ("score", np.float64),  # at least its true one; 0 once it is packed
    ]
)
HEADER = np.dtype([("n_offers", np.int64), ("largest_gain", np.float64)])


class GainTable(NamedTuple):
    """What up to k items gain at one realization, and scratch for packing them."""

    header: Array  # (1,) of HEADER; the largest gain is that of any offer in any state
    offers: Array  # (k,) of OFFER
    gains_by_scenario: Array  # (k, S) each offer's expected gain, were the scenario known
    choices: Array  # (k,) of CHOICE
    weights: Array  # (S + 1,) the belief, less what the packed items have taken in each scenario


class Leaf(NamedTuple):
    """What `leaf_value` finds."""

    value: float
    can_gain: bool  # whether any offer fits
    n_means: int  # over the scenarios, as a measure of its work


def new_gain_table(n_items: int, n_scenarios: int) -> GainTable:
    """Return a table with room for so many items."""
    return GainTable(
        header=np.zeros(1, HEADER),
        offers=np.zeros(n_items, OFFER),
        gains_by_scenario=np.zeros((n_items, n_scenarios)),
        choices=np.zeros(n_items, CHOICE),
        weights=np.zeros(n_scenarios + 1),
    )


@inlined
def look_at(problem: Problem, episode: Episode, item: int) -> None:
    """Write an item's marginal gains and probabilities into the episode's scratch.

    `expected_outcome` does so too, but with an objective in plain Python it would loop over the
    scenarios in Python.
    """
    write_marginal_gains(problem.objective, episode.summary, item, episode.gains)
    scenarios: Any = problem.scenarios
    likelihoods = scenarios.likelihoods[item]
    _write_probabilities(likelihoods, episode.scenario_weights, episode.probabilities)


@inlined
def tabulate_gains(problem: Problem, episode: Episode, items: Array, table: GainTable) -> None:
    """Fill in the table's offers, from those of `items` that are legal."""
    scenarios: Any = problem.scenarios
    n_offers = 0
    largest_gain = 0.0
    for item in items:
        if not is_legal(problem, episode, item):
            continue
        look_at(problem, episode, item)
        expected_cost = 0.0
        upside = 0.0
        upside_cost = 0.0
        for index in range(len(episode.gains)):
            probability = episode.probabilities[index]
            result = outcome(problem, episode, item, index + 1)
            episode.gains[index] = result.reward
            expected_cost += probability * result.cost
            if result.reward > 0 and probability > 0:
                upside += probability * result.reward
                upside_cost += probability * result.reward * result.cost
                largest_gain = max(largest_gain, result.reward)
        if upside > 0:
            offer = table.offers[n_offers]
            offer["item"] = item
            offer["cost"] = max(expected_cost, LEAST_COST)
            # Under forfeit an item is legal sooner than it is likely to pay.
            offer["room"] = max(float(problem.required_budget[item]), upside_cost / upside)
            likelihoods = scenarios.likelihoods[item]
            _write_scenario_means(likelihoods, episode.gains, table.gains_by_scenario[n_offers])
            n_offers += 1
    table.header[0]["n_offers"] = n_offers
    table.header[0]["largest_gain"] = largest_gain


@compiled
def _write_probabilities(likelihoods: Array, weights: Array, out: Array) -> None:
    for index in range(len(out)):
        out[index] = posterior_mean(likelihoods[index], weights)


@compiled
@simd
def _write_scenario_means(likelihoods: Array, gains: Array, out: Array) -> None:
    """Write the (S,) means of (B,) gains under (B, S) likelihoods."""
    for scenario in range(len(out)):
        out[scenario] = 0.0
    for index in range(len(gains)):
        gain = gains[index]
        if gain != 0:
            row = likelihoods[index]
            for scenario in range(len(out)):
                out[scenario] += gain * row[scenario]


@compiled
def leaf_value(table: GainTable, episode: Episode, required_budget: Array, overlap: float) -> Leaf:
    """Return the better of two greedy packings: by gain per cost, and by gain.

    Args:
        table: Made at this episode, or at an earlier point that had the same marginal gains.
        episode: The realization to value.
        required_budget: (n,) as in `Problem`.
        overlap: The share of their gains that the other items lose when one pick brings the
            largest gain there is; a smaller gain takes as much less. It is 0 if values add up, and
            1 if one success is enough. In both cases a packing's value is exact, given its costs.
    """
    n_fitting = ZERO
    n_choices = ZERO
    for row in range(table.header[0]["n_offers"]):
        offer = table.offers[row]
        item = offer["item"]
        if episode.states[item] == 0 and fits(required_budget[item], episode.remaining_budget[0]):
            n_fitting += 1
            choice = table.choices[n_choices]
            choice["row"] = row
            choice["gain"] = posterior_mean(table.gains_by_scenario[row], episode.scenario_weights)
            choice["room"] = offer["room"]
            n_choices += int(choice["gain"] > 0)  # without a branch
    if n_choices == 0:
        return Leaf(0.0, n_fitting > 0, n_fitting)

    value = 0.0
    n_means = n_fitting
    for is_per_cost in (True, False):
        for place in range(n_choices):
            choice = table.choices[place]
            choice["divisor"] = table.offers[choice["row"]]["cost"] if is_per_cost else 1.0
            choice["score"] = choice["gain"] / choice["divisor"]
        packed_value, new_means = _pack(table, n_choices, episode, overlap)
        value = max(value, packed_value)
        n_means += new_means
    return Leaf(value, True, n_means)


@inlined
def _pack(table: GainTable, n_choices: int, episode: Episode, overlap: float) -> tuple[float, int]:
    """Pack the best score that fits until none does. Return the value, and the means taken."""
    room = episode.remaining_budget[0] * (1 + TIE)
    weights = table.weights
    if overlap > 0:
        for scenario in range(len(weights)):
            weights[scenario] = episode.scenario_weights[scenario]
    value = 0.0
    n_means = 0
    while True:
        place = _best_choice(table.choices, n_choices, room)
        n_means += 1  # a scan takes about as long
        if place < 0:
            return value, n_means
        choice = table.choices[place]
        gain = choice["gain"]
        if overlap > 0:  # lazy greedy: earlier picks may have lowered its score
            gains = table.gains_by_scenario[choice["row"]]
            gain = posterior_mean(gains, weights)
            n_means += 1
            score = gain / choice["divisor"]
            if score < choice["score"] * (1 - TIE):
                choice["score"] = score
                continue
            loss_per_gain = overlap / table.header[0]["largest_gain"]
            for scenario in range(len(gains)):
                weights[scenario] *= 1 - loss_per_gain * max(gains[scenario], 0.0)
        value += gain
        room -= table.offers[choice["row"]]["cost"]
        choice["score"] = 0.0


@inlined
def _best_choice(choices: Array, n_choices: int, room: float) -> int:
    """Return the place of the best positive score that fits, or −1."""
    best = -1
    score_to_beat = 0.0
    for place in range(n_choices):
        choice = choices[place]
        if choice["score"] > score_to_beat and choice["room"] <= room:
            best = place
            score_to_beat = choice["score"] * (1 + TIE)
    return best
