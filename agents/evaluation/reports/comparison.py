"""The comparison table, as rows of text that the terminal, Markdown and the HTML report all show."""

import io
import math
from typing import Any, NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from cssmp_env.utils.text import as_amount, printable


class Leaderboard(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    note: str


def leaderboard(summary: dict[str, Any], with_effort: bool = True) -> Leaderboard:
    """From `Results.summary()`, best agent first. The last four columns are those of effort."""
    agents, digits = summary["agents"], digits_for(summary)
    ceiling = summary.get("ceiling")
    metrics = list(agents[summary["best"]].get("metrics", ())) if agents else []
    header = ["agent", "mean", "gap to best", *([f"of {ceiling['kind']}"] if ceiling else [])]
    header += [
        *(printable(metric).replace("_", " ") for metric in metrics),
        "budget",
        "illegal",
        "plan",
        "decision",
    ]
    rows = []
    for name in sorted(agents, key=lambda name: (-agents[name]["mean"], name)):
        row = agents[name]
        gap = "best" if name == summary["best"] else with_margin(row["difference_to_best"], digits)
        cells = [
            agent_label(name, row, with_illegal=not with_effort),
            with_margin(row, digits),
            gap,
        ]
        cells += [f"{row['share_of_ceiling']['mean']:.1%}"] if ceiling else []
        cells += [with_margin(row["metrics"][metric], 4) for metric in metrics]
        cells += [f"{row['budget_used']:.0%}", str(row["illegal_picks"])]
        rows.append(
            [*cells, duration(row["planning_seconds"]), duration(row["seconds_per_decision"])]
        )
    end = None if with_effort else -4
    note = "\n".join([_note(summary), *row_notes(list(agents.values()), with_effort)])
    return Leaderboard(header[:end], [row[:end] for row in rows], note)


def agent_label(name: str, *rows: dict[str, Any], with_illegal: bool = True) -> str:
    """Its name, and what its summaries in one or more runs mark it with."""
    counts = sorted({len(row["seeds"]) for row in rows if "seeds" in row})
    marks = [f"{' or '.join(map(str, counts))} seed{'s' * (counts != [1])}"] if counts else []
    marks += ["masked"] * any("masked" in row for row in rows)
    marks += ["illegal picks"] * (with_illegal and any(row["illegal_picks"] for row in rows))
    return printable(name) + f" ({', '.join(marks)})" * bool(marks)


def row_notes(rows: list[dict[str, Any]], with_times: bool) -> list[str]:
    counts, shipped = (
        {len(row.get("seeds", ())) for row in rows},
        sum("shipped" in row for row in rows),
    )
    notes = {
        "The intervals of a method with several seeds cover the seeds too.": max(counts, default=0)
        > 1,
        "With one seed, an interval holds for that very model only.": 1 in counts,
        "A masked model learned without masks, and here chooses among the legal actions only.": any(
            "masked" in row for row in rows
        ),
        "The times of the shipped baselines are from another machine.": with_times
        and 0 < shipped < len(rows),
    }
    return [note for note, applies in notes.items() if applies]


def digits_for(summary: dict[str, Any]) -> int:
    """The decimals that show the largest mean to four significant digits."""
    largest = max((abs(row["mean"]) for row in summary["agents"].values()), default=0)
    return max(0, 3 - math.floor(math.log10(largest))) if largest else 0


def with_margin(figure: dict[str, Any], digits: int) -> str:
    mean, high = figure["mean"], figure["ci95"][1]
    if mean is None:
        return "n/a"
    form = f".{digits}f" if digits < 9 and abs(mean) < 1e12 else ".3e"
    return f"{mean:{form}}" if high is None else f"{mean:{form}} ± {high - mean:{form}}"


def duration(seconds: float) -> str:
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size or unit == "µs":
            break
    return f"{seconds / size:.{1 if seconds < 9.95 * size else 0}f} {unit}"


def as_columns(header: list[str], rows: list[list[str]], left: int = 1) -> str:
    """Aligned text, however wide. Cells are never read as markup, and the first `left` columns are left-aligned."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for position, title in enumerate(header):
        table.add_column(Text(title), justify="left" if position < left else "right", no_wrap=True)
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    buffer = io.StringIO()
    Console(file=buffer, width=10_000, color_system=None, force_jupyter=False).print(table)
    return "\n".join(line.rstrip() for line in buffer.getvalue().splitlines())


def as_text(summary: dict[str, Any], width: int = 10_000) -> str:
    """If one table would be wider than `width`, the last four columns get a table of their own."""
    header, rows, note = leaderboard(summary)
    tables = [as_columns(header, rows)]
    if max(map(len, tables[0].splitlines())) > width:
        parts = [
            [row[:-4] for row in (header, *rows)],
            [row[:1] + row[-4:] for row in (header, *rows)],
        ]
        tables = [as_columns(part[0], part[1:]) for part in parts]
    return "\n\n".join([*tables, note])


def _note(summary: dict[str, Any]) -> str:
    instances, episodes = summary["instances"], summary["episodes"]
    size = f"{episodes:,} {'recorded case' if 'replay' in summary else 'episode'}{'s' * (episodes != 1)}"
    size = f"{instances:,} instances, {size} each" if instances > 1 else size
    size = f"Suite {summary['suite']}: {size}" if "suite" in summary else size
    note = f"{size}, seed {summary['seed']}. ± is a 95% interval over {summary['interval_unit']}s; gaps are paired."
    figures = [
        figure for row in summary["agents"].values() for figure in (row, row["difference_to_best"])
    ]
    if any(figure["ci95"][1] is None for figure in figures):
        note += "\nA figure has no ± where the episodes were too few or too alike to give one."
    reports = [
        figure["episodes"]
        for row in summary["agents"].values()
        for figure in row.get("metrics", {}).values()
    ]
    if min(reports, default=math.inf) < instances * episodes:
        note += "\nA metric is a mean over the episodes that reported it, which not all did."
    if ceiling := summary.get("ceiling"):
        what = {"optimum": "exact optimum", "bound": "upper bound"}.get(
            ceiling["kind"], "optimum or upper bound"
        )
        sense = (
            "for a player who knows each case beforehand"
            if "replay" in summary
            else "in expectation"
        )
        note += (
            f"\nThe {'mean ' * (instances > 1)}{what} is {as_amount(ceiling['mean'], 6)}, {sense}."
        )
    return note
