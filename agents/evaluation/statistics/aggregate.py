"""One figure across suites: the interquartile mean, and the probability of improvement.

Both follow Agarwal et al. (2021). Their package rliable is not used, since its bootstrap takes the
tasks as fixed and weighs all alike. Here the instances are a sample too, and a suite of 9 counts as
much as one of 54.

A method's scores are a (seeds, instances) array for each suite. A bootstrap resample is a set of
weights, which sum to 1, on those seeds and instances.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from cssmp_env.utils.arrays import Array
from cssmp_env.utils.randomness import generator_for, named_key

from .intervals import Estimate, student, without_interval

RESAMPLES = 1000
TIE = 1e-9  # scores this near each other are equal
SMALLEST_MARGIN = 1e-12  # below this, the resamples did not vary

# For each suite, a (RESAMPLES, instances) or a (RESAMPLES, seeds) array.
Weights = list[Array]
# From the instances' weights and each method's seeds' weights, to (RESAMPLES,) values.
Statistic = Callable[[Weights, list[Weights]], Array]


def interquartile_mean(suites: Sequence[Array]) -> Estimate:
    """Estimate the mean of the middle half of a method's scores. Each suite weighs the same.

    Args:
        suites: The (seeds, instances) scores on each suite.
    """
    scores = np.concatenate([suite.ravel() for suite in suites])
    order = np.argsort(scores, kind="stable")

    def statistic(instance_weights: Weights, seed_weights: list[Weights]) -> Array:
        (own_seed_weights,) = seed_weights
        by_suite = [
            (seeds[:, :, None] * instances[:, None]).reshape(RESAMPLES, -1)
            for seeds, instances in zip(own_seed_weights, instance_weights, strict=True)
        ]
        sorted_weights = np.hstack(by_suite)[:, order] / len(suites)
        quantiles = sorted_weights.cumsum(axis=1).clip(0.25, 0.75)
        middle_weights = 2 * np.diff(quantiles, prepend=0.25)
        return middle_weights @ scores[order]

    return _bootstrap(statistic, [suites])


def improvement(ours: Sequence[Array], theirs: Sequence[Array]) -> Estimate:
    """Estimate the probability that one of our seeds beats one of theirs on an instance.

    A tie counts as half, and each suite weighs the same.

    Args:
        ours: One method's (seeds, instances) scores on each suite.
        theirs: The other method's, on the same instances.
    """
    wins = []  # for each suite, (our seeds, their seeds, instances)
    for our_scores, their_scores in zip(ours, theirs, strict=True):
        gaps = our_scores[:, None] - their_scores
        wins.append(np.select([gaps > TIE, gaps < -TIE], [1.0, 0.0], default=0.5))

    def statistic(instance_weights: Weights, seed_weights: list[Weights]) -> Array:
        our_weights, their_weights = seed_weights
        suites = zip(wins, instance_weights, our_weights, their_weights, strict=True)
        by_suite = [np.einsum("abi,ri,ra,rb->r", *operands) for operands in suites]
        return np.mean(by_suite, axis=0)

    mean, low, high = np.clip(_bootstrap(statistic, [ours, theirs]), 0, 1).tolist()
    return Estimate(mean, low, high)


def _bootstrap(statistic: Statistic, methods: list[Sequence[Array]]) -> Estimate:
    """Resample the instances, and then each method's seeds, and add the margins in squares."""
    rng = generator_for(named_key("bootstrap"))
    instance_counts = [suite.shape[1] for suite in methods[0]]
    even_instances = [_even_weights(count) for count in instance_counts]
    even_seeds = [[_even_weights(len(suite)) for suite in method] for method in methods]
    mean = float(statistic(even_instances, even_seeds)[0])

    resampled_instances = [_resampled_weights(count, rng) for count in instance_counts]
    degrees_of_freedom = sum(instance_counts) - len(instance_counts)
    margins = [student(degrees_of_freedom + 1) * statistic(resampled_instances, even_seeds).std()]

    for position, method in enumerate(methods):
        seed_counts = [len(suite) for suite in method]
        if max(seed_counts) == 1:
            continue
        # One model may play all suites, so suites with as many seeds share their resamples.
        resamples = {count: _resampled_weights(count, rng) for count in sorted(set(seed_counts))}
        seed_weights = list(even_seeds)
        seed_weights[position] = [resamples[count] for count in seed_counts]
        fewest_seeds = min(count for count in seed_counts if count > 1)
        margins.append(student(fewest_seeds) * statistic(even_instances, seed_weights).std())

    if min(instance_counts) == 1 or max(margins) <= SMALLEST_MARGIN:
        return without_interval(mean)
    margin = math.hypot(*margins)
    return Estimate(mean, mean - margin, mean + margin)


def _even_weights(count: int) -> Array:
    return np.full((RESAMPLES, count), 1 / count)


def _resampled_weights(count: int, rng: np.random.Generator) -> Array:
    # Drawing one fewer makes up for the bootstrap's underestimate of a small sample's variance.
    draws = max(count - 1, 1)
    return rng.multinomial(draws, np.full(count, 1 / count), RESAMPLES) / draws
