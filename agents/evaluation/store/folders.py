"""A folder that cssmp writes into: the names of its files, its lock, and its settings."""

import hashlib
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from cssmp_env import InputError
from cssmp_env.formats.storage import remove_unfinished_writes
from cssmp_env.utils.text import short_repr

# What cssmp may write into a folder.
RUN = "run.json"
EPISODES = "episodes.csv"
REPORT = "report.html"
PLOTS = "plots"
STUDY = "study.json"
TASKS = "units"  # a subfolder, with a file for each finished task of a run that is under way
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


def holds_run(folder: Path) -> bool:
    """Return whether the folder is that of one run, or of one study."""
    return (folder / RUN).exists() or (folder / STUDY).exists()


def run_subfolders(folder: Path) -> list[Path]:
    """Return the folders of runs that are directly inside a folder."""
    return sorted(path.parent for path in folder.glob(f"*/{RUN}"))


def agent_tag(agent: str) -> str:
    """Return what stands for an agent in the names of task files, which cannot hold every name."""
    return hashlib.sha256(ascii(agent).encode()).hexdigest()[:12]


def remove_tasks(folder: Path, agent: str | None = None) -> int:
    """Remove one agent's stored tasks, or else all. Return how many there were."""
    pattern = "*" if agent is None else f"{agent_tag(agent)}*"
    own_name = re.compile(r"(ceiling|[0-9a-f]{12}-\d+)-\d+\.npz")
    paths = [path for path in (folder / TASKS).glob(pattern) if own_name.fullmatch(path.name)]
    for path in paths:
        path.unlink()
    remove_unfinished_writes(folder / TASKS)
    with suppress(OSError):  # unless it is empty
        (folder / TASKS).rmdir()
    return len(paths)


def require_same_settings(folder: Path, stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    """Refuse to go on in a folder that was written with other settings.

    Args:
        folder: The folder, for the message.
        stored: Its settings, as they were read from JSON.
        wanted: The present settings.

    Raises:
        InputError: They differ. The message names the first difference.
    """
    as_json_reads = json.loads(json.dumps(wanted))
    if difference := _first_difference([], stored, as_json_reads):
        raise InputError(
            f"{folder} holds a run with other settings ({difference}); "
            "repeat its own options, choose another folder, or replace it with `overwrite=True`"
        )


def _first_difference(path: list[str], stored: Any, wanted: Any) -> str | None:
    if isinstance(stored, list) and isinstance(wanted, list) and len(stored) == len(wanted):
        return _first_difference(path, dict(enumerate(stored)), dict(enumerate(wanted)))
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for key in stored | wanted:
            difference = _first_difference([*path, str(key)], stored.get(key), wanted.get(key))
            if difference is not None:
                return difference
        return None
    if stored == wanted:
        return None
    return f"{'.'.join(path)} is {_setting_text(stored)} there and {_setting_text(wanted)} here"


def _setting_text(value: object) -> str:
    if value is None:
        return "absent"
    if isinstance(value, dict):
        return "present"
    return short_repr(value)
