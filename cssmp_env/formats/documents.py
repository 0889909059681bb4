"""Versioned JSON documents: safe parsing, and schema errors that name the place.

A document is a JSON object with the keys "format" and "version". Its other keys are its *content*,
which a `Schema` describes.
"""

import json
import re
from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from ..errors import InputError, errors_about
from ..utils.limits import MAX_CELLS, MAX_ITEMS, MAX_JSON_DEPTH
from ..utils.options import unknown_name_error
from ..utils.text import short_repr
from .storage import PathLike, decode, read_bytes

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

JSON_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?')
ALL_BUT_BRACKETS = bytes(byte for byte in range(256) if byte not in b"[]{}")
MAX_LISTS = 10 * MAX_ITEMS

# The document opens at depth 1, a table in it at depth 2, and a row of that table at depth 3.
TABLE_DEPTH = 2
ROW_DEPTH = 3


class Schema(BaseModel):
    """The content of a document. Unknown keys are refused, and no type is converted."""

    model_config = ConfigDict(extra="forbid", strict=True)


S = TypeVar("S", bound=Schema)


def read_document(path: PathLike, schema: type[S], format_name: str, version: int) -> S:
    """Read and check a document.

    Args:
        path: The file.
        schema: What its content must look like.
        format_name: What its "format" must be.
        version: The newest version that can be read.

    Returns:
        The content.
    """
    with errors_about(path):
        text = decode(read_bytes(path))
        return validated(schema, parse_document(text, format_name, version))


def document_bytes(
    content: Schema, format_name: str, version: int, exclude_defaults: bool = False
) -> bytes:
    """Return the file that `read_document` reads back as `content`.

    With `exclude_defaults`, a key that a later version added is left out unless it is in use.
    """
    fields = content.model_dump(exclude_defaults=exclude_defaults)
    document = {"format": format_name, "version": version, **fields}
    return json.dumps(document, indent=1).encode() + b"\n"


def parse_document(
    text: str,
    format_name: str,
    version: int,
    lenient_keys: bool = False,
    added_in: Mapping[str, int] | None = None,
) -> dict[str, Any]:
    """Parse a document, and check its format and its version.

    Args:
        text: The JSON.
        format_name: What its "format" must be.
        version: The newest version that can be read.
        lenient_keys: Whether to read a key such as "State names" as "state_names".
        added_in: For each key that version 1 does not have, the first version that does.

    Returns:
        The content, not yet checked against a schema.
    """
    _check_size_limits(text)
    document = _parse_json(text, lenient_keys)

    found_format = document.pop("format", None) if isinstance(document, dict) else None
    if not isinstance(found_format, str) or found_format.strip().lower() != format_name:
        raise InputError(
            f'format: expected "format": "{format_name}", found {short_repr(found_format)}'
        )

    found_version = document.pop("version", None)
    _check_version(found_version, newest=version)
    for key, first_version in (added_in or {}).items():
        if key in document and found_version < first_version:
            raise InputError(
                f'{key}: this key needs "version": {first_version}, '
                f"but the file has version {found_version}"
            )
    return document


def validated(schema: type[S], data: object, place: str = "") -> S:
    """Check parsed JSON against a schema.

    Args:
        schema: What `data` must look like.
        data: A document's content, or a part of it.
        place: The key under which the document has that part.

    Returns:
        `data` as an object of the schema.

    Raises:
        InputError: It does not fit. The message gives one cause, with its path in the document.
    """
    try:
        return schema.model_validate(data)
    except ValidationError as failure:
        errors = failure.errors(include_url=False)
    # An unknown key is reported first, since a misspelt key explains a missing one.
    unknown_keys = [error for error in errors if error["type"] == "extra_forbidden"]
    first_error = unknown_keys[0] if unknown_keys else errors[0]
    raise InputError(_describe_error(first_error, schema, place))


def _describe_error(error: "ErrorDetails", schema: type[Schema], place: str) -> str:
    path = list(error["loc"])
    if error["type"] == "extra_forbidden":
        key = path.pop()
        known_keys = [] if path else list(schema.model_fields)
        problem = str(unknown_name_error("key", key, known_keys))
    elif error["type"] == "missing":
        key = path.pop()
        problem = f"the key {short_repr(key)} is missing"
    else:
        message = error["msg"]
        problem = f"{message[0].lower()}{message[1:]}, found {short_repr(error['input'])}"

    for step in path:
        place += f"[{step}]" if isinstance(step, int) else f".{step}"
    place = place.lstrip(".")
    return f"{place}: {problem}" if place else problem


def _parse_json(text: str, lenient_keys: bool) -> Any:
    try:
        return json.loads(text, object_pairs_hook=partial(_as_object, lenient_keys=lenient_keys))
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}"
        ) from None
    except InputError:
        raise
    except ValueError:  # from Python's limit on the digits of an int
        raise InputError("it holds a number with thousands of digits") from None


def _as_object(pairs: list[tuple[str, Any]], lenient_keys: bool) -> dict[str, Any]:
    """Build a JSON object, and refuse a repeated key, of which `json` would keep the last."""
    if lenient_keys:
        pairs = [(re.sub(r"[\s-]+", "_", key.strip().lower()), value) for key, value in pairs]
    result = dict(pairs)
    if len(result) < len(pairs):
        counts = Counter(key for key, _ in pairs)
        repeated = max(counts, key=counts.__getitem__)
        raise InputError(f"the key {short_repr(repeated)} appears twice in one object")
    return result


def _check_version(found: Any, newest: int) -> None:
    is_number = type(found) in (int, float)  # which excludes true and false
    if not (is_number and 1 <= found < 1e9 and found == int(found)):
        raise InputError(f"version: expected a whole number from 1, found {short_repr(found)}")
    if found > newest:
        raise InputError(
            f"version: the file has version {found}, "
            f"newer than this cssmp reads ({newest}); upgrade it"
        )


def _check_size_limits(text: str) -> None:
    """Count commas and brackets, to refuse an oversized document before it is built in memory."""
    outside_strings = JSON_STRING.sub("", text).encode("utf-8", "replace")
    if outside_strings.count(b",") > MAX_CELLS + MAX_LISTS:
        raise InputError(f"it holds more numbers than the limit of {MAX_CELLS:,}")

    all_brackets = np.frombuffer(outside_strings.translate(None, ALL_BUT_BRACKETS), np.uint8)
    brackets = all_brackets[: 2 * MAX_LISTS]
    is_opening = (brackets == ord("[")) | (brackets == ord("{"))
    depths = np.where(is_opening, np.int8(1), np.int8(-1)).cumsum(dtype=np.int32)
    if depths.max(initial=0) > MAX_JSON_DEPTH:
        raise InputError(f"the JSON is nested deeper than the limit of {MAX_JSON_DEPTH} levels")

    opens_table = is_opening & (depths == TABLE_DEPTH)
    opens_row = is_opening & (depths == ROW_DEPTH)
    table_of_each_row = opens_table.cumsum(dtype=np.int32)[opens_row]
    if np.bincount(table_of_each_row).max(initial=0) > MAX_ITEMS:
        raise InputError(f"a table in it has more rows than the limit of {MAX_ITEMS:,} items")
    if len(all_brackets) > len(brackets):
        raise InputError(f"it holds more lists than the limit of {MAX_LISTS:,}")
