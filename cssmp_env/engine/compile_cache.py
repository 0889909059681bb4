"""Keeps compiled code on disk, outside the package, in a folder named after everything that it was compiled from.

numba's own cache lives in the package, and follows a function's own file but not the functions that it calls.
"""

import hashlib
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from filelock import FileLock
from numba.core.caching import CompileResultCacheImpl, FunctionCache

KEPT_FOLDERS = 8  # per package; several environments may be in use side by side
LOCK_SECONDS = 20
HARMLESS_SETTINGS = ("NUMBA_CACHE_DIR", "NUMBA_DEBUG_CACHE", "NUMBA_NUM_THREADS")


@cache
def source_digest(package: str) -> str:
    """Changes with any source file of the package, or of cssmp_env, which every compiled function may call."""
    digest = hashlib.sha256(b"" if package == "cssmp_env" else source_digest("cssmp_env").encode())
    root = Path(sys.modules[package].__path__[0])
    for path in sorted(root.rglob("*.py")):
        with suppress(OSError):  # an editor's lock file may be a broken link
            digest.update(path.read_bytes() + path.relative_to(root).as_posix().encode())
    return digest.hexdigest()[:16]


@cache
def cache_folder(package: str) -> Path | None:
    """None if nothing is writable. numba itself tells processors and argument types apart within the folder."""
    settings = sorted(
        pair
        for pair in os.environ.items()
        if pair[0][:6] == "NUMBA_" and pair[0] not in HARMLESS_SETTINGS
    )
    parts = (
        source_digest(package),
        sys.version,
        numba.__version__,
        llvmlite.__version__,
        np.__version__,
        settings,
    )
    name = f"{package}-{hashlib.sha256(ascii(parts).encode()).hexdigest()[:16]}"
    for find_root in (_chosen_root, _users_root, _temporary_root):
        with suppress(
            OSError, KeyError, RuntimeError
        ):  # the last two: no such setting, and no home
            folder = find_root() / name
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            os.utime(folder)
            _prune(folder.parent, package)
            return folder
    return None


def _chosen_root() -> Path:
    if not os.environ["NUMBA_CACHE_DIR"]:
        raise KeyError("NUMBA_CACHE_DIR")
    return Path(os.environ["NUMBA_CACHE_DIR"], "cssmp").absolute()


def _users_root() -> Path:
    root = platformdirs.user_cache_path("cssmp", appauthor=False)
    if not root.is_absolute():
        raise RuntimeError("there is no home folder")
    return root


def _temporary_root() -> Path:
    """Cached code gets run, so a folder that someone else could write to is never used."""
    if not hasattr(os, "getuid"):  # on Windows the temporary folder is the user's own
        return Path(tempfile.gettempdir(), "cssmp")
    root = Path(tempfile.gettempdir(), f"cssmp-{os.getuid()}")
    root.mkdir(mode=0o700, exist_ok=True)
    if root.lstat().st_uid != os.getuid() or root.lstat().st_mode & 0o077:
        raise PermissionError(root)
    return root


def _prune(root: Path, package: str) -> None:
    with suppress(OSError):  # another process may be pruning too
        folders = sorted(
            root.glob(f"{package}-{'[0-9a-f]' * 16}"), key=os.path.getmtime, reverse=True
        )
        for folder in folders[KEPT_FOLDERS:]:
            shutil.rmtree(folder, ignore_errors=True)


class _Locator:
    """What numba asks about where a function is cached."""

    def __init__(self, function: Any, file: str) -> None:
        self._py_file, self._module = file, function.__module__
        self._folder = cache_folder(self._module.partition(".")[0])

    @classmethod
    def from_function(cls, function: Any, file: str) -> "_Locator | None":
        locator = cls(function, file)
        return locator if locator._folder else None

    def get_cache_path(self) -> str:
        return str(self._folder)

    def ensure_cache_path(self) -> None:
        os.makedirs(self.get_cache_path(), exist_ok=True)

    def get_source_stamp(self) -> str:
        return "see the folder's name"

    def get_disambiguator(self) -> str:
        return self._module


class _Implementation(CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class _Cache(FunctionCache):
    """A damaged file, a full disk or a pruned folder costs a compilation, and never the run."""

    _impl_class = _Implementation

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            for path in Path(self.cache_path).glob(f"{self._impl.filename_base}.*"):
                with suppress(OSError):
                    path.unlink()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        # Unlocked, two processes can give one file name to code for different argument types.
        with suppress(Exception), FileLock(Path(self.cache_path, "lock"), timeout=LOCK_SECONDS):
            super().save_overload(signature, result)


def keep_on_disk(dispatcher: Any) -> Any:
    """In place of numba's `cache=True`."""
    with suppress(
        RuntimeError, AttributeError
    ):  # nowhere to write; or NUMBA_DISABLE_JIT left a plain function
        dispatcher._cache = _Cache(dispatcher.py_func)  # noqa: SLF001
    return dispatcher
