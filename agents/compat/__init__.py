"""Keeps the imports and the pickles of earlier releases working. No other code knows of those.

- `moved` lists what has moved or changed. `cssmp_env.compat` explains how that takes effect.
- `upgrades` turns the attributes of an old pickle into today's.
- `advisor` is the only way from this package to `cssmp_advisor`.
"""

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec

from .moved import MOVED, UPGRADES


def is_listed(module: str) -> bool:
    """Return whether `moved` lists this module, or a module inside it."""
    return any(path.startswith((f"{module}:", f"{module}.")) for path in MOVED | UPGRADES)


class _Finder:
    """Imports `cssmp_env` only once it is needed, which keeps `cssmp --help` quick."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: object = None
    ) -> ModuleSpec | None:
        if not (name.startswith("cssmp_agents.") and is_listed(name)):
            return None
        from cssmp_env.compat.importer import Importer

        return Importer(MOVED, UPGRADES).find_spec(name, path)


sys.meta_path.insert(0, _Finder())
