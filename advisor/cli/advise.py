"""`cssmp advise`."""

from typing import Annotated

import typer

from cssmp_agents.cli.options import AllowPickle, AsJson, InstanceFile, Seed, Seen, Without

DEFAULT_RUNNERS_UP = 3


def advise(
    file: InstanceFile,
    seen: Seen = None,
    without: Without = None,
    agent: Annotated[
        str | None,
        typer.Option(
            help="Any agent that `cssmp bench --agents` takes. By default lookahead, or auto for "
            "an instance from a log of runs."
        ),
    ] = None,
    runners_up: Annotated[
        int, typer.Option(help="How many alternatives to show.")
    ] = DEFAULT_RUNNERS_UP,
    interactive: Annotated[
        bool | None,
        typer.Option(
            "--interactive/--once",
            help="Keep asking for outcomes. On unless --seen or --json is given.",
        ),
    ] = None,
    seed: Seed = 0,
    as_json: AsJson = False,
    allow_pickle: AllowPickle = False,
    time_limit: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="The longest that lookahead may think for an answer."),
    ] = None,
) -> None:
    """Say what to pick next, given the picks and outcomes so far."""
    import dataclasses
    import sys
    from contextlib import redirect_stdout

    from cssmp_agents.cli.output import show_json
    from cssmp_agents.cli.specs import load_agent
    from cssmp_env import InputError, load_instance

    from ..advice.next_pick import default_agent_name
    from .dialogue import Consultation, run_dialogue, show_advice

    if interactive and as_json:
        raise InputError("--json gives one answer, so it does not go with --interactive")
    if interactive is None:
        interactive = not seen

    with redirect_stdout(sys.stderr):  # a user's agent may print
        instance = load_instance(file)
        advisor = load_agent(default_agent_name(instance) if agent is None else agent, allow_pickle)
        consultation = Consultation(instance, advisor, runners_up, seed, time_limit)
        for entry in seen or []:
            consultation.record(entry)
        for name in without or []:
            consultation.rule_out(name)
        advice = consultation.advice()

    if as_json:
        show_json(dataclasses.asdict(advice))
        return
    if advice.note is not None:
        print(f"For auto, {advice.note}.")
    show_advice(consultation, advice)
    if interactive:
        is_given = {
            f"--agent={agent}": agent is not None,
            f"--seed={seed}": seed != 0,
            f"--runners-up={runners_up}": runners_up != DEFAULT_RUNNERS_UP,
            "--allow-pickle": allow_pickle,
        }
        flags = [flag for flag in is_given if is_given[flag]]
        if time_limit is not None:
            flags.append(f"--time-limit={time_limit:g}")
        run_dialogue(consultation, advice, command=["cssmp", "advise", file, *flags])
