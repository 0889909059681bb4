"""Families of instances that the shipped policy is neither trained nor validated on. The list was fixed beforehand.

Adding one is fine. Never drop or change one for its result, and never train or tune on one.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from sklearn.datasets import load_digits

from cssmp_env import (
    ActiveLearning,
    FacilityLocation,
    Instance,
    Linear,
    TopicCoverage,
    UniformKnapsack,
    import_ratings,
    import_table,
    load_instance,
)

SEED, PER_FAMILY = 1606, 12
SOLVER_BUDGETS = {"sat11-hand": 5000, "qbf-2011": 3600}
VIEWERS = (
    (None, 100),
    (None, 40),
    (None, 250),
    (1, 100),
    (68, 100),
    (414, 100),
)  # a user, or everyone; a budget


def influence(rng: np.random.Generator) -> Instance:
    """Seeding a network grown by preferential attachment. A person declines, posts once, or campaigns."""
    count, ends = 400, [0, 1]
    links = np.eye(count)
    for person in range(2, count):
        for other in rng.choice(ends, 2):
            links[person, other] = links[other, person] = 1
            ends += [person, other]
    fees = np.ceil(links.sum(axis=1) ** 0.8 * rng.uniform(0.7, 1.3, count))
    reach = links[:, None] * np.array([0, 0.3, 0.8])[:, None]
    costs = np.ceil(fees[:, None] * [0.2, 1, 1.5])
    return Instance(
        rng.dirichlet([2, 3, 2], count), costs, 120, TopicCoverage(np.ones(count), reach)
    )


def sensors(rng: np.random.Generator) -> Instance:
    """Sensors along a river, which see downstream only. One that breaks while it is set up costs double."""
    places, points = rng.random(80), np.linspace(0, 1, 60)
    ranges, breaks = rng.uniform(0.03, 0.25, 80), rng.uniform(0.05, 0.4, 80)
    below = points - places[:, None]
    seen = np.where(below >= 0, np.exp(-np.abs(below) / ranges[:, None]), 0)
    prices = np.ceil(4 + 40 * ranges * rng.uniform(0.7, 1.3, 80))
    objective = FacilityLocation(rng.gamma(2, size=60), seen[:, None] * np.array([1, 0])[:, None])
    return Instance(
        np.c_[1 - breaks, breaks], prices[:, None] * [1, 2], 80, objective, overflow="forfeit"
    )


def exemplars(rng: np.random.Generator) -> Instance:
    """A few handwritten digits that stand for 200 others. One with more ink takes longer to check."""
    images = rng.permutation(load_digits().data)[:700]
    centred = images - images.mean(axis=0)
    centred /= np.linalg.norm(centred, axis=1, keepdims=True)
    likeness = np.maximum(centred[:500] @ centred[500:].T, 0)[:, None]
    return Instance(
        np.ones((500, 1)),
        images[:500].sum(axis=1)[:, None],
        5000,
        FacilityLocation(np.ones(200), likeness),
    )


def digit_labels(rng: np.random.Generator) -> Instance:
    """The paper's active learning, on odd against even digits."""
    digits = load_digits()
    return ActiveLearning(4, features=digits.data, labels=digits.target % 2, max_pool=400)(rng)


def trials(rng: np.random.Generator) -> Instance:
    """Drug trials. An unknown strength of the shared mechanism moves every compound's odds, and a failure loses."""
    strengths, bases = np.linspace(-2, 2, 9), rng.normal(-0.7, 0.7, 25)
    works = 1 / (1 + np.exp(-(bases + strengths[:, None] * rng.uniform(0.3, 1.3, 25))))
    harms = rng.uniform(0.02, 0.15, 25) * (1 - works)
    sizes = rng.integers(4, 30, 25)[:, None]
    values = sizes * np.c_[np.full(25, -1.0), np.full(25, -0.4), rng.lognormal(0.4, 0.4, 25)]
    weights = np.exp(-(strengths**2) / 2)
    return Instance(
        np.stack([harms, 1 - works - harms, works], axis=2),
        np.ceil(sizes * [0.5, 1, 1.3]),
        120,
        Linear(values),
        overflow="forfeit",
        scenario_weights=weights / weights.sum(),
    )


def experiments(rng: np.random.Generator) -> Instance:
    """D-optimal design, as a plain Python objective. A state is the number of runs that a sample allows."""
    rows = rng.normal(size=(20, 5)) * rng.lognormal(0, 0.5, (20, 1))

    def log_determinant(runs: np.ndarray) -> float:
        return np.linalg.slogdet(np.eye(5) + (rows.T * runs) @ rows)[1]

    costs = rng.integers(3, 10, (20, 1)) + rng.integers(1, 4, (20, 1)) * np.arange(1, 4)
    return Instance(rng.dirichlet(np.ones(3), 20), costs, 60, log_determinant)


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
        name: [make(rng) for _ in range(PER_FAMILY)]
        for (name, make), rng in zip(MADE_UP.items(), rngs, strict=True)
    }


def public(folder: Path) -> dict[str, list[Instance]]:
    """From files that you download yourself: the folders movielens, knapsack, bmcp and solvers."""
    films, solvers = folder / "movielens", folder / "solvers"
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
