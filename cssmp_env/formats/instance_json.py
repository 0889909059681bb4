"""The instance file: JSON in the format "cssmp-instance".

Its keys are the arguments of `Instance`, and those of its "objective" are the arguments of a
built-in objective. The schemas here check only JSON's types; the constructors check the numbers.
"""

import inspect
import json
from collections.abc import Collection, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator, create_model
from pydantic_core import PydanticCustomError

from ..errors import InputError, errors_about
from ..imported import Cases, Money
from ..instance import Instance, constructor_arguments, follows_paper
from ..objectives.base import Objective
from ..objectives.built_in import BuiltInObjective
from ..run_log import RunLog, Validation
from ..utils.arrays import Array, CellError, apparent_shape, number_table
from ..utils.options import unknown_name_error
from ..utils.probabilities import axes_of
from ..utils.text import short_repr
from .documents import Schema, parse_document, validated
from .numbers import rescale_rounded

FORMAT = "cssmp-instance"
VERSION = 5
# The first version that has each key.
ADDED_IN = {
    "overflow": 2,
    "scenario_weights": 2,
    "requires": 3,
    "group_limits": 3,
    "run_log": 3,
    "cases": 4,
    "money": 4,
}

FAIL_FAST = Field(fail_fast=True)  # or pydantic would list an error for each of a million entries
Vector = Annotated[list[float], FAIL_FAST]
Matrix = Annotated[list[Vector], FAIL_FAST]
Cube = Annotated[list[Matrix], FAIL_FAST]
Texts = Annotated[list[str], FAIL_FAST]
Currency = Annotated[str, Field(pattern=r"^[\p{Sc}A-Za-z]{0,4}$")]
TYPE_BY_AXES = {1: Vector, 2: Matrix, 3: Cube}


def _name_or_number(value: object) -> object:
    if type(value) not in (str, int, float):
        raise PydanticCustomError("name_or_number", "Input should be a name or a number")
    return value


Reference = Annotated[Any, PlainValidator(_name_or_number)]  # to an item or a state
References = Annotated[list[Reference], FAIL_FAST]


class PrerequisiteEntry(Schema):
    """An entry of "requires". Without "states", any state of "after" will do."""

    item: Reference
    after: Reference
    states: References | None = None


class GroupEntry(Schema):
    """An entry of "group_limits"."""

    items: References
    at_most: float


Measurements = Annotated[list[Annotated[list[float | None], FAIL_FAST]], FAIL_FAST]


class ValidationEntry(Schema):
    """The "validation" of a "run_log". `Validation` documents the fields."""

    method: str
    challenger: str | None
    gain: float
    margin: float
    n_cases: int
    budget: float


class RunLogEntry(Schema):
    """The "run_log". `RunLog` documents the fields."""

    values: Measurements
    costs: Measurements
    payoff: str = "best"
    lower_is_better: bool = False
    columns: dict[str, Texts] = Field(default_factory=dict)
    marks: dict[str, str | None] = Field(default_factory=dict)
    validation: ValidationEntry | None = None


class CasesEntry(Schema):
    """The "cases". `Cases` documents the fields."""

    states: Matrix
    counts: Vector


class MoneyEntry(Schema):
    """The "money". `Money` documents the fields. A currency is printed, so it is a plain word."""

    cost_currency: Currency = ""
    value_currency: Currency = ""
    costs_subtracted: bool = False


class InstanceFile(Schema):
    """The content of a file whose items are independent."""

    budget: float
    probabilities: Matrix
    costs: Matrix
    objective: dict[str, Any]
    names: Texts | None = None
    state_names: Annotated[list[Texts], FAIL_FAST] | None = None
    cost_decimals: float = 0
    overflow: str = "forbid"
    requires: Annotated[list[PrerequisiteEntry], FAIL_FAST] | None = None
    group_limits: Annotated[list[GroupEntry], FAIL_FAST] | None = None
    run_log: RunLogEntry | None = None
    cases: CasesEntry | None = None
    money: MoneyEntry | None = None


class ScenarioFile(InstanceFile):
    """The content of a file that has a table of probabilities for each scenario."""

    probabilities: Cube  # type: ignore[assignment]
    scenario_weights: Vector


def read_json(text: str, source: object) -> Instance:
    """Read the text of an instance file. Notices call the file `source`."""
    content = parse_document(text, FORMAT, VERSION, lenient_keys=True, added_in=ADDED_IN)
    has_scenarios = content.get("scenario_weights") is not None
    if not has_scenarios:
        content.pop("scenario_weights", None)
    axes = axes_of(content.get("probabilities"), has_scenarios)
    file = validated(ScenarioFile if has_scenarios else InstanceFile, content)

    arguments = dict(file)
    arguments["overflow"] = file.overflow.strip().lower()
    try:
        arguments["objective"] = _read_objective(file.objective)
        arguments["probabilities"] = _read_probabilities(file.probabilities, axes, source)
    except CellError as error:
        raise InputError(error.describe(file.names)) from None
    if isinstance(file, ScenarioFile):
        arguments["scenario_weights"] = _read_scenario_weights(file.scenario_weights, source)
    if file.requires is not None:
        arguments["requires"] = _read_requires(file.requires)
    if file.group_limits is not None:
        arguments["group_limits"] = [(group.items, group.at_most) for group in file.group_limits]
    if file.run_log is not None:
        arguments["run_log"] = _read_run_log(file.run_log)
    if file.cases is not None:
        arguments["cases"] = Cases(**dict(file.cases))
    if file.money is not None:
        arguments["money"] = Money(**dict(file.money))
    return Instance(**arguments)


