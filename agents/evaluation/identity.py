"""What tells one agent, and one installation, from another. Stored with results, and compared on resuming."""

import json
import platform
from collections import Counter
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from cssmp_env import InputError, Instance
from cssmp_env.engine import source_digest
from cssmp_env.objectives.base import BuiltInObjective
from cssmp_env.utils.text import shown

from ..base import is_built_in
from ..fingerprint import fingerprint

SOURCE = "cssmp source"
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


def describe_agent(agent: Any, is_thorough: bool = True) -> dict[str, Any]:
    """Its class and options. For a user's agent: its plain attributes, and a digest of all its data and code.

    That digest can take long, so it is left empty unless `is_thorough`.
    """
    kind = type(agent)
    if is_built_in(agent):
        return {"class": kind.__qualname__, "options": _plain(agent.options())}
    options = {
        name: value
        for name, value in getattr(agent, "__dict__", {}).items()
        if not name.startswith("_")
    }
    return {
        "class": kind.__qualname__,
        "options": _plain(options),
        "code_and_data": fingerprint(agent) if is_thorough else "",
    }


def describe_agents(agents: dict[str, Any], are_stored: bool) -> dict[str, dict[str, Any]]:
    """Thoroughly where it matters: for a stored run, and to tell agents of one class apart."""
    kinds = Counter(map(type, agents.values()))
    return {
        name: describe_agent(agent, are_stored or kinds[type(agent)] > 1)
        for name, agent in agents.items()
    }


def find_twins(agents: dict[str, Any], details: dict[str, dict[str, Any]]) -> dict[str, str]:
    """For each agent that has an earlier one's class, options and data, the name of that one."""
    first: dict[tuple[type, str], str] = {}
    twins = {
        name: first.setdefault((type(agent), ascii(details[name])), name)
        for name, agent in agents.items()
    }
    return {name: twin for name, twin in twins.items() if twin != name}


def is_fully_known(agent: Any) -> bool:
    """Whether `describe_agent` and cssmp's own source say all that decides the agent's picks."""
    return is_built_in(agent) and not agent.runs_users_code


def describe_instance(name: str, instance: Instance) -> dict[str, Any]:
    return {
        "name": name,
        "checksum": instance.checksum,
        "digest": exact_digest(instance),
        "budget": instance.budget,
    }


def exact_digest(instance: Instance) -> str:
    """An instance's checksum rounds, to be the same on every platform; this does not, to notice any change."""
    objective = instance.objective
    numbers = objective.fields() if isinstance(objective, BuiltInObjective) else objective
    scenarios = (
        []
        if instance.scenario_weights is None
        else [instance.scenario_weights, instance.scenario_probabilities]
    )
    return fingerprint([instance.probabilities, instance.costs, numbers, *scenarios])


def versions() -> dict[str, str]:
    found = {
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
    }
    for package in PACKAGES:
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return found | {SOURCE: source_digest("cssmp_agents")}


def require_same_settings(folder: Path, stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    if difference := _first_difference("", stored, json.loads(json.dumps(wanted))):
        raise InputError(
            f"{folder} holds a run with other settings ({difference}); "
            "repeat its own options, choose another folder, or replace it with `overwrite=True`"
        )


def _first_difference(place: str, stored: Any, wanted: Any) -> str | None:
    if isinstance(stored, list) and isinstance(wanted, list) and len(stored) == len(wanted):
        stored, wanted = dict(enumerate(stored)), dict(enumerate(wanted))
    if isinstance(stored, dict) and isinstance(wanted, dict):
        found = (
            _first_difference(f"{place}.{key}", stored.get(key), wanted.get(key))
            for key in stored | wanted
        )
        return next(filter(None, found), None)
    if stored == wanted:
        return None
    there, here = (
        "absent" if value is None else "present" if isinstance(value, dict) else shown(value)
        for value in (stored, wanted)
    )
    return f"{place[1:]} is {there} there and {here} here"


def _plain(options: dict[str, Any]) -> dict[str, Any]:
    """Those that JSON can hold."""
    values = {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in options.items()
    }
    return {
        name: value
        for name, value in values.items()
        if value is None
        or isinstance(value, (int, str))
        or (isinstance(value, float) and np.isfinite(value))
    }
