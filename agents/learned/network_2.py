"""The network for version 2 of the item features, which can also stop."""

import torch
from torch import Tensor, nn

from cssmp_env.engine import FEATURE_VERSIONS

from .network import LEGAL, NEVER

NAMES = FEATURE_VERSIONS[2]
GAIN, MARGIN, WORTH, RATE = map(NAMES.index, ("gain", "margin", "worth", "worth_per_cost"))
BEATS_STOPPING, HOPE_LEFT = map(NAMES.index, ("beats_stopping", "hope_left"))
# With their logarithms, every rule of the form gain / cost^a is a linear function of the inputs.
LOGGED = [WORTH, RATE, NAMES.index("expected_cost"), NAMES.index("worst_cost")]
POOLS, WIDTH, SHARPNESS = 3, 64, 8.0


class ItemNetwork2(nn.Module):
    """Sums the legal items up in a digest, and scores each item, and stopping, in the context that the digest gives.

    The digest has no weights. So given the digest an item's score depends on that item alone, and training can
    look at a few of 10,000 items.
    """

    features_version = 2

    def __init__(self, width: int = WIDTH) -> None:
        super().__init__()
        n_inputs, n_digest = len(NAMES) + len(LOGGED), POOLS * len(NAMES)
        self.context = nn.Sequential(*_layers(n_digest, 2 * width, 2 * width))
        self.shift, self.slopes, self.stop = (
            nn.Linear(2 * width, size) for size in (width, n_inputs, 1)
        )
        self.first, self.second = nn.Linear(n_inputs, width, bias=False), nn.Linear(width, width)
        self.score = nn.Linear(width, 1, bias=False)
        self.critic = nn.Sequential(*_layers(n_digest, 2 * width, width), nn.Linear(width, 1))
        with (
            torch.no_grad()
        ):  # it starts out as a loose draw by worth / √cost, which stops if no outlook is positive
            for layer in (self.slopes, self.stop, self.score):
                layer.weight *= 0.01
            self.slopes.bias[:], self.stop.bias[:] = 0.0, 0.0
            self.slopes.bias[len(NAMES) : len(NAMES) + 2] = 0.5

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """(m, n, F) item features → (m, n + 1) action scores and (m, 1) values."""
        digest = digest_of(features)
        return self.scores(features, digest), self.values(digest)

    def scores(self, features: Tensor, digest: Tensor) -> Tensor:
        """(m, k + 1) for any k of the items that the digest was made from, and then for stopping.

        The best item scores 0: left free, the items' common level drifts in training until stopping is never tried.
        While some pick is expected to gain, making it and then stopping beats stopping, so that scores `NEVER`.
        """
        context = self.context(4 * digest - 2)
        inputs = torch.cat(
            [2 * features - 1, (features[:, :, LOGGED] + 1e-3).log_().mul_(0.5).add_(0.5)], dim=2
        )
        hidden = self.first(inputs).add_(self.shift(context)[:, None]).relu_()
        scores = self.score(self.second(hidden).relu_()) + inputs @ self.slopes(context)[:, :, None]
        illegal = features[:, :, LEGAL] == 0
        items = (SHARPNESS * scores[:, :, 0]).masked_fill_(illegal, NEVER)
        items = (items - items.amax(dim=1, keepdim=True)).masked_fill_(illegal, NEVER)
        stop = SHARPNESS * (self.stop(context) + 0.5 - digest[:, BEATS_STOPPING, None])
        return torch.cat([items, stop.masked_fill_(digest[:, GAIN, None] > 0, NEVER)], dim=1)

    def values(self, digest: Tensor) -> Tensor:
        """(m, 1) in units of the hope at the start. The layers only say what share of the present hope will be had."""
        hope = digest[:, HOPE_LEFT, None].clamp(max=0.95)
        return (0.7 + 0.5 * self.critic(4 * digest - 2)) * hope / (1 - hope)


def digest_of(features: Tensor) -> Tensor:
    """(m, 3F) Each feature's highest value, its mean over the plan, and its mean over the items of most worth."""
    planned = (8 * features[:, :, MARGIN] - 3.5).clamp_(0, 1)
    weights = torch.stack(
        [planned, (features[:, :, WORTH] * features[:, :, RATE]).square_().square_()], dim=1
    )
    means = weights @ features / (weights.sum(dim=2, keepdim=True) + 1e-20)
    return torch.cat([features.amax(dim=1), means.flatten(1)], dim=1)


def _layers(n_inputs: int, first: int, second: int) -> list[nn.Module]:
    return [nn.Linear(n_inputs, first), nn.ReLU(), nn.Linear(first, second), nn.ReLU()]
