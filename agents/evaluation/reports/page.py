"""The HTML report: one file, with its plots inside and no scripts."""

import base64
import json
from pathlib import Path
from typing import Any

import jinja2

from cssmp_env.engine import printable, write_atomically

from ..results import Results
from ..store.locking import locked
from ..store.run_files import PLOTS, REPORT, STUDY, load_results, read_run
from ..store.study_files import load_study
from .claims import scatter_plots, win_table
from .comparison import digits_for, leaderboard
from .plot_style import as_bytes
from .run_plots import Plot, run_plots


def write_report(folder: Path, results: Results | None = None) -> Path:
    """Write report.html, and each plot as PNG and PDF, from a run's or a study's folder. `results` saves reading it."""
    with locked(folder):
        return _write_report(folder, results)


def _write_report(folder: Path, results: Results | None) -> Path:
    page: dict[str, Any]
    if (folder / STUDY).exists():
        study = load_study(folder)
        runs = [_run_section(one, folder / name, folder / PLOTS, name) for name, one in study.items()]
        plots = [_published(plot, folder / PLOTS) for plot in scatter_plots(study)]
        page = {"title": "The experiments of Fukunaga et al. (AAAI 2019)", "wins": win_table(study), "scatters": plots}
    else:
        runs = [_run_section(results or load_results(folder), folder, folder / PLOTS, "")]
        page = {"title": "cssmp results"}
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    template = environment.from_string(Path(__file__).with_name("page.html").read_text("utf-8"))
    write_atomically(folder / REPORT, template.render(runs=runs, **page).encode("utf-8", "backslashreplace"))
    return folder / REPORT


def _run_section(results: Results, folder: Path, plot_folder: Path, name: str) -> dict[str, Any]:
    run, ranking, summary = read_run(folder), results.ranking(), results.summary()
    digits = digits_for(summary)
    pairs = [[results.difference(agent, other) for other in ranking] for agent in ranking]
    means = {agent: results.returns[agent].mean(axis=1) for agent in ranking}
    return {
        "name": name,
        "leaderboard": leaderboard(summary),
        "warnings": [*filter(None, [summary.get("ceiling_withheld")]), *summary.get("warnings", ())],
        "failures": [(failure.describe(results.instance_names), failure.traceback) for failure in results.failures],
        "agents": [printable(agent) for agent in ranking],
        "pairs": [
            [(f"{gap.mean:+.{digits}f}", gap.high - gap.mean, gap.excludes_zero, gap.mean > 0) for gap in row]
            for row in pairs
        ],
        "digits": digits,
        "plots": [_published(plot, plot_folder, f"{name}-" if name else "") for plot in run_plots(results)],
        "instances": [
            [printable(entry.name), entry.checksum, *(f"{means[agent][row]:.{digits}f}" for agent in ranking)]
            for row, entry in enumerate(run.settings.instances)
        ],
        "options": [[printable(agent), json.dumps(details)] for agent, details in run.settings.agents.items()],
        "versions": ", ".join(f"{package} {version}" for package, version in run.versions.items()),
    }


def _published(plot: Plot, folder: Path, prefix: str = "") -> dict[str, str]:
    for kind in ("png", "pdf"):
        write_atomically(folder / f"{prefix}{plot.name}.{kind}", as_bytes(plot.figure, kind))
    return {
        "title": plot.title,
        "caption": plot.caption,
        "svg": base64.b64encode(as_bytes(plot.figure, "svg")).decode(),
    }
