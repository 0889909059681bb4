"""The network for version 2 of the item features. It can also stop."""

import torch
from torch import Tensor, nn

from cssmp_env.observations.features import FEATURE_VERSIONS

from .v1 import LEGAL, MASKED_SCORE

FEATURE_NAMES = FEATURE_VERSIONS[2]
GAIN = FEATURE_NAMES.index("gain")
MARGIN = FEATURE_NAMES.index("margin")
WORTH = FEATURE_NAMES.index("worth")
WORTH_PER_COST = FEATURE_NAMES.index("worth_per_cost")
BEATS_STOPPING = FEATURE_NAMES.index("beats_stopping")
HOPE_LEFT = FEATURE_NAMES.index("hope_left")
# With these features' logarithms, every rule of the form gain / cost^a is linear in the inputs.
LOG_FEATURES = [
    WORTH,
    WORTH_PER_COST,
    FEATURE_NAMES.index("expected_cost"),
    FEATURE_NAMES.index("worst_cost"),
]
N_POOLINGS = 3  # the ways in which `pool_features` sums up the items
INVERSE_TEMPERATURE = 8.0
DEFAULT_WIDTH = 64


class NetworkV2(nn.Module):
    """Pools the items' features into a context, and scores each item, and stopping, in it.

    The pooling has no weights. So given the pooled features, an item's score depends on that item
    alone, and training can look at a few of 10,000 items.

    Args:
        width: The size of the hidden layers.
    """

    features_version = 2
    default_width = DEFAULT_WIDTH

    def __init__(self, width: int = DEFAULT_WIDTH) -> None:
        super().__init__()
        n_features = len(FEATURE_NAMES)
        n_inputs = n_features + len(LOG_FEATURES)
        n_pooled = N_POOLINGS * n_features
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
        """Scores the actions, and estimates the value, of m observations.

        Args:
            features: (m, n, F) item features.

        Returns:
            (m, n + 1) action scores, which are logits, and (m, 1) values.
        """
        pooled = pool_features(features)
        return self.scores(features, pooled), self.values(pooled)

    def scores(self, features: Tensor, pooled: Tensor) -> Tensor:
        """Scores any k of each observation's items, and stopping.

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
        """Estimates the return that is still to come.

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
        """Returns (m, k) logits. Operations are in place where that saves a large array."""
        logarithms = (features[:, :, LOG_FEATURES] + 1e-3).log_().mul_(0.5).add_(0.5)
        inputs = torch.cat([2 * features - 1, logarithms], dim=2)
        hidden = self.first(inputs).add_(self.shift(context)[:, None]).relu_()
        nonlinear_part = self.score(self.second(hidden).relu_())
        linear_part = inputs @ self.slopes(context)[:, :, None]

        is_illegal = features[:, :, LEGAL] == 0
        scores = INVERSE_TEMPERATURE * (nonlinear_part + linear_part)[:, :, 0]
        scores.masked_fill_(is_illegal, MASKED_SCORE)
        # The best item scores 0. Left free, the items' common level drifts in training until
        # stopping is never tried.
        scores = scores - scores.amax(dim=1, keepdim=True)
        return scores.masked_fill_(is_illegal, MASKED_SCORE)

    @torch.no_grad()
    def _start_as_soft_greedy(self) -> None:
        """Makes the untrained policy sample by worth / √cost, and stop if nothing promises more."""
        for layer in (self.slopes, self.stop, self.score):
            layer.weight *= 0.01
        self.stop.bias[:] = 0.0
        self.slopes.bias[:] = 0.0
        log_worth = len(FEATURE_NAMES)  # The next input is the logarithm of worth per cost.
        self.slopes.bias[log_worth : log_worth + 2] = 0.5


def pool_features(features: Tensor) -> Tensor:
    """Sums up each observation's items, without any learned weights.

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


def _two_layers(n_inputs: int, first: int, second: int) -> list[nn.Module]:
    return [nn.Linear(n_inputs, first), nn.ReLU(), nn.Linear(first, second), nn.ReLU()]
