"""From agents' records to means with confidence intervals."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cssmp_env.utils.arrays import Array

from .records import Ceiling, Record
from .statistics.intervals import Estimate, estimate, without_interval
from .statistics.seeds import across_seeds
from .statistics.unseen import Unseen, net_unseen, unseen_error


def mean_return(record: Record) -> Estimate:
    """Estimate an agent's mean return."""
    episodes = record.returns.shape[1]
    over_episodes = estimate(
        record.returns,
        is_certain=bool(record.certain.all()),
        unseen_error=unseen_error(record.unseen, episodes),
        is_adjusted=record.is_adjusted,
    )
    return across_seeds(over_episodes, _seed_tables("return", record))


def mean_of_column(record: Record, column: str) -> Estimate:
    """Estimate the mean of a further column, over the episodes that have an entry in it."""
    if column not in record.columns:
        return without_interval(math.nan)
    over_episodes = estimate(record.columns[column], is_certain=bool(record.certain.all()))
    return across_seeds(over_episodes, _seed_tables(column, record))


def paired_difference(records: dict[str, Record], agent: str, other: str) -> Estimate:
    """Estimate one agent's mean return less another's, episode by episode."""
    ours = records[agent]
    theirs = records[other]
    differences = ours.returns - theirs.returns
    are_one_policy = (ours.twin or agent) == (theirs.twin or other)
    if are_one_policy and not differences.any():
        return estimate(differences, is_certain=True)

    episodes = differences.shape[1]
    over_episodes = estimate(
        differences,
        is_certain=bool(ours.certain.all() and theirs.certain.all()),
        unseen_error=unseen_error(unseen_in_difference(ours, theirs), episodes),
        size=np.abs(ours.returns).max(),
        is_adjusted=ours.is_adjusted,
    )
    return across_seeds(over_episodes, _seed_tables("return", ours, theirs))


def share_of_ceiling(record: Record, ceilings: Sequence[Ceiling]) -> Estimate:
    """Estimate the mean, over instances, of the return as a share of the instance's ceiling."""
    values = np.array([[ceiling.value] for ceiling in ceilings])

    def as_shares(returns: Array) -> Array:
        # Where nothing can be earned, every agent reaches the ceiling.
        return np.divide(returns, values, out=np.ones_like(returns), where=values > 0)

    unseen = []
    for states, ceiling in zip(record.unseen, ceilings, strict=True):
        scale = ceiling.value if ceiling.value > 0 else 1
        unseen.append([state._replace(swing=state.swing / scale) for state in states])

    episodes = record.returns.shape[1]
    over_episodes = estimate(
        as_shares(record.returns),
        is_certain=bool(record.certain.all()),
        unseen_error=unseen_error(unseen, episodes),
        is_adjusted=record.is_adjusted,
    )
    return across_seeds(over_episodes, map(as_shares, _seed_tables("return", record)))


def unseen_in_difference(ours: Record, theirs: Record) -> list[list[Unseen]]:
    """Return, for each instance, the unseen states that would change our lead over them."""
    return [
        net_unseen(our_states, their_states)
        for our_states, their_states in zip(ours.unseen, theirs.unseen, strict=True)
    ]


def as_dict(result: Estimate) -> dict[str, Any]:
    """Return an estimate as JSON holds it, with None in place of NaN."""
    mean, low, high = (number if math.isfinite(number) else None for number in result)
    return {"mean": mean, "ci95": [low, high]}


def _seed_tables(column: str, *records: Record) -> list[Array]:
    """Return the column as (seeds, instances, episodes), for each record that is a method's."""
    return [record.by_seed(column) for record in records if record.seeds]
