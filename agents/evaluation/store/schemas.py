"""The content of run.json, some of whose parts the shipped baselines use too."""

import dataclasses
from typing import Annotated, Any, get_type_hints

import numpy as np
from pydantic import Field, GetCoreSchemaHandler, create_model
from pydantic_core import CoreSchema, core_schema

from cssmp_env.formats.documents import Schema
from cssmp_env.utils.arrays import Array

from ..records import (
    ADJUSTED_RETURN,
    Adjustment,
    Ceiling,
    Details,
    Failure,
    Record,
    Traits,
    Withheld,
    traits_in_earlier_formats,
)
from ..regret import KINDS, InstanceRegret, Mistake
from ..statistics.unseen import Unseen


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


class Outcome(Schema):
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
    outcome: Outcome | None = None  # absent while the run is under way
