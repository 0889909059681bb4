"""`cssmp bench`."""

import shutil
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from .options import RESUME, AllowPickle, AsJson, Baselines, Force, Groups, Scheduler, Seed

AGENTS_HELP = (
    "Comma-separated: built-in names (with any :option=value), module:Class, file.py:Class, or model folders, "
    "where * matches any text. "
    "By default every built-in agent that can play."
)


def bench(
    files: Annotated[
        list[str] | None,
        typer.Argument(metavar="FILE", help="Instance JSON, knapsack or BMCP files."),
    ] = None,
    suite: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAMES",
            help="Frozen suites' test instances, comma-separated, or all; see `cssmp list`.",
        ),
    ] = None,
    agents: Annotated[str | None, typer.Option(help=AGENTS_HELP)] = None,
    episodes: Annotated[
        int | None, typer.Option(help="Episodes per instance; 100 by default.")
    ] = None,
    replay: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Play these recorded cases, one episode each."),
    ] = None,
    seed: Seed = 0,
    jobs: Annotated[int, typer.Option(help="Worker processes.")] = 1,
    scheduler: Scheduler = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep results and a report here; repeat to resume."),
    ] = None,
    ceiling: Annotated[
        bool, typer.Option(help="Show each agent's share of the optimum or the upper bound.")
    ] = True,
    as_json: AsJson = False,
    allow_pickle: AllowPickle = False,
    force: Force = False,
    reuse: Annotated[
        bool,
        typer.Option(
            "--reuse",
            help="Also keep what --out holds of your own agents: their code is unchanged.",
        ),
    ] = False,
    mask: Annotated[
        bool,
        typer.Option(
            "--mask", help="Let SB3 zips that take no masks choose among the legal actions only."
        ),
    ] = False,
    baselines: Baselines = False,
    group: Groups = None,
) -> None:
    """Score agents on the same episodes. With no FILE or --suite, on the instance of CSSMP-v0."""
    from ..evaluation.combining import members_of
    from ..evaluation.comparing import compare
    from ..evaluation.runner import AgentError, CeilingError, checked_pairings, evaluate
    from .output import tell
    from .precompile import compiling_ahead
    from .specs import default_agents, load_agents, parse_groups
    from .stdout import show_json

    is_default = agents is None and not baselines
    with (
        redirect_stdout(sys.stderr),
        compiling_ahead(is_default and jobs == 1 and scheduler is None),
    ):
        problems, groups, runs, failed = (
            _problems(files or [], suite or []),
            parse_groups(group),
            [],
            [],
        )
        named = {} if agents is None else load_agents(agents, allow_pickle, mask)
        if mask and not any(getattr(agent, "is_masked", False) for agent in named.values()):
            tell(
                "notice: --mask changes nothing here; it is for SB3 zips whose algorithm takes no masks"
            )
        if (
            named and not baselines and not (out and out.exists())
        ):  # else a pattern may mean agents that are stored
            members_of(groups, list(named))
        has_folders = (
            out is not None and bool(suite) and _has_folder_per_suite(out, len(problems), force)
        )
        for instances in problems.values() if len(problems) > 1 else ():
            checked_pairings(named, instances)
        options: dict[str, Any] = {
            "replay": replay,
            "ceilings": ceiling,
            "overwrite": force,
            "reuse": reuse,
        }
        options |= {"jobs": jobs, "scheduler": scheduler, "baselines": baselines}
        for name, instances in problems.items():
            players = default_agents(instances.values()) if is_default else named
            folder = out / name if out and has_folders else out
            try:
                runs.append(evaluate(players, instances, episodes, seed, out=folder, **options))
            except (AgentError, CeilingError) as error:
                runs.append(error.results)
                failed.append(error.results)
            except KeyboardInterrupt:
                tell(f"Interrupted. {RESUME if out else 'With --out DIR, a run can be resumed.'}")
                raise
    has_failed = _tell_failures(failed)
    comparison = compare(*runs, groups=groups)
    if as_json:
        show_json(
            (comparison if len(runs) > 1 else next(iter(comparison.results.values()))).summary()
        )
    elif any(run.agents for run in runs):
        print(comparison.to_text(shutil.get_terminal_size((10_000, 0)).columns), flush=True)
    if out is not None:
        from ..evaluation.reports.page import write_report

        if has_folders and len(list(out.glob("*/run.json"))) > len(runs):
            comparison = compare(out, groups=groups)
        tell(f"Wrote {write_report(out, comparison)}, with the plots and every episode beside it.")
    if has_failed:
        raise typer.Exit(1)


def _tell_failures(runs: list[Any]) -> bool:
    from .output import tell

    messages = [
        f"\n{failure.traceback}error: {failure.describe(run.instance_names)}"
        for run in runs
        for failure in run.failures
    ]
    messages += [
        f"error: {run.withheld.reason}"
        for run in runs
        if run.withheld and run.withheld.is_our_fault
    ]
    for message in messages:
        tell(message)
    return bool(messages)


def _has_folder_per_suite(out: Path, suites: int, force: bool) -> bool:
    """It has for several suites, and for one that is added to those."""
    from cssmp_env import InputError
    from cssmp_env.formats.storage import refuse_existing

    from ..evaluation.reports.page import is_our_report

    is_single = any((out / name).exists() for name in ("run.json", "study.json"))
    if suites == 1:
        return not is_single and is_our_report(out) and any(out.glob("*/run.json"))
    if is_single:
        raise InputError(
            f"{out} holds a single run, but several suites need a folder each inside it; choose another"
        )
    if not is_our_report(out):
        refuse_existing(out / "report.html", force)
    return True


def _problems(files: list[str], suites: list[str]) -> dict[str, dict[str, Any]]:
    """The instances of each run, by the name of its folder."""
    from cssmp_env import SUITES, InputError, load_suite
    from cssmp_env.generators.recommendation import default_instance

    from ..evaluation.runner import named_instances

    if files and suites:
        raise InputError("give either files or --suite, not both")
    if not suites:
        return {"": named_instances(files) if files else {"CSSMP-v0": default_instance()}}
    names = [name.strip() for word in suites for name in word.split(",")]
    chosen = [
        one
        for name in names
        for one in (SUITES.values() if name.lower() == "all" else [load_suite(name)])
    ]
    return {suite.name: suite.instances() for suite in dict.fromkeys(chosen)}
