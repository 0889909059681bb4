"""What tells one agent, and one installation, from another. Stored with results, and compared on resuming."""

import hashlib
import inspect
import json
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from cssmp_env import InputError
from cssmp_env.errors import shown

from ..base import BatchAgent

PACKAGES = (
    "cssmp",
    "gymnasium",
    "numpy",
    "scipy",
    "numba",
    "highspy",
    "scikit-learn",
    "torch",
    "stable-baselines3",
    "sb3-contrib",
)


def describe_agent(agent: Any) -> dict[str, Any]:
    """Its class and options. For a user's agent: its plain attributes, and a digest of the file that defines it."""
    kind = type(agent)
    description: dict[str, Any] = {"class": kind.__qualname__}
    if isinstance(agent, BatchAgent) and kind.__module__.startswith("cssmp_agents."):
        options = agent.options()
    else:
        options = {name: value for name, value in getattr(agent, "__dict__", {}).items() if not name.startswith("_")}
        try:
            description["source"] = _digest(Path(inspect.getfile(kind)).read_bytes())
        except (OSError, TypeError):  # defined in a notebook or at the prompt
            description["source"] = None
    return {**description, "options": {name: _as_data(value) for name, value in options.items()}}


def versions() -> dict[str, str]:
    found = {"python": platform.python_version(), "platform": f"{platform.system()} {platform.machine()}"}
    for package in PACKAGES:
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return found


def require_same_settings(folder: Path, stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    if difference := _first_difference("", stored, json.loads(json.dumps(wanted))):
        raise InputError(
            f"{folder} holds a run with other settings ({difference}); "
            "choose another folder, or replace it with --force"
        )


def _first_difference(place: str, stored: Any, wanted: Any) -> str | None:
    if isinstance(stored, list) and isinstance(wanted, list) and len(stored) == len(wanted):
        stored, wanted = dict(enumerate(stored)), dict(enumerate(wanted))
    if isinstance(stored, dict) and isinstance(wanted, dict):
        found = (_first_difference(f"{place}.{key}", stored.get(key), wanted.get(key)) for key in stored | wanted)
        return next(filter(None, found), None)
    if stored == wanted:
        return None
    there, here = (
        "absent" if value is None else "present" if isinstance(value, dict) else shown(value)
        for value in (stored, wanted)
    )
    return f"{place[1:]} is {there} there and {here} here"


def _as_data(value: Any, depth: int = 0) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, (bool, int, str)):
        return value
    if isinstance(value, float):
        return value if np.isfinite(value) else str(value)
    if isinstance(value, np.ndarray) and value.dtype != object:
        return f"array {_digest(value.tobytes())}"
    if isinstance(value, (list, tuple)) and len(value) <= 100 and depth < 3:
        return [_as_data(entry, depth + 1) for entry in value]
    if isinstance(value, dict) and len(value) <= 100 and depth < 3:
        return {str(key): _as_data(entry, depth + 1) for key, entry in value.items()}
    if isinstance(value, BatchAgent) and depth < 2:
        return _as_data(value.options(), depth + 1) | {"class": type(value).__qualname__}
    return type(value).__qualname__


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
