"""The folder of `cssmp reproduce`, format "cssmp-study": study.json, and a run per experiment."""

from pathlib import Path

from cssmp_env.formats.documents import Schema, read_document

from ..results import Results
from .run_files import RUN, STUDY, load_results

FORMAT, VERSION = "cssmp-study", 1
EXPERIMENTS = ("recommendation", "active-learning")


class StudyFile(Schema):
    """study.json: what the runs in the folder's subfolders have in common."""

    preset: str
    episodes: int
    seed: int


def read_study(folder: Path) -> StudyFile:
    return read_document(folder / STUDY, StudyFile, FORMAT, VERSION)


def load_study(folder: Path) -> dict[str, Results]:
    read_study(folder)
    return {
        name: load_results(folder / name) for name in EXPERIMENTS if (folder / name / RUN).exists()
    }
