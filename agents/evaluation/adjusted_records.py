"""Turns records of raw returns into records of adjusted ones, if they can be paired."""

import dataclasses
from collections.abc import Iterator, Mapping

from cssmp_env.utils.arrays import Array
from cssmp_env.utils.text import short_repr

from .records import ADJUSTED_RETURN, Method, Record
from .statistics.unseen import Unseen

UNDER_REPLAY = "recorded cases need not follow the instance's probabilities"
NO_GUESS = "no good guess at the return to come can be had in time"
NOT_STORED = "the run has no adjusted returns"


def why_not_adjustable(records: Mapping[str, Record], is_replay: bool) -> str | None:
    """Say why these records must all stay raw, or return None if all can be adjusted."""
    if is_replay:
        return UNDER_REPLAY
    models = dict(models_of(records))
    adjustments = {name: one.adjustment for name, one in models.items() if one.adjustment}
    lacking = [name for name in models if name not in adjustments]
    played = [name for name in lacking if not models[name].is_shipped]
    if lacking and not played:
        return "the shipped baselines have no adjusted returns"
    if not adjustments:
        return NOT_STORED
    if played:
        return f"agent {short_repr(played[0])} was played without adjusting"

    first_name, first = next(iter(adjustments.items()))
    for name, adjustment in adjustments.items():
        if (adjustment.version, adjustment.methods) != (first.version, first.methods):
            return (
                f"agents {short_repr(first_name)} and {short_repr(name)} "
                "were adjusted by different "
                "versions of cssmp"
            )
    return NO_GUESS if set(first.methods) == {"none"} else None


def models_of(records: Mapping[str, Record]) -> Iterator[tuple[str, Record]]:
    """Yield each agent's name and record, with a method's training seeds in place of the method."""
    for name, record in records.items():
        if record.seeds:
            yield from record.seeds.items()
        else:
            yield name, record


def has_adjustments(records: Mapping[str, Record]) -> bool:
    """Return whether any of these agents was played with adjusting."""
    return any(record.adjustment for _, record in models_of(records))


def adjusted_record(record: Record) -> Record:
    """Return a record whose returns are the adjusted ones. It keeps the original as `raw`."""
    adjustment = record.adjustment
    assert adjustment is not None
    adjusted = record.columns[ADJUSTED_RETURN]
    rows = zip(record.unseen, adjustment.methods, record.returns, adjusted, strict=True)
    return dataclasses.replace(
        record,
        columns=record.columns | {"return": adjusted},
        certain=record.certain | adjustment.certain,
        unseen=[_still_unseen(*row) for row in rows],
        seeds={name: adjusted_record(seed) for name, seed in record.seeds.items()},
        raw=record,
    )


def without_adjustment(record: Record) -> Record:
    """Return the record as it would be if it had been played without adjusting."""
    columns = {name: table for name, table in record.columns.items() if name != ADJUSTED_RETURN}
    return dataclasses.replace(record, columns=columns, adjustment=None, regrets={})


def _still_unseen(
    unseen: list[Unseen], method: Method, raw: Array, adjusted: Array
) -> list[Unseen]:
    """Return what an instance's unseen states could still do to the adjusted returns.

    A guess counts every state by its probability, whether it came up or not. What remains is the
    guess's error. That is taken to be the same share of a swing as it is of the seen variation.
    """
    if method == "none":
        return unseen
    if method == "exact" or raw.std() == 0:
        return []
    share = min(float(adjusted.std() / raw.std()), 1.0)
    return [state._replace(swing=state.swing * share) for state in unseen]
