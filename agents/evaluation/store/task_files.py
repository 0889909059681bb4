"""The finished tasks of a run that is under way, in a file each.

A file holds a digest of all the settings behind it, and is read only under that same digest.
"""

import hashlib
import io
import re
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from cssmp_env.formats.storage import remove_unfinished_writes, write_atomically

from ..adjusting.returns import Adjusted
from ..playing.tasks import CeilingTask, Played, Task
from ..records import Ceiling

TASKS = "units"  # the subfolder's name in the format
TAG_LENGTH = 12
OWN_FILE = re.compile(rf"(ceiling|[0-9a-f]{{{TAG_LENGTH}}}-\d+)-\d+\.npz")
COLUMN = "column:"  # the prefix of the arrays that are `Played.columns`
TALLY = "tally:"  # and of those that are the fields of `Played.tally`


def load_task(folder: Path, task: Task, settings_digest: str) -> Played | Ceiling | None:
    """Return a task's stored result, or None if the task is still to be done."""
    try:
        with np.load(_path(folder, task), allow_pickle=False) as file:
            arrays = dict(file)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return None
    if str(arrays.pop("settings", "")) != settings_digest:
        return None

    columns = {}
    tally_fields = {}
    fields = {}
    for name, array in arrays.items():
        value = array.item() if array.ndim == 0 else array
        if name.startswith(COLUMN):
            columns[name.removeprefix(COLUMN)] = value
        elif name.startswith(TALLY):
            tally_fields[name.removeprefix(TALLY)] = value
        else:
            fields[name] = value
    if isinstance(task, CeilingTask):
        return Ceiling(**fields)
    return Played(columns, **fields, tally=Adjusted(**tally_fields) if tally_fields else None)


def save_task(folder: Path, task: Task, settings_digest: str, result: Played | Ceiling) -> None:
    """Store a task's result."""
    arrays: dict[str, Any]
    if isinstance(result, Ceiling):
        arrays = result._asdict()
    else:
        arrays = dict(vars(result))
        for name, column in arrays.pop("columns").items():
            arrays[COLUMN + name] = column
        tally = arrays.pop("tally")
        if tally is not None:
            arrays |= {TALLY + name: value for name, value in vars(tally).items()}
    buffer = io.BytesIO()
    np.savez(buffer, settings=settings_digest, **arrays)
    write_atomically(_path(folder, task), buffer.getvalue())


def remove_tasks(folder: Path, agent: str | None = None) -> int:
    """Remove one agent's stored tasks, or else all. Return how many there were."""
    pattern = "*" if agent is None else f"{_tag(agent)}*"
    paths = [path for path in (folder / TASKS).glob(pattern) if OWN_FILE.fullmatch(path.name)]
    for path in paths:
        path.unlink()
    remove_unfinished_writes(folder / TASKS)
    with suppress(OSError):  # unless it is empty
        (folder / TASKS).rmdir()
    return len(paths)


def _path(folder: Path, task: Task) -> Path:
    if isinstance(task, CeilingTask):
        return folder / TASKS / f"ceiling-{task.instance}.npz"
    return folder / TASKS / f"{_tag(task.agent)}-{task.instance}-{task.first}.npz"


def _tag(agent: str) -> str:
    """Return what stands for the agent in file names, which cannot hold every name."""
    return hashlib.sha256(ascii(agent).encode()).hexdigest()[:TAG_LENGTH]
