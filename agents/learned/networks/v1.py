"""The network for version 1 of the item features. It never stops while an item is legal."""

import torch
from torch import Tensor, nn

from cssmp_env.observations.features import FEATURE_VERSIONS

MASKED_SCORE = -1e4  # the score of an action that must not be taken
FEATURE_NAMES = FEATURE_VERSIONS[1]
LEGAL = FEATURE_NAMES.index("legal")
FIRST_GLOBAL = FEATURE_NAMES.index("budget_left")  # From here on, all items have the same values.
HEADS = 2
DEFAULT_WIDTH = 32


class NetworkV1(nn.Module):
    """Encodes each legal item, pools the items by attention into a context, and scores each in it.

    Args:
        width: The size of the hidden layers, a multiple of `HEADS`.
    """

    features_version = 1
    default_width = DEFAULT_WIDTH

    def __init__(self, width: int = DEFAULT_WIDTH) -> None:
        super().__init__()
        n_features = len(FEATURE_NAMES)
        n_global = n_features - FIRST_GLOBAL
        context_width = 2 * width
        self.encoder = nn.Sequential(
            nn.Linear(n_features, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU()
        )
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
        """Scores the actions, and estimates the value, of m observations.

        In the paper's model the objective is monotone, so stopping never helps. It scores above
        `MASKED_SCORE` only when no item is legal.

        Args:
            features: (m, n, F) item features.

        Returns:
            (m, n + 1) action scores, which are logits, and (m, 1) values.
        """
        batch_size, n_items, _ = features.shape
        # Only the k legal items of the whole batch are processed, packed into one axis.
        all_items = features.flatten(0, 1)
        legal_indices = all_items[:, LEGAL].nonzero()[:, 0]
        rows = legal_indices // n_items  # (k,) the observation that each belongs to
        inputs = 4 * all_items.index_select(0, legal_indices) - 2

        encoded = self.encoder(inputs)
        context, has_legal_item = self._context(inputs, encoded, rows, batch_size)
        hidden = torch.relu(
            self.from_item(encoded) + self.from_context(context).index_select(0, rows)
        )
        legal_scores = 4 * (self.score(hidden) + self.shortcut(inputs))[:, 0]

        item_scores = legal_scores.new_full((batch_size * n_items,), MASKED_SCORE)
        item_scores = item_scores.index_put((legal_indices,), legal_scores)
        stop_scores = MASKED_SCORE * has_legal_item.to(item_scores.dtype)
        scores = torch.cat([item_scores.view(batch_size, n_items), stop_scores], dim=1)
        return scores, self.critic(context)

    def _context(
        self, inputs: Tensor, encoded: Tensor, rows: Tensor, batch_size: int
    ) -> tuple[Tensor, Tensor]:
        """Returns the (m, 2 width) contexts, and (m, 1) whether each has any legal item."""
        # The logits are bounded, so this softmax needs no shift.
        weights = torch.exp(10 * torch.tanh(0.2 * self.attention(inputs)))
        weight_sums = weights.new_zeros(batch_size, HEADS).index_add(0, rows, weights)
        # Each head pools its own part of the encoding.
        weighted = encoded.unflatten(1, (HEADS, -1)) * weights[:, :, None]
        sums = weighted.new_zeros(batch_size, *weighted.shape[1:]).index_add(0, rows, weighted)
        means = sums / (weight_sums[:, :, None] + 1e-12)

        global_inputs = inputs.new_zeros(batch_size, inputs.shape[1] - FIRST_GLOBAL)
        global_inputs[rows] = inputs[:, FIRST_GLOBAL:]
        context = self.pooled(torch.cat([means.flatten(1), global_inputs], dim=1))
        return context, weight_sums[:, :1] > 0
