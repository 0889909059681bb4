"""Families of instances that the shipped policy is neither trained nor validated on.

The list was fixed beforehand. Adding a family is fine. Never drop or change one for its result, and
never train or tune on one.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sklearn.datasets import load_digits

from cssmp_advisor import import_ratings, import_table
from cssmp_env import (
    ActiveLearning,
    FacilityLocation,
    Instance,
    Linear,
    TopicCoverage,
    UniformKnapsack,
    load_instance,
)


class Viewer(NamedTuple):
    user: int | None  # None stands for all users together.
    budget: int


SEED = 1606
INSTANCES_PER_FAMILY = 12
SOLVER_BUDGETS = {"sat11-hand": 5000, "qbf-2011": 3600}
VIEWERS = (
    Viewer(user=None, budget=100),
    Viewer(user=None, budget=40),
    Viewer(user=None, budget=250),
    Viewer(user=1, budget=100),
    Viewer(user=68, budget=100),
    Viewer(user=414, budget=100),
)


def preferential_attachment(rng: np.random.Generator, n_people: int) -> np.ndarray:
    """Returns the adjacency matrix of a growing network, with ones on its diagonal."""
    links = np.eye(n_people)
    link_ends = [0, 1]
    for person in range(2, n_people):
        for other in rng.choice(link_ends, 2):
            links[person, other] = 1
            links[other, person] = 1
            link_ends += [person, other]
    return links


def influence(rng: np.random.Generator) -> Instance:
    """Seeding a social network. A person declines, posts once, or campaigns."""
    n_people = 400
    links = preferential_attachment(rng, n_people)
    fees = np.ceil(links.sum(axis=1) ** 0.8 * rng.uniform(0.7, 1.3, n_people))
    reach_by_state = np.array([0, 0.3, 0.8])
    return Instance(
        probabilities=rng.dirichlet([2, 3, 2], n_people),
        costs=np.ceil(fees[:, None] * [0.2, 1, 1.5]),
        budget=120,
        objective=TopicCoverage(np.ones(n_people), links[:, None] * reach_by_state[:, None]),
    )


def sensors(rng: np.random.Generator) -> Instance:
    """Sensors along a river, which see downstream only. One that breaks in set-up costs double."""
    n_sensors = 80
    n_points = 60
    positions = rng.random(n_sensors)
    ranges = rng.uniform(0.03, 0.25, n_sensors)
    break_probabilities = rng.uniform(0.05, 0.4, n_sensors)
    prices = np.ceil(4 + 40 * ranges * rng.uniform(0.7, 1.3, n_sensors))

    distances = np.linspace(0, 1, n_points) - positions[:, None]
    quality = np.where(distances >= 0, np.exp(-np.abs(distances) / ranges[:, None]), 0)
    works_by_state = np.array([1, 0])
    importance = rng.gamma(2, size=n_points)
    return Instance(
        probabilities=np.column_stack([1 - break_probabilities, break_probabilities]),
        costs=prices[:, None] * [1, 2],
        budget=80,
        objective=FacilityLocation(importance, quality[:, None] * works_by_state[:, None]),
        overflow="forfeit",
    )


def exemplars(rng: np.random.Generator) -> Instance:
    """A few handwritten digits that stand for others. One with more ink takes longer to check."""
    n_candidates = 500
    n_others = 200
    images = rng.permutation(load_digits().data)[: n_candidates + n_others]
    centred = images - images.mean(axis=0)
    centred /= np.linalg.norm(centred, axis=1, keepdims=True)
    similarity = np.maximum(centred[:n_candidates] @ centred[n_candidates:].T, 0)
    return Instance(
        probabilities=np.ones((n_candidates, 1)),
        costs=images[:n_candidates].sum(axis=1)[:, None],
        budget=5000,
        objective=FacilityLocation(np.ones(n_others), similarity[:, None]),
    )


def digit_labels(rng: np.random.Generator) -> Instance:
    """The paper's active learning, on odd against even digits."""
    digits = load_digits()
    return ActiveLearning(4, features=digits.data, labels=digits.target % 2, max_pool=400)(rng)


def trials(rng: np.random.Generator) -> Instance:
    """Drug trials, which harm, do nothing, or work. A failure loses.

    The unknown strength of a shared mechanism moves every compound's odds.
    """
    n_trials = 25
    strengths = np.linspace(-2, 2, 9)
    base_log_odds = rng.normal(-0.7, 0.7, n_trials)
    log_odds = base_log_odds + strengths[:, None] * rng.uniform(0.3, 1.3, n_trials)
    works = 1 / (1 + np.exp(-log_odds))
    harms = rng.uniform(0.02, 0.15, n_trials) * (1 - works)

    sizes = rng.integers(4, 30, n_trials)[:, None]
    payoffs = [np.full(n_trials, -1.0), np.full(n_trials, -0.4), rng.lognormal(0.4, 0.4, n_trials)]
    prior = np.exp(-(strengths**2) / 2)
    return Instance(
        probabilities=np.stack([harms, 1 - works - harms, works], axis=2),
        costs=np.ceil(sizes * [0.5, 1, 1.3]),
        budget=120,
        objective=Linear(sizes * np.column_stack(payoffs)),
        overflow="forfeit",
        scenario_weights=prior / prior.sum(),
    )


def experiments(rng: np.random.Generator) -> Instance:
    """D-optimal design, as a plain Python objective. A state is how many runs a sample allows."""
    n_samples = 20
    n_factors = 5
    designs = rng.normal(size=(n_samples, n_factors)) * rng.lognormal(0, 0.5, (n_samples, 1))

    def log_determinant(runs: np.ndarray) -> float:
        information = np.eye(n_factors) + (designs.T * runs) @ designs
        return np.linalg.slogdet(information).logabsdet

    setup_costs = rng.integers(3, 10, (n_samples, 1))
    costs_per_run = rng.integers(1, 4, (n_samples, 1))
    return Instance(
        probabilities=rng.dirichlet(np.ones(3), n_samples),
        costs=setup_costs + costs_per_run * np.arange(1, 4),
        budget=60,
        objective=log_determinant,
    )


MADE_UP: dict[str, Callable[[np.random.Generator], Instance]] = {
    "influence in a network": influence,
    "river sensors": sensors,
    "exemplar digits": exemplars,
    "labelling digits": digit_labels,
    "drug trials": trials,
    "D-optimal design": experiments,
    "Jumanji's knapsacks": UniformKnapsack(),
}


def made_up() -> dict[str, list[Instance]]:
    rngs = np.random.default_rng(SEED).spawn(len(MADE_UP))
    return {
        name: [make(rng) for _ in range(INSTANCES_PER_FAMILY)]
        for (name, make), rng in zip(MADE_UP.items(), rngs, strict=True)
    }


def public(folder: Path) -> dict[str, list[Instance]]:
    """Reads files that you download, in the folders movielens, knapsack, bmcp and solvers."""
    films = folder / "movielens"
    solvers = folder / "solvers"
    return {
        "MovieLens": [
            import_ratings(films / "ratings.csv", films / "movies.csv", budget, user=user)
            for user, budget in VIEWERS
        ],
        "published knapsacks": [
            load_instance(path) for path in sorted((folder / "knapsack").iterdir())
        ],
        "budgeted maximum coverage": [
            load_instance(path) for path in sorted((folder / "bmcp").iterdir())
        ],
        "solver portfolios": [
            import_table(
                solvers / name / "items.csv",
                budget,
                cases=solvers / name / "past.csv",
                payoff="best",
            )
            for name, budget in SOLVER_BUDGETS.items()
        ],
    }