def write_json(instance: Instance) -> bytes:
    """Return an instance's file, with a line per key and without the keys that have defaults."""
    content = constructor_arguments(instance)
    objective = _as_built_in(instance.objective)
    content["objective"] = {"type": objective.type_name, **objective.fields()}
    if instance.prerequisites:
        content["requires"] = [_without_none(entry._asdict()) for entry in instance.prerequisites]
    if instance.group_limits:
        content["group_limits"] = [group._asdict() for group in instance.group_limits]
    if instance.run_log is not None:
        content["run_log"] = _run_log_content(instance.run_log)
    for key in content.keys() & {"cases", "money"}:
        content[key] = content[key]._asdict()

    # The lowest version that holds the instance, so that earlier releases read all that they can.
    version_of_model = 1 if follows_paper(instance) else 2
    version_of_keys = max(ADDED_IN.get(key, 1) for key in content)
    version = max(version_of_model, version_of_keys, objective.file_version)
    document = {"format": FORMAT, "version": version, **content}

    lines = []
    for key, value in document.items():
        text = json.dumps(value, default=np.ndarray.tolist, ensure_ascii=False)
        lines.append(f' "{key}": {text}')
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode("utf-8", "backslashreplace")


def _without_none(entry: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in entry.items() if value is not None}


def _read_requires(entries: list[PrerequisiteEntry]) -> dict[Any, dict[Any, Any]]:
    requires: dict[Any, dict[Any, Any]] = {}
    for position, entry in enumerate(entries):
        needs = requires.setdefault(entry.item, {})
        if entry.after in needs:
            raise InputError(
                f"requires[{position}]: item {short_repr(entry.item)} requires "
                f"{short_repr(entry.after)} twice; list all its accepted states in one entry"
            )
        needs[entry.after] = entry.states
    return requires


def _run_log_content(log: RunLog) -> dict[str, Any]:
    content = log.arguments()
    if log.validation is not None:
        content["validation"] = log.validation._asdict()
    for key, table in log.runs._asdict().items():
        content[key] = np.where(np.isnan(table), np.array(None), table)
    return content


def _read_run_log(entry: RunLogEntry) -> RunLog:
    arguments = dict(entry)
    if entry.validation is not None:
        arguments["validation"] = Validation(**dict(entry.validation))
    with errors_about("run_log"):
        return RunLog(**arguments)


def _read_probabilities(data: object, axes: tuple[str, ...], source: object) -> Array:
    """Check the table, and rescale the distributions that miss 1 only because they are rounded."""
    table = number_table("probabilities", data, axes)
    distributions = table.reshape(-1, table.shape[-1])

    def place_of(row: int) -> str:
        index = np.unravel_index(row, table.shape[:-1])
        parts = [f"{axis} {position}" for axis, position in zip(axes[:-1], index, strict=True)]
        return ", ".join(parts)

    return rescale_rounded(distributions, source, place_of).reshape(table.shape)


def _read_scenario_weights(data: object, source: object) -> Array:
    weights = number_table("scenario_weights", data, ("scenario",))
    return rescale_rounded(weights[None], source, lambda row: "the scenarios")[0]


def _as_built_in(objective: Objective) -> BuiltInObjective:
    if not isinstance(objective, BuiltInObjective):
        raise InputError(
            f"only built-in objectives can be saved, not {type(objective).__name__}: "
            "a file holds no code"
        )
    return objective


def _read_objective(content: dict[str, Any]) -> BuiltInObjective:
    objective_class = _objective_class(content.pop("type", None))
    parameters = inspect.signature(objective_class).parameters.values()
    optional_keys = [each.name for each in parameters if each.default is not each.empty]
    schema = _build_schema(objective_class.file_fields, content, optional_keys)
    validated(schema, content, place="objective")
    return objective_class(**content)


def _objective_class(type_name: object) -> type[BuiltInObjective]:
    classes = BuiltInObjective.by_type_name
    if not isinstance(type_name, str):
        raise InputError(
            f"objective.type: expected one of {', '.join(classes)}, found {short_repr(type_name)}"
        )
    key = type_name.strip().lower()
    if key not in classes:
        raise unknown_name_error("objective.type", type_name, classes)
    return classes[key]


def _build_schema(
    file_fields: Mapping[str, Any], content: Mapping[str, Any], optional_keys: Collection[str] = ()
) -> type[Schema]:
    """Make the schema that an objective's `file_fields` declare, to check `content` against."""
    fields: dict[str, Any] = {}
    for key, declaration in file_fields.items():
        default = None if key in optional_keys else ...  # pydantic's mark of a required field
        fields[key] = (_field_type(declaration, content.get(key)), default)
    return create_model("Fields", __base__=Schema, **fields)


def _field_type(declaration: Any, value: object) -> Any:
    """Turn one entry of `file_fields` into a type, to check the file's `value` against."""
    if isinstance(declaration, int):  # a table's number of axes
        return TYPE_BY_AXES[declaration]
    if isinstance(declaration, tuple):  # several numbers of axes, of which the file may use any
        n_axes = len(apparent_shape(value))
        if n_axes not in declaration:
            n_axes = declaration[0]
        return TYPE_BY_AXES[n_axes]
    if isinstance(declaration, dict):  # a nested object
        return _build_schema(declaration, content={}) | None
    return declaration
