"""`cssmp bench`."""

import sys
from contextlib import redirect_stdout
from typing import Annotated

import typer


def bench(
    files: Annotated[list[str] | None, typer.Argument(help="Instance JSON, knapsack or BMCP files.")] = None,
    agents: Annotated[str | None, typer.Option(help="Comma-separated: built-in names or module:Class.")] = None,
    episodes: Annotated[int, typer.Option(help="Episodes per instance.")] = 100,
    seed: Annotated[int, typer.Option(help="Fixes the hidden states.")] = 0,
    jobs: Annotated[int, typer.Option(help="Worker processes.")] = 1,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of the table.")] = False,
) -> None:
    """Score agents on the same episodes."""
    from cssmp_env.generators.recommendation import default_instance

    from ..evaluation.runner import evaluate
    from ..registry import AGENTS
    from .output import show_json
    from .specs import load_agents

    with redirect_stdout(sys.stderr):
        results = evaluate(
            load_agents(agents or ",".join(AGENTS)), files or default_instance(), episodes, seed, jobs=jobs
        )
    show_json(results.summary()) if as_json else print(results)
