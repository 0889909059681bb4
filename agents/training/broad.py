"""What broad training draws its instances from, and how it is validated.

Seeded training depends on the order of the random draws here.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cssmp_env import (
    SUITES,
    Deadline,
    Facility,
    Instance,
    Knapsack,
    Overrun,
    Prospects,
    Recommendation,
)
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.randomness import generator_for, named_key

from ..base import Agent
from ..registry import make_agent
from .curriculum import REFERENCE_RULE, mean_returns
from .synthetic import Rng, SyntheticGenerator, log_uniform, log_uniform_integer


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
MIN_LARGE_ITEMS = 200
MAX_ITEMS = 10_000
MAX_ITEMS_TIMES_PICKS = 150_000  # An episode's time goes with that product.

SYNTHETIC = "synthetic"  # the name of a validation group
SYNTHETIC_VALIDATION_INSTANCES = 80
VALIDATION_INSTANCES_PER_SUITE = 10
TRAINING_STEPS_PER_EPISODE = 250_000
MAX_EPISODES = 16
MAX_SYNTHETIC_SHARE = 1.5
# Validation episodes go where returns are noisy and cheap to get.
EPISODE_MULTIPLIERS = {
    SYNTHETIC: 1,
    "active-learning": 2,
    "recommendation": 4,
    "prospects": 64,
    "prospects-small": 64,
}
DEFAULT_EPISODE_MULTIPLIER = 16


def draw_setting(rng: Rng) -> Setting:
    """Samples the setting of the next rollout: a suite's own, a varied one, or a synthetic one."""
    draw = rng.random()
    for name, share in SUITE_SHARES.items():
        draw -= share.probability
        if draw < 0:
            generators = list(SUITES[name].settings.values())
            return Setting(generators[rng.integers(len(generators))], share.picks)
    if draw < VARIED_SHARE:
        return _varied_setting(rng)
    return _synthetic_setting(rng)


