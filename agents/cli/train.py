"""`cssmp train`."""

from pathlib import Path
from typing import Annotated

import typer

from .options import Force, Seed

SUITE_HELP = "Comma-separated; one named twice is drawn twice as often. By default recommendation."
ALGORITHM_HELP = "maskable-ppo, with the item-wise policy; or stock ppo, a2c or dqn, with an MLP."


def train(
    file: Annotated[
        str | None, typer.Argument(metavar="FILE", help="Train on this instance instead of a suite.")
    ] = None,
    suite: Annotated[str | None, typer.Option(metavar="NAMES", help=SUITE_HELP)] = None,
    algorithm: Annotated[str, typer.Option("--algorithm", "--algo", help=ALGORITHM_HELP)] = "maskable-ppo",
    steps: Annotated[
        int | None, typer.Option(help="Environment steps, rounded up to whole rollouts. The default takes minutes.")
    ] = None,
    seed: Seed = 0,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The model's folder.")] = Path("runs/model"),
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the last checkpoint of the same command.")
    ] = False,
    force: Force = False,
) -> None:
    """Train a policy, and keep the checkpoint that validates best."""
    import shlex

    from ..extras import require_extra
    from .output import tell

    require_extra("rl", "cssmp train")
    from ..training import trainer

    suites = None if suite is None else [name.strip() for name in suite.split(",")]
    try:
        run = trainer.train(
            out,
            suites,
            instance=file,
            algorithm=algorithm.lower(),
            steps=steps,
            seed=seed,
            resume=resume,
            overwrite=force,
        )
    except KeyboardInterrupt:
        tell("Interrupted. Repeat the command with --resume to go on from the last checkpoint.")
        raise
    print(
        f"Kept the model from step {run.steps[run.best]:,} of {run.steps[-1]:,}; "
        f"in validation it earned {run.scores[run.best]:.1%} of greedy-tuned."
    )
    source = [file] if file else ["--suite", (suites or ["recommendation"])[0]]
    tell(f"Score it with: {shlex.join(['cssmp', 'bench', *source, '--agents', f'{out},greedy-tuned,scg'])}")
