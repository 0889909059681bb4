"""The paper's recommendation experiment."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..arrays import Array
from ..errors import positive_number, whole_number
from ..instance import Instance
from ..limits import MAX_COST, check_size
from ..objectives.coverage import TopicCoverage
from ..recorded_draws import replayed


@dataclass(frozen=True)
class Recommendation:
    """Topic coverage. Weights and topics are Dirichlet(alpha); an item costs its stand-alone share of the budget."""

    n_items: int = 100
    n_states: int = 3
    n_topics: int = 15
    alpha: float = 0.05
    budget: int = 100

    def __post_init__(self) -> None:
        check_sizes(self, "n_items", "n_states", "n_topics")
        positive_number("alpha", self.alpha)

    def __call__(self, rng: np.random.Generator) -> Instance:
        probabilities = dirichlet(rng, 1.0, self.n_items, self.n_states)
        mixes = dirichlet(rng, self.alpha, self.n_items + 1, self.n_topics)
        weights, topics = mixes[0], mixes[1:]
        alone = np.outer(topics @ weights, np.arange(1, self.n_states + 1) / self.n_states)
        objective = TopicCoverage(weights, topics, self.n_states)
        return Instance(probabilities, costs_from_shares(alone, self.budget), self.budget, objective)


@cache
def default_instance() -> Instance:
    """What `gym.make("CSSMP-v0")` and a bare `cssmp bench` play."""
    return Recommendation()(replayed("CSSMP-v0"))


def costs_from_shares(shares: Array, budget: int) -> Array:
    """The paper's ⌈max(C · share, 1)⌉. A product a rounding error above a whole number is that number."""
    return np.maximum(np.ceil(budget * shares * (1 - 1e-12)), 1)


def dirichlet(rng: np.random.Generator, alpha: float, rows: int, columns: int) -> Array:
    """(rows, columns) symmetric Dirichlet draws; several times faster than NumPy's own for a small alpha."""
    draws = rng.standard_gamma(alpha, (rows, columns))
    sums = draws.sum(axis=1, keepdims=True)
    if sums.min() < 1e-300:  # a whole row underflowed
        return rng.dirichlet(np.full(columns, alpha), rows)
    return draws / sums


def check_sizes(generator: object, *fields: str) -> None:
    """Validate a generator's budget and the named fields: n_items, and any of n_states and a number of topics."""
    sizes = {field: whole_number(field, getattr(generator, field)) for field in fields}
    check_size(sizes.pop("n_items"), sizes.pop("n_states", 1), *sizes.values())
    whole_number("budget", getattr(generator, "budget"), 1, MAX_COST)  # noqa: B009
