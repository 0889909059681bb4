"""The instance file: JSON, format "cssmp-instance"."""

import json
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ..arrays import CellError, extent, number_table
from ..errors import InputError, shown, unknown
from ..instance import AXES, Instance
from ..objectives.base import BuiltInObjective
from ..objectives.coverage import TopicCoverage
from ..objectives.facility import FacilityLocation
from ..objectives.fisher import FisherInformation
from ..objectives.linear import Linear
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


class LinearFields(Schema):
    values: Table


class CoverageFields(Schema):
    weights: Row
    topics: Table


class CoverageByStateFields(Schema):
    weights: Row
    topics: Cube


class FacilityFields(Schema):
    weights: Row
    quality: Cube


class RefitFields(Schema):
    labels: Table
    first_points: Table
    first_labels: Row
    test_points: Table
    test_labels: Row


class FisherFields(Schema):
    points: Cube
    eta: Table
    gamma: float
    normalized: bool = True
    refit: RefitFields | None = None


OBJECTIVES: dict[str, tuple[type[BuiltInObjective], type[Schema]]] = {
    Linear.type_name: (Linear, LinearFields),
    TopicCoverage.type_name: (TopicCoverage, CoverageFields),
    FacilityLocation.type_name: (FacilityLocation, FacilityFields),
    FisherInformation.type_name: (FisherInformation, FisherFields),
}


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
    objective, schema = OBJECTIVES[name.strip().lower()]
    if schema is CoverageFields and len(extent(fields.get("topics"))) == 3:
        schema = CoverageByStateFields
    validated(schema, fields, "objective")
    return objective(**fields)
