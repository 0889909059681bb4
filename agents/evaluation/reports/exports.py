"""`Comparison.summary()` as Markdown, LaTeX and CSV. Names stay text in each."""

import csv
import io
import re
from typing import Any

from cssmp_env.utils.text import printable

from ..store.episodes_csv import as_cell
from .comparison import Leaderboard, leaderboard
from .overview import overview

LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
    '"': r"\texttt{\char34}",
    "[": "{[}",  # after a row's end, these two would be read as part of the command
    "*": "{*}",
    "±": r"$\pm$",
}


def as_markdown(summary: dict[str, Any]) -> str:
    header, rows, note = _table(summary)
    lines = [[*map(_markdown, header)], [":--", *["--:"] * (len(header) - 1)]]
    lines += [[_markdown(row[0]), *row[1:]] for row in rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines) + f"\n{_markdown(note)}\n"


def as_latex(summary: dict[str, Any]) -> str:
    header, rows, note = _table(summary)
    cells = [
        [_latex(row[0]), *(re.sub("^-", "$-$", _latex(cell)) for cell in row[1:])] for row in rows
    ]
    lines = [
        *(f"% {line}" for line in (r"Needs \usepackage{booktabs}.", *note.splitlines())),
        rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}",
        r"\toprule",
        " & ".join(map(_latex, header)) + r" \\",
        r"\midrule",
        *(" & ".join(row) + r" \\" for row in cells),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def as_csv(summary: dict[str, Any]) -> str:
    rows, text = tidy_rows(summary), io.StringIO()
    names = list({name: None for row in rows for name in row})
    writer = csv.writer(text, lineterminator="\n")
    lines: list[list[Any]] = [names, *([row.get(name) for name in names] for row in rows)]
    for cells in lines:
        writer.writerow(as_cell(cell) if isinstance(cell, str) else cell for cell in cells)
    return text.getvalue()


def tidy_rows(summary: dict[str, Any]) -> list[dict[str, Any]]:
    """A row per run and agent. An agent's overall figures are the same in all of its rows."""
    rows = []
    for title, run in summary["runs"].items():
        for name, row in sorted(
            run["agents"].items(), key=lambda pair: (-pair[1]["mean"], pair[0])
        ):
            estimates = {
                "mean": row,
                **{key: row.get(key) for key in ("difference_to_best", "share_of_ceiling")},
            }
            estimates |= {
                f"metric:{metric}": figure for metric, figure in row.get("metrics", {}).items()
            }
            tidy = {
                "run": title,
                "agent": name,
                "seeds": len(row.get("seeds", [name])),
                "masked": "masked" in row,
            }
            for key, figure in (estimates | summary.get("scores", {}).get(name, {})).items():
                if figure:
                    tidy |= {
                        key: figure["mean"],
                        f"{key}_low": figure["ci95"][0],
                        f"{key}_high": figure["ci95"][1],
                    }
            plain = ("budget_used", "illegal_share", "planning_seconds", "seconds_per_decision")
            rows.append(
                tidy
                | {key: row[key] for key in plain}
                | {key: run[key] for key in ("instances", "episodes")}
            )
    return rows


def _table(summary: dict[str, Any]) -> Leaderboard:
    """With every warning in its note, since the table will travel alone."""
    runs = summary["runs"]
    table = (
        overview(summary)
        if len(runs) > 1
        else leaderboard(next(iter(runs.values())), with_effort=False)
    )
    warnings = [
        f"On {title}, {text}." for title, run in runs.items() for text in run.get("warnings", ())
    ]
    return table._replace(note="\n".join([table.note, *map(printable, warnings)]))


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$#@]|:(?=/|\w+:)|(?<=www)\.", r"\\\g<0>", text)


def _latex(text: str) -> str:
    return re.sub(
        r"([-,])(?=\1)", r"\1{}", "".join(LATEX.get(character, character) for character in text)
    )
