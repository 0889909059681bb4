"""A run's folder, format "cssmp-run": run.json, episodes.csv and, until the run is complete, its finished units."""

import dataclasses
import hashlib
import io
import re
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from cssmp_env import InputError, Instance
from cssmp_env.formats.documents import Schema, document_bytes, read_document
from cssmp_env.formats.storage import PathLike, write_atomically

from .episode_table import read_episodes, write_episodes
from .identity import describe_agent, describe_instance, require_same_settings, versions
from .play import Played, Unit
from .results import CURVE_POINTS, Ceiling, Failure, Record, Results

FORMAT, VERSION = "cssmp-run", 1
RUN, EPISODES, UNITS, REPORT, PLOTS, STUDY = "run.json", "episodes.csv", "units", "report.html", "plots", "study.json"

UNIT_FILE = re.compile(r"(ceiling|[0-9a-f]{12}-\d+)-\d+\.npz|\.[0-9a-f]{32}\.part")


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


class CeilingEntry(Schema):
    value: float
    exact: bool


class FailureEntry(Schema):
    agent: str
    instance: int = Field(ge=0)
    seed: int
    first_episode: int
    last_episode: int
    error: str
    traceback: str


class AgentEntry(Schema):
    """All but the name have an entry per instance."""

    name: str
    planning_seconds: list[float]
    decision_seconds: list[float]
    decisions: list[int]
    curves: list[list[float]]


class Outcome(Schema):
    agents: list[AgentEntry]  # in the order of agent_id
    metrics: list[str]
    ceilings: list[CeilingEntry] | None
    failures: list[FailureEntry]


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
    columns = read_episodes(folder / EPISODES, (len(outcome.agents), count, settings.episodes), outcome.metrics)
    sizes = {len(outcome.ceilings or settings.instances), max([count, *(one.instance + 1 for one in outcome.failures)])}
    records = {}
    for position, agent in enumerate(outcome.agents):
        tables: Any = agent.curves, agent.planning_seconds, agent.decision_seconds, agent.decisions
        if sizes | set(map(len, tables)) != {count} or set(map(len, agent.curves)) != {CURVE_POINTS}:
            raise InputError(f"{folder / RUN}: outcome: its lists do not have one entry per instance")
        records[agent.name] = Record({name: table[position] for name, table in columns.items()}, *map(np.array, tables))
    return Results(
        [instance.name for instance in settings.instances],
        [instance.budget for instance in settings.instances],
        settings.episodes,
        settings.seed,
        records,
        [Ceiling(one.value, one.exact) for one in outcome.ceilings] if outcome.ceilings else None,
        [Failure(**failure.model_dump()) for failure in outcome.failures],
    )


def read_run(folder: Path) -> RunFile:
    if not (folder / RUN).is_file():
        raise InputError(f"{folder} holds no results: it has no {RUN}")
    return read_document(folder / RUN, RunFile, FORMAT, VERSION)


def claim_folder(folder: Path, overwrite: bool) -> None:
    """Make sure that nothing in `folder` stands where a new run will write. Other files are left alone."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; results need a folder")
    for path in (folder / name for name in (RUN, STUDY, EPISODES, UNITS, REPORT, PLOTS)):
        if path.exists() and not overwrite:
            raise InputError(f"{folder} already holds {path.name}; choose another folder, or replace it with --force")
        if path.is_file():
            path.unlink()
    _remove_units(folder)


def _remove_units(folder: Path, prefix: str = "") -> None:
    for path in (folder / UNITS).glob("*"):
        if UNIT_FILE.fullmatch(path.name) and path.name.startswith(prefix):
            path.unlink()
    with suppress(OSError):
        (folder / UNITS).rmdir()


class RunStore:
    """Keeps each finished unit in a file of its own, so that the same call resumes after any interruption.

    Attributes:
        is_complete: the folder already holds this run, whole.
    """

    def __init__(
        self,
        folder: PathLike,
        agents: dict[str, Any],
        instances: dict[str, Instance],
        episodes: int,
        seed: int,
        ceilings: bool,
        overwrite: bool,
    ) -> None:
        self.folder, self.is_complete = Path(folder), False
        entries = [InstanceEntry(**describe_instance(name, one)) for name, one in instances.items()]
        described = {name: describe_agent(agent) for name, agent in agents.items()}
        settings = Settings(episodes=episodes, seed=seed, ceilings=ceilings, agents=described, instances=entries)
        self._run = RunFile(settings=settings, versions=versions())
        if overwrite or not (self.folder / RUN).exists():
            claim_folder(self.folder, overwrite)
        else:
            self._compare(read_run(self.folder))
        if not self.is_complete:
            self._write_run()

    def load(self, unit: Unit | int) -> Played | Ceiling | None:
        """A unit's outcome, or with a number that instance's ceiling; None if it is still to be done."""
        try:
            with np.load(self._path(unit), allow_pickle=False) as file:
                arrays = dict(file)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None
        if not isinstance(unit, Unit):
            return Ceiling(float(arrays["value"]), bool(arrays["exact"]))
        curve, (planning, deciding, decisions) = arrays.pop("curve"), arrays.pop("effort")
        return Played(arrays, curve, planning, deciding, int(decisions))

    def save(self, unit: Unit | int, outcome: Played | Ceiling) -> None:
        buffer = io.BytesIO()
        if isinstance(outcome, Ceiling):
            np.savez(buffer, **outcome._asdict())
        else:
            effort = [outcome.planning_seconds, outcome.decision_seconds, outcome.decisions]
            np.savez(buffer, allow_pickle=False, curve=outcome.curve, effort=effort, **outcome.columns)
        write_atomically(self._path(unit), buffer.getvalue())

    def finish(self, results: Results) -> None:
        write_episodes(self.folder / EPISODES, results)
        fields = [name for name in AgentEntry.model_fields if name != "name"]
        self._run.outcome = Outcome(
            agents=[
                AgentEntry(name=name, **{field: getattr(record, field).tolist() for field in fields})
                for name, record in results._records.items()
            ],
            metrics=list(results.metrics),
            ceilings=[CeilingEntry(**one._asdict()) for one in results.ceilings] if results.ceilings else None,
            failures=[FailureEntry(**dataclasses.asdict(failure)) for failure in results.failures],
        )
        # A failed agent starts afresh once it is repaired; the others' units are kept for that second try.
        for failure in results.failures:
            _remove_units(self.folder, _tag(failure.agent))
        self._write_run()
        if not results.failures:
            _remove_units(self.folder)

    def _compare(self, stored: RunFile) -> None:
        failed = {failure.agent for failure in stored.outcome.failures} if stored.outcome else set()
        self.is_complete = stored.outcome is not None and not failed
        sides = []
        for run in (stored, self._run):
            side = {"cssmp": run.versions.get("cssmp"), **run.settings.model_dump()}
            side["agents"] = {name: {} if name in failed else agent for name, agent in run.settings.agents.items()}
            sides.append({"number of instances": len(run.settings.instances), **side})
        require_same_settings(self.folder, *sides)

    def _path(self, unit: Unit | int) -> Path:
        if not isinstance(unit, Unit):
            return self.folder / UNITS / f"ceiling-{unit}.npz"
        return self.folder / UNITS / f"{_tag(unit.agent)}-{unit.instance}-{unit.first}.npz"

    def _write_run(self) -> None:
        write_atomically(self.folder / RUN, document_bytes(self._run, FORMAT, VERSION))


def _tag(agent: str) -> str:
    """Stands for the agent in file names, which cannot hold every name."""
    return hashlib.sha256(ascii(agent).encode()).hexdigest()[:12]
