"""The agents of cssmp, and the tools that train, evaluate and consult them.

`__init__.pyi` lists the public names. Each is imported when it is first used.
"""

from importlib import import_module as _import_module
from typing import Any as _Any

import lazy_loader as _lazy_loader

from . import compat as _compat
from .compat import advisor as _advisor

_NEED_RL_EXTRA = ("train", "CurveCallback")
_import_on_use, _, _PUBLIC_NAMES = _lazy_loader.attach_stub(__name__, __file__)


def __dir__() -> list[str]:
    """Returns the public names that work with the installed packages."""
    from .extras import has_extra

    missing = [] if has_extra("rl") else list(_NEED_RL_EXTRA)
    if not _advisor.IS_INSTALLED:
        missing += _advisor.FORWARDS
    return [name for name in _PUBLIC_NAMES if name not in missing]


def __getattr__(name: str) -> _Any:
    if name == "__all__":  # `import *` asks for it.
        return __dir__()
    if _compat.is_listed(f"{__name__}.{name}"):  # it used to be an attribute
        return _import_module(f".{name}", __name__)
    return _import_on_use(name)
