"""The paper's recommendation experiment."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..instance import Instance
from ..objectives.coverage import TopicCoverage
from ..utils.options import positive_number
from .family import Family, Tables
from .parts import check_sizes, costs_from_shares, dirichlet
from .recorded_draws import replaying_rng
from .rng_batch import RngBatch


@dataclass(frozen=True)
class Recommendation(Family):
    """Topic coverage. Weights and topics are Dirichlet(alpha); an item costs its stand-alone share of the budget."""

    n_items: int = 100
    n_states: int = 3
    n_topics: int = 15
    alpha: float = 0.05
    budget: int = 100

    def __post_init__(self) -> None:
        check_sizes(self, "n_items", "n_states", "n_topics")
        positive_number("alpha", self.alpha)

    def _tables(self, rng: RngBatch) -> Tables:
        probabilities = dirichlet(rng, 1.0, self.n_items, self.n_states)
        mixes = dirichlet(rng, self.alpha, self.n_items + 1, self.n_topics)
        weights, topics = mixes[:, 0], mixes[:, 1:]
        alone = topics @ weights[:, :, None] * (np.arange(1, self.n_states + 1) / self.n_states)
        return Tables(
            probabilities, costs_from_shares(alone, self.budget), TopicCoverage, (weights, topics)
        )


@cache
def default_instance() -> Instance:
    """What `gym.make("CSSMP-v0")` and a bare `cssmp bench` play."""
    return Recommendation()(replaying_rng("CSSMP-v0"))
