"""What broad training draws its instances from, and how it is validated."""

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
from cssmp_env.engine import generator_for, named_key
from cssmp_env.utils.arrays import Array

from ..evaluation.runner import evaluate
from ..registry import make_agent
from .assorted import Assorted, Rng, log_uniform, some
from .curriculum import VALIDATION_SEED

VERSION = 1  # of this recipe; a checkpoint resumes only under the same
# How often a setting is one of this suite's own, and about how many picks its episodes have.
SUITE_SHARES = {
    "recommendation": (0.05, 12),
    "small": (0.05, 5),
    "overrun": (0.07, 28),
    "knapsack": (0.05, 22),
    "facility": (0.04, 10),
    "active-learning": (0.02, 20),
    "prospects": (0.16, 8),
    "prospects-small": (0.02, 6),
    "deadline": (0.02, 7),
}
VARIED_SHARE = 0.24  # the suites' families with other parameters; the rest is `Assorted`
LARGE_SHARE, MOST_ITEMS, MOST_ITEM_PICKS = 0.35, 10_000, 150_000
VALIDATION_SETTINGS, VALIDATION_PER_SUITE = 80, 10
# Validation episodes, relative to an assorted instance's. They go where returns are noisy and cheap to get.
EPISODE_SHARES = {
    "assorted": 1,
    "active-learning": 2,
    "recommendation": 4,
    "prospects": 64,
    "prospects-small": 64,
}
USUAL_EPISODE_SHARE = 16


class Setting(NamedTuple):
    """Its instances all have the same numbers of items and states."""

    generator: Callable[[Rng], Instance]
    picks: int  # roughly, in an episode


def draw_setting(rng: Rng) -> Setting:
    draw = rng.random()
    for name, (share, picks) in SUITE_SHARES.items():
        if (draw := draw - share) < 0:
            generators = list(SUITES[name].settings.values())
            return Setting(generators[rng.integers(len(generators))], picks)
    return _varied(rng) if draw < VARIED_SHARE else _assorted(rng)


def _sizes(rng: Rng) -> tuple[int, int]:
    """Time goes with items × picks, so large instances are the fewer, and the largest have up to 15 picks."""
    n_items = some(rng, 200, MOST_ITEMS) if rng.random() < LARGE_SHARE else some(rng, 10, 200)
    return n_items, some(rng, 2, min(100, n_items * 2 / 3, MOST_ITEM_PICKS / n_items))


def _assorted(rng: Rng) -> Setting:
    generator = Assorted.draw(rng, *_sizes(rng))
    return Setting(generator, generator.picks)


def _varied(rng: Rng) -> Setting:
    (n_items, picks), family = _sizes(rng), rng.choice(6, p=[0.25, 0.08, 0.14, 0.11, 0.08, 0.34])
    budget = picks * some(rng, 4, 30)
    if family == 0:
        sizes = n_items, some(rng, 2, 5), some(rng, 4, 40), log_uniform(rng, 0.01, 0.5)
        return Setting(Recommendation(*sizes, some(rng, 30, 100)), min(n_items, 15))
    if family == 1:
        n_items, picks = min(n_items, 300), max(picks, 3)
        risk, alpha = log_uniform(rng, 0.003, 0.1), log_uniform(rng, 0.03, 0.3)
        return Setting(Overrun(n_items, some(rng, 10, 60), risk, alpha, picks * 7 // 2), picks)
    if family == 2:
        return Setting(Knapsack(n_items, min(1 / picks, 0.25), max(budget, 40)), max(picks, 4))
    if family == 3:
        return Setting(
            Facility(n_items, some(rng, 2, 4), some(rng, 16, 64), 1 / picks, budget), picks
        )
    if family == 4:
        return Setting(Deadline(n_items, 1 / picks, rng.uniform(0, 0.4), budget), picks)
    regions = int(rng.integers(2, 8))
    prospects = Prospects(
        regions,
        regions * int(rng.integers(2, 6)),
        int(rng.integers(0, 2 * regions + 1)),
        budget := some(rng, 35, 160),
        some(rng, 2, 16),
        rng.uniform(0.6, 0.9),
        int(rng.integers(1, min(regions, 3) + 1)),
        rng.choice([0, rng.uniform(0, 1)]),
        rng.choice([0, rng.uniform(0, 0.8)]),
        rng.choice([0, rng.uniform(0.1, 0.6)]),
        str(rng.choice(["forbid", "forfeit"])),
    )
    return Setting(prospects, 3 + budget // 18)


class BroadCurriculum:
    """Validates on each suite's train instances, and on assorted ones of its own. No test instance is touched."""

    def __init__(self) -> None:
        self.identity: dict[str, Any] = {"broad": VERSION}
        rng, splits = (
            generator_for(named_key("broad validation")),
            [SUITES[name] for name in SUITE_SHARES],
        )
        self.groups = {suite.name: list(suite.instances("train").values()) for suite in splits}
        self.groups = {
            name: split[:: max(len(split) // VALIDATION_PER_SUITE, 1)]
            for name, split in self.groups.items()
        }
        self._assorted = [_assorted(rng).generator(rng) for _ in range(VALIDATION_SETTINGS)]
        self._greedy_returns: dict[str, Array] = {}

    def shares(self, agent: Any, episodes: int) -> dict[str, float]:
        """The agent's return over `greedy-tuned`'s, by group. Assorted instances count alike, whatever their units."""
        shares = {}
        for name, instances in (self.groups | {"assorted": self._assorted}).items():
            count = episodes * EPISODE_SHARES.get(name, USUAL_EPISODE_SHARE)
            if name not in self._greedy_returns:
                self._greedy_returns[name] = _returns(make_agent("greedy-tuned"), instances, count)
            returns, greedy = _returns(agent, instances, count), self._greedy_returns[name]
            if (
                name == "assorted"
            ):  # where greedy earns next to nothing, a quotient could be anything
                shares[name] = float(
                    np.clip(returns[greedy > 0] / greedy[greedy > 0], 0, 1.5).mean()
                )
            else:
                shares[name] = float(returns.sum() / greedy.sum())
        return shares

    def validate(self, agent: Any, training_steps: int) -> float:
        """Half the score is the assorted instances', and half the suites'."""
        shares = self.shares(agent, int(np.clip(training_steps // 250_000, 1, 16)))
        return (shares.pop("assorted") + float(np.mean(list(shares.values())))) / 2


def _returns(agent: Any, instances: list[Instance], episodes: int) -> Array:
    results = evaluate({"agent": agent}, instances, episodes, VALIDATION_SEED, progress=False)
    return results.returns["agent"].mean(axis=1)
