"""The instance file: JSON, format "cssmp-instance"."""

import inspect
import json
from collections.abc import Collection, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field, create_model

from ..arrays import CellError, extent, number_table
from ..errors import InputError
from ..instance import AXES, Instance
from ..objectives.base import BuiltInObjective
from ..options import unknown
from ..text import shown
from .documents import Schema, parse_document, validated
from .numbers import rescale_rounded

FORMAT, VERSION = "cssmp-instance", 1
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


OBJECTIVES = BuiltInObjective.by_type_name


def read_json(text: str, source: object) -> Instance:
    file = validated(InstanceFile, parse_document(text, FORMAT, VERSION, fold_keys=True))
    try:
        objective = _read_objective(file.objective)
        probabilities = number_table("probabilities", file.probabilities, AXES)
    except CellError as error:
        raise InputError(error.describe(file.names)) from None
    probabilities = rescale_rounded(probabilities, source, lambda item: f"item {item}")
    return Instance(
        probabilities,
        file.costs,
        file.budget,
        objective,
        file.names,
        state_names=file.state_names,
        cost_decimals=file.cost_decimals,
    )


def write_json(instance: Instance) -> bytes:
    objective = instance.objective
    if not isinstance(objective, BuiltInObjective):
        raise InputError(f"only built-in objectives can be saved, not {type(objective).__name__}: a file holds no code")
    document = {
        "format": FORMAT,
        "version": VERSION,
        "budget": instance.budget,
        "cost_decimals": instance.cost_decimals or None,
        "names": instance.names,
        "state_names": instance.state_names,
        "probabilities": instance.probabilities,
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
        raise InputError(f"objective.type: expected one of {', '.join(OBJECTIVES)}, found {shown(name)}")
    if name.strip().lower() not in OBJECTIVES:
        raise unknown("objective.type", name, OBJECTIVES)
    objective = OBJECTIVES[name.strip().lower()]
    optional = [key for key, one in inspect.signature(objective).parameters.items() if one.default is not one.empty]
    validated(_schema(objective.file_fields, fields, optional), fields, "objective")
    return objective(**fields)


def _schema(file_fields: Mapping[str, Any], found: dict[str, Any], optional: Collection[str] = ()) -> type[Schema]:
    types: dict[str, Any] = {}
    for key, kind in file_fields.items():
        if isinstance(kind, tuple):
            kind = axes if (axes := len(extent(found.get(key)))) in kind else kind[0]
        kind = _schema(kind, {}) | None if isinstance(kind, dict) else {1: Row, 2: Table, 3: Cube}.get(kind, kind)
        types[key] = kind, None if key in optional else ...
    return create_model("Fields", __base__=Schema, **types)
