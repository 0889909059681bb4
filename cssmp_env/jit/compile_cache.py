"""Keeps compiled code on disk, in a folder that is named after all that it was compiled from.

numba's own `cache=True` writes into the package, and notices an edit to a function's own file but
not to the functions that it calls. So an edited rule would go on running in its old form. This
module derives from numba's private cache classes. If those change, a warning says so, and each
process compiles for itself.
"""

import hashlib
import os
import shutil
import sys
import tempfile
import warnings
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from filelock import FileLock

from .call_graph import code_fingerprint

KEPT_VERSIONS = 8  # of each function; several environments may be in use side by side
DIGEST_LENGTH = 16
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
    folder = _writable_folder(name, _digest(fingerprint, options))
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


def _writable_folder(name: str, digest: str) -> Path | None:
    """Return a writable folder for this version of a function, or None if there is none."""
    for find_root in (_chosen_root, _users_root, _temporary_root):
        with suppress(OSError):
            root = find_root()
            if root is None:
                continue
            folder = root / f"{name}-{digest[:DIGEST_LENGTH]}"
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            os.utime(folder)  # marks it as recently used
            _prune(root, name)
            return folder
    return None


def _chosen_root() -> Path | None:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    if not chosen:
        return None
    return Path(chosen, "cssmp").absolute()


def _users_root() -> Path | None:
    try:
        root = platformdirs.user_cache_path("cssmp", appauthor=False)
    except (KeyError, RuntimeError):  # there is no home folder
        return None
    return root if root.is_absolute() else None


def _temporary_root() -> Path | None:
    """Cached code gets run, so a folder that someone else could write to is never used."""
    if not hasattr(os, "getuid"):  # on Windows the temporary folder is the user's own
        return Path(tempfile.gettempdir(), "cssmp")
    root = Path(tempfile.gettempdir(), f"cssmp-{os.getuid()}")
    root.mkdir(mode=0o700, exist_ok=True)
    status = root.lstat()
    is_private = status.st_uid == os.getuid() and not status.st_mode & 0o077
    return root if is_private else None


def _prune(root: Path, name: str) -> None:
    pattern = f"{name}-{'[0-9a-f]' * DIGEST_LENGTH}"
    with suppress(OSError):  # another process may be pruning too
        newest_first = sorted(root.glob(pattern), key=os.path.getmtime, reverse=True)
        for folder in newest_first[KEPT_VERSIONS:]:
            shutil.rmtree(folder, ignore_errors=True)


def _cache_in(folder: Path, function: Any, fingerprint: str) -> Any:
    """Return a numba cache. A damaged file or a full disk costs a compilation, never the run."""
    from numba.core.caching import CompileResultCacheImpl, FunctionCache

    class Locator:
        """Answers numba's questions about where a function is cached."""

        _py_file = function.__code__.co_filename

        @classmethod
        def from_function(cls, function: Any, file: str) -> "Locator":
            return cls()

        def get_cache_path(self) -> str:
            return str(folder)

        def ensure_cache_path(self) -> None:
            folder.mkdir(parents=True, exist_ok=True)

        def get_source_stamp(self) -> str:
            return "see the folder's name"

        def get_disambiguator(self) -> str:
            return "code"

    class Storage(CompileResultCacheImpl):
        _locator_classes = (Locator,)

    class Cache(FunctionCache):
        _impl_class = Storage

        def load_overload(self, signature: Any, context: Any) -> Any:
            try:
                return super().load_overload(signature, context)
            except Exception:
                for path in folder.glob("*.nb?"):
                    with suppress(OSError):
                        path.unlink()
                return None

        def save_overload(self, signature: Any, result: Any) -> None:
            if code_fingerprint(function) != fingerprint:
                return  # a module was reloaded, so this is not the code that the folder is for
            # Unlocked, two processes can give one file name to code for different types.
            with suppress(Exception), FileLock(folder / "lock", timeout=LOCK_SECONDS):
                super().save_overload(signature, result)

        def _index_key(self, signature: Any, codegen: Any) -> Any:
            # numba would not notice that two fields of one type have changed places.
            return super()._index_key(signature, codegen), _field_names(signature)

    disk_cache = Cache(function)
    if Path(disk_cache.cache_path) != folder:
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
