"""From agents' records to means with confidence intervals, and to the warnings about those.

The formulas are in `statistics`. The functions named `about_…` give the warnings. Those follow from
the records, so they are found again whenever the records are read.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from cssmp_env.utils.arrays import Array

from .records import Ceiling, Record
from .statistics import (
    ROUNDING,
    Estimate,
    Unseen,
    estimate,
    independent_samples,
    net_unseen,
    standard_error,
    unseen_error,
    widened_by_seeds,
    without_interval,
)

ENOUGH_SIGHTINGS = 10  # of a rare outcome, for an interval to allow for it


def mean_return(record: Record) -> Estimate:
    """Estimate an agent's mean return."""
    episodes = record.returns.shape[1]
    over_episodes = estimate(
        record.returns,
        is_certain=bool(record.certain.all()),
        unseen_error=unseen_error(record.unseen, episodes),
        is_adjusted=record.is_adjusted,
    )
    return widened_by_seeds(over_episodes, _seed_tables("return", record))


def mean_of_column(record: Record, column: str) -> Estimate:
    """Estimate the mean of a further column, over the episodes that have an entry in it."""
    if column not in record.columns:
        return without_interval(math.nan)
    over_episodes = estimate(record.columns[column], is_certain=bool(record.certain.all()))
    return widened_by_seeds(over_episodes, _seed_tables(column, record))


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
        unseen_error=unseen_error(_unseen_in_difference(ours, theirs), episodes),
        size=np.abs(ours.returns).max(),
        is_adjusted=ours.is_adjusted,
    )
    return widened_by_seeds(over_episodes, _seed_tables("return", ours, theirs))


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
    return widened_by_seeds(over_episodes, map(as_shares, _seed_tables("return", record)))


def _unseen_in_difference(ours: Record, theirs: Record) -> list[list[Unseen]]:
    """Return, for each instance, the unseen states that would change our lead over them."""
    return [
        net_unseen(our_states, their_states)
        for our_states, their_states in zip(ours.unseen, theirs.unseen, strict=True)
    ]


def _seed_tables(column: str, *records: Record) -> list[Array]:
    """Return the column as (seeds, instances, episodes), for each record that is a method's."""
    return [record.by_seed(column) for record in records if record.seeds]


def about_agents(records: dict[str, Record]) -> list[str]:
    """Return the agents' own caveats, each once, with the names of the agents that it is about."""
    names_by_caveat: dict[str, list[str]] = {}
    for name, record in records.items():
        for caveat in record.caveats:
            names_by_caveat.setdefault(caveat, []).append(name)
    return [f"for {_listed(names)}, {caveat}" for caveat, names in names_by_caveat.items()]


def about_illegal_picks(records: dict[str, Record]) -> list[str]:
    """Return a warning for each agent that picked an item that the action mask did not allow."""
    warnings = []
    for name, record in records.items():
        share = record.columns["illegal"].mean()
        if share == 0:
            continue
        if record.traits.can_be_masked:
            remedy = (
                "To let it choose among the legal actions only, as the stock agents do, "
                "use --mask or SB3Agent(mask=True)"
            )
        else:
            remedy = "It must choose among the actions that action_mask allows"
        warnings.append(
            f"agent {name!r} ended {100 * share:.3g}% of its episodes with an illegal pick. "
            f"{remedy}"
        )
    return warnings


class _Threat(NamedTuple):
    """An unseen state, and how much of a lead it would take away. Threats sort by that loss."""

    loss: float
    instance: int
    unseen: Unseen


