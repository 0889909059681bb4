"""`cssmp report`."""

from pathlib import Path
from typing import Annotated

import typer

from .options import Baselines, Force, Groups

FORMATS = ("html", "markdown", "latex", "csv")


def report(
    folders: Annotated[
        list[Path],
        typer.Argument(metavar="DIR...", help="The --out folders of bench or reproduce."),
    ],
    group: Groups = None,
    kind: Annotated[
        str, typer.Option("--format", help="html; or markdown, latex or csv, on stdout.")
    ] = "html",
    baselines: Baselines = False,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="For the HTML. By default DIR, or runs/report for several."
        ),
    ] = None,
    force: Force = False,
) -> None:
    """Make a report from stored results. Runs on the same episodes are joined, and others set side by side."""
    from cssmp_env import InputError
    from cssmp_env.formats.storage import refuse_existing
    from cssmp_env.utils.options import unknown

    from ..evaluation.comparing import compare
    from ..evaluation.store.locking import locked
    from ..evaluation.store.run_files import REPORT, STUDY
    from .output import tell
    from .specs import parse_groups

    if (kind := kind.lower()) not in FORMATS:
        raise unknown("format", kind, FORMATS)
    if kind != "html":
        if out is not None:
            raise InputError(
                f"--format {kind} goes to stdout, so it takes no --out; redirect it with > FILE"
            )
        comparison = compare(*folders, groups=parse_groups(group), baselines=baselines)
        print(getattr(comparison, f"to_{kind}")(), end="", flush=True)
        return
    from ..evaluation.reports.page import is_our_report, write_report, write_study_report

    is_own = len(folders) == 1 and out is None
    if is_own and (folders[0] / STUDY).exists() and not group and not baselines:
        tell(f"Wrote {write_study_report(folders[0])}.")
        return
    out = folders[0] if is_own else out or Path("runs/report")
    if not is_own and not is_our_report(out):
        refuse_existing(out / REPORT, force)
    with locked(out):
        comparison = compare(*folders, groups=parse_groups(group), baselines=baselines)
    tell(f"Wrote {write_report(out, comparison)}.")
