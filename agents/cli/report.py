"""`cssmp report`."""

from pathlib import Path
from typing import Annotated

import typer

from .options import Adjust, Baselines, Force, Groups

FORMATS = ("html", "markdown", "latex", "csv")
DEFAULT_OUT = Path("runs/report")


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
    adjust: Adjust = True,
) -> None:
    """Make a report from stored results.

    Runs on the same episodes are joined, and others are set side by side.
    """
    from cssmp_env import InputError
    from cssmp_env.utils.options import unknown_name_error

    from .output import print_to_stderr
    from .specs import parse_groups

    kind = kind.lower()
    if kind not in FORMATS:
        raise unknown_name_error("format", kind, FORMATS)
    groups = parse_groups(group)
    if kind == "html":
        print_to_stderr(f"Wrote {_write_page(folders, groups, baselines, out, force, adjust)}.")
    elif out is None:
        print(_export(folders, groups, baselines, kind, adjust), end="", flush=True)
    else:
        raise InputError(
            f"--format {kind} goes to stdout, so it takes no --out; redirect it with > FILE"
        )


def _export(
    folders: list[Path], groups: dict[str, str], baselines: bool, kind: str, adjust: bool
) -> str:
    from ..evaluation.comparing import compare

    comparison = compare(*folders, groups=groups, baselines=baselines)
    if adjust:
        comparison = comparison.adjusted()
    exporters = {
        "markdown": comparison.to_markdown,
        "latex": comparison.to_latex,
        "csv": comparison.to_csv,
    }
    return exporters[kind]()


def _write_page(
    folders: list[Path],
    groups: dict[str, str],
    baselines: bool,
    out: Path | None,
    force: bool,
    adjust: bool,
) -> Path:
    """Write the HTML report, and return its path. A single run's goes into its own folder."""
    from cssmp_env.formats.storage import refuse_existing

    from ..evaluation.comparing import compare
    from ..evaluation.reports.page import is_our_report, write_report, write_study_report
    from ..evaluation.store.locking import locked
    from ..evaluation.store.run_files import REPORT, STUDY

    if out is None and len(folders) == 1:
        target = folders[0]
        if (target / STUDY).exists() and not groups and not baselines:
            return write_study_report(target)
    else:
        target = DEFAULT_OUT if out is None else out
        if not is_our_report(target):
            refuse_existing(target / REPORT, force)
    with locked(target):  # so that a run which is still being written there is not read
        comparison = compare(*folders, groups=groups, baselines=baselines)
    return write_report(target, comparison.adjusted() if adjust else comparison)
