"""The HTML report: one file, with its plots inside and no scripts."""

import base64
import json
from pathlib import Path
from typing import Any

import jinja2

from cssmp_env import load_suite
from cssmp_env.formats.storage import read_bytes, write_atomically
from cssmp_env.utils.text import printable

from ..results import Results
from ..store.locking import locked
from ..store.run_files import PLOTS, REPORT
from ..store.study_files import load_study, read_study
from .claims import scatter_plots, win_table
from .comparison import digits_for, leaderboard
from .overview import overview
from .plot_style import as_bytes
from .run_plots import Plot, run_plots, score_plot

MARK = b'<meta name="generator" content="cssmp">'


def write_report(folder: Path, comparison: Any) -> Path:
    """Write report.html, and each plot as PNG and PDF, for a `Comparison`."""
    summary, several = comparison.summary(), len(comparison.results) > 1
    page = {"title": f"cssmp results on {printable(', '.join(comparison.results))}"}
    if len(comparison.results) > 3:
        page["title"] = f"cssmp results of {len(comparison.results)} runs"
    with locked(folder):
        runs = [
            _run_section(
                title,
                results,
                summary["runs"][title],
                folder,
                f"{results.suite or position}-" * several,
            )
            for position, (title, results) in enumerate(comparison.results.items(), 1)
        ]
        plots = (
            [_published(score_plot(summary), folder / PLOTS)]
            if several and summary.get("scores")
            else []
        )
        rules = ", ".join(
            f"{rule} on {title}" for title, rule in summary.get("simple_rules", {}).items()
        )
        return _write_page(
            folder,
            runs=runs,
            overview=several and overview(summary),
            plots=plots,
            rules=rules,
            **page,
        )


def is_our_report(folder: Path) -> bool:
    return (folder / REPORT).is_file() and MARK in read_bytes(folder / REPORT)[:2000]


def write_study_report(folder: Path) -> Path:
    """The same for the folder of `cssmp reproduce`."""
    with locked(folder):
        study = load_study(folder)
        runs = [
            _run_section(name, one, one.summary(), folder, f"{name}-")
            for name, one in study.items()
        ]
        cost_rounding = read_study(folder).cost_rounding
        plots = [_published(plot, folder / PLOTS) for plot in scatter_plots(study, cost_rounding)]
        wins = win_table(study, cost_rounding)
        title = "The experiments of Fukunaga et al. (AAAI 2019)"
        return _write_page(folder, runs=runs, title=title, wins=wins, plots=plots)


def _write_page(folder: Path, **page: Any) -> Path:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    template = environment.from_string(Path(__file__).with_name("page.html").read_text("utf-8"))
    write_atomically(folder / REPORT, template.render(**page).encode("utf-8", "backslashreplace"))
    return folder / REPORT


def _run_section(
    title: str, results: Results, summary: dict[str, Any], folder: Path, prefix: str
) -> dict[str, Any]:
    ranking, digits = results.ranking(), digits_for(summary)
    pairs = [[results.difference(agent, other) for other in ranking] for agent in ranking]
    means = {agent: table.mean(axis=1) for agent, table in results.returns.items()}
    seeds = {
        name: one
        for agent, record in results.records.items()
        for name, one in (record.seeds or {agent: record}).items()
    }
    return {
        "name": printable(title),
        "description": load_suite(results.suite).description if results.suite else None,
        "leaderboard": leaderboard(summary),
        "warnings": [
            *filter(None, [summary.get("ceiling_withheld")]),
            *summary.get("warnings", ()),
        ],
        "failures": [
            (failure.describe(results.instance_names), failure.traceback)
            for failure in results.failures
        ],
        "agents": [printable(agent) for agent in ranking],
        "pairs": [
            [
                (f"{gap.mean:+.{digits}f}", gap.high - gap.mean, gap.excludes_zero, gap.mean > 0)
                for gap in row
            ]
            for row in pairs
        ],
        "digits": digits,
        "plots": [_published(plot, folder / PLOTS, prefix) for plot in run_plots(results)],
        "instances": [
            [printable(name), checksum, *(f"{means[agent][row]:.{digits}f}" for agent in ranking)]
            for row, (name, checksum) in enumerate(
                zip(results.instance_names, results.checksums, strict=False)
            )
        ],
        "options": [
            [printable(name), f"{one.columns['return'].mean():.{digits}f}", json.dumps(one.details)]
            for name, one in seeds.items()
        ],
        "versions": ", ".join(
            f"{package} {version}" for package, version in results.versions.items()
        ),
    }


def _published(plot: Plot, folder: Path, prefix: str = "") -> dict[str, str]:
    for kind in ("png", "pdf"):
        write_atomically(folder / f"{prefix}{plot.name}.{kind}", as_bytes(plot.figure, kind))
    return {
        "title": plot.title,
        "caption": plot.caption,
        "svg": base64.b64encode(as_bytes(plot.figure, "svg")).decode(),
    }
