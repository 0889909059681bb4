"""`cssmp report`."""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from .options import Adjust, Baselines, Force, Groups

if TYPE_CHECKING:
    from ..evaluation.comparing import Comparison
    from ..evaluation.curves.table import MethodCurves

FORMATS = ("html", "markdown", "latex", "csv")
DEFAULT_OUT = Path("runs/report")


def report(
    folders: Annotated[
        list[Path],
        typer.Argument(metavar="DIR...", help="The --out folders of bench, reproduce or train."),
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

    Runs on the same episodes are joined, and others are set side by side. Learning curves are drawn
    beside the reference curves, with each folder as one method.
    """
    from cssmp_env import InputError
    from cssmp_env.utils.options import unknown_name_error

    from .output import print_to_stderr
    from .specs import parse_groups

    kind = kind.lower()
    if kind not in FORMATS:
        raise unknown_name_error("format", kind, FORMATS)
    groups = parse_groups(group)
    if kind != "html" and out is not None:
        raise InputError(
            f"--format {kind} goes to stdout, so it takes no --out; redirect it with > FILE"
        )
    sources = _sources(folders, groups, baselines, adjust)
    if kind == "html":
        print_to_stderr(f"Wrote {_write_page(sources, _target(folders, out, force))}.")
    else:
        print(_export(sources, kind), end="", flush=True)


class _Sources(NamedTuple):
    """What a report is made of."""

    runs: list[Path]
    curves: list[Path]
    groups: dict[str, str]
    baselines: bool
    adjust: bool

    def comparison(self) -> "Comparison":
        from ..evaluation.comparing import compare

        comparison = compare(*self.runs, groups=self.groups, baselines=self.baselines)
        return comparison.adjusted() if self.adjust else comparison

    def methods(self) -> "list[MethodCurves]":
        from ..evaluation.curves.table import read_methods, reference_methods

        return [*read_methods(self.curves, self.groups), *reference_methods()]


def _sources(
    folders: list[Path], groups: dict[str, str], baselines: bool, adjust: bool
) -> _Sources:
    from cssmp_env import InputError

    from ..evaluation.curves.recording import curve_files
    from ..evaluation.store.folders import RUN, STUDY

    runs = []
    curves = []
    for folder in folders:
        is_run = (folder / RUN).exists() or (folder / STUDY).exists()
        if not is_run and curve_files(folder):
            curves.append(folder)
        else:
            runs.append(folder)
    if curves and not runs and not adjust:
        raise InputError("learning curves hold adjusted returns only, so leave out --no-adjust")
    return _Sources(runs, curves, groups, baselines, adjust)


def _export(sources: _Sources, kind: str) -> str:
    from cssmp_env import InputError

    from ..evaluation import exports
    from ..evaluation.curves.table import tidy_points, track_table

    if sources.runs and sources.curves:
        raise InputError(
            f"{sources.curves[0]} holds learning curves and {sources.runs[0]} does not, "
            f"but --format {kind} gives one table; report them apart"
        )
    if sources.runs:
        comparison = sources.comparison()
        exporters = {
            "markdown": comparison.to_markdown,
            "latex": comparison.to_latex,
            "csv": comparison.to_csv,
        }
        return exporters[kind]()
    if kind == "csv":
        return exports.as_csv(tidy_points(sources.methods()))
    table = track_table(sources.methods())
    return exports.as_latex(table) if kind == "latex" else exports.as_markdown(table)


def _target(folders: list[Path], out: Path | None, force: bool) -> Path:
    """Return the folder for the page. A single run's goes into its own folder."""
    from cssmp_env.formats.storage import refuse_existing

    from ..evaluation.reports.page import is_our_report
    from ..evaluation.store.folders import REPORT, RUN, STUDY

    target = out or (folders[0] if len(folders) == 1 else DEFAULT_OUT)
    is_runs_own = out is None and any((target / name).exists() for name in (RUN, STUDY))
    if not is_runs_own and not is_our_report(target):
        refuse_existing(target / REPORT, force)
    return target


def _write_page(sources: _Sources, target: Path) -> Path:
    """Write the HTML report, and return its path."""
    from ..evaluation.reports import page
    from ..evaluation.store.folders import LOCK, STUDY, locked

    methods = sources.methods() if sources.curves else []
    if not sources.runs:
        return page.write_report(target, None, methods)

    is_plain = not (sources.groups or sources.baselines or methods)
    if is_plain and sources.runs == [target] and (target / STUDY).exists():
        return page.write_study_report(target)
    # A run that is still being written there is not read. Any other folder is left untouched.
    with locked(target) if (target / LOCK).exists() else nullcontext():
        comparison = sources.comparison()
    return page.write_report(target, comparison, methods)
