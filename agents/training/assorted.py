"""Made-up instances of every objective, with and without each freedom of the general model, for broad training."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from cssmp_env import (
    FacilityLocation,
    FisherInformation,
    Instance,
    Linear,
    Objective,
    TopicCoverage,
)
from cssmp_env.utils.arrays import Array

Rng = np.random.Generator
OBJECTIVES = {
    "linear": 0.3,
    "coverage": 0.42,
    "facility": 0.24,
    "fisher": 0.04,
}  # and their chances
MOST_POINTS, MOST_CELLS = 300, 300_000  # of a Fisher objective; of any other table
LONGEST_EPISODE = 200


def log_uniform(rng: Rng, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(max(high, low))))


def some(rng: Rng, low: float, high: float) -> int:
    """A whole number, as likely in each doubling of the range."""
    return round(log_uniform(rng, low, high))


@dataclass(frozen=True)
class Assorted:
    """The fields fix a kind of instance. All else is drawn anew for each one.

    Args:
        picks: the budget pays for about this many good items.
        width: the number of topics, clients or coordinates.
        originals: the items are near-duplicates of this many; n_items for none.
        tails: the σ of the items' lognormal sizes.
    """

    objective: str
    n_items: int
    n_states: int
    picks: int
    width: int
    originals: int
    tails: float
    is_ordered: bool
    overflow: str
    n_scenarios: int  # 0 for independent items

    @classmethod
    def draw(cls, rng: Rng, n_items: int, picks: int) -> "Assorted":
        objective = str(rng.choice(list(OBJECTIVES), p=list(OBJECTIVES.values())))
        has_scenarios = n_items <= 300 and rng.random() < 0.25
        n_states = int(rng.choice([2, 2, 3, 4] if has_scenarios else [1, 1, 2, 2, 3, 3, 4, 5, 6]))
        n_items = min(n_items, MOST_POINTS // n_states) if objective == "fisher" else n_items
        has_copies = rng.random() < (0.3 if n_items < 300 else 0.5)
        is_best_of = objective == "facility" and rng.random() < (0.5 if has_scenarios else 0.1)
        return cls(
            objective,
            n_items,
            n_states,
            min(picks, max(n_items * 2 // 3, 2)),
            1 if is_best_of else some(rng, 3, min(400, max(MOST_CELLS / n_items / n_states, 20))),
            some(rng, 3, n_items / 2) if has_copies else n_items,
            float(rng.choice([0.2, 0.5, 0.8, 1.2, 2.0])),
            bool(rng.random() < 0.55 and not has_scenarios),
            "forfeit" if rng.random() < 0.3 else "forbid",
            some(rng, 2, min(100, 6000 / n_items)) if has_scenarios else 0,
        )

    def __call__(self, rng: Rng) -> Instance:
        originals = np.arange(self.n_items)
        if self.originals < self.n_items:  # a few originals have most of the copies
            originals = rng.choice(
                self.originals, self.n_items, p=rng.dirichlet(np.full(self.originals, 0.6))
            )
        levels = self._levels(rng)
        is_probe = rng.random(self.n_items) < rng.choice([0, 0.3]) * (
            self.n_scenarios > 0
        )  # cheap, and pays nothing
        is_probe[0] = False
        objective = getattr(self, f"_{self.objective}")(rng, originals, levels * ~is_probe[:, None])
        chances, weights = self._chances(rng, originals)
        marginals = chances if weights is None else np.tensordot(weights, chances, 1)
        gains = np.maximum(objective.gains(objective.start()), 0)
        costs, budget = self._costs(rng, gains, marginals, levels, is_probe)
        return Instance(
            chances, costs, budget, objective, overflow=self.overflow, scenario_weights=weights
        )

    def _levels(self, rng: Rng) -> Array:
        """(n, B) How much of its full payoff an item gives in each state."""
        shape, style = (self.n_items, self.n_states), rng.integers(3)
        if self.n_states == 1 or style == 0:
            return np.broadcast_to(np.arange(1, self.n_states + 1) / self.n_states, shape)
        levels = np.sort(rng.random(shape), axis=1)
        levels[:, 0] *= style == 1
        return (
            levels / levels[:, -1:]
            if self.n_states > 2 or style == 1
            else np.broadcast_to([0.0, 1.0], shape)
        )

    def _sizes(self, rng: Rng, originals: Array) -> Array:
        if rng.random() < 0.2:
            return rng.uniform(0.01, 1, self.originals)[originals]
        return rng.lognormal(0, self.tails, self.originals)[originals] * rng.lognormal(
            0, 0.03, self.n_items
        )

    def _linear(self, rng: Rng, originals: Array, levels: Array) -> Objective:
        if not self.is_ordered and rng.random() < 0.6:
            levels = levels - rng.uniform(0, 0.7) * rng.uniform(0.3, 1.7, (self.n_items, 1)) * (
                levels[:, -1:] > 0
            )
        return Linear(self._sizes(rng, originals)[:, None] * levels)

    def _coverage(self, rng: Rng, originals: Array, levels: Array) -> Objective:
        shape = self.originals, self.width
        if rng.random() < 0.5:
            topics = rng.dirichlet(np.full(self.width, log_uniform(rng, 0.02, 1)), self.originals)
        else:  # an item touches a few topics, and popular ones more often
            reach = rng.lognormal(0, self.tails / 2, (self.originals, 1)) * log_uniform(
                rng, 0.7, self.width / 5
            )
            touched = rng.random(shape) < reach * rng.dirichlet(
                np.full(self.width, log_uniform(rng, 0.7, 20))
            )
            touched[np.arange(self.originals), rng.integers(self.width, size=self.originals)] = True
            topics = touched / touched.sum(axis=1, keepdims=True) ** rng.choice([0, 0, 0.5, 1])
        strengths = (
            1 if rng.random() < 0.6 else rng.uniform(rng.uniform(0.05, 0.9), 1, (self.n_items, 1))
        )
        weights = rng.dirichlet(np.full(self.width, log_uniform(rng, 0.2, 10)))
        return TopicCoverage(
            weights, np.minimum((topics[originals] * strengths)[:, None] * levels[..., None], 1)
        )

    def _facility(self, rng: Rng, originals: Array, levels: Array) -> Objective:
        if self.width == 1:
            sizes = self._sizes(rng, originals) if rng.random() < 0.5 else np.ones(self.n_items)
            return FacilityLocation([1.0], (sizes[:, None] * levels)[..., None])
        depth = rng.integers(2, 7)
        sites = rng.normal(size=(self.originals, depth))[originals] + rng.normal(
            0, 0.03, (self.n_items, depth)
        )
        clients = rng.normal(size=(self.width, depth))
        squares = (sites**2).sum(axis=1)[:, None] + (clients**2).sum(axis=1) - 2 * sites @ clients.T
        reach = depth * log_uniform(rng, 0.08, 1.5) * self._sizes(rng, originals)[:, None] ** 0.4
        quality = np.exp(-np.minimum(squares / reach, 30))[:, None] * levels[..., None]
        return FacilityLocation(
            rng.dirichlet(np.full(self.width, log_uniform(rng, 0.5, 10))), quality
        )

    def _fisher(self, rng: Rng, originals: Array, levels: Array) -> Objective:
        depth = min(self.width, 30)
        points = rng.normal(size=(self.originals, self.n_states, depth))[originals] / math.sqrt(
            depth
        )
        eta = rng.uniform(0.01, 0.25, levels.shape) * (levels[:, -1:] > 0)
        return FisherInformation(points, eta, log_uniform(rng, 0.03, 3))

    def _chances(self, rng: Rng, originals: Array) -> tuple[Array, Array | None]:
        leaning = log_uniform(rng, 0.5, 5) * np.geomspace(
            1, log_uniform(rng, 0.25, 2), self.n_states
        )
        chances = rng.dirichlet(leaning, self.n_items) + 1e-3
        if not self.n_scenarios:
            return chances / chances.sum(axis=1, keepdims=True), None
        # Hidden causes shift the odds of the higher states. Strong ones make a scenario much like one recorded case.
        causes = rng.normal(size=(self.n_scenarios, depth := some(rng, 1, 8)))
        loads = np.eye(depth)[rng.integers(depth, size=self.originals)]
        loads += rng.choice([0, 0.3, 0.7]) * rng.normal(0.5, 1, loads.shape)
        shifts = (causes @ loads[originals].T * log_uniform(rng, 1, 10))[..., None] * np.linspace(
            0, 1, self.n_states
        )
        chances = softmax(np.log(chances) + shifts, axis=2)
        weights = rng.dirichlet(np.full(self.n_scenarios, log_uniform(rng, 1, 50)))
        blur = log_uniform(rng, 0.005, 0.15)
        return (1 - blur) * chances + blur * chances.mean(axis=0), weights

    def _costs(
        self, rng: Rng, gains: Array, chances: Array, levels: Array, is_probe: Array
    ) -> tuple[Array, int]:
        """Costs follow an item's own gain, closely or not at all."""
        alone = (gains * chances).sum(axis=1) / (levels * chances).sum(axis=1)
        usual = alone[~is_probe].mean() or 1.0
        power = rng.choice([0, rng.uniform(0.3, 1.3), 1], p=[0.25, 0.4, 0.35])
        noise = rng.lognormal(0, rng.choice([0, 0.05, 0.2, 0.5, 1.0]), self.n_items)
        prices = (
            np.where(is_probe, log_uniform(rng, 0.03, 0.4), (alone / usual + 1e-3) ** power) * noise
        )
        style = rng.integers(4)
        if style == 0:
            growth = np.ones(levels.shape)
        elif style == 1:
            growth = np.maximum(levels, 0.1)
        else:
            growth = rng.lognormal(0, rng.uniform(0.1, 0.9), levels.shape)
            growth = np.sort(growth, axis=1) if self.is_ordered else growth
        costs = prices[:, None] * growth + rng.choice([0, 0, 0.2])
        means = (costs * chances).sum(axis=1)
        budget = means[
            np.argsort(-(gains * chances).sum(axis=1) / means**0.6, kind="stable")[: self.picks]
        ].sum()
        steps = self.picks * some(rng, 3, 300)
        least = budget / min(LONGEST_EPISODE, 12 * self.picks)
        return np.ceil(np.maximum(costs, least) * steps / budget), round(
            steps * rng.uniform(1, 1.2)
        )
