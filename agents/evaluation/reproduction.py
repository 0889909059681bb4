"""Runs the paper's two experiments."""

from contextlib import nullcontext
from pathlib import Path
from typing import Any

from cssmp_env import load_suite
from cssmp_env.formats.documents import document_bytes
from cssmp_env.formats.storage import write_atomically
from cssmp_env.suites import PAPER_ACTIVE_LEARNING
from cssmp_env.utils.options import whole_number

from .identity import require_same_settings
from .reports.claims import GREEDY
from .runner import evaluate
from .store.locking import locked
from .store.run_files import STUDY, claim_folder
from .store.study_files import EXPERIMENTS, FORMAT, VERSION, StudyFile, read_study


def run_experiments(
    folder: Path, experiments: list[str], study: StudyFile, overwrite: bool, **workers: Any
) -> None:
    """Run, or resume, each experiment in a subfolder. `workers` are `evaluate`'s jobs and scheduler."""
    whole_number("episodes", study.episodes)
    whole_number("seed", study.seed, 0)
    with locked(folder):
        _run_experiments(folder, experiments, study, overwrite, workers)


def _run_experiments(
    folder: Path, experiments: list[str], study: StudyFile, overwrite: bool, workers: Any
) -> None:
    if overwrite or not (folder / STUDY).exists():
        for part in (folder, *(folder / name for name in EXPERIMENTS)):
            with nullcontext() if part == folder else locked(part):
                claim_folder(part, overwrite)
        write_atomically(folder / STUDY, document_bytes(study, FORMAT, VERSION))
    require_same_settings(folder, read_study(folder).model_dump(), study.model_dump())
    for name in experiments:
        suite = (
            PAPER_ACTIVE_LEARNING
            if (name, study.preset) == ("active-learning", "paper")
            else load_suite(name)
        )
        evaluate(
            ["scg", "cg", *GREEDY],
            suite.instances(),
            study.episodes,
            study.seed,
            out=folder / name,
            **workers,
        )
