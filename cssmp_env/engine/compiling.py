"""How hot loops are compiled. numba is loaded by the first use of `compiled`, and not before.

A loop is written once. With a built-in objective it runs compiled, and with any other `run` takes the same source as
plain Python. Compiled code neither allocates nor checks an index, so its callers must.
"""

from collections.abc import Callable
from functools import cache, partial, wraps
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])

# Turning numba's reference counting off makes slices and records free.
_ALWAYS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
# For code that only compiled code calls. Wrappers that nothing uses would only lengthen the first run.
_INNER = {**_ALWAYS, "no_cpython_wrapper": True}
_unregistered: list[tuple[Any, Callable[[], Any], dict[str, Any]]] = []
_typed: list[tuple[Any, Any]] = []
_inner: dict[Any, Any] = {}  # numba refers to these only weakly
_entries: dict[Any, Any] = {}


def in_compiled_code(function: Any, implementation: Callable[[], Any], **options: Any) -> None:
    """Where compiled code calls `function`, it gets the function that `implementation` returns."""
    _unregistered.append((function, implementation, options))
    if _dispatcher.cache_info().currsize:
        _register()


def _register() -> None:
    """As dispatchers, since numba would compile an overload again for each caller with other options."""
    import numba
    from numba.core.typing.templates import infer_global
    from numba.extending import overload

    from .link_only import LinkOnly

    def by_type(function: Any) -> Any:
        return lambda first, *others: (
            (lambda *_: (None,)) if first is numba.types.none else function
        )

    while _typed:
        either, function = _typed.pop()
        overload(
            either,
            jit_options=_INNER | {"forceinline": True, "pipeline_class": LinkOnly},
            strict=False,
        )(by_type(function))
    while _unregistered:
        function, implementation, options = _unregistered.pop()
        _inner[function] = numba.njit(pipeline_class=LinkOnly, **_INNER, **options)(
            implementation()
        )
        if not numba.config.DISABLE_JIT:
            infer_global(function, numba.types.Dispatcher(_inner[function]))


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


def unless_none(function: F) -> F:
    """Like `inlined`, for a function that returns a 1-tuple. It gives (None,) if its first argument is None.

    numba settles that by the argument's type. The tuple is there because compiled code cannot return a bare array.
    """

    def either(first: Any, *others: Any) -> Any:
        return (None,) if first is None else function(first, *others)

    _typed.append((either, function))
    if _dispatcher.cache_info().currsize:
        _register()
    return cast(F, either)


@cache
def _dispatcher(function: Any) -> Any:
    import numba

    from .compile_cache import keep_on_disk

    _register()
    return keep_on_disk(numba.njit(nogil=True, forceinline=True, **_ALWAYS)(function))


def compiled(function: F) -> F:
    """Compiled at its first call, and kept on disk."""
    return cast(F, _dispatcher(function))


def helper(function: F) -> F:
    """Like `inlined` in compiled code, and like `compiled` from Python, so that a plain Python loop has it fast too."""

    @wraps(function)
    def from_python(*arguments: Any) -> Any:
        return _dispatcher(function)(*arguments)

    in_compiled_code(from_python, lambda: function, forceinline=True)
    return cast(F, from_python)


def run(loop: Any, problem: Any, *arguments: Any) -> Any:
    """Call a `compiled` loop: as it is if the problem's objective has a kernel, and else as plain Python."""
    return (loop if isinstance(problem.kernel, tuple) else getattr(loop, "py_func", loop))(
        problem, *arguments
    )


def bound(loop: Any, problem: Any, *arguments: Any, rest: tuple[Any, ...]) -> Callable[..., Any]:
    """`run`, with the first arguments fixed, and without numba's check of types, which takes as long as a step does.

    Every call of the loop through this function must pass the same types, but for scenarios or None.
    `rest` is a sample of the other arguments.
    """
    if not isinstance(problem.kernel, tuple) or not hasattr(loop, "py_func"):
        return partial(run, loop, problem, *arguments)
    key = loop, problem.scenarios is None
    if key not in _entries:
        _entries[key] = loop.compile(tuple(map(loop.typeof_pyval, (problem, *arguments, *rest))))
    return partial(_entries[key], problem, *arguments)
