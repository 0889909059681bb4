"""What tells one agent, instance or installation from another.

All of this is stored with the results, and compared when a run is resumed.
"""

import hashlib
import math
import platform
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import cssmp_env
from cssmp_env import Instance
from cssmp_env.objectives.built_in import BuiltInObjective

from ..base import is_built_in
from ..fingerprint import OWN_PACKAGES, fingerprint
from ..greedy import GreedyAgent, ProbeGreedyAgent, SlackGreedyAgent
from .records import USERS_CODE, Details, SimpleRule, Traits

SOURCE_DIGEST = "cssmp source"  # among the versions, the key of a digest of cssmp's own code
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
        first_name = first_names.setdefault((type(agent), ascii(details[name])), name)
        if first_name != name:
            twins[name] = first_name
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
    if instance.cases is not None:
        parts += instance.cases
    return fingerprint(parts)


def versions() -> dict[str, str]:
    """Return the versions of Python, the platform and the packages, and a digest of our code."""
    found = {
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
    }
    for package in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    found[SOURCE_DIGEST] = _source_digest()
    return found


def _source_digest() -> str:
    """Return a digest that changes with any source file of cssmp.

    If a file was edited after cssmp was imported, nothing tells which of its forms is running. The
    digest then matches that of no other process.
    """
    imported_at = cssmp_env._IMPORTED_AT  # noqa: SLF001
    digest = hashlib.sha256()
    for spec in filter(None, map(find_spec, OWN_PACKAGES)):
        root = Path(str(spec.origin)).parent
        for path in sorted(root.rglob("*.py")):
            with suppress(OSError):  # an editor's lock file may be a broken link
                digest.update(path.read_bytes() + path.relative_to(root).as_posix().encode())
                if imported_at < path.stat().st_mtime <= time.time():
                    digest.update(repr(imported_at).encode())
    return digest.hexdigest()[:16]
