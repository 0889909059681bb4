"""The networks for item features: one for each version of the features.

Both score every item with the same weights. So nothing in them depends on the order or the number
of items, on the number of states, or on the objective. Only the M legal items of a whole batch are
processed, packed into one axis, and operations are in place where that saves a large array.

Saved models name a network's layers, and seeded training depends on the order in which the layers
are made. Neither may change.
"""

import torch
from torch import Tensor, nn

from cssmp_env.observations.features import FEATURE_VERSIONS

MAX_WIDTH = 2048
MASKED_SCORE = -1e4  # the score of an action that must not be taken
LEGAL = FEATURE_VERSIONS[1].index("legal")  # in both versions

# Of version 1
FIRST_GLOBAL = FEATURE_VERSIONS[1].index("budget_left")  # From here on, all items are alike.
HEADS = 2

# Of version 2
GAIN = FEATURE_VERSIONS[2].index("gain")
MARGIN = FEATURE_VERSIONS[2].index("margin")
WORTH = FEATURE_VERSIONS[2].index("worth")
WORTH_PER_COST = FEATURE_VERSIONS[2].index("worth_per_cost")
BEATS_STOPPING = FEATURE_VERSIONS[2].index("beats_stopping")
HOPE_LEFT = FEATURE_VERSIONS[2].index("hope_left")
# With these features' logarithms, every rule of the form gain / cost^a is linear in the inputs.
LOG_FEATURES = [
    WORTH,
    WORTH_PER_COST,
    FEATURE_VERSIONS[2].index("expected_cost"),
    FEATURE_VERSIONS[2].index("worst_cost"),
]
INVERSE_TEMPERATURE = 8.0


