"""Recorded cases, as a source of episodes for `evaluate`.

`case_source` plays recorded states by the env's rules. `run_source` plays a run log, on its
measured numbers.
"""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from cssmp_agents.evaluation.episode_source import EpisodeSource
from cssmp_env import InputError, Instance

from ..runs.log_file import RecordedRuns, read_new_runs
from ..tables.cases import read_new_cases
from ..tables.source import DataFrame
from .case_source import CaseSource
from .run_source import RunSource


def recorded_cases(
    instances: Mapping[str, Instance],
    replay: Any,
    reading: dict[str, Any],
    folds: int | None,
    episodes: int | None,
    seed: int,
    progress: bool,
) -> EpisodeSource:
    """Return the source that `evaluate`'s arguments ask for. `reading` holds the file's options."""
    if len(instances) > 1:
        raise InputError(f"recorded cases belong to one instance, but there are {len(instances)}")
    (instance,) = instances.values()
    is_file = isinstance(replay, (str, os.PathLike)) or _is_table(replay, instance)
    if not is_file:
        refuse_file_options(reading)

    source: EpisodeSource
    is_log = is_file or replay is None or isinstance(replay, RecordedRuns)
    if instance.run_log is not None and is_log:
        runs = read_new_runs(instance, replay, **reading) if is_file else replay
        source = RunSource(instance, runs, folds, progress)
    elif folds is not None:
        raise InputError("`folds` needs a log of runs, and an instance that was imported from one")
    else:
        cases = read_new_cases(instance, replay, **reading) if is_file else replay
        source = CaseSource(instance, cases, seed)
    if episodes not in (None, source.episodes):
        raise InputError(
            f"each of the {source.episodes:,} recorded cases is one episode, "
            "so leave the number of episodes out"
        )
    return source


def _is_table(replay: Any, instance: Instance) -> bool:
    """Return whether this is a DataFrame, unless it only holds the array of states' numbers."""
    if not isinstance(replay, DataFrame):
        return False
    cells = np.asarray(replay)
    if cells.dtype.kind not in "iu" or cells.shape[1:] != (instance.n_items,) or instance.run_log:
        return True
    has_numbers_as_names = any(
        name.isdecimal() for row in instance.state_names or () for name in row
    )
    return has_numbers_as_names or cells.max(initial=0) <= 1


def refuse_file_options(reading: dict[str, Any]) -> None:
    """Refuse options that have no file to apply to."""
    for name, value in reading.items():
        if value:
            raise InputError(f"the option {name!r} applies only to a file of cases to replay")
