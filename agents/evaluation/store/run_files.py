"""A run's own files, format "cssmp-run": run.json, and the episodes.csv that goes with it."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any, get_type_hints

import numpy as np
from pydantic import Field, GetCoreSchemaHandler, create_model
from pydantic_core import CoreSchema, core_schema

from cssmp_env import InputError
from cssmp_env.formats.documents import Schema, document_bytes, read_document
from cssmp_env.formats.storage import PathLike, write_atomically
from cssmp_env.utils.arrays import Array

from ..records import (
    ADJUSTED_RETURN,
    COLUMN_TYPES,
    CURVE_POINTS,
    METRIC,
    UNRECORDED_REPLAY,
    USERS_CODE,
    Adjustment,
    Ceiling,
    Details,
    Failure,
    Record,
    Traits,
    Withheld,
)
from ..regret import KINDS, InstanceRegret, Mistake
from ..results import Results, column_names, set_ceilings
from ..statistics import Unseen
from .episodes_csv import read_episodes, write_episodes
from .folders import EPISODES, PLOTS, REPORT, RUN, STUDY, TASKS, remove_tasks

FORMAT = "cssmp-run"
VERSION = 3
STAGED = ".cssmp-next"  # ends the name of a file's next content


class AsObject:
    """Annotates a NamedTuple or a dataclass that a file holds as a JSON object of its fields.

    The fields are checked as strictly as those of any `Schema`. By itself, pydantic would write a
    NamedTuple as a list, and in strict mode would read no dataclass from a dict.

    Args:
        **keys: For a field that has another name in the file, that name.
    """

    def __init__(self, **keys: str) -> None:
        self._keys = keys

    def __get_pydantic_core_schema__(self, kind: type, handler: GetCoreSchemaHandler) -> CoreSchema:
        types = get_type_hints(kind)
        keys = {name: self._keys.get(name, name) for name in types}
        required_fields: dict[str, Any] = {keys[name]: (types[name], ...) for name in types}
        schema = create_model(kind.__name__, __base__=Schema, **required_fields)

        def to_object(value: object) -> dict[str, Any]:
            return {key: getattr(value, name) for name, key in keys.items()}

        def from_object(value: object) -> object:
            if isinstance(value, kind):
                return value
            checked = schema.model_validate(value)
            return kind(**{name: getattr(checked, key) for name, key in keys.items()})

        return core_schema.no_info_plain_validator_function(
            from_object, serialization=core_schema.plain_serializer_function_ser_schema(to_object)
        )


StoredAdjustment = Annotated[Adjustment, AsObject()]
StoredCeiling = Annotated[Ceiling, AsObject()]
StoredFailure = Annotated[Failure, AsObject()]
StoredMistake = Annotated[Mistake, AsObject()]
StoredTraits = Annotated[Traits, AsObject()]
StoredUnseen = Annotated[Unseen, AsObject(probability="chance")]
StoredWithheld = Annotated[Withheld, AsObject()]


class InstanceEntry(Schema):
    """What identifies an instance. The file does not hold the instance itself."""

    name: str
    checksum: str
    digest: str
    budget: int


class Settings(Schema):
    """What a run was asked to play."""

    episodes: int = Field(ge=1)
    seed: int
    ceilings: bool
    agents: dict[str, Details]
    instances: list[InstanceEntry] = Field(min_length=1)
    replay: str | None = None  # a digest of the recorded cases


class RegretEntry(Schema):
    """An `InstanceRegret`."""

    optimum: float
    table: list[Annotated[list[float], Field(min_length=len(KINDS), max_length=len(KINDS))]]
    mistakes: list[StoredMistake]


class AgentEntry(Schema):
    """A `Record` without its columns and details, which a file holds elsewhere."""

    name: str
    planning_seconds: list[float]
    decision_seconds: list[float]
    decisions: list[int]
    curves: list[list[float]]
    # From version 2 of a run:
    certain: list[bool] | None = None
    unseen: list[list[StoredUnseen]] | None = None
    twin: str | None = None
    # From version 3 of a run, and version 2 of a baseline:
    traits: StoredTraits | None = None
    caveats: list[str] = Field(default_factory=list)
    adjustment: StoredAdjustment | None = None
    regrets: dict[str, RegretEntry] = Field(default_factory=dict)

    @classmethod
    def of(cls, name: str, record: Record) -> "AgentEntry":
        """Return the entry of this agent's record."""
        fields: dict[str, Any] = {"name": name}
        for field in dataclasses.fields(record):
            if field.name in cls.model_fields:
                value = getattr(record, field.name)
                fields[field.name] = value.tolist() if isinstance(value, np.ndarray) else value
        fields["regrets"] = {key: RegretEntry(**vars(one)) for key, one in record.regrets.items()}
        return cls(**fields)

    def lists_by_instance(self) -> list[list[Any]]:
        """Return the lists that must have one entry per instance."""
        lists: list[list[Any] | None] = [
            self.planning_seconds,
            self.decision_seconds,
            self.decisions,
            self.curves,
            self.certain,
            self.unseen,
        ]
        if self.adjustment is not None:
            lists += [self.adjustment.methods, self.adjustment.certain]
        return [one for one in lists if one is not None]

    def to_record(self, columns: dict[str, Array], details: Details) -> Record:
        """Return the whole record, filling in what an earlier version did not store."""
        decisions = np.array(self.decisions)
        if self.certain is None:
            # A deterministic instance shows by its shortcut: one episode's decisions served all.
            certain = decisions < columns["picks"].sum(axis=1)
        else:
            certain = np.array(self.certain)
        if self.adjustment is None:  # episodes.csv has blanks there, if another agent has them
            columns = {name: one for name, one in columns.items() if name != ADJUSTED_RETURN}
        return Record(
            columns=columns,
            curves=np.array(self.curves),
            planning_seconds=np.array(self.planning_seconds),
            decision_seconds=np.array(self.decision_seconds),
            decisions=decisions,
            certain=certain,
            unseen=[[] for _ in decisions] if self.unseen is None else self.unseen,
            twin=self.twin,
            details=details,
            traits=traits_in_earlier_formats(details) if self.traits is None else self.traits,
            caveats=self.caveats,
            adjustment=self.adjustment,
            regrets={key: InstanceRegret(**dict(one)) for key, one in self.regrets.items()},
        )


