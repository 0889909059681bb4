"""How often the intervals of a method with several seeds hold the truth.

python benchmarks/seed_coverage.py [TRIALS]

Its figures are in docs/methods.md. A made-up method's return is the sum of its true lead,
its seed's effect, its instance's level, how well it suits that instance, and noise. The true
overall figures come from one very large sample.
"""

import math
import sys

import numpy as np
from measuring import markdown

from cssmp_agents.evaluation.statistics import (
    Estimate,
    estimate,
    improvement,
    interquartile_mean,
    widened_by_seeds,
)

LEAD = 0.3
INSTANCES = 20
SUITES = 3
TRUTH_SAMPLES = 10**6
# Standard deviations.
LEVEL_SPREAD = 5
SUITABILITY_SPREAD = 1
NOISE_SPREAD = 0.7
# Each draws this many seeds' effects, with mean 0.
SEED_EFFECTS = {
    "none": lambda rng, count: np.zeros(count),
    "small": lambda rng, count: rng.normal(0, 0.3, count),
    "large": lambda rng, count: rng.normal(0, 2, count),
    "one seed in five fails": lambda rng, count: np.where(rng.random(count) < 0.2, -2.4, 0.6),
}
FIGURES = [
    "if seeds are ignored",
    "gap to a rule",
    "gap to a method",
    "overall score",
    "chance to beat",
]


def draw_leads(rng: np.random.Generator, seed_effects: np.ndarray) -> np.ndarray:
    """Returns a method's (seeds, instances) leads over the rule on one suite."""
    suitability = rng.normal(0, SUITABILITY_SPREAD, INSTANCES)
    noise = rng.normal(0, NOISE_SPREAD, (len(seed_effects), INSTANCES))
    return LEAD + seed_effects[:, None] + suitability + noise


def true_figures(rng: np.random.Generator, effect: str) -> list[float]:
    """Returns the true value of each of FIGURES."""
    seed_effects = SEED_EFFECTS[effect](rng, TRUTH_SAMPLES)
    others = rng.normal(0, math.hypot(SUITABILITY_SPREAD, NOISE_SPREAD), TRUTH_SAMPLES)
    leads = np.sort(LEAD + seed_effects + others)
    middle_half = leads[TRUTH_SAMPLES // 4 : 3 * TRUTH_SAMPLES // 4]
    return [LEAD, LEAD, 0, middle_half.mean(), (leads > 0).mean()]


def estimated_figures(rng: np.random.Generator, effect: str, seeds: int) -> list[Estimate]:
    """Simulates one experiment, and returns its estimate of each of FIGURES."""
    our_effects = SEED_EFFECTS[effect](rng, seeds)
    levels = rng.normal(0, LEVEL_SPREAD, INSTANCES)
    their_effects = SEED_EFFECTS[effect](rng, seeds)
    # These two are (seeds, instances, 1), as if each instance had one episode.
    ours = (levels + draw_leads(rng, our_effects))[..., None]
    theirs = (levels + draw_leads(rng, their_effects))[..., None]
    suites = [draw_leads(rng, our_effects) for _ in range(SUITES)]
    rule = [np.zeros((1, INSTANCES))] * SUITES

    gap_to_rule = estimate(ours.mean(axis=0) - levels[:, None])
    gap_to_method = estimate(ours.mean(axis=0) - theirs.mean(axis=0))
    return [
        gap_to_rule,
        widened_by_seeds(gap_to_rule, [ours]),
        widened_by_seeds(gap_to_method, [ours, theirs]),
        interquartile_mean(suites),
        improvement(suites, rule),
    ]


def coverage(effect: str, seeds: int, trials: int) -> np.ndarray:
    """Returns, for each of FIGURES, the share of its intervals that held the truth."""
    rng = np.random.default_rng(0)
    truths = true_figures(rng, effect)
    hits = np.full((trials, len(FIGURES)), np.nan)
    for trial in range(trials):
        for column, found in enumerate(estimated_figures(rng, effect, seeds)):
            if not math.isnan(found.low):
                hits[trial, column] = found.low <= truths[column] <= found.high
    return np.nanmean(hits, axis=0)


if __name__ == "__main__":
    trials = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    rows = []
    for effect in SEED_EFFECTS:
        for seeds in (3, 5, 10):
            shares = [f"{share:.0%}" for share in coverage(effect, seeds, trials)]
            rows.append([effect, str(seeds), *shares])
    print(markdown(["the seeds' effect", "seeds", *FIGURES], rows))
