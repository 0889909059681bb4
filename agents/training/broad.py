"""What broad training draws its instances from: the suites, variations of them, and synthetic ones.

Synthetic instances have every built-in objective, and come with and without unordered states,
losses, overflow and scenarios. Seeded training depends on the order of the random draws here.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from cssmp_env import (
    SUITES,
    Deadline,
    Facility,
    FacilityLocation,
    FisherInformation,
    Instance,
    Knapsack,
    Linear,
    Objective,
    Overrun,
    Prospects,
    Recommendation,
    TopicCoverage,
)
from cssmp_env.utils.arrays import Array

Rng = np.random.Generator


class Setting(NamedTuple):
    """A generator whose instances all have the same numbers of items and states."""

    generator: Callable[[Rng], Instance]
    picks: int  # roughly, in an episode


class SuiteShare(NamedTuple):
    """A suite's part in the training mixture."""

    probability: float  # that a setting is one of this suite's own
    picks: int  # roughly, in an episode


VERSION = 1  # of this recipe; a checkpoint resumes only under the same version
SUITE_SHARES = {
    "recommendation": SuiteShare(probability=0.05, picks=12),
    "small": SuiteShare(probability=0.05, picks=5),
    "overrun": SuiteShare(probability=0.07, picks=28),
    "knapsack": SuiteShare(probability=0.05, picks=22),
    "facility": SuiteShare(probability=0.04, picks=10),
    "active-learning": SuiteShare(probability=0.02, picks=20),
    "prospects": SuiteShare(probability=0.16, picks=8),
    "prospects-small": SuiteShare(probability=0.02, picks=6),
    "deadline": SuiteShare(probability=0.02, picks=7),
}
# This share of the settings are the suites' families with other parameters. The rest are synthetic.
VARIED_SHARE = 0.24
LARGE_SHARE = 0.35  # of the varied and the synthetic settings
OBJECTIVE_PROBABILITIES = {"linear": 0.3, "coverage": 0.42, "facility": 0.24, "fisher": 0.04}


def draw_setting(rng: Rng) -> Setting:
    """Sample the setting of the next rollout: a suite's own, a varied one, or a synthetic one."""
    draw = rng.random()
    for name, share in SUITE_SHARES.items():
        draw -= share.probability
        if draw < 0:
            generators = list(SUITES[name].settings.values())
            return Setting(generators[rng.integers(len(generators))], share.picks)
    if draw < VARIED_SHARE:
        return _varied_setting(rng)
    return synthetic_setting(rng)


def synthetic_setting(rng: Rng) -> Setting:
    """Sample a kind of synthetic instance."""
    n_items, picks = _draw_items_and_picks(rng)
    generator = SyntheticGenerator.draw(rng, n_items, picks)
    return Setting(generator, generator.picks)


def _varied_setting(rng: Rng) -> Setting:
    """Sample one of the suites' families, with other sizes and parameters than the suite's."""
    families = {
        _varied_recommendation: 0.25,
        _varied_overrun: 0.08,
        _varied_knapsack: 0.14,
        _varied_facility: 0.11,
        _varied_deadline: 0.08,
        _varied_prospects: 0.34,
    }
    n_items, picks = _draw_items_and_picks(rng)
    family = list(families)[rng.choice(len(families), p=list(families.values()))]
    budget = picks * _log_uniform_integer(rng, 4, 30)
    return family(rng, n_items, picks, budget)


def _draw_items_and_picks(rng: Rng) -> tuple[int, int]:
    if rng.random() < LARGE_SHARE:
        n_items = _log_uniform_integer(rng, 200, 10_000)
    else:
        n_items = _log_uniform_integer(rng, 10, 200)
    # An episode's time goes with items × picks.
    max_picks = min(100, n_items * 2 / 3, 150_000 / n_items)
    return n_items, _log_uniform_integer(rng, 2, max_picks)


# Each family takes as much of the suggested sizes as suits it.


