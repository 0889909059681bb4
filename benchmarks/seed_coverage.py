"""How often the intervals of a method with several seeds hold the truth. Prints the table in docs/evaluation.md.

python benchmarks/seed_coverage.py [TRIALS]

A made-up method's return is the sum of its true lead, its seed's luck, its instance's level, how well it suits that
instance, and noise. The true overall figures come from one very large sample.
"""

import sys

import numpy as np
from measuring import markdown

from cssmp_agents.evaluation.statistics.aggregate import improvement, interquartile_mean
from cssmp_agents.evaluation.statistics.intervals import Estimate, estimate
from cssmp_agents.evaluation.statistics.seeds import across_seeds

LEAD, INSTANCES = 0.3, 20
LUCK = {  # each with mean 0
    "none": lambda rng, count: np.zeros(count),
    "small": lambda rng, count: rng.normal(0, 0.3, count),
    "large": lambda rng, count: rng.normal(0, 2, count),
    "one seed in five fails": lambda rng, count: 0.6 - 3 * (rng.random(count) < 0.2),
}


def leads(rng: np.random.Generator, luck: np.ndarray) -> np.ndarray:
    return (
        LEAD
        + luck[:, None]
        + rng.normal(0, 1, INSTANCES)
        + rng.normal(0, 0.7, (len(luck), INSTANCES))
    )


def coverage(luck_name: str, seeds: int, trials: int) -> np.ndarray:
    """Of the gap if seeds are ignored; and of the gap to a rule, the gap to another method, and the overall figures."""
    rng, luck, hits = np.random.default_rng(0), LUCK[luck_name], []
    everything = np.sort(LEAD + luck(rng, 10**6) + rng.normal(0, np.hypot(1, 0.7), 10**6))
    truths = LEAD, LEAD, 0, everything[250_000:750_000].mean(), (everything > 0).mean()
    for _ in range(trials):
        own, level = luck(rng, seeds), rng.normal(0, 5, INSTANCES)
        ours, theirs = ((level + leads(rng, one))[..., None] for one in (own, luck(rng, seeds)))
        plain = estimate(ours.mean(axis=0) - level[:, None])
        suites, rule = [leads(rng, own) for _ in range(3)], [np.zeros((1, INSTANCES))] * 3
        found: list[Estimate] = [
            plain,
            across_seeds(plain, [ours]),
            across_seeds(estimate(ours.mean(axis=0) - theirs.mean(axis=0)), [ours, theirs]),
            interquartile_mean(suites),
            improvement(suites, rule),
        ]
        pairs = zip(found, truths, strict=True)
        hits.append(
            [np.nan if np.isnan(one.low) else one.low <= truth <= one.high for one, truth in pairs]
        )
    return np.nanmean(hits, axis=0)


if __name__ == "__main__":
    trials = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    header = [
        "the seeds' luck",
        "seeds",
        "if seeds are ignored",
        "gap to a rule",
        "gap to a method",
        "overall score",
        "chance to beat",
    ]
    rows = [
        [luck, str(seeds), *(f"{share:.0%}" for share in coverage(luck, seeds, trials))]
        for luck in LUCK
        for seeds in (3, 5, 10)
    ]
    print(markdown(header, rows))
