"""The HTML report: one file, with its plots inside and no scripts."""

import base64
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import jinja2

from cssmp_env import load_suite
from cssmp_env.formats.storage import read_bytes, remove_unfinished_writes, write_atomically
from cssmp_env.utils.text import printable

from ..provenance import is_users_own
from ..records import models_of
from ..results import Results
from ..store.folders import PLOTS, REPORT, locked
from ..store.study_files import load_study, read_study
from ..tables.cells import Summary, decimals_for
from ..tables.leaderboard import leaderboard
from ..tables.notes import comparison_warnings, run_warnings, warning_lines
from ..tables.overview import overview
from ..tables.regret import mistake_table, regret_table, regrets_of
from ..tables.text import Table
from .claims import scatter_plots, win_table
from .page_tables import instance_parts, option_parts, pair_parts, parts_of
from .plot_style import as_bytes, warnings_above
from .run_plots import Plot, run_plots, score_plot

TEMPLATE = Path(__file__).with_name("page.html")
GENERATOR_TAG = b'<meta name="generator" content="cssmp">'
HEAD_BYTES = 2000  # that tag is within this many
MOST_RUNS_IN_TITLE = 3
REGRET_STEPS = 8  # later ones share a column


class ComparedRuns(Protocol):
    """What a report reads of a `Comparison`."""

    results: dict[str, Results]

    def summary(self) -> Summary:
        """Return the figures as plain data."""


class LearningSection(NamedTuple):
    """What a report shows of learning curves."""

    table: Table
    plots: list[Plot]


class _EmbeddedPlot(NamedTuple):
    title: str
    caption: str
    svg: str  # in base 64


def write_report(
    folder: Path, comparison: ComparedRuns, learning: LearningSection | None = None
) -> Path:
    """Write a comparison's report.html into a folder, and each plot as PNG and PDF.

    Returns:
        The path of the page.
    """
    summary = comparison.summary()
    has_several_runs = len(comparison.results) > 1
    page: dict[str, Any] = {"title": _title(list(comparison.results)), "runs": []}
    with locked(folder):
        for position, (title, results) in enumerate(comparison.results.items(), 1):
            prefix = ""
            if has_several_runs:
                prefix = f"{position if results.suite is None else results.suite}-"
            section = _run_section(title, results, summary["runs"][title], folder, prefix)
            page["runs"].append(section)
        if has_several_runs:
            page |= _overview_section(summary, folder)
        else:
            page["warnings"] = warning_lines(summary.get("warnings", ()))
        if learning is not None:
            page |= _learning_section(learning, folder)
        return _write_page(folder, page)


def write_learning_report(folder: Path, learning: LearningSection) -> Path:
    """Write a report of learning curves alone, and return the path of the page."""
    with locked(folder):
        page = {"title": "cssmp learning curves", **_learning_section(learning, folder)}
        return _write_page(folder, page)


def write_study_report(folder: Path) -> Path:
    """Write the report of a folder from `cssmp reproduce`, and return the path of the page."""
    with locked(folder):
        study = load_study(folder)
        cost_rounding = read_study(folder).cost_rounding
        runs = [
            _run_section(name, results, results.summary(), folder, prefix=f"{name}-")
            for name, results in study.items()
        ]
        page = {
            "title": "The experiments of Fukunaga et al. (AAAI 2019)",
            "runs": runs,
            "wins": win_table(study, cost_rounding),
            "plots": [_publish(plot, folder) for plot in scatter_plots(study, cost_rounding)],
        }
        return _write_page(folder, page)


def is_our_report(folder: Path) -> bool:
    """Return whether the folder has a report.html that cssmp wrote, and may therefore replace."""
    path = folder / REPORT
    return path.is_file() and GENERATOR_TAG in read_bytes(path)[:HEAD_BYTES]


def _title(run_titles: list[str]) -> str:
    if len(run_titles) > MOST_RUNS_IN_TITLE:
        return f"cssmp results of {len(run_titles)} runs"
    return f"cssmp results on {printable(', '.join(run_titles))}"


def _write_page(folder: Path, page: dict[str, Any]) -> Path:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    html = environment.from_string(TEMPLATE.read_text("utf-8")).render(page, parts_of=parts_of)
    write_atomically(folder / REPORT, html.encode("utf-8", "backslashreplace"))
    remove_unfinished_writes(folder / PLOTS)
    return folder / REPORT


def _learning_section(learning: LearningSection, folder: Path) -> dict[str, Any]:
    return {"track": learning.table, "curves": [_publish(plot, folder) for plot in learning.plots]}


def _overview_section(comparison: Summary, folder: Path) -> dict[str, Any]:
    """Return what the template needs to set the runs side by side."""
    warnings = warning_lines(comparison_warnings(comparison))
    plots = []
    if comparison.get("scores"):
        plots.append(_publish(score_plot(comparison), folder, warnings=warnings))
    rules = [f"{rule} on {title}" for title, rule in comparison.get("simple_rules", {}).items()]
    return {
        "overview": overview(comparison),
        "warnings": warnings,
        "plots": plots,
        "rules": ", ".join(rules),
    }


def _run_section(
    title: str, results: Results, run: Summary, folder: Path, prefix: str
) -> dict[str, Any]:
    """Return what the template needs to show one run, whose plots' files start with `prefix`."""
    number_format = f".{decimals_for(run)}f"
    warnings = warning_lines(run_warnings(run))
    # The page shows each failure with its traceback, and so not among the warnings.
    warnings_but_failures = warning_lines(run_warnings(run | {"failures": {}}))
    versions = [f"{package} {version}" for package, version in results.versions.items()]
    own = {name for name, model in models_of(results.records) if is_users_own(model)}
    return {
        "name": printable(title),
        "description": load_suite(results.suite).description if results.suite else None,
        "leaderboard": leaderboard(run),
        "warnings": warnings_but_failures,
        "failures": [
            (failure.describe(results.instance_names), failure.traceback)
            for failure in results.failures
        ],
        "pairs": pair_parts(results, number_format) if len(results.agents) > 1 else None,
        "plots": [_publish(plot, folder, prefix, warnings) for plot in run_plots(results)],
        "regret": regret_table(run, REGRET_STEPS),
        "mistakes": [
            (printable(agent), agent in own, mistake_table(regret, run["instances"] > 1))
            for agent, regret in regrets_of(run).items()
            if regret["mistakes"]
        ],
        "instances": instance_parts(results, number_format),
        "options": option_parts(results, number_format),
        "versions": ", ".join(versions),
    }


def _publish(
    plot: Plot, folder: Path, prefix: str = "", warnings: Sequence[str] = ()
) -> _EmbeddedPlot:
    """Write a plot's files, and return it as the page embeds it.

    The files travel alone, so they carry the warnings. The page has those beside its tables.
    """
    svg = base64.b64encode(as_bytes(plot.figure, "svg")).decode()
    warnings_above(plot.figure, warnings)
    for kind in ("png", "pdf"):
        path = folder / PLOTS / f"{prefix}{plot.name}.{kind}"
        write_atomically(path, as_bytes(plot.figure, kind))
    return _EmbeddedPlot(plot.title, plot.caption, svg)