def _varied_recommendation(rng: Rng, n_items: int, picks: int, budget: int) -> Setting:
    generator = Recommendation(
        n_items=n_items,
        n_states=_log_uniform_integer(rng, 2, 5),
        n_topics=_log_uniform_integer(rng, 4, 40),
        alpha=_log_uniform(rng, 0.01, 0.5),
        budget=_log_uniform_integer(rng, 30, 100),
    )
    return Setting(generator, picks=min(n_items, 15))


def _varied_overrun(rng: Rng, n_items: int, picks: int, budget: int) -> Setting:
    picks = max(picks, 3)
    generator = Overrun(
        n_items=min(n_items, 300),
        risk=_log_uniform(rng, 0.003, 0.1),
        alpha=_log_uniform(rng, 0.03, 0.3),
        n_topics=_log_uniform_integer(rng, 10, 60),
        budget=picks * 7 // 2,
    )
    return Setting(generator, picks)


def _varied_knapsack(rng: Rng, n_items: int, picks: int, budget: int) -> Setting:
    picks = max(picks, 4)
    return Setting(Knapsack(n_items=n_items, size=1 / picks, budget=max(budget, 40)), picks)


def _varied_facility(rng: Rng, n_items: int, picks: int, budget: int) -> Setting:
    generator = Facility(
        n_items=n_items,
        n_states=_log_uniform_integer(rng, 2, 4),
        n_clients=_log_uniform_integer(rng, 16, 64),
        size=1 / picks,
        budget=budget,
    )
    return Setting(generator, picks)


def _varied_deadline(rng: Rng, n_items: int, picks: int, budget: int) -> Setting:
    generator = Deadline(n_items=n_items, size=1 / picks, risk=rng.uniform(0, 0.4), budget=budget)
    return Setting(generator, picks)


