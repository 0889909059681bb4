"""Turns the words after --agents and --group, and name=value options, into objects.

A *spec* is one comma-separated part of --agents: a built-in agent's name, the path of a model, or
a user's class.
"""

import glob
import importlib
import os
import sys
import zipfile
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

from cssmp_env import InputError, Instance
from cssmp_env.utils.options import unknown_name_error
from cssmp_env.utils.text import short_repr

from ..assumptions import element_count
from ..base import Agent
from ..compat import advisor
from ..extras import require_extra
from ..registry import AGENTS, NEED_TORCH, make_agent
from .output import print_to_stderr

RUN_LOG_AGENTS = ("random", "greedy-ratio-of-means", "greedy-gain", "fixed-order", "auto")


def parse_options(words: Iterable[str]) -> dict[str, Any]:
    """Turn words such as "n-items=20" into keyword arguments such as {"n_items": 20}."""
    options: dict[str, Any] = {}
    for word in words:
        name, equals_sign, text = word.partition("=")
        name = name.strip().replace("-", "_")
        if not equals_sign or not name:
            raise InputError(f"expected an option as name=value, found {short_repr(word)}")
        if name in options:
            raise InputError(f"the option {short_repr(name)} is given twice")
        options[name] = _parse_value(text.strip())
    return options


def parse_groups(words: Iterable[str] | None) -> dict[str, str]:
    """Turn the NAME=PATTERN words of --group into a pattern for each name."""
    groups: dict[str, str] = {}
    for word in words or ():
        name, _, pattern = word.partition("=")
        name = name.strip()
        pattern = pattern.strip()
        if not name or not pattern or name in groups:
            raise InputError(
                f"--group {short_repr(word)}: expected NAME=PATTERN, once per name, "
                "as in 'mine=runs/seed-*'"
            )
        groups[name] = pattern
    return groups


def default_agents(instances: Collection[Instance]) -> dict[str, Agent]:
    """Make the built-in agents that play when --agents is not given.

    `optimal` plays only if it is quick on all the instances, `greedy-chain` only if one has
    prerequisites, `greedy-rare` only if one is a set coverage, `fixed-order` and `auto` only if one
    has past cases, and the learned agents only if the rl extra is installed. Run logs get a few
    quick agents.
    """
    from ..exact.optimal import is_quick_to_solve

    if all(instance.run_log is not None for instance in instances):
        # The planners can take an hour on the many items, states and scenarios of a log.
        return {name: make_agent(name) for name in RUN_LOG_AGENTS if name in AGENTS}
    left_out: set[str] = set()
    if advisor.IS_INSTALLED and all(advisor.methods_for(one) is None for one in instances):
        left_out.update(("fixed-order", "auto"))
    if not all(is_quick_to_solve(instance) for instance in instances):
        left_out.add("optimal")
    if not any(instance.prerequisites for instance in instances):
        left_out.add("greedy-chain")  # It would play as greedy-ratio-of-means does.
    if not any(element_count(instance) for instance in instances):
        left_out.add("greedy-rare")  # So would this.
    try:
        require_extra("rl", "a learned agent")
    except InputError as error:
        print_to_stderr(f"notice: {', '.join(NEED_TORCH)} are left out: {error}")
        left_out.update(NEED_TORCH)
    return {name: make_agent(name) for name in AGENTS if name not in left_out}


def load_agents(specs: str, allow_pickle: bool = False, mask: bool = False) -> dict[str, Agent]:
    """Load the agents of a comma-separated list, each under its spec. See `load_agent`."""
    names: list[str] = []
    for spec in specs.split(","):
        if spec.strip():
            names.extend(_expand_paths(spec.strip()))
    if not names:
        raise InputError("--agents names no agent; `cssmp list` shows the built-in ones")
    if len(set(names)) < len(names):
        repeated = max(names, key=names.count)
        raise InputError(f"--agents names {short_repr(repeated)} more than once")
    return {name: load_agent(name, allow_pickle, mask) for name in names}