class ResultsEntry(Schema):
    """What a finished run found, but for its episodes."""

    agents: list[AgentEntry]  # in the order of agent_id in episodes.csv
    metrics: list[str]
    ceilings: list[StoredCeiling] | None
    failures: list[StoredFailure]
    # From version 2:
    withheld: StoredWithheld | None = None
    # From version 3:
    caveats: list[str] | None = None
    further_columns: list[str] = Field(default_factory=list)  # neither required, nor metrics


class RunFile(Schema):
    """The whole of run.json."""

    settings: Settings
    versions: dict[str, str]
    outcome: ResultsEntry | None = None  # absent while the run is under way


# Files and pickles from before traits were stored have only the "class" that they were written
# with. These strings belong to those formats, and stay as they are if a class is renamed.
_TRAITS_OF_STORED_CLASS = {
    "GreedyAgent": Traits(simple_rule="plain"),
    "TunedGreedyAgent": Traits(simple_rule="plain"),
    "SlackGreedyAgent": Traits(simple_rule="slack"),
    "ProbeGreedyAgent": Traits(simple_rule="probe"),
    "SB3Agent": Traits(can_be_masked=True),
    "StockAgent": Traits(is_masked=True),
}


def traits_in_earlier_formats(details: Details) -> Traits:
    """Return the traits of an agent whose file or pickle does not store them."""
    if USERS_CODE in details:
        return Traits()
    traits = _TRAITS_OF_STORED_CLASS.get(details.get("class", ""), Traits())
    if traits.can_be_masked and details.get("options", {}).get("mask"):
        return traits._replace(is_masked=True)
    return traits


def load_results(folder: PathLike) -> Results:
    """Read the results of a finished run, of any released version of the format.

    Args:
        folder: A folder that was written by `evaluate(out=...)` or `cssmp bench --out`.

    Returns:
        The results, with all the warnings about their scores.

    Raises:
        InputError: The folder holds no finished run, or a file in it is damaged.
    """
    folder = Path(folder)
    run = read_run(folder)
    settings = run.settings
    outcome = run.outcome
    if outcome is None:
        raise InputError(f"the run in {folder} has not finished; repeat its command to resume it")
    if not _fits_instances(outcome, len(settings.instances)):
        raise InputError(f"{folder / RUN}: outcome: its lists do not have one entry per instance")

    shape = (len(outcome.agents), len(settings.instances), settings.episodes)
    columns = read_episodes(_latest(folder, EPISODES), shape, _columns_of(outcome))
    records = {}
    for agent_id, agent in enumerate(outcome.agents):
        own_columns = {name: tables[agent_id] for name, tables in columns.items()}
        adjusted = own_columns.get(ADJUSTED_RETURN, np.nan)
        if agent.adjustment is not None and not np.isfinite(adjusted).all():
            raise InputError(
                f"{folder / EPISODES}: an {ADJUSTED_RETURN} of agent_id {agent_id} is missing"
            )
        records[agent.name] = agent.to_record(own_columns, settings.agents.get(agent.name, {}))

    results = Results(
        instance_names=[instance.name for instance in settings.instances],
        budgets=[instance.budget for instance in settings.instances],
        episodes=settings.episodes,
        seed=settings.seed,
        records=records,
        ceilings=outcome.ceilings or None,
        failures=outcome.failures,
        withheld=outcome.withheld,
        is_replay=settings.replay is not None,
        checksums=[instance.checksum for instance in settings.instances],
        replay=settings.replay,
        versions=run.versions,
        caveats=outcome.caveats or [],
    )
    if outcome.caveats is None and results.is_replay:
        results.caveats = [UNRECORDED_REPLAY]
    is_version_1 = any(agent.certain is None for agent in outcome.agents)
    if is_version_1 and results.ceilings:  # whose writer did not check them against the returns
        are_certain = [any(one.certain[row] for one in records.values()) for row in range(shape[1])]
        set_ceilings(results, results.ceilings, are_certain, are_built_in=[True] * shape[1])
    return results


