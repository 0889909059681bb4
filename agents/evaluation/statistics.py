"""Means with 95% confidence intervals, and what the samples behind them may have missed.

1. `estimate` gives the interval of one table of episodes.
2. `widened_by_seeds` adds the variation of training to that, and `mean_over_seeds` has it alone.
3. `find_unseen` finds the rare states that never came up.
4. `interquartile_mean` and `improvement` make one figure of several suites.

Samples cannot show what never came up. If an item pays 1,000 with probability 0.005 and otherwise
1, a hundred episodes will often see only the 1. So no interval is given in these cases:

- There is one sample, or all are the same, unless nothing in the episodes was random.
- Rare states of picked items never came up, and they alone would give an interval over twice as
  wide as that of the samples. The instance tells what they would add.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from cssmp_env import Instance
from cssmp_env.core.rules import fits
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.randomness import generator_for, named_key
from cssmp_env.utils.text import short_repr

# Samples this near each other, relative to their size, differ only in the order of a sum.
ROUNDING = 1e-13
NORMAL_QUANTILE = 1.96
# The skewness of fewer samples is mostly noise: it would widen even normal samples' intervals by
# a quarter or more.
FEWEST_SAMPLES_FOR_SKEW = 8
# A likelier state stays unseen only in samples so few that the interval is wide anyway.
RARE = 0.1
# Per agent and instance. A rare scenario can leave a state unseen on every item.
MOST_UNSEEN_STATES = 256
RESAMPLES = 1000


class Estimate(NamedTuple):
    """A mean and its 95% confidence interval.

    Attributes:
        mean: The mean of the samples.
        low: The interval's lower end, or NaN if the samples cannot support an interval.
        high: Its upper end, or NaN. With skewed samples, one end is farther from the mean.
    """

    mean: float
    low: float
    high: float

    @property
    def margin(self) -> float:
        """The distance from the mean to the farther end, so that mean ± margin holds both."""
        return max(self.mean - self.low, self.high - self.mean)

    @property
    def excludes_zero(self) -> bool:
        """Whether there is an interval, and it lies wholly above or wholly below 0."""
        return self.low > 0 or self.high < 0


def as_dict(result: Estimate) -> dict[str, Any]:
    """Return an estimate as JSON holds it, with None in place of NaN."""
    mean, low, high = (number if math.isfinite(number) else None for number in result)
    return {"mean": mean, "ci95": [low, high]}


def without_interval(mean: float) -> Estimate:
    """Return the estimate of a mean that has no confidence interval."""
    return Estimate(mean, math.nan, math.nan)


def t_quantile(count: int) -> float:
    """Return what a standard error from this many samples is multiplied by, for a 95% margin."""
    return float(stdtrit(count - 1, 0.975))


def estimate(
    table: Array,
    is_certain: bool = False,
    unseen_error: float = 0.0,
    size: float = 0.0,
    is_adjusted: bool = False,
) -> Estimate:
    """Estimate the mean of a table of episodes.

    Returns are often skewed, and Student's interval is then too short on the side of the longer
    tail. It is extended there by Hall's transformation.

    Args:
        table: (instances, episodes) numbers, in which NaN stands for a missing entry.
        is_certain: Nothing in the episodes was random. Only then do identical samples prove
            anything.
        unseen_error: The standard error that states which never came up would add.
        size: For a table of differences, the size of the numbers that were subtracted.
        is_adjusted: The numbers are adjusted returns. On one instance those are mostly close
            together, with a few far out, so the interval allows for their kurtosis too.

    Returns:
        The mean and its interval, whose ends are NaN if the samples say too little.
    """
    samples = independent_samples(table)
    count = len(samples)
    if count == 0:
        return without_interval(math.nan)

    spread = np.ptp(samples)
    mean = float(samples.mean() if spread else samples[0])
    if count == 1:
        return without_interval(mean)

    if spread <= ROUNDING * max(size, abs(mean)):
        if is_certain and unseen_error == 0:
            return Estimate(mean, mean, mean)
        return without_interval(mean)

    error = standard_error(samples)
    if NORMAL_QUANTILE * unseen_error > 2 * t_quantile(count) * error:
        return without_interval(mean)
    errors_below, errors_above = _margins_in_standard_errors(samples)
    if is_adjusted and len(table) == 1:
        error *= _widening_for_kurtosis(samples)
    return Estimate(mean, mean - errors_below * error, mean + errors_above * error)


def independent_samples(table: Array) -> Array:
    """Return the independent samples in an (instances, episodes) table, leaving out any NaN.

    Episodes of one instance are alike. So with several instances a sample is an instance's mean,
    and with one instance it is an episode.
    """
    is_missing = np.isnan(table)
    if not is_missing.any():
        return table.mean(axis=1) if len(table) > 1 else table[0]
    rows = table[~is_missing.all(axis=1)]
    if len(rows) > 1:
        return np.nanmean(rows, axis=1)
    return rows[~np.isnan(rows)]


def standard_error(samples: Array) -> float:
    """Return the standard error of the mean of two or more samples."""
    return float(samples.std(ddof=1) / math.sqrt(len(samples)))


def _margins_in_standard_errors(samples: Array) -> tuple[float, float]:
    """Return how far the interval reaches below the mean, and how far above.

    Hall's interval also pulls in the end at the shorter tail. That loses coverage where both tails
    are long and the samples show only one, so neither end is ever nearer than Student's.

    SciPy has neither this interval nor the bootstrap-t. This one also needs no random numbers.
    """
    count = len(samples)
    quantile = t_quantile(count)
    if count < FEWEST_SAMPLES_FOR_SKEW:
        return quantile, quantile
    # This is `scipy.stats.skew(samples, bias=False)`, without that module's slow import.
    standardized = (samples - samples.mean()) / samples.std(ddof=1)
    skewness = float((standardized**3).sum() * count / ((count - 1) * (count - 2)))
    below = _inverse_hall_transformation(quantile, skewness, count)
    above = -_inverse_hall_transformation(-quantile, skewness, count)
    return max(below, quantile), max(above, quantile)


def _inverse_hall_transformation(quantile: float, skewness: float, count: int) -> float:
    """Return the t statistic that Hall's transformation maps to this quantile.

    With a = skewness / (3 √count), the transformation is t + a t² + a² t³ / 3 + a / 2. It rises
    with t, and removes the first-order effect of skew from the distribution of t (Hall, "On the
    removal of skewness by transformation", 1992).
    """
    a = skewness / (3 * math.sqrt(count))
    shifted = quantile - a / 2
    root = math.cbrt(1 + 3 * a * shifted)
    # This equals (root − 1) / a, but is accurate for a near 0 too.
    return 3 * shifted / (root**2 + root + 1)


def _widening_for_kurtosis(samples: Array) -> float:
    """Return how much wider an interval must be if its variance rests on a few far samples.

    The degrees of freedom are Satterthwaite's, 2σ⁴ / Var(s²). Normal samples have count − 1.
    """
    count = len(samples)
    if count < FEWEST_SAMPLES_FOR_SKEW:
        return 1.0
    kurtosis = np.mean(((samples - samples.mean()) / samples.std()) ** 4)
    relative_variance = (kurtosis - (count - 3) / (count - 1)) / count
    degrees_of_freedom = min(2 / relative_variance, count - 1)
    return float(stdtrit(degrees_of_freedom, 0.975)) / t_quantile(count)


def widened_by_seeds(of_means: Estimate, methods: Iterable[Array]) -> Estimate:
    """Widen an interval by the variation between training seeds.

    Every source of error gets a margin for its own number of samples, and the margins add in
    squares. That is Banerjee's rule, which holds even for two seeds. No interval can know
    of a failure that none of the seeds shows.

    Args:
        of_means: The estimate from a table of means over seeds, or from the difference of two.
        methods: A (seeds, instances, episodes) array for each method that went into it.

    Returns:
        The same mean, with an interval that is at least as wide on each side.
    """
    seed_margins = [_seed_margin(tables) for tables in methods]
    if not seed_margins:
        return of_means
    mean = of_means.mean
    below = math.hypot(mean - of_means.low, *seed_margins)
    above = math.hypot(of_means.high - mean, *seed_margins)
    return Estimate(mean, mean - below, mean + above)


def _seed_margin(tables: Array) -> float:
    """Return Student's margin over the seeds of a (seeds, instances, episodes) array."""
    n_seeds, n_instances, _ = tables.shape
    if n_seeds < 2:
        return 0.0

    if n_instances > 1:
        samples = np.ma.masked_invalid(tables).mean(axis=2).filled(np.nan)
    else:
        samples = tables[:, 0]
    samples = samples[:, np.isfinite(samples).all(axis=0)]  # (seeds, samples)
    n_samples = samples.shape[1]
    if n_samples < 2:
        return math.nan

    # How seeds differ from sample to sample is in the other margin already, so it is taken out.
    seed_means = samples.mean(axis=1, keepdims=True)
    residuals = samples - samples.mean(axis=0) - seed_means + samples.mean()
    residual_variance = (residuals**2).sum() / (n_seeds - 1) / (n_samples - 1)
    seed_variance = seed_means.var(ddof=1) - residual_variance / n_samples
    return t_quantile(n_seeds) * math.sqrt(max(seed_variance, 0) / n_seeds)


def mean_over_seeds(*scores_by_suite: Array) -> Estimate:
    """Estimate the mean over some suites, from each one's (seeds,) scores.

    The test episodes are the same for all, so the interval covers the variation of training alone.
    It is Student's, with Welch and Satterthwaite's degrees of freedom for several suites.
    """
    mean = float(np.mean([scores.mean() for scores in scores_by_suite]))
    n_seeds = np.array([len(scores) for scores in scores_by_suite])
    if n_seeds.min() < 2:
        return without_interval(mean)
    variances = np.array([standard_error(scores) for scores in scores_by_suite]) ** 2
    if not variances.any():
        return Estimate(mean, mean, mean)
    freedom = variances.sum() ** 2 / (variances**2 / (n_seeds - 1)).sum()
    margin = t_quantile(freedom + 1) * math.sqrt(variances.sum()) / len(scores_by_suite)
    return Estimate(mean, mean - margin, mean + margin)


class Unseen(NamedTuple):
    """A rare state that never came up, though its item was picked.

    Attributes:
        state: The state and its item, as a message names them.
        probability: The state's prior probability.
        pick_rate: The share of the episodes in which the item was picked.
        swing: Roughly what the state would add to the return of such an episode.
    """

    state: str
    probability: float
    pick_rate: float
    swing: float

    @property
    def frequency(self) -> float:
        """The share of the episodes in which the state should come up."""
        return self.probability * self.pick_rate

    @property
    def chance(self) -> float:
        """The released name of `probability`."""
        return self.probability


def find_unseen(instance: Instance, counts: Array, returns: Array, spent: Array) -> list[Unseen]:
    """Find the unseen states that matter most to one agent's mean return on one instance.

    Args:
        instance: The instance that was played.
        counts: (n, B) how often each state of each item came up.
        returns: (episodes,) each episode's return.
        spent: (episodes,) the budget that each episode spent.

    Returns:
        The states, by falling contribution to the variance of the return.
    """
    times_picked = counts.sum(axis=1)
    is_rare = (instance.probabilities > 0) & (instance.probabilities <= RARE)
    items, states = np.nonzero(is_rare & (counts == 0) & (times_picked[:, None] > 0))
    if not len(items):
        return []

    def above_usual(table: Array) -> Array:
        """Return each unseen state's entry of an (n, B) table, less its item's observed mean."""
        usual = (counts * table).sum(axis=1)[items] / times_picked[items]
        return table[items, states] - usual

    nothing_picked = np.zeros(instance.n_items, np.int64)
    gains = instance.gains(nothing_picked) * fits(instance.costs, instance.budget)

    # Budget that a state takes from the other picks, or frees for them, is valued at the episodes'
    # mean return per unit spent.
    extra_costs = above_usual(instance.costs.astype(np.float64))
    usual_spending = max(float(spent.mean()), 1.0)
    overshoots = np.clip(spent.mean() + extra_costs - instance.budget, 0, usual_spending)
    budget_taken = np.where(extra_costs > 0, overshoots, extra_costs)
    swings = above_usual(gains) - budget_taken / usual_spending * returns.mean()

    probabilities = instance.probabilities[items, states]
    pick_rates = times_picked[items] / len(returns)
    variances = probabilities * pick_rates * swings**2
    largest = np.argsort(-variances, kind="stable")[:MOST_UNSEEN_STATES]
    return [
        Unseen(
            state=_describe_state(instance, items[index], states[index] + 1),
            probability=float(probabilities[index]),
            pick_rate=float(pick_rates[index]),
            swing=float(swings[index]),
        )
        for index in largest
        if swings[index] != 0
    ]


def _describe_state(instance: Instance, item: int, state: int) -> str:
    item_name = short_repr(instance.item_name(item)) if instance.names else str(item)
    state_name = (
        short_repr(instance.state_name(item, state)) if instance.state_names else str(state)
    )
    return f"state {state_name} of item {item_name}"


def net_unseen(ours: Sequence[Unseen], theirs: Sequence[Unseen]) -> list[Unseen]:
    """Return the unseen states of our return less theirs, on one instance.

    A state cancels as far as both agents picked its item.
    """
    our_states = {unseen.state: unseen for unseen in ours}
    their_states = {unseen.state: unseen for unseen in theirs}
    net = []
    for name, unseen in (their_states | our_states).items():
        our_rate = our_states[name].pick_rate if name in our_states else 0
        their_rate = their_states[name].pick_rate if name in their_states else 0
        if our_rate == their_rate:
            continue
        swing = our_states[name].swing if our_rate > their_rate else -their_states[name].swing
        net.append(unseen._replace(pick_rate=abs(our_rate - their_rate), swing=swing))
    return net


def unseen_error(by_instance: Sequence[Sequence[Unseen]], episodes: int) -> float:
    """Return the standard error that these states would add to the mean of all episodes."""
    variance = sum(
        unseen.frequency * unseen.swing**2 for states in by_instance for unseen in states
    )
    return math.sqrt(variance / episodes) / max(len(by_instance), 1)


# A bootstrap resample is a set of weights, which sum to 1, on the seeds or on the instances. This
# is a (RESAMPLES, seeds) or a (RESAMPLES, instances) array of them for each suite.
Weights = list[Array]


def interquartile_mean(suites: Sequence[Array]) -> Estimate:
    """Estimate the mean of the middle half of a method's scores. Each suite weighs the same.

    This and `improvement` follow Agarwal et al. (2021). Their package rliable is not used, since
    its bootstrap takes the tasks as fixed and weighs all alike. Here the instances are a sample
    too, and a suite of 9 counts as much as one of 54.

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
        wins.append(np.where(np.abs(gaps) > 1e-9, gaps > 0, 0.5))

    def statistic(instance_weights: Weights, seed_weights: list[Weights]) -> Array:
        our_weights, their_weights = seed_weights
        suites = zip(wins, instance_weights, our_weights, their_weights, strict=True)
        by_suite = [np.einsum("abi,ri,ra,rb->r", *operands) for operands in suites]
        return np.mean(by_suite, axis=0)

    mean, low, high = np.clip(_bootstrap(statistic, [ours, theirs]), 0, 1).tolist()
    return Estimate(mean, low, high)


def _bootstrap(
    statistic: Callable[[Weights, list[Weights]], Array], methods: list[Sequence[Array]]
) -> Estimate:
    """Resample the instances, and then each method's seeds, and add the margins in squares.

    Args:
        statistic: From the instances' weights and each method's seeds', to (RESAMPLES,) values.
        methods: Each method's (seeds, instances) scores on each suite.
    """
    rng = generator_for(named_key("bootstrap"))
    instance_counts = [suite.shape[1] for suite in methods[0]]
    even_instances = [_even_weights(count) for count in instance_counts]
    even_seeds = [[_even_weights(len(suite)) for suite in method] for method in methods]
    mean = float(statistic(even_instances, even_seeds)[0])

    resampled_instances = [_resampled_weights(count, rng) for count in instance_counts]
    degrees_of_freedom = sum(instance_counts) - len(instance_counts)
    instance_error = statistic(resampled_instances, even_seeds).std()
    margins = [t_quantile(degrees_of_freedom + 1) * instance_error]

    for position, method in enumerate(methods):
        seed_counts = [len(suite) for suite in method]
        if max(seed_counts) == 1:
            continue
        # One model may play all suites, so suites with as many seeds share their resamples.
        resamples = {count: _resampled_weights(count, rng) for count in sorted(set(seed_counts))}
        seed_weights = list(even_seeds)
        seed_weights[position] = [resamples[count] for count in seed_counts]
        fewest_seeds = min(count for count in seed_counts if count > 1)
        margins.append(t_quantile(fewest_seeds) * statistic(even_instances, seed_weights).std())

    if min(instance_counts) == 1 or max(margins) <= 1e-12:  # the resamples did not vary
        return without_interval(mean)
    margin = math.hypot(*margins)
    return Estimate(mean, mean - margin, mean + margin)


def _even_weights(count: int) -> Array:
    return np.full((RESAMPLES, count), 1 / count)


def _resampled_weights(count: int, rng: np.random.Generator) -> Array:
    # Drawing one fewer makes up for the bootstrap's underestimate of a small sample's variance.
    draws = max(count - 1, 1)
    return rng.multinomial(draws, np.full(count, 1 / count), RESAMPLES) / draws
