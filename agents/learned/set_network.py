"""`SetNetwork`: the network of `SetPolicy`, for the observations of `raw="all"`.

It is a deep set (Zaheer et al., 2017). Each item is embedded, the embeddings exchange messages, and
each is then scored. Items, states, scenarios and columns enter only through sums and maxima, so
neither their order nor their number matters. Gains are divided by the largest one, and costs by the
remaining budget, so their units do not matter either.

Shapes are given with m observations, n items, B states, S scenarios, K columns, and the M open
items of `set_items`. Operations are in place where that saves a large array.
"""

from functools import reduce

import torch
from gymnasium import spaces
from torch import Tensor, nn

from cssmp_env.observations.layout import FACILITY, FISHER

from . import set_loops
from .set_items import (
    MEAN_ABSOLUTE_GAIN,
    MEAN_COST,
    N_CHANNELS,
    N_STATISTICS,
    TINY,
    Edges,
    Items,
    Observations,
    log_share,
    sum_into,
)

DEFAULT_WIDTH = 32
MASKED_SCORE = -1e8


class Overlap(nn.Module):
    """Tells an item how far the other items gain from the same columns, or the same elements.

    A set coverage gets the same messages as it would with a dense table of 0s and 1s.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.rivalry = nn.Linear(width, 1)
        self.output = nn.Linear(3, width, bias=False)

    def forward(self, obs: Observations, items: Items, embeddings: Tensor) -> Tensor:
        """Return (M, width) messages."""
        rivalry = self.rivalry(embeddings).sigmoid()
        means = []  # An observation has a table or sets, and zeros for the other.
        if "objective_table" in obs:
            means.append(_means_over_columns(column_shares(obs, items), items, rivalry))
        if "members" in obs:
            means.append(_means_over_edges(set_loops.edges_of(obs, items), rivalry))
        contested, left_by_others, concentration = reduce(torch.add, means)
        messages = [contested.clamp(min=0).log1p(), log_share(left_by_others), concentration]
        return self.output(4 * torch.stack(messages, dim=1))


def _means_over_columns(shares: Tensor, items: Items, rivalry: Tensor) -> Tensor:
    """Return (3, M) means by an item's shares: of others' claims, what they leave, its own."""
    claims = rivalry * shares
    others = items.total(claims).index_select(0, items.rows) - claims
    parts = (others, (-others).exp(), shares)
    return torch.stack([torch.linalg.vecdot(shares, part) for part in parts])


def _means_over_edges(edges: Edges, rivalry: Tensor) -> Tensor:
    """Do as `_means_over_columns`, with only the shares that are not 0."""
    claims = rivalry[:, 0].index_select(0, edges.items) * edges.shares
    totals = sum_into(edges.n_elements, edges.elements, claims)
    others = totals.index_select(0, edges.elements) - claims
    parts = (others, (-others).exp(), edges.shares)
    return torch.stack([sum_into(len(rivalry), edges.items, edges.shares * part) for part in parts])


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
        gains_after = set_loops.gains_given_each_state(obs, items)  # (M, B, n)
        pooled = [
            set_loops.pooled_worths(items, gains_after, self.line(embeddings)),
            (1 - items.costs).clamp(min=0)[..., None],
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
            from_later = sum_into(count, earlier, chances * upward.index_select(0, later))
            from_earlier = sum_into(count, later, downward.index_select(0, earlier))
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
        others = sum_into(limits.numel(), groups, sent).index_select(0, groups) - sent
        allowed = limits.flatten()[groups, None]
        messages = torch.cat([others / allowed.clamp(min=1), allowed == 0], dim=1)
        return self.output(sum_into(len(embeddings), members, messages))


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

    def forward(self, items: Items, cost: Tensor, embeddings: Tensor) -> Tensor:
        """Return (M, width) messages, given the items' (M,) expected costs."""
        wanted = self.want(embeddings).mul_(4).sigmoid_()
        loads = set_loops.asinh(set_loops.loads_in_own_costs(items, cost, wanted))
        return nn.functional.linear(loads, self.output.weight / 2)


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
        context = self.context(items, self.send(embeddings).relu_())
        hidden = self.keep(embeddings).add_(context.index_select(0, items.rows))
        return self.output(hidden.relu_()).add_(embeddings)


class SetNetwork(nn.Module):
    """Maps m observations to (m, n + 1) scores of the actions and (m, 1) values."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.embed = nn.Sequential(
            nn.Linear(2 * N_STATISTICS, width), nn.ReLU(), nn.Linear(width, width)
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
        items, inputs = set_loops.items_and_inputs(obs)
        embeddings = self.embed(inputs)
        if "objective_table" in obs or "members" in obs:
            embeddings = self.overlap(obs, items, embeddings).add_(embeddings)
        if "likelihoods" in obs:
            embeddings = self.information(obs, items, embeddings).add_(embeddings)
        if "groups" in obs:
            embeddings = self.groups(obs, items, embeddings).add_(embeddings)
        if "prerequisites" in obs:
            embeddings = self.prerequisites(obs, items, embeddings)
        embeddings = self.first_layer(items, embeddings)
        embeddings = self.slack(items, inputs[:, MEAN_COST], embeddings).add_(embeddings)
        embeddings = self.second_layer(items, embeddings)

        item_scores, shares = self.item_head(embeddings).unbind(dim=1)
        context = self.context(items, embeddings.relu())
        stop_scores, rest = self.context_head(context).unbind(dim=1)
        # Scores that move faster than the weights let the policy sharpen sooner.
        scores = 4 * torch.cat([items.spread(item_scores), stop_scores[:, None]], dim=1)
        scores = scores.masked_fill(obs["action_mask"] == 0, MASKED_SCORE)

        # The value is a share of each item's gain. Its error then changes little with one pick, and
        # so cancels in the advantage.
        values = items.total(shares * inputs[:, MEAN_ABSOLUTE_GAIN]) + rest
        return scores, _in_units(values, items.gain_units)[:, None]


def working_size(space: spaces.Dict) -> int:
    """Return about how many numbers one observation takes up, with the network's work on it."""
    n_items, n_states = space["costs"].shape or (0, 0)
    size = spaces.flatdim(space) + n_items * DEFAULT_WIDTH
    if "likelihoods" in space.spaces:
        size += n_items * n_states * N_CHANNELS * n_items
    return size


def _in_units(values: Tensor, units: Tensor) -> Tensor:
    """Return values × units, with the gradient that a squared error would have before scaling.

    The balance of PPO's value loss and policy loss then holds in any units.
    """
    change = values - values.detach()
    return values.detach() * units + change * torch.where(units > TINY, 1 / units, 0)
