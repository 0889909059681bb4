"""How hot loops are compiled. Importing this loads numba, so the package imports it on first use only.

A loop that touches the objective is written once. With a `Kernel` it runs compiled; with any other objective the
same source runs as plain Python (see `runner`).
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from . import rules, ties
from .compile_cache import keep_on_disk

F = TypeVar("F", bound=Callable[..., Any])

# No kernel allocates. Turning numba's reference counting off makes slices free.
_ALWAYS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
# For code that only compiled code calls. Wrappers that nothing uses would only lengthen the first run.
OPTIONS = {**_ALWAYS, "no_cpython_wrapper": True}


def compiled(function: F) -> F:
    """Compile on first call, and cache the result on disk."""
    dispatcher = numba.njit(nogil=True, **_ALWAYS)(function)
    keep_on_disk(dispatcher)
    return cast(F, dispatcher)


def shared(function: F) -> F:
    """Compiled when a compiled loop calls it, plain Python when Python does."""
    return cast(F, register_jitable(**OPTIONS)(function))


def runner(function: F, kernel: object) -> F:
    """The compiled `function` if `kernel` is compiled data, and its Python source otherwise."""
    return function if isinstance(kernel, tuple) else cast(F, function.py_func)  # type: ignore[attr-defined]


is_legal = shared(rules.is_legal)
state_at = shared(rules.state_at)
rounded = shared(ties.rounded)
