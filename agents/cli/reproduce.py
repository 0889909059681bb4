"""`cssmp reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from .options import RESUME, AsJson, Force, Scheduler, Seed
from .output import print_to_stderr, show_json

MAX_DEFAULT_JOBS = 8


def reproduce(
    only: Annotated[
        str | None, typer.Option(metavar="EXPERIMENT", help="recommendation or active-learning.")
    ] = None,
    preset: Annotated[
        str, typer.Option(help="Of active learning: paper, or default for longer episodes.")
    ] = "paper",
    episodes: Annotated[int, typer.Option(help="Episodes per instance.")] = 100,
    seed: Seed = 0,
    jobs: Annotated[
        int | None,
        typer.Option(help=f"Worker processes; by default one per core, up to {MAX_DEFAULT_JOBS}."),
    ] = None,
    scheduler: Scheduler = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="For results, plots and report; repeat to resume.")
    ] = Path("runs/reproduce"),
    as_json: AsJson = False,
    force: Force = False,
    cost_rounding: Annotated[
        str,
        typer.Option(
            metavar="DIRECTION",
            help="up, as the paper prints its costs; or down, a conjecture about its experiments.",
        ),
    ] = "up",
) -> None:
    """Run the paper's two experiments, and count wins as it does."""
    import loky

    from cssmp_env.generators.active_learning import PRESETS
    from cssmp_env.utils.options import unknown_name_error

    from ..evaluation.reports.page import write_study_report
    from ..evaluation.reproduction import (
        COST_ROUNDINGS,
        EXPERIMENTS,
        StudyFile,
        load_study,
        run_experiments,
        win_counts,
        win_table,
    )

    if only is not None and only not in EXPERIMENTS:
        raise unknown_name_error("experiment", only, EXPERIMENTS)
    if preset not in PRESETS:
        raise unknown_name_error("preset", preset, PRESETS)
    if cost_rounding not in COST_ROUNDINGS:
        raise unknown_name_error("cost rounding", cost_rounding, COST_ROUNDINGS)
    if jobs is None:
        jobs = 1 if scheduler else min(loky.cpu_count(), MAX_DEFAULT_JOBS)

    experiments = [only] if only else list(EXPERIMENTS)
    settings = StudyFile.model_validate(
        {"preset": preset, "episodes": episodes, "seed": seed, "cost_rounding": cost_rounding}
    )
    try:
        run_experiments(out, experiments, settings, force, jobs=jobs, scheduler=scheduler)
    except KeyboardInterrupt:
        print_to_stderr(f"Interrupted. {RESUME}")
        raise

    study = load_study(out)
    if as_json:
        summaries = {experiment: results.summary() for experiment, results in study.items()}
        show_json(
            {"cost_rounding": cost_rounding, "claims": win_counts(study), "experiments": summaries}
        )
    else:
        print(win_table(study, cost_rounding).to_text(), flush=True)
    report = write_study_report(out)
    print_to_stderr(f"Wrote {report}, with the plots and every episode beside it.")
