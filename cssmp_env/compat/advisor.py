"""The advisor's names that were released in `cssmp_env`. Each is imported when it is first used."""

import pkgutil
from importlib.util import find_spec
from typing import Any

NAMES = ["import_ratings", "import_runs", "import_table"] if find_spec("cssmp_advisor") else []


def __getattr__(name: str) -> Any:
    if name not in NAMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return pkgutil.resolve_name(f"cssmp_advisor:{name}")
