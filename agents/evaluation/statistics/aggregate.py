"""One figure across suites: the interquartile mean and the probability of improvement (Agarwal et al., 2021).

Not the rliable package, whose bootstrap takes the tasks as fixed and weighs all alike. Here instances are a sample
too, and a suite of 9 counts as much as one of 54.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from cssmp_env.engine import generator_for, named_key
from cssmp_env.utils.arrays import Array

from .intervals import Estimate, student

RESAMPLES = 1000
SAME = 1e-9  # scores this near each other tie
# From each suite's (R, instances) weights, and each side's and suite's (R, seeds) weights, to (R,) values.
Statistic = Callable[[list[Array], list[list[Array]]], Array]


def interquartile_mean(suites: Sequence[Array]) -> Estimate:
    """The mean of the middle half of the scores, (seeds, instances) for each suite. Each suite weighs the same."""
    values = np.concatenate([suite.ravel() for suite in suites])
    order = np.argsort(values, kind="stable")

    def statistic(instances: list[Array], seeds: list[list[Array]]) -> Array:
        cells = (
            rows[:, :, None] * columns[:, None]
            for rows, columns in zip(seeds[0], instances, strict=True)
        )
        weights = np.hstack([part.reshape(len(part), -1) for part in cells])[:, order] / len(suites)
        return 2 * np.diff(weights.cumsum(axis=1).clip(0.25, 0.75), prepend=0.25) @ values[order]

    return _bootstrap(statistic, [suites])


def improvement(ours: Sequence[Array], theirs: Sequence[Array]) -> Estimate:
    """The chance that one of our seeds beats one of theirs, on an instance of a suite. A tie counts as half."""
    gaps = [mine[:, None] - other for mine, other in zip(ours, theirs, strict=True)]
    wins = [0.5 + 0.5 * np.sign(gap) * (np.abs(gap) > SAME) for gap in gaps]

    def statistic(instances: list[Array], seeds: list[list[Array]]) -> Array:
        return np.mean(
            [
                np.einsum("abi,ri,ra,rb->r", *parts)
                for parts in zip(wins, instances, *seeds, strict=True)
            ],
            0,
        )

    return Estimate(*(float(np.clip(end, 0, 1)) for end in _bootstrap(statistic, [ours, theirs])))


def _bootstrap(statistic: Statistic, sides: list[Sequence[Array]]) -> Estimate:
    """Instances and each side's seeds are resampled in turn, and the margins are joined as in `across_seeds`."""
    rng = generator_for(named_key("bootstrap"))

    def drawn(count: int) -> Array:
        # Drawing one fewer makes up for the bootstrap's underestimate of a small sample's variance.
        return rng.multinomial(max(count - 1, 1), np.full(count, 1 / count), RESAMPLES) / max(
            count - 1, 1
        )

    def even(count: int) -> Array:
        return np.full((RESAMPLES, count), 1 / count)

    counts = [suite.shape[1] for suite in sides[0]]
    instances, seeds = (
        [*map(even, counts)],
        [[even(len(suite)) for suite in side] for side in sides],
    )
    mean = float(statistic(instances, seeds)[0])
    margins = [
        student(sum(counts) - len(counts) + 1) * statistic([*map(drawn, counts)], seeds).std()
    ]
    for position, side in enumerate(sides):
        if several := [len(suite) for suite in side if len(suite) > 1]:
            draws = {
                count: drawn(count) for count in sorted(set(map(len, side)))
            }  # one model may play all suites
            varied = [
                *seeds[:position],
                [draws[len(suite)] for suite in side],
                *seeds[position + 1 :],
            ]
            margins.append(student(min(several)) * statistic(instances, varied).std())
    margin = math.hypot(*margins) if min(counts) > 1 and max(margins) > 1e-12 else math.nan
    return Estimate(mean, mean - margin, mean + margin)
