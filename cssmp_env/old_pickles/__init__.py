"""Lets pickles of release 0.1 load. Nothing else needs this folder.

A pickle names the module and the class of every object in it, and some of those modules are gone.
This file makes them importable again, on demand. `envs.py` then turns an old env into a new one.
"""

import pkgutil
import sys
from collections.abc import Mapping
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Self


class OldObject:
    """Stands for a class that is gone. It holds the pickled attributes, and does nothing."""

    instance_for = None  # An old env holds this bound method, which unpickling looks up.


class OldTuple(tuple[()]):
    """Stands for a named tuple that is gone, and whose fields nothing needs."""

    def __new__(cls, *fields: object) -> Self:
        """Return an empty tuple."""
        return super().__new__(cls)


OLD_OBJECT = "cssmp_env.old_pickles:OldObject"
OLD_TUPLE = "cssmp_env.old_pickles:OldTuple"

# For each module that is gone, the classes that pickles look for in it, and what they get.
OLD_MODULES: dict[str, dict[str, str]] = {
    "cssmp_env.engine": {},
    "cssmp_env.engine.feature_maker": {"FeatureMaker": OLD_OBJECT},
    "cssmp_env.engine.kernels": {"Kernel": OLD_TUPLE},
    "cssmp_env.engine.layout": {"Layout": "cssmp_env.observations.layout:Layout"},
    "cssmp_env.engine.numpy_draws": {"RandomPool": OLD_OBJECT},
    "cssmp_env.engine.raw": {"RawMaker": OLD_OBJECT, "_Kept": OLD_TUPLE},
    "cssmp_env.engine.records": {
        "Episode": OLD_TUPLE,
        "Problem": OLD_TUPLE,
        "Scenarios": "cssmp_env.core.state:Scenarios",
    },
    "cssmp_env.engine.stack": {"InstanceStack": OLD_OBJECT},
    "cssmp_env.episodes": {"EnvEpisodes": OLD_OBJECT},
    "cssmp_env.rendering": {"Viewer": "cssmp_env.render.frames:Viewer"},
    "cssmp_env.seeding": {
        "Bookmark": "cssmp_env.runtime.seeding:Position",
        "ResetLog": OLD_OBJECT,
    },
    "cssmp_env.supply": {"Supply": OLD_OBJECT},
}


class OldModules:
    """A finder and loader for `sys.meta_path`, which makes up the modules of a table."""

    def __init__(self, table: Mapping[str, Mapping[str, str]]) -> None:
        self._table = table

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        """Return a spec if the table has this module."""
        if name not in self._table:
            return None
        return ModuleSpec(name, loader=self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave it to Python to make an empty module."""

    def exec_module(self, module: ModuleType) -> None:
        """Put the table's classes into the module."""
        for name, target in self._table[module.__name__].items():
            setattr(module, name, pkgutil.resolve_name(target))


# It goes first, so that no leftover file of the old release is taken instead.
sys.meta_path.insert(0, OldModules(OLD_MODULES))