class NetworkV1(nn.Module):
    """Encodes each legal item, pools the items by attention into a context, and scores each in it.

    It never stops while an item is legal.

    Args:
        width: The size of the hidden layers, a multiple of `HEADS`.
    """

    features_version = 1
    default_width = 32

    def __init__(self, width: int = default_width) -> None:
        super().__init__()
        n_features = len(FEATURE_VERSIONS[1])
        n_global = n_features - FIRST_GLOBAL
        context_width = 2 * width
        self.encoder = nn.Sequential(*_two_layers(n_features, width, width))
        self.attention = nn.Linear(n_features, HEADS)
        self.pooled = nn.Sequential(nn.Linear(width + n_global, context_width), nn.Tanh())
        self.from_item = nn.Linear(width, width)
        self.from_context = nn.Linear(context_width, width, bias=False)
        self.score = nn.Linear(width, 1, bias=False)
        self.shortcut = nn.Linear(n_features, 1, bias=False)
        self.critic = nn.Sequential(
            nn.Linear(context_width, context_width), nn.Tanh(), nn.Linear(context_width, 1)
        )
        # The untrained policy is nearly uniform.
        nn.init.zeros_(self.shortcut.weight)
        nn.init.normal_(self.score.weight, std=0.01)

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Score the actions, and estimate the value, of m observations.

        In the paper's model the objective is monotone, so stopping never helps. It scores above
        `MASKED_SCORE` only when no item is legal.

        Args:
            features: (m, n, F) item features.

        Returns:
            (m, n + 1) action scores, which are logits, and (m, 1) values.
        """
        scores, context = self._scores_and_context(features)
        return scores, self.critic(context)

    def scores_alone(self, features: Tensor) -> Tensor:
        """Return the (m, n + 1) scores of `forward`, without running the critic."""
        scores, _ = self._scores_and_context(features)
        return scores

    def _scores_and_context(self, features: Tensor) -> tuple[Tensor, Tensor]:
        places, rows, legal_features = _legal_items(features)
        inputs = legal_features.mul_(4).sub_(2)
        first, _, second, _ = self.encoder
        encoded = second(first(inputs).relu_()).relu_()
        context, has_legal_item = self._context(inputs, encoded, rows, len(features))
        shifts = self.from_context(context).index_select(0, rows)
        hidden = self.from_item(encoded).add_(shifts).relu_()
        legal_scores = 4 * (self.score(hidden) + self.shortcut(inputs))[:, 0]

        item_scores = _among_all_items(legal_scores, places, features)
        stop_scores = MASKED_SCORE * has_legal_item.to(item_scores.dtype)
        return torch.cat([item_scores, stop_scores], dim=1), context

    def _context(
        self, inputs: Tensor, encoded: Tensor, rows: Tensor, batch_size: int
    ) -> tuple[Tensor, Tensor]:
        """Return the (m, 2 width) contexts, and (m, 1) whether each has any legal item."""
        # The logits are bounded, so this softmax needs no shift.
        weights = torch.exp(10 * torch.tanh(0.2 * self.attention(inputs)))
        weight_sums = weights.new_zeros(batch_size, HEADS).index_add_(0, rows, weights)
        # Each head pools its own part of the encoding.
        weighted = encoded.unflatten(1, (HEADS, -1)) * weights[:, :, None]
        sums = weighted.new_zeros(batch_size, *weighted.shape[1:]).index_add_(0, rows, weighted)
        means = sums / (weight_sums[:, :, None] + 1e-12)

        global_inputs = inputs.new_zeros(batch_size, inputs.shape[1] - FIRST_GLOBAL)
        # Each observation's first legal item has them.
        (firsts,) = rows.diff(prepend=rows[:1] - 1).nonzero(as_tuple=True)
        global_inputs[rows[firsts]] = inputs[firsts, FIRST_GLOBAL:]
        context = self.pooled(torch.cat([means.flatten(1), global_inputs], dim=1))
        return context, weight_sums[:, :1] > 0


class NetworkV2(nn.Module):
    """Pools the items' features into a context, and scores each item, and stopping, in it.

    The pooling has no weights. So given the pooled features, an item's score depends on that item
    alone, and training can look at a few of 10,000 items.

    Args:
        width: The size of the hidden layers.
    """

    features_version = 2
    default_width = 64

    def __init__(self, width: int = default_width) -> None:
        super().__init__()
        n_features = len(FEATURE_VERSIONS[2])
        n_inputs = n_features + len(LOG_FEATURES)
        n_pooled = 3 * n_features  # from `pool_features`
        context_width = 2 * width
        self.context = nn.Sequential(*_two_layers(n_pooled, context_width, context_width))
        # The context shifts the items' hidden layer, and sets the slopes of a linear score.
        self.shift = nn.Linear(context_width, width)
        self.slopes = nn.Linear(context_width, n_inputs)
        self.stop = nn.Linear(context_width, 1)
        self.first = nn.Linear(n_inputs, width, bias=False)
        self.second = nn.Linear(width, width)
        self.score = nn.Linear(width, 1, bias=False)
        self.critic = nn.Sequential(
            *_two_layers(n_pooled, context_width, width), nn.Linear(width, 1)
        )
        self._start_as_soft_greedy()

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Score the actions, and estimate the value, of m observations.

        Args:
            features: (m, n, F) item features.

        Returns:
            (m, n + 1) action scores, which are logits, and (m, 1) values.
        """
        pooled = pool_features(features)
        return self.scores(features, pooled), self.values(pooled)

    def scores_alone(self, features: Tensor) -> Tensor:
        """Return the (m, n + 1) scores of `forward`, without running the critic."""
        return self.scores(features, pool_features(features))

    def scores(self, features: Tensor, pooled: Tensor) -> Tensor:
        """Score any k of each observation's items, and stopping.

        Args:
            features: (m, k, F) The features of those items.
            pooled: (m, 3F) What `pool_features` gives for all the items.

        Returns:
            (m, k + 1) logits. The last is for stopping.
        """
        context = self.context(4 * pooled - 2)
        item_scores = self._item_scores(features, context)
        stop_scores = self.stop(context) + 0.5 - pooled[:, BEATS_STOPPING, None]
        stop_scores = INVERSE_TEMPERATURE * stop_scores
        # While some pick is expected to gain, making it and then stopping beats stopping now.
        stop_scores.masked_fill_(pooled[:, GAIN, None] > 0, MASKED_SCORE)
        return torch.cat([item_scores, stop_scores], dim=1)

    def values(self, pooled: Tensor) -> Tensor:
        """Estimate the return that is still to come.

        Args:
            pooled: (m, 3F) What `pool_features` gives.

        Returns:
            (m, 1) values, in units of the instance's return scale.
        """
        # The feature is r / (1 + r), where r is a rough estimate of that value. The layers only
        # say what share of r will be had.
        hope_left = pooled[:, HOPE_LEFT, None].clamp(max=0.95)
        share = 0.7 + 0.5 * self.critic(4 * pooled - 2)
        return share * hope_left / (1 - hope_left)

    def _item_scores(self, features: Tensor, context: Tensor) -> Tensor:
        """Return (m, k) logits."""
        places, rows, legal_features = _legal_items(features)
        logarithms = (legal_features[:, LOG_FEATURES] + 1e-3).log_().mul_(0.5).add_(0.5)
        inputs = torch.cat([legal_features.mul_(2).sub_(1), logarithms], dim=1)
        hidden = self.first(inputs).add_(self.shift(context).index_select(0, rows))
        nonlinear_part = self.score(self.second(hidden.relu_()).relu_())[:, 0]
        linear_part = self.slopes(context).index_select(0, rows).mul_(inputs).sum(dim=1)

        legal_scores = INVERSE_TEMPERATURE * (nonlinear_part + linear_part)
        scores = _among_all_items(legal_scores, places, features)
        # The best item scores 0. Left free, the items' common level drifts in training until
        # stopping is never tried.
        scores = scores - scores.amax(dim=1, keepdim=True)
        return scores.masked_fill_(features[:, :, LEGAL] == 0, MASKED_SCORE)

    @torch.no_grad()
    def _start_as_soft_greedy(self) -> None:
        """Make the untrained policy sample by worth / √cost, and stop if nothing promises more."""
        for layer in (self.slopes, self.stop, self.score):
            layer.weight *= 0.01
        self.stop.bias[:] = 0.0
        self.slopes.bias[:] = 0.0
        log_worth = len(FEATURE_VERSIONS[2])  # The next input is the logarithm of worth per cost.
        self.slopes.bias[log_worth : log_worth + 2] = 0.5