def _fits_instances(outcome: ResultsEntry, n_instances: int) -> bool:
    """Return whether the outcome's lists and positions are those of this many instances."""
    if outcome.ceilings and len(outcome.ceilings) != n_instances:
        return False
    for agent in outcome.agents:
        if any(len(entries) != n_instances for entries in agent.lists_by_instance()):
            return False
        if any(len(curve) != CURVE_POINTS for curve in agent.curves):
            return False
    return all(0 <= failure.instance < n_instances for failure in outcome.failures)


def _columns_of(outcome: ResultsEntry) -> list[str]:
    metrics = [METRIC + metric for metric in outcome.metrics]
    return [*COLUMN_TYPES, *metrics, *outcome.further_columns]


def run_has_begun(folder: Path) -> bool:
    """Return whether a run has begun in the folder, even one that was killed as it did so."""
    return _latest(folder, RUN).is_file()


def read_run(folder: Path) -> RunFile:
    """Read a folder's run.json, whether the run has finished or not."""
    if not run_has_begun(folder):
        raise InputError(f"{folder} holds no results: {_why_no_run(folder)}")
    return read_document(_latest(folder, RUN), RunFile, FORMAT, VERSION)


def _why_no_run(folder: Path) -> str:
    if not folder.exists():
        return "there is no such folder"
    if (folder / "weights.safetensors").exists() or any(folder.glob("seed-*/weights.safetensors")):
        return "it has a trained model, to be scored first by cssmp bench with --out"
    return f"it has no {RUN}"


def claim_folder(folder: Path, overwrite: bool) -> None:
    """Make sure that nothing stands where a new run will write. Other files are left alone.

    Raises:
        InputError: Something does stand there, and `overwrite` is not set.
    """
    _settle_staged_files(folder)
    for name in (RUN, STUDY, EPISODES, TASKS, REPORT, PLOTS):
        path = folder / name
        if path.exists() and not overwrite:
            raise InputError(
                f"{folder} already holds {name}; "
                "choose another folder, or replace it with `overwrite=True`"
            )
        if path.is_file():
            path.unlink()
    remove_tasks(folder)


def outcome_of(results: Results) -> ResultsEntry:
    """Return what run.json holds of these results."""
    return ResultsEntry(
        agents=[AgentEntry.of(name, record) for name, record in results.records.items()],
        metrics=list(results.metrics),
        ceilings=results.ceilings,
        failures=results.failures,
        withheld=results.withheld,
        caveats=results.caveats,
        further_columns=[
            name
            for name in column_names(results)
            if name not in COLUMN_TYPES and not name.startswith(METRIC)
        ],
    )


def write_run(folder: Path, run: RunFile, results: Results | None = None) -> None:
    """Write a run's settings and results. Without `results`, the run is marked as under way.

    The two files must change together. So both are first written under staged names, and they count
    from the moment that the staged run.json exists.
    """
    _settle_staged_files(folder)
    if results is not None:
        outcome = outcome_of(results)
        write_episodes(_staged(folder, EPISODES), results, _columns_of(outcome))
        run = run.model_copy(update={"outcome": outcome})
    write_atomically(_staged(folder, RUN), document_bytes(run, FORMAT, VERSION))
    _settle_staged_files(folder)


def _staged(folder: Path, name: str) -> Path:
    return folder / (name + STAGED)


def _settle_staged_files(folder: Path) -> None:
    """Move the staged files into place if their writing was completed, and else discard them."""
    is_complete = _staged(folder, RUN).exists()
    for name in (EPISODES, RUN):
        staged = _staged(folder, name)
        if not staged.exists():
            continue
        if is_complete:
            staged.replace(folder / name)
        else:
            staged.unlink()


def _latest(folder: Path, name: str) -> Path:
    """Return the path of a file's latest content, which an interruption may have left staged."""
    if _staged(folder, RUN).exists() and _staged(folder, name).exists():
        return _staged(folder, name)
    return folder / name
