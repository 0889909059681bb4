"""Results put together: runs on the same episodes as one, and a method's training seeds as one agent."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from cssmp_env import InputError
from cssmp_env.errors import notify
from cssmp_env.utils.text import shown

from .records import Record
from .results import Results
from .statistics.unseen import Unseen


def other_episodes(ours: Results, theirs: Results) -> str | None:
    """How two runs on the same instances differ in their episodes, if they do."""
    if ours.replay != theirs.replay:
        return "they do not replay the same cases"
    if ours.seed != theirs.seed:
        return f"the seeds are {ours.seed} and {theirs.seed}"
    if ours.episodes != theirs.episodes:
        return f"they have {ours.episodes:,} and {theirs.episodes:,} episodes per instance"
    return None


def joined(runs: Sequence[tuple[str, Results]]) -> Results:
    """Labelled runs on the same instances. Different agents of one name get their run's label after it."""
    first_label, first = runs[0]
    for label, run in runs[1:]:
        if difference := other_episodes(first, run):
            raise InputError(
                f"{first_label} and {label} have the same instances but other episodes: {difference}"
            )
    distinct: dict[str, list[tuple[str, Record]]] = {}
    for label, run in runs:
        for name, record in run.records.items():
            if not any(_is_same(record, known) for _, known in distinct.setdefault(name, [])):
                distinct[name].append((label, record))
            elif "code_and_data" in record.details:
                notify(
                    f"agent {shown(name)} of {label} has the same returns as its namesake, so it counts once"
                )
    records = {
        name if len(namesakes) == 1 else f"{name} ({label})": record
        for name, namesakes in distinct.items()
        for label, record in namesakes
    }
    withheld = next((run.withheld for _, run in runs if run.withheld), None)
    ceilings = None if withheld else next((run.ceilings for _, run in runs if run.ceilings), None)
    failures = [
        failure for _, run in runs for failure in run.failures if failure.agent not in records
    ]
    return dataclasses.replace(
        first, records=records, ceilings=ceilings, withheld=withheld, failures=failures
    )


def _is_same(ours: Record, theirs: Record) -> bool:
    identities = [(one.details.get("class"), one.details.get("options")) for one in (ours, theirs)]
    return identities[0] == identities[1] and np.allclose(
        ours.columns["return"], theirs.columns["return"], 1e-9, 0
    )


def members_of(groups: Mapping[str, str], agents: Sequence[str]) -> dict[str, list[str]]:
    """The agents that each group's pattern matches. In a pattern, * stands for any text and ? for one character."""
    members: dict[str, list[str]] = {}
    owners: dict[str, str] = {}
    for group, pattern in groups.items():
        if not (isinstance(group, str) and isinstance(pattern, str) and group and pattern):
            raise InputError(
                f"a group needs a name and a pattern, not {shown(group)} and {shown(pattern)}"
            )
        members[group] = [name for name in agents if _matches(name, pattern)]
        if not members[group]:
            listed = ", ".join(map(shown, agents[:20]))
            raise InputError(
                f"the pattern {shown(pattern)} of group {shown(group)} matches none of {listed}"
            )
        for name in members[group]:
            if owners.setdefault(name, group) != group:
                raise InputError(
                    f"agent {shown(name)} is in two groups, {shown(owners[name])} and {shown(group)}"
                )
    for group in members.keys() & set(agents) - owners.keys():
        raise InputError(
            f"the group {shown(group)} has the name of another agent; call it something else"
        )
    return members


def _matches(name: str, pattern: str) -> bool:
    return (
        name == pattern or fnmatchcase(name, pattern) or name.startswith(os.path.join(pattern, ""))
    )


def grouped(results: Results, members: Mapping[str, Sequence[str]]) -> Results:
    records = dict(results.records)
    taken = {
        group: {name: records.pop(name) for name in names if name in records}
        for group, names in members.items()
    }
    return dataclasses.replace(
        results, records={name: _method(one) for name, one in taken.items() if one} | records
    )


def _method(seeds: dict[str, Record]) -> Record:
    """Its tables are the means over its seeds."""
    records = list(seeds.values())
    if len({record.is_masked for record in records}) > 1:
        raise InputError(
            f"some of {', '.join(map(shown, seeds))} are masked and some not, so they are no one method"
        )

    def mean(field: str) -> Any:
        return np.mean([getattr(record, field) for record in records], axis=0)

    names = [
        name for name in records[0].columns if all(name in record.columns for record in records)
    ]
    columns = {
        name: np.mean([record.columns[name] for record in records], axis=0) for name in names
    }
    figures: Any = map(mean, ("curves", "planning_seconds", "decision_seconds", "decisions"))
    unseen = [
        _pooled(states) for states in zip(*(record.unseen for record in records), strict=True)
    ]
    return Record(columns, *figures, mean("certain") == 1, unseen, None, {}, seeds)  # type: ignore[call-arg]


def _pooled(by_seed: Sequence[Sequence[Unseen]]) -> list[Unseen]:
    pooled: dict[str, Unseen] = {}
    for one in (one for states in by_seed for one in states):
        rate = pooled[one.state].pick_rate if one.state in pooled else 0.0
        pooled[one.state] = one._replace(pick_rate=rate + one.pick_rate / len(by_seed))
    return list(pooled.values())
