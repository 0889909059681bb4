"""How hot loops are compiled. numba is loaded by the first use of `compiled`, and not before.

A loop is written once. With a built-in objective it runs compiled, and with any other `run` takes the same source as
plain Python. Compiled code neither allocates nor checks an index, so its callers must.
"""

import sys
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])

# Turning numba's reference counting off makes slices and records free.
_ALWAYS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
# For code that only compiled code calls. Wrappers that nothing uses would only lengthen the first run.
_INNER = {**_ALWAYS, "no_cpython_wrapper": True}
_unregistered: list[tuple[Any, Callable[[], Any], dict[str, Any]]] = []


def in_compiled_code(function: Any, implementation: Callable[[], Any], **options: Any) -> None:
    """Where compiled code calls `function`, it gets the function that `implementation` returns."""
    _unregistered.append((function, implementation, options))
    if "numba" in sys.modules:
        _register()


def _register() -> None:
    from numba.extending import overload

    while _unregistered:
        function, implementation, options = _unregistered.pop()
        overload(function, jit_options=_INNER | options, strict=False)(_any_types(implementation))


def shared(function: F) -> F:
    """Compiled when a compiled loop calls it, and plain Python when Python does."""
    in_compiled_code(function, lambda: function)
    return function


def inlined(function: F) -> F:
    """Like `shared`, for a short function that takes records, which cost more to pass than its work does."""
    in_compiled_code(function, lambda: function, forceinline=True)
    return function


def summing(function: F) -> F:
    """Like `shared`, but a sum may be reordered for SIMD. On one machine the order is the same in every call."""
    in_compiled_code(function, lambda: function, fastmath={"reassoc"})
    return function


@cache
def _dispatcher(function: Any) -> Any:
    import numba

    from .compile_cache import keep_on_disk

    _register()
    return keep_on_disk(numba.njit(nogil=True, **_ALWAYS)(function))


def _any_types(implementation: Callable[[], Any]) -> Any:
    return lambda *types: implementation()


def compiled(function: F) -> F:
    """Compiled at its first call, and kept on disk."""
    return cast(F, _dispatcher(function))


def run(loop: Any, problem: Any, *arguments: Any) -> Any:
    """Call a `compiled` loop: as it is if the problem's objective has a kernel, and else as plain Python."""
    return (loop if isinstance(problem.kernel, tuple) else getattr(loop, "py_func", loop))(problem, *arguments)
