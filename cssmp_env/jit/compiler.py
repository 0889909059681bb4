"""Hands decorated functions to numba.

Four shortcuts go beyond numba's documented interface, and `Shortcuts` lists them. A numba release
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
from numba import types
from numba.core.compiler import Compiler
from numba.extending import overload

from . import instructions
from .call_graph import IMPLEMENTATIONS, Implementation, callees, snapshot
from .compile_cache import keep_on_disk

NEWEST_TESTED_NUMBA = (0, 68)

_lock = threading.Lock()
_snapshots: dict[Callable[..., Any], Any] = {}  # of each inner function, as numba was given it

instructions.register_with_numba()


class Shortcuts(NamedTuple):
    """Which of numba's internals are in use. docs/performance.md gives the gain of each."""

    # Compile without reference counting, which makes slices and named tuples free.
    no_reference_counts: bool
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
            if callee not in _snapshots:
                _overload(callee, IMPLEMENTATIONS[callee])
                _snapshots[callee] = snapshot(callee)
            elif snapshot(callee) != _snapshots[callee]:
                outdated.append(callee)
        dispatcher = numba.njit(nogil=True, **_options(IMPLEMENTATIONS[function]))(function)
        dispatcher.compile = _garbage_collection_paused()(dispatcher.compile)
        if outdated:
            # numba compiles an inner function once in a process, and cannot be made to forget it.
            warnings.warn(
                f"{outdated[0].__module__}.{outdated[0].__name__} was compiled before a change to "
                "what it uses, and may go on running in its old form. Restart Python.",
                RuntimeWarning,
                stacklevel=1,
            )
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


def _overload(callee: Callable[..., Any], implementation: Implementation) -> None:
    """Tell numba what to run where compiled code calls `callee`."""
    options = _options(implementation, is_inner=True)
    options["no_cpython_wrapper"] = True  # Python never calls this copy
    options["forceinline"] = True  # passing a named tuple costs more than most of them do

    @overload(callee, jit_options=options, strict=False)
    def choose(*argument_types: Any, **keyword_types: Any) -> Callable[..., Any]:
        if implementation.passes_none_on and argument_types[0] is types.none:
            return lambda *_: (None,)
        return implementation.function


def _options(implementation: Implementation, is_inner: bool = False) -> dict[str, Any]:
    options: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
    if implementation.may_reorder_sums:
        options["fastmath"] = {"reassoc"}
    if shortcuts().no_reference_counts:
        options["_nrt"] = False
    pipeline = Compiler
    if is_inner and shortcuts().link_only:
        from .link_only import LinkOnly

        pipeline = LinkOnly
    if shortcuts().loop_hints:
        from .loop_hints import with_loop_hints

        pipeline = with_loop_hints(pipeline, implementation.is_simd)
    return options | {"pipeline_class": pipeline}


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
