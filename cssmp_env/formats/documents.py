"""Versioned JSON documents: safe parsing, and schema errors that name the place."""

import json
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from ..errors import InputError, about
from ..utils.limits import MAX_CELLS, MAX_ITEMS, MAX_JSON_DEPTH
from ..utils.options import unknown
from ..utils.text import shown
from .storage import PathLike, decode, read_bytes


class Schema(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


S = TypeVar("S", bound=Schema)


def read_document(path: PathLike, schema: type[S], format_name: str, version: int) -> S:
    with about(path):
        return validated(schema, parse_document(decode(read_bytes(path)), format_name, version))


def document_bytes(content: Schema, format_name: str, version: int) -> bytes:
    return (
        json.dumps(
            {"format": format_name, "version": version, **content.model_dump()}, indent=1
        ).encode()
        + b"\n"
    )


def parse_document(
    text: str,
    format_name: str,
    version: int,
    fold_keys: bool = False,
    since: Mapping[str, int] | None = None,
) -> dict[str, Any]:
    """The JSON object in `text`, checked to be `format_name` at no newer a version.

    `fold_keys` ignores the case of keys, and `since` gives the first version of the keys that came later.
    """
    _check_structure(text)

    def as_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        keys = [
            re.sub(r"[\s-]+", "_", key.strip().lower()) if fold_keys else key for key, _ in pairs
        ]
        if len(set(keys)) < len(keys):
            raise InputError(
                f"the key {shown(Counter(keys).most_common(1)[0][0])} appears twice in one object"
            )
        return {key: value for key, (_, value) in zip(keys, pairs, strict=True)}

    try:
        document = json.loads(text, object_pairs_hook=as_object)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}"
        ) from None
    except InputError:
        raise
    except ValueError:
        raise InputError("it holds a number with thousands of digits") from None
    found = document.get("format") if isinstance(document, dict) else None
    if not isinstance(found, str) or found.strip().lower() != format_name:
        raise InputError(f'format: expected "format": "{format_name}", found {shown(found)}')
    written = document.get("version")
    if type(written) not in (int, float) or not 1 <= written < 1e9 or written != int(written):
        raise InputError(f"version: expected a whole number from 1, found {shown(written)}")
    if written > version:
        raise InputError(
            f"version: the file has version {written}, newer than this cssmp reads ({version}); upgrade it"
        )
    for key, first in (since or {}).items():
        if key in document and written < first:
            raise InputError(
                f'{key}: this key needs "version": {first}, but the file has version {written}'
            )
    return {key: value for key, value in document.items() if key not in ("format", "version")}


def validated(schema: type[S], data: object, place: str = "") -> S:
    try:
        return schema.model_validate(data)
    except ValidationError as failure:
        errors = failure.errors(include_url=False)
    error = min(
        errors, key=lambda error: error["type"] != "extra_forbidden"
    )  # a misspelt key explains a missing one
    path = list(error["loc"])
    if error["type"] == "extra_forbidden":
        key = path.pop()
        problem = str(unknown("key", key, () if path else schema.model_fields))
    elif error["type"] == "missing":
        problem = f"the key {shown(path.pop())} is missing"
    else:
        problem = f"{error['msg'][0].lower()}{error['msg'][1:]}, found {shown(error['input'])}"
    place = (
        place + "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)
    ).lstrip(".")
    raise InputError(f"{place}: {problem}" if place else problem)


def _check_structure(text: str) -> None:
    """Count brackets and commas, so that an oversized document is refused before it is built in memory."""
    bare = re.sub(r'"(?:[^"\\]++|\\.)*+"?', "", text).encode("utf-8", "replace")
    if bare.count(b",") > MAX_CELLS + 10 * MAX_ITEMS:
        raise InputError(f"it holds more numbers than the limit of {MAX_CELLS:,}")
    brackets = np.frombuffer(bare.translate(None, bytes(set(range(256)) - set(b"[]{}"))), np.uint8)
    opens = (brackets == ord("[")) | (brackets == ord("{"))
    head = opens[: 20 * MAX_ITEMS]
    depths = np.where(head, np.int8(1), np.int8(-1)).cumsum(dtype=np.int32)
    if depths.max(initial=0) > MAX_JSON_DEPTH:
        raise InputError(f"the JSON is nested deeper than the limit of {MAX_JSON_DEPTH} levels")
    # Rows of a top-level table open at depth 3; count them table by table.
    rows = np.bincount((head & (depths == 2)).cumsum(dtype=np.int32)[head & (depths == 3)])
    if rows.max(initial=0) > MAX_ITEMS:
        raise InputError(f"a table in it has more rows than the limit of {MAX_ITEMS:,} items")
    if len(head) < len(opens):
        raise InputError(f"it holds more lists than the limit of {10 * MAX_ITEMS:,}")
