"""`SetNetwork`: the network of `SetPolicy`, for the observations of `raw="all"`.

It is a deep set (Zaheer et al., 2017). Each item is embedded, the embeddings exchange messages, and
each is then scored. Items, states, scenarios and columns enter only through sums and maxima, so
neither their order nor their number matters. Gains are divided by the largest one, and costs by the
remaining budget, so their units do not matter either.

Shapes are given with m observations, n items, B states, S scenarios and K columns. Most items are
soon picked or out of reach, so the layers work on the M *open* items of the whole batch alone.
"""

from typing import NamedTuple

import torch
from gymnasium import spaces
from torch import Tensor, nn

from cssmp_env.observations.layout import FACILITY, FISHER

Observations = dict[str, Tensor]

DEFAULT_WIDTH = 32
N_INPUTS = 12
N_CHANNELS = 8  # of the messages between pairs of items
MASKED_SCORE = -1e8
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
        return table.index_copy(0, self.places, numbers).unflatten(0, self.is_open.shape)

    def total(self, numbers: Tensor) -> Tensor:
        """Return the (m, ...) sum of (M, ...) numbers over each observation's items."""
        return _sum_into(len(self.is_open), self.rows, numbers)

    def standardized(self, numbers: Tensor) -> Tensor:
        """Return (M, F) numbers as z-scores among each observation's items."""
        counts = self.is_open.sum(dim=1, keepdim=True).clamp(min=1)
        deviations = numbers - (self.total(numbers) / counts).index_select(0, self.rows)
        variances = self.total(deviations.square()) / counts + 1e-4
        return deviations * variances.rsqrt().index_select(0, self.rows)


def open_items(obs: Observations) -> Items:
    """Return the items that are legal, or that may become so."""
    is_open = obs["action_mask"][:, :-1] > 0
    if "prerequisites" in obs:
        is_open = is_open | waiting_items(obs)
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


def waiting_items(obs: Observations) -> Tensor:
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
    """Return (M, N_INPUTS) statistics of each item's states. Logarithms make ratios linear."""
    gain = items.mean(items.gains)
    cost = items.mean(items.costs.clamp(max=1))
    slack = (1 - items.required).clamp(min=0)
    columns = [
        gain,
        _log(gain.clamp(min=0)),
        items.mean(items.gains.abs()),
        items.gains.amax(dim=1),
        cost,
        _log(cost),
        (items.costs * (items.probabilities > 0)).amax(dim=1),
        items.mean(items.costs > 1),
        slack,
        _log(slack),
        items.gather(obs["action_mask"][:, :-1]),
        obs["forfeit"][items.rows, 0],
    ]
    return torch.stack(columns, dim=1)


class Overlap(nn.Module):
    """Tells an item how far the other items gain from the same columns of the objective's table."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.rivalry = nn.Linear(width, 1)
        self.output = nn.Linear(3, width, bias=False)

    def forward(self, obs: Observations, items: Items, embeddings: Tensor) -> Tensor:
        """Return (M, width) messages."""
        shares = column_shares(obs, items)
        claims = self.rivalry(embeddings).sigmoid() * shares
        others = items.total(claims).index_select(0, items.rows) - claims
        contested = torch.linalg.vecdot(shares, others).clamp(min=0).log1p()
        left_by_others = _log(torch.linalg.vecdot(shares, (-others).exp()))
        concentration = torch.linalg.vecdot(shares, shares)
        return self.output(4 * torch.stack([contested, left_by_others, concentration], dim=1))


def column_shares(obs: Observations, items: Items) -> Tensor:
    """Return the (M, K) share of each item's expected gain that comes from each column."""
    table = items.gather(obs["objective_table"])  # (M, B, K)
    state = obs["objective_state"][:, :1].index_select(0, items.rows)  # (M, 1, K)
    gains = table * state  # of topic coverage
    kinds = obs["objective_kind"][items.rows, :, None, None] > 0
    if kinds[:, FACILITY].any():
        gains = torch.where(kinds[:, FACILITY], (table - state).relu(), gains)
    if kinds[:, FISHER].any():
        unlabelled = obs["objective_state"][items.rows, 1:]
        fisher_gains = unlabelled * table / (state * (state + table) + TINY)
        gains = torch.where(kinds[:, FISHER], fisher_gains, gains)
    expected = (items.probabilities[:, None] @ gains)[:, 0]
    return expected / (expected.sum(dim=1, keepdim=True) + TINY)