def _varied_prospects(rng: Rng, n_items: int, picks: int, budget: int) -> Setting:
    n_regions = int(rng.integers(2, 8))
    generator = Prospects(
        n_regions=n_regions,
        n_wells=n_regions * int(rng.integers(2, 6)),
        n_surveys=int(rng.integers(0, 2 * n_regions + 1)),
        budget=_log_uniform_integer(rng, 35, 160),
        survey_cost=_log_uniform_integer(rng, 2, 16),
        survey_accuracy=rng.uniform(0.6, 0.9),
        survey_regions=int(rng.integers(1, min(n_regions, 3) + 1)),
        dry_loss=_zero_or_uniform(rng, 0, 1),
        region_spread=_zero_or_uniform(rng, 0, 0.8),
        frontier=_zero_or_uniform(rng, 0.1, 0.6),
        overflow=str(rng.choice(["forbid", "forfeit"])),
    )
    return Setting(generator, picks=3 + generator.budget // 18)


@dataclass(frozen=True)
class SyntheticGenerator:
    """A generator of instances. The fields fix their kind, and all else is drawn for each one.

    Attributes:
        objective: A key of `OBJECTIVE_PROBABILITIES`.
        n_items: The number of items.
        n_states: The number of states.
        picks: The budget pays for about this many good items.
        width: The objective's number of topics, clients or coordinates.
        n_prototypes: Each item is a near-duplicate of one of this many. With `n_items`, none is.
        size_sigma: The σ of the items' lognormal sizes.
        is_ordered: Whether a higher state never pays or costs less.
        overflow: As for `Instance`.
        n_scenarios: The number of scenarios, or 0 for independent items.
    """

    objective: str
    n_items: int
    n_states: int
    picks: int
    width: int
    n_prototypes: int
    size_sigma: float
    is_ordered: bool
    overflow: str
    n_scenarios: int

    @classmethod
    def draw(cls, rng: Rng, n_items: int, picks: int) -> "SyntheticGenerator":
        """Sample a kind of instance, with at most this many items and picks."""
        names = list(OBJECTIVE_PROBABILITIES)
        objective = str(rng.choice(names, p=list(OBJECTIVE_PROBABILITIES.values())))
        has_scenarios = n_items <= 300 and rng.random() < 0.25
        n_states = int(rng.choice([2, 2, 3, 4] if has_scenarios else [1, 1, 2, 2, 3, 3, 4, 5, 6]))
        if objective == "fisher":
            n_items = min(n_items, 300 // n_states)
        has_duplicates = rng.random() < (0.3 if n_items < 300 else 0.5)

        # With a single client, facility location pays the best of the picks.
        is_best_of = objective == "facility" and rng.random() < (0.5 if has_scenarios else 0.1)
        width = 1
        if not is_best_of:
            max_width = min(400, max(300_000 / n_items / n_states, 20))  # bounds the table's size
            width = _log_uniform_integer(rng, 3, max_width)
        n_prototypes = n_items
        if has_duplicates:
            n_prototypes = _log_uniform_integer(rng, 3, n_items / 2)
        size_sigma = float(rng.choice([0.2, 0.5, 0.8, 1.2, 2.0]))
        is_ordered = rng.random() < 0.55 and not has_scenarios
        overflow = "forfeit" if rng.random() < 0.3 else "forbid"
        n_scenarios = 0
        if has_scenarios:
            n_scenarios = _log_uniform_integer(rng, 2, min(100, 6000 / n_items))
        return cls(
            objective=objective,
            n_items=n_items,
            n_states=n_states,
            picks=min(picks, max(n_items * 2 // 3, 2)),
            width=width,
            n_prototypes=n_prototypes,
            size_sigma=size_sigma,
            is_ordered=is_ordered,
            overflow=overflow,
            n_scenarios=n_scenarios,
        )

    def __call__(self, rng: Rng) -> Instance:
        """Sample an instance."""
        prototypes = self._prototypes(rng)
        levels = self._payoff_levels(rng)
        is_probe = self._probes(rng)
        objective = self._objective(rng, prototypes, levels * ~is_probe[:, None])

        odds = self._state_odds(rng)
        if self.n_scenarios:
            probabilities, scenario_weights = self._scenarios(rng, prototypes, odds)
            marginals = np.tensordot(scenario_weights, probabilities, 1)
        else:
            probabilities = odds / odds.sum(axis=1, keepdims=True)
            scenario_weights = None
            marginals = probabilities

        gains = np.maximum(objective.gains(objective.start()), 0)
        expected_gains = (gains * marginals).sum(axis=1)
        full_gains = expected_gains / (levels * marginals).sum(axis=1)
        real_costs = self._real_costs(rng, full_gains, levels, is_probe)
        costs, budget = self._integer_costs_and_budget(rng, real_costs, expected_gains, marginals)
        return Instance(
            probabilities,
            costs,
            budget,
            objective,
            overflow=self.overflow,
            scenario_weights=scenario_weights,
        )

    def _prototypes(self, rng: Rng) -> Array:
        """Return (n,) the prototype of each item. A few prototypes have most of the duplicates."""
        if self.n_prototypes >= self.n_items:
            return np.arange(self.n_items)
        popularity = rng.dirichlet(np.full(self.n_prototypes, 0.6))
        return rng.choice(self.n_prototypes, self.n_items, p=popularity)

    def _payoff_levels(self, rng: Rng) -> Array:
        """Return (n, B) the share of its full payoff that an item gives in each state."""
        shape = (self.n_items, self.n_states)
        style = ("even", "random", "random from zero")[rng.integers(3)]
        if self.n_states == 1 or style == "even":
            return np.broadcast_to(np.arange(1, self.n_states + 1) / self.n_states, shape)
        levels = np.sort(rng.random(shape), axis=1)
        if style == "random from zero":
            if self.n_states == 2:
                return np.broadcast_to([0.0, 1.0], shape)
            levels[:, 0] = 0
        return levels / levels[:, -1:]

    def _probes(self, rng: Rng) -> Array:
        """Return (n,) which items are cheap, pay nothing, and only inform about the scenario."""
        draws = rng.random(self.n_items)
        probe_share = rng.choice([0, 0.3])
        is_probe = (draws < probe_share) & (self.n_scenarios > 0)
        is_probe[0] = False  # At least one item must pay.
        return is_probe

    def _sizes(self, rng: Rng, prototypes: Array) -> Array:
        """Return (n,) positive sizes, which are nearly equal among duplicates."""
        if rng.random() < 0.2:
            return rng.uniform(0.01, 1, self.n_prototypes)[prototypes]
        sizes = rng.lognormal(0, self.size_sigma, self.n_prototypes)[prototypes]
        return sizes * rng.lognormal(0, 0.03, self.n_items)

    def _objective(self, rng: Rng, prototypes: Array, levels: Array) -> Objective:
        builders = {
            "linear": self._linear,
            "coverage": self._coverage,
            "facility": self._facility,
            "fisher": self._fisher,
        }
        return builders[self.objective](rng, prototypes, levels)

    def _linear(self, rng: Rng, prototypes: Array, levels: Array) -> Objective:
        has_losses = not self.is_ordered and rng.random() < 0.6
        if has_losses:
            pays = levels[:, -1:] > 0
            losses = rng.uniform(0, 0.7) * rng.uniform(0.3, 1.7, (self.n_items, 1))
            levels = levels - losses * pays
        return Linear(self._sizes(rng, prototypes)[:, None] * levels)

    def _coverage(self, rng: Rng, prototypes: Array, levels: Array) -> Objective:
        if rng.random() < 0.5:
            concentration = _log_uniform(rng, 0.02, 1)
            topics = rng.dirichlet(np.full(self.width, concentration), self.n_prototypes)
        else:
            topics = self._sparse_topics(rng)
        coverage = topics[prototypes]
        if rng.random() >= 0.6:
            min_strength = rng.uniform(0.05, 0.9)
            coverage = coverage * rng.uniform(min_strength, 1, (self.n_items, 1))
        weights = _random_weights(rng, self.width, 0.2, 10)
        return TopicCoverage(weights, np.minimum(coverage[:, None] * levels[..., None], 1))

    def _sparse_topics(self, rng: Rng) -> Array:
        """Return (prototypes, width) coverage of a few topics each, mostly popular ones."""
        reach = rng.lognormal(0, self.size_sigma / 2, (self.n_prototypes, 1))
        reach *= _log_uniform(rng, 0.7, self.width / 5)
        draws = rng.random((self.n_prototypes, self.width))
        popularity = _random_weights(rng, self.width, 0.7, 20)
        touches = draws < reach * popularity
        sure_topics = rng.integers(self.width, size=self.n_prototypes)
        touches[np.arange(self.n_prototypes), sure_topics] = True
        dilution = rng.choice([0, 0, 0.5, 1])
        return touches / touches.sum(axis=1, keepdims=True) ** dilution

    def _facility(self, rng: Rng, prototypes: Array, levels: Array) -> Objective:
        if self.width == 1:
            sizes = self._sizes(rng, prototypes) if rng.random() < 0.5 else np.ones(self.n_items)
            return FacilityLocation([1.0], (sizes[:, None] * levels)[..., None])
        n_dimensions = rng.integers(2, 7)
        sites = rng.normal(size=(self.n_prototypes, n_dimensions))[prototypes]
        sites += rng.normal(0, 0.03, (self.n_items, n_dimensions))
        clients = rng.normal(size=(self.width, n_dimensions))
        squared_norms = (sites**2).sum(axis=1)[:, None] + (clients**2).sum(axis=1)
        squared_distances = squared_norms - 2 * sites @ clients.T
        usual_reach = n_dimensions * _log_uniform(rng, 0.08, 1.5)
        reach = usual_reach * self._sizes(rng, prototypes)[:, None] ** 0.4
        closeness = np.exp(-np.minimum(squared_distances / reach, 30))
        weights = _random_weights(rng, self.width, 0.5, 10)
        return FacilityLocation(weights, closeness[:, None] * levels[..., None])

    def _fisher(self, rng: Rng, prototypes: Array, levels: Array) -> Objective:
        n_dimensions = min(self.width, 30)
        points = rng.normal(size=(self.n_prototypes, self.n_states, n_dimensions))[prototypes]
        points /= math.sqrt(n_dimensions)
        pays = levels[:, -1:] > 0
        eta = rng.uniform(0.01, 0.25, levels.shape) * pays
        return FisherInformation(points, eta, _log_uniform(rng, 0.03, 3))

    def _state_odds(self, rng: Rng) -> Array:
        """Return (n, B) positive probabilities of the states, not yet normalized."""
        concentration = _log_uniform(rng, 0.5, 5)
        tilt = np.geomspace(1, _log_uniform(rng, 0.25, 2), self.n_states)
        return rng.dirichlet(concentration * tilt, self.n_items) + 1e-3

    def _scenarios(self, rng: Rng, prototypes: Array, odds: Array) -> tuple[Array, Array]:
        """Return (S, n, B) probabilities and (S,) weights, around the (n, B) `odds`.

        Latent factors shift the odds of the higher states. Strong factors make a scenario much like
        one recorded case.
        """
        n_factors = _log_uniform_integer(rng, 1, 8)
        factors = rng.normal(size=(self.n_scenarios, n_factors))
        loadings = np.eye(n_factors)[rng.integers(n_factors, size=self.n_prototypes)]
        loadings += rng.choice([0, 0.3, 0.7]) * rng.normal(0.5, 1, loadings.shape)
        item_shifts = factors @ loadings[prototypes].T * _log_uniform(rng, 1, 10)
        state_shifts = item_shifts[..., None] * np.linspace(0, 1, self.n_states)
        probabilities = softmax(np.log(odds) + state_shifts, axis=2)
        weights = _random_weights(rng, self.n_scenarios, 1, 50)
        blur = _log_uniform(rng, 0.005, 0.15)
        return (1 - blur) * probabilities + blur * probabilities.mean(axis=0), weights

    def _real_costs(self, rng: Rng, full_gains: Array, levels: Array, is_probe: Array) -> Array:
        """Return (n, B) costs, which follow each item's full gain closely or not at all."""
        usual_gain = full_gains[~is_probe].mean() or 1.0
        power = rng.choice([0, rng.uniform(0.3, 1.3), 1], p=[0.25, 0.4, 0.35])
        noise_sigma = rng.choice([0, 0.05, 0.2, 0.5, 1.0])
        noise = rng.lognormal(0, noise_sigma, self.n_items)
        probe_price = _log_uniform(rng, 0.03, 0.4)
        prices = np.where(is_probe, probe_price, (full_gains / usual_gain + 1e-3) ** power) * noise

        style = ("constant", "like the payoff", "random", "random")[rng.integers(4)]
        if style == "constant":
            state_factors = np.ones(levels.shape)
        elif style == "like the payoff":
            state_factors = np.maximum(levels, 0.1)
        else:
            state_factors = rng.lognormal(0, rng.uniform(0.1, 0.9), levels.shape)
            if self.is_ordered:
                state_factors = np.sort(state_factors, axis=1)
        fixed_cost = rng.choice([0, 0, 0.2])
        return prices[:, None] * state_factors + fixed_cost

    def _integer_costs_and_budget(
        self, rng: Rng, costs: Array, expected_gains: Array, marginals: Array
    ) -> tuple[Array, int]:
        """Round (n, B) costs to a random resolution, and set a budget for about `picks` items."""
        expected_costs = (costs * marginals).sum(axis=1)
        best_first = np.argsort(-expected_gains / expected_costs**0.6, kind="stable")
        budget = expected_costs[best_first[: self.picks]].sum()
        budget_units = self.picks * _log_uniform_integer(rng, 3, 300)
        min_cost = budget / min(200, 12 * self.picks)  # bounds an episode's length
        integer_costs = np.ceil(np.maximum(costs, min_cost) * budget_units / budget)
        return integer_costs, round(budget_units * rng.uniform(1, 1.2))


def _log_uniform(rng: Rng, low: float, high: float) -> float:
    """Sample a number between `low` and `high` whose logarithm is uniform."""
    return math.exp(rng.uniform(math.log(low), math.log(max(high, low))))


def _log_uniform_integer(rng: Rng, low: float, high: float) -> int:
    """Sample as `_log_uniform` does, and round."""
    return round(_log_uniform(rng, low, high))


def _zero_or_uniform(rng: Rng, low: float, high: float) -> float:
    return rng.choice([0, rng.uniform(low, high)])


def _random_weights(rng: Rng, size: int, low: float, high: float) -> Array:
    """Sample (size,) Dirichlet weights, whose concentration is between `low` and `high`."""
    return rng.dirichlet(np.full(size, _log_uniform(rng, low, high)))
