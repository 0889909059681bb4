"""Finished units of a run that is under way, a file each. Each is read only under its own settings."""

import hashlib
import io
import re
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from cssmp_env.formats.storage import write_atomically

from ..playing.units import Played, Unit
from ..records import Ceiling

UNITS = "units"
UNIT_FILE = re.compile(r"(ceiling|[0-9a-f]{12}-\d+)-\d+\.npz|\.[0-9a-f]{32}\.part")


def load_unit(folder: Path, unit: Unit | int, settings: str) -> Played | Ceiling | None:
    """A unit's outcome, or with a number that instance's ceiling; None if it is still to be done."""
    try:
        with np.load(_path(folder, unit), allow_pickle=False) as file:
            arrays = dict(file)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return None
    if str(arrays.pop("settings", "")) != settings:
        return None
    if not isinstance(unit, Unit):
        return Ceiling(float(arrays["value"]), bool(arrays["exact"]))
    curve, outcomes, (planning, deciding, decisions, certain) = map(
        arrays.pop, ("curve", "outcomes", "totals")
    )
    return Played(arrays, curve, planning, deciding, int(decisions), outcomes, bool(certain))


def save_unit(folder: Path, unit: Unit | int, settings: str, outcome: Played | Ceiling) -> None:
    if isinstance(outcome, Ceiling):
        arrays = outcome._asdict()
    else:
        totals = [
            outcome.planning_seconds,
            outcome.decision_seconds,
            outcome.decisions,
            outcome.is_certain,
        ]
        arrays = {
            "curve": outcome.curve,
            "outcomes": outcome.outcomes,
            "totals": totals,
            **outcome.columns,
        }
    np.savez(buffer := io.BytesIO(), settings=settings, **arrays)
    write_atomically(_path(folder, unit), buffer.getvalue())


def remove_units(folder: Path, agent: str | None = None) -> int:
    """One agent's, or all. Returns how many there were."""
    paths = [
        path
        for path in (folder / UNITS).glob(f"{_tag(agent) if agent else ''}*")
        if UNIT_FILE.fullmatch(path.name)
    ]
    for path in paths:
        path.unlink()
    with suppress(OSError):
        (folder / UNITS).rmdir()
    return len(paths)


def _path(folder: Path, unit: Unit | int) -> Path:
    name = (
        f"{_tag(unit.agent)}-{unit.instance}-{unit.first}"
        if isinstance(unit, Unit)
        else f"ceiling-{unit}"
    )
    return folder / UNITS / f"{name}.npz"


def _tag(agent: str) -> str:
    """Stands for the agent in file names, which cannot hold every name."""
    return hashlib.sha256(ascii(agent).encode()).hexdigest()[:12]