class Information(nn.Module):
    """Tells an item what the other items would be worth, by Bayes' rule, once its state is seen."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.line = nn.Linear(width, 2 * N_CHANNELS)
        self.by_state = nn.Linear(2 * N_CHANNELS + 2, width)
        self.output = nn.Linear(width, width, bias=False)

    def forward(self, obs: Observations, items: Items, embeddings: Tensor) -> Tensor:
        """Return (M, width) messages."""
        likelihoods = obs["likelihoods"]  # (m, n, B, S)
        n_items, n_states = likelihoods.shape[1:3]
        gains = (likelihoods * items.spread(items.gains)[..., None]).sum(dim=2)  # (m, n, S)
        joint = likelihoods * obs["scenario_weights"][:, None, None]
        posteriors = nn.functional.normalize(joint, p=1, dim=3, eps=TINY)
        gains_after = (posteriors.flatten(1, 2) @ gains.mT).unflatten(1, (n_items, n_states))
        gains_after = items.gather(gains_after)  # (M, B, n) of each item, given this one's state

        remaining = (1 - items.costs).clamp(min=0)  # (M, B)
        required = items.spread(items.required, fill=2)[items.rows]  # (M, n)
        is_other = torch.arange(n_items, device=gains.device) != items.places[:, None] % n_items
        is_left = (required[:, None] <= remaining[:, :, None]) & is_other[:, None]

        lines = items.spread(self.line(embeddings)).mT.index_select(0, items.rows)
        slopes, intercepts = lines[:, None].chunk(2, dim=2)  # (M, 1, channels, n)
        pairs = (4 * gains_after[:, :, None] * (1 + slopes) + intercepts).relu()
        pairs = pairs * is_left[:, :, None]
        pooled = [
            pairs.max(dim=3).values,
            pairs.sum(dim=3),
            remaining[..., None],
            items.gains[..., None],
        ]
        by_state = self.by_state(torch.cat(pooled, dim=2)).relu()
        return self.output((items.probabilities[:, :, None] * by_state).sum(dim=1))


class Prerequisites(nn.Module):
    """Passes messages both ways between an item and those that it waits for."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.send = nn.Linear(width, 2 * width)
        self.receive = nn.Linear(2 * width, width, bias=False)

    def forward(self, obs: Observations, items: Items, embeddings: Tensor) -> Tensor:
        """Return the new (M, width) embeddings."""
        count = len(embeddings)
        numbers = items.spread(torch.arange(count, device=embeddings.device), fill=-1)
        required = items.gather(obs["prerequisites"]).long()  # (M, P)
        earlier = numbers[items.rows[:, None], required].masked_fill(required < 0, -1)
        later, place = (earlier >= 0).nonzero(as_tuple=True)
        earlier = earlier[later, place]  # Each edge joins two open items.
        accepted = items.gather(obs["prerequisite_states"])[later, :, place]
        chances = (accepted * items.probabilities[earlier]).sum(dim=1, keepdim=True)

        for _ in range(3):  # hops along a chain of prerequisites
            upward, downward = self.send(embeddings).relu().chunk(2, dim=1)
            from_later = _sum_into(count, earlier, chances * upward.index_select(0, later))
            from_earlier = _sum_into(count, later, downward.index_select(0, earlier))
            embeddings = embeddings + self.receive(torch.cat([from_later, from_earlier], dim=1))
        return embeddings


class Groups(nn.Module):
    """Tells an item of the others in its groups, and of how many picks those groups still allow."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.send = nn.Linear(width, N_CHANNELS)
        self.output = nn.Linear(N_CHANNELS + 1, width, bias=False)

    def forward(self, obs: Observations, items: Items, embeddings: Tensor) -> Tensor:
        """Return (M, width) messages."""
        limits = obs["group_limits"]  # (m, G)
        members, groups = items.gather(obs["groups"]).nonzero(as_tuple=True)
        groups = groups + limits.shape[1] * items.rows[members]  # among the batch's m · G
        sent = self.send(embeddings).relu().index_select(0, members)
        others = _sum_into(limits.numel(), groups, sent).index_select(0, groups) - sent
        allowed = limits.flatten()[groups, None]
        messages = torch.cat([others / allowed.clamp(min=1), allowed == 0], dim=1)
        return self.output(_sum_into(len(embeddings), members, messages))


class Slack(nn.Module):
    """Tells an item how crowded the budget is for the items before and after it in order of slack.

    An item's slack is how much may be spent on others before it stops being legal. Each channel
    learns which items it wants. Its load at an item is what the wanted items with no more slack
    cost, less that item's slack. Where the load is positive, they cannot all be picked.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.want = nn.Linear(width, N_CHANNELS)
        self.output = nn.Linear(3 * N_CHANNELS, width, bias=False)

    def forward(self, items: Items, embeddings: Tensor) -> Tensor:
        """Return (M, width) messages."""
        cost = items.mean(items.costs.clamp(max=1))[:, None]
        wanted = (4 * self.want(embeddings)).sigmoid()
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
        in_own_costs = (torch.cat(messages, dim=1) - cost) / (cost + 0.01)
        return self.output(in_own_costs.asinh() / 2)


