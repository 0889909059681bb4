"""`cssmp plan`."""

from pathlib import Path
from typing import Annotated

import typer

from cssmp_agents.cli.options import AllowPickle, AsJson, Force, InstanceFile, Seed, Seen, Without


def plan(
    file: InstanceFile,
    seen: Seen = None,
    without: Without = None,
    agent: Annotated[
        str | None,
        typer.Option(
            help="Any agent that `cssmp bench --agents` takes. By default optimal where that is "
            "within reach, else lookahead, and a greedy rule if that is too slow. For an instance "
            "from a log of runs, auto."
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="PAGE.html", help="Also write the plan as a web page."),
    ] = None,
    title: Annotated[
        str | None,
        typer.Option(help="What the page calls the decision. By default the file's name."),
    ] = None,
    branches: Annotated[
        int | None,
        typer.Option(
            help="About the most branches of the tree. By default 20,000, or 600 if the plan is "
            "sampled."
        ),
    ] = None,
    effort: Annotated[
        float, typer.Option(help="Scales the work, and so the time. More narrows the intervals.")
    ] = 1.0,
    seed: Seed = 0,
    as_json: AsJson = False,
    force: Force = False,
    allow_pickle: AllowPickle = False,
) -> None:
    """Show the whole plan from now on, with its risk and what would change it."""
    import dataclasses
    import sys
    from contextlib import redirect_stdout

    from cssmp_agents.cli.output import print_to_stderr, show_json
    from cssmp_agents.cli.specs import load_agent
    from cssmp_env import InputError, load_instance
    from cssmp_env.formats.storage import refuse_existing, write_atomically

    from ..advice.seen import split_pick
    from ..plan import make_plan

    if out is not None:
        refuse_existing(out, force)
        if out.suffix.lower() not in (".html", ".htm"):
            raise InputError(
                f"--out {out} must end in .html, since it is a web page. A browser prints that "
                "as a PDF, and --json prints JSON"
            )
    with redirect_stdout(sys.stderr):  # a user's agent may print
        instance = load_instance(file)
        made = make_plan(
            instance,
            [split_pick(instance, entry) for entry in seen or []],
            agent if agent in (None, "optimal") else load_agent(str(agent), allow_pickle),
            without=without or [],
            branches=branches,
            effort=effort,
            seed=seed,
            progress=True,
        )
    if agent is not None:
        made = dataclasses.replace(made, agent=agent)

    if out is not None:  # first, since a reader such as `head` may close stdout early
        page = made.to_html(Path(file).stem if title is None else title)
        write_atomically(out, page.encode("utf-8"))
    if as_json:
        show_json(made.to_dict())
    else:
        print(made, flush=True)
    if out is not None:
        print_to_stderr(f"Wrote {out}.")
