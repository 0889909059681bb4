"""Chooses where compiled code is kept, always outside the package, and prunes old versions."""

import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import platformdirs

KEPT_VERSIONS = 8  # of each function; several environments may be in use side by side
DIGEST_LENGTH = 16


def cache_folder(name: str, digest: str) -> Path | None:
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