class BroadCurriculum:
    """Validates on each suite's train instances, and on synthetic instances of its own.

    No test instance is touched.

    Attributes:
        identity: Plain data that tells this curriculum from others.
        groups: The suites' validation instances, by the name of the suite.
    """

    def __init__(self) -> None:
        self.identity: dict[str, Any] = {"broad": VERSION}
        self.groups: dict[str, list[Instance]] = {}
        for name in SUITE_SHARES:
            instances = list(SUITES[name].instances("train").values())
            stride = max(len(instances) // VALIDATION_INSTANCES_PER_SUITE, 1)
            self.groups[name] = instances[::stride]
        rng = generator_for(named_key("broad validation"))
        self._synthetic_instances = [
            _synthetic_setting(rng).generator(rng) for _ in range(SYNTHETIC_VALIDATION_INSTANCES)
        ]
        self._reference_returns: dict[str, Array] = {}

    def shares(self, agent: Agent, episodes: int) -> dict[str, float]:
        """Scores an agent on each validation group.

        Args:
            agent: The policy so far.
            episodes: The number of episodes for each synthetic instance. It must be the same in
                every call. The suites' instances get a multiple of it.

        Returns:
            The agent's return over `REFERENCE_RULE`'s, for each suite and for `SYNTHETIC`.
        """
        shares = {}
        for name, instances in self.groups.items():
            returns, reference = self._play(agent, name, instances, episodes)
            shares[name] = float(returns.sum() / reference.sum())

        # Synthetic instances count alike, whatever their units. Where the reference rule earns
        # next to nothing, a ratio could be anything, so the ratios are clipped.
        returns, reference = self._play(agent, SYNTHETIC, self._synthetic_instances, episodes)
        ratios = returns[reference > 0] / reference[reference > 0]
        shares[SYNTHETIC] = float(np.clip(ratios, 0, MAX_SYNTHETIC_SHARE).mean())
        return shares

    def validate(self, agent: Agent, training_steps: int) -> float:
        """Returns an agent's score: half from the synthetic instances, and half from the suites."""
        episodes = int(np.clip(training_steps // TRAINING_STEPS_PER_EPISODE, 1, MAX_EPISODES))
        shares = self.shares(agent, episodes)
        synthetic_share = shares.pop(SYNTHETIC)
        suites_share = float(np.mean(list(shares.values())))
        return (synthetic_share + suites_share) / 2

    def _play(
        self, agent: Agent, group: str, instances: list[Instance], episodes: int
    ) -> tuple[Array, Array]:
        """Returns the mean return on each instance, of the agent and of the reference rule."""
        episodes *= EPISODE_MULTIPLIERS.get(group, DEFAULT_EPISODE_MULTIPLIER)
        if group not in self._reference_returns:
            rule = make_agent(REFERENCE_RULE)
            self._reference_returns[group] = mean_returns(rule, instances, episodes)
        return mean_returns(agent, instances, episodes), self._reference_returns[group]


def _draw_items_and_picks(rng: Rng) -> tuple[int, int]:
    if rng.random() < LARGE_SHARE:
        n_items = log_uniform_integer(rng, MIN_LARGE_ITEMS, MAX_ITEMS)
    else:
        n_items = log_uniform_integer(rng, 10, MIN_LARGE_ITEMS)
    max_picks = min(100, n_items * 2 / 3, MAX_ITEMS_TIMES_PICKS / n_items)
    return n_items, log_uniform_integer(rng, 2, max_picks)


def _synthetic_setting(rng: Rng) -> Setting:
    n_items, picks = _draw_items_and_picks(rng)
    generator = SyntheticGenerator.draw(rng, n_items, picks)
    return Setting(generator, generator.picks)


def _varied_setting(rng: Rng) -> Setting:
    """Samples one of the suites' families, with other sizes and parameters than the suite's."""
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
    budget = picks * log_uniform_integer(rng, 4, 30)
    return family(rng, n_items, picks, budget)


# Each family takes as much of the suggested sizes as suits it.


def _varied_recommendation(rng: Rng, n_items: int, picks: int, budget: int) -> Setting:
    generator = Recommendation(
        n_items=n_items,
        n_states=log_uniform_integer(rng, 2, 5),
        n_topics=log_uniform_integer(rng, 4, 40),
        alpha=log_uniform(rng, 0.01, 0.5),
        budget=log_uniform_integer(rng, 30, 100),
    )
    return Setting(generator, picks=min(n_items, 15))


def _varied_overrun(rng: Rng, n_items: int, picks: int, budget: int) -> Setting:
    picks = max(picks, 3)
    generator = Overrun(
        n_items=min(n_items, 300),
        risk=log_uniform(rng, 0.003, 0.1),
        alpha=log_uniform(rng, 0.03, 0.3),
        n_topics=log_uniform_integer(rng, 10, 60),
        budget=picks * 7 // 2,
    )
    return Setting(generator, picks)


def _varied_knapsack(rng: Rng, n_items: int, picks: int, budget: int) -> Setting:
    picks = max(picks, 4)
    return Setting(Knapsack(n_items=n_items, size=1 / picks, budget=max(budget, 40)), picks)


def _varied_facility(rng: Rng, n_items: int, picks: int, budget: int) -> Setting:
    generator = Facility(
        n_items=n_items,
        n_states=log_uniform_integer(rng, 2, 4),
        n_clients=log_uniform_integer(rng, 16, 64),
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
        budget=log_uniform_integer(rng, 35, 160),
        survey_cost=log_uniform_integer(rng, 2, 16),
        survey_accuracy=rng.uniform(0.6, 0.9),
        survey_regions=int(rng.integers(1, min(n_regions, 3) + 1)),
        dry_loss=_zero_or_uniform(rng, 0, 1),
        region_spread=_zero_or_uniform(rng, 0, 0.8),
        frontier=_zero_or_uniform(rng, 0.1, 0.6),
        overflow=str(rng.choice(["forbid", "forfeit"])),
    )
    return Setting(generator, picks=3 + generator.budget // 18)


def _zero_or_uniform(rng: Rng, low: float, high: float) -> float:
    return rng.choice([0, rng.uniform(low, high)])
