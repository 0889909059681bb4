"""One writer per folder."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from cssmp_env import InputError

LOCK = ".cssmp-lock"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder's lock, and make the folder if there is none.

    The operating system drops the lock with the process, so a killed run leaves nothing locked.

    Raises:
        InputError: Another run holds the lock, or the folder cannot be written to.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; a folder is needed")
    is_new = not folder.exists()
    lock = FileLock(folder / LOCK, blocking=False)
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
        # The file goes while the lock is still held. filelock never locks a deleted file.
        with suppress(OSError):
            (folder / LOCK).unlink()
            if is_new:
                folder.rmdir()  # which fails if anything was written
        lock.release()
