"""The instance file: JSON, format "cssmp-instance"."""

import inspect
import json
from collections.abc import Collection, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field, create_model

from ..errors import InputError
from ..instance import Instance, follows_paper
from ..objectives.base import BuiltInObjective
from ..utils.arrays import CellError, extent, number_table
from ..utils.options import unknown
from ..utils.probabilities import axes_of
from ..utils.text import shown
from .documents import Schema, parse_document, validated
from .numbers import rescale_rounded

FORMAT, VERSION = "cssmp-instance", 2
FAIL_FAST = Field(fail_fast=True)
Row = Annotated[list[float], FAIL_FAST]
Table = Annotated[list[Row], FAIL_FAST]
Cube = Annotated[list[Table], FAIL_FAST]
Names = Annotated[list[str], FAIL_FAST]


class InstanceFile(Schema):
    budget: float
    probabilities: Table
    costs: Table
    objective: dict[str, Any]
    names: Names | None = None
    state_names: Annotated[list[Names], FAIL_FAST] | None = None
    cost_decimals: float = 0
    overflow: str = "forbid"


class ScenarioFile(InstanceFile):
    probabilities: Cube  # type: ignore[assignment]
    scenario_weights: Row


OBJECTIVES = BuiltInObjective.by_type_name


def read_json(text: str, source: object) -> Instance:
    document = parse_document(
        text, FORMAT, VERSION, fold_keys=True, since={"overflow": 2, "scenario_weights": 2}
    )
    if document.get("scenario_weights", ()) is None:
        del document["scenario_weights"]
    axes, weights = axes_of(document.get("probabilities"), "scenario_weights" in document), None
    file = validated(ScenarioFile if "scenario" in axes else InstanceFile, document)
    try:
        objective = _read_objective(file.objective)
        table = number_table("probabilities", file.probabilities, axes)
    except CellError as error:
        raise InputError(error.describe(file.names)) from None

    def place(row: int) -> str:
        return ", ".join(
            f"{axis} {at}"
            for axis, at in zip(axes, np.unravel_index(row, table.shape[:-1]), strict=False)
        )

    probabilities = rescale_rounded(table.reshape(-1, table.shape[-1]), source, place).reshape(
        table.shape
    )
    if isinstance(file, ScenarioFile):
        weights = number_table("scenario_weights", file.scenario_weights, ("scenario",))
        weights = rescale_rounded(weights[None], source, lambda _: "the scenarios")[0]
    return Instance(
        probabilities,
        file.costs,
        file.budget,
        objective,
        file.names,
        state_names=file.state_names,
        cost_decimals=file.cost_decimals,
        overflow=file.overflow.strip().lower(),
        scenario_weights=weights,
    )


def write_json(instance: Instance) -> bytes:
    objective = instance.objective
    if not isinstance(objective, BuiltInObjective):
        raise InputError(
            f"only built-in objectives can be saved, not {type(objective).__name__}: a file holds no code"
        )
    has_scenarios = instance.scenario_weights is not None
    document = {
        "format": FORMAT,
        "version": 1
        if follows_paper(instance)
        else VERSION,  # so that earlier releases read all that they can
        "budget": instance.budget,
        "overflow": None if instance.overflow == "forbid" else instance.overflow,
        "cost_decimals": instance.cost_decimals or None,
        "names": instance.names,
        "state_names": instance.state_names,
        "scenario_weights": instance.scenario_weights,
        "probabilities": instance.scenario_probabilities
        if has_scenarios
        else instance.probabilities,
        "costs": instance.costs,
        "objective": {"type": objective.type_name, **objective.fields()},
    }
    lines = [
        f' "{key}": {json.dumps(value, default=np.ndarray.tolist, ensure_ascii=False)}'
        for key, value in document.items()
        if value is not None
    ]
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode("utf-8", "backslashreplace")


def _read_objective(fields: dict[str, Any]) -> BuiltInObjective:
    name = fields.pop("type", None)
    if not isinstance(name, str):
        raise InputError(
            f"objective.type: expected one of {', '.join(OBJECTIVES)}, found {shown(name)}"
        )
    if name.strip().lower() not in OBJECTIVES:
        raise unknown("objective.type", name, OBJECTIVES)
    objective = OBJECTIVES[name.strip().lower()]
    optional = [
        key
        for key, one in inspect.signature(objective).parameters.items()
        if one.default is not one.empty
    ]
    validated(_schema(objective.file_fields, fields, optional), fields, "objective")
    return objective(**fields)


def _schema(
    file_fields: Mapping[str, Any], found: dict[str, Any], optional: Collection[str] = ()
) -> type[Schema]:
    types: dict[str, Any] = {}
    for key, kind in file_fields.items():
        if isinstance(kind, tuple):
            kind = axes if (axes := len(extent(found.get(key)))) in kind else kind[0]
        kind = (
            _schema(kind, {}) | None
            if isinstance(kind, dict)
            else {1: Row, 2: Table, 3: Cube}.get(kind, kind)
        )
        types[key] = kind, None if key in optional else ...
    return create_model("Fields", __base__=Schema, **types)