ItemNetwork = NetworkV1 | NetworkV2
NETWORKS: dict[int, type[ItemNetwork]] = {1: NetworkV1, 2: NetworkV2}  # by version of the features


def pool_features(features: Tensor) -> Tensor:
    """Sum up each observation's items, without any learned weights.

    Args:
        features: (m, n, F) item features.

    Returns:
        (m, 3F) Each feature's maximum, its mean over the items that a greedy plan would pick, and
        its mean over the items of most worth.
    """
    in_plan = (8 * features[:, :, MARGIN] - 3.5).clamp_(0, 1)
    of_most_worth = (features[:, :, WORTH] * features[:, :, WORTH_PER_COST]).square_().square_()
    weights = torch.stack([in_plan, of_most_worth], dim=1)
    means = weights @ features / (weights.sum(dim=2, keepdim=True) + 1e-20)
    return torch.cat([features.amax(dim=1), means.flatten(1)], dim=1)


def _legal_items(features: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return the legal items' (M,) places among all m · n, (M,) rows and (M, F) features."""
    all_items = features.flatten(0, 1)
    places = (all_items[:, LEGAL] != 0).nonzero()[:, 0]
    return places, places // features.shape[1], all_items.index_select(0, places)


def _among_all_items(legal_scores: Tensor, places: Tensor, features: Tensor) -> Tensor:
    """Return (M,) scores as an (m, n) table, in which the other items are masked."""
    scores = legal_scores.new_full(features.shape[:2], MASKED_SCORE)
    return scores.flatten().index_put((places,), legal_scores).view_as(scores)


def _two_layers(n_inputs: int, first: int, second: int) -> list[nn.Module]:
    return [nn.Linear(n_inputs, first), nn.ReLU(), nn.Linear(first, second), nn.ReLU()]
