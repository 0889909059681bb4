"""The paper's recommendation experiment."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..instance import Instance
from ..objectives.coverage import TopicCoverage
from ..utils.options import positive_number
from .family import Family, InstanceArrays, RngBatch, check_sizes, costs_from_shares, dirichlet
from .recorded_draws import replaying_rng


@dataclass(frozen=True)
class Recommendation(Family):
    """Generates topic coverage instances, as in the paper's recommendation experiment.

    Each item's state probabilities are Dirichlet(1). In each state, an item costs the budget times
    what it is worth alone, rounded up.

    Args:
        n_items: The number of items, n.
        n_states: The number of states, B.
        n_topics: The number of topics, K.
        alpha: The topics' weights and each item's mix of topics are Dirichlet(alpha). A small
            alpha concentrates them on few topics.
        budget: The budget, C.
    """

    n_items: int = 100
    n_states: int = 3
    n_topics: int = 15
    alpha: float = 0.05
    budget: int = 100

    def __post_init__(self) -> None:
        check_sizes(
            budget=self.budget, n_items=self.n_items, n_states=self.n_states, n_topics=self.n_topics
        )
        positive_number("alpha", self.alpha)

    def _draw_arrays(self, rng: RngBatch) -> InstanceArrays:
        probabilities = dirichlet(rng, 1.0, self.n_items, self.n_states)
        mixes = dirichlet(rng, self.alpha, 1 + self.n_items, self.n_topics)
        weights = mixes[:, 0]
        topics = mixes[:, 1:]

        # In state j, an item covers j / B of its topics.
        state_levels = np.arange(1, self.n_states + 1) / self.n_states
        values_alone = (topics @ weights[:, :, None]) * state_levels
        return InstanceArrays(
            probabilities=probabilities,
            costs=costs_from_shares(values_alone, self.budget),
            make_objective=TopicCoverage,
            objective_arguments=(weights, topics),
        )


@cache
def default_instance() -> Instance:
    """Return the instance that `gym.make("CSSMP-v0")` and a bare `cssmp bench` play."""
    return Recommendation()(replaying_rng("CSSMP-v0"))