class Context(nn.Module):
    """Sums an observation's items into one vector."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.output = nn.Sequential(
            nn.Linear(width, 2 * width), nn.ReLU(), nn.Linear(2 * width, width)
        )

    def forward(self, items: Items, activations: Tensor) -> Tensor:
        """Return (m, width) contexts for (M, width) activations that are not negative."""
        return self.output(items.total(activations).log1p())


class Layer(nn.Module):
    """Updates each item's embedding in the light of all the others."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.send = nn.Linear(width, width)
        self.context = Context(width)
        self.keep = nn.Linear(width, width, bias=False)
        self.output = nn.Linear(width, width)

    def forward(self, items: Items, embeddings: Tensor) -> Tensor:
        """Return the new (M, width) embeddings."""
        context = self.context(items, self.send(embeddings).relu())
        hidden = self.keep(embeddings) + context.index_select(0, items.rows)
        return embeddings + self.output(hidden.relu())


class SetNetwork(nn.Module):
    """Maps m observations to (m, n + 1) scores of the actions and (m, 1) values."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.embed = nn.Sequential(
            nn.Linear(2 * N_INPUTS, width), nn.ReLU(), nn.Linear(width, width)
        )
        self.overlap = Overlap(width)
        self.information = Information(width)
        self.groups = Groups(width)
        self.prerequisites = Prerequisites(width)
        self.first_layer = Layer(width)
        self.slack = Slack(width)
        self.second_layer = Layer(width)
        self.item_head = nn.Linear(width, 2)
        self.context = Context(width)
        self.context_head = nn.Linear(width, 2)
        for head in (self.item_head, self.context_head):
            nn.init.orthogonal_(head.weight, gain=0.01)
            nn.init.zeros_(head.bias)

    def forward(self, observations: Observations) -> tuple[Tensor, Tensor]:
        """Return the scores, which are very low for illegal picks, and the values."""
        obs = {name: entry.float() for name, entry in observations.items()}
        items = open_items(obs)
        inputs = item_inputs(obs, items)
        embeddings = self.embed(torch.cat([inputs, items.standardized(inputs)], dim=1))
        if "objective_table" in obs:
            embeddings = embeddings + self.overlap(obs, items, embeddings)
        if "likelihoods" in obs:
            embeddings = embeddings + self.information(obs, items, embeddings)
        if "groups" in obs:
            embeddings = embeddings + self.groups(obs, items, embeddings)
        if "prerequisites" in obs:
            embeddings = self.prerequisites(obs, items, embeddings)
        embeddings = self.first_layer(items, embeddings)
        embeddings = embeddings + self.slack(items, embeddings)
        embeddings = self.second_layer(items, embeddings)

        item_scores, shares = self.item_head(embeddings).unbind(dim=1)
        context = self.context(items, embeddings.relu())
        stop_scores, rest = self.context_head(context).unbind(dim=1)
        # Scores that move faster than the weights let the policy sharpen sooner.
        scores = 4 * torch.cat([items.spread(item_scores), stop_scores[:, None]], dim=1)
        scores = scores.masked_fill(obs["action_mask"] == 0, MASKED_SCORE)

        # The value is a share of each item's gain. Its error then changes little with one pick, and
        # so cancels in the advantage.
        values = items.total(shares * items.mean(items.gains.abs())) + rest
        return scores, _in_units(values, items.gain_units)[:, None]


def working_size(space: spaces.Dict) -> int:
    """Return about how many numbers one observation takes up, with the network's work on it."""
    n_items, n_states = space["costs"].shape or (0, 0)
    size = spaces.flatdim(space) + n_items * DEFAULT_WIDTH
    if "likelihoods" in space.spaces:
        size += n_items * n_states * N_CHANNELS * n_items
    return size


def _log(shares: Tensor) -> Tensor:
    """Return a logarithm that maps 0 to about −1.3 and 1 to 1."""
    return (shares + 0.01).log() / 2 + 1


def _sum_into(count: int, targets: Tensor, numbers: Tensor) -> Tensor:
    return numbers.new_zeros((count, *numbers.shape[1:])).index_add(0, targets, numbers)


def _in_units(values: Tensor, units: Tensor) -> Tensor:
    """Return values × units, with the gradient that a squared error would have before scaling.

    The balance of PPO's value loss and policy loss then holds in any units.
    """
    change = values - values.detach()
    return values.detach() * units + change * torch.where(units > TINY, 1 / units, 0)
