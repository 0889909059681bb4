"""Marks functions for compiling, and calls them. numba is loaded by the first compiled call.

Each loop is written once. With a built-in objective it runs compiled, and with any other `run`
executes the same source as plain Python. Compiled code neither allocates memory nor checks an
index, so its callers must.
"""

from collections.abc import Callable
from functools import cache, partial, wraps
from typing import Any, Protocol, TypeVar, cast

import numpy as np

from .call_graph import IMPLEMENTATIONS, Implementation

F = TypeVar("F", bound=Callable[..., Any])

# To numba the literal 0 is a type of its own. A counter that starts at `ZERO` spares it from
# compiling every function that receives the counter a second time.
ZERO: Any = np.int64(0)

_decorated_names: set[str] = set()


class MayHoldPythonObjective(Protocol):
    """A problem, or a batch of problems."""

    @property
    def is_compilable(self) -> bool:
        """Whether compiled code can evaluate the objective."""


def inlined(function: F) -> F:
    """Compile the function into compiled code that calls it. From Python, it stays Python."""
    _register(function, Implementation(function))
    return function


def simd(function: F) -> F:
    """Do as `inlined`, and run the function's innermost loops with vector (SIMD) instructions.

    No round of such a loop may read an element that another round writes. Nothing checks that.
    """
    _register(function, Implementation(function, is_simd=True))
    return function


def simd_sum(function: F) -> F:
    """Do as `simd`, and let the compiler reorder sums, which it must do to vectorize them.

    On one machine the order is the same in every call.
    """
    _register(function, Implementation(function, is_simd=True, may_reorder_sums=True))
    return function


def compiled_as(replacement: Callable[..., Any]) -> Callable[[F], F]:
    """Make compiled code call `replacement` in place of a function that numba cannot compile."""

    def decorate(function: F) -> F:
        _register(function, Implementation(replacement))
        return function

    return decorate


def none_for_none(function: F) -> F:
    """Do as `inlined`, but return `(None,)` without calling it if the first argument is None.

    An `if` would give numba an optional type, which is checked at every use. This is settled once,
    when compiling. The function must return a 1-tuple: compiled code cannot return a bare view.
    """

    @wraps(function)
    def call(first: Any, *others: Any) -> Any:
        if first is None:
            return (None,)
        return function(first, *others)

    _register(call, Implementation(function, passes_none_on=True))
    return cast(F, call)


def compiled(function: F) -> F:
    """Run the function as machine code, whether Python or compiled code calls it.

    It is compiled at its first call, and kept on disk for later processes. It may stand above
    `simd`.
    """

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return _dispatcher(function)(*arguments)

    if function not in IMPLEMENTATIONS:
        _register(function, Implementation(function))
    IMPLEMENTATIONS[call] = IMPLEMENTATIONS[function]
    return cast(F, call)


def run(loop: Any, problem: MayHoldPythonObjective, *arguments: Any) -> Any:
    """Call a `compiled` loop that evaluates the objective, as plain Python if the objective is."""
    if problem.is_compilable:
        return loop(problem, *arguments)
    return loop.__wrapped__(problem, *arguments)


def bind(
    loop: Any, problem: MayHoldPythonObjective, *arguments: Any, example: tuple[Any, ...]
) -> Callable[..., Any]:
    """Fix the first arguments of a loop as `run` would call it, and check their types only once.

    Args:
        loop: A `compiled` function.
        problem: Its first argument.
        *arguments: Those that follow. The loop can write only to arrays that are writable now.
        example: An example of the remaining arguments. Nothing checks these at a call, so the
            caller must pass contiguous arrays of the same dtypes, and its own for any output.

    Returns:
        A function of the remaining arguments.
    """
    if not problem.is_compilable:
        return partial(loop.__wrapped__, problem, *arguments)
    from . import compiler

    dispatcher = _dispatcher(loop.__wrapped__)
    entry_point = compiler.entry_point(dispatcher, (problem, *arguments, *example))
    return partial(entry_point, problem, *arguments)


def needs_compiling(loop: Any) -> bool:
    """Return whether a `compiled` function has no machine code on disk yet, but could have."""
    from . import compiler

    return compiler.has_empty_cache(_dispatcher(loop.__wrapped__))


def _register(function: Callable[..., Any], implementation: Implementation) -> None:
    name = f"{function.__module__}.{function.__qualname__}"
    if name in _decorated_names:  # its module was reloaded, so its callers must compile again
        _dispatcher.cache_clear()
    _decorated_names.add(name)
    IMPLEMENTATIONS[function] = implementation


@cache
def _dispatcher(function: Callable[..., Any]) -> Callable[..., Any]:
    from . import compiler

    return compiler.dispatcher_for(function)


@none_for_none
def part_of(array: Any, index: Any) -> Any:
    """Return `(array[index],)`, or `(None,)` if the array is None."""
    return (array[index],)
