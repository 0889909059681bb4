"""`cssmp bench`."""

import shutil
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from .options import RESUME, AllowPickle, AsJson, Force, Scheduler, Seed

AGENTS_HELP = (
    "Comma-separated: built-in names (with any :option=value), module:Class, file.py:Class, or model folders. "
    "By default every built-in agent that can play."
)


def bench(
    files: Annotated[
        list[str] | None, typer.Argument(metavar="FILE", help="Instance JSON, knapsack or BMCP files.")
    ] = None,
    suite: Annotated[
        str | None, typer.Option(metavar="NAME", help="A frozen suite's test instances; see `cssmp list`.")
    ] = None,
    agents: Annotated[str | None, typer.Option(help=AGENTS_HELP)] = None,
    episodes: Annotated[int | None, typer.Option(help="Episodes per instance; 100 by default.")] = None,
    replay: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Play these recorded cases, one episode each.")
    ] = None,
    seed: Seed = 0,
    jobs: Annotated[int, typer.Option(help="Worker processes.")] = 1,
    scheduler: Scheduler = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep results and a report here; repeat to resume.")
    ] = None,
    ceiling: Annotated[bool, typer.Option(help="Show each agent's share of the optimum or the upper bound.")] = True,
    as_json: AsJson = False,
    allow_pickle: AllowPickle = False,
    force: Force = False,
    reuse: Annotated[
        bool, typer.Option("--reuse", help="Also keep what --out holds of your own agents: their code is unchanged.")
    ] = False,
    mask: Annotated[
        bool, typer.Option("--mask", help="Let SB3 zips that take no masks choose among the legal actions only.")
    ] = False,
) -> None:
    """Score agents on the same episodes. With no FILE or --suite, on the instance of CSSMP-v0."""
    from ..evaluation.reports.comparison import as_text
    from ..evaluation.runner import AgentError, CeilingError, evaluate
    from .output import tell
    from .precompile import compiling_ahead
    from .specs import default_agents, load_agents
    from .stdout import show_json

    with redirect_stdout(sys.stderr), compiling_ahead(agents is None and jobs == 1 and scheduler is None):
        instances = _instances(files or [], suite)
        players = default_agents(instances.values()) if agents is None else load_agents(agents, allow_pickle, mask)
        options: dict[str, Any] = {
            "replay": replay,
            "ceilings": ceiling,
            "out": out,
            "overwrite": force,
            "reuse": reuse,
            "jobs": jobs,
            "scheduler": scheduler,
        }
        try:
            results = evaluate(players, instances, episodes, seed, **options)
        except (AgentError, CeilingError) as error:
            results = error.results
        except KeyboardInterrupt:
            tell(f"Interrupted. {RESUME if out else 'With --out DIR, a run can be resumed.'}")
            raise
    if as_json:
        show_json(results.summary())
    elif results.agents:
        print(as_text(results.summary(), shutil.get_terminal_size((10_000, 0)).columns), flush=True)
    if out is not None:
        from ..evaluation.reports.page import write_report

        tell(f"Wrote {write_report(out, results)}, with the plots and every episode beside it.")
    for failure in results.failures:
        tell(f"\n{failure.traceback}error: {failure.describe(results.instance_names)}")
    is_our_fault = results.withheld is not None and results.withheld.is_our_fault
    if results.withheld and is_our_fault:
        tell(f"error: {results.withheld.reason}")
    if results.failures or is_our_fault:
        raise typer.Exit(1)


def _instances(files: list[str], suite: str | None) -> dict[str, Any]:
    from cssmp_env import InputError, load_suite
    from cssmp_env.engine import default_instance

    from ..evaluation.runner import named_instances

    if files and suite is not None:
        raise InputError("give either files or --suite, not both")
    if suite is not None:
        return load_suite(suite).instances()
    return named_instances(files) if files else {"CSSMP-v0": default_instance()}
