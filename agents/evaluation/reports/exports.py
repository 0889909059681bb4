"""`Comparison.summary()` as Markdown, LaTeX and CSV.

An exported table travels alone, so each carries all the warnings about its scores.
"""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

from ..records import METRIC
from ..store.episodes_csv import as_cell
from ..tables.cells import Summary, ranked_agents, source_cell
from ..tables.leaderboard import leaderboard
from ..tables.notes import comparison_warnings, run_warnings, warning_lines
from ..tables.overview import overview
from ..tables.text import Table
from .escaping import UNICODE_COMMAND, UNICODE_DEFINITION, escape_latex, escape_markdown

SKEWED_MARGIN = re.compile(r" \+(?P<above>\S+)/-(?P<below>\S+)$")
PLAIN_FIGURES = ("budget_used", "illegal_share", "planning_seconds", "seconds_per_decision")


def as_markdown(comparison: Summary) -> str:
    """Return the table, then its note, and then a paragraph for each warning."""
    return table_as_markdown(_table(comparison), warning_lines(comparison_warnings(comparison)))


def table_as_markdown(table: Table, warnings: Sequence[str] = ()) -> str:
    """Do as `as_markdown`, for any table."""
    alignments = [":--"] * (1 + table.shows_sources) + ["--:"] * (len(table.header) - 1)
    table = table.with_source_column()
    rows = [[escape_markdown(title) for title in table.header], alignments]
    for name, *figures in table.rows:
        rows.append([escape_markdown(name), *figures])

    paragraphs = ["\n".join(f"| {' | '.join(row)} |" for row in rows)]
    for text in (table.note, *warnings):
        paragraphs.append(escape_markdown(text))
    return "\n\n".join(paragraphs) + "\n"


def as_latex(comparison: Summary) -> str:
    """Return a booktabs table with the warnings at its foot, and its note as comments above it."""
    return table_as_latex(_table(comparison), warning_lines(comparison_warnings(comparison)))


def table_as_latex(table: Table, warnings: Sequence[str] = ()) -> str:
    """Do as `as_latex`, for any table."""
    n_columns = len(table.header)
    lines = [
        rf"\begin{{tabular}}{{l{'r' * (n_columns - 1)}}}",
        r"\toprule",
        _latex_row(map(escape_latex, table.header)),
        r"\midrule",
    ]
    for name, *figures in table.rows:
        lines.append(_latex_row([escape_latex(name), *map(_latex_figure, figures)]))
    lines.append(r"\bottomrule")
    for warning in warnings:
        text = rf"\footnotesize {escape_latex(warning)}"
        lines.append(_latex_row([rf"\multicolumn{{{n_columns}}}{{p{{0.8\linewidth}}}}{{{text}}}"]))
    lines.append(r"\end{tabular}")

    if any(UNICODE_COMMAND in line for line in lines):
        lines.insert(0, UNICODE_DEFINITION + "%")
    notes = [r"Needs \usepackage{booktabs}.", *table.note.splitlines(), *_source_notes(table)]
    comments = [f"% {line}" for line in notes]
    return "\n".join([*comments, *lines]) + "\n"


def as_csv(comparison: Summary) -> str:
    """Return the rows of `tidy_rows` as CSV, in which no text can be taken for a formula."""
    return rows_as_csv(tidy_rows(comparison))


def rows_as_csv(rows: list[dict[str, Any]]) -> str:
    """Do as `as_csv`, for any rows."""
    titles = list(dict.fromkeys(title for row in rows for title in row))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(as_cell, titles))
    for row in rows:
        cells = [row.get(title) for title in titles]
        writer.writerow(as_cell(cell) if isinstance(cell, str) else cell for cell in cells)
    return text.getvalue()


def tidy_rows(comparison: Summary) -> list[dict[str, Any]]:
    """Return a row for each run and agent. An agent's overall figures are in all of its rows."""
    scores = comparison.get("scores", {})
    rows = []
    for title, run in comparison["runs"].items():
        warnings = [*run_warnings(run), *comparison.get("warnings", ())]
        for name, agent in ranked_agents(run).items():
            row = {
                "run": title,
                "agent": name,
                "seeds": len(agent["seeds"]) if "seeds" in agent else 1,
                "masked": "masked" in agent,
            }
            for key, figure in (_estimates_of(agent) | scores.get(name, {})).items():
                low, high = figure["ci95"]
                row |= {key: figure["mean"], f"{key}_low": low, f"{key}_high": high}
            row |= {key: agent[key] for key in PLAIN_FIGURES}
            row["instances"] = run["instances"]
            row["episodes"] = run["episodes"]
            if "adjustment" in run:
                row["adjusted"] = True
            row["warnings"] = " ".join(warning_lines(warnings))
            row["source"] = source_cell(name, agent)
            rows.append(row)
    return rows


def _estimates_of(agent: Summary) -> dict[str, Summary]:
    estimates = {"mean": agent, "difference_to_best": agent["difference_to_best"]}
    if "share_of_ceiling" in agent:
        estimates["share_of_ceiling"] = agent["share_of_ceiling"]
    for metric, figure in agent.get("metrics", {}).items():
        estimates[METRIC + metric] = figure
    return estimates


def _table(comparison: Summary) -> Table:
    if len(comparison["runs"]) > 1:
        return overview(comparison)
    (run,) = comparison["runs"].values()
    return leaderboard(run, with_effort=False)


def _source_notes(table: Table) -> list[str]:
    """List the rows by source. A column that says "yours" would not suit the user's own paper."""
    if not table.shows_sources:
        return []
    names_by_source: dict[str, list[str]] = {}
    for (name, *_), source in zip(table.rows, table.sources, strict=True):
        names_by_source.setdefault(source, []).append(escape_latex(name))
    return [f"Source, {source}: {', '.join(names)}." for source, names in names_by_source.items()]


def _latex_row(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _latex_figure(cell: str) -> str:
    """Set a real minus sign, and a skewed interval's margins one above the other."""
    latex = re.sub("^-", "$-$", escape_latex(cell))
    return SKEWED_MARGIN.sub(r"$^{+\g<above>}_{-\g<below>}$", latex)
