"""An import hook that gives a module the names that it once had, and its classes their upgrades.

A program or a pickle names a module and something in it. If that module is gone, the hook makes up
an empty one. Either way, an old name is looked up only when it is asked for.
"""

import pkgutil
from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any, Self


class OldObject:
    """Stands for a class that is gone. It holds the pickled attributes, and does nothing."""

    instance_for = None  # An old env holds this bound method, which unpickling looks up.


class OldTuple(tuple[Any, ...]):
    """Stands for a named tuple that is gone. It holds the fields, without their names."""

    def __new__(cls, *fields: object) -> Self:
        """Take the fields one by one, as a named tuple does."""
        return super().__new__(cls, fields)

    def __getnewargs__(self) -> tuple[Any, ...]:
        return tuple(self)


class Importer:
    """A finder for `sys.meta_path`. `moved.py` describes its two tables."""

    def __init__(self, moved: Mapping[str, str], upgrades: Mapping[str, str]) -> None:
        self._moved = moved
        self._upgrades = upgrades
        self._modules = modules_in(*moved, *upgrades)

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: object = None
    ) -> ModuleSpec | None:
        """Return a spec if one of the tables has this module, or a module inside it."""
        if name not in self._modules:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None:  # a folder without code may be a leftover
            return ModuleSpec(name, loader=self, is_package=True)  # type: ignore[arg-type]
        spec.loader = _ThenAmend(name, spec.origin, self)
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave it to Python to make an empty module."""

    def exec_module(self, module: ModuleType) -> None:
        """Add the old names and the upgrades to a module, whose own code has run."""
        old_names = _entries_of(module, self._moved)
        own_lookup = vars(module).get("__getattr__")

        def look_up(name: str) -> Any:
            if name in old_names:
                return pkgutil.resolve_name(old_names[name])
            if f"{module.__name__}.{name}" in self._modules:  # its package used to import it
                return import_module(f".{name}", module.__name__)
            if own_lookup is not None:
                return own_lookup(name)
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

        vars(module)["__getattr__"] = look_up
        if not hasattr(module, "__file__"):
            vars(module)["__all__"] = list(old_names)
        if any(name.startswith(f"{module.__name__}.") for name in self._modules):
            vars(module).setdefault("__path__", [])  # a package may have become a single file
        for name, upgrade in _entries_of(module, self._upgrades).items():
            _upgrade_when_unpickled(getattr(module, name), upgrade)


class _ThenAmend(SourceFileLoader):
    """Loads a module that still exists, and then hands it to the `Importer`."""

    def __init__(self, name: str, path: str, importer: Importer) -> None:
        super().__init__(name, path)
        self._importer = importer

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        self._importer.exec_module(module)


def modules_in(*paths: str) -> set[str]:
    """Return the modules of some "module:Name" paths, and the subpackages that hold them."""
    modules = set()
    for path in paths:
        module, _, _ = path.partition(":")
        while "." in module:
            modules.add(module)
            module, _, _ = module.rpartition(".")
    return modules


def _entries_of(module: ModuleType, table: Mapping[str, str]) -> dict[str, str]:
    prefix = f"{module.__name__}:"
    return {path.removeprefix(prefix): table[path] for path in table if path.startswith(prefix)}


def _upgrade_when_unpickled(kind: Any, upgrade: str) -> None:
    own_method = vars(kind).get("__setstate__")

    def set_state(self: Any, pickled: dict[str, Any]) -> None:
        state = pkgutil.resolve_name(upgrade)(dict(pickled))
        if own_method is not None:
            own_method(self, state)
        else:
            getattr(super(kind, self), "__setstate__", vars(self).update)(state)

    kind.__setstate__ = set_state
