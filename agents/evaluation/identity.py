"""What tells one agent, instance or installation from another.

All of this is stored with the results, and compared when a run is resumed.
"""

import json
import math
import platform
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from cssmp_env import InputError, Instance
from cssmp_env.objectives.built_in import BuiltInObjective
from cssmp_env.utils.text import short_repr

from ..base import is_built_in
from ..fingerprint import fingerprint
from ..greedy import GreedyAgent, ProbeGreedyAgent, SlackGreedyAgent
from .records import USERS_CODE, Details, SimpleRule, Traits
from .source_digest import source_digest

SOURCE = "cssmp source"  # among the versions, the key of a digest of cssmp's own code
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


def describe_agents(agents: Mapping[str, Any], are_stored: bool) -> dict[str, Details]:
    """Return each agent's class and options.

    For a user's agent, the options are its plain attributes, and there is a digest of all its data
    and code too. That digest can take long, so it is left empty unless it is needed: for a stored
    run, and to tell agents of one class apart.
    """
    class_counts = Counter(type(agent) for agent in agents.values())
    details = {}
    for name, agent in agents.items():
        needs_digest = are_stored or class_counts[type(agent)] > 1
        details[name] = _describe_agent(agent, needs_digest)
    return details


def _describe_agent(agent: Any, needs_digest: bool) -> Details:
    class_name = type(agent).__qualname__
    if is_built_in(agent):
        return {"class": class_name, "options": _plain_values(agent.options())}
    attributes = getattr(agent, "__dict__", {})
    public = {name: value for name, value in attributes.items() if not name.startswith("_")}
    return {
        "class": class_name,
        "options": _plain_values(public),
        USERS_CODE: fingerprint(agent) if needs_digest else "",
    }


def _plain_values(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of the options that JSON holds as a single value."""
    plain = {}
    for name, option in options.items():
        value = option.item() if isinstance(option, np.generic) else option
        is_finite_float = isinstance(value, float) and math.isfinite(value)
        if value is None or isinstance(value, (int, str)) or is_finite_float:
            plain[name] = value
    return plain


def traits_of(agent: Any) -> Traits:
    """Return what reports need to know about the kind of this agent."""
    if not is_built_in(agent):
        return Traits()
    # Only SB3 models have this attribute. To ask for their class would import PyTorch.
    is_model = hasattr(agent, "is_masked")
    return Traits(
        is_masked=is_model and agent.is_masked,
        can_be_masked=is_model,
        simple_rule=_simple_rule_of(agent),
    )


def _simple_rule_of(agent: object) -> SimpleRule | None:
    if isinstance(agent, SlackGreedyAgent):
        return "slack"
    if isinstance(agent, ProbeGreedyAgent):
        return "probe"
    if isinstance(agent, GreedyAgent):
        return "plain"
    return None


def find_twins(agents: Mapping[str, Any], details: Mapping[str, Details]) -> dict[str, str]:
    """Map each agent with the class, options and data of an earlier one to that one's name."""
    first_names: dict[tuple[type, str], str] = {}
    twins = {}
    for name, agent in agents.items():
        identity = (type(agent), ascii(details[name]))
        if identity in first_names:
            twins[name] = first_names[identity]
        else:
            first_names[identity] = name
    return twins


def is_fully_known(agent: Any) -> bool:
    """Return whether the agent's details and cssmp's own source say all that decides its picks."""
    return is_built_in(agent) and not agent.runs_users_code


def exact_digest(instance: Instance) -> str:
    """Return a digest that notices any change to an instance.

    An instance's checksum does not, since it rounds, to be the same on every platform.
    """
    objective = instance.objective
    parts: list[object] = [
        instance.probabilities,
        instance.costs,
        objective.fields() if isinstance(objective, BuiltInObjective) else objective,
    ]
    if instance.scenario_weights is not None:
        parts += [instance.scenario_weights, instance.scenario_probabilities]
    if instance.run_log is not None:
        parts.append(instance.run_log.arguments())
    return fingerprint(parts)


def versions() -> dict[str, str]:
    """Return the versions of Python, the platform and the installed packages, and `SOURCE`."""
    found = {
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
    }
    for package in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    found[SOURCE] = source_digest()
    return found


def require_same_settings(folder: Path, stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    """Refuse to go on in a folder that was written with other settings.

    Args:
        folder: The folder, for the message.
        stored: Its settings, as they were read from JSON.
        wanted: The present settings.

    Raises:
        InputError: They differ. The message names the first difference.
    """
    as_json_reads = json.loads(json.dumps(wanted))
    if difference := _first_difference([], stored, as_json_reads):
        raise InputError(
            f"{folder} holds a run with other settings ({difference}); "
            "repeat its own options, choose another folder, or replace it with `overwrite=True`"
        )


def _first_difference(path: list[str], stored: Any, wanted: Any) -> str | None:
    if isinstance(stored, list) and isinstance(wanted, list) and len(stored) == len(wanted):
        return _first_difference(path, dict(enumerate(stored)), dict(enumerate(wanted)))
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for key in stored | wanted:
            difference = _first_difference([*path, str(key)], stored.get(key), wanted.get(key))
            if difference is not None:
                return difference
        return None
    if stored == wanted:
        return None
    return f"{'.'.join(path)} is {_setting_text(stored)} there and {_setting_text(wanted)} here"


def _setting_text(value: object) -> str:
    if value is None:
        return "absent"
    if isinstance(value, dict):
        return "present"
    return short_repr(value)
