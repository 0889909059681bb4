"""The network for version 1 of the item features, which scores every item with the same weights."""

import torch
from torch import Tensor, nn

from cssmp_env.engine import FEATURE_NAMES

NEVER = -1e4  # the score of an action that must not be taken
LEGAL = FEATURE_NAMES.index("legal")
FIRST_GLOBAL = FEATURE_NAMES.index(
    "budget_left"
)  # from here on, a feature is the same for all items
HEADS = 2
WIDTH, MAX_WIDTH = 32, 2048


class ItemNetwork(nn.Module):
    """Encodes each legal item, pools them by attention into a context, and scores each item in that context.

    Nothing in it depends on the order or the number of items, on the number of states, or on the objective.
    """

    features_version = 1

    def __init__(self, width: int = WIDTH) -> None:
        super().__init__()
        n_features = len(FEATURE_NAMES)
        self.encoder = nn.Sequential(
            nn.Linear(n_features, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU()
        )
        self.attention = nn.Linear(n_features, HEADS)
        self.pooled = nn.Sequential(
            nn.Linear(width + n_features - FIRST_GLOBAL, 2 * width), nn.Tanh()
        )
        self.from_item, self.from_context = (
            nn.Linear(width, width),
            nn.Linear(2 * width, width, bias=False),
        )
        self.score, self.shortcut = (
            nn.Linear(width, 1, bias=False),
            nn.Linear(n_features, 1, bias=False),
        )
        self.critic = nn.Sequential(
            nn.Linear(2 * width, 2 * width), nn.Tanh(), nn.Linear(2 * width, 1)
        )
        nn.init.zeros_(self.shortcut.weight)
        nn.init.normal_(self.score.weight, std=0.01)

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """(m, n, F) item features → (m, n + 1) action scores and (m, 1) values.

        f is monotone, so stopping never helps: it scores above `NEVER` only when no item is legal.
        """
        count, n_items, _ = features.shape
        flat = features.flatten(
            0, 1
        )  # only the legal items go on, packed together: the others cost nothing
        places = flat[:, LEGAL].nonzero()[:, 0]
        rows, inputs = places // n_items, 4 * flat.index_select(0, places) - 2
        items = self.encoder(inputs)
        weights = torch.exp(
            10 * torch.tanh(0.2 * self.attention(inputs))
        )  # bounded, so no shift is needed
        totals = weights.new_zeros(count, HEADS).index_add(0, rows, weights)
        weighted = (
            items.unflatten(1, (HEADS, -1)) * weights[:, :, None]
        )  # each head pools its own part
        means = weighted.new_zeros(count, *weighted.shape[1:]).index_add(0, rows, weighted) / (
            totals[:, :, None] + 1e-12
        )
        overall = inputs.new_zeros(count, inputs.shape[1] - FIRST_GLOBAL)
        overall[rows] = inputs[:, FIRST_GLOBAL:]
        context = self.pooled(torch.cat([means.flatten(1), overall], dim=1))
        hidden = torch.relu(
            self.from_item(items) + self.from_context(context).index_select(0, rows)
        )
        scores = 4 * (self.score(hidden) + self.shortcut(inputs))[:, 0]
        spread = (
            scores.new_full((count * n_items,), NEVER)
            .index_put((places,), scores)
            .view(count, n_items)
        )
        return torch.cat(
            [spread, NEVER * (totals[:, :1] > 0).to(spread.dtype)], dim=1
        ), self.critic(context)
