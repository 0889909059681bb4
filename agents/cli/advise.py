"""`cssmp advise`."""

from typing import Annotated

import typer

from .options import AllowPickle, AsJson, Seed


def advise(
    file: Annotated[
        str,
        typer.Argument(metavar="INSTANCE", help="An instance file, such as `cssmp import` writes."),
    ],
    seen: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ITEM=STATE",
            help="A pick and its outcome. Repeat it, in the order of the picks.",
        ),
    ] = None,
    without: Annotated[
        list[str] | None,
        typer.Option(metavar="ITEM", help="An item that is not to be had. Repeatable."),
    ] = None,
    agent: Annotated[
        str, typer.Option(help="Any agent that `cssmp bench --agents` takes.")
    ] = "lookahead",
    runners_up: Annotated[int, typer.Option(help="How many alternatives to show.")] = 3,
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
) -> None:
    """Say what to pick next, given the picks and outcomes so far."""
    import dataclasses
    import sys
    from contextlib import redirect_stdout

    from cssmp_env import InputError, load_instance

    from .consultation import Consultation
    from .specs import load_agent
    from .stdout import show_json

    if interactive and as_json:
        raise InputError("--json gives one answer, so it does not go with --interactive")
    with redirect_stdout(sys.stderr):
        consultation = Consultation(
            load_instance(file), load_agent(agent, allow_pickle), runners_up, seed
        )
        for entry in seen or []:
            consultation.record(entry)
        for name in without or []:
            consultation.rule_out(name)
        advice = consultation.advice()
    if as_json:
        show_json(dataclasses.asdict(advice))
        return
    consultation.show(advice)
    if interactive or (interactive is None and not seen):
        defaults = {
            "--agent": (agent, "lookahead"),
            "--seed": (seed, 0),
            "--runners-up": (runners_up, 3),
        }
        flags = [
            f"{flag}={value}" for flag, (value, default) in defaults.items() if value != default
        ]
        consultation.converse(
            advice, ["cssmp", "advise", file, *flags, *["--allow-pickle"] * allow_pickle]
        )
