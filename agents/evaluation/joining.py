"""Puts results together: runs on the same episodes, and a method's training seeds."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from cssmp_env import InputError
from cssmp_env.errors import notify
from cssmp_env.utils.arrays import Array
from cssmp_env.utils.text import short_repr

from .records import (
    ADJUSTED_RETURN,
    USERS_CODE,
    Adjustment,
    Record,
    is_same_configuration,
    merged_caveats,
    why_not_adjustable,
)
from .results import Results
from .statistics import Unseen


class LabelledRun(NamedTuple):
    """A run's results, and what messages and tables call that run."""

    label: str
    results: Results


def episode_difference(ours: Results, theirs: Results) -> str | None:
    """Say how two runs on the same instances differ in their episodes, if they do."""
    if ours.replay != theirs.replay:
        return "they do not replay the same cases"
    if ours.seed != theirs.seed:
        return f"the seeds are {ours.seed} and {theirs.seed}"
    if ours.episodes != theirs.episodes:
        return f"they have {ours.episodes:,} and {theirs.episodes:,} episodes per instance"
    return None


def join_runs(runs: Sequence[LabelledRun]) -> Results:
    """Join runs on the same instances into one.

    Raises:
        InputError: The runs did not play the same episodes.
    """
    first = runs[0]
    for run in runs[1:]:
        if difference := episode_difference(first.results, run.results):
            raise InputError(
                f"{first.label} and {run.label} have the same instances but other episodes: "
                f"{difference}"
            )

    records = _distinct_records(runs)
    parts = [run.results for run in runs]
    withheld = next((part.withheld for part in parts if part.withheld is not None), None)
    ceilings = next((part.ceilings for part in parts if part.ceilings is not None), None)
    failures = [failure for part in parts for failure in part.failures]
    return dataclasses.replace(
        first.results,
        records=records,
        ceilings=ceilings if withheld is None else None,
        withheld=withheld,
        failures=[failure for failure in failures if failure.agent not in records],
        caveats=merged_caveats([part.caveats for part in parts]),
    )


def _distinct_records(runs: Sequence[LabelledRun]) -> dict[str, Record]:
    """Return each agent once. Different agents of one name get their run's label after it."""
    namesakes_by_name: dict[str, list[tuple[str, Record]]] = {}
    for label, results in runs:
        for name, record in results.records.items():
            namesakes = namesakes_by_name.setdefault(name, [])
            known = next((one for _, one in namesakes if _is_repetition(record, one)), None)
            if known is None:
                namesakes.append((label, dataclasses.replace(record)))  # a copy, free to change
                continue
            known.caveats = merged_caveats([known.caveats, record.caveats])
            _take_newer_adjustment(known, record)
            if USERS_CODE in record.details:
                notify(
                    f"agent {short_repr(name)} of {label} has the same returns as its namesake, "
                    "so it counts once"
                )

    records = {}
    for name, namesakes in namesakes_by_name.items():
        for label, record in namesakes:
            records[name if len(namesakes) == 1 else f"{name} ({label})"] = record
    return records


def _is_repetition(record: Record, known: Record) -> bool:
    """Return whether both are the same agent with the same returns, up to rounding."""
    if not is_same_configuration(record.details, known.details):
        return False
    return np.allclose(record.returns, known.returns, rtol=1e-9, atol=0)


def _take_newer_adjustment(known: Record, repetition: Record) -> None:
    """Give a record the adjusted returns of its repetition, unless its own are as recent."""
    if repetition.adjustment is None:
        return
    if known.adjustment is None or known.adjustment.version < repetition.adjustment.version:
        known.columns = known.columns | {ADJUSTED_RETURN: repetition.columns[ADJUSTED_RETURN]}
        known.adjustment = repetition.adjustment
    known.regrets = known.regrets or repetition.regrets


