"""Turns the words after --agents, and name=value options, into objects."""

import ast
import importlib
import importlib.util
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from cssmp_env import InputError
from cssmp_env.errors import shown, unknown

from ..registry import AGENTS, make_agent


def parse_options(words: Iterable[str]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for word in words:
        name, equals, text = (part.strip() for part in word.partition("="))
        name = name.replace("-", "_")
        if not equals or not name:
            raise InputError(f"expected an option as name=value, found {shown(word)}")
        if name in options:
            raise InputError(f"the option {shown(name)} is given twice")
        try:
            options[name] = ast.literal_eval(text.capitalize() if text.lower() in ("true", "false", "none") else text)
        except (ValueError, SyntaxError):
            options[name] = text
    return options


def load_agents(specs: str) -> dict[str, Any]:
    names = [spec.strip() for spec in specs.split(",") if spec.strip()]
    if not names:
        raise InputError("--agents names no agent; `cssmp list` shows the built-in ones")
    if len(set(names)) < len(names):
        raise InputError(f"--agents names {shown(max(names, key=names.count))} more than once")
    return {name: load_agent(name) for name in names}


def load_agent(spec: str) -> Any:
    """A built-in name with any :option=value, or module:Class, or file.py:Class."""
    name, *options = spec.split(":")
    if name.lower() in AGENTS and all("=" in option for option in options):
        return make_agent(name.lower(), **parse_options(options))
    if options and "=" not in spec:
        return _import_agent(spec)
    raise unknown("agent", name, AGENTS)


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
            raise ImportError(f"another module is already named {module.__name__!r}; rename the file")
        factory = getattr(module, attribute)
        return factory() if isinstance(factory, type) or not hasattr(factory, "act") else factory
    except Exception as error:
        raise InputError(f"agent {shown(spec)} could not be loaded: {type(error).__name__}: {error}") from None
