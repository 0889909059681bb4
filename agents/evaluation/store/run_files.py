"""A run's folder, format "cssmp-run": run.json, episodes.csv and, until the run is complete, its finished units."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from cssmp_env import InputError
from cssmp_env.formats.documents import Schema, document_bytes, read_document
from cssmp_env.formats.storage import PathLike, write_atomically
from cssmp_env.utils.arrays import Array

from ..playing.ceilings import all_or_none, audit
from ..records import CURVE_POINTS, Ceiling, Failure, Record, Withheld
from ..results import Results
from ..statistics.unseen import Unseen
from .episodes_csv import read_episodes, write_episodes
from .unit_files import UNITS, remove_units

FORMAT, VERSION = "cssmp-run", 2
RUN, EPISODES, REPORT, PLOTS, STUDY = (
    "run.json",
    "episodes.csv",
    "report.html",
    "plots",
    "study.json",
)
STAGED = ".cssmp-next"
TABLES = ("curves", "planning_seconds", "decision_seconds", "decisions")


class InstanceEntry(Schema):
    name: str
    checksum: str
    digest: str
    budget: int


class Settings(Schema):
    episodes: int = Field(ge=1)
    seed: int
    ceilings: bool
    agents: dict[str, dict[str, Any]]
    instances: list[InstanceEntry] = Field(min_length=1)
    replay: str | None = None  # a digest of the recorded cases


class CeilingEntry(Schema):
    value: float
    exact: bool


class WithheldEntry(Schema):
    reason: str
    is_our_fault: bool


class UnseenEntry(Schema):
    state: str
    chance: float
    pick_rate: float
    swing: float


class FailureEntry(Schema):
    agent: str
    instance: int = Field(ge=0)
    seed: int
    first_episode: int
    last_episode: int
    error: str
    traceback: str


class AgentEntry(Schema):
    """The lists have an entry per instance. Version 1 lacks the last three fields."""

    name: str
    planning_seconds: list[float]
    decision_seconds: list[float]
    decisions: list[int]
    curves: list[list[float]]
    certain: list[bool] | None = None
    unseen: list[list[UnseenEntry]] | None = None
    twin: str | None = None


class Outcome(Schema):
    agents: list[AgentEntry]  # in the order of agent_id
    metrics: list[str]
    ceilings: list[CeilingEntry] | None
    failures: list[FailureEntry]
    withheld: WithheldEntry | None = None


class RunFile(Schema):
    settings: Settings
    versions: dict[str, str]
    outcome: Outcome | None = None  # absent while the run is under way


def load_results(folder: PathLike) -> Results:
    """The results in a folder written by `evaluate(out=...)` or `cssmp bench --out`."""
    folder = Path(folder)
    run = read_run(folder)
    settings, outcome, count = run.settings, run.outcome, len(run.settings.instances)
    if outcome is None:
        raise InputError(f"the run in {folder} has not finished; repeat its command to resume it")
    columns = read_episodes(
        _latest(folder, EPISODES), (len(outcome.agents), count, settings.episodes), outcome.metrics
    )
    sizes = {
        len(outcome.ceilings or settings.instances),
        max([count, *(one.instance + 1 for one in outcome.failures)]),
    }
    records = {}
    for position, agent in enumerate(outcome.agents):
        tables, own = (
            [getattr(agent, name) for name in TABLES],
            {name: one[position] for name, one in columns.items()},
        )
        lengths = {
            len(table) for table in (*tables, agent.certain, agent.unseen) if table is not None
        }
        if sizes | lengths != {count} or set(map(len, agent.curves)) != {CURVE_POINTS}:
            raise InputError(
                f"{folder / RUN}: outcome: its lists do not have one entry per instance"
            )
        records[agent.name] = record_of(agent, own, settings.agents.get(agent.name, {}))
    results = Results(
        [instance.name for instance in settings.instances],
        [instance.budget for instance in settings.instances],
        settings.episodes,
        settings.seed,
        records,
        [Ceiling(one.value, one.exact) for one in outcome.ceilings] if outcome.ceilings else None,
        [Failure(**failure.model_dump()) for failure in outcome.failures],
        Withheld(**outcome.withheld.model_dump()) if outcome.withheld else None,
        settings.replay is not None,
        [instance.checksum for instance in settings.instances],
        settings.replay,
        run.versions,
    )
    if results.ceilings and any(
        agent.certain is None for agent in outcome.agents
    ):  # version 1 was never audited
        has_chance = ~np.any([record.certain for record in records.values()], axis=0)
        audited = [
            audit(
                ceiling,
                {agent: table[row] for agent, table in results.returns.items()},
                has_chance[row],
                True,
            )
            for row, ceiling in enumerate(results.ceilings)
        ]
        results.ceilings, results.withheld = all_or_none(audited, results.instance_names)
    return results


def record_of(agent: AgentEntry, columns: dict[str, Array], details: dict[str, Any]) -> Record:
    # Version 1 shows an instance without chance by its shortcut: one episode's decisions served for all.
    certain = np.array(agent.certain or agent.decisions < columns["picks"].sum(axis=1))
    unseen = [
        [Unseen(**one.model_dump()) for one in states]
        for states in agent.unseen or [[]] * len(certain)
    ]
    curves, planning, deciding, decisions = (np.array(getattr(agent, name)) for name in TABLES)
    return Record(
        columns, curves, planning, deciding, decisions, certain, unseen, agent.twin, details
    )


def entry_of(name: str, record: Record) -> AgentEntry:
    return AgentEntry(
        name=name,
        twin=record.twin,
        unseen=[[UnseenEntry(**one._asdict()) for one in states] for states in record.unseen],
        **{field: getattr(record, field).tolist() for field in (*TABLES, "certain")},
    )


def read_run(folder: Path) -> RunFile:
    if not (folder / RUN).is_file():
        why = f"it has no {RUN}" if folder.exists() else "there is no such folder"
        if any(folder.glob("weights.safetensors")) or any(
            folder.glob("seed-*/weights.safetensors")
        ):
            why = "it has a trained model, to be scored first by cssmp bench with --out"
        raise InputError(f"{folder} holds no results: {why}")
    return read_document(_latest(folder, RUN), RunFile, FORMAT, VERSION)


def claim_folder(folder: Path, overwrite: bool) -> None:
    """Make sure that nothing in `folder` stands where a new run will write. Other files are left alone."""
    _swap_in(folder)
    for path in (folder / name for name in (RUN, STUDY, EPISODES, UNITS, REPORT, PLOTS)):
        if path.exists() and not overwrite:
            raise InputError(
                f"{folder} already holds {path.name}; choose another folder, or replace it with `overwrite=True`"
            )
        if path.is_file():
            path.unlink()
    remove_units(folder)


def write_run(folder: Path, run: RunFile, results: Results | None = None) -> None:
    """Without `results`, the run is marked as under way."""
    _swap_in(folder)
    if results is not None:
        write_episodes(folder / (EPISODES + STAGED), results)
        run = run.model_copy(update={"outcome": _outcome_of(results)})
    write_atomically(folder / (RUN + STAGED), document_bytes(run, FORMAT, VERSION))
    _swap_in(folder)


def _swap_in(folder: Path) -> None:
    """The two files must change together. So both are staged, and they count from the moment that run.json is."""
    is_complete = (folder / (RUN + STAGED)).exists()
    for name in (name for name in (EPISODES, RUN) if (folder / (name + STAGED)).exists()):
        if is_complete:
            (folder / (name + STAGED)).replace(folder / name)
        else:
            (folder / (name + STAGED)).unlink()


def _latest(folder: Path, name: str) -> Path:
    staged = folder / (name + STAGED)
    return staged if staged.exists() and (folder / (RUN + STAGED)).exists() else folder / name


def _outcome_of(results: Results) -> Outcome:
    return Outcome(
        agents=[entry_of(name, record) for name, record in results.records.items()],
        metrics=list(results.metrics),
        ceilings=[CeilingEntry(**one._asdict()) for one in results.ceilings]
        if results.ceilings
        else None,
        withheld=WithheldEntry(**results.withheld._asdict()) if results.withheld else None,
        failures=[FailureEntry(**dataclasses.asdict(failure)) for failure in results.failures],
    )