def about_doubtful_orders(ranked: dict[str, Record], instance_names: Sequence[str]) -> list[str]:
    """Warn where unseen states could reverse an order that the intervals do not leave open.

    Args:
        ranked: The records, best agent first.
        instance_names: The names of the run's instances.
    """
    warning_by_state: dict[tuple[int, str], str] = {}
    for ahead, behind in itertools.combinations(ranked, 2):
        if len(warning_by_state) == 3:  # more would bury the table
            break
        threat = _decisive_threat(ranked, ahead, behind)
        if threat is None:
            continue
        unseen = threat.unseen
        place = unseen.state
        if len(instance_names) > 1:
            place += f" on instance {instance_names[threat.instance]!r}"
        episodes = math.ceil(ENOUGH_SIGHTINGS / max(unseen.frequency, 1e-30))
        warning_by_state.setdefault(
            (threat.instance, unseen.state),
            f"{behind!r} may really be ahead of {ahead!r}: {place}, a rare state with chance "
            f"{unseen.probability:.3g}, never came up when that item was picked. "
            f"Play more episodes, {episodes:,} or so",
        )
    return list(warning_by_state.values())


def _decisive_threat(records: dict[str, Record], ahead: str, behind: str) -> _Threat | None:
    """Return the largest threat to a lead, if all the threats together outweigh that lead."""
    if records[ahead].is_shipped and records[behind].is_shipped:
        return None  # nobody can play more episodes of those
    by_instance = _unseen_in_difference(records[ahead], records[behind])
    threats = [
        _Threat(-unseen.frequency * unseen.swing / len(by_instance), instance, unseen)
        for instance, states in enumerate(by_instance)
        for unseen in states
    ]
    total_loss = sum(threat.loss for threat in threats)
    if total_loss <= 0:
        return None
    lead = paired_difference(records, ahead, behind)
    is_left_open = lead.low <= 0  # False if there is no interval
    if total_loss <= lead.mean or is_left_open:
        return None
    return max(threats)


def about_narrow_intervals(ranked: dict[str, Record]) -> list[str]:
    """Warn of the means, and the gaps to the best agent, whose intervals may be too narrow.

    An interval allows for the skew that its samples show. It cannot allow for a tail that they
    have missed. There are two signs of such a tail: unseen states that would add more error than
    the samples have, and a gap that is the same in all but a few episodes.

    Args:
        ranked: The records, best agent first.
    """
    best = next(iter(ranked), "")
    missed_states = []
    mostly_tied = []
    for name, record in ranked.items():
        if record.is_shipped:
            continue
        if _is_outweighed(record.returns, record.unseen) and _has_width(mean_return(record)):
            missed_states.append(f"the mean of {name!r}")
        if name == best or not _has_width(paired_difference(ranked, name, best)):
            continue
        differences = record.returns - ranked[best].returns
        if _is_outweighed(differences, _unseen_in_difference(record, ranked[best])):
            missed_states.append(f"the gap of {name!r} to the best")
        elif _is_mostly_tied(differences, size=np.abs(record.returns).max()):
            mostly_tied.append(name)

    warnings = []
    if missed_states:
        warnings.append(
            f"the interval may be too narrow for {', '.join(missed_states)}: rare states that "
            "never came up would matter more than those that did. Play more episodes"
        )
    if mostly_tied:
        warnings.append(
            f"the interval may be too narrow for the gap of {_listed(mostly_tied)} to the best: "
            f"fewer than {ENOUGH_SIGHTINGS} episodes differ from the usual gap, and more are needed"
        )
    return warnings


def _has_width(result: Estimate) -> bool:
    return result.high > result.low


def _is_outweighed(table: Array, unseen: Sequence[Sequence[Unseen]]) -> bool:
    """Return whether the unseen states would add more than the table's own standard error."""
    added_error = unseen_error(unseen, episodes=table.shape[1])
    if added_error == 0:
        return False
    samples = independent_samples(table)
    return len(samples) > 1 and added_error > standard_error(samples)


def _is_mostly_tied(differences: Array, size: float) -> bool:
    """Return whether, on a single instance, only a few of the differences are not the usual one."""
    n_instances, episodes = differences.shape
    if n_instances > 1:
        return False
    deviations = np.abs(differences - np.median(differences))
    unusual = np.count_nonzero(deviations > ROUNDING * size)
    return bool(unusual < min(ENOUGH_SIGHTINGS, episodes / 2))


def _listed(names: Iterable[str]) -> str:
    return ", ".join(map(repr, names))
