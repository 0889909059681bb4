"""The agents of cssmp, and the tools that train, evaluate and consult them.

`__init__.pyi` lists the public names. Each is imported when it is first used.
"""

from typing import Any as _Any

import lazy_loader as _lazy_loader

from . import old_pickles as _old_pickles  # noqa: F401

_NEED_RL_EXTRA = ("train", "CurveCallback")
_import_on_use, _, _PUBLIC_NAMES = _lazy_loader.attach_stub(__name__, __file__)


def __dir__() -> list[str]:
    """Returns the public names that work with the installed packages."""
    from .extras import has_extra

    if has_extra("rl"):
        return list(_PUBLIC_NAMES)
    return [name for name in _PUBLIC_NAMES if name not in _NEED_RL_EXTRA]


def __getattr__(name: str) -> _Any:
    if name == "__all__":  # `import *` asks for it.
        return __dir__()
    return _import_on_use(name)
