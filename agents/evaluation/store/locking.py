"""One writer per folder."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from cssmp_env import InputError

LOCK = ".cssmp-lock"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The operating system holds the lock, and drops it with the process, so a killed run leaves nothing locked."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; a folder is needed")
    lock, is_new = FileLock(folder / LOCK, blocking=False), not folder.exists()
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"{folder} is in use by another run; wait for it, or choose another folder"
        ) from None
    except OSError as error:
        raise InputError(f"{folder}: cannot write to it: {error.strerror or error}") from None
    try:
        yield
    finally:
        with suppress(
            OSError
        ):  # while it is still held; filelock never takes a lock on a deleted file
            (folder / LOCK).unlink()
            if is_new:
                folder.rmdir()  # only if nothing was written
        lock.release()
