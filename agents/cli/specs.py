"""Turns the words after --agents, and name=value options, into objects."""

import glob
import importlib
import importlib.util
import os
import sys
import zipfile
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from cssmp_env import InputError, Instance
from cssmp_env.utils.options import unknown
from cssmp_env.utils.text import shown

from ..extras import require_extra
from ..registry import AGENTS, NEED_TORCH, make_agent
from .output import tell


def parse_options(words: Iterable[str]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for word in words:
        name, equals, text = (part.strip() for part in word.partition("="))
        name = name.replace("-", "_")
        if not equals or not name:
            raise InputError(f"expected an option as name=value, found {shown(word)}")
        if name in options:
            raise InputError(f"the option {shown(name)} is given twice")
        options[name] = _as_value(text)
    return options


def parse_groups(words: Iterable[str] | None) -> dict[str, str]:
    groups: dict[str, str] = {}
    for word in words or ():
        name, _, pattern = (part.strip() for part in word.partition("="))
        if not name or not pattern or name in groups:
            raise InputError(
                f"--group {shown(word)}: expected NAME=PATTERN, once per name, as in 'mine=runs/seed-*'"
            )
        groups[name] = pattern
    return groups


def _as_value(text: str) -> Any:
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return {"true": True, "false": False, "none": None}.get(text.lower(), text)


def default_agents(instances: Collection[Instance]) -> dict[str, Any]:
    """Every built-in agent; but `optimal` only where it is quick, and the learned ones only with the rl extra."""
    from ..exact.optimal import is_quick_to_solve

    left_out = set() if all(map(is_quick_to_solve, instances)) else {"optimal"}
    try:
        require_extra("rl", "a learned agent")
    except InputError as error:
        tell(f"notice: {', '.join(NEED_TORCH)} are left out: {error}")
        left_out.update(NEED_TORCH)
    return {name: make_agent(name) for name in AGENTS if name not in left_out}


def load_agents(specs: str, allow_pickle: bool = False, mask: bool = False) -> dict[str, Any]:
    names = [name for spec in specs.split(",") if spec.strip() for name in _expanded(spec.strip())]
    if not names:
        raise InputError("--agents names no agent; `cssmp list` shows the built-in ones")
    if len(set(names)) < len(names):
        raise InputError(f"--agents names {shown(max(names, key=names.count))} more than once")
    return {name: load_agent(name, allow_pickle, mask) for name in names}


def _expanded(spec: str) -> list[str]:
    """A pattern stands for the paths that match, and the folder of a training with several seeds for its models."""
    if (
        os.path.isdir(spec)
        and not Path(spec, "config.json").exists()
        and spec.lower() not in AGENTS
    ):
        return sorted(glob.glob(os.path.join(glob.escape(spec), "seed-*"))) or [spec]
    if "*" not in spec or os.path.exists(spec):
        return [spec]
    if not (paths := sorted(glob.glob(spec))):
        raise InputError(f"agent {shown(spec)}: no file or folder matches")
    return paths


def load_agent(spec: str, allow_pickle: bool = False, mask: bool = False) -> Any:
    """A built-in name with any :option=value; a model's path; or module:Class, or file.py:Class."""
    name, *options = spec.split(":")
    if name.lower() in AGENTS and all("=" in option for option in options):
        return make_agent(name.lower(), **parse_options(options))
    if spec.endswith(".py"):
        raise InputError(f"agent {shown(spec)}: name its class too, as in {spec}:MyAgent")
    if os.path.exists(spec) or os.path.isfile(f"{spec}.zip"):
        return _load_model(spec, allow_pickle, mask)
    if options and options[-1].isidentifier():
        return _import_agent(spec)
    if "/" in spec or os.sep in spec or spec.endswith(".zip"):
        raise InputError(f"agent {shown(spec)}: there is no such model folder or file")
    raise unknown("agent", name, AGENTS)


def _load_model(path: str, allow_pickle: bool, mask: bool) -> Any:
    is_zip = not os.path.exists(path) or path.lower().endswith(".zip") or zipfile.is_zipfile(path)
    if is_zip and not allow_pickle:
        raise InputError(
            f"{path} is an SB3 zip. Loading one unpickles it, which can run any code; "
            "if you trust its source, pass --allow-pickle"
        )
    require_extra("rl", f"the model {path}")
    if is_zip:
        from ..learned.adapter import load_zip

        return load_zip(path, mask)
    from ..learned import load_model

    return load_model(path)


def _import_agent(spec: str) -> Any:
    source, _, attribute = spec.rpartition(":")
    is_file = source.endswith(".py")
    if is_file and not os.path.isfile(source):
        raise InputError(f"agent {shown(spec)}: there is no file {source}")
    folder = str(Path(source).resolve().parent) if is_file else os.getcwd()
    if folder not in sys.path:
        sys.path.insert(0, folder)
    try:
        module = importlib.import_module(Path(source).stem if is_file else source)
        if is_file and not os.path.samefile(module.__file__ or "", source):
            raise ImportError(
                f"another module is already named {module.__name__!r}; rename the file"
            )
        factory = getattr(module, attribute)
        return factory() if isinstance(factory, type) or not hasattr(factory, "act") else factory
    except Exception as error:
        raise InputError(
            f"agent {shown(spec)} could not be loaded: {type(error).__name__}: {error}"
        ) from None