def group_members(groups: Mapping[str, str], agents: Sequence[str]) -> dict[str, list[str]]:
    """Find the agents that belong to each group.

    Args:
        groups: Each group's pattern, in which * stands for any text and ? for one character. The
            name of a folder stands for all that is in it.
        agents: The agents' names.

    Returns:
        The names that each group's pattern matches.

    Raises:
        InputError: A pattern matches nothing, two groups overlap, or a group's name is taken.
    """
    members: dict[str, list[str]] = {}
    group_of: dict[str, str] = {}
    for group, pattern in groups.items():
        members[group] = _matching_agents(group, pattern, agents)
        for name in members[group]:
            if name in group_of:
                raise InputError(
                    f"agent {short_repr(name)} is in two groups, "
                    f"{short_repr(group_of[name])} and {short_repr(group)}"
                )
            group_of[name] = group

    for group in members:
        if group in agents and group not in group_of:
            raise InputError(
                f"the group {short_repr(group)} has the name of another "
                "agent; call it something else"
            )
    return members


def _matching_agents(group: str, pattern: str, agents: Sequence[str]) -> list[str]:
    if not all(isinstance(text, str) and text for text in (group, pattern)):
        raise InputError(
            f"a group needs a name and a pattern, not {short_repr(group)} and {short_repr(pattern)}"
        )
    as_folder = os.path.join(pattern, "")
    matches = [
        name
        for name in agents
        if name == pattern or fnmatchcase(name, pattern) or name.startswith(as_folder)
    ]
    if not matches:
        listed = ", ".join(map(short_repr, agents[:20]))
        raise InputError(
            f"the pattern {short_repr(pattern)} of group "
            f"{short_repr(group)} matches none of {listed}"
        )
    return matches


def with_groups(results: Results, members: Mapping[str, Sequence[str]]) -> Results:
    """Return the results with each group's members replaced by one record of the whole method."""
    ungrouped = dict(results.records)
    methods = {}
    for group, names in members.items():
        seeds = {name: ungrouped.pop(name) for name in names if name in ungrouped}
        if seeds:
            methods[group] = _method_record(seeds)
    return dataclasses.replace(results, records=methods | ungrouped)


def _method_record(seeds: dict[str, Record]) -> Record:
    """Return a record whose arrays are the means over these training seeds."""
    records = list(seeds.values())
    if len({record.is_masked for record in records}) > 1:
        raise InputError(
            f"some of {', '.join(map(short_repr, seeds))} are masked and some not, "
            "so they are no one method"
        )

    columns = {
        name: _mean([record.columns[name] for record in records])
        for name in records[0].columns
        if all(name in record.columns for record in records)
    }
    unseen_by_instance = zip(*(record.unseen for record in records), strict=True)
    return Record(
        columns=columns,
        curves=_mean([record.curves for record in records]),
        planning_seconds=_mean([record.planning_seconds for record in records]),
        decision_seconds=_mean([record.decision_seconds for record in records]),
        decisions=_mean([record.decisions for record in records]),
        certain=np.logical_and.reduce([record.certain for record in records]),
        unseen=[_pooled_unseen(by_seed) for by_seed in unseen_by_instance],
        seeds=seeds,
        # A method is never the simple rule that scores are measured against.
        traits=records[0].traits._replace(simple_rule=None),
        caveats=merged_caveats([record.caveats for record in records]),
        adjustment=_shared_adjustment(seeds),
    )


def _mean(arrays: Sequence[Array]) -> Array:
    return np.mean(arrays, axis=0)


def _pooled_unseen(by_seed: Sequence[Sequence[Unseen]]) -> list[Unseen]:
    """Return one instance's unseen states, each with its pick rate averaged over the seeds."""
    pooled: dict[str, Unseen] = {}
    for states in by_seed:
        for unseen in states:
            pick_rate = unseen.pick_rate / len(by_seed)
            if unseen.state in pooled:
                pick_rate += pooled[unseen.state].pick_rate
            pooled[unseen.state] = unseen._replace(pick_rate=pick_rate)
    return list(pooled.values())


def _shared_adjustment(seeds: dict[str, Record]) -> Adjustment | None:
    if why_not_adjustable(seeds, is_replay=False) is not None:
        return None
    adjustments = [record.adjustment for record in seeds.values() if record.adjustment]
    certain = np.logical_and.reduce([adjustment.certain for adjustment in adjustments])
    return adjustments[0]._replace(certain=certain.tolist())
