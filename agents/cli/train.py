"""`cssmp train`."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from .options import Force

MOST_SEEDS = 1000
SUITE_HELP = "Comma-separated; one named twice is drawn twice as often. By default recommendation."
ALGORITHM_HELP = "maskable-ppo, with the item-wise policy; or stock ppo, a2c or dqn, with an MLP."
FEATURES_HELP = "Of the item features: 1, or 2, which sees information and losses. By default 1, and 2 with --broad."


def train(
    file: Annotated[
        str | None,
        typer.Argument(metavar="FILE", help="Train on this instance instead of a suite."),
    ] = None,
    suite: Annotated[str | None, typer.Option(metavar="NAMES", help=SUITE_HELP)] = None,
    broad: Annotated[
        bool,
        typer.Option(
            "--broad", help="Train on instances of every kind and size, as the agent ppo was."
        ),
    ] = False,
    algorithm: Annotated[
        str, typer.Option("--algorithm", "--algo", help=ALGORITHM_HELP)
    ] = "maskable-ppo",
    features: Annotated[int | None, typer.Option(metavar="VERSION", help=FEATURES_HELP)] = None,
    steps: Annotated[
        int | None,
        typer.Option(
            help="Environment steps. The default takes a few minutes, or about ten with --broad."
        ),
    ] = None,
    seed: Annotated[
        list[str] | None,
        typer.Option(
            "--seed",
            "--seeds",
            metavar="SEEDS",
            help="0 by default. Several, as 0,1,2 or 0-4, go to DIR/seed-N.",
        ),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The model's folder.")] = Path(
        "runs/model"
    ),
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the last checkpoint of the same command.")
    ] = False,
    force: Force = False,
    jobs: Annotated[int, typer.Option(help="How many seeds to train at a time.")] = 1,
) -> None:
    """Train a policy, and keep the checkpoint that validates best."""
    import shlex

    from ..extras import require_extra
    from .output import tell

    require_extra("rl", "cssmp train")
    from ..evaluation.executors import open_workers

    suites, seeds = (
        None if suite is None else [name.strip() for name in suite.split(",")],
        _seeds(seed or ["0"]),
    )
    options: dict[str, Any] = {
        "suites": suites,
        "instance": file,
        "algorithm": algorithm.lower(),
        "steps": steps,
    }
    options |= {
        "broad": broad,
        "features": features,
        "resume": resume,
        "overwrite": force,
        "progress": jobs == 1,
    }
    folders = {one: out / f"seed-{one}" if len(seeds) > 1 else out for one in seeds}
    _require_room(out, list(folders.values()), resume or force)
    try:
        with open_workers(min(jobs, len(seeds))) as workers:
            for label, run in workers.run(
                (f"seed {one}", _train, (folders[one], one, options)) for one in seeds
            ):
                kept = f"With {label}, kept" if len(seeds) > 1 else "Kept"
                print(
                    f"{kept} the model from step {run.steps[run.best]:,} "
                    f"of {run.steps[-1]:,}; in validation it earned {run.scores[run.best]:.1%} of greedy-tuned.",
                    flush=True,
                )
    except KeyboardInterrupt:
        tell("Interrupted. Repeat the command with --resume to go on from the last checkpoint.")
        raise
    if file:
        words = [file, "--agents", f"{out},greedy-tuned,scg"]
    else:
        names = ",".join(dict.fromkeys(suites or ["all" if broad else "recommendation"]))
        words = ["--suite", names, "--agents", str(out), "--baselines"]
    words += ["--group", f"{out.name or 'mine'}={out / 'seed-*'}"] * (len(seeds) > 1)
    words += ["--out", f"{out.absolute() if not out.name else out}-scores"]
    tell(f"Score it with: {shlex.join(['cssmp', 'bench', *words])}")


def _train(folder: Path, seed: int, options: dict[str, Any]) -> Any:
    from ..training import trainer

    return trainer.train(folder, seed=seed, **options)


def _seeds(words: list[str]) -> list[int]:
    from cssmp_env import InputError
    from cssmp_env.utils.text import shown

    seeds: list[int] = []
    for part in (part for word in words for part in word.split(",")):
        match = re.fullmatch(r"\s*\+?(\d{1,20})(?:-(\d{1,20}))?\s*", part)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (1, 0)
        if not 0 <= last - first < MOST_SEEDS - len(seeds) or last >= 2**32:
            raise InputError(
                f"--seed {shown(part)}: expected up to {MOST_SEEDS} seeds below 2**32, as in 3 or 0,1,2 or 0-4"
            )
        seeds += range(first, last + 1)
    if len(set(seeds)) < len(seeds):
        raise InputError(f"--seed names {max(seeds, key=seeds.count)} more than once")
    return seeds


def _require_room(out: Path, folders: list[Path], may_exist: bool) -> None:
    """Before the first seed, so that a late one is not refused after hours."""
    from cssmp_env import InputError

    if len(folders) > 1 and (out / "config.json").exists():
        raise InputError(
            f"{out} holds a single model, but several seeds need a folder each inside it; choose another"
        )
    for folder in folders[1:]:
        if (folder / "config.json").exists() and not may_exist:
            raise InputError(
                f"{folder} already holds a model; pass --resume to go on, or --force to replace it"
            )
