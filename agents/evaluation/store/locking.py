"""One writer per folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from cssmp_env import InputError
from cssmp_env.formats.storage import remove_unfinished_writes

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
    try:
        # The file is filelock's alone. If we deleted it too, one of us could hit the next run's.
        held = FileLock(folder / LOCK, blocking=False).acquire()
    except Timeout:
        raise InputError(
            f"{folder} is in use by another run; wait for it, or choose another folder"
        ) from None
    except OSError as error:
        raise InputError(f"{folder}: cannot write to it: {error.strerror or error}") from None
    with held:
        remove_unfinished_writes(folder)
        yield
