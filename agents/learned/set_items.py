"""What `SetNetwork` works out without weights: the open items, and what they mean to others.

Shapes are given with m observations, n items, B states and S scenarios. Most items are soon picked
or out of reach, so the network works on the M *open* items of the whole batch alone.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

Observations = dict[str, Tensor]

N_STATISTICS = 12  # of each item's states
MEAN_ABSOLUTE_GAIN = 2  # the places of two of them
MEAN_COST = 4
N_CHANNELS = 8  # of the messages between pairs of items
TINY = 1e-30


class Items(NamedTuple):
    """The open items of a batch, in units that are free of any scale."""

    is_open: Tensor  # (m, n)
    rows: Tensor  # (M,) the observation that each open item is in
    places: Tensor  # (M,) its place among the batch's m · n items
    gain_units: Tensor  # (m,) the largest absolute gain of an open item
    probabilities: Tensor  # (M, B)
    gains: Tensor  # (M, B) in those units, and 0 in a state that would overflow
    costs: Tensor  # (M, B) as shares of the remaining budget
    required: Tensor  # (M,) the share that must remain for the item to be legal

    def mean(self, by_state: Tensor) -> Tensor:
        """Return the (M,) expectation of (M, B) numbers."""
        return (self.probabilities * by_state).sum(dim=1)

    def gather(self, table: Tensor) -> Tensor:
        """Return the open items' (M, ...) part of an (m, n, ...) table."""
        return table.flatten(0, 1).index_select(0, self.places)

    def spread(self, numbers: Tensor, fill: float = 0.0) -> Tensor:
        """Return (M, ...) numbers as an (m, n, ...) table, with `fill` for the other items."""
        table = numbers.new_full((self.is_open.numel(), *numbers.shape[1:]), fill)
        return table.index_copy_(0, self.places, numbers).unflatten(0, self.is_open.shape)

    def total(self, numbers: Tensor) -> Tensor:
        """Return the (m, ...) sum of (M, ...) numbers over each observation's items."""
        return sum_into(len(self.is_open), self.rows, numbers)

    def standardized(self, numbers: Tensor) -> Tensor:
        """Return (M, F) numbers as z-scores among each observation's items."""
        counts = self.is_open.sum(dim=1, keepdim=True).clamp(min=1)
        deviations = numbers - (self.total(numbers) / counts).index_select(0, self.rows)
        variances = self.total(deviations.square()) / counts + 1e-4
        return deviations * variances.rsqrt().index_select(0, self.rows)


class Edges(NamedTuple):
    """The E pairs of an open item and an uncovered element that it may cover, in a set coverage."""

    items: Tensor  # (E,) among the M open items
    elements: Tensor  # (E,) among the batch's m · K elements
    shares: Tensor  # (E,) of the item's expected gain that comes from the element
    n_elements: int  # m · K


def which_are_open(obs: Observations) -> Tensor:
    """Return (m, n) whether each item is legal, or may become so."""
    is_legal = obs["action_mask"][:, :-1] > 0
    return is_legal | _waiting_items(obs) if "prerequisites" in obs else is_legal


def open_items(obs: Observations) -> Items:
    """Return the open items of a batch of observations."""
    is_open = which_are_open(obs)
    places = is_open.flatten().nonzero()[:, 0]
    rows = places // is_open.shape[1]

    probabilities = obs["probabilities"].flatten(0, 1).index_select(0, places)
    is_possible = probabilities > 0
    costs = obs["costs"].flatten(0, 1).index_select(0, places)
    costs = (costs / obs["budget_left"][rows].clamp(min=TINY)).clamp(max=2)
    gains = obs["gains"].flatten(0, 1).index_select(0, places) * (is_possible & (costs <= 1))
    gain_units = gains.new_full((len(is_open),), TINY)
    gain_units = gain_units.scatter_reduce(0, rows, gains.abs().amax(dim=1), "amax")

    worst_costs = (costs * is_possible).amax(dim=1)
    least_costs = costs.masked_fill(~is_possible, 2).amin(dim=1)
    required = torch.where(obs["forfeit"][rows, 0] > 0, least_costs, worst_costs)
    gains = gains / gain_units[rows, None]
    return Items(is_open, rows, places, gain_units, probabilities, gains, costs, required)


def _waiting_items(obs: Observations) -> Tensor:
    """Return the (m, n) unpicked items that have a prerequisite, and have missed none."""
    earlier = obs["prerequisites"].long()  # (m, n, P), with −1 for none
    earlier_states = obs["states"].long().gather(1, earlier.clamp(min=0).flatten(1))
    earlier_states = earlier_states.view_as(earlier)
    indices = (earlier_states - 1).clamp(min=0)[:, :, None]
    is_accepted = obs["prerequisite_states"].gather(2, indices)[:, :, 0] > 0
    is_missed = (earlier >= 0) & (earlier_states > 0) & ~is_accepted
    is_pending = (earlier >= 0) & (earlier_states == 0)
    return is_pending.any(dim=2) & ~is_missed.any(dim=2) & (obs["states"] == 0)


