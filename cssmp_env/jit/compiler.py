"""Hands decorated functions to numba.

Five shortcuts go beyond numba's documented interface, and `Shortcuts` lists them. A numba release
that is newer than any we have tested gets none that could fail in silence. Its results are the
same, and only come more slowly.
"""

import gc
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import overload

from . import instructions  # noqa: F401  (it registers them with numba)
from .call_graph import IMPLEMENTATIONS, Implementation, callees, snapshot
from .compile_cache import keep_on_disk

NEWEST_TESTED_NUMBA = (0, 68)

_lock = threading.Lock()
_inner_functions: dict[Callable[..., Any], Any] = {}  # numba refers to these only weakly
_snapshots: dict[Callable[..., Any], Any] = {}  # of each of them, as numba was given it


class Shortcuts(NamedTuple):
    """Which of numba's internals are in use. docs/performance.md gives the gain of each."""

    # Compile without reference counting, which makes slices and named tuples free.
    no_reference_counts: bool
    # Compile each inner function once. An overload is compiled again for each kind of caller.
    shared_inner_functions: bool
    # Make machine code only of the outermost loops. See link_only.py.
    link_only: bool
    # Check the types of a loop's arguments when it is bound, and not again at every call.
    direct_calls: bool
    # Vectorize the loops that are marked for it, and no others. See loop_hints.py.
    loop_hints: bool


@cache
def shortcuts() -> Shortcuts:
    """Return the shortcuts that are safe with the installed numba."""
    major, minor = numba.__version__.split(".")[:2]
    is_tested = (int(major), int(minor)) <= NEWEST_TESTED_NUMBA
    return Shortcuts(
        no_reference_counts=is_tested or _accepts_option(_nrt=False),
        shared_inner_functions=is_tested,
        link_only=is_tested,
        direct_calls=is_tested,
        loop_hints=is_tested,
    )


def dispatcher_for(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return the callable that compiles a function for its arguments' types and runs it."""
    if numba.config.DISABLE_JIT:
        return _with_silent_overflow(function)
    with _lock:
        outdated = []
        for callee in callees(function):
            if callee not in _inner_functions:
                _inner_functions[callee] = _register(callee, IMPLEMENTATIONS[callee])
                _snapshots[callee] = snapshot(callee)
            elif snapshot(callee) != _snapshots[callee]:
                outdated.append(callee)
        options = _options(IMPLEMENTATIONS[function], is_inner=False)
        dispatcher = numba.njit(nogil=True, **options)(function)
        dispatcher.compile = _garbage_collection_paused()(dispatcher.compile)
        if outdated:
            _warn_of_old_code(outdated[0])
        else:
            keep_on_disk(dispatcher, ascii(shortcuts()))
    return dispatcher


def entry_point(dispatcher: Any, arguments: tuple[Any, ...]) -> Callable[..., Any]:
    """Return the machine code for exactly these arguments' types, which include being writable."""
    if numba.config.DISABLE_JIT or not shortcuts().direct_calls:
        return dispatcher
    return dispatcher.compile(tuple(numba.typeof(argument) for argument in arguments))


def has_empty_cache(dispatcher: Any) -> bool:
    """Return whether the dispatcher keeps its code on disk, and has none there."""
    if numba.config.DISABLE_JIT or dispatcher.stats.cache_path is None:
        return False
    return not any(Path(dispatcher.stats.cache_path).glob("*.nbc"))


def _warn_of_old_code(callee: Callable[..., Any]) -> None:
    """Numba compiles an inner function once in a process, and cannot be made to forget it."""
    warnings.warn(
        f"{callee.__module__}.{callee.__name__} was compiled before a change to what it uses, and "
        "may go on running in its old form. Restart Python.",
        RuntimeWarning,
        stacklevel=1,
    )


def _register(callee: Callable[..., Any], implementation: Implementation) -> Any:
    """Tell numba what to run where compiled code calls `callee`."""
    options = _options(implementation, is_inner=True)
    if implementation.passes_none_on or not shortcuts().shared_inner_functions:

        def choose(*argument_types: Any) -> Callable[..., Any]:
            if implementation.passes_none_on and argument_types[0] is numba.types.none:
                return lambda *_: (None,)
            return implementation.function

        return overload(callee, jit_options=options, strict=False)(choose)
    from numba.core.typing.templates import infer_global

    dispatcher = numba.njit(**options)(implementation.function)
    infer_global(callee, numba.types.Dispatcher(dispatcher))
    return dispatcher


def _options(implementation: Implementation, is_inner: bool) -> dict[str, Any]:
    options: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
    if shortcuts().no_reference_counts:
        options["_nrt"] = False
    if is_inner:
        options["no_cpython_wrapper"] = True  # Python never calls this copy
        options["forceinline"] = True  # passing a named tuple costs more than most of them do
    if implementation.may_reorder_sums:
        options["fastmath"] = {"reassoc"}
    return options | _pipeline_option(is_inner, implementation.is_simd)


def _pipeline_option(is_inner: bool, is_simd: bool) -> dict[str, Any]:
    """Return the option that sets numba's passes, if any shortcut changes those."""
    if not shortcuts().link_only and not shortcuts().loop_hints:
        return {}
    from numba.core.compiler import Compiler

    from .link_only import LinkOnly
    from .loop_hints import with_loop_hints

    pipeline = LinkOnly if is_inner and shortcuts().link_only else Compiler
    if shortcuts().loop_hints:
        pipeline = with_loop_hints(pipeline, is_simd)
    return {"pipeline_class": pipeline}


def _accepts_option(**option: Any) -> bool:
    try:
        return numba.njit(**option)(lambda: 1)() == 1
    except Exception:
        return False


@contextmanager
def _garbage_collection_paused() -> Iterator[None]:
    """Compiling makes so many objects that looking for garbage takes a twelfth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _with_silent_overflow(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let integers wrap around without a warning, as they do in machine code."""

    @wraps(function)
    def call(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments)

    return call
