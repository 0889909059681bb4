"""`cssmp reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from .options import RESUME, AsJson, Episodes, Force, Scheduler, Seed


def reproduce(
    only: Annotated[
        str | None, typer.Option(metavar="EXPERIMENT", help="recommendation or active-learning.")
    ] = None,
    preset: Annotated[
        str, typer.Option(help="Of active learning: paper, or default for longer episodes.")
    ] = "paper",
    episodes: Episodes = 100,
    seed: Seed = 0,
    jobs: Annotated[
        int | None, typer.Option(help="Worker processes; by default one per core, up to 8.")
    ] = None,
    scheduler: Scheduler = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="For results, plots and report; repeat to resume.")
    ] = Path("runs/reproduce"),
    as_json: AsJson = False,
    force: Force = False,
) -> None:
    """Run the paper's two experiments, and count wins as it does."""
    import loky

    from cssmp_env.generators.active_learning import PRESETS
    from cssmp_env.utils.options import unknown

    from ..evaluation.reports.claims import win_counts, win_table
    from ..evaluation.reports.page import write_study_report
    from ..evaluation.reproduction import run_experiments
    from ..evaluation.store.study_files import EXPERIMENTS, StudyFile, load_study
    from .output import show_table, tell
    from .stdout import show_json

    if only is not None and only not in EXPERIMENTS:
        raise unknown("experiment", only, EXPERIMENTS)
    if preset not in PRESETS:
        raise unknown("preset", preset, PRESETS)
    if jobs is None:
        jobs = 1 if scheduler else min(loky.cpu_count(), 8)
    experiments = [only] if only else list(EXPERIMENTS)
    settings = StudyFile(preset=preset, episodes=episodes, seed=seed)
    try:
        run_experiments(out, experiments, settings, force, jobs=jobs, scheduler=scheduler)
    except KeyboardInterrupt:
        tell(f"Interrupted. {RESUME}")
        raise
    study = load_study(out)
    if as_json:
        show_json(
            {
                "claims": win_counts(study),
                "experiments": {name: one.summary() for name, one in study.items()},
            }
        )
    else:
        header, rows, note = win_table(study)
        show_table(header, rows)
        print(f"\n{note}", flush=True)
    tell(f"Wrote {write_study_report(out)}, with the plots and every episode beside it.")