def item_inputs(obs: Observations, items: Items) -> Tensor:
    """Return (M, 2 N_STATISTICS) statistics of each item's states, and their z-scores.

    Logarithms make ratios linear.
    """
    gain = items.mean(items.gains)
    cost = items.mean(items.costs.clamp(max=1))
    slack = (1 - items.required).clamp(min=0)
    columns = [
        gain,
        log_share(gain.clamp(min=0)),
        items.mean(items.gains.abs()),
        items.gains.amax(dim=1),
        cost,
        log_share(cost),
        (items.costs * (items.probabilities > 0)).amax(dim=1),
        items.mean(items.costs > 1),
        slack,
        log_share(slack),
        items.gather(obs["action_mask"][:, :-1]),
        obs["forfeit"][items.rows, 0],
    ]
    statistics = torch.stack(columns, dim=1)
    return torch.cat([statistics, items.standardized(statistics)], dim=1)


def edges_of(obs: Observations, items: Items) -> Edges:
    """Return the graph of a set coverage's open items and uncovered elements."""
    uncovered = obs["uncovered"]  # (m, K)
    episodes, places = (obs["members"] >= 0).nonzero(as_tuple=True)
    elements = episodes * uncovered.shape[1] + obs["members"][episodes, places].long()
    sets = torch.repeat_interleave(obs["set_sizes"].flatten().long())  # among the batch's m · nB
    gains = items.spread(items.probabilities).flatten()[sets] * uncovered.flatten()[elements]
    is_kept = gains > 0

    # An item that covers an element in several states has one edge to it.
    count = len(items.rows)
    owners = items.spread(torch.arange(count, device=sets.device)).flatten()
    owners = owners[sets[is_kept] // items.probabilities.shape[1]]
    keys, edges = torch.unique(owners * uncovered.numel() + elements[is_kept], return_inverse=True)
    owners = keys // uncovered.numel()
    gains = sum_into(len(keys), edges, gains[is_kept])
    shares = gains / (sum_into(count, owners, gains)[owners] + TINY)
    return Edges(owners, keys % uncovered.numel(), shares, uncovered.numel())


def gains_given_each_state(obs: Observations, items: Items) -> Tensor:
    """Return (M, B, n) every item's expected gain, once an open item is seen in each state."""
    likelihoods = obs["likelihoods"]  # (m, n, B, S)
    by_scenario = (items.gather(likelihoods) * items.gains[..., None]).sum(dim=1)  # (M, S)
    by_scenario *= obs["scenario_weights"].index_select(0, items.rows)
    joint = likelihoods.flatten(1, 2) @ items.spread(by_scenario).mT
    joint = items.gather(joint.unflatten(1, likelihoods.shape[1:3]))
    return joint / items.probabilities[..., None].clamp(min=TINY)


def pooled_worths(items: Items, gains_after: Tensor, lines: Tensor) -> Tensor:
    """Return what the other items that still fit are worth, once an item is seen in each state.

    Args:
        items: The open items.
        gains_after: (M, B, n) From `gains_given_each_state`.
        lines: (M, 2 channels) The slopes and intercepts by which an item's gain gives its worth.

    Returns:
        (M, B, 2 channels) The highest worth, and the sum of the worths.
    """
    n_items = gains_after.shape[2]
    remaining = (1 - items.costs).clamp(min=0)  # (M, B)
    required = items.spread(items.required, fill=2)[items.rows]  # (M, n)
    is_other = torch.arange(n_items, device=lines.device) != items.places[:, None] % n_items
    is_left = (required[:, None] <= remaining[:, :, None]) & is_other[:, None]

    lines = items.spread(lines).mT.index_select(0, items.rows)
    slopes, intercepts = lines[:, None].chunk(2, dim=2)  # (M, 1, channels, n)
    worths = (4 * gains_after[:, :, None] * (1 + slopes) + intercepts).relu()
    worths = worths * is_left[:, :, None]
    return torch.cat([worths.max(dim=3).values, worths.sum(dim=3)], dim=2)


def loads_in_own_costs(items: Items, cost: Tensor, wanted: Tensor) -> Tensor:
    """Return the loads around each item, as `set_network.Slack` defines them.

    Args:
        items: The open items.
        cost: (M,) Their expected costs.
        wanted: (M, channels) How far each channel wants them, from 0 to 1.

    Returns:
        (M, 3 channels) The highest load before the item, its own, and the highest from it on. Each
        is less the item's cost, and in units of that.
    """
    cost = cost[:, None]
    slack = items.spread(1 - items.required, fill=100.0)  # (m, n), with closed items last
    sorted_slack, order = slack.sort(dim=1)
    demands = items.spread(cost * wanted).mT.take_along_dim(order[:, None], dim=2)
    loads = demands.cumsum(dim=2) - sorted_slack[:, None]  # (m, channels, n)
    highest_before = nn.functional.pad(loads.cummax(dim=2).values, (1, -1), value=-1)
    highest_after = loads.flip(2).cummax(dim=2).values.flip(2)

    # Items of equal slack are read at the ends of their run, so their order does not matter.
    first = items.gather(torch.searchsorted(sorted_slack, slack))
    last = items.gather(torch.searchsorted(sorted_slack, slack, right=True)) - 1
    messages = [
        highest_before[items.rows, :, first],
        loads[items.rows, :, last],
        highest_after[items.rows, :, last],
    ]
    return (torch.cat(messages, dim=1) - cost) / (cost + 0.01)


def log_share(shares: Tensor) -> Tensor:
    """Return a logarithm that maps 0 to about −1.3 and 1 to 1."""
    return (shares + 0.01).log() / 2 + 1


def sum_into(count: int, targets: Tensor, numbers: Tensor) -> Tensor:
    """Return `count` sums, each of the numbers that have it as their target."""
    return numbers.new_zeros((count, *numbers.shape[1:])).index_add_(0, targets, numbers)