def load_agent(spec: str, allow_pickle: bool = False, mask: bool = False) -> Agent:
    """Load one agent.

    Args:
        spec: A built-in name with any number of ":option=value", a model's path, "module:Class"
            or "file.py:Class".
        allow_pickle: Whether to accept an SB3 zip, which can run any code as it is loaded.
        mask: Whether to restrict an SB3 zip that knows no action mask to the legal actions.
    """
    name, *options = spec.split(":")
    if name.lower() in AGENTS and all("=" in option for option in options):
        return make_agent(name.lower(), **parse_options(options))
    if spec.endswith(".py"):
        raise InputError(f"agent {short_repr(spec)}: name its class too, as in {spec}:MyAgent")
    if os.path.exists(spec) or os.path.isfile(f"{spec}.zip"):
        return _load_model(spec, allow_pickle, mask)
    if options and options[-1].isidentifier():
        return _import_agent(spec)
    if "/" in spec or os.sep in spec or spec.endswith(".zip"):
        raise InputError(f"agent {short_repr(spec)}: there is no such model folder or file")
    raise unknown_name_error("agent", name, AGENTS)


def _parse_value(text: str) -> int | float | bool | str | None:
    with suppress(ValueError):
        return int(text)
    with suppress(ValueError):
        return float(text)
    return {"true": True, "false": False, "none": None}.get(text.lower(), text)


def _expand_paths(spec: str) -> list[str]:
    """Replace a pattern with the paths that match, and a folder of seeds with their models."""
    is_folder = os.path.isdir(spec) and spec.lower() not in AGENTS
    if is_folder and not Path(spec, "config.json").exists():
        seed_folders = sorted(glob.glob(os.path.join(glob.escape(spec), "seed-*")))
        return seed_folders or [spec]
    if "*" not in spec or os.path.exists(spec):
        return [spec]
    paths = sorted(glob.glob(spec))
    if not paths:
        raise InputError(f"agent {short_repr(spec)}: no file or folder matches")
    return paths


def _load_model(path: str, allow_pickle: bool, mask: bool) -> Agent:
    lacks_its_suffix = not os.path.exists(path)  # SB3 finds "model.zip" under the name "model"
    is_zip = lacks_its_suffix or path.lower().endswith(".zip") or zipfile.is_zipfile(path)
    if is_zip and not allow_pickle:
        raise InputError(
            f"{path} is an SB3 zip. Loading one unpickles it, which can run any code; "
            "if you trust its source, pass --allow-pickle"
        )
    require_extra("rl", f"the model {path}")
    if is_zip:
        from ..learned.sb3_agent import load_zip

        return load_zip(path, mask)
    from ..learned import load_model

    return load_model(path)


def _import_agent(spec: str) -> Agent:
    """Import "module:name" or "file.py:name", where the name is an agent or makes one."""
    source, _, attribute = spec.rpartition(":")
    is_file = source.endswith(".py")
    if is_file and not os.path.isfile(source):
        raise InputError(f"agent {short_repr(spec)}: there is no file {source}")
    try:
        module = _import_file(source) if is_file else _import_from(os.getcwd(), source)
        found = getattr(module, attribute)
        if hasattr(found, "act") and not isinstance(found, type):
            return found
        return found()
    except Exception as error:
        raise InputError(
            f"agent {short_repr(spec)} could not be loaded: {type(error).__name__}: {error}"
        ) from None


def _import_file(path: str) -> ModuleType:
    folder = str(Path(path).resolve().parent)
    module = _import_from(folder, Path(path).stem)
    if not os.path.samefile(module.__file__ or "", path):
        raise ImportError(f"another module is already named {module.__name__!r}; rename the file")
    return module


def _import_from(folder: str, module_name: str) -> ModuleType:
    if folder not in sys.path:
        sys.path.insert(0, folder)
    return importlib.import_module(module_name)
