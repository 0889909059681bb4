"""The folder of `cssmp reproduce`, format "cssmp-study": study.json, and a run per experiment."""

from pathlib import Path
from typing import Literal

from cssmp_env.formats.documents import Schema, document_bytes, read_document
from cssmp_env.formats.storage import write_atomically

from ..results import Results
from .folders import RUN, STUDY
from .run_files import load_results

FORMAT = "cssmp-study"
VERSION = 2
EXPERIMENTS = ("recommendation", "active-learning")
COST_ROUNDINGS = ("up", "down")


class StudyFile(Schema):
    """study.json: what the runs in the folder's subfolders have in common."""

    preset: str
    episodes: int
    seed: int
    cost_rounding: Literal["up", "down"] = "up"  # Version 1 lacks this key.


def write_study(folder: Path, study: StudyFile) -> None:
    """Write the folder's study.json."""
    write_atomically(folder / STUDY, document_bytes(study, FORMAT, VERSION))


def read_study(folder: Path) -> StudyFile:
    """Read the folder's study.json."""
    return read_document(folder / STUDY, StudyFile, FORMAT, VERSION)


def load_study(folder: Path) -> dict[str, Results]:
    """Read the results of each experiment that the folder holds, by its name."""
    read_study(folder)  # refuses a folder that holds no study
    return {
        name: load_results(folder / name) for name in EXPERIMENTS if (folder / name / RUN).exists()
    }
