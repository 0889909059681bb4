"""Keeps compiled code on disk, in a folder that is named after all that it was compiled from.

numba's own `cache=True` writes into the package, and notices an edit to a function's own file but
not to the functions that it calls. So an edited rule would go on running in its old form. This
module derives from numba's private cache classes. If those change, a warning says so, and each
process compiles for itself.
"""

import hashlib
import os
import sys
import warnings
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from filelock import FileLock

from .cache_folders import cache_folder
from .call_graph import code_fingerprint

LOCK_SECONDS = 20
HARMLESS_SETTINGS = ("NUMBA_CACHE_DIR", "NUMBA_DEBUG_CACHE", "NUMBA_NUM_THREADS")
# This folder's own code steers the compiler. It is read now, as that code is being imported.
JIT_SOURCE = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("[a-z]*.py")))
).hexdigest()


def keep_on_disk(dispatcher: Any, options: str) -> None:
    """Make a dispatcher store and reuse its machine code. `options` describes how it compiles."""
    function = dispatcher.py_func
    fingerprint = code_fingerprint(function)
    name = f"{function.__module__}.{function.__name__}"
    folder = cache_folder(name, _digest(fingerprint, options))
    if folder is None:
        return
    try:
        dispatcher._cache = _cache_in(folder, function, fingerprint)  # noqa: SLF001
    except Exception as error:
        _warn_once(type(error).__name__)
    else:
        _compile_in_turns(dispatcher, folder)


def _compile_in_turns(dispatcher: Any, folder: Path) -> None:
    """Have a process wait for another that is compiling this function, and then load its code."""
    compile_or_load = dispatcher.compile

    def compile_in_turn(signature: Any) -> Any:
        with ExitStack() as turn:
            if signature not in dispatcher.overloads:
                with suppress(Exception):  # the wait is too long, or the disk has no locks
                    turn.enter_context(FileLock(folder / "turn", timeout=LOCK_SECONDS))
            return compile_or_load(signature)

    dispatcher.compile = compile_in_turn


def _digest(fingerprint: str, options: str) -> str:
    """Digest all but the processor and the argument types, which numba itself tells apart."""
    settings = sorted(
        (name, value)
        for name, value in os.environ.items()
        if name.startswith("NUMBA_") and name not in HARMLESS_SETTINGS
    )
    versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
    parts = (fingerprint, JIT_SOURCE, options, versions, settings)
    return hashlib.sha256(ascii(parts).encode()).hexdigest()


class _Locator:
    """Answers numba's questions about where a function is cached."""

    folder: Path

    def __init__(self, file: str) -> None:
        self._py_file = file

    @classmethod
    def from_function(cls, function: Any, file: str) -> "_Locator":
        return cls(file)

    def get_cache_path(self) -> str:
        return str(self.folder)

    def ensure_cache_path(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)

    def get_source_stamp(self) -> str:
        return "see the folder's name"

    def get_disambiguator(self) -> str:
        return "code"


def _cache_in(chosen_folder: Path, function: Any, fingerprint: str) -> Any:
    """Return a numba cache. A damaged file or a full disk costs a compilation, never the run."""
    from numba.core.caching import CompileResultCacheImpl, FunctionCache

    class Locator(_Locator):
        folder = chosen_folder

    class Storage(CompileResultCacheImpl):
        _locator_classes = (Locator,)

    class Cache(FunctionCache):
        _impl_class = Storage

        def load_overload(self, signature: Any, context: Any) -> Any:
            try:
                return super().load_overload(signature, context)
            except Exception:
                for path in chosen_folder.glob("*.nb?"):
                    with suppress(OSError):
                        path.unlink()
                return None

        def save_overload(self, signature: Any, result: Any) -> None:
            if code_fingerprint(function) != fingerprint:
                return  # a module was reloaded, so this is not the code that the folder is for
            # Unlocked, two processes can give one file name to code for different types.
            with suppress(Exception), FileLock(chosen_folder / "lock", timeout=LOCK_SECONDS):
                super().save_overload(signature, result)

        def _index_key(self, signature: Any, codegen: Any) -> Any:
            # numba would not notice that two fields of one type have changed places.
            return super()._index_key(signature, codegen), _field_names(signature)

    disk_cache = Cache(function)
    if Path(disk_cache.cache_path) != chosen_folder:
        raise RuntimeError("numba chose another folder, where it could find stale code")
    return disk_cache


def _field_names(numba_types: Any) -> tuple[Any, ...]:
    """Return the fields of every named tuple among these types, nested as they are."""
    return tuple(
        (numba_type.fields, _field_names(numba_type))
        for numba_type in numba_types
        if isinstance(numba_type, numba.types.BaseNamedTuple)
    )


@cache
def _warn_once(cause: str) -> None:
    warnings.warn(
        f"cssmp cannot keep compiled code on disk with numba {numba.__version__} ({cause}). "
        "Results are the same, but every process has to compile first.",
        RuntimeWarning,
        stacklevel=1,
    )
